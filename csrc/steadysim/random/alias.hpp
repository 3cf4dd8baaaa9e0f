// Walker's alias method, built as Vose describes: one word picks an outcome of any discrete law
// without a branch.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <numeric>
#include <span>
#include <vector>

#include "steadysim/require.hpp"

namespace steadysim {

// The threshold has all 64 bits, so a branch of probability 1e-12 is still right to seven digits.
struct alignas(16) AliasSlot {
    std::uint64_t threshold;
    std::array<std::uint32_t, 2> outcomes;  // below the threshold, and from it upwards
};

// The word, read as a fraction and multiplied by the number of slots: the whole part picks a
// slot and the rest decides within it.
struct ScaledWord {
    std::uint64_t slot;
    std::uint64_t rest;
};

inline ScaledWord scale_word(std::uint64_t word, std::uint32_t slots) {
#ifdef __SIZEOF_INT128__
    const auto product = __extension__ static_cast<unsigned __int128>(word) * slots;
    return {static_cast<std::uint64_t>(product >> 64U), static_cast<std::uint64_t>(product)};
#else
    return {(((word >> 32U) * slots) + (((word & 0xffffffffU) * slots) >> 32U)) >> 32U, word * slots};
#endif
}

inline std::uint32_t decide(const AliasSlot& slot, std::uint64_t rest) {
    // An index, because compilers may turn a conditional into a branch that cannot be predicted.
    return slot.outcomes[static_cast<std::size_t>(rest >= slot.threshold)];
}

inline std::uint32_t draw_alias(const AliasSlot* table, std::uint32_t slots, std::uint64_t word) {
    const ScaledWord scaled = scale_word(word, slots);
    return decide(table[scaled.slot], scaled.rest);
}

// Keeps its scratch space between tables, as a chain has one table per state.
class AliasBuilder {
  public:
    // Appends one slot per outcome to `table`, or `width` slots if that is more.
    template <class Slots>
    void append(std::span<const double> weights, std::span<const std::uint32_t> outcomes, Slots& table,
                std::size_t width = 0) {
        const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
        require(total > 0.0 && total <= std::numeric_limits<double>::max(),
                "weights must have a positive, finite sum");
        const std::size_t first = table.size();
        shares_.clear();
        short_.clear();
        tall_.clear();
        const std::size_t slots = std::max(width, weights.size());
        for (std::size_t i = 0; i < slots; ++i) {
            const bool padding = i >= weights.size();
            shares_.push_back(padding ? 0.0 : weights[i] / total * static_cast<double>(slots));
            require(shares_[i] >= 0.0, "weights must not be negative");
            (shares_[i] < 1.0 ? short_ : tall_).push_back(i);
            const std::uint32_t outcome = outcomes[padding ? 0 : i];
            table.push_back({0, {outcome, outcome}});
        }
        // Small shares go into their slots untouched; only the large ones absorb rounding errors.
        while (!short_.empty() && !tall_.empty()) {
            const std::size_t taker = short_.back();
            const std::size_t giver = tall_.back();
            short_.pop_back();
            table[first + taker].threshold = static_cast<std::uint64_t>(shares_[taker] * 0x1p64);
            table[first + taker].outcomes[1] = outcomes[giver];
            shares_[giver] = (shares_[giver] - 1.0) + shares_[taker];
            if (shares_[giver] < 1.0) {
                tall_.pop_back();
                short_.push_back(giver);
            }
        }
    }

  private:
    std::vector<double> shares_;
    std::vector<std::size_t> short_;
    std::vector<std::size_t> tall_;
};

}  // namespace steadysim
