// What a population model may do besides adding constants: assign, add a random burst, react to a
// condition, and change by the clock. Most models have none of it.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "steadysim/require.hpp"

namespace steadysim {

struct Assignment {
    std::uint32_t counter;
    std::uint32_t source;  // a register
};

struct Burst {
    std::uint32_t transition;
    std::uint32_t counter;
    std::vector<double> sizes;
    std::vector<double> cumulative;  // the chance of each size or a smaller one

    [[nodiscard]] double draw(double uniform) const {
        return sizes[std::upper_bound(cumulative.begin(), cumulative.end() - 1, uniform) -
                     cumulative.begin()];
    }
};

// A coordinate that is a step function of time. It repeats, unless its last step has no end.
struct Timeline {
    std::uint32_t counter;
    std::vector<double> ends;
    std::vector<double> values;

    // The value at a time, and when it next changes. An end is always worked out in the same way, so
    // that a clock which was set to one is found to be in the step after it.
    [[nodiscard]] std::pair<double, double> at(double now) const {
        const double first = std::max(0.0, std::floor(now / ends.back()) - 1.0);
        for (int later = 0; later < 4; ++later) {
            const double begin = first + later == 0.0 ? 0.0 : (first + later) * ends.back();
            const auto end =
                std::ranges::partition_point(ends, [&](double each) { return begin + each <= now; });
            if (end != ends.end()) {
                return {values[end - ends.begin()], begin + *end};
            }
        }
        throw std::invalid_argument("the time is too large for a schedule's steps to be told apart");
    }
};

struct Effects {
    // The program's first instructions, which are all that the sources and triggers need.
    std::size_t instructions = 0;
    // Each counter's least and greatest value. A model without effects has none.
    std::vector<std::pair<double, double>> ranges;
    // Where the assignments of each transition begin, and then those of each event.
    std::vector<std::uint32_t> starts;
    std::vector<Assignment> assignments;
    std::vector<std::uint32_t> triggers;  // an event fires when its register stops being 0
    std::vector<Burst> bursts;            // sorted by transition
    // With any of these, the last coordinate of a state is the time.
    std::vector<Timeline> timelines;
    double period = 0.0;  // if not 0, the time goes back to 0 here

    [[nodiscard]] bool any() const { return !ranges.empty(); }
    [[nodiscard]] bool timed() const { return !timelines.empty(); }

    [[nodiscard]] std::span<const Assignment> assignments_of(std::size_t owner) const {
        return {assignments.data() + starts[owner], assignments.data() + starts[owner + 1]};
    }

    [[nodiscard]] auto bursts_of(std::uint32_t transition) const {
        return std::ranges::equal_range(bursts, transition, {}, &Burst::transition);
    }

    // Whether a transition does more than add constants.
    [[nodiscard]] bool special(std::uint32_t transition) const {
        return !assignments_of(transition).empty() || (!bursts.empty() && !bursts_of(transition).empty());
    }

    [[nodiscard]] double next_change(double now) const {
        double next = period > 0.0 ? period : std::numeric_limits<double>::infinity();
        for (const Timeline& timeline : timelines) {
            next = std::min(next, timeline.at(now).second);
        }
        return next;
    }

    // `registers` are those up to the end of `instructions`.
    void check(std::size_t counters, std::size_t transitions, std::size_t registers) const {
        if (!any()) {
            require(assignments.empty() && triggers.empty() && bursts.empty() && !timed(),
                    "effects need ranges");
            return;
        }
        require(ranges.size() == counters && starts.size() == transitions + triggers.size() + 1 &&
                    std::ranges::is_sorted(starts) && starts.back() == assignments.size() && period >= 0.0,
                "malformed effects");
        for (const Assignment& assignment : assignments) {
            require(assignment.counter < counters && assignment.source < registers, "malformed assignment");
        }
        for (const std::uint32_t trigger : triggers) {
            require(trigger < registers, "malformed trigger");
        }
        for (const Burst& burst : bursts) {
            require(burst.transition < transitions && burst.counter < counters && !burst.sizes.empty() &&
                        burst.sizes.size() == burst.cumulative.size(),
                    "malformed burst");
        }
        require(std::ranges::is_sorted(bursts, {}, &Burst::transition), "bursts must be sorted");
        for (const Timeline& timeline : timelines) {
            require(timeline.counter + 1 < counters && !timeline.ends.empty() && timeline.ends[0] > 0.0 &&
                        timeline.ends.size() == timeline.values.size() &&
                        std::ranges::is_sorted(timeline.ends),
                    "malformed timeline");
        }
    }
};

}  // namespace steadysim
