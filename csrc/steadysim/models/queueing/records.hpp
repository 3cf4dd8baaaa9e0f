// What an event-driven path keeps of each customer, station, pair and pool.
#pragma once

#include <algorithm>
#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "steadysim/models/queueing/calendar.hpp"
#include "steadysim/models/queueing/innovations.hpp"
#include "steadysim/models/queueing/network.hpp"
#include "steadysim/random/variates.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

inline constexpr std::uint32_t kNobody = ~std::uint32_t{0};

// A record's status is also the type of its pending event. Events that tie happen in this order, so
// departures make room before anyone arrives.
enum class Status : std::uint8_t {
    tick,  // of the timetable
    served,
    sharing,
    up,  // a server that will fail
    down,
    waiting,
    moving,
    source,
    look,  // the timetable, about to note the levels
    // These have no event.
    stalled,  // at a server that is down
    blocked,
    forked,
    vacant,
};

// A customer. Streams of arrivals, the timetable and servers that fail are records of this kind too, and
// so is the head of each line: a line is a ring through its head, which spares joining and leaving it any
// branch.
struct alignas(64) Customer {
    double due = kInfinity;
    double entered = 0.0;  // the network
    double arrived = 0.0;  // at this station
    double service = 0.0;  // still to be had; for a source or a server, what is left on its paused clock
    double wait = 0.0;
    std::uint32_t pair = 0;
    std::uint32_t ahead = kNobody;
    std::uint32_t behind = kNobody;  // in a line, or among the vacant records
    std::uint32_t slot = kNobody;    // in the calendar
    float rank = 0.0F;               // among the events that tie with its own
    Status status = Status::vacant;
};

// The rest of a customer's record, which a plain network does without.
struct Visit {
    double work = 0.0;                // the whole service time
    double paused = 0.0;              // when the service was interrupted
    std::uint64_t came = 0;           // its ticket on coming to the station, which settles ties
    std::uint64_t began = 0;          // and on last beginning or resuming its service
    std::uint32_t block = 0;          // of the counters, on coming to the station
    std::uint32_t entry_block = 0;    // and to the network
    std::uint32_t parent = kNobody;   // of a task
    std::uint32_t tasks = 0;          // unfinished, of a forked customer
    std::uint32_t next = 0;           // where a blocked or forked customer is bound
    std::uint32_t partner = kNobody;  // a server that fails and its customer are each other's
    std::uint32_t alternative = 0;    // among the station's needs
    std::uint32_t crew = 0;
    std::uint32_t place = 0;  // in the station's urn
    Fate fate = kWasServed;
    bool begun = false;
    bool held_up = false;  // its sojourn is more than a wait and a service
};

// Levels, and the counters of the present block that they and other things add to.
struct Account {
    double* counters = nullptr;
    std::array<double, kLevels> levels{};

    STEADYSIM_INLINE void raise(Counter level, double now) {
        levels[level] += 1.0;
        counters[level] -= now;
    }

    STEADYSIM_INLINE void lower(Counter level, double now) {
        levels[level] -= 1.0;
        counters[level] += now;
    }

    STEADYSIM_INLINE void set(Counter level, double value, double now) {
        counters[level] += (levels[level] - value) * now;
        levels[level] = value;
    }
};

// The virtual time at which a customer's service ends under processor sharing.
struct Sharer {
    double finish;
    std::uint64_t came;
    std::uint32_t id;

    auto operator<=>(const Sharer&) const = default;
};

struct PairState;

struct StationState {
    std::uint32_t present = 0;
    std::uint32_t capacity = 0;
    std::uint32_t on_duty = 0;
    std::uint32_t waiting = 0;   // in its lines
    std::uint32_t busy = 0;      // servers with a customer, whether or not they are working
    std::uint32_t limit = 0;     // no service starts while this many are busy
    std::uint32_t overtime = 0;  // busy servers of earlier crews
    std::uint32_t crew = 0;
    bool shares = false;
    bool scheduled = false;
    bool closing = false;     // a run is draining, and this crew stays to its end
    bool interrupts = false;  // so a wait is known only when the service ends
    bool simple = true;       // a server is all that a service needs, and one is as good as another
    // The heads of its rings. Those in service are kept like those who wait, unless the station is simple.
    std::uint32_t first_line = 0;
    std::uint32_t lines = 0;
    std::uint32_t first_serving = 0;
    std::uint32_t blocked = kNobody;  // elsewhere, on their way here
    std::uint32_t idle = kNobody;     // servers that fail, whose records follow this one
    const Station* data = nullptr;
    PairState* first_pair = nullptr;
    PerWeight read_by{};
    std::vector<std::uint32_t> urn;  // those who wait, if they are served in random order
    // Virtual time is the service that a customer present all along would have had by `updated`.
    double virtual_time = 0.0;
    double updated = 0.0;
    std::vector<Sharer> sharers;  // a heap, the next to finish in front

    void describe(const Station& station) {
        data = &station;
        capacity = station.capacity;
        shares = station.discipline == Discipline::sharing;
        interrupts = station.uptime || station.preemption >= Interruption::resume ||
                     station.shift_change >= Interruption::resume;
        simple = !interrupts && station.shift_change == Interruption::finish && station.needs.empty() &&
                 station.releases.empty() && station.discipline <= Discipline::sharing;
    }

    void clear() {
        present = waiting = busy = overtime = crew = 0;
        on_duty = limit = data->servers;
        closing = false;
        virtual_time = updated = 0.0;
        urn.clear();
        sharers.clear();
    }

    [[nodiscard]] bool preempts() const { return data->preemption >= Interruption::resume; }
    [[nodiscard]] bool uses_pools() const { return !data->needs.empty(); }

    // The records of servers that fail run from `idle + 1` to this, and the first of them are on duty.
    [[nodiscard]] std::uint32_t last_server() const { return idle == kNobody ? 0 : idle + data->servers; }
    [[nodiscard]] bool is_on_duty(std::uint32_t server) const { return server - idle <= on_duty; }

    [[nodiscard]] double share() const {
        return sharers.size() > on_duty ? on_duty / static_cast<double>(sharers.size()) : 1.0;
    }

    void catch_up(double now) {
        virtual_time = sharers.empty() ? 0.0 : virtual_time + ((now - updated) * share());
        updated = now;
    }

    template <class Archive>
    void transfer(Archive& archive) {
        archive(present, on_duty, waiting, busy, limit, overtime, crew, urn, virtual_time, updated, sharers);
    }
};

struct PairState : Account {
    // The pair that `leads` its station draws for the station's servers.
    PairState(const StationClass& pair, StationState& its_station, std::uint32_t index, bool leads,
              const StreamKey& key)
        : station(&its_station),
          data(&pair),
          onward(pair.routes[kWasServed].slots),
          first(static_cast<std::uint32_t>(first_counter(index))),
          line(its_station.first_line + pair.line),
          routing(key, 0, purpose(pair.stream_name, kRoutes)),
          choices(key, 0, purpose(pair.stream_name, kChoices)) {
        const auto variates = [&](const std::shared_ptr<Law>& law, Source source, bool wanted = true) {
            return law && wanted ? std::make_unique<Variates>(*law, key, purpose(pair.stream_name, source))
                                 : nullptr;
        };
        const Station& home = *its_station.data;
        interarrivals = variates(pair.interarrivals, kInterarrivals);
        services = variates(pair.service, kServices);
        patience = variates(pair.patience, kPatience);
        batches = variates(pair.batch, kBatches);
        if (pair.volume) {
            volumes =
                std::make_unique<Variates>(*pair.volume, key, purpose(pair.volume_stream_name, kVolumes));
        }
        resamples = variates(pair.service, kResamples,
                             std::max(home.preemption, home.shift_change) == Interruption::resample);
        uptimes = variates(home.uptime, kUptimes, leads);
        repairs = variates(home.repair, kRepairs, leads);
        service_in_order = services->is_sequence();
        patience_in_order = patience && patience->is_sequence();
    }

    StationState* station;
    const StationClass* data;
    std::span<const AliasSlot> onward;  // the routes of those who are served
    std::uint32_t first;                // its first counter within a block
    std::uint32_t line;
    bool service_in_order = false;
    bool patience_in_order = false;
    Generator routing;
    Generator choices;  // for baulking, routers and random order
    std::unique_ptr<Variates> interarrivals;
    std::unique_ptr<Variates> services;
    std::unique_ptr<Variates> patience;
    std::unique_ptr<Variates> batches;
    std::unique_ptr<Variates> volumes;
    std::unique_ptr<Variates> resamples;
    std::unique_ptr<Variates> uptimes;
    std::unique_ptr<Variates> repairs;
    // Of arrivals on a schedule: the rate, its reciprocal, and this period's factor on it.
    double rate = 1.0;
    double gap_scale = 1.0;
    double volume = 1.0;
    double** route_sums = nullptr;  // by target
    std::array<Tap, kSources> taps;

    // One of the numbers below `count`, at random.
    std::uint32_t choose(std::size_t count) {
        return static_cast<std::uint32_t>(scale_word(choices.word(), static_cast<std::uint32_t>(count)).slot);
    }
};

struct PoolState : Account {
    std::uint32_t size = 0;
    std::uint32_t busy = 0;
    std::uint32_t most = 0;  // that it will ever have again
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
