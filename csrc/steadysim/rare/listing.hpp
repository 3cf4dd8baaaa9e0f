// Lists the states of a Markov model, likeliest first (finite state projection: Munsky and Khammash 2006).
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <queue>
#include <span>
#include <tuple>
#include <vector>

#include "steadysim/audit/jumps.hpp"
#include "steadysim/drivers/poll.hpp"
#include "steadysim/rare/guide.hpp"

namespace steadysim::rare {

struct ListPlan {
    // A state is not left if any of these columns is nonzero there.
    std::size_t first_stop;
    std::size_t last_stop;
    // The list ends once it has had so many jumps, or has so many states.
    std::size_t most_jumps;
    std::size_t most_states;
    // States come in the order of their number of jumps from the start, whatever the rates. Such a list is of
    // use only if it is whole, so it ends as soon as too many states have been found.
    bool by_steps;
};

// States with the same key count as one, for which the first to be listed stands.
struct StateList {
    std::vector<double> states;
    std::vector<std::uint64_t> keys;
    std::vector<double> rows;
    // The jumps, in compressed sparse rows. Those to states that are not listed go to one more, the last.
    std::vector<std::int32_t> starts{0};
    std::vector<std::int32_t> targets;
    std::vector<double> rates;
    // For each state, and then for the nearest that is not listed: the length of the shortest way there. A
    // jump's length is the log of its odds against the likeliest jump beside it.
    std::vector<double> distances;
};

class Lister {
  public:
    Lister(const Jumps& jumps, const Projection& projection, const ListPlan& plan)
        : jumps_(jumps), projection_(projection), plan_(plan), size_(jumps.coordinates()) {
        require(projection.coordinates() == size_ && plan.first_stop <= plan.last_stop &&
                    plan.last_stop <= jumps.columns() && plan.most_jumps <= kMostJumps,
                "the plan does not fit the model");
    }

    StateList run(std::span<const double> start, const Poll& poll) {
        require(start.size() == size_, "the start is not a state of the model");
        list_.states.assign(start.begin(), start.end());
        index_.insert(projection_.key(start));
        found_.push_back({.listed = 0});
        list_.keys.push_back(projection_.key(start));
        list_.distances.push_back(0.0);
        for (std::size_t done = 0, batches = 0; done < list_.keys.size(); take_nearest()) {
            if (++batches % kBatchesPerPoll == 0) {
                poll();
            }
            jumps_.list(std::span(list_.states).subspan(done * size_), listing_);
            list_.rows.insert(list_.rows.end(), listing_.rows.begin(), listing_.rows.end());
            for (std::size_t place = 0; done < list_.keys.size(); ++place, ++done) {
                expand(done, place);
            }
        }
        const auto outside = static_cast<std::int32_t>(list_.keys.size());
        for (std::int32_t& target : list_.targets) {
            const std::int32_t listed = target < 0 ? kNone : found_[static_cast<std::size_t>(target)].listed;
            target = listed == kNone ? outside : listed;
        }
        list_.starts.push_back(list_.starts.back());
        list_.distances.push_back(drop_listed() ? std::get<0>(waiting_.top()) : HUGE_VAL);
        return std::move(list_);
    }

  private:
    static constexpr std::int32_t kNone = -1;
    static constexpr std::size_t kMostJumps = std::size_t{1} << 28U;
    static constexpr std::size_t kBatch = 16;
    static constexpr std::size_t kBatchesPerPoll = 256;
    // Even the likeliest jump has this length, so that a drift away from the start does not take the list.
    static constexpr double kStep = 0.01;

    // A state that some jump leads to. It is written out only when it is listed.
    struct Found {
        double distance = HUGE_VAL;
        std::uint32_t parent = 0;
        std::uint32_t jump = 0;
        std::int32_t listed = kNone;
    };

    [[nodiscard]] std::span<const double> state(std::size_t number) const {
        return std::span(list_.states).subspan(number * size_, size_);
    }

    bool drop_listed() {
        while (!waiting_.empty() && found_[std::get<1>(waiting_.top())].listed != kNone) {
            waiting_.pop();
        }
        return !waiting_.empty();
    }

    // Formulas are worked out for several states at once, so several are taken.
    void take_nearest() {
        if (plan_.by_steps && found_.size() > plan_.most_states) {
            return;
        }
        for (std::size_t taken = 0;
             taken < kBatch && list_.keys.size() < plan_.most_states &&
             list_.targets.size() - (loops_ * 3 / 4) < plan_.most_jumps && drop_listed();
             ++taken) {
            Found& next = found_[std::get<1>(waiting_.top())];
            next.listed = static_cast<std::int32_t>(list_.keys.size());
            target_.assign(state(next.parent).begin(), state(next.parent).end());
            for (const Change& change : jumps_.changes(state(next.parent), next.jump, changes_)) {
                target_[change.counter] += change.amount;
            }
            list_.states.insert(list_.states.end(), target_.begin(), target_.end());
            list_.keys.push_back(projection_.key(target_));
            list_.distances.push_back(next.distance);
        }
    }

    // Adds the jumps of a state, which has this place in the latest listing.
    void expand(std::size_t number, std::size_t place) {
        const auto row = std::span(listing_.rows).subspan(place * jumps_.columns(), jumps_.columns());
        const auto stops = row.subspan(plan_.first_stop, plan_.last_stop - plan_.first_stop);
        const std::size_t first = list_.targets.size();
        if (row[0] == 0.0) {
            // The state is not valid, so what follows it is as unknown as what is not listed.
            list_.targets.push_back(kNone);
            list_.rates.push_back(1.0);
        } else if (std::ranges::all_of(stops, [](double value) { return value == 0.0; })) {
            const auto jumps =
                std::span(listing_.jumps)
                    .subspan(listing_.starts[place], listing_.starts[place + 1] - listing_.starts[place]);
            double likeliest = 0.0;
            for (const Jump& jump : jumps) {
                list_.targets.push_back(find_target(number, jump.number));
                list_.rates.push_back(jump.rate);
                const bool loop = is_listed_as(list_.targets.back(), number);
                loops_ += loop ? 1 : 0;
                likeliest = loop ? likeliest : std::max(likeliest, jump.rate);
            }
            for (std::size_t i = 0; i < jumps.size(); ++i) {
                offer(list_.targets[first + i], number, jumps[i], likeliest);
            }
        }
        list_.starts.push_back(static_cast<std::int32_t>(list_.targets.size()));
    }

    [[nodiscard]] bool is_listed_as(std::int32_t target, std::size_t number) const {
        return target != kNone &&
               found_[static_cast<std::size_t>(target)].listed == static_cast<std::int32_t>(number);
    }

    std::int32_t find_target(std::size_t number, std::uint32_t jump) {
        std::uint64_t key = list_.keys[number];
        try {
            key += projection_.shift(jumps_.changes(state(number), jump, changes_));
        } catch (const Fault&) {
            return kNone;
        }
        const std::uint32_t target = index_.insert(key);
        found_.resize(std::max<std::size_t>(found_.size(), target + 1));
        return static_cast<std::int32_t>(target);
    }

    void offer(std::int32_t target, std::size_t number, const Jump& jump, double likeliest) {
        if (target == kNone || found_[static_cast<std::size_t>(target)].listed != kNone) {
            return;
        }
        const double length = plan_.by_steps ? 1.0 : kStep + rough_log(likeliest) - rough_log(jump.rate);
        if (Found& found = found_[static_cast<std::size_t>(target)];
            list_.distances[number] + length < found.distance) {
            found = {list_.distances[number] + length, static_cast<std::uint32_t>(number), jump.number};
            waiting_.emplace(found.distance, static_cast<std::uint32_t>(target));
        }
    }

    using Entry = std::tuple<double, std::uint32_t>;

    const Jumps& jumps_;
    const Projection& projection_;
    ListPlan plan_;
    std::size_t size_;
    std::size_t loops_ = 0;  // the jumps that change no key, which cost far less to list
    StateList list_;
    KeyIndex index_;
    std::vector<Found> found_;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> waiting_;
    Listing listing_;
    std::vector<Change> changes_;
    std::vector<double> target_;
};

// Gauss-Seidel sweeps towards values = gains + moves @ values, backwards and forwards in turn. From zeros,
// and with no negative gain, the values only rise, so they are lower bounds at any stage. Returns the largest
// relative change in the last sweep.
inline double sweep(std::span<const std::int32_t> starts, std::span<const std::int32_t> targets,
                    std::span<const double> moves, std::span<const double> gains, std::span<double> values,
                    std::size_t sweeps) {
    const std::size_t size = values.size();
    require(
        starts.size() == size + 1 && gains.size() == size && targets.size() == moves.size() &&
            starts.front() == 0 && std::ranges::is_sorted(starts) &&
            static_cast<std::size_t>(starts.back()) == moves.size() &&
            std::ranges::all_of(targets, [&](auto each) { return static_cast<std::size_t>(each) < size; }),
        "malformed sparse rows");
    double change = 0.0;
    for (std::size_t count = 0; count < sweeps; ++count) {
        change = 0.0;
        for (std::size_t step = 0; step < size; ++step) {
            const std::size_t state = count % 2 == 0 ? size - 1 - step : step;
            double value = gains[state];
            for (auto entry = static_cast<std::size_t>(starts[state]);
                 entry < static_cast<std::size_t>(starts[state + 1]); ++entry) {
                value += moves[entry] * values[static_cast<std::size_t>(targets[entry])];
            }
            change = value > 0.0 ? std::max(change, 1.0 - (values[state] / value)) : change;
            values[state] = value;
        }
    }
    return change;
}

}  // namespace steadysim::rare
