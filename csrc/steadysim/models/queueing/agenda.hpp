// Which event comes next, ties included.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "steadysim/models/queueing/state.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Agenda : protected NetworkState {
  protected:
    Agenda(const EventModel& model, const StreamKey& key)
        : NetworkState(model, key),
          ties_(network_.tolerance > 0.0),
          occupied_(!network_.occupancies.empty()),
          races_(stations_.size() + 1) {
        if (ties_ && network_.random_ties) {
            laps_ = std::make_unique<Variates>(lap_law_, key, purpose(0, kTies));
        }
    }

    STEADYSIM_INLINE void schedule(std::uint32_t id, double due) {
        Customer& customer = customers_[id];
        customer.due = due;
        if (customer.slot == kNobody && spare_ != kNobody) {
            customer.slot = std::exchange(spare_, kNobody);
            calendar_.hand_over(customer.slot, id);
        }
        post(id, ties_ && due <= horizon(now_) ? rank(customer) : Calendar::at(due));
    }

    // Cancels an event, but keeps its slot for the next to be scheduled, which saves a tournament.
    // close_spare() must follow before the calendar is read.
    STEADYSIM_INLINE void retire(Customer& customer) {
        close_spare();
        customer.due = kInfinity;
        spare_ = std::exchange(customer.slot, kNobody);
    }

    STEADYSIM_INLINE void close_spare() {
        if (spare_ != kNobody) {
            calendar_.close(std::exchange(spare_, kNobody));
        }
    }

    // Moves the clock to the next event and returns its owner, or nobody if there is none.
    STEADYSIM_INLINE std::uint32_t next_event() {
        std::uint32_t id = calendar_.first();
        const double due = customers_[id].due;
        if (!(due < kInfinity)) [[unlikely]] {
            return kNobody;
        }
        if (!ties_) {
            // The calendar ignores a time's last bits, so it may be out of order by as much.
            pass_time(std::max(now_, due));
            return id;
        }
        if (due > horizon(now_)) {
            gather_ties(due);
            id = calendar_.first();
        }
        latest_rank_ = customers_[id].status == Status::look ? latest_rank_ : customers_[id].rank;
        return id;
    }

    STEADYSIM_INLINE void pass_time(double time) {
        if (occupied_) [[unlikely]] {
            count_occupancy(time - now_);
        }
        move_clock(time);
    }

    void count_occupancy(double time) {
        for (const Occupancy& occupancy : network_.occupancies) {
            double value = 0.0;
            for (const auto& [pair, level] : occupancy.levels) {
                value += pairs_[pair].levels[level];
            }
            counters_[occupancy.bins.counter(value)] += time;
        }
    }

    // Whether other events are due at this instant, which may make room at a customer's next station.
    STEADYSIM_INLINE bool must_let_others_go() {
        if (!ties_ || laps_) {
            return false;
        }
        close_spare();
        const Customer& next = customers_[calendar_.first()];
        return !calendar_.empty() && next.status < Status::source && next.due <= horizon(now_);
    }

    void begin_instant() {
        turn_ = 0;
        if (laps_) {
            std::ranges::fill(races_, latest_rank_ = 0.0F);
        }
    }

    template <class Archive>
    void transfer(Archive& archive) {
        NetworkState::transfer(archive);
        archive(races_, latest_rank_, turn_);
        require_fit(races_.size() == stations_.size() + 1);
    }

    bool ties_;
    bool occupied_;  // occupancies are being counted

  private:
    static constexpr float kLastRank = 0x1p100F;
    // A rank is a status times this, plus a turn. A float holds every such number exactly.
    static constexpr std::uint32_t kTurns = 1U << 20U;

    // Makes all that tie with the next event due at once, so that rounding errors neither decide their
    // order nor add up.
    void gather_ties(double due) {
        pass_time(due);
        tied_.clear();
        while (!calendar_.empty() && customers_[calendar_.first()].due <= horizon(now_)) {
            tied_.push_back(calendar_.first());
            post(tied_.back(), Calendar::kNever);
        }
        if (tied_.size() > 1) {
            std::ranges::sort(tied_, {}, [&](std::uint32_t id) {
                return std::pair(customers_[id].status, id < fixed_records_ ? id : visits_[id].came);
            });
        }
        begin_instant();
        for (const std::uint32_t id : tied_) {
            schedule(id, now_);
        }
    }

    // Events of one kind take turns in the order in which they are ranked.
    // Under random ties, the next event is that of any station with one due, or of the arrivals, all alike
    // in chance. Ranks from a race of Poisson processes, one for each of those, give just that order.
    std::uint64_t rank(Customer& customer) {
        if (customer.status == Status::look) {
            customer.rank = kLastRank;
        } else if (customer.status == Status::tick) {
            customer.rank = 0.0F;
        } else if (!laps_) {
            turn_ = std::min(turn_ + 1, kTurns - 1);
            customer.rank =
                static_cast<float>((static_cast<std::uint32_t>(customer.status) * kTurns) + turn_);
        } else {
            float& race =
                customer.status == Status::source ? races_.back() : races_[customer.pair / classes_];
            customer.rank = race = std::max(race, latest_rank_) + static_cast<float>(laps_->one());
        }
        return Calendar::at_once(customer.rank);
    }

    std::uint32_t spare_ = kNobody;
    std::vector<std::uint32_t> tied_;
    Law lap_law_{Family::exponential, {}, {}, 1.0, 0.0};
    std::unique_ptr<Variates> laps_;
    std::vector<float> races_;
    float latest_rank_ = 0.0F;
    std::uint32_t turn_ = 0;
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
