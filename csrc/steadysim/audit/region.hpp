// The states that a run knows well: either a set of them, or a box with a range for each coordinate.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/random/key.hpp"
#include "steadysim/require.hpp"

namespace steadysim {

// A key is linear in the state: the sum of these terms over its coordinates, which are whole.
inline std::uint64_t key_term(std::uint64_t multiplier, double amount) {
    const double whole = amount >= -0x1p62 && amount <= 0x1p62 ? amount : 0.0;
    return multiplier * static_cast<std::uint64_t>(static_cast<std::int64_t>(whole));
}

// Numbers distinct keys from 0, in the order in which they are first met.
class KeyIndex {
  public:
    static constexpr std::uint32_t kAbsent = ~std::uint32_t{0};

    // Empties the index, and makes room for `most` keys.
    void reset(std::size_t most) {
        slots_.assign(std::bit_ceil((2 * most) + 2), {});
        size_ = 0;
    }

    [[nodiscard]] std::uint32_t find(std::uint64_t key) const { return slots_[slot_of(key)].number; }

    std::uint32_t insert(std::uint64_t key) {
        if (2 * std::size_t{size_} >= slots_.size()) [[unlikely]] {
            grow();
        }
        Slot& slot = slots_[slot_of(key)];
        if (slot.number == kAbsent) {
            slot = {key, size_++};
        }
        return slot.number;
    }

  private:
    struct Slot {
        std::uint64_t key = 0;
        std::uint32_t number = kAbsent;
    };

    void grow() {
        for (const Slot& slot : std::exchange(slots_, std::vector<Slot>(4 * slots_.size()))) {
            if (slot.number != kAbsent) {
                slots_[slot_of(slot.key)] = slot;
            }
        }
    }

    [[nodiscard]] std::size_t slot_of(std::uint64_t key) const {
        const std::size_t mask = slots_.size() - 1;
        std::size_t slot = ((key * 0x9e3779b97f4a7c15ULL) >> 32U) & mask;
        while (slots_[slot].number != kAbsent && slots_[slot].key != key) {
            slot = (slot + 1) & mask;
        }
        return slot;
    }

    std::vector<Slot> slots_{2};
    std::uint32_t size_ = 0;
};

class Region {
  public:
    // The set of the rows of `states`, or if `box` the smallest box that holds them. Coordinates are whole.
    Region(std::span<const double> states, std::size_t coordinates, bool box) : box_(box) {
        require(coordinates > 0 && !states.empty() && states.size() % coordinates == 0,
                "a region needs whole states");
        for (std::size_t coordinate = 0; coordinate < coordinates; ++coordinate) {
            multipliers_.push_back(starting_state({coordinate, 0, 0}, 0, 0)[0] | 1U);
            ranges_.emplace_back(states[coordinate], states[coordinate]);
        }
        keys_.reset(box ? 0 : states.size() / coordinates);
        for (; !states.empty(); states = states.subspan(coordinates)) {
            for (std::size_t i = 0; i < coordinates; ++i) {
                ranges_[i] = {std::min(ranges_[i].first, states[i]), std::max(ranges_[i].second, states[i])};
            }
            if (!box) {
                keys_.insert(key(states));
            }
        }
    }

    [[nodiscard]] std::size_t coordinates() const { return ranges_.size(); }

    // A jump changes a key by the sum of these over its coordinates.
    [[nodiscard]] std::uint64_t term(std::size_t coordinate, double amount) const {
        return key_term(multipliers_[coordinate], amount);
    }

    [[nodiscard]] std::uint64_t key(std::span<const double> state) const {
        std::uint64_t sum = 0;
        for (std::size_t coordinate = 0; coordinate < coordinates(); ++coordinate) {
            sum += term(coordinate, state[coordinate]);
        }
        return sum;
    }

    [[nodiscard]] int out_of_range(std::size_t coordinate, double value) const {
        return static_cast<int>(value < ranges_[coordinate].first || value > ranges_[coordinate].second);
    }

    [[nodiscard]] int out_of_range(std::span<const double> state) const {
        int count = 0;
        for (std::size_t coordinate = 0; coordinate < coordinates(); ++coordinate) {
            count += out_of_range(coordinate, state[coordinate]);
        }
        return count;
    }

    // Whether it holds the state with this key, so many of whose coordinates are out of range.
    [[nodiscard]] bool holds(std::uint64_t state_key, int coordinates_out) const {
        return coordinates_out == 0 && (box_ || keys_.find(state_key) != KeyIndex::kAbsent);
    }

    [[nodiscard]] bool holds(std::span<const double> state) const {
        return holds(key(state), out_of_range(state));
    }

  private:
    bool box_;
    std::vector<std::uint64_t> multipliers_;
    std::vector<std::pair<double, double>> ranges_;
    KeyIndex keys_;
};

}  // namespace steadysim
