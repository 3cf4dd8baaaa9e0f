// Processor sharing, in virtual time. Of those who share a station, only the next to finish is in the
// calendar.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>

#include "steadysim/models/queueing/crews.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Sharing : protected Crews {
  protected:
    using Crews::Crews;

    void start_sharing(std::uint32_t id, PairState& pair) {
        StationState& station = *pair.station;
        station.catch_up(now_);
        draw_in_order(id, pair);
        reveal(pair, kServices, customers_[id].service);
        count_wait(id, pair);
        customers_[id].status = Status::sharing;
        visits_[id].held_up = true;
        const std::uint32_t was_first = station.sharers.empty() ? id : station.sharers.front().id;
        station.sharers.push_back({customers_[id].service + station.virtual_time, visits_[id].came, id});
        std::ranges::push_heap(station.sharers, std::greater{});
        if (station.sharers.front().id == id) {
            retire(customers_[was_first]);
        }
        pair.raise(kInService, now_);
        pair.counters[kShared] -= station.virtual_time;
        schedule_first(station);
    }

    // Ends the service of the next to finish, which lets in whoever has waited longest.
    void stop_sharing(std::uint32_t id, PairState& pair) {
        StationState& station = *pair.station;
        station.catch_up(now_);
        retire(customers_[id]);
        std::ranges::pop_heap(station.sharers, std::greater{});
        station.sharers.pop_back();
        pair.lower(kInService, now_);
        pair.counters[kShared] += station.virtual_time;
        schedule_first(station);
        if (station.waiting > 0) {
            const std::uint32_t next = customers_[station.first_line].behind;
            PairState& its_pair = pairs_[customers_[next].pair];
            stop_waiting(next, its_pair);
            customers_[next].wait = now_ - customers_[next].arrived;
            start_sharing(next, its_pair);
        }
    }

    void change_share(StationState& station, std::uint32_t servers) {
        station.catch_up(now_);
        station.on_duty = servers;
        station.first_pair->set(kOnDuty, servers, now_);
        schedule_first(station);
    }

  private:
    void schedule_first(const StationState& station) {
        if (!station.sharers.empty()) {
            const auto [finish, came, id] = station.sharers.front();
            const double left = finish - station.virtual_time;
            schedule(id, left > network_.tolerance ? now_ + (left / station.share()) : now_);
        }
    }
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
