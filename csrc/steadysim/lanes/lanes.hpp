// A lane is one of the independent paths that a kernel advances in lockstep.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

namespace steadysim {

// Fixed for every build and processor, because the results of a seed depend on it.
inline constexpr std::size_t kLanes = 16;

template <class T>
using PerLane = std::array<T, kLanes>;

// Bit i stands for lane i.
using LaneSet = std::uint32_t;

constexpr LaneSet only_lane(std::size_t lane) { return LaneSet{1} << lane; }

constexpr LaneSet first_lanes(std::size_t count) { return only_lane(count) - 1; }

constexpr std::size_t count_lanes(LaneSet lanes) { return static_cast<std::size_t>(std::popcount(lanes)); }

template <class Function>
void for_each_lane(LaneSet lanes, const Function& function) {
    for (; lanes != 0; lanes &= lanes - 1) {
        function(static_cast<std::size_t>(std::countr_zero(lanes)));
    }
}

}  // namespace steadysim
