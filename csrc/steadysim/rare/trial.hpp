// What the samplers of rare events share: where a trial ends, and the weighted totals that it gives.
#pragma once

#include <algorithm>
#include <bit>
#include <chrono>
#include <cmath>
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
#include "steadysim/rare/guide.hpp"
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
    // The first `hits` terminals count only if they hold at some time from `opening` on.
    std::size_t hits;
    double opening;
    double horizon;
    // If `steps` is not 0, a trial is so many steps of a path that has had `warmup` before.
    std::uint64_t warmup;
    std::uint64_t steps;

    [[nodiscard]] std::size_t earning() const { return integrals + terminals; }
    [[nodiscard]] std::size_t columns() const { return earning() + goals.size(); }

    [[nodiscard]] bool timed() const { return opening > 0.0 || horizon < HUGE_VAL; }

    // The terminal that ends a trial in a state that lasts between two times, or else `terminals`.
    [[nodiscard]] std::size_t ending(const double* values, std::size_t stride, double from,
                                     double until) const {
        const auto first_from = [&](std::size_t index) {
            while (index < terminals && values[index * stride] == 0.0) {
                ++index;
            }
            return index;
        };
        // An event at the very time of the opening has happened by then, whatever the rounding.
        constexpr double kSame = 1e-11;
        if (from >= opening * (1.0 - kSame)) [[likely]] {
            return first_from(0);
        }
        const std::size_t miss = first_from(hits);
        return miss == terminals && until > opening * (1.0 + kSame) ? first_from(0) : miss;
    }

    // A row of totals goes on with how often each goal was met afresh, and then with the trials that came
    // home, and came to rest.
    [[nodiscard]] std::size_t meetings() const { return earning(); }
    [[nodiscard]] std::size_t returns() const { return meetings() + goals.size(); }
    [[nodiscard]] std::size_t rests() const { return returns() + 1; }
    [[nodiscard]] std::size_t width() const { return rests() + 1; }

    void check() const {
        require(integrals > 0 && std::max(integrals, terminals) <= (1U << 24U) &&
                    goals.size() <= kMostGoals && start.size() == home.size() && horizon >= 0.0 &&
                    hits <= terminals,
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
    // By goal. Where there is one, the log of its values takes the place of the goal's importance.
    std::vector<const Guide*> guides;
};

// Importance sampling. If it is `guided`, each jump's rate is multiplied by its worth for `column`, and only
// that column's totals are right. Each probability is then raised to at least `floor` over the number of
// jumps.
struct Bias {
    bool guided;
    std::size_t column;
    std::uint32_t sought;  // the goals that end a bias with no guide once met, as bits
    double floor;
    double patience;  // the floor starts this many times lower, so that a first rare jump may also come late
    std::uint32_t every;  // an excursion sets out at one of every so many visits home
    // If not 0, a trial ends after so many excursions, whatever its steps, and they stand for so many visits.
    std::uint32_t excursions;
    double visits;
    bool discrete;
};

// So many rows of so many trials each. The work is given up at `most_events`, or after so many `seconds`.
struct Order {
    std::size_t rows;
    std::uint64_t trials;
    std::uint64_t most_events;
    double seconds;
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

    // Totals over the excursions of importance sampling.
    struct Excursions {
        double count = 0.0;
        double steps = 0.0;
        double misfit = 0.0;  // the relative errors in the guide's equation, at each step
    };

    Outcome(const Trial& trial, const Order& order, const Poll& its_poll)
        : rows(order.rows * trial.width()),
          surveys(order.survey ? trial.goals.size() : 0),
          most_events_(order.most_events),
          seconds_(order.seconds),
          poll_(&its_poll) {}

    void took(std::uint64_t steps) {
        events += steps;
        if (events >= next_poll_) {
            next_poll_ = events + kPollSteps;
            (*poll_)();
            if (std::chrono::duration<double>(Clock::now() - started_).count() > seconds_) {
                throw Unfinished("too_long");
            }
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
    Excursions excursions;
    std::uint64_t events = 0;

  private:
    using Clock = std::chrono::steady_clock;

    std::uint64_t most_events_;
    double seconds_;
    Clock::time_point started_ = Clock::now();
    std::uint64_t next_poll_ = 0;
    const Poll* poll_;
};

// A `monitor` gives the terminals and importances from a path's position, for a model that has only the
// integrals as its own columns.
template <Isa>
void split(const Model& model, const Program* monitor, const StreamKey& key, const Trial& trial,
           const Levels& levels, const Order& order, Outcome& outcome);

template <Isa>
void bias_jumps(const Jumps& jumps, const Guide& guide, const StreamKey& key, const Trial& trial,
                const Bias& bias, const Order& order, Outcome& outcome);

}  // namespace steadysim::rare
