// Products of rewards and scores over stretches of each path, for derivatives by likelihood ratios.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/drivers/poll.hpp"
#include "steadysim/drivers/unfinished.hpp"
#include "steadysim/models/model.hpp"
#include "steadysim/require.hpp"

namespace steadysim {

// After time, the model's columns are the measures, then the scores, then any others.
struct ScorePlan {
    std::vector<double> centres;  // rough means of the measures, taken off to keep the products small
    std::size_t scores;
    // A stretch is whole cycles, and ends at the first return after a multiple of `stretch` steps. Or else
    // it is a batch of that many steps, and the first `warmup` batches only supply scores.
    bool regenerative;
    std::uint64_t stretch;
    std::uint64_t warmup;
};

// A lane's row holds its totals, and then, indexed [score][time or measure], the products of each stretch's
// totals with its score. A batch also feels the batch before, so that one's score is added; and its products
// with the score before that follow apart, to show whether batches are long enough.
class ScoreRun {
  public:
    ScoreRun(const Model& model, Paths& paths, const ScorePlan& plan, const Poll& poll)
        : paths_(paths),
          plan_(plan),
          poll_(poll),
          lanes_(model.lanes()),
          factors_(checked_factors(model, plan)),
          width_(model.columns() + ((plan.regenerative ? 1 : 2) * factors_ * plan.scores)),
          totals_(model.columns()),
          rows_(lanes_ * width_),
          earlier_(lanes_ * plan.scores) {}

    // Runs so many stretches, and returns the rows and the events. A cycle may take `longest` steps.
    std::pair<std::vector<double>, std::uint64_t> run(std::uint64_t stretches, std::uint64_t longest) && {
        if (plan_.regenerative) {
            for (std::uint64_t done = 1; done < stretches; ++done) {
                advance(plan_.stretch, end_cycles(plan_.stretch).second);
            }
            if (end_cycles(longest).first != 0) {
                throw Unfinished("too_long");
            }
        } else {
            for (std::uint64_t done = 0; done < plan_.warmup + stretches; ++done) {
                advance(plan_.stretch, 0);
                for (std::size_t lane = 0; lane < lanes_; ++lane) {
                    end_batch(lane, done >= plan_.warmup);
                }
            }
        }
        return {std::move(rows_), steps_ * lanes_};
    }

  private:
    struct Earlier {
        double last = 0.0;
        double before_last = 0.0;
    };

    // The plan is checked before any room is made for its scores.
    static std::size_t checked_factors(const Model& model, const ScorePlan& plan) {
        const std::size_t factors = 1 + plan.centres.size();
        require(factors <= model.columns() && plan.scores <= model.columns() - factors && plan.stretch > 0,
                "the plan does not fit");
        return factors;
    }

    void note(std::uint64_t steps) {
        if ((steps_ + steps) / kPollSteps != steps_ / kPollSteps) {
            poll_();
        }
        steps_ += steps;
    }

    void advance(std::uint64_t until, std::uint64_t taken) {
        while (taken < until) {
            const std::uint64_t steps = paths_.advance(std::min(until - taken, kPollSteps), {}).steps;
            note(steps);
            taken += steps;
        }
    }

    // Ends each lane's stretch at its next return. Returns the lanes that had none, and the steps taken.
    std::pair<LaneSet, std::uint64_t> end_cycles(std::uint64_t most) {
        LaneSet open = first_lanes(lanes_);
        std::uint64_t taken = 0;
        while (open != 0 && taken < most) {
            const Advance made = paths_.advance(std::min(most - taken, kPollSteps), {open, open});
            note(made.steps);
            taken += made.steps;
            open &= ~made.stopped;
            for_each_lane(made.stopped, [&](std::size_t lane) {
                collect(lane);
                double* products = keep_totals(lane);
                for (std::size_t score = 0; score < plan_.scores; ++score) {
                    products = add_products(products, totals_[factors_ + score]);
                }
            });
        }
        return {open, taken};
    }

    void end_batch(std::size_t lane, bool counted) {
        collect(lane);
        double* products = counted ? keep_totals(lane) : nullptr;
        for (std::size_t score = 0; score < plan_.scores; ++score) {
            Earlier& earlier = earlier_[(lane * plan_.scores) + score];
            if (counted) {
                add_products(products + (factors_ * plan_.scores), earlier.before_last);
                products = add_products(products, totals_[factors_ + score] + earlier.last);
            }
            earlier = {totals_[factors_ + score], earlier.last};
        }
    }

    void collect(std::size_t lane) {
        paths_.collect(lane, totals_);
        for (std::size_t measure = 1; measure < factors_; ++measure) {
            totals_[measure] -= plan_.centres[measure - 1] * totals_[0];
        }
    }

    // Both return where the row goes on.
    double* keep_totals(std::size_t lane) {
        double* row = &rows_[lane * width_];
        for (const double total : totals_) {
            *row++ += total;
        }
        return row;
    }

    double* add_products(double* products, double score) const {
        for (std::size_t factor = 0; factor < factors_; ++factor) {
            *products++ += totals_[factor] * score;
        }
        return products;
    }

    Paths& paths_;
    const ScorePlan& plan_;
    const Poll& poll_;
    std::size_t lanes_;
    std::size_t factors_;
    std::size_t width_;
    std::vector<double> totals_;
    std::vector<double> rows_;
    std::vector<Earlier> earlier_;  // [lane][score]
    std::uint64_t steps_ = 0;
};

}  // namespace steadysim
