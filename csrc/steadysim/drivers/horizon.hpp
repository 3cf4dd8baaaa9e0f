// Replications of a fixed length, and the six estimators of Awad and Glynn (2007) from each.
#pragma once

#include <cstddef>
#include <cstdint>

#include "steadysim/accumulators/cycles.hpp"
#include "steadysim/drivers/poll.hpp"
#include "steadysim/isa.hpp"
#include "steadysim/models/model.hpp"

namespace steadysim {

struct HorizonPlan {
    double horizon;
    std::uint64_t replications;
    std::uint64_t longest;      // give up on a cycle of more steps than this
    std::uint64_t most_cycles;  // or on a replication of more cycles than this
};

// One replication's row: 1; the time average; the complete-cycles, Meketon-Heidelberger, jackknife,
// Tin and Glynn estimators; and the reward and the time up to the first regeneration past the horizon.
inline constexpr std::size_t kHorizonColumns = 9;

// Adds a row for each replication and returns the events in them all. The paths have `lanes` lanes,
// and two columns: time and the measure.
template <Isa>
std::uint64_t run_horizon(Paths& paths, std::size_t lanes, const HorizonPlan& plan,
                          CycleAccumulator& accumulator, const Poll& poll);

}  // namespace steadysim
