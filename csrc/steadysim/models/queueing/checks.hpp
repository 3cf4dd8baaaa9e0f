// Refuses a network that could make a path read out of bounds. What makes sense is for Python to say.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "steadysim/models/queueing/description.hpp"

namespace steadysim::queueing {

// Each server that can fail has a record of its own.
inline constexpr std::uint32_t kMostFailingServers = 1U << 16U;
// A schedule or a pool has no more servers or units than this.
inline constexpr std::uint32_t kMostUnits = 1U << 24U;

inline bool all_below(const IndexList& indices, std::size_t limit) {
    return std::ranges::all_of(indices, [=](std::uint32_t index) { return index < limit; });
}

inline bool rises_from_zero(const std::vector<double>& times) {
    return std::ranges::all_of(times, [](double time) { return time >= 0.0 && std::isfinite(time); }) &&
           std::ranges::is_sorted(times);
}

inline void check(const Station& station, const Network& network) {
    const std::size_t pools = network.pools.size();
    bool sound = station.servers > 0 && station.capacity > 0 && all_below(station.keeps, pools) &&
                 all_below(station.releases, pools) && !station.uptime == !station.repair &&
                 (!station.uptime || station.servers <= kMostFailingServers);
    for (const Needs& needs : station.needs) {
        for (const auto& [pool, units] : needs) {
            sound = sound && pool < pools && units <= kMostUnits;
        }
    }
    require(sound, "malformed station");
    require(station.discipline != Discipline::sharing || (!station.uptime && station.needs.empty()),
            "sharing has neither failures nor needs");
}

inline void check(const StationClass& pair, const Station& station, const Network& network) {
    require(
        pair.service && pair.routes.size() == kFates &&
            pair.line < (station.discipline == Discipline::priority ? network.classes() : 1) &&
            std::ranges::all_of(
                pair.routes, [&](const Routes& each) { return all_below(each.targets, network.targets()); }),
        "malformed pair");
    require(station.discipline != Discipline::sharing || !pair.patience, "nobody waits under sharing");
    for (const Bins& bins : {pair.waits, pair.abandoned_waits, pair.sojourns, pair.network_sojourns}) {
        bins.check(network.readout.counters());
    }
}

inline void check(const Router& router, const Network& network) {
    const std::size_t limit = router.kind < Router::round_robin    ? router.pairs.size()
                              : router.kind == Router::round_robin ? network.routers.size() - 1
                                                                   : network.pairs.size();
    require(!router.pairs.empty() && all_below(router.pairs, network.pairs.size()) &&
                router.detail <= limit && (router.kind >= Router::round_robin || router.detail > 0),
            "malformed router");
}

inline void check(const Schedule& schedule, const Network& network) {
    const std::size_t index = schedule.index;
    const bool is_rate = schedule.subject == Schedule::arrival_rate;
    const bool of_station = schedule.subject == Schedule::servers && index < network.stations.size();
    const bool exists =
        is_rate ? index < network.pairs.size() && network.pairs[index].interarrivals
                : of_station || (schedule.subject == Schedule::units && index < network.pools.size());
    const std::uint32_t most =
        of_station ? std::min(network.stations[index].servers, kMostUnits) : kMostUnits;
    const auto fits = [&](double value) {
        return value >= 0.0 && (is_rate ? std::isfinite(value) : value <= most);
    };
    require(exists && !schedule.ends.empty() && schedule.ends.size() == schedule.values.size() &&
                rises_from_zero(schedule.ends) && schedule.ends.front() > 0.0 &&
                std::ranges::all_of(schedule.values, fits),
            "malformed schedule");
}

inline void check(const Controls& controls, const Network& network) {
    const auto exists = [&](const Innovation& each) {
        return each.pair < network.pairs.size() && each.target < network.targets();
    };
    require(controls.weights.size() <= kWeights && std::ranges::all_of(controls.innovations, exists) &&
                controls.first <= network.readout.counters() &&
                controls.counters() <= network.readout.counters() - controls.first,
            "malformed controls");
}

inline void check(const Network& network) {
    const Window& window = network.window;
    const std::size_t blocks = window.intervals() + window.looks.size();
    require(!network.stations.empty() && !network.pairs.empty() &&
                network.pairs.size() % network.stations.size() == 0 &&
                network.readout.counters() >= blocks * network.block_size() && network.tolerance >= 0.0 &&
                network.most_customers <= kMostCustomers,
            "malformed network");
    require(rises_from_zero(window.edges) && rises_from_zero(window.looks) &&
                rises_from_zero({window.stagger}) &&
                (!window.periodic || (!window.edges.empty() && window.edges.front() > 0.0)),
            "malformed window");
    bool alive = false;
    for (std::size_t index = 0; index < network.pairs.size(); ++index) {
        const StationClass& pair = network.pairs[index];
        check(pair, network.stations[index / network.classes()], network);
        alive = alive || pair.interarrivals || pair.population > 0;
    }
    require(alive, "the network has no customers");
    const auto check_part = [&](const auto& part) { check(part, network); };
    std::ranges::for_each(network.stations, check_part);
    std::ranges::for_each(network.routers, check_part);
    std::ranges::for_each(network.schedules, check_part);
    check_part(network.controls);
    for (const Pool& pool : network.pools) {
        const auto exists = [&](const auto& user) { return user.first < network.stations.size(); };
        require(pool.size <= kMostUnits && std::ranges::all_of(pool.users, exists), "malformed pool");
    }
    for (const Occupancy& occupancy : network.occupancies) {
        occupancy.bins.check(network.readout.counters());
        for (const auto& [pair, level] : occupancy.levels) {
            require(pair < network.pairs.size() && level < kLevels, "malformed occupancy");
        }
    }
}

}  // namespace steadysim::queueing
