// The event calendar: a tournament among slots, each lent to the owner of one pending event.
// A key is an event's time with the slot's number in its lowest bits, so that a match is one
// integer minimum and an update has no branch to mispredict.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "steadysim/lanes/pack.hpp"

namespace steadysim::inline STEADYSIM_ISA {

class Calendar {
  public:
    static constexpr std::uint64_t kNever = ~std::uint64_t{0};

    // The order of an event at a time that is not negative.
    static std::uint64_t at(double time) { return std::bit_cast<std::uint64_t>(time); }

    // The order of an event that is due at once: before any later time, and by rank.
    static std::uint64_t at_once(float rank) { return at(rank * 0x1p-900); }

    void clear() {
        tree_.assign(2, kNever);
        owners_.assign(1, 0);
        links_.assign(1, kNone);
        mask_ = 0;
        free_ = 0;
        grow();
    }

    // Lends a slot, with no event in it yet.
    STEADYSIM_INLINE std::uint32_t open(std::uint32_t owner) {
        if (free_ == kNone) [[unlikely]] {
            grow();
        }
        owners_[free_] = owner;
        return std::exchange(free_, links_[free_]);
    }

    STEADYSIM_INLINE void hand_over(std::uint32_t slot, std::uint32_t owner) { owners_[slot] = owner; }

    STEADYSIM_INLINE void close(std::uint32_t slot) {
        set(slot, kNever);
        links_[slot] = std::exchange(free_, slot);
    }

    STEADYSIM_INLINE void set(std::size_t slot, std::uint64_t order) {
        std::uint64_t* tree = tree_.data();
        std::uint64_t key = (order & ~mask_) | slot;
        std::size_t node = mask_ + 1 + slot;
        STEADYSIM_UNROLL
        for (std::size_t round = 0; round < kFewestRounds; ++round, node /= 2) {
            key = play(tree, node, key);
        }
        for (; node > 1; node /= 2) {
            key = play(tree, node, key);
        }
        tree[1] = key;
    }

    // Gives each pending event the new order `order(owner)`.
    template <class Order>
    void reorder(const Order& order) {
        for (std::size_t slot = 0; slot <= mask_; ++slot) {
            if (std::uint64_t& key = tree_[mask_ + 1 + slot]; (key | mask_) != kNever) {
                key = (order(owners_[slot]) & ~mask_) | slot;
            }
        }
        replay();
    }

    // The owner of the next event; if there is none, any past owner.
    [[nodiscard]] std::uint32_t first() const { return owners_[tree_[1] & mask_]; }
    [[nodiscard]] bool empty() const { return (tree_[1] | mask_) == kNever; }

    template <class Archive>
    void transfer(Archive& archive) {
        archive(tree_, owners_, links_, mask_, free_);
    }

    // Whether a restored calendar is whole, and names only owners below `owners`.
    [[nodiscard]] bool is_sound(std::size_t owners) const {
        const std::size_t slots = owners_.size();
        if (!std::has_single_bit(slots) || slots < (std::size_t{1} << kFewestRounds) || mask_ != slots - 1 ||
            links_.size() != slots || tree_.size() != 2 * slots) {
            return false;
        }
        std::size_t free = 0;
        for (std::uint32_t slot = free_; slot != kNone; slot = links_[slot]) {
            if (slot >= slots || ++free > slots || (tree_[slots + slot] | mask_) != kNever) {
                return false;
            }
        }
        for (std::size_t node = 1; node < slots; ++node) {
            if (tree_[node] != std::min(tree_[2 * node], tree_[(2 * node) + 1])) {
                return false;
            }
        }
        return std::ranges::all_of(owners_, [=](std::uint32_t owner) { return owner < owners; });
    }

    [[nodiscard]] bool lends(std::uint32_t slot, std::uint32_t owner) const {
        return slot <= mask_ && owners_[slot] == owner && (tree_[mask_ + 1 + slot] & mask_) == slot;
    }

    // The number of slots that are lent.
    [[nodiscard]] std::size_t lent() const {
        std::size_t count = owners_.size();
        for (std::uint32_t slot = free_; slot != kNone; slot = links_[slot]) {
            --count;
        }
        return count;
    }

  private:
    static constexpr std::uint32_t kNone = ~std::uint32_t{0};
    static constexpr std::size_t kFewestRounds = 3;

    STEADYSIM_INLINE static std::uint64_t play(std::uint64_t* tree, std::size_t node, std::uint64_t key) {
        tree[node] = key;
        const std::uint64_t rival = tree[node ^ 1U];
        return rival < key ? rival : key;
    }

    STEADYSIM_NOINLINE void grow() {
        const std::size_t before = mask_ + 1;
        const std::size_t slots = std::max(2 * before, std::size_t{1} << kFewestRounds);
        std::vector<std::uint64_t> tree(2 * slots, kNever);
        for (std::size_t slot = 0; slot < before; ++slot) {
            const std::uint64_t key = tree_[before + slot];
            tree[slots + slot] = (key & ~(slots - 1)) | slot;
        }
        tree_ = std::move(tree);
        mask_ = slots - 1;
        owners_.resize(slots);
        links_.resize(slots);
        for (std::size_t slot = slots; slot-- > before;) {
            links_[slot] = std::exchange(free_, static_cast<std::uint32_t>(slot));
        }
        replay();
    }

    void replay() {
        for (std::size_t node = mask_; node > 0; --node) {
            tree_[node] = std::min(tree_[2 * node], tree_[(2 * node) + 1]);
        }
    }

    std::vector<std::uint64_t> tree_;  // node i holds the winner of 2i and 2i + 1; the slots come last
    std::vector<std::uint32_t> owners_;
    std::vector<std::uint32_t> links_;  // from each free slot to the next
    std::size_t mask_ = 0;
    std::uint32_t free_ = kNone;
};

}  // namespace steadysim::inline STEADYSIM_ISA
