// The state of one event-driven path: who is where, and what is due when.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/models/queueing/restored.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

// An integral of a level is kept as the times at which it fell, less those at which it rose; rebase()
// settles it for what is still there. That costs one addition per move, and stays precise because the
// clock is set back to zero every few thousand events.
class NetworkState {
  protected:
    NetworkState(const EventModel& model, const StreamKey& key)
        : model_(model),
          network_(model.network),
          counters_(network_.readout.counters()),
          stations_(network_.stations.size()),
          pools_(network_.pools.size()),
          classes_(static_cast<std::uint32_t>(network_.classes())),
          way_out_(static_cast<std::uint32_t>(network_.pairs.size())),
          controlled_(!network_.controls.innovations.empty()) {
        for (std::uint32_t index = 0; index < way_out_; ++index) {
            if (network_.pairs[index].interarrivals) {
                sources_.push_back(index);
            }
        }
        lay_out_records();
        pairs_.reserve(way_out_);
        for (std::uint32_t index = 0; index < way_out_; ++index) {
            pairs_.emplace_back(network_.pairs[index], stations_[index / classes_], index,
                                index % classes_ == 0, key);
        }
        for (std::size_t index = 0; index < stations_.size(); ++index) {
            stations_[index].first_pair = &pairs_[index * classes_];
        }
        open_block(0);
        if (controlled_) {
            connect_taps();
        }
    }

    // Taps point into the state.
    NetworkState(const NetworkState&) = delete;
    NetworkState& operator=(const NetworkState&) = delete;
    ~NetworkState() = default;

    // Sends everyone away and stops all arrivals. The clock must read zero.
    void clear() {
        calendar_.clear();
        for (StationState& station : stations_) {
            station.clear();
        }
        for_each_account([](Account& account) { account.levels.fill(0.0); });
        customers_.assign(fixed_records_, {});
        visits_.assign(model_.plain ? 0 : fixed_records_, {});
        for (std::uint32_t id = 0; id < fixed_records_; ++id) {
            customers_[id].ahead = customers_[id].behind = id;
        }
        for (std::uint32_t id = 0; id < sources_.size(); ++id) {
            customers_[id].pair = sources_[id];
            customers_[id].status = Status::source;
        }
        present_ = 0;
        vacant_ = kNobody;
        reweigh();
    }

    // Returns a record for a new customer. References to other records do not survive this.
    STEADYSIM_INLINE std::uint32_t admit(std::uint32_t pair) {
        if (vacant_ == kNobody) [[unlikely]] {
            grow();
        }
        ++present_;
        Customer& customer = customers_[vacant_];
        customer.entered = now_;
        customer.pair = pair;
        return std::exchange(vacant_, customer.behind);
    }

    // The customer must have no event pending.
    STEADYSIM_INLINE void dismiss(std::uint32_t id) {
        Customer& customer = customers_[id];
        customer.status = Status::vacant;
        customer.behind = std::exchange(vacant_, id);
        --present_;
    }

    STEADYSIM_INLINE void move_clock(double time) {
        if (controlled_) {
            for (const auto& [pair, intensity] : poisson_) {
                weights_.add(pair->taps[kInterarrivals].sums, (now_ - time) * (pair->rate * intensity));
            }
        }
        now_ = time;
    }

    // These return the number that was there before.
    STEADYSIM_INLINE std::uint32_t count_in(StationState& station) {
        if (controlled_) {
            weights_.move(station.read_by, 1.0);
        }
        return station.present++;
    }

    STEADYSIM_INLINE std::uint32_t count_out(StationState& station) {
        if (controlled_) {
            weights_.move(station.read_by, -1.0);
        }
        return station.present--;
    }

    // Shows the controls a draw that nothing has yet looked at, and returns it.
    STEADYSIM_INLINE double reveal(const PairState& pair, Source source, double draw) {
        if (controlled_) {
            weights_.add(pair.taps[source], draw);
        }
        return draw;
    }

    STEADYSIM_INLINE std::uint32_t draw_route(PairState& pair) {
        const std::uint32_t target = draw_alias(
            pair.onward.data(), static_cast<std::uint32_t>(pair.onward.size()), pair.routing.word());
        if (controlled_) {
            weights_.add(pair.route_sums[target], 1.0);
        }
        return target;
    }

    // Works out the weights afresh.
    void reweigh() {
        for (std::size_t index = 0; index < network_.controls.weights.size(); ++index) {
            const auto [place, knot] = network_.controls.weights[index];
            double& excess = weights_.excess[index] = -knot;
            if (place < stations_.size()) {
                StationState& station = stations_[place];
                station.read_by[index] = 1.0;
                excess += static_cast<double>(station.present) - (station.scheduled ? station.on_duty : 0);
            }
        }
    }

    STEADYSIM_INLINE void post(std::uint32_t id, std::uint64_t order) {
        Customer& customer = customers_[id];
        if (customer.slot == kNobody) {
            customer.slot = calendar_.open(id);
        }
        calendar_.set(customer.slot, order);
    }

    STEADYSIM_INLINE void cancel(Customer& customer) {
        customer.due = kInfinity;
        if (customer.slot != kNobody) {
            calendar_.close(std::exchange(customer.slot, kNobody));
        }
    }

    // Puts `id` just ahead of `other`, which for the head of a line means at its end.
    STEADYSIM_INLINE void join(std::uint32_t other, std::uint32_t id) {
        Customer* customers = customers_.data();
        const std::uint32_t last = std::exchange(customers[other].ahead, id);
        customers[id].ahead = last;
        customers[id].behind = other;
        customers[last].behind = id;
    }

    STEADYSIM_INLINE void quit(const Customer& customer) {
        customers_[customer.ahead].behind = customer.behind;
        customers_[customer.behind].ahead = customer.ahead;
    }

    [[nodiscard]] bool is_empty(std::uint32_t line) const { return customers_[line].behind == line; }

    // The line that a station with waiting customers serves next.
    [[nodiscard]] STEADYSIM_INLINE std::uint32_t foremost_line(const StationState& station) const {
        std::uint32_t line = station.first_line;
        while (is_empty(line)) {
            ++line;
        }
        return line;
    }

    // The latest time that ties with `time`.
    [[nodiscard]] double horizon(double time) const { return time + network_.tolerance + (time * 0x1p-48); }

    [[nodiscard]] std::uint64_t order(const Customer& customer) const {
        return network_.tolerance > 0.0 && customer.due <= horizon(now_) ? Calendar::at_once(customer.rank)
                                                                         : Calendar::at(customer.due);
    }

    // Brings the integrals up to date and sets the clock back to zero.
    STEADYSIM_NOINLINE void rebase() {
        reweigh();
        if (present_ == 0 && customers_.size() > fixed_records_ + kSpareRecords) {
            shed_records();
        }
        for (StationState& station : stations_) {
            if (station.shares) {
                rebase_sharing(station);
            }
        }
        if (now_ == 0.0) {
            return;
        }
        for_each_account([&](Account& account) {
            for (std::size_t level = 0; level < kLevels; ++level) {
                account.counters[level] += account.levels[level] * now_;
            }
        });
        for (Customer& customer : customers_) {
            customer.due = std::max(0.0, customer.due - now_);
            customer.entered -= now_;
            customer.arrived -= now_;
        }
        for (Visit& visit : visits_) {
            visit.paused -= now_;
        }
        counters_[block_] += std::exchange(now_, 0.0);
        calendar_.reorder([&](std::uint32_t id) { return order(customers_[id]); });
    }

    // A rebase of an empty network with no timers, as `source` is about to send someone. However long it
    // was idle, the short times that follow are precise.
    STEADYSIM_NOINLINE void end_idleness(std::uint32_t source) {
        const double elapsed = std::exchange(now_, 0.0);
        counters_[block_] += elapsed;
        for (std::uint32_t id = 0; id < sources_.size(); ++id) {
            if (id != source) {
                customers_[id].due = std::max(0.0, customers_[id].due - elapsed);
                post(id, order(customers_[id]));
            }
        }
    }

    // Counts in another block from now on. The clock must read zero.
    void open_block(std::size_t block) {
        block_ = static_cast<std::uint32_t>(block * network_.block_size());
        std::size_t index = 0;
        for_each_account(
            [&](Account& account) { account.counters = &counters_[block_ + first_counter(index++)]; });
    }

    // Writes the rates at which the integrals grow in their places in a block.
    void read_levels(std::span<double> block) {
        std::size_t index = 0;
        for_each_account(
            [&](Account& account) { std::ranges::copy(account.levels, &block[first_counter(index++)]); });
        for (const PairState& pair : pairs_) {
            block[pair.first + kShared] = pair.levels[kInService] * pair.station->share();
        }
    }

    // Whether the network, which has just emptied, regenerates. That may move the clock.
    bool regenerates_when_empty() {
        const Customer& next = customers_[calendar_.first()];
        if (model_.regeneration == Regeneration::arrival && next.pair == model_.regeneration_pair &&
            next.due < kInfinity) {
            move_clock(std::max(now_, next.due));
            return true;
        }
        return model_.regeneration == Regeneration::emptied;
    }

    double first_gap(std::uint32_t pair) {
        const bool at_once = model_.regeneration == Regeneration::arrival && pair == model_.regeneration_pair;
        return at_once ? 0.0 : pairs_[pair].interarrivals->one();
    }

    template <class Archive>
    void transfer(Archive& archive) {
        calendar_.transfer(archive);
        archive(customers_, visits_, now_, tickets_, present_, vacant_);
        for (auto& station : stations_) {
            station.transfer(archive);
        }
        for (auto& pair : pairs_) {
            archive(pair.levels, pair.rate, pair.gap_scale, pair.volume);
        }
        for (auto& pool : pools_) {
            archive(pool.levels, pool.size, pool.busy);
        }
    }

    void check_restored() const {
        RestoredRecords{network_,  stations_, pairs_,         customers_,  visits_,
                        calendar_, sources_,  fixed_records_, model_.plain}
            .check(present_, vacant_);
    }

    // With no more sources than this, the clock also goes back to zero after each idle spell.
    static constexpr std::size_t kFewSources = 16;

    const EventModel& model_;
    const Network& network_;
    std::vector<double> counters_;
    std::vector<StationState> stations_;
    std::vector<PairState> pairs_;
    std::vector<PoolState> pools_;
    std::vector<std::uint32_t> sources_;  // their pairs; source i is record i, and the timetable's is next
    std::vector<Customer> customers_;
    std::vector<Visit> visits_;  // beside the customers, unless the network is plain
    Calendar calendar_;
    double now_ = 0.0;
    std::uint64_t tickets_ = 0;  // counts arrivals and beginnings, to tell their order at one instant
    std::uint32_t classes_;
    std::uint32_t way_out_;    // the number of pairs
    std::uint32_t block_ = 0;  // where the present block of counters begins
    std::uint32_t fixed_records_ = 0;
    std::uint32_t present_ = 0;
    std::uint32_t vacant_ = kNobody;
    bool controlled_;

  private:
    static constexpr std::size_t kSpareRecords = 256;

    void connect_taps() {
        const std::vector<double*> nowhere(network_.targets(), weights_.sink.data());
        const Controls& controls = network_.controls;
        route_sums_.assign(1 + controls.innovations.size(), nowhere);
        for (PairState& pair : pairs_) {
            pair.taps.fill({weights_.sink.data()});
            pair.route_sums = route_sums_.back().data();
        }
        for (std::size_t index = 0; index < controls.innovations.size(); ++index) {
            const Innovation& each = controls.innovations[index];
            PairState& pair = pairs_[each.pair];
            double* sums = &counters_[controls.first + (index * kWeights)];
            if (each.source == kRoutes) {
                if (pair.route_sums == route_sums_.back().data()) {
                    pair.route_sums = route_sums_[index].data();
                }
                pair.route_sums[each.target] = sums;
            } else if (each.poisson) {
                pair.taps[kInterarrivals] = {sums, 0.0, 1.0};
                poisson_.emplace_back(&pair, 1.0 / each.mean);
            } else {
                pair.taps[each.source] = {sums, 1.0, -each.mean};
            }
        }
    }

    // A rebase goes through every record, so one crowd must not slow all that follow it.
    void shed_records() {
        customers_.resize(fixed_records_);
        visits_.resize(model_.plain ? 0 : fixed_records_);
        vacant_ = kNobody;
        calendar_.clear();
        for (std::uint32_t id = 0; id < fixed_records_; ++id) {
            if (std::exchange(customers_[id].slot, kNobody) != kNobody) {
                post(id, order(customers_[id]));
            }
        }
    }

    void lay_out_records() {
        fixed_records_ = static_cast<std::uint32_t>(sources_.size()) + (model_.plain ? 0 : 1);
        const auto take = [&](std::uint32_t count) {
            return std::exchange(fixed_records_, fixed_records_ + count);
        };
        for (std::size_t index = 0; index < stations_.size(); ++index) {
            const Station& data = network_.stations[index];
            StationState& station = stations_[index];
            station.describe(data);
            station.lines = data.discipline == Discipline::priority ? classes_ : 1;
            station.first_line = take(station.lines);
            station.first_serving = take(station.simple ? 0 : station.lines);
            station.blocked = data.blocks ? take(1) : kNobody;
            station.idle = data.uptime ? take(1 + data.servers) : kNobody;
        }
    }

    template <class Function>
    void for_each_account(const Function& function) {
        std::ranges::for_each(pairs_, function);
        std::ranges::for_each(pools_, function);
    }

    void rebase_sharing(StationState& station) {
        station.catch_up(now_);
        for (PairState& pair : std::span(station.first_pair, classes_)) {
            pair.counters[kShared] += pair.levels[kInService] * station.virtual_time;
        }
        for (Sharer& sharer : station.sharers) {
            sharer.finish -= station.virtual_time;
        }
        station.virtual_time = station.updated = 0.0;
    }

    STEADYSIM_NOINLINE void grow() {
        if (present_ >= network_.most_customers) {
            const auto fullest = std::ranges::max_element(stations_, {}, &StationState::present);
            throw Fault("crowded", fullest - stations_.begin(), present_, {});
        }
        const std::size_t before = customers_.size();
        customers_.resize(before + std::min(std::max(present_, 8U), network_.most_customers - present_));
        visits_.resize(model_.plain ? 0 : customers_.size());
        for (std::size_t id = customers_.size(); id-- > before;) {
            customers_[id].behind = std::exchange(vacant_, static_cast<std::uint32_t>(id));
        }
    }

    Weights weights_;
    std::vector<std::vector<double*>> route_sums_;
    std::vector<std::pair<const PairState*, double>> poisson_;  // with arrivals per unit of the pair's rate
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
