// Finds customers who can never move again, because each waits for what another of them holds.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "steadysim/models/queueing/moves.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Deadlocks : protected Moves {
  protected:
    Deadlocks(const EventModel& model, const StreamKey& key)
        : Moves(model, key),
          possible_(!kept_.empty() || std::ranges::any_of(network_.stations, &Station::blocks)) {}

    // Begins by suspecting everyone who has no event, and clears those who could move if all the cleared
    // were to leave (Holt 1972). The fault's state lists the stations of any who remain.
    void require_no_deadlock() {
        if (!possible_) {
            return;
        }
        suspects_.clear();
        for (auto id = fixed_records_; id < customers_.size(); ++id) {
            const Customer& customer = customers_[id];
            if (customer.status == Status::blocked ||
                (customer.status == Status::waiting && customer.slot == kNobody)) {
                suspects_.push_back(id);
            }
        }
        while (!suspects_.empty()) {
            count_what_is_held();
            if (std::erase_if(suspects_, [&](std::uint32_t id) { return could_move(id); }) == 0) {
                std::vector<double> stations;
                for (std::size_t index = 0; index < stations_.size(); ++index) {
                    if (places_[index] > 0) {
                        stations.push_back(static_cast<double>(index));
                    }
                }
                throw Fault("deadlock", 0, static_cast<double>(suspects_.size()), stations);
            }
        }
    }

  private:
    void count_what_is_held() {
        places_.assign(stations_.size(), 0);
        servers_.assign(stations_.size(), 0);
        units_.assign(pools_.size(), 0);
        holders_.clear();
        for (const std::uint32_t id : suspects_) {
            const std::size_t station = customers_[id].pair / classes_;
            ++places_[station];
            if (const auto& needs = network_.stations[station].needs;
                customers_[id].status == Status::blocked) {
                servers_[station] +=
                    visits_[id].crew == stations_[station].crew || stations_[station].simple ? 1 : 0;
                for (std::size_t i = 0; !needs.empty() && i < needs[visits_[id].alternative].size(); ++i) {
                    const auto [pool, units] = needs[visits_[id].alternative][i];
                    units_[pool] += units;
                }
            }
            if (!kept_.empty()) {
                holders_.push_back(visits_[id].parent == kNobody ? id : visits_[id].parent);
            }
        }
        std::ranges::sort(holders_);
        holders_.erase(std::ranges::unique(holders_).begin(), holders_.end());
        for (const std::uint32_t id : holders_) {
            for (std::size_t index = 0; index < kept_.size(); ++index) {
                units_[kept_[index]] += holdings(id)[index];
            }
        }
    }

    [[nodiscard]] bool could_move(std::uint32_t id) const {
        if (customers_[id].status == Status::blocked) {
            const std::size_t target = visits_[id].next / classes_;
            return places_[target] < stations_[target].capacity;
        }
        const std::size_t index = customers_[id].pair / classes_;
        const Station& station = network_.stations[index];
        const auto could_be_met = [&](const Needs& needs) {
            return std::ranges::all_of(needs, [&](const auto& need) {
                return units_[need.first] + need.second <= pools_[need.first].most;
            });
        };
        // A new crew is not held up by the old one's customers.
        const bool has_server = stations_[index].closing ? servers_[index] < stations_[index].on_duty
                                                         : servers_[index] < station.servers ||
                                                               station.shift_change != Interruption::finish;
        return has_server && (station.needs.empty() || std::ranges::any_of(station.needs, could_be_met));
    }

    bool possible_;
    IndexList suspects_;
    IndexList holders_;
    // What the suspects hold of each station and each pool.
    IndexList places_;
    IndexList servers_;
    IndexList units_;
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
