// What queueing paths count. A Readout turns the counters into the columns that a run asked for.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "steadysim/readout.hpp"
#include "steadysim/require.hpp"

namespace steadysim::queueing {

// Counters come in blocks, one for each interval of time that a run keeps apart. A block holds the time,
// then these for each pair of station and class, and then for each pool. Histograms and controls come last.
enum Counter : std::uint8_t {
    // Integrals over time of the number
    kWaiting,
    kInService,  // or of a pool's units in use
    kBlocked,
    kSurplus,  // of forked customers, less their tasks
    kOnDuty,   // of servers or units on a schedule, overtime included; kept at a station's first pair
    kDown,     // of servers under repair, likewise
    kShared,   // of servers in use under processor sharing
    // Counted in the interval in which they happen.
    kArrived,
    kLost,
    kBaulked,
    kDelayed,
    kServed,
    kEntered,     // the network, from outside
    kLeft,        // the network, after a service
    kUnfinished,  // still there when a run ended
    // Counted in the interval in which the customer came to the station.
    kAbandoned,
    kAbandonedWait,
    kWaits,  // how many waits kWait is the sum of
    kWait,
    kInTarget,
    kSojourns,
    kSojourn,
    // Counted in the interval in which the customer came to the network. The first four are by Fate.
    kGoneServed,
    kGoneLost,
    kGoneBaulked,
    kGoneAbandoned,
    kNetworkSojourn,
    kOnTime,
    // For a control variate of a lone station in lockstep. The increment of Lindley's random walk is
    // service time / servers - interarrival time, here less its mean.
    kIncrementSquared,
    kCounters,
};

// The counters that are integrals of a level.
inline constexpr std::size_t kLevels = kShared + 1;

constexpr std::size_t first_counter(std::size_t pair) { return 1 + (pair * kCounters); }

// A histogram whose bins are the leading bits of a float: an atom at zero, a bin for all that is
// too small, equal steps within each octave, and a bin for all that is too large.
struct Bins {
    // A bin includes its upper edge. Fixed times often fall on an edge, give or take the clock's rounding,
    // so every value is taken to be smaller by more than that.
    static constexpr double kShrink = 1.0 - 0x1p-24;

    std::int64_t first = 0;    // the counter of the atom
    std::int64_t count = 0;    // 0 if no histogram is kept
    std::int64_t dropped = 0;  // how many low bits make no difference
    std::int64_t base = 0;     // the leading bits of bin 0, were it an ordinary one

    [[nodiscard]] std::size_t counter(double value) const {
        const std::uint64_t leading =
            std::bit_cast<std::uint64_t>(value * kShrink) >> static_cast<std::uint64_t>(dropped);
        const std::int64_t bin = static_cast<std::int64_t>(leading) - base;
        const std::int64_t inside = std::min(std::max<std::int64_t>(bin, 1), count - 1);
        return static_cast<std::size_t>(first + (inside * static_cast<std::int64_t>(value > 0.0)));
    }

    void check(std::size_t counters) const {
        const auto most = static_cast<std::int64_t>(counters);
        require(count == 0 || (count > 1 && count <= most && first > 0 && first <= most - count &&
                               dropped >= 32 && dropped <= 52 && base >= 0 && base <= 0xffffffff),
                "malformed histogram");
    }
};

}  // namespace steadysim::queueing
