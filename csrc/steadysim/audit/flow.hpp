// The first steps of all excursions out of a region, taken in expectation instead of by chance.
//
// A particle is a state with the probability of being there, so many steps after leaving the region and
// before coming back. Each step splits every particle over all its jumps, however unlikely, and merges those
// that meet. When they grow too many, an unbiased sample is kept, as in the fast randomized iteration of Lim
// and Weare (2017), but stratified so that improbable particles keep their share of the places.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/audit/jumps.hpp"
#include "steadysim/audit/region.hpp"
#include "steadysim/drivers/poll.hpp"
#include "steadysim/random/generator.hpp"
#include "steadysim/readout.hpp"

namespace steadysim {

// What counts as a notable excursion. Its totals are its duration, then each measure's excess reward.
struct Gauge {
    const Readout& readout;              // from the model's columns to those totals
    std::span<const double> thresholds;  // for each measure
    double shortest;                     // a briefer excursion counts as if it lasted this long
    double longest;                      // an excursion ends after this long

    [[nodiscard]] std::size_t width() const { return readout.columns(); }

    // Writes the totals of one visit, given a row of a Listing, which is spoiled.
    void visit(std::span<double> row, std::span<double> totals) const {
        row[0] = std::min(row[0], longest);
        for (double& value : row.subspan(1)) {
            value *= row[0];
        }
        readout.read(row, totals);
    }

    [[nodiscard]] bool notable(std::span<const double> totals, std::size_t measure) const {
        const double scale = totals[0] < shortest && totals[0] > 0.0 ? shortest / totals[0] : 1.0;
        return std::abs(totals[measure + 1]) * scale > thresholds[measure];
    }

    [[nodiscard]] bool notable(std::span<const double> totals) const {
        for (std::size_t measure = 0; measure < thresholds.size(); ++measure) {
            if (notable(totals, measure)) {
                return true;
            }
        }
        return false;
    }
};

struct Particles {
    static constexpr std::int64_t kNoCause = -1;

    std::vector<double> weights;
    std::vector<std::int64_t> causes;  // the rarest jump on the way, if any was rare
    std::vector<double> rarities;      // its rate over that of the likeliest jump from the same state
    std::vector<double> states;        // [particle][coordinate]
    std::vector<double> totals;        // [particle][total], averaged over the ways of getting there

    [[nodiscard]] std::size_t size() const { return weights.size(); }

    void clear() {
        for (std::vector<double>* values : {&weights, &rarities, &states, &totals}) {
            values->clear();
        }
        causes.clear();
    }

    void add(double weight, std::int64_t cause, double rarity, std::span<const double> state,
             std::span<const double> so_far) {
        weights.push_back(weight);
        causes.push_back(cause);
        rarities.push_back(rarity);
        states.insert(states.end(), state.begin(), state.end());
        totals.insert(totals.end(), so_far.begin(), so_far.end());
    }
};

struct FlowPlan {
    std::size_t beam;    // the most particles at any step
    std::size_t kept;    // and at the end
    std::uint64_t work;  // in jumps weighed
    double lightest;     // lighter particles are dropped, or the far tail of every count would fill the beam
};

// Weights are per step that a path takes in the region.
struct FlowReport {
    // For each measure, the single visits that are notable by themselves: their weight, the cause and state
    // of the chief one, and two weighted totals, of their time and of their excess.
    Particles visits;
    Particles finished;    // notable excursions, less those visits
    Particles unfinished;  // still away when the work ran out
    double step_time = 0.0;
    // A bound on the weight that may go on to states where no particle has been.
    double unexplored = 0.0;
};

class Flow {
  public:
    Flow(const Jumps& jumps, const Region& region, const Gauge& gauge, const StreamKey& key)
        : jumps_(jumps),
          region_(region),
          gauge_(gauge),
          generator_(key, 0, 0),
          coordinates_(jumps.coordinates()),
          width_(gauge.width()),
          visit_(width_) {
        require(region.coordinates() == coordinates_ && gauge.readout.counters() == jumps.columns() &&
                    gauge.thresholds.size() + 1 == width_,
                "the region or the gauge does not fit the model");
    }

    // `sources` are states of the region, in random order, and `weights` their shares of its steps.
    FlowReport run(std::span<const double> sources, std::span<const double> weights, const FlowPlan& plan,
                   const Poll& poll) && {
        require(!weights.empty() && sources.size() == weights.size() * coordinates_ && plan.kept > 0 &&
                    plan.kept <= plan.beam,
                "malformed plan");
        lightest_ = std::max(plan.lightest, 1e-300);
        chiefs_.assign(width_ - 1, 0.0);
        for (std::size_t measure = 0; measure + 1 < width_; ++measure) {
            report_.visits.add(0.0, Particles::kNoCause, 0.0, sources.first(coordinates_),
                               std::array{0.0, 0.0});
        }
        const std::size_t beam = begin(sources, weights, plan);
        for (bool first = true; particles_.size() > 0; first = false) {
            split(first);
            if (work_ >= plan.work) {
                for (const Candidate& candidate : candidates_) {
                    report_.unexplored += candidate.weight;
                }
                resample(std::min(plan.kept, beam));
                move(report_.unfinished);
                break;
            }
            report_.unexplored += resample(beam);
            spare_.clear();
            move(spare_);
            std::swap(particles_, spare_);
            poll();
        }
        return std::move(report_);
    }

  private:
    // A jump is rare if another from the same state is this many times as likely.
    static constexpr double kRare = 1.0 / 64;
    // Weights within this many binary orders share a stratum.
    static constexpr int kBand = 7;
    static constexpr std::size_t kFewestSources = 16;
    static constexpr std::uint64_t kStepWork = 16;
    // One step may do this much work in any plan. The work is checked only between steps.
    static constexpr std::uint64_t kWorkOfAnyStep = std::uint64_t{1} << 17U;

    struct Candidate {
        double weight;
        double heaviest;  // the largest part of the weight, which came by this jump of this parent
        std::uint32_t parent;
        std::uint32_t jump;
        double rarity;
    };

    // The weight that a particle gives to a candidate.
    struct Share {
        double weight;
        std::uint32_t parent;
        std::uint32_t candidate;
    };

    std::span<double> state_of(std::size_t particle) {
        return std::span(particles_.states).subspan(particle * coordinates_, coordinates_);
    }

    std::span<double> totals_of(std::size_t particle) {
        return std::span(particles_.totals).subspan(particle * width_, width_);
    }

    [[nodiscard]] std::uint64_t work_of(std::size_t states) const {
        return (states * (jumps_.work() + (gauge_.readout.terms() / 8))) + listing_.jumps.size();
    }

    // Takes as many sources as half of the work allows, judging by the first few. Returns the beam, which is
    // narrower than planned if states have a great many jumps.
    std::size_t begin(std::span<const double> sources, std::span<const double> weights,
                      const FlowPlan& plan) {
        jumps_.list(sources.first(coordinates_), listing_);
        const std::size_t few =
            std::clamp<std::size_t>(kWorkOfAnyStep / work_of(1), 1, std::min(weights.size(), kFewestSources));
        jumps_.list(sources.first(few * coordinates_), listing_);
        const std::size_t count =
            std::clamp<std::size_t>(few * (plan.work / 2) / work_of(few), few, weights.size());
        const double total = std::accumulate(weights.data(), weights.data() + count, 0.0);
        for (std::size_t source = 0; source < count; ++source) {
            particles_.add(weights[source] / total, Particles::kNoCause, kRare,
                           sources.subspan(source * coordinates_, coordinates_), visit_);
        }
        report_.unexplored = count < weights.size() ? 1.0 : 0.0;
        const std::size_t affordable = few * std::max(plan.work / 2, kWorkOfAnyStep) / work_of(few);
        return std::min(plan.beam, std::max<std::size_t>(affordable, 1));
    }

    // Turns the particles into candidates, one for each state outside the region that they can jump to.
    void split(bool sources) {
        jumps_.list(particles_.states, listing_);
        work_ += kStepWork + work_of(particles_.size());
        index_.reset(listing_.jumps.size());
        candidates_.clear();
        shares_.clear();
        const std::size_t columns = jumps_.columns();
        for (std::size_t particle = 0; particle < particles_.size(); ++particle) {
            const auto row = std::span(listing_.rows).subspan(particle * columns, columns);
            if (sources) {
                report_.step_time += particles_.weights[particle] * std::min(row[0], gauge_.longest);
            } else if (!earn(particle, row)) {
                continue;
            }
            const double returned = branch(particle);
            if (returned > 0.0 && !sources) {
                finish(particle, returned);
            }
        }
    }

    // Adds a visit to a particle's totals. False if that ends its excursion.
    bool earn(std::size_t particle, std::span<double> row) {
        const double weight = particles_.weights[particle];
        const std::span<double> totals = totals_of(particle);
        if (std::isinf(std::min(row[0], gauge_.longest))) {
            // Absorption is for the caller to find, by following a path from here.
            if (report_.unfinished.size() == 0) {
                report_.unfinished.add(weight, particles_.causes[particle], 0.0, state_of(particle), totals);
            }
            return false;
        }
        gauge_.visit(row, visit_);
        totals[0] += visit_[0];
        for (std::size_t measure = 0; measure + 1 < width_; ++measure) {
            // In the totals, a notable visit would be averaged away at the next merge.
            if (gauge_.notable(visit_, measure)) {
                report_visit(particle, measure);
            } else {
                totals[measure + 1] += visit_[measure + 1];
            }
        }
        if (totals[0] >= gauge_.longest) {
            finish(particle, weight);
            return false;
        }
        return true;
    }

    void report_visit(std::size_t particle, std::size_t measure) {
        Particles& visits = report_.visits;
        const double weight = particles_.weights[particle];
        const double part = weight * visit_[measure + 1];
        visits.weights[measure] += weight;
        visits.totals[2 * measure] += weight * visit_[0];
        visits.totals[(2 * measure) + 1] += part;
        if (std::abs(part) > chiefs_[measure]) {
            chiefs_[measure] = std::abs(part);
            visits.causes[measure] = particles_.causes[particle];
            std::ranges::copy(state_of(particle), &visits.states[measure * coordinates_]);
        }
    }

    void finish(std::size_t particle, double weight) {
        if (gauge_.notable(totals_of(particle))) {
            report_.finished.add(weight, particles_.causes[particle], 0.0, state_of(particle),
                                 totals_of(particle));
            work_ += coordinates_ + width_;
        }
    }

    // Spreads a particle's weight over its jumps, and returns the part that lands in the region.
    double branch(std::size_t particle) {
        const std::span<const Jump> jumps(listing_.jumps.data() + listing_.starts[particle],
                                          listing_.jumps.data() + listing_.starts[particle + 1]);
        double total = 0.0;
        double fastest = 0.0;
        for (const Jump& jump : jumps) {
            total += jump.rate;
            fastest = std::max(fastest, jump.rate);
        }
        const std::span<const double> state = state_of(particle);
        const std::uint64_t state_key = region_.key(state);
        const int state_out = region_.out_of_range(state);
        double returned = 0.0;
        for (const Jump& jump : jumps) {
            std::uint64_t key = state_key;
            int out = state_out;
            for (const auto& [amount, coordinate] : jumps_.changes(state, jump.number, change_)) {
                key += region_.term(coordinate, amount);
                out += region_.out_of_range(coordinate, state[coordinate] + amount) -
                       region_.out_of_range(coordinate, state[coordinate]);
            }
            const double weight = particles_.weights[particle] * (jump.rate / total);
            if (region_.holds(key, out)) {
                returned += weight;
            } else if (weight >= lightest_) {
                offer(key, {weight, weight, static_cast<std::uint32_t>(particle), jump.number,
                            jump.rate / fastest});
            } else {
                report_.unexplored += weight;
            }
        }
        return returned;
    }

    void offer(std::uint64_t key, const Candidate& part) {
        const std::size_t number = index_.insert(key);
        if (number == candidates_.size()) {
            candidates_.push_back(part);
        } else {
            Candidate& candidate = candidates_[number];
            const double weight = candidate.weight + part.weight;
            candidate = part.weight > candidate.heaviest ? part : candidate;
            candidate.weight = weight;
        }
        shares_.push_back({part.weight, part.parent, static_cast<std::uint32_t>(number)});
    }

    [[nodiscard]] std::pair<std::int64_t, double> cause_of(const Candidate& candidate) const {
        if (candidate.rarity < particles_.rarities[candidate.parent]) {
            return {candidate.jump, candidate.rarity};
        }
        return {particles_.causes[candidate.parent], particles_.rarities[candidate.parent]};
    }

    // Sets each candidate's chance of being kept, so that about `places` are. A stratum is a cause and a
    // band of weights. Within it chances follow the weights, and deeper bands get somewhat fewer places.
    void allot(std::size_t places) {
        index_.reset(candidates_.size());
        strata_.clear();
        stratum_weights_.clear();
        chances_.clear();
        for (const Candidate& candidate : candidates_) {
            const int band = std::max(0, -std::ilogb(candidate.weight)) / kBand;
            const auto cause = static_cast<std::uint64_t>(cause_of(candidate).first + 1);
            strata_.push_back(index_.insert((cause << 8U) + static_cast<std::uint64_t>(band)));
            stratum_weights_.resize(std::max<std::size_t>(stratum_weights_.size(), strata_.back() + 1));
            stratum_weights_[strata_.back()] += candidate.weight;
            chances_.push_back(candidate.weight / (1 + band));
        }
        for (std::size_t i = 0; i < chances_.size(); ++i) {
            chances_[i] /= stratum_weights_[strata_[i]];
        }
        // Chances stop at 1, and the places that this leaves over go to the others.
        for (int round = 0; round < 3; ++round) {
            double certain = 0.0;
            double others = 0.0;
            for (const double chance : chances_) {
                (chance >= 1.0 ? certain : others) += std::min(chance, 1.0);
            }
            const double scale = round == 0 ? static_cast<double>(places) / (certain + others)
                                            : std::max(1.0, (static_cast<double>(places) - certain) / others);
            for (double& chance : chances_) {
                chance = std::min(1.0, chance * scale);
            }
        }
        work_ += candidates_.size();
    }

    // Systematic sampling. Returns the weight of those dropped, whose chance becomes 0.
    double resample(std::size_t places) {
        if (candidates_.size() <= places) {
            chances_.assign(candidates_.size(), 1.0);
            return 0.0;
        }
        allot(places);
        double dropped = 0.0;
        double position = generator_.uniform();
        for (std::size_t i = 0; i < chances_.size(); ++i) {
            position += chances_[i];
            if (position >= 1.0) {
                position -= 1.0;
            } else {
                dropped += candidates_[i].weight;
                chances_[i] = 0.0;
            }
        }
        return dropped;
    }

    // Takes the jumps of the candidates that were kept. Only those get totals, as there may be many measures.
    void move(Particles& next) {
        const std::size_t first = next.size();
        places_.resize(candidates_.size());
        std::ranges::fill(visit_, 0.0);
        for (std::size_t i = 0; i < candidates_.size(); ++i) {
            if (chances_[i] == 0.0) {
                continue;
            }
            const Candidate& candidate = candidates_[i];
            const auto [cause, rarity] = cause_of(candidate);
            const std::span<const double> parent = state_of(candidate.parent);
            places_[i] = next.size();
            next.add(candidate.weight / chances_[i], cause, rarity, parent, visit_);
            for (const auto& [amount, coordinate] : jumps_.changes(parent, candidate.jump, change_)) {
                next.states[next.states.size() - coordinates_ + coordinate] += amount;
            }
        }
        for (const auto& [weight, parent, candidate] : shares_) {
            if (chances_[candidate] != 0.0) {
                const double share = weight / candidates_[candidate].weight;
                for (std::size_t column = 0; column < width_; ++column) {
                    next.totals[(places_[candidate] * width_) + column] += share * totals_of(parent)[column];
                }
            }
        }
        work_ += (next.size() - first) * ((coordinates_ + width_) / 8);
    }

    const Jumps& jumps_;
    const Region& region_;
    const Gauge& gauge_;
    Generator generator_;
    std::size_t coordinates_;
    std::size_t width_;
    std::uint64_t work_ = 0;
    double lightest_ = 0.0;
    std::vector<double> chiefs_;  // for each measure, the largest part that one visit has had
    FlowReport report_;
    Particles particles_;
    std::vector<Candidate> candidates_;
    std::vector<Share> shares_;
    std::vector<double> chances_;

    // Scratch space, kept between steps.
    Particles spare_;
    Listing listing_;
    KeyIndex index_;
    std::vector<Change> change_;
    std::vector<double> visit_;
    std::vector<std::size_t> places_;
    std::vector<std::uint32_t> strata_;
    std::vector<double> stratum_weights_;
};

}  // namespace steadysim
