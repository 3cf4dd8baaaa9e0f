// Pools of units that several stations share, and what customers keep of them.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/models/queueing/agenda.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

class Pools : protected Agenda {
  protected:
    Pools(const EventModel& model, const StreamKey& key) : Agenda(model, key) {
        for (const Station& station : network_.stations) {
            kept_.insert(kept_.end(), station.keeps.begin(), station.keeps.end());
        }
        std::ranges::sort(kept_);
        kept_.erase(std::ranges::unique(kept_).begin(), kept_.end());
    }

    void clear_pools() {
        holdings_.clear();
        for (std::uint32_t pool = 0; pool < pools_.size(); ++pool) {
            pools_[pool].busy = 0;
            pools_[pool].most = network_.pools[pool].size;
            resize_pool(pool, pools_[pool].most);
        }
        freed_.clear();
    }

    void resize_pool(std::uint32_t pool, std::uint32_t size) {
        pools_[pool].size = size;
        account_for(pools_[pool]);
    }

    // Whether a pool is too small for a station that has no alternative either.
    [[nodiscard]] bool leaves_a_station_short(std::uint32_t pool) const {
        const auto is_short = [&](const auto& need) { return need.second > pools_[need.first].size; };
        return std::ranges::any_of(network_.pools[pool].users, [&](const auto& user) {
            bool for_this_pool = false;
            for (const Needs& needs : network_.stations[user.first].needs) {
                if (std::ranges::none_of(needs, is_short)) {
                    return false;
                }
                for (const auto& need : needs) {
                    for_this_pool = for_this_pool || (need.first == pool && is_short(need));
                }
            }
            return for_this_pool;
        });
    }

    // The first of a station's alternatives whose units are all free, or nobody.
    [[nodiscard]] STEADYSIM_INLINE std::uint32_t free_alternative(const Station& station) const {
        std::uint32_t index = 0;
        for (const Needs& needs : station.needs) {
            std::uint32_t lacking = 0;
            for (const auto& [pool, units] : needs) {
                lacking += static_cast<std::uint32_t>(pools_[pool].busy + units > pools_[pool].size);
            }
            if (lacking == 0) {
                return index;
            }
            ++index;
        }
        return kNobody;
    }

    STEADYSIM_INLINE void take_units(std::uint32_t id, const Station& station) {
        visits_[id].alternative = free_alternative(station);
        for (const auto& [pool, units] : station.needs[visits_[id].alternative]) {
            pools_[pool].busy += units;
            account_for(pools_[pool]);
        }
    }

    // Only a service that is `finished` keeps or releases anything.
    STEADYSIM_INLINE void give_units_back(std::uint32_t id, const Station& station, bool finished) {
        for (const std::uint32_t pool :
             finished ? std::span(station.releases) : std::span<const std::uint32_t>()) {
            if (std::ranges::binary_search(kept_, pool)) {
                free_units(pool, std::exchange(holding(id, pool), 0));
            }
        }
        if (station.needs.empty()) {
            return;
        }
        for (const auto& [pool, units] : station.needs[visits_[id].alternative]) {
            if (!kept_.empty() && finished && std::ranges::find(station.keeps, pool) != station.keeps.end()) {
                holding(id, pool) += units;
            } else {
                free_units(pool, units);
            }
        }
    }

    // A customer's units of each pool in `kept_`.
    std::span<std::uint32_t> holdings(std::uint32_t id) {
        holdings_.resize(customers_.size() * kept_.size());
        return std::span(holdings_).subspan(id * kept_.size(), kept_.size());
    }

    void free_holdings(std::uint32_t id) {
        const std::span<std::uint32_t> held = holdings(id);
        for (std::size_t index = 0; index < held.size(); ++index) {
            free_units(kept_[index], std::exchange(held[index], 0));
        }
    }

    template <class Archive>
    void transfer(Archive& archive) {
        Agenda::transfer(archive);
        archive(holdings_);
    }

    IndexList kept_;   // the pools that some station keeps, in order
    IndexList freed_;  // pools with units that have not yet been offered to anyone

  private:
    std::uint32_t& holding(std::uint32_t id, std::uint32_t pool) {
        return holdings(id)[std::ranges::lower_bound(kept_, pool) - kept_.begin()];
    }

    STEADYSIM_INLINE void free_units(std::uint32_t pool, std::uint32_t units) {
        if (units > 0) {
            pools_[pool].busy -= units;
            account_for(pools_[pool]);
            freed_.push_back(pool);
        }
    }

    STEADYSIM_INLINE void account_for(PoolState& pool) const {
        pool.set(kInService, pool.busy, now_);
        pool.set(kOnDuty, std::max(pool.size, pool.busy), now_);
    }

    IndexList holdings_;  // [customer][kept pool]
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
