// A first-come, first-served station in lockstep lanes, by the recursions of Lindley (1952) and of
// Kiefer and Wolfowitz (1955). The state is the work ahead of each server as a customer arrives,
// in rising order. A customer's whole wait and service are credited on arrival, which by Little's
// law gives the time averages too.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <utility>
#include <vector>

#include "steadysim/models/queueing/network.hpp"
#include "steadysim/random/variates.hpp"

namespace steadysim::queueing {
namespace {

constexpr std::size_t kPacks = kLanes / kWidth;

// Customers are taken in blocks: first the recursion, into `waits_`, then a pass for each sum wanted.
class LockstepPaths final : public Paths {
  public:
    LockstepPaths(const Network& network, const StreamKey& key)
        : gaps_(*network.cells[0].gaps, key, purpose(0, kGaps)),
          services_(*network.cells[0].service, key, purpose(0, kServices)),
          network_(network),
          servers_(network.stations[0].servers),
          counters_(kLanes * network.readout.counters()),
          sums_services_(wants(kInService) || wants(kSojourn) || wants(kJourney)),
          counts_delays_(wants(kDelayed)),
          sums_pushes_(wants(kPushSquared) || wants(kWaitTimesPush)) {}

    Advance advance(std::uint64_t steps, Watch watch) override {
        Advance made;
        while (made.steps < steps && made.stopped == 0) {
            const double* gaps = gaps_.peek();
            const double* services = services_.peek();
            const std::size_t most = std::min<std::uint64_t>(steps - made.steps, gaps_.rows_in_hand());
            const std::size_t rows = servers_ == 1 ? lindley(gaps, services, most, watch, made)
                                                   : kiefer_wolfowitz(gaps, services, most, watch, made);
            earn(gaps, services, rows);
            gaps_.use_rows(rows);
            services_.use_rows(rows);
        }
        customers_ += made.steps;
        return made;
    }

    void collect(std::size_t lane, std::span<double> out) override {
        const std::span<double> counters = counters_of(lane);
        const double wait = std::exchange(wait_[lane], 0.0);
        const double service = std::exchange(service_[lane], 0.0);
        const auto customers = static_cast<double>(customers_ - std::exchange(collected_[lane], customers_));
        double* cell = &counters[first_counter(0)];
        counters[0] = std::exchange(time_[lane], 0.0);
        cell[kWaiting] = cell[kWait] = wait;
        cell[kInService] = service;
        cell[kSojourn] = cell[kJourney] = wait + service;
        cell[kArrived] = cell[kServed] = cell[kLeft] = customers;
        cell[kDelayed] = std::exchange(delayed_[lane], 0.0);
        cell[kPushSquared] = std::exchange(push_squared_[lane], 0.0);
        cell[kWaitTimesPush] = std::exchange(wait_times_push_[lane], 0.0);
        network_.readout.read(counters, out);
        std::ranges::fill(counters, 0.0);
    }

    void trace(std::span<double> /*rows*/, std::span<LaneSet> /*home*/) override {
        throw std::invalid_argument("a recursion over customers has no path in time to trace");
    }

    void restart(LaneSet lanes) override {
        for (std::size_t server = 0; server < servers_; ++server) {
            for_each_lane(lanes, [&](std::size_t lane) { work_[(server * kLanes) + lane] = 0.0; });
        }
    }

    [[nodiscard]] std::vector<double> save() const override {
        return {work_.data(), work_.data() + (servers_ * kLanes)};
    }

    void restore(std::span<const double> saved) override {
        bool valid = saved.size() == servers_ * kLanes;
        for (std::size_t i = 0; valid && i < saved.size(); ++i) {
            valid = std::isfinite(saved[i]) && saved[i] >= (i < kLanes ? 0.0 : saved[i - kLanes]);
        }
        require(valid, "not a saved state of this queue");
        std::ranges::copy(saved, work_.begin());
    }

  private:
    [[nodiscard]] bool wants(Counter counter) const {
        return network_.readout.reads(first_counter(0) + counter);
    }

    std::span<double> counters_of(std::size_t lane) {
        return std::span(counters_).subspan(lane * network_.readout.counters(), network_.readout.counters());
    }

    // Both recursions return the number of rows that they took, from 1 to `most`.
    STEADYSIM_NOINLINE std::size_t lindley(const double* gaps, const double* services, std::size_t most,
                                           Watch watch, Advance& so_far) {
        const Reals tolerance = broadcast(network_.tolerance);
        std::array<Reals, kPacks> work;
        for (std::size_t pack = 0; pack < kPacks; ++pack) {
            work[pack] = load(&work_[pack * kWidth]);
        }
        Advance made = so_far;
        std::size_t row = 0;
        while (row < most) {
            LaneSet busy = 0;
            STEADYSIM_UNROLL
            for (std::size_t pack = 0; pack < kPacks; ++pack) {
                const std::size_t at = (row * kLanes) + (pack * kWidth);
                store(&waits_[at], work[pack]);
                const Reals left = work[pack] + (load(services + at) - load(gaps + at));
                const Mask remains = left > tolerance;
                work[pack] = keep(remains, left);
                busy |= lanes_where(remains) << (pack * kWidth);
            }
            ++row;
            if (made.step(~busy, watch)) {
                break;
            }
        }
        for (std::size_t pack = 0; pack < kPacks; ++pack) {
            store(&work_[pack * kWidth], work[pack]);
        }
        so_far = made;
        return row;
    }

    STEADYSIM_NOINLINE std::size_t kiefer_wolfowitz(const double* gaps, const double* services,
                                                    std::size_t most, Watch watch, Advance& made) {
        const Reals tolerance = broadcast(network_.tolerance);
        const std::size_t last = (servers_ - 1) * kLanes;
        for (std::size_t row = 0; row < most; ++row) {
            LaneSet busy = 0;
            for (std::size_t lane = 0; lane < kLanes; lane += kWidth) {
                const std::size_t at = (row * kLanes) + lane;
                const Reals gap = load(gaps + at);
                const auto after_gap = [&](Reals work) { return keep(work - gap > tolerance, work - gap); };
                double* work = &work_[lane];
                Reals ahead = load(work);
                store(&waits_[at], ahead);
                // The first server takes the customer, and moves to its place in the order.
                const Reals taken = ahead + load(services + at);
                for (std::size_t server = 0; server < last; server += kLanes) {
                    const Reals next = load(work + server + kLanes);
                    store(work + server, after_gap(min(max(ahead, taken), next)));
                    ahead = next;
                }
                const Reals longest = after_gap(max(ahead, taken));
                store(work + last, longest);
                busy |= lanes_where(longest > 0.0) << lane;
            }
            if (made.step(~busy, watch)) {
                return row + 1;
            }
        }
        return most;
    }

    // Adds `term(at)` to each lane's total, where `at` indexes the blocks of variates and waits.
    template <class Term>
    STEADYSIM_INLINE static void add_up(PerLane<double>& totals, std::size_t rows, const Term& term) {
        std::array<Reals, kPacks> sums{};
        for (std::size_t row = 0; row < rows; ++row) {
            STEADYSIM_UNROLL
            for (std::size_t pack = 0; pack < kPacks; ++pack) {
                sums[pack] += term((row * kLanes) + (pack * kWidth));
            }
        }
        STEADYSIM_UNROLL
        for (std::size_t pack = 0; pack < kPacks; ++pack) {
            add_to(&totals[pack * kWidth], sums[pack]);
        }
    }

    template <class Value>
    void count_in(const Bins bins, std::size_t rows, const Value& value) {
        const std::size_t stride = network_.readout.counters();
        for (std::size_t row = 0; bins.count != 0 && row < rows; ++row) {
            for (std::size_t lane = 0; lane < kLanes; ++lane) {
                counters_[(lane * stride) + bins.counter(value((row * kLanes) + lane))] += 1.0;
            }
        }
    }

    STEADYSIM_INLINE void earn(const double* gaps, const double* services, std::size_t rows) {
        const double* waits = waits_.data();
        add_up(time_, rows, [=](std::size_t at) { return load(gaps + at); });
        add_up(wait_, rows, [=](std::size_t at) { return load(waits + at); });
        if (sums_services_) {
            add_up(service_, rows, [=](std::size_t at) { return load(services + at); });
        }
        if (counts_delays_) {
            add_up(delayed_, rows,
                   [=](std::size_t at) { return keep(load(waits + at) > 0.0, broadcast(1.0)); });
        }
        if (sums_pushes_) {
            const double share = 1.0 / static_cast<double>(servers_);
            const auto push = [=](std::size_t at) { return (load(services + at) * share) - load(gaps + at); };
            add_up(push_squared_, rows, [=](std::size_t at) { return push(at) * push(at); });
            add_up(wait_times_push_, rows, [=](std::size_t at) { return load(waits + at) * push(at); });
        }
        const Cell& cell = network_.cells[0];
        count_in(cell.waits, rows, [=](std::size_t at) { return waits[at]; });
        for (const Bins& bins : {cell.sojourns, cell.journeys}) {
            count_in(bins, rows, [=](std::size_t at) { return waits[at] + services[at]; });
        }
    }

    // Both are used up at the same pace, so they always have the same rows in hand.
    Variates gaps_;
    Variates services_;
    alignas(64) std::array<double, LaneStreams::kBlockRows * kLanes> waits_{};
    alignas(64) std::array<double, kMostLockstepServers * kLanes> work_{};  // [server][lane]
    PerLane<double> time_{};
    PerLane<double> wait_{};
    PerLane<double> service_{};
    PerLane<double> delayed_{};
    PerLane<double> push_squared_{};
    PerLane<double> wait_times_push_{};
    PerLane<std::uint64_t> collected_{};  // `customers_` at each lane's last collection
    std::uint64_t customers_ = 0;
    const Network& network_;
    std::size_t servers_;
    std::vector<double> counters_;  // [lane][counter]; between collections, only histograms are kept here
    bool sums_services_;
    bool counts_delays_;
    bool sums_pushes_;
};

}  // namespace

template <Isa>
std::unique_ptr<Paths> start_lockstep(const Network& network, const StreamKey& key) {
    return std::make_unique<LockstepPaths>(network, key);
}

template std::unique_ptr<Paths> start_lockstep<kIsa>(const Network&, const StreamKey&);

}  // namespace steadysim::queueing
