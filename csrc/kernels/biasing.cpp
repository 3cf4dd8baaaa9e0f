// Importance sampling. Jumps are tilted by a guide, towards the sampler that has no variance (L'Ecuyer and
// Tuffin 2011). Or else whatever is unlikely is made about as likely as anything else until a goal is met, as
// in balanced failure biasing (Shahabuddin 1994).
//
// A trial's own path is plain, and earns nothing. At its start, and each time that it is at the guide's home,
// a biased excursion tries the way to the next such time in its place (Nicola, Shahabuddin, Heidelberger and
// Glynn 1993). So no weight is a product over more than one excursion.
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "steadysim/models/interpreter.hpp"
#include "steadysim/random/generator.hpp"
#include "steadysim/rare/trial.hpp"

namespace steadysim::rare {
namespace {

// The bias ends after so many steps, or outside these weights, so that no weight can underflow or overflow.
// When it ends depends only on the past, which keeps the estimate unbiased.
constexpr std::uint32_t kMostBiasedSteps = 512;
constexpr double kLeastWeight = 1e-120;
constexpr double kGreatestWeight = 1e6;
// Under a good guide nearly all excursions earn the same, so a sample's variance would say nothing of the few
// that do not. This share of them is left out at random, which gives a variance that can be measured.
constexpr double kLeftOut = 1.0 / 16.0;
// Below this, series are more accurate than taking a number near 1 from 1.
constexpr double kSmall = 1e-4;

double exponential(double x) { return calculate(Operation::exp, x, 0.0, 0.0); }

double one_minus_exp(double x) {
    return x < kSmall ? x * (1.0 - (x / 2.0 * (1.0 - (x / 3.0)))) : 1.0 - exponential(-x);
}

double minus_log_of_one_minus(double x) {
    return x < kSmall ? x * (1.0 + (x * (0.5 + (x / 3.0)))) : -calculate(Operation::log, 1.0 - x, 0.0, 0.0);
}

struct Place {
    std::uint64_t key = 0;
    double clock = 0.0;
    std::uint64_t steps = 0;
};

// A trial's own path, or the excursion that it is waiting for.
struct Walker {
    double* row = nullptr;
    Place place;
    Place parent;
    std::uint32_t skips = 0;  // the visits home before the next excursion
    std::uint32_t excursions = 0;
    bool away = false;
    bool biased = false;
    std::uint32_t met = 0;  // the goals, as bits
    double weight = 1.0;
    double total = 0.0;   // of the guide's column in this excursion, unweighted
    double size = 0.0;    // the same without signs
    double growth = 0.0;  // of the weight since it was at its least
};

class Biaser {
  public:
    Biaser(const Jumps& jumps, const Guide& guide, const StreamKey& key, const Trial& trial, const Bias& bias,
           const Order& order, Outcome& outcome)
        : jumps_(jumps),
          guide_(guide),
          trial_(trial),
          bias_(bias),
          order_(order),
          outcome_(outcome),
          generator_(key, 0, 0),
          size_(trial.start.size()),
          parents_(kLanes * size_) {
        require(jumps.columns() == trial.columns() && jumps.coordinates() == size_ &&
                    guide.projection.coordinates() == size_ && bias.column < trial.width() &&
                    bias.patience >= 1.0 && bias.every > 0,
                "the trial does not fit the model");
    }

    void run() {
        for (std::uint64_t begun = 0; !walkers_.empty() || begun < order_.rows * order_.trials;) {
            for (; walkers_.size() < kLanes && begun < order_.rows * order_.trials; ++begun) {
                begin(&outcome_.rows[(begun % order_.rows) * trial_.width()]);
            }
            jumps_.list(states_, listing_);
            outcome_.took(walkers_.size());
            for (std::size_t lane = walkers_.size(); lane-- > 0;) {
                if (!goes_on(lane)) {
                    walkers_[lane] = walkers_.back();
                    walkers_.pop_back();
                    for (std::vector<double>* states : {&states_, &parents_}) {
                        std::copy_n(&(*states)[walkers_.size() * size_], size_, &(*states)[lane * size_]);
                    }
                    states_.resize(walkers_.size() * size_);
                }
            }
        }
    }

  private:
    std::span<double> state_of(std::size_t lane) { return std::span(states_).subspan(lane * size_, size_); }

    void begin(double* row) {
        const auto skips = static_cast<std::uint32_t>(generator_.uniform() * bias_.every);
        walkers_.push_back({.row = row,
                            .place = {.key = guide_.projection.key(trial_.start)},
                            .parent = {},
                            .skips = std::min(skips, bias_.every - 1)});
        states_.insert(states_.end(), trial_.start.begin(), trial_.start.end());
        if (trial_.warmup == 0 && bias_.excursions == 0) {
            set_out(walkers_.size() - 1, 1.0);
        }
    }

    void set_out(std::size_t lane, double weight) {
        Walker& walker = walkers_[lane];
        if (bias_.guided) {
            weight = generator_.uniform() < kLeftOut ? 0.0 : weight / (1.0 - kLeftOut);
        }
        if (weight > 0.0) {
            walker.parent = walker.place;
            walker.place.steps = 0;
            walker.away = walker.biased = true;
            walker.met = 0;
            walker.total = walker.size = 0.0;
            walker.weight = weight;
            walker.growth = bias_.patience;
            std::ranges::copy(state_of(lane), &parents_[lane * size_]);
            outcome_.excursions.count += 1.0;
        }
    }

    bool goes_on(std::size_t lane) {
        Walker& walker = walkers_[lane];
        if (!walker.away && !guide_.home) {
            return false;
        }
        const bool moved = step(walker, lane);
        const bool home = walker.place.key == guide_.home;
        ++walker.place.steps;
        if (walker.away) {
            outcome_.excursions.steps += 1.0;
            if (home || !moved) {
                walker.row[bias_.column] += walker.weight * walker.total;
                walker.away = walker.biased = false;
                walker.place = walker.parent;
                std::copy_n(&parents_[lane * size_], size_, state_of(lane).begin());
            }
            return true;
        }
        if (!moved && bias_.excursions > 0 && trial_.terminals > 0) {
            // Every trial is to have all its excursions, so a path that ends begins again.
            std::ranges::copy(trial_.start, state_of(lane).begin());
            walker.place.key = guide_.projection.key(trial_.start);
            return true;
        }
        if (!moved || (trial_.cycles && home && std::ranges::equal(state_of(lane), trial_.home)) ||
            is_done(walker)) {
            return false;
        }
        if (home && walker.place.steps >= trial_.warmup && walker.skips-- == 0) {
            walker.skips = bias_.every - 1;
            ++walker.excursions;
            set_out(lane, bias_.excursions > 0 ? bias_.visits / bias_.excursions : bias_.every);
        }
        return true;
    }

    [[nodiscard]] bool is_done(const Walker& walker) const {
        if (bias_.excursions > 0) {
            return walker.excursions == bias_.excursions;
        }
        return trial_.steps != 0 && walker.place.steps >= trial_.warmup + trial_.steps;
    }

    // Returns false if the walk ends in this state, or at the horizon.
    bool step(Walker& walker, std::size_t lane) {
        const double* columns = &listing_.rows[lane * trial_.columns()];
        const std::span<const Jump> jumps(listing_.jumps.data() + listing_.starts[lane],
                                          listing_.jumps.data() + listing_.starts[lane + 1]);
        if (columns[0] == 0.0) {
            throw Fault("rate", 0, kNotANumber, {state_of(lane).begin(), state_of(lane).end()});
        }
        const double* terminals = columns + trial_.integrals;
        const double entered = walker.place.clock;
        const bool resting = jumps.empty() || !(columns[0] < kInfinity);
        // A target that is met too early may still hold at the opening, which is left to chance.
        walker.biased &=
            trial_.ending(terminals, 1, entered, kInfinity) == trial_.terminals &&
            (bias_.guided || ((walker.met & bias_.sought) == 0 && walker.place.steps < kMostBiasedSteps)) &&
            walker.weight > kLeastWeight && walker.weight < kGreatestWeight;
        if (trial_.timed()) {
            walker.place.clock += resting ? kInfinity : holding_time(walker, columns[0]);
        }
        if (const std::size_t end = trial_.ending(terminals, 1, entered, walker.place.clock);
            end < trial_.terminals || resting) {
            earn(walker, end < trial_.terminals ? trial_.integrals + end : trial_.rests(), 1.0);
            return false;
        }
        double earned = 0.0;
        for (std::size_t column = 0; column < trial_.integrals && walker.away; ++column) {
            const double amount = columns[0] * (column == 0 ? 1.0 : columns[column]);
            earn(walker, column, amount);
            earned = column == bias_.column ? amount : earned;
        }
        if (walker.place.clock > trial_.horizon) {
            return false;
        }
        const std::span<double> state = state_of(lane);
        const auto changes = jumps_.changes(state, choose(walker, state, jumps, std::abs(earned)), changes_);
        walker.place.key += guide_.projection.shift(changes);
        for (const Change& change : changes) {
            state[change.counter] += change.amount;
        }
        return true;
    }

    void earn(Walker& walker, std::size_t column, double amount) const {
        if (amount == 0.0 || !walker.away) {
            return;
        }
        // The guide makes an excursion's last weight times its total the same for all.
        if (bias_.guided && column == bias_.column) {
            walker.total += amount;
            walker.size += std::abs(amount);
        } else {
            walker.row[column] += walker.weight * amount;
        }
        for (std::size_t goal = 0; goal < trial_.goals.size(); ++goal) {
            if (trial_.goals[goal] == column && (walker.met >> goal & 1U) == 0) {
                walker.row[trial_.meetings() + goal] += walker.weight;
                walker.met |= 1U << goal;
            }
        }
    }

    // A biased jump is hastened by the guide's discount, and is forced to come before the horizon (Lewis and
    // Boehm 1984).
    double holding_time(Walker& walker, double mean) {
        if (bias_.discrete) {
            return mean;
        }
        if (!walker.biased) {
            return mean * minus_log_of_one_minus(generator_.uniform());
        }
        const double haste = bias_.guided ? guide_.discount : 0.0;
        const double shorter = mean / (1.0 + (haste * mean));
        const double chance = one_minus_exp(std::min((trial_.horizon - walker.place.clock) / shorter, 100.0));
        const double time = shorter * minus_log_of_one_minus(chance * generator_.uniform());
        walker.weight *= chance * (shorter / mean) * (haste > 0.0 ? exponential(haste * time) : 1.0);
        return time;
    }

    // Multiplies each share by the total that the excursion is expected to have after that jump. A negative
    // share marks a jump that ends the excursion with nothing earned, and so need never be taken.
    void tilt(const Walker& walker, std::span<const double> state, std::span<const Jump> jumps, double earned,
              double total) {
        const double here = guide_.value(walker.place.key, 0.0);
        if (here == 0.0) {
            outcome_.excursions.misfit += walker.size == 0.0 ? 1.0 : 0.0;
            return;
        }
        double expected = 0.0;
        for (std::size_t i = 0; i < jumps.size(); ++i) {
            const std::uint64_t shift =
                guide_.projection.shift(jumps_.changes(state, jumps[i].number, changes_));
            const std::uint64_t key = walker.place.key + shift;
            const bool home = key == guide_.home;
            const double ahead = home ? 0.0 : shift == 0 ? here : guide_.value(key, here);
            expected += shares_[i] * (earned + ahead);
            shares_[i] *= home && walker.size == 0.0 ? -1.0 : (walker.size + ahead) / (walker.size + here);
        }
        // Where the guide is exact, its equation makes this ratio 1. An error counts while earnings lie
        // ahead.
        const double error = std::abs((expected / here / (total + guide_.discount)) - 1.0);
        outcome_.excursions.misfit += std::min(error, 1.0) * here / (walker.size + here);
    }

    std::uint32_t choose(Walker& walker, std::span<const double> state, std::span<const Jump> jumps,
                         double earned) {
        double total = 0.0;
        shares_.clear();
        for (const Jump& jump : jumps) {
            total += shares_.emplace_back(jump.rate);
        }
        if (!walker.biased) {
            return jumps[draw(total)].number;
        }
        if (bias_.guided) {
            tilt(walker, state, jumps, earned, total);
        }
        double tilted = 0.0;
        for (const double share : shares_) {
            tilted += std::max(share, 0.0);
        }
        // Under a fixed floor, a weight grows geometrically while a path makes likely jumps, and its
        // variance may be infinite. A floor that falls as the weight grows makes the growth linear.
        const double floor = bias_.floor * (tilted > 0.0 ? tilted : total) /
                             (walker.growth * static_cast<double>(jumps.size()));
        double raised = 0.0;
        for (double& share : shares_) {
            raised += share = share < 0.0 ? 0.0 : std::max(share, floor);
        }
        if (!(raised > 0.0 && raised < kInfinity)) {
            walker.biased = false;
            std::ranges::transform(jumps, shares_.begin(), &Jump::rate);
            return jumps[draw(total)].number;
        }
        const std::size_t chosen = draw(raised);
        const double ratio = (jumps[chosen].rate / total) / (shares_[chosen] / raised);
        walker.weight *= ratio;
        walker.growth = std::max(1.0, walker.growth * ratio);
        return jumps[chosen].number;
    }

    // Returns a jump whose share is not 0, whatever the rounding.
    std::size_t draw(double total) {
        double target = total * generator_.uniform();
        std::size_t chosen = 0;
        for (std::size_t i = 0; i < shares_.size() && target >= 0.0; ++i) {
            chosen = shares_[i] > 0.0 ? i : chosen;
            target -= shares_[i];
        }
        return chosen;
    }

    const Jumps& jumps_;
    const Guide& guide_;
    const Trial& trial_;
    const Bias& bias_;
    const Order& order_;
    Outcome& outcome_;
    Generator generator_;
    std::size_t size_;
    std::vector<double> parents_;
    std::vector<Walker> walkers_;
    std::vector<double> states_;
    std::vector<double> shares_;
    std::vector<Change> changes_;
    Listing listing_;
};

}  // namespace

template <Isa>
void bias_jumps(const Jumps& jumps, const Guide& guide, const StreamKey& key, const Trial& trial,
                const Bias& bias, const Order& order, Outcome& outcome) {
    Biaser(jumps, guide, key, trial, bias, order, outcome).run();
}

template void bias_jumps<kIsa>(const Jumps&, const Guide&, const StreamKey&, const Trial&, const Bias&,
                               const Order&, Outcome&);

}  // namespace steadysim::rare
