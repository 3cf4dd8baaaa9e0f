// Which service begins next: within a station, among those that share a pool, and by pre-emption.
//
// Between events, nobody waits whose service could begin. docs/queue-rules.md states the order.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <tuple>
#include <utility>
#include <vector>

#include "steadysim/models/queueing/servers.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Dispatcher : protected Servers {
  protected:
    Dispatcher(const EventModel& model, const StreamKey& key) : Servers(model, key) {
        for (StationState& station : stations_) {
            if (station.preempts() && station.uses_pools()) {
                preemptors_.push_back(&station);
            }
        }
        for (const Pool& pool : network_.pools) {
            const auto is_second = [](const auto& user) { return user.second > 0; };
            preferences_ = preferences_ || std::ranges::any_of(pool.users, is_second);
        }
    }

    // Takes the server from a customer who has been served, and finds it another. One who is `leaving` the
    // network gives back its kept units at the same time, so that the units are offered together.
    STEADYSIM_INLINE void release(std::uint32_t id, StationState& station, bool leaving) {
        if (!station.simple) {
            if (leaving && !kept_.empty()) {
                free_holdings(id);
            }
            release_all(id, station, !leaving);
            dispatch(station);
        } else if (station.busy-- > station.on_duty) [[unlikely]] {
            count_duty(station);
        } else if (station.waiting > 0) {
            serve(customers_[foremost_line(station)].behind);
        }
    }

    // Begins every service that can, after a change at this station.
    STEADYSIM_INLINE void dispatch(StationState& station) {
        if (station.uses_pools()) {
            share_out_units(&station);
            return;
        }
        if (station.waiting > 0) {
            serve_own_line(station);
        }
        offer_freed_units();
    }

    STEADYSIM_INLINE void offer_freed_units() {
        if (!freed_.empty()) {
            share_out_units(nullptr);
        }
    }

    // For a station that needs no pool, and so competes with no other.
    STEADYSIM_NOINLINE void serve_own_line(StationState& station) {
        while (station.waiting > 0) {
            if (station.busy >= station.limit) {
                const std::uint32_t victim = own_victim(station);
                if (victim == kNobody) {
                    break;
                }
                interrupt(victim, station.data->preemption, pairs_[customers_[victim].pair].line);
            }
            serve(next_in_line(station));
        }
    }

  private:
    // The lower, the sooner a station is served: its foremost customer's rank, and then arrival.
    [[nodiscard]] std::pair<double, std::uint64_t> claim(const StationState& station) const {
        const std::uint32_t id = customers_[foremost_line(station)].behind;
        return {rank_of(id), visits_[id].came};
    }

    [[nodiscard]] double rank_of(std::uint32_t id) const {
        return pairs_[customers_[id].pair].data->priority;
    }

    [[nodiscard]] bool is_ready(const StationState& station) const {
        return station.waiting > 0 && can_start(station);
    }

    // Whoever was interrupted stands at the front, and goes first under any discipline.
    STEADYSIM_INLINE std::uint32_t next_in_line(StationState& station) {
        const Customer& head = customers_[foremost_line(station)];
        if (station.data->discipline < Discipline::lifo || visits_[head.behind].begun) {
            return head.behind;
        }
        return station.data->discipline == Discipline::lifo
                   ? head.ahead
                   : station.urn[station.first_pair->choose(station.urn.size())];
    }

    // The latest to begin among those of the lowest priority, if someone who waits outranks them.
    [[nodiscard]] std::uint32_t own_victim(const StationState& station) const {
        if (!station.preempts() || station.busy > station.limit) {
            return kNobody;
        }
        const std::uint32_t claimant = foremost_line(station) - station.first_line;
        for (std::uint32_t line = station.lines - 1; line > claimant; --line) {
            const std::uint32_t ring = station.first_serving + line;
            for (std::uint32_t id = customers_[ring].ahead; id != ring; id = customers_[id].ahead) {
                if (!ends_now(id)) {
                    return id;
                }
            }
        }
        return kNobody;
    }

    // The stations that may now begin a service are the users of the freed pools, and one that has `changed`.
    STEADYSIM_NOINLINE void share_out_units(StationState* changed) {
        do {
            while (StationState* station = foremost_ready(changed)) {
                serve(next_in_line(*station));
            }
            freed_.clear();
        } while (!preemptors_.empty() && preempt_for_units());
    }

    STEADYSIM_INLINE StationState* foremost_ready(StationState* changed) {
        StationState* best = changed != nullptr && is_ready(*changed) ? changed : nullptr;
        for (const std::uint32_t pool : freed_) {
            if (pools_[pool].busy >= pools_[pool].size) {
                continue;
            }
            for (const auto& user : network_.pools[pool].users) {
                StationState& station = stations_[user.first];
                if (&station != best && is_ready(station) &&
                    (best == nullptr || goes_before(station, *best))) {
                    best = &station;
                }
            }
        }
        return best;
    }

    [[nodiscard]] bool goes_before(const StationState& one, const StationState& other) const {
        return std::pair(is_passed_over(one), claim(one)) < std::pair(is_passed_over(other), claim(other));
    }

    // Whether a freed pool that the station uses has a unit left, and prefers another that could begin a
    // service.
    [[nodiscard]] bool is_passed_over(const StationState& station) const {
        return preferences_ && std::ranges::any_of(freed_, [&](std::uint32_t pool) {
                   const auto& users = network_.pools[pool].users;
                   const auto own = std::ranges::find_if(
                       users, [&](const auto& user) { return &stations_[user.first] == &station; });
                   return own != users.end() && pools_[pool].busy < pools_[pool].size &&
                          std::ranges::any_of(
                              users,
                              [&](const auto& user) {
                                  return user.second < own->second && is_ready(stations_[user.first]);
                              });
               });
    }

    // Begins one service by interrupting others, if any station that uses pools can.
    bool preempt_for_units() {
        StationState* best = nullptr;
        for (StationState* station : preemptors_) {
            if (station->waiting > 0 && station->busy <= station->limit &&
                (best == nullptr || claim(*station) < claim(*best)) && find_victims(*station)) {
                best = station;
                std::swap(victims_, chosen_);
            }
        }
        if (best == nullptr) {
            return false;
        }
        for (const std::uint32_t id : chosen_) {
            const PairState& pair = pairs_[customers_[id].pair];
            interrupt(id, pair.station->data->preemption, pair.line);
        }
        serve(next_in_line(*best));
        return true;
    }

    // Lists in `victims_` the services to interrupt so that a station can begin one, if there are enough.
    bool find_victims(const StationState& station) {
        list_candidates(station);
        const auto is_dearer = [&](std::uint32_t one, std::uint32_t other) {
            return std::pair(rank_of(one), visits_[one].began) <
                   std::pair(rank_of(other), visits_[other].began);
        };
        victims_.clear();
        std::ranges::make_heap(candidates_, is_dearer);
        for (; !candidates_.empty() && !can_start(station); candidates_.pop_back()) {
            std::ranges::pop_heap(candidates_, is_dearer);
            suppose_free(victims_.emplace_back(candidates_.back()), true);
        }
        const bool enough = !victims_.empty() && can_start(station);
        for (std::size_t index = victims_.size(); enough && index-- > 0;) {
            suppose_free(victims_[index], false);
            if (can_start(station)) {
                victims_.erase(victims_.begin() + static_cast<std::ptrdiff_t>(index));
            } else {
                suppose_free(victims_[index], true);
            }
        }
        for (const std::uint32_t id : victims_) {
            suppose_free(id, false);
        }
        return enough;
    }

    void list_candidates(const StationState& station) {
        candidates_.clear();
        const double rank = claim(station).first;
        for (const StationState* other : preemptors_) {
            if (!share_a_pool(*station.data, *other->data)) {
                continue;
            }
            for (std::uint32_t ring = other->first_serving; ring < other->first_serving + other->lines;
                 ++ring) {
                for (std::uint32_t id = customers_[ring].behind; id != ring && rank_of(id) > rank;
                     id = customers_[id].behind) {
                    if (!ends_now(id)) {
                        candidates_.push_back(id);
                    }
                }
            }
        }
    }

    static bool share_a_pool(const Station& one, const Station& other) {
        const auto is_used_by_other = [&](const auto& need) {
            return std::ranges::any_of(other.needs, [&](const Needs& needs) {
                return std::ranges::find(needs, need.first, &Needs::value_type::first) != needs.end();
            });
        };
        return std::ranges::any_of(
            one.needs, [&](const Needs& needs) { return std::ranges::any_of(needs, is_used_by_other); });
    }

    // Counts a service's server and units as free, or as busy again, and changes nothing else.
    void suppose_free(std::uint32_t id, bool free) {
        StationState& station = *pairs_[customers_[id].pair].station;
        station.busy = free ? station.busy - 1 : station.busy + 1;
        for (const auto& [pool, units] : station.data->needs[visits_[id].alternative]) {
            pools_[pool].busy = free ? pools_[pool].busy - units : pools_[pool].busy + units;
        }
    }

    std::vector<StationState*> preemptors_;  // the stations with both pre-emption and needs
    bool preferences_ = false;               // some pool prefers one station to another
    IndexList candidates_;
    IndexList victims_;
    IndexList chosen_;
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
