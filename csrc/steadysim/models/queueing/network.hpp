// A queueing network as plain data, and the two models that run one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/isa.hpp"
#include "steadysim/models/model.hpp"
#include "steadysim/models/queueing/tally.hpp"
#include "steadysim/random/alias.hpp"
#include "steadysim/random/law.hpp"
#include "steadysim/require.hpp"

namespace steadysim::queueing {

// No path holds more customers than this at once.
inline constexpr std::uint32_t kMostCustomers = 1U << 20U;
// The most servers for which Kiefer and Wolfowitz's recursion beats an event calendar.
inline constexpr std::uint32_t kMostLockstepServers = 64;

enum class Discipline : std::uint8_t { fifo, priority, sharing };

// Each cell has a stream for each of these, so that designs run with one seed share their numbers.
enum Source : std::uint8_t { kGaps, kServices, kPatience, kRoutes, kSources };

constexpr std::uint32_t purpose(std::size_t cell, Source source) {
    return static_cast<std::uint32_t>((cell * kSources) + source);
}

struct Station {
    // A target of `stations` or more is the way out.
    Station(std::uint32_t its_servers, std::uint32_t its_capacity, Discipline its_discipline,
            std::uint32_t its_population, std::span<const std::uint32_t> targets,
            std::span<const double> weights)
        : servers(its_servers),
          capacity(its_capacity),
          population(its_population),
          discipline(its_discipline) {
        require(servers > 0 && capacity > 0 && targets.size() == weights.size(), "malformed station");
        AliasBuilder().append(weights, targets, routes);
    }

    std::uint32_t servers;
    std::uint32_t capacity;
    std::uint32_t population;  // present at time 0, all of the first class
    Discipline discipline;
    std::vector<AliasSlot> routes;
};

// One class of customers at one station.
struct Cell {
    std::shared_ptr<Law> gaps;
    std::shared_ptr<Law> service;
    std::shared_ptr<Law> patience;
    Bins waits;
    Bins sojourns;
    Bins journeys;
};

struct Network {
    std::vector<Station> stations;
    std::vector<Cell> cells;  // [station][class]
    Readout readout;
    // Times this close count as a tie. Zero if no law has an atom.
    double tolerance;
    // A path faults rather than grow once it holds this many.
    std::uint32_t most_customers;

    [[nodiscard]] std::size_t classes() const { return cells.size() / stations.size(); }

    void check() const {
        require(!stations.empty() && !cells.empty() && cells.size() % stations.size() == 0 &&
                    readout.counters() >= first_counter(cells.size()) && tolerance >= 0.0 &&
                    most_customers <= kMostCustomers,
                "malformed network");
        bool alive = false;
        for (std::size_t index = 0; index < cells.size(); ++index) {
            const Cell& cell = cells[index];
            const Station& station = stations[index / classes()];
            require(cell.service != nullptr, "every cell needs a law of service");
            require(station.discipline != Discipline::sharing || !cell.patience,
                    "nobody waits under sharing");
            for (const Bins& bins : {cell.waits, cell.sojourns, cell.journeys}) {
                bins.check(readout.counters());
            }
            alive = alive || cell.gaps || station.population > 0;
        }
        require(alive, "the network has no customers");
    }
};

// When an event-driven path is at home.
enum class Home : std::uint8_t {
    never,
    emptied,  // the last customer has just left; right if all arrivals are Poisson
    arrival,  // the network is empty and a customer of one given cell is about to arrive
};

class EventModel;

template <Isa>
std::unique_ptr<Paths> start_events(const EventModel& model, const StreamKey& key);
template <Isa>
std::unique_ptr<Paths> start_lockstep(const Network& network, const StreamKey& key);

// Any network, one path at a time. A step is an arrival, the end of a service, or an abandonment.
class EventModel final : public Model {
  public:
    EventModel(Network its_network, Home its_home, std::uint32_t its_home_cell)
        : network(std::move(its_network)), home(its_home), home_cell(its_home_cell) {
        network.check();
        require(home != Home::arrival || (home_cell < network.cells.size() && network.cells[home_cell].gaps),
                "nobody arrives at the home cell");
    }

    [[nodiscard]] std::size_t lanes() const override { return 1; }
    [[nodiscard]] std::size_t columns() const override { return network.readout.columns(); }

    [[nodiscard]] std::unique_ptr<Paths> start(const StreamKey& key, std::span<const double>) const override {
        return dispatch([&](auto isa) { return start_events<isa>(*this, key); });
    }

    Network network;
    Home home;
    std::uint32_t home_cell;
};

// One first-come, first-served station that nobody leaves unserved. A step is a customer.
class LockstepModel final : public Model {
  public:
    explicit LockstepModel(Network network) : network_(std::move(network)) {
        network_.check();
        require(network_.cells.size() == 1 && network_.cells[0].gaps &&
                    network_.stations[0].servers <= kMostLockstepServers,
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
