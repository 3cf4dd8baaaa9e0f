// What the samplers of rare events share: where a trial ends, and the weighted totals that it gives.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <span>
#include <vector>

#include "steadysim/audit/jumps.hpp"
#include "steadysim/drivers/poll.hpp"
#include "steadysim/drivers/unfinished.hpp"
#include "steadysim/isa.hpp"
#include "steadysim/models/model.hpp"
#include "steadysim/require.hpp"

namespace steadysim::rare {

inline constexpr std::size_t kMostGoals = 32;

// A model's columns are time and other integrals; then terminals, of which the first that is not 0 ends the
// trial and earns a 1; and then each goal's importance. A goal is met when its column earns anything.
struct Trial {
    std::size_t integrals;
    std::size_t terminals;
    std::vector<std::uint32_t> goals;
    std::vector<double> start;
    // With `cycles`, a trial ends on reaching `home`, which may differ from its start.
    std::vector<double> home;
    bool cycles;
    double horizon;
    // If `steps` is not 0, a trial is so many steps of a path that has had `warmup` before.
    std::uint64_t warmup;
    std::uint64_t steps;

    [[nodiscard]] std::size_t earning() const { return integrals + terminals; }
    [[nodiscard]] std::size_t columns() const { return earning() + goals.size(); }

    // A row of totals goes on with, for each goal, how often it was met afresh, and what it earned after
    // a jump too unlikely for splitting to find; and then the trials that came home, and came to rest.
    [[nodiscard]] std::size_t meetings() const { return earning(); }
    [[nodiscard]] std::size_t leaps() const { return earning() + goals.size(); }
    [[nodiscard]] std::size_t returns() const { return leaps() + goals.size(); }
    [[nodiscard]] std::size_t rests() const { return returns() + 1; }
    [[nodiscard]] std::size_t width() const { return rests() + 1; }

    void check() const {
        require(integrals > 0 && std::max(integrals, terminals) <= (1U << 24U) &&
                    goals.size() <= kMostGoals && start.size() == home.size() && horizon >= 0.0,
                "malformed trial");
        for (const std::uint32_t column : goals) {
            require(column < earning(), "a goal has no column");
        }
    }
};

// Splitting by RESTART (Villen-Altamirano and Villen-Altamirano 1991). A state's level is the most thresholds
// that any goal's importance has reached, and it has the weight factor ** -level.
struct Levels {
    std::vector<std::vector<double>> thresholds;  // by goal, rising
    std::uint32_t factor;
    std::uint32_t block;  // the steps between looks at the level
};

// Importance sampling. Each jump's rate is multiplied by its `tilt`, if there are any, and its probability is
// then raised to at least `floor` over the number of jumps.
struct Bias {
    double floor;
    double patience;  // the floor starts this many times lower, so that a first rare jump may also come late
    std::span<const double> tilt;
    std::uint32_t sought;  // the goals that end the bias once met, as bits
};

// So many rows of so many trials each. The work is given up at `most_events`.
struct Order {
    std::size_t rows;
    std::uint64_t trials;
    std::uint64_t most_events;
    bool survey;
};

struct Outcome {
    // For a survey, at one value of a goal's importance.
    struct Tally {
        double steps = 0.0;
        double weighted_steps = 0.0;
        double earned = 0.0;
        double reached = 0.0;
    };

    Outcome(const Trial& trial, const Order& order, const Poll& its_poll)
        : rows(order.rows * trial.width()),
          surveys(order.survey ? trial.goals.size() : 0),
          most_events_(order.most_events),
          poll_(&its_poll) {}

    void took(std::uint64_t steps) {
        events += steps;
        if (events >= next_poll_) {
            next_poll_ = events + kPollSteps;
            (*poll_)();
        }
        if (events > most_events_) {
            throw Unfinished("too_long");
        }
    }

    // Values are cut to 12 significant bits, so that a survey stays small.
    Tally& tally(std::size_t goal, double importance) {
        const std::uint64_t bits = std::bit_cast<std::uint64_t>(importance) >> 40U << 40U;
        const auto cut = std::bit_cast<double>(bits);
        return surveys[goal]
                      [cut > importance ? std::bit_cast<double>(bits + (std::uint64_t{1} << 40U)) : cut];
    }

    std::vector<double> rows;
    std::vector<std::map<double, Tally>> surveys;
    std::uint64_t events = 0;

  private:
    std::uint64_t most_events_;
    std::uint64_t next_poll_ = 0;
    const Poll* poll_;
};

// A `monitor` gives the terminals and importances from a path's position, for a model that has only the
// integrals as its own columns.
template <Isa>
void split(const Model& model, const Program* monitor, const StreamKey& key, const Trial& trial,
           const Levels& levels, const Order& order, Outcome& outcome);

template <Isa>
void bias_jumps(const Jumps& jumps, bool discrete, const StreamKey& key, const Trial& trial, const Bias& bias,
                const Order& order, Outcome& outcome);

}  // namespace steadysim::rare
