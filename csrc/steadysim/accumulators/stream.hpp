// What is kept of values that are recorded as they happen.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "steadysim/accumulators/batches.hpp"
#include "steadysim/require.hpp"

namespace steadysim {

// Batches of [weight, weighted total of value - offset], fed one observation at a time. Each value
// holds until the next observation's time; without times, each lasts one unit.
class StreamAccumulator {
  public:
    struct State {
        bool timed = false;
        double warmup = 0;
        std::uint64_t count = 0;
        double start = 0;
        double time = 0;  // of the latest observation
        double value = 0;
        double offset = 0;
    };

    StreamAccumulator(const State& state, BatchAccumulator batches)
        : state_(state), batches_(std::move(batches)) {
        require(batches_.columns() == 2, "a stream keeps weights and totals");
    }

    [[nodiscard]] const State& state() const { return state_; }
    [[nodiscard]] const BatchAccumulator& batches() const { return batches_; }

    // Returns false, and changes nothing, if a number is not finite or time runs backwards.
    bool observe(double value, double time) {
        if (!std::isfinite(value) || !std::isfinite(time)) {
            return false;
        }
        if (!state_.timed) {
            const auto index = static_cast<double>(state_.count);
            hold(value, index, index + 1);
        } else if (state_.count == 0) {
            state_.start = time;
        } else if (time < state_.time) {
            return false;
        } else {
            hold(state_.value, state_.time, time);
        }
        state_.time = time;
        state_.value = value;
        ++state_.count;
        return true;
    }

  private:
    void hold(double value, double from, double until) {
        const double weight = until - std::max(from, state_.start + state_.warmup);
        if (weight <= 0) {
            return;
        }
        if (std::has_single_bit(batches_.state().items + 1)) {
            recenter(value);
        }
        batches_.add(std::array{weight, weight * (value - state_.offset)}, 1);
    }

    // The offset follows the series now and then, so that a far-off start costs no precision later.
    void recenter(double offset) {
        BatchAccumulator::State moved = batches_.state();
        for (std::size_t row = 0; row < moved.totals.size(); row += 2) {
            moved.totals[row + 1] += moved.totals[row] * (state_.offset - offset);
        }
        batches_ = BatchAccumulator(std::move(moved));
        state_.offset = offset;
    }

    State state_;
    BatchAccumulator batches_;
};

}  // namespace steadysim
