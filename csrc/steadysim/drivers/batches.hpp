// One chunk of batch means: a group of paths grows longer.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "steadysim/accumulators/batches.hpp"
#include "steadysim/drivers/poll.hpp"
#include "steadysim/models/model.hpp"
#include "steadysim/require.hpp"

namespace steadysim {

// Takes `steps` steps in every lane, polling on the way.
inline void advance_by(Paths& paths, std::uint64_t steps, const Poll& poll) {
    while (steps > 0) {
        steps -= paths.advance(std::min(steps, kPollSteps), {}).steps;
        poll();
    }
}

// The accumulator's columns are indexed [lane][column of the model].
inline void run_batches(const Model& model, Paths& paths, std::uint64_t steps, BatchAccumulator& accumulator,
                        const Poll& poll) {
    // Summing in two stages keeps the rounding error of a very long batch negligible.
    constexpr std::uint64_t longest_sum = std::uint64_t{1} << 18U;
    const std::size_t columns = model.columns();
    std::vector<double> totals(model.lanes() * columns);
    require(accumulator.columns() == totals.size(), "the accumulator does not fit the model");
    while (steps > 0) {
        const std::uint64_t stretch = std::min({steps, accumulator.room(), longest_sum});
        advance_by(paths, stretch, poll);
        for (std::size_t lane = 0; lane < model.lanes(); ++lane) {
            paths.collect(lane, std::span(totals).subspan(lane * columns, columns));
        }
        accumulator.add(totals, stretch);
        steps -= stretch;
    }
}

}  // namespace steadysim
