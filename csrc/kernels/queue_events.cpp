// The event loop for any queueing network, and all that goes by the clock: arrivals, schedules, the window.
//
// It rests on layers of one job each, every one of which uses only those before it: NetworkState, Agenda,
// Pools, Servers, Dispatcher, Crews, Sharing, Routing, Moves and Deadlocks.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/models/queueing/deadlock.hpp"
#include "steadysim/models/queueing/paths.hpp"
#include "steadysim/models/queueing/timetable.hpp"

namespace steadysim::queueing {
namespace {

class Dynamics : protected Deadlocks {
  public:
    Dynamics(const EventModel& model, const StreamKey& key)
        : Deadlocks(model, key),
          window_(network_.window),
          timetable_(network_),
          delays_(key, 0, purpose(1, kTies)),
          ticker_(static_cast<std::uint32_t>(sources_.size())),
          closed_(window_.periodic ? counters_.size() : 0) {
        for (const Schedule& schedule : network_.schedules) {
            if (schedule.subject == Schedule::servers) {
                stations_[schedule.index].scheduled = true;
            }
        }
        for (const PairState& pair : pairs_) {
            for (const auto* variates : {&pair.interarrivals, &pair.services, &pair.patience, &pair.batches,
                                         &pair.volumes, &pair.resamples, &pair.uptimes, &pair.repairs}) {
                if (*variates && (*variates)->is_sequence()) {
                    sequences_.push_back(variates->get());
                }
            }
        }
        const auto fails = [](const Station& station) { return station.uptime != nullptr; };
        idles_ = network_.schedules.empty() && window_.edges.empty() && pools_.empty() &&
                 std::ranges::none_of(network_.stations, fails) && sources_.size() <= kFewSources;
    }

    template <class Archive>
    void transfer(Archive& archive) {
        Deadlocks::transfer(archive);
        timetable_.transfer(archive);
        for (Variates* sequence : sequences_) {
            std::size_t place = sequence->place();
            archive(place);
            if constexpr (Archive::kLoads) {
                sequence->seek(place);
            }
        }
        std::uint64_t window = model_.layout.window;
        // The period under way is counted only when it ends.
        std::vector<double> open = window_.periodic ? counters_ : std::vector<double>();
        archive(window, open);
        if constexpr (Archive::kLoads) {
            if (window != model_.layout.window) {
                leave_window();
            } else if (window_.periodic) {
                require_fit(open.size() == counters_.size());
                std::ranges::copy(open, counters_.begin());
            }
            require_fit(!window_.finite() && timetable_.is_within_window());
            open_block(timetable_.edges_passed());
        }
    }

  protected:
    void begin() {
        clear();
        begin_instant();
        std::ranges::fill(turns_, 0);
        std::ranges::for_each(sequences_, [](Variates* sequence) { sequence->seek(0); });
        if (window_.periodic) {
            std::ranges::fill(counters_, 0.0);
        }
        open_block(0);
        clear_pools();
        draining_ = at_end_ = false;
        occupied_ = !network_.occupancies.empty();
        for (std::uint32_t id = 0; id < sources_.size(); ++id) {
            PairState& pair = pairs_[sources_[id]];
            pair.rate = pair.gap_scale = 1.0;
            schedule(id, first_gap(sources_[id]));
        }
        for (StationState& station : stations_) {
            if (station.idle != kNobody) {
                install_servers(station);
            }
        }
        // Each uniform delay leaves a few per cent of the bias from a cycle that does not quite fit the
        // stagger. Thousands of runs would show that, so three are added up.
        double delay = 0.0;
        for (int term = 0; term < 3 && window_.stagger > 0.0; ++term) {
            delay += window_.stagger * delays_.uniform();
        }
        timetable_.rewind(delay);
        pass_edges();
        start_schedules();
        for (std::uint32_t pair = 0; pair < way_out_; ++pair) {
            for (std::uint32_t left = network_.pairs[pair].population; left > 0; --left) {
                movers_.push_back(new_customer(pair));
            }
        }
        settle();
        wait_for_next_mark();
    }

    STEADYSIM_INLINE void step() {
        std::uint32_t id = next_event();
        if (id == kNobody) [[unlikely]] {
            require_no_deadlock();
            throw Fault("stuck", 0, kInfinity, {});
        }
        const Status status = customers_[id].status;
        if (status == Status::source) {
            id = enter(id);
        } else if (status == Status::served || status == Status::sharing) {
            id = finish(id) ? id : kNobody;
        } else {
            id = rare_event(id);
        }
        if (id != kNobody) {
            arrive(id);
        }
        settle();
    }

    // Outside the main loop one copy of all that code is enough.
    STEADYSIM_NOINLINE void single_step() { step(); }

    // A run with a window regenerates only at its end, or at the end of a period.
    STEADYSIM_INLINE bool regenerates() {
        if (present_ != 0 && !at_end_) [[likely]] {
            return false;
        }
        if (window_.finite()) {
            return at_end_ || draining_;
        }
        if (window_.periodic) {
            return std::exchange(at_end_, false) && present_ == 0 &&
                   model_.regeneration == Regeneration::emptied;
        }
        const double before = now_;
        const bool found = regenerates_when_empty();
        count_occupancy(now_ - before);
        return found;
    }

    // The counters that may be collected.
    std::vector<double>& completed() { return window_.periodic ? closed_ : counters_; }

    // A closed network gains no customers, so one who is about to finish a service is taken off its route.
    void force_arrival(std::uint32_t pair, double service) {
        const std::uint32_t id = sources_.empty() ? divert(*pairs_[pair].station) : new_customer(pair);
        if (id != kNobody) {
            customers_[id].pair = pair;
            single_arrival(id, service);
        }
        settle();
    }

    void force_failure(const StationState& station, double time) {
        if (station.idle != kNobody && customers_[station.idle + 1].status == Status::up) {
            fail(station.idle + 1, time);
            settle();
        }
    }

    // A service that has not begun is still unknown, and so is the rest of an exponential time.
    void redraw() {
        const auto forgets = [](const std::shared_ptr<Law>& law) {
            return law->family == Family::exponential && law->shift == 0.0;
        };
        for (std::uint32_t id = 0; id < customers_.size(); ++id) {
            Customer& customer = customers_[id];
            PairState& pair = pairs_[customer.pair];
            if (customer.status == Status::waiting && !visits_[id].begun && !pair.service_in_order) {
                visits_[id].work = customer.service = pair.services->one();
            } else if (customer.status == Status::source && customer.slot != kNobody &&
                       forgets(pair.data->interarrivals)) {
                schedule(id, now_ + (pair.interarrivals->one() * pair.gap_scale));
            } else if (customer.status == Status::served && pair.station->simple &&
                       forgets(pair.data->service)) {
                const double due = now_ + pair.services->one();
                customer.service += due - customer.due;
                schedule(id, due);
            }
        }
    }

  private:
    static constexpr int kMostStepsToDivert = 1000;

    // A path that was counted by intervals may go on, as in an audit, only in a model that keeps none.
    void leave_window() {
        require_fit(window_.edges.empty() && window_.looks.empty());
        timetable_.forget_window();
        for (Visit& visit : visits_) {
            visit.block = visit.entry_block = 0;
        }
    }

    STEADYSIM_INLINE std::uint32_t enter(std::uint32_t source) {
        if (present_ == 0 && idles_) [[unlikely]] {
            end_idleness(source);
        }
        const std::uint32_t index = customers_[source].pair;
        PairState& pair = pairs_[index];
        schedule(source, now_ + (reveal(pair, kInterarrivals, pair.interarrivals->one()) * pair.gap_scale));
        if (pair.batches) [[unlikely]] {
            return enter_batch(index);
        }
        return enter_network(index);
    }

    STEADYSIM_NOINLINE std::uint32_t enter_batch(std::uint32_t index) {
        const double size = std::min<double>(reveal(pairs_[index], kBatches, pairs_[index].batches->one()),
                                             kMostCustomers + 1);
        for (auto left = static_cast<std::uint32_t>(size); left > 0; --left) {
            if (const std::uint32_t id = enter_network(index); id != kNobody) {
                movers_.push_back(id);
                settle();
            }
        }
        return kNobody;
    }

    // Returns the customer who is to arrive somewhere, if any.
    STEADYSIM_NOINLINE std::uint32_t rare_event(std::uint32_t id) {
        switch (customers_[id].status) {
            case Status::waiting:
                abandon(id);
                break;
            case Status::moving:
                retire(customers_[id]);
                return id;
            case Status::up:
                fail(id, pairs_[customers_[id].pair].repairs->one());
                break;
            case Status::down:
                repair(id);
                break;
            case Status::tick:
                tick();
                break;
            default:
                look();
        }
        return kNobody;
    }

    void tick() {
        timetable_.go_to_next();
        if (timetable_.edge_is_due()) {
            rebase();
        }
        if (pass_edges() && window_.periodic) {
            std::ranges::transform(closed_, counters_, closed_.begin(), std::plus{});
            std::ranges::fill(counters_, 0.0);
            timetable_.rewind();
            open_block(0);
            start_schedules();
            at_end_ = true;
        }
        for (std::size_t index = 0; index < network_.schedules.size() && !at_end_; ++index) {
            while (timetable_.pass_step(index)) {
                apply(index);
            }
        }
        finish_steps();
        if (timetable_.look_is_due() && !at_end_) {
            // It comes after all else that happens at this instant.
            customers_[ticker_].status = Status::look;
            schedule(ticker_, now_);
        } else {
            look();
        }
    }

    void look() {
        note_levels();
        wait_for_next_mark();
    }

    void note_levels() {
        while (timetable_.pass_look()) {
            const std::size_t block = window_.intervals() + timetable_.looks_passed() - 1;
            const std::span<double> counters = std::span(counters_).subspan(block * network_.block_size());
            counters[0] = 1.0;
            read_levels(counters);
        }
    }

    void wait_for_next_mark() {
        customers_[ticker_].status = Status::tick;
        if (const double time = timetable_.time_to_next(); time < kInfinity) {
            schedule(ticker_, now_ + time);
        } else {
            cancel(customers_[ticker_]);
        }
    }

    // Returns whether the last edge has just been passed.
    bool pass_edges() {
        bool last = false;
        while (timetable_.pass_edge()) {
            last = timetable_.edges_passed() == window_.edges.size();
            if (window_.periodic && last) {
                break;
            }
            open_block(timetable_.edges_passed());
            if (!window_.periodic && timetable_.edges_passed() == 1) {
                std::ranges::fill(counters_, 0.0);
            }
        }
        if (last && !window_.periodic) {
            close();
        }
        return last;
    }

    // Ends a finite run, or only its arrivals.
    void close() {
        // A look at the very end sees the state just before it, whether or not the run drains.
        note_levels();
        draining_ = window_.drain;
        at_end_ = !window_.drain;
        occupied_ = false;
        for (std::uint32_t id = 0; id < sources_.size(); ++id) {
            cancel(customers_[id]);
            pairs_[sources_[id]].rate = 0.0;
        }
        for (PairState& pair : pairs_) {
            pair.counters[kUnfinished] =
                pair.levels[kWaiting] + pair.levels[kInService] + pair.levels[kBlocked];
        }
        if (draining_) {
            keep_closing_crews();
        }
    }

    // Stops each schedule, unless its present value leaves a station unable to serve.
    void keep_closing_crews() {
        for (std::size_t index = 0; index < network_.schedules.size(); ++index) {
            const Schedule& plan = network_.schedules[index];
            if (plan.subject == Schedule::servers && stations_[plan.index].on_duty > 0) {
                stations_[plan.index].closing = true;
            } else if (plan.subject == Schedule::units && !leaves_a_station_short(plan.index)) {
                pools_[plan.index].most = pools_[plan.index].size;
            } else if (plan.subject != Schedule::arrival_rate) {
                continue;
            }
            timetable_.stop(index);
        }
    }

    void start_schedules() {
        for (std::size_t index = 0; index < network_.schedules.size(); ++index) {
            apply(index);
        }
        finish_steps();
    }

    // Begins the services that this instant's steps allow, now that all of those have been taken.
    void finish_steps() {
        if (!std::exchange(stepped_, false)) {
            return;
        }
        reweigh();
        for (const Schedule& plan : network_.schedules) {
            if (plan.subject == Schedule::servers && !stations_[plan.index].shares &&
                !stations_[plan.index].uses_pools()) {
                serve_own_line(stations_[plan.index]);
            }
        }
        freed_.resize(pools_.size());
        std::iota(freed_.begin(), freed_.end(), 0U);
        offer_freed_units();
        if (draining_) {
            keep_closing_crews();
        }
    }

    void apply(std::size_t index) {
        const Schedule& plan = network_.schedules[index];
        const std::size_t step = timetable_.step(index);
        const double value = plan.values[step];
        if (plan.subject == Schedule::arrival_rate) {
            PairState& pair = pairs_[plan.index];
            pair.volume = step == 0 && pair.volumes ? pair.volumes->one() : pair.volume;
            change_rate(plan.index, value * pair.volume);
        } else if (plan.subject == Schedule::units) {
            resize_pool(plan.index, static_cast<std::uint32_t>(value));
        } else if (StationState& station = stations_[plan.index]; station.shares) {
            change_share(station, static_cast<std::uint32_t>(value));
        } else {
            change_shift(station, static_cast<std::uint32_t>(value));
        }
        stepped_ = true;
    }

    // A gap is exponential on a clock that runs at the rate, so what is left of it on that clock carries
    // over.
    void change_rate(std::uint32_t index, double rate) {
        const auto id =
            static_cast<std::uint32_t>(std::ranges::lower_bound(sources_, index) - sources_.begin());
        Customer& source = customers_[id];
        PairState& pair = pairs_[index];
        if (pair.rate > 0.0) {
            source.service = std::max(0.0, source.due - now_) * pair.rate;
        }
        pair.rate = rate;
        if (rate > 0.0) {
            pair.gap_scale = 1.0 / rate;
            schedule(id, now_ + (source.service * pair.gap_scale));
        } else {
            cancel(source);
        }
    }

    std::uint32_t divert(const StationState& to) {
        for (int tries = 0; tries < kMostStepsToDivert && to.present < to.capacity; ++tries) {
            const std::uint32_t id = next_event();
            if (id != kNobody && visits_[id].parent == kNobody &&
                (customers_[id].status == Status::served || customers_[id].status == Status::sharing)) {
                PairState& pair = pairs_[customers_[id].pair];
                end_service(id, pair);
                leave(id, pair);
                return id;
            }
            single_step();
        }
        return kNobody;
    }

    const Window& window_;
    Timetable timetable_;
    Generator delays_;
    std::uint32_t ticker_;        // the timetable's record
    std::vector<double> closed_;  // the counters of whole periods
    std::vector<Variates*> sequences_;
    bool idles_ = false;    // nothing at all is timed or counted while the network is empty
    bool stepped_ = false;  // a schedule has taken a step, and no service has begun since
    bool draining_ = false;
    bool at_end_ = false;  // of the window or of a period
};

}  // namespace

template <Isa>
std::unique_ptr<Paths> start_events(const EventModel& model, const StreamKey& key) {
    return std::make_unique<EventPaths<Dynamics>>(model, key);
}

template std::unique_ptr<Paths> start_events<kIsa>(const EventModel&, const StreamKey&);

}  // namespace steadysim::queueing
