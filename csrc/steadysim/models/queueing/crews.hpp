// Which servers can work: shifts, failures and repairs.
#pragma once

#include <cstdint>
#include <utility>

#include "steadysim/models/queueing/dispatch.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Crews : protected Dispatcher {
  protected:
    using Dispatcher::Dispatcher;

    // Begins no service, since other schedules may take a step at the same instant.
    void change_shift(StationState& station, std::uint32_t servers) {
        const bool new_crew = station.data->shift_change != Interruption::finish;
        if (new_crew) {
            for (std::uint32_t line = station.lines; line-- > 0;) {
                hand_over(station, line);
            }
            ++station.crew;
            station.overtime = station.busy;
        }
        station.on_duty = servers;
        station.limit = servers + station.overtime;
        if (station.idle != kNobody) {
            roster_servers(station, new_crew);
        }
        count_duty(station);
    }

    // Makes every server of a station that has failures new and idle.
    void install_servers(StationState& station) {
        for (std::uint32_t server = station.idle + 1; server <= station.last_server(); ++server) {
            customers_[server].pair = static_cast<std::uint32_t>(station.first_pair - pairs_.data());
            renew(server, station);
            join(station.idle, server);
        }
    }

    // A customer in service stays with the server, and waits for the repair.
    void fail(std::uint32_t server, double repair_time) {
        StationState& station = *pairs_[customers_[server].pair].station;
        customers_[server].status = Status::down;
        station.first_pair->raise(kDown, now_);
        schedule(server, now_ + reveal(*station.first_pair, kRepairs, repair_time));
        if (const std::uint32_t id = visits_[server].partner; id == kNobody) {
            detach(server);
            station.limit -= station.is_on_duty(server) ? 1 : 0;
        } else if (customers_[id].status == Status::served) {
            PairState& pair = pause(id);
            customers_[id].status = Status::stalled;
            pair.raise(kWaiting, now_);
        }
    }

    void repair(std::uint32_t server) {
        StationState& station = *pairs_[customers_[server].pair].station;
        station.first_pair->lower(kDown, now_);
        renew(server, station);
        const std::uint32_t id = visits_[server].partner;
        if (id == kNobody && station.is_on_duty(server)) {
            join(station.idle, server);
            ++station.limit;
        } else if (id != kNobody && customers_[id].status == Status::stalled) {
            PairState& pair = pairs_[customers_[id].pair];
            customers_[id].wait += now_ - visits_[id].paused;
            pair.lower(kWaiting, now_);
            start_work(id, pair);
        }
        dispatch(station);
    }

  private:
    // Takes the jobs of one rank from the old crew. Each goes to the front, so the last to go is foremost.
    void hand_over(const StationState& station, std::uint32_t line) {
        const Interruption rule = station.data->shift_change;
        const std::uint32_t front = station.first_line + (station.preempts() ? line : 0);
        const std::uint32_t ring = station.first_serving + line;
        while (!is_empty(ring)) {
            const std::uint32_t id = customers_[ring].ahead;
            if (rule == Interruption::overtime || ends_now(id)) {
                detach(id);
            } else {
                interrupt(id, rule, front);
            }
        }
        for (std::uint32_t server = station.last_server(); server > station.idle; --server) {
            const std::uint32_t id = visits_[server].partner;
            if (id != kNobody && customers_[id].status == Status::stalled &&
                pairs_[customers_[id].pair].data->line == line) {
                pairs_[customers_[id].pair].lower(kWaiting, now_);
                return_to_line(id, rule, front);
            }
        }
    }

    // Brings the ring of idle servers, and the limit, into line with who is on duty. The old crew's customers
    // are finished in overtime, without a server that can fail.
    void roster_servers(StationState& station, bool new_crew) {
        for (std::uint32_t server = station.idle + 1; server <= station.last_server(); ++server) {
            if (const std::uint32_t id = visits_[server].partner; new_crew && id != kNobody) {
                if (customers_[id].status == Status::served) {
                    pause_uptime(server, station);
                }
                visits_[id].partner = visits_[server].partner = kNobody;
            }
            if (new_crew || !station.is_on_duty(server)) {
                detach(server);
            }
            if (station.is_on_duty(server) && visits_[server].partner == kNobody) {
                if (customers_[server].status == Status::down) {
                    --station.limit;
                } else if (is_empty(server)) {
                    join(station.idle, server);
                }
            }
        }
    }

    void renew(std::uint32_t server, const StationState& station) {
        Customer& record = customers_[server];
        record.status = Status::up;
        record.service = reveal(*station.first_pair, kUptimes, station.first_pair->uptimes->one());
        if (station.data->fails_when_idle) {
            schedule(server, now_ + record.service);
        } else {
            cancel(record);
        }
    }
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
