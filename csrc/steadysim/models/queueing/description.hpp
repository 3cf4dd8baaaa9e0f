// A queueing network as plain data.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/accumulators/count_bins.hpp"
#include "steadysim/models/queueing/tally.hpp"
#include "steadysim/random/alias.hpp"
#include "steadysim/random/law.hpp"
#include "steadysim/require.hpp"

namespace steadysim::queueing {

// No path holds more customers than this at once.
inline constexpr std::uint32_t kMostCustomers = 1U << 20U;
// Lanes keep up to the first number of servers in order, and more in a tournament. The second bounds their
// places, those to wait in included.
inline constexpr std::uint32_t kMostSortedServers = 64;
inline constexpr std::uint32_t kMostLockstepPlaces = 4095;

enum class Discipline : std::uint8_t { fifo, priority, sharing, lifo, random };
// What becomes of a service whose server is wanted elsewhere, or goes off duty.
enum class Interruption : std::uint8_t { finish, overtime, resume, restart, resample };
// How a visit to a station ends.
enum Fate : std::uint8_t { kWasServed, kWasLost, kHasBaulked, kHasAbandoned, kFates };

// Each pair has a stream for each of these, so that designs run with one seed share their numbers.
enum Source : std::uint8_t {
    kInterarrivals,
    kServices,
    kPatience,
    kRoutes,
    kChoices,
    kBatches,
    kVolumes,
    kResamples,
    kUptimes,
    kRepairs,
    kTies,
    kSources,
};

// A pair's streams go by a number below this, which comes from its names and not from its place.
inline constexpr std::uint32_t kStreamNames = ~std::uint32_t{0} / kSources;

constexpr std::uint32_t purpose(std::uint32_t name, Source source) { return (name * kSources) + source; }

using IndexList = std::vector<std::uint32_t>;
// Pools, each with the units that a service takes from it.
using Needs = std::vector<std::pair<std::uint32_t, std::uint32_t>>;

struct Station {
    std::uint32_t servers;  // the most, if they follow a schedule
    std::uint32_t capacity;
    Discipline discipline;
    bool blocks;  // a routed customer who finds it full keeps the previous server
    Interruption shift_change;
    Interruption preemption;
    std::shared_ptr<Law> uptime;
    std::shared_ptr<Law> repair;
    bool fails_when_idle;
    std::vector<Needs> needs;  // alternatives, in order of preference
    IndexList keeps;
    IndexList releases;
    double wait_target;
    std::uint32_t sharing_limit;

    [[nodiscard]] bool has_capacity() const { return capacity != ~std::uint32_t{0}; }
};

// Where customers go next: to a pair, or with the number of pairs out of the network, or to the router that
// is so many beyond that, less one.
struct Routes {
    Routes(IndexList its_targets, const std::vector<double>& chances) : targets(std::move(its_targets)) {
        require(targets.size() == chances.size(), "each route needs a chance");
        AliasBuilder().append(chances, targets, slots);
    }

    [[nodiscard]] std::uint32_t draw(std::uint64_t word) const {
        return draw_alias(slots.data(), static_cast<std::uint32_t>(slots.size()), word);
    }

    IndexList targets;
    std::vector<AliasSlot> slots;
};

struct Router {
    enum Kind : std::uint8_t { fewest_present, fewest_waiting, round_robin, fork };

    Kind kind;
    IndexList pairs;
    // How many are compared; the number of the turn, which classes share; or where the customer goes on to.
    std::uint32_t detail;
};

// One class of customers at one station: a pair, for short.
struct StationClass {
    std::shared_ptr<Law> interarrivals;  // at rate 1, if the rate follows a schedule
    std::shared_ptr<Law> service;
    std::shared_ptr<Law> patience;
    std::shared_ptr<Law> batch;
    std::shared_ptr<Law> volume;
    std::vector<Routes> routes;    // by Fate
    std::vector<double> baulking;  // by the number present
    std::uint32_t line;            // among the station's, which are served in order
    double priority;               // between stations that share a pool
    std::uint32_t population;      // present at time 0
    Bins waits;
    Bins abandoned_waits;
    Bins sojourns;
    Bins network_sojourns;
    std::uint32_t stream_name;
    // Pairs that have the same one draw the same volumes, and so share their busy days.
    std::uint32_t volume_stream_name;
};

struct Pool {
    std::uint32_t size;  // the most, if it follows a schedule
    // The stations that need it, each with its rank in the pool's preference.
    std::vector<std::pair<std::uint32_t, std::uint32_t>> users;
};

// A value that is constant up to each of `ends`, and then repeats.
struct Schedule {
    enum Subject : std::uint8_t { servers, units, arrival_rate };

    Subject subject;
    std::uint32_t index;  // of the station, pool or pair
    std::vector<double> values;
    std::vector<double> ends;
};

// The times at which a run begins a new block of counters, or copies its levels into a block of their own.
// A finite run is observed from its first edge to its last. A periodic one starts again at the last.
struct Window {
    std::vector<double> edges;
    std::vector<double> looks;
    bool periodic = false;
    bool drain = false;
    // Each finite run has its marks put off by a uniform time up to this, so that runs cover all of a cycle.
    double stagger = 0.0;

    [[nodiscard]] bool finite() const { return !periodic && !edges.empty(); }
    [[nodiscard]] std::size_t intervals() const { return edges.size() + (periodic ? 0 : 1); }
};

// The time spent at each value of a sum of levels.
struct Occupancy {
    std::vector<std::pair<std::uint32_t, Counter>> levels;  // of pairs
    CountBins bins;
};

inline constexpr std::size_t kWeights = 4;

// A function of the state: by how many the customers at a station exceed `knot`, plus its servers on duty if
// they follow a schedule. A station past the last has none, which makes a constant.
struct Weight {
    std::uint32_t station;
    double knot;
};

// A pair's draws from one source, less their mean. Routes are only counted, those to `target` alone; and
// `poisson` arrivals are counted less their rate, so that no gap straddles two regenerative cycles.
struct Innovation {
    std::uint32_t pair;
    Source source;
    double mean;
    std::uint32_t target;
    bool poisson;
};

// Sums of each innovation times each weight, in kWeights counters apiece from `first` on.
struct Controls {
    std::vector<Weight> weights;
    std::vector<Innovation> innovations;
    std::size_t first = 0;

    [[nodiscard]] std::size_t counters() const { return kWeights * innovations.size(); }
};

struct Network {
    std::vector<Station> stations;
    std::vector<StationClass> pairs;  // [station][class]
    std::vector<Router> routers;
    std::vector<Pool> pools;
    std::vector<Schedule> schedules;
    std::vector<Occupancy> occupancies;
    Controls controls;
    Window window;
    Readout readout;
    // Times this close count as a tie. Zero if no law has an atom.
    double tolerance;
    bool random_ties;
    double sojourn_target;
    // The most customers in the whole network, beyond which those from outside are lost.
    std::uint32_t capacity;
    // A path faults rather than grow once it holds this many.
    std::uint32_t most_customers;

    [[nodiscard]] std::size_t classes() const { return pairs.size() / stations.size(); }
    [[nodiscard]] std::size_t block_size() const { return first_counter(pairs.size() + pools.size()); }
    [[nodiscard]] std::size_t targets() const { return pairs.size() + 1 + routers.size(); }

    // The places to wait at the first station, if they are limited.
    [[nodiscard]] std::size_t waiting_room() const {
        return stations[0].has_capacity() ? stations[0].capacity - stations[0].servers : 0;
    }
};

}  // namespace steadysim::queueing
