// The two models that run a queueing network.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <utility>

#include "steadysim/isa.hpp"
#include "steadysim/models/model.hpp"
#include "steadysim/models/queueing/checks.hpp"
#include "steadysim/models/queueing/description.hpp"
#include "steadysim/models/queueing/layout.hpp"

namespace steadysim::queueing {

// When an event-driven path regenerates.
enum class Regeneration : std::uint8_t {
    never,
    emptied,  // the last customer has just left, or a period has ended with none; for Poisson arrivals
    arrival,  // the network is empty and a customer of one given pair is about to arrive
};

class EventModel;

template <Isa>
std::unique_ptr<Paths> start_events(const EventModel& model, const StreamKey& key);
template <Isa>
std::unique_ptr<Paths> start_plain_events(const EventModel& model, const StreamKey& key);
template <Isa>
std::unique_ptr<Paths> start_lockstep(const Network& network, const StreamKey& key);

// Any network, one path at a time. A step is an event of the calendar. A path of a finite
// run "regenerates" at its end, and must then be restarted.
class EventModel final : public Model {
  public:
    EventModel(Network its_network, Regeneration its_regeneration, std::uint32_t its_regeneration_pair,
               bool is_plain)
        : network(std::move(its_network)),
          regeneration(its_regeneration),
          regeneration_pair(its_regeneration_pair),
          plain(is_plain),
          layout(network, plain) {
        check(network);
        const auto is_simple = [](const Station& station) {
            return !station.uptime && !station.blocks && station.needs.empty() &&
                   station.discipline <= Discipline::priority;
        };
        require(
            !plain || (network.routers.empty() && network.schedules.empty() && network.window.edges.empty() &&
                       network.window.looks.empty() && std::ranges::all_of(network.stations, is_simple)),
            "a plain network has only classes, routes, priorities and capacities");
        require(regeneration != Regeneration::arrival || (regeneration_pair < network.pairs.size() &&
                                                          network.pairs[regeneration_pair].interarrivals),
                "nobody arrives at the regeneration pair");
    }

    [[nodiscard]] std::size_t lanes() const override { return 1; }
    [[nodiscard]] std::size_t columns() const override { return network.readout.columns(); }

    [[nodiscard]] std::unique_ptr<Paths> start(const StreamKey& key, std::span<const double>) const override {
        return dispatch([&](auto isa) {
            return plain ? start_plain_events<isa>(*this, key) : start_events<isa>(*this, key);
        });
    }

    Network network;
    Regeneration regeneration;
    std::uint32_t regeneration_pair;
    // The network has only features that the lean event loop supports; see features.py.
    bool plain;
    Layout layout;
};

// One first-come, first-served station, with either patience or a capacity. A step is a customer.
class LockstepModel final : public Model {
  public:
    explicit LockstepModel(Network network) : network_(std::move(network)) {
        check(network_);
        const Station& station = network_.stations[0];
        const std::size_t innovations = network_.controls.innovations.size();
        require(network_.pairs.size() == 1 && network_.pairs[0].interarrivals &&
                    station.servers <= station.capacity &&
                    station.servers + network_.waiting_room() <= kMostLockstepPlaces &&
                    !(station.has_capacity() && network_.pairs[0].patience) &&
                    (innovations == 0 || innovations == 2),
                "this network needs the event-driven model");
    }

    [[nodiscard]] std::size_t lanes() const override { return kLanes; }
    [[nodiscard]] std::size_t columns() const override { return network_.readout.columns(); }

    [[nodiscard]] std::unique_ptr<Paths> start(const StreamKey& key, std::span<const double>) const override {
        return dispatch([&](auto isa) { return start_lockstep<isa>(network_, key); });
    }

  private:
    Network network_;
};

}  // namespace steadysim::queueing
