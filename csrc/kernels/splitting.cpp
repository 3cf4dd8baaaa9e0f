// RESTART. A path that rises through a threshold is joined by retrials, which end when they fall below it
// again. So every state is visited `factor` times as often as one a level lower, and counts that much less.
#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/models/interpreter.hpp"
#include "steadysim/rare/trial.hpp"

namespace steadysim::rare {
namespace {

constexpr std::array<float, kMostGoals> filled(float value) {
    std::array<float, kMostGoals> values{};
    values.fill(value);
    return values;
}

struct Particle {
    double* row = nullptr;
    double clock = 0.0;
    std::uint64_t steps = 0;
    std::uint32_t level = 0;
    std::uint32_t birth = 0;  // the level of a retrial; 0 for the trial's own path
    std::uint32_t met = 0;
    // For a survey: each goal's highest importance so far, or NaN at first.
    std::array<float, kMostGoals> highest = filled(std::numeric_limits<float>::quiet_NaN());
};

// The particles that wait, and the rules by which they multiply. Depth first, they are few.
class Family {
  protected:
    Family(const Trial& trial, const Levels& levels, const Order& order, Outcome& outcome)
        : trial_(trial), levels_(levels), order_(order), outcome_(outcome), weights_{1.0} {
        require(levels.factor > 1 && levels.block > 0 && levels.block <= (1U << 16U) &&
                    levels.thresholds.size() == trial.goals.size(),
                "malformed levels");
        for (const std::vector<double>& thresholds : levels.thresholds) {
            while (weights_.size() <= thresholds.size()) {
                weights_.push_back(weights_.back() / levels.factor);
            }
        }
        const std::size_t goals = trial.goals.size();
        thresholds_.assign(weights_.size() * goals, kInfinity);
        for (std::size_t goal = 0; goal < goals; ++goal) {
            for (std::size_t level = 0; level < levels.thresholds[goal].size(); ++level) {
                thresholds_[(level * goals) + goal] = levels.thresholds[goal][level];
            }
        }
    }

    // Takes the next retrial and its state, or else begins a trial and leaves `state` empty.
    bool next(Particle& particle, std::vector<double>& state) {
        state.clear();
        if (!broods_.empty()) {
            Brood& brood = broods_.back();
            particle = brood.particle;
            state.assign(states_.begin() + static_cast<std::ptrdiff_t>(brood.state), states_.end());
            if (--brood.left == 0) {
                const std::size_t first = brood.state;
                broods_.pop_back();
                states_.resize(!broods_.empty() && broods_.back().state == first ? states_.size() : first);
            }
            return true;
        }
        if (begun_ == order_.rows * order_.trials) {
            return false;
        }
        particle = {.row = &outcome_.rows[(begun_++ % order_.rows) * trial_.width()]};
        return true;
    }

    [[nodiscard]] bool is_warming_up(const Particle& particle) const {
        return particle.steps < trial_.warmup;
    }

    [[nodiscard]] bool has_run_out(const Particle& particle) const {
        return particle.clock > trial_.horizon ||
               (trial_.steps != 0 && particle.birth == 0 && particle.steps >= trial_.warmup + trial_.steps);
    }

    [[nodiscard]] STEADYSIM_INLINE double weight(const Particle& particle) const {
        return is_warming_up(particle) ? 0.0 : weights_[particle.level];
    }

    // Here and below, a state's columns are `stride` apart.
    [[nodiscard]] STEADYSIM_INLINE std::uint32_t level_of(const Particle& particle, const double* importances,
                                                          std::size_t stride) const {
        const std::size_t goals = trial_.goals.size();
        const auto passes = [&](std::size_t level) {
            bool any = false;
            for (std::size_t goal = 0; goal < goals; ++goal) {
                any |= importances[goal * stride] >= thresholds_[(level * goals) + goal];
            }
            return any;
        };
        std::uint32_t level = particle.level;
        while (level + 1 < weights_.size() && passes(level)) {
            ++level;
        }
        while (level > 0 && !passes(level - 1)) {
            --level;
        }
        return level;
    }

    // Moves a particle to a level at which it lives on. `state` is asked for only if it has retrials.
    template <class State>
    void move(Particle& particle, std::uint32_t level, const State& state) {
        if (level > particle.level && !is_warming_up(particle)) {
            const std::size_t first = states_.size();
            const auto& values = state();
            states_.insert(states_.end(), values.begin(), values.end());
            double count = levels_.factor - 1.0;
            for (std::uint32_t birth = particle.level + 1; birth <= level; ++birth, count *= levels_.factor) {
                if (count > static_cast<double>(order_.most_events) || states_.size() > kMostValues) {
                    throw Unfinished("too_many");
                }
                broods_.push_back({particle, first, static_cast<std::uint64_t>(count)});
                broods_.back().particle.level = level;
                broods_.back().particle.birth = birth;
            }
        }
        particle.level = level;
        // A long path meets a goal afresh each time it has been back to the lowest level.
        particle.met = level == 0 && trial_.steps != 0 ? 0 : particle.met;
    }

    // Returns whether a terminal ends a path whose state lasts between two times, having added it to the row.
    STEADYSIM_INLINE bool ends(Particle& particle, const double* terminals, std::size_t stride,
                               const double* importances, double from, double until) {
        const std::size_t index = trial_.ending(terminals, stride, from, until);
        if (index == trial_.terminals) {
            return false;
        }
        particle.row[trial_.integrals + index] += weight(particle);
        for (std::size_t goal = 0; goal < trial_.goals.size(); ++goal) {
            if (trial_.goals[goal] == trial_.integrals + index) {
                meet(particle, goal, 1.0, importances[goal * stride]);
            }
        }
        return true;
    }

    // Adds `factor` times the integrals after time, and `time`.
    STEADYSIM_INLINE void earn(Particle& particle, double time, double factor, const double* columns,
                               std::size_t stride, const double* importances) {
        const double share = weight(particle);
        particle.row[0] += share * time;
        for (std::size_t column = 1; column < trial_.integrals; ++column) {
            particle.row[column] += share * factor * columns[column * stride];
        }
        for (std::size_t goal = 0; goal < trial_.goals.size() && trial_.terminals == 0; ++goal) {
            if (const double rate = columns[trial_.goals[goal] * stride]; rate != 0.0) {
                meet(particle, goal, std::abs(factor * rate), importances[goal * stride]);
            }
        }
    }

    void survey(Particle& particle, const double* importances, std::size_t stride) {
        for (std::size_t goal = 0; goal < trial_.goals.size() && !is_warming_up(particle); ++goal) {
            Outcome::Tally& tally = outcome_.tally(goal, importances[goal * stride]);
            tally.steps += 1.0;
            tally.weighted_steps += weight(particle);
            // Added up from the top, these give the chance of getting at least so high.
            if (const auto now = static_cast<float>(importances[goal * stride]);
                !(now <= particle.highest[goal])) {
                if (const float before = std::exchange(particle.highest[goal], now); !std::isnan(before)) {
                    outcome_.tally(goal, before).reached -= weight(particle);
                }
                outcome_.tally(goal, now).reached += weight(particle);
            }
        }
    }

    const Trial& trial_;
    const Levels& levels_;
    const Order& order_;
    Outcome& outcome_;

  private:
    static constexpr std::size_t kMostValues = std::size_t{1} << 25U;

    struct Brood {
        Particle particle;
        std::size_t state;  // where it begins in `states_`; the last brood's is the last there
        std::uint64_t left;
    };

    void meet(Particle& particle, std::size_t goal, double earned, double importance) {
        if (const std::uint32_t bit = 1U << goal; (particle.met & bit) == 0) {
            particle.met |= bit;
            particle.row[trial_.meetings() + goal] += weight(particle);
        }
        if (order_.survey) {
            outcome_.tally(goal, importance).earned += weight(particle) * earned;
        }
    }

    std::vector<double> weights_;
    std::vector<double> thresholds_;  // [level][goal], from that level to the next
    std::vector<Brood> broods_;
    std::vector<double> states_;
    std::uint64_t begun_ = 0;
};

// For Markov models, whose saved states are their coordinates.
class LaneSplitter : Family {
  public:
    LaneSplitter(const Model& model, const StreamKey& key, const Trial& trial, const Levels& levels,
                 const Order& order, Outcome& outcome)
        : Family(trial, levels, order, outcome),
          paths_(model.start(key, trial.home)),
          lanes_(model.lanes()),
          stride_(trial.columns() * lanes_),
          steps_((levels.block * stride_) + lanes_),
          returned_(levels.block),
          sums_(trial.integrals) {
        const auto fits = [&](const Guide* guide) {
            return guide == nullptr || guide->projection.coordinates() == trial.start.size();
        };
        require(model.columns() == trial.columns() && levels.guides.size() <= trial.goals.size() &&
                    std::ranges::all_of(levels.guides, fits),
                "the trial does not fit the model");
    }

    void run() {
        while (fill_lanes()) {
            paths_->trace(std::span(steps_).first(levels_.block * stride_), returned_);
            outcome_.took(levels_.block * count_lanes(live_));
            for (std::size_t goal = 0; goal < levels_.guides.size(); ++goal) {
                if (levels_.guides[goal] != nullptr) {
                    consult(*levels_.guides[goal], trial_.earning() + goal);
                }
            }
            const LaneSet quiet = lanes_ == kLanes && levels_.block > 1 && !order_.survey ? add_up() : 0;
            for (LaneSet left = live_; left != 0; left &= left - 1) {
                const auto lane = static_cast<std::size_t>(std::countr_zero(left));
                const bool whole = (quiet & only_lane(lane)) != 0 && is_far_from_limits(lane);
                live_ &= (whole ? takes_block(lane) : takes_steps(lane)) ? ~0U : ~only_lane(lane);
            }
        }
    }

  private:
    std::span<double> state_of(std::size_t lane) {
        return std::span(states_).subspan(lane * trial_.start.size(), trial_.start.size());
    }

    bool fill_lanes() {
        states_ = paths_->save();
        require(states_.size() == lanes_ * trial_.start.size(), "the start is not a state of the model");
        if (const LaneSet idle = first_lanes(lanes_) & ~live_; idle != 0) {
            for_each_lane(idle, [&](std::size_t lane) {
                live_ |= next(particles_[lane], taken_) ? only_lane(lane) : 0;
                std::ranges::copy(taken_.empty() ? trial_.start : taken_, state_of(lane).begin());
            });
            paths_->restore(states_);
        }
        return live_ != 0;
    }

    // Only the first state of a block is known, so its importance stands for the whole block.
    void consult(const Guide& guide, std::size_t column) {
        for_each_lane(live_, [&](std::size_t lane) {
            const std::uint64_t key = guide.projection.key(state_of(lane));
            const double value = key == guide.home ? 0.0 : guide.value(key, 0.0);
            const double importance = rough_log(std::max(value, 1e-300));
            for (std::size_t step = 0; step < (order_.survey ? levels_.block : 1); ++step) {
                steps_[(step * stride_) + (column * lanes_) + lane] = importance;
            }
        });
    }

    // Adds up a block in all lanes at once, and returns those that neither met a terminal nor came home.
    LaneSet add_up() {
        std::ranges::fill(sums_, Row{});
        Row terminals{};
        LaneSet home = 0;
        const double* step = steps_.data();
        for (const LaneSet returned : returned_) {
            home |= trial_.cycles ? returned : 0;
            for (std::size_t column = 0; column < trial_.earning(); ++column) {
                const bool integral = column < trial_.integrals;
                Row& sum = integral ? sums_[column] : terminals;
                for_each_pack([&](std::size_t i) {
                    const Reals value = load(step + (column * kLanes) + (i * kWidth));
                    const Reals term = column == 0 ? value
                                       : integral  ? value * load(step + (i * kWidth))
                                                   : abs(value);
                    sum.set(i, sum.pack(i) + term);
                });
            }
            step += stride_;
        }
        LaneSet clear = 0;
        for_each_pack([&](std::size_t i) { clear |= lanes_where(terminals.pack(i) == 0.0) << (i * kWidth); });
        return clear & ~home;
    }

    [[nodiscard]] STEADYSIM_INLINE bool is_far_from_limits(std::size_t lane) const {
        const Particle& particle = particles_[lane];
        const std::uint64_t limit = trial_.warmup + (is_warming_up(particle) ? 0 : trial_.steps);
        return particle.clock + sums_[0].lanes[lane] < trial_.horizon &&
               (trial_.steps == 0 || particle.birth > 0 || particle.steps + levels_.block < limit);
    }

    // The level is that of the block's first state, which is the one that was saved.
    STEADYSIM_INLINE bool keeps_level(std::size_t lane) {
        Particle& particle = particles_[lane];
        const std::uint32_t level = level_of(particle, &steps_[(trial_.earning() * lanes_) + lane], lanes_);
        if (level != particle.level && level >= particle.birth) {
            move(particle, level, [&] { return state_of(lane); });
        }
        return level >= particle.birth;
    }

    STEADYSIM_INLINE bool takes_block(std::size_t lane) {
        if (!keeps_level(lane)) {
            return false;
        }
        Particle& particle = particles_[lane];
        const double* sums = reinterpret_cast<const double*>(sums_.data()) + lane;
        earn(particle, *sums, 1.0, sums, kLanes, &steps_[(trial_.earning() * kLanes) + lane]);
        particle.clock += *sums;
        particle.steps += levels_.block;
        return true;
    }

    STEADYSIM_INLINE bool takes_steps(std::size_t lane) {
        Particle& particle = particles_[lane];
        const double* columns = &steps_[lane];
        for (std::size_t step = 0; step < returned_.size(); ++step, columns += stride_) {
            const double* importances = columns + (trial_.earning() * lanes_);
            if (order_.survey) [[unlikely]] {
                survey(particle, importances, lanes_);
            }
            if (ends(particle, columns + (trial_.integrals * lanes_), lanes_, importances, particle.clock,
                     particle.clock + columns[0])) {
                return false;
            }
            if (step == 0 && !keeps_level(lane)) {
                return false;
            }
            if (!(columns[0] < kInfinity)) [[unlikely]] {
                particle.row[trial_.rests()] += weight(particle);
                return false;
            }
            earn(particle, columns[0], columns[0], columns, lanes_, importances);
            particle.clock += columns[0];
            ++particle.steps;
            if (trial_.cycles && (returned_[step] & only_lane(lane)) != 0) {
                particle.row[trial_.returns()] += weight(particle);
                return false;
            }
            if (has_run_out(particle)) {
                return false;
            }
        }
        return true;
    }

    std::unique_ptr<Paths> paths_;
    std::size_t lanes_;
    std::size_t stride_;
    std::vector<double> steps_;  // [step][column][lane], and a spare row to point at if there are no goals
    std::vector<LaneSet> returned_;
    std::vector<Row> sums_;  // of each integral, over the block
    std::vector<double> states_;
    std::vector<double> taken_;
    PerLane<Particle> particles_{};
    LaneSet live_ = 0;
};

// For a model of one path that counts events. Its totals are collected whenever their weight changes.
class PathSplitter : Family {
  public:
    PathSplitter(const Model& model, const Program& monitor, const StreamKey& key, const Trial& trial,
                 const Levels& levels, const Order& order, Outcome& outcome)
        : Family(trial, levels, order, outcome),
          paths_(model.start(key, trial.home)),
          monitor_(monitor),
          registers_(monitor.registers()),
          totals_(trial.integrals),
          watched_(monitor.reward_rates.size()),
          earlier_(watched_.size()) {
        require(model.lanes() == 1 && model.columns() == trial.integrals &&
                    watched_.size() == trial.terminals + trial.goals.size() &&
                    paths_->position().size() == monitor.counters,
                "the trial does not fit the model");
        std::ranges::copy(monitor.constants, std::span(registers_).subspan(monitor.counters).begin());
    }

    void run() {
        for (std::vector<double> state; next(particle_, state);) {
            if (state.empty()) {
                paths_->restart(1);
            } else {
                paths_->restore(state);
                paths_->redraw();
            }
            while (goes_on()) {
            }
        }
    }

  private:
    void look() {
        std::swap(watched_, earlier_);
        std::ranges::copy(paths_->position(), registers_.begin());
        double* result = registers_.data() + monitor_.first_result();
        for (const auto& [operation, a, b, c] : monitor_.instructions) {
            *result++ = calculate(operation, registers_[a], registers_[b], registers_[c]);
        }
        std::ranges::transform(monitor_.reward_rates, watched_.begin(),
                               [&](std::uint32_t index) { return registers_[index]; });
    }

    void collect(const std::vector<double>& watched) {
        if (std::exchange(uncollected_, false)) {
            paths_->collect(0, totals_);
            earn(particle_, totals_[0], 1.0, totals_.data(), 1, watched.data() + trial_.terminals);
        }
    }

    bool goes_on() {
        look();
        const double* importances = watched_.data() + trial_.terminals;
        const std::uint32_t level = level_of(particle_, importances, 1);
        if (level != particle_.level || (order_.survey && watched_ != earlier_)) {
            collect(earlier_);
        }
        if (order_.survey) {
            survey(particle_, importances, 1);
        }
        const double entered = particle_.clock;
        if (ends(particle_, watched_.data(), 1, importances, entered, entered) || level < particle_.birth) {
            collect(earlier_);
            return false;
        }
        if (level != particle_.level) {
            move(particle_, level, [&] { return paths_->save(); });
        }
        const bool home = step() && trial_.cycles;
        // How long a state lasts is known only now.
        if (entered < trial_.opening &&
            ends(particle_, watched_.data(), 1, importances, entered, particle_.clock)) {
            collect(watched_);
            return false;
        }
        if (particle_.steps + 1 == trial_.warmup) {
            collect(watched_);
        }
        ++particle_.steps;
        if (home || has_run_out(particle_)) {
            collect(watched_);
            particle_.row[trial_.returns()] += home ? weight(particle_) : 0.0;
            return false;
        }
        return true;
    }

    // Returns whether the path has regenerated.
    bool step() {
        outcome_.took(1);
        uncollected_ = true;
        if (!trial_.timed()) {
            return paths_->advance(1, {1, 1}).stopped != 0;
        }
        LaneSet returned = 0;
        paths_->trace(totals_, {&returned, 1});
        particle_.clock += totals_[0];
        return returned != 0;
    }

    std::unique_ptr<Paths> paths_;
    const Program& monitor_;
    std::vector<double> registers_;
    std::vector<double> totals_;
    // The terminals and importances of this state, and of the one before.
    std::vector<double> watched_;
    std::vector<double> earlier_;
    Particle particle_;
    bool uncollected_ = false;
};

}  // namespace

template <Isa>
void split(const Model& model, const Program* monitor, const StreamKey& key, const Trial& trial,
           const Levels& levels, const Order& order, Outcome& outcome) {
    if (monitor == nullptr) {
        LaneSplitter(model, key, trial, levels, order, outcome).run();
    } else {
        PathSplitter(model, *monitor, key, trial, levels, order, outcome).run();
    }
}

template void split<kIsa>(const Model&, const Program*, const StreamKey&, const Trial&, const Levels&,
                          const Order&, Outcome&);

}  // namespace steadysim::rare
