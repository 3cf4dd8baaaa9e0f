// A customer's way through a station: arriving, being turned away, giving up, being blocked and leaving.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "steadysim/models/queueing/routing.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Moves : protected Routing {
  protected:
    using Routing::Routing;

    STEADYSIM_INLINE void arrive(std::uint32_t id, double forced_service = kNotANumber) {
        Customer& customer = customers_[id];
        Visit& visit = visits_[id];
        PairState& pair = pairs_[customer.pair];
        StationState& station = *pair.station;
        // Drawn whatever becomes of the customer, so that the n-th to arrive is alike in all designs.
        // A sequence, though, goes only to those who use it.
        const bool drawn = std::isnan(forced_service) && !pair.service_in_order;
        visit.work = customer.service = drawn ? pair.services->one() : forced_service;
        double patience = pair.patience && !pair.patience_in_order ? pair.patience->one() : kInfinity;
        customer.arrived = now_;
        customer.wait = 0.0;
        visit.came = ++tickets_;
        visit.block = block_;
        visit.begun = visit.held_up = false;
        pair.counters[kArrived] += 1.0;
        if (station.present >= station.capacity) {
            turn_away(id, pair, kWasLost);
        } else if (!pair.data->baulking.empty() && baulks(pair)) {
            turn_away(id, pair, kHasBaulked);
        } else {
            patience = pair.patience_in_order ? pair.patience->one() : patience;
            count_in(station);
            if (station.shares && station.sharers.size() < station.data->sharing_limit) {
                start_sharing(id, pair);
            } else if (!station.shares && can_start(station)) {
                start_service(id, pair);
            } else {
                wait(id, pair, patience);
            }
        }
    }

    // For rare callers, who can share one copy of that code.
    STEADYSIM_NOINLINE void single_arrival(std::uint32_t id, double forced_service = kNotANumber) {
        arrive(id, forced_service);
    }

    // Brings in a customer from outside. Returns nobody if the whole network is full.
    STEADYSIM_INLINE std::uint32_t enter_network(std::uint32_t index) {
        PairState& pair = pairs_[index];
        pair.counters[kEntered] += 1.0;
        if (present_ >= network_.capacity) [[unlikely]] {
            for (const Counter counter : {kArrived, kLost, kGoneLost}) {
                pair.counters[counter] += 1.0;
            }
            return kNobody;
        }
        return new_customer(index);
    }

    // Ends a service. True if the customer is to arrive at another pair straight away.
    STEADYSIM_INLINE bool finish(std::uint32_t id) {
        PairState& pair = pairs_[customers_[id].pair];
        end_service(id, pair);
        const std::uint32_t target = destination(id, pair, kWasServed);
        if (target >= way_out_) {
            leave(id, pair, target == way_out_);
            go_beyond(id, pair, target);
            return false;
        }
        StationState& next = *pairs_[target].station;
        // A customer who comes straight back has a place already.
        if (next.blocked != kNobody && next.present >= next.capacity && &next != pair.station) {
            block(id, pair, target);
            return false;
        }
        leave(id, pair);
        customers_[id].pair = target;
        if (next.blocked == kNobody && must_let_others_go()) {
            customers_[id].status = Status::moving;
            schedule(id, now_);
            return false;
        }
        return true;
    }

    STEADYSIM_INLINE void end_service(std::uint32_t id, PairState& pair) {
        if (pair.station->shares) {
            stop_sharing(id, pair);
        } else {
            stop_work(id, pair);
        }
        if (pair.station->interrupts) {
            count_wait(id, pair);
        }
    }

    // Takes a served customer out of the station, which may be its `last`.
    STEADYSIM_INLINE void leave(std::uint32_t id, PairState& pair, bool last = false) {
        const Customer& customer = customers_[id];
        const double sojourn =
            visits_[id].held_up ? now_ - customer.arrived : customer.wait + customer.service;
        double* counters = counters_of(id, pair);
        counters[kSojourns] += 1.0;
        counters[kSojourn] += sojourn;
        observe(pair.data->sojourns, sojourn, visits_[id].block);
        pair.counters[kServed] += 1.0;
        make_room(*pair.station);
        if (!pair.station->shares) {
            release(id, *pair.station, last);
        }
    }

    void abandon(std::uint32_t id) {
        PairState& pair = pairs_[customers_[id].pair];
        retire(customers_[id]);
        stop_waiting(id, pair);
        make_room(*pair.station);
        const double waited = now_ - customers_[id].arrived;
        counters_of(id, pair)[kAbandonedWait] += waited;
        observe(pair.data->abandoned_waits, waited, visits_[id].block);
        turn_away(id, pair, kHasAbandoned);
    }

    // Makes the moves that an event has set off. Those who were blocked go first.
    STEADYSIM_INLINE void settle() {
        if (!openings_.empty() || !movers_.empty()) [[unlikely]] {
            settle_all();
        }
        close_spare();
    }

  private:
    STEADYSIM_INLINE void wait(std::uint32_t id, PairState& pair, double patience) {
        start_waiting(id, pair, pair.line);
        if (pair.station->preempts()) {
            dispatch(*pair.station);
            if (visits_[id].begun) {
                return;
            }
        }
        pair.counters[kDelayed] += 1.0;
        if (pair.patience) {
            schedule(id, now_ + patience);
        }
    }

    static bool baulks(PairState& pair) {
        const std::vector<double>& chances = pair.data->baulking;
        return pair.choices.uniform() <
               chances[std::min<std::size_t>(pair.station->present, chances.size() - 1)];
    }

    STEADYSIM_NOINLINE void turn_away(std::uint32_t id, PairState& pair, Fate fate) {
        counters_of(id, pair)[fate == kWasLost ? kLost : fate == kHasBaulked ? kBaulked : kAbandoned] += 1.0;
        if (const std::uint32_t target = destination(id, pair, fate); target < way_out_) {
            customers_[id].pair = target;
            movers_.push_back(id);
        } else {
            go_beyond(id, pair, target);
        }
    }

    // Sends a customer to a destination that is not a pair.
    STEADYSIM_INLINE void go_beyond(std::uint32_t id, PairState& pair, std::uint32_t target) {
        if (target == way_out_) {
            depart(id, pair);
        } else if (target == kNobody) {
            dismiss(id);
        } else {
            fork(id, target);
        }
    }

    STEADYSIM_INLINE void depart(std::uint32_t id, PairState& pair) {
        double* counters = &counters_[visits_[id].entry_block + pair.first];
        counters[std::size_t{kGoneServed} + visits_[id].fate] += 1.0;
        if (visits_[id].fate == kWasServed) {
            const double sojourn = now_ - customers_[id].entered;
            pair.counters[kLeft] += 1.0;
            counters[kNetworkSojourn] += sojourn;
            counters[kOnTime] += static_cast<double>(sojourn <= network_.sojourn_target);
            observe(pair.data->network_sojourns, sojourn, visits_[id].entry_block);
        }
        if (!kept_.empty()) {
            free_holdings(id);
            offer_freed_units();
        }
        dismiss(id);
    }

    STEADYSIM_INLINE void make_room(StationState& station) {
        count_out(station);
        if (station.blocked != kNobody && !is_empty(station.blocked)) {
            openings_.push_back(&station);
        }
    }

    void block(std::uint32_t id, PairState& pair, std::uint32_t target) {
        customers_[id].status = Status::blocked;
        visits_[id].next = target;
        visits_[id].held_up = true;
        join(pairs_[target].station->blocked, id);
        pair.raise(kBlocked, now_);
    }

    STEADYSIM_NOINLINE void settle_all() {
        for (std::size_t moved = 0; !openings_.empty() || moved < movers_.size();) {
            if (openings_.empty()) {
                single_arrival(movers_[moved++]);
            } else if (const StationState& station = *openings_.back();
                       station.present >= station.capacity || is_empty(station.blocked)) {
                openings_.pop_back();
            } else {
                const std::uint32_t id = customers_[station.blocked].behind;
                PairState& pair = pairs_[customers_[id].pair];
                quit(customers_[id]);
                pair.lower(kBlocked, now_);
                leave(id, pair);
                customers_[id].pair = visits_[id].next;
                single_arrival(id);
            }
        }
        movers_.clear();
    }

    std::vector<StationState*> openings_;  // stations with room, for which someone may be blocked
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
