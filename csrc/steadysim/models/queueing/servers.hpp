// The steps of one service: waiting in line, taking a server, being interrupted and giving the server back.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "steadysim/models/queueing/pools.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Servers : protected Pools {
  protected:
    using Pools::Pools;

    [[nodiscard]] STEADYSIM_INLINE bool can_start(const StationState& station) const {
        return station.busy < station.limit &&
               (station.simple || station.data->needs.empty() || free_alternative(*station.data) != kNobody);
    }

    // The counters of a customer's pair, in the block in which it came to the station.
    STEADYSIM_INLINE double* counters_of(std::uint32_t id, const PairState& pair) {
        return &counters_[visits_[id].block + pair.first];
    }

    // A run that drains leaves out whoever came in block 0, which is its warm-up.
    STEADYSIM_INLINE void observe(const Bins& bins, double value, std::uint32_t block) {
        if (bins.count != 0 && (block != 0 || !network_.window.drain)) {
            counters_[bins.counter(value)] += 1.0;
        }
    }

    STEADYSIM_INLINE void count_wait(std::uint32_t id, const PairState& pair) {
        double* counters = counters_of(id, pair);
        counters[kWaits] += 1.0;
        counters[kWait] += customers_[id].wait;
        observe(pair.data->waits, customers_[id].wait, visits_[id].block);
    }

    // The customer stands just ahead of `other`, which for the head of a line means at its end.
    STEADYSIM_INLINE void start_waiting(std::uint32_t id, PairState& pair, std::uint32_t other) {
        StationState& station = *pair.station;
        customers_[id].status = Status::waiting;
        join(other, id);
        if (station.data->discipline == Discipline::random) [[unlikely]] {
            visits_[id].place = static_cast<std::uint32_t>(station.urn.size());
            station.urn.push_back(id);
        }
        ++station.waiting;
        pair.raise(kWaiting, now_);
    }

    STEADYSIM_INLINE void stop_waiting(std::uint32_t id, PairState& pair) {
        StationState& station = *pair.station;
        quit(customers_[id]);
        if (!station.urn.empty()) [[unlikely]] {
            visits_[station.urn.back()].place = visits_[id].place;
            station.urn[visits_[id].place] = station.urn.back();
            station.urn.pop_back();
        }
        --station.waiting;
        pair.lower(kWaiting, now_);
    }

    // Gives the next of a sequence of service times to a customer whose service begins.
    STEADYSIM_INLINE void draw_in_order(std::uint32_t id, PairState& pair) {
        if (pair.service_in_order && std::isnan(customers_[id].service)) [[unlikely]] {
            visits_[id].work = customers_[id].service = pair.services->one();
        }
    }

    // Gives a server to a customer who is in no line.
    STEADYSIM_INLINE void start_service(std::uint32_t id, PairState& pair) {
        StationState& station = *pair.station;
        ++station.busy;
        draw_in_order(id, pair);
        if (!std::exchange(visits_[id].begun, true)) {
            reveal(pair, kServices, customers_[id].service);
            counters_of(id, pair)[kInTarget] +=
                static_cast<double>(customers_[id].wait <= station.data->wait_target);
            if (!station.interrupts) {
                count_wait(id, pair);
            }
        }
        if (!station.simple) {
            acquire(id, station);
        }
        start_work(id, pair);
    }

    // Ends the work on a customer, who still has the server.
    STEADYSIM_INLINE void stop_work(std::uint32_t id, PairState& pair) {
        retire(customers_[id]);
        pair.lower(kInService, now_);
        if (!pair.station->simple) {
            detach(id);
            pause_uptime(visits_[id].partner, *pair.station);
        }
    }

    [[nodiscard]] bool ends_now(std::uint32_t id) const { return customers_[id].due <= horizon(now_); }

    STEADYSIM_INLINE void serve(std::uint32_t id) {
        Customer& customer = customers_[id];
        PairState& pair = pairs_[customer.pair];
        stop_waiting(id, pair);
        customer.wait += now_ - (visits_[id].begun ? visits_[id].paused : customer.arrived);
        start_service(id, pair);
    }

    STEADYSIM_INLINE void start_work(std::uint32_t id, PairState& pair) {
        const StationState& station = *pair.station;
        customers_[id].status = Status::served;
        pair.raise(kInService, now_);
        schedule(id, now_ + customers_[id].service);
        if (!station.simple) {
            join(station.first_serving + pair.data->line, id);
            visits_[id].began = ++tickets_;
            if (station.idle != kNobody && !station.data->fails_when_idle) {
                // A failure needs an event only if it may come before this service ends.
                Customer& server = customers_[visits_[id].partner];
                server.due = now_ + server.service;
                if (server.due <= horizon(customers_[id].due)) [[unlikely]] {
                    schedule(visits_[id].partner, server.due);
                }
            }
        }
    }

    STEADYSIM_INLINE void acquire(std::uint32_t id, StationState& station) {
        visits_[id].crew = station.crew;
        if (!station.data->needs.empty()) {
            take_units(id, *station.data);
        }
        if (station.idle != kNobody) {
            const std::uint32_t server = customers_[station.idle].behind;
            detach(server);
            visits_[server].partner = id;
            visits_[id].partner = server;
        }
    }

    STEADYSIM_INLINE void release_all(std::uint32_t id, StationState& station, bool finished) {
        --station.busy;
        if (visits_[id].crew != station.crew) {
            --station.overtime;
            --station.limit;
        }
        if (const std::uint32_t server = visits_[id].partner; station.idle != kNobody && server != kNobody) {
            visits_[server].partner = kNobody;
            if (station.is_on_duty(server) && customers_[server].status == Status::up) {
                join(station.idle, server);
            } else if (station.is_on_duty(server)) {
                --station.limit;
            }
        }
        give_units_back(id, *station.data, finished);
        count_duty(station);
    }

    // Takes a customer out of the ring of those in service, or a server out of that of the idle, which may
    // safely be done twice.
    STEADYSIM_INLINE void detach(std::uint32_t id) {
        quit(customers_[id]);
        customers_[id].ahead = customers_[id].behind = id;
    }

    PairState& pause(std::uint32_t id) {
        Customer& customer = customers_[id];
        PairState& pair = pairs_[customer.pair];
        customer.service = std::max(0.0, customer.due - now_);
        stop_work(id, pair);
        visits_[id].paused = now_;
        visits_[id].held_up = true;
        return pair;
    }

    void interrupt(std::uint32_t id, Interruption rule, std::uint32_t line) {
        pause(id);
        return_to_line(id, rule, line);
    }

    // Takes the server from a customer whose service is paused, and puts it at the front of a line.
    void return_to_line(std::uint32_t id, Interruption rule, std::uint32_t line) {
        PairState& pair = pairs_[customers_[id].pair];
        if (rule == Interruption::resample) {
            // A sequence gives its next value only when the service begins again.
            visits_[id].work = pair.service_in_order ? kNotANumber : pair.resamples->one();
        }
        if (rule > Interruption::resume) {
            customers_[id].service = visits_[id].work;
        }
        release_all(id, *pair.station, false);
        start_waiting(id, pair, customers_[line].behind);
    }

    STEADYSIM_INLINE void pause_uptime(std::uint32_t server, const StationState& station) {
        if (station.idle != kNobody && !station.data->fails_when_idle && server != kNobody &&
            customers_[server].status == Status::up) {
            customers_[server].service = std::max(0.0, customers_[server].due - now_);
            cancel(customers_[server]);
        }
    }

    STEADYSIM_INLINE void count_duty(const StationState& station) {
        if (station.scheduled) {
            station.first_pair->set(kOnDuty, std::max(station.on_duty + station.overtime, station.busy),
                                    now_);
        }
    }
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
