// The event calendar: a tournament among numbered slots, each with at most one event pending.
// A key is an event's time with the slot's number in its lowest bits, so that a match is one
// integer minimum and an update has no branch to mispredict.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "steadysim/lanes/pack.hpp"

namespace steadysim::inline STEADYSIM_ISA {

class Calendar {
  public:
    static constexpr std::uint64_t kNever = ~std::uint64_t{0};

    // The order of an event at a time that is not negative.
    static std::uint64_t at(double time) { return std::bit_cast<std::uint64_t>(time); }

    // The order of an event that is due at once: before any later time, and by rank.
    static std::uint64_t at_once(std::uint64_t rank) { return rank << 32U; }

    // Enters `order(slot)` for each of `slots` slots, a power of two from 2 up.
    template <class Order>
    void rebuild(std::size_t slots, const Order& order) {
        mask_ = slots - 1;
        tree_.resize(2 * slots);
        for (std::size_t slot = 0; slot < slots; ++slot) {
            tree_[slots + slot] = (order(slot) & ~mask_) | slot;
        }
        for (std::size_t node = mask_; node > 0; --node) {
            tree_[node] = std::min(tree_[2 * node], tree_[(2 * node) + 1]);
        }
    }

    STEADYSIM_INLINE void set(std::size_t slot, std::uint64_t order) {
        std::uint64_t* tree = tree_.data();
        std::uint64_t key = (order & ~mask_) | slot;
        std::size_t node = mask_ + 1 + slot;
        tree[node] = key;
        do {
            const std::uint64_t rival = tree[node ^ 1U];
            key = rival < key ? rival : key;
            node /= 2;
            tree[node] = key;
        } while (node > 1);
    }

    [[nodiscard]] std::uint32_t first() const { return static_cast<std::uint32_t>(tree_[1] & mask_); }
    [[nodiscard]] bool empty() const { return (tree_[1] | mask_) == kNever; }

  private:
    std::vector<std::uint64_t> tree_;
    std::size_t mask_ = 0;
};

}  // namespace steadysim::inline STEADYSIM_ISA
