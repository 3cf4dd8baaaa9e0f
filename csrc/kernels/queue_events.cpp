// One path of a queueing network, from event to event.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "steadysim/models/queueing/floor.hpp"

namespace steadysim::queueing {
namespace {

constexpr std::uint64_t kStepsBetweenRebases = 2048;
// With no more sources than this, the clock also goes back to zero after each idle spell.
constexpr std::size_t kFewSources = 16;

// A path is `Plain` if it needs no ties, processor sharing, patience or histograms.
template <bool Plain>
class EventPaths final : public Paths, Floor {
  public:
    EventPaths(const EventModel& model, const StreamKey& key)
        : Floor(model.network, key), model_(model), ties_(model.network.tolerance > 0.0) {
        begin();
    }

    Advance advance(std::uint64_t steps, Watch watch) override {
        Advance made;
        while (made.steps < steps && made.stopped == 0) {
            const std::uint64_t stretch = std::min(steps - made.steps, steps_to_rebase());
            std::uint64_t taken = 0;
            while (taken < stretch) {
                step();
                ++taken;
                if (present_ == 0 && comes_home()) [[unlikely]] {
                    made.returns += watch.count & 1U;
                    made.stopped = watch.stop & 1U;
                    if (made.stopped != 0) {
                        break;
                    }
                }
            }
            made.steps += taken;
            age_ += taken;
        }
        return made;
    }

    void collect(std::size_t /*lane*/, std::span<double> out) override {
        rebase();
        age_ = 0;
        network_.readout.read(counters_, out);
        std::ranges::fill(counters_, 0.0);
    }

    void trace(std::span<double> rows, std::span<LaneSet> home) override {
        const std::size_t columns = network_.readout.columns();
        levels_.resize(counters_.size());
        for (std::size_t row = 0; row < home.size(); ++row) {
            for (std::size_t index = 0; index < cells_.size(); ++index) {
                const CellState& cell = cells_[index];
                double* levels = &levels_[first_counter(index)];
                levels[kWaiting] = cell.waiting;
                levels[kInService] = cell.in_service;
                levels[kShared] = cell.in_service * cell.station->share();
            }
            steps_to_rebase();
            const double due = customers_[calendar_.first()].due;
            levels_[0] = due > (ties_ ? horizon(now_) : now_) ? due - now_ : 0.0;
            step();
            ++age_;
            network_.readout.read(levels_, rows.subspan(row * columns, columns));
            home[row] = static_cast<LaneSet>(present_ == 0 && comes_home());
        }
    }

    void restart(LaneSet lanes) override {
        if ((lanes & 1U) != 0) {
            rebase();
            begin();
        }
    }

    [[nodiscard]] std::vector<double> save() const override { return save_floor(); }
    void restore(std::span<const double> saved) override { restore_floor(saved); }

  private:
    void begin() {
        clear();
        for (std::uint32_t id = 0; id < sources_.size(); ++id) {
            const bool at_once = model_.home == Home::arrival && sources_[id] == model_.home_cell;
            schedule(id, at_once ? 0.0 : cells_[sources_[id]].gaps->one());
        }
        for (std::uint32_t station = 0; station < stations_.size(); ++station) {
            for (std::uint32_t left = network_.stations[station].population; left > 0; --left) {
                const std::uint32_t id = admit();
                customers_[id].entered = 0.0;
                customers_[id].cell = station * classes_;
                arrive(id);
            }
        }
    }

    // Rebases if it is time to. A crowded floor takes longer to rebase, so it does so less often.
    std::uint64_t steps_to_rebase() {
        const std::uint64_t interval = kStepsBetweenRebases + (4 * (customers_.size() + cells_.size()));
        if (age_ >= interval) {
            rebase();
            age_ = 0;
        }
        return interval - age_;
    }

    STEADYSIM_INLINE void schedule(std::uint32_t id, double due) {
        customers_[id].due = due;
        post(id, !Plain && ties_ ? order(customers_[id]) : Calendar::at(due));
    }

    STEADYSIM_INLINE void step() {
        if (!Plain && ties_) {
            gather_ties();
        }
        std::uint32_t id = calendar_.first();
        const double due = customers_[id].due;
        if (!(due < kInfinity)) [[unlikely]] {
            throw Fault("stuck", 0, due, {});
        }
        if (Plain || !ties_) {
            // The calendar ignores a time's last bits, so it may be out of order by as much.
            now_ = std::max(now_, due);
        }
        const Status status = customers_[id].status;
        if (status == Status::source) {
            id = enter(id);
        } else if (!Plain && status == Status::waiting) {
            abandon(id);
            return;
        } else if (!Plain && status == Status::moving) {
            cancel(customers_[id]);
        } else if (!depart(id)) {
            return;
        }
        arrive(id);
    }

    // Moves the clock to the next event and makes all that tie with it due at once, so that
    // rounding errors neither decide their order nor add up.
    void gather_ties() {
        const double next = customers_[calendar_.first()].due;
        if (next <= horizon(now_) || !(next < kInfinity)) {
            return;
        }
        now_ = next;
        tied_.clear();
        while (!calendar_.empty() && customers_[calendar_.first()].due <= horizon(now_)) {
            tied_.push_back(calendar_.first());
            post(tied_.back(), Calendar::kNever);
        }
        for (const std::uint32_t id : tied_) {
            schedule(id, now_);
        }
    }

    STEADYSIM_INLINE std::uint32_t enter(std::uint32_t source) {
        if (present_ == 0 && sources_.size() <= kFewSources) [[unlikely]] {
            end_idleness(source);
        }
        const std::uint32_t cell = customers_[source].cell;
        schedule(source, now_ + cells_[cell].gaps->one());
        const std::uint32_t id = admit();
        customers_[id].entered = now_;
        customers_[id].cell = cell;
        return id;
    }

    STEADYSIM_INLINE void arrive(std::uint32_t id) {
        Customer& customer = customers_[id];
        CellState& cell = cells_[customer.cell];
        StationState& station = *cell.station;
        // Drawn whatever becomes of the customer, so that the n-th to arrive is alike in all designs.
        customer.service = cell.services->one();
        const double patience = !Plain && cell.patience ? cell.patience->one() : kInfinity;
        customer.arrived = now_;
        cell.counters[kArrived] += 1.0;
        if (station.present == station.capacity) {
            cell.counters[kLost] += 1.0;
            dismiss(id);
        } else if (!Plain && station.shares) {
            start_sharing(id, cell);
        } else if (station.present++ < station.servers) {
            customer.wait = 0.0;
            serve(id, cell);
        } else {
            customer.status = Status::waiting;
            join(cell.line, id);
            ++cell.waiting;
            cell.counters[kWaiting] -= now_;
            cell.counters[kDelayed] += 1.0;
            if (!Plain && cell.patience) {
                schedule(id, now_ + patience);
            }
        }
    }

    STEADYSIM_INLINE void serve(std::uint32_t id, CellState& cell) {
        customers_[id].status = Status::served;
        ++cell.in_service;
        cell.counters[kInService] -= now_;
        schedule(id, now_ + customers_[id].service);
    }

    STEADYSIM_INLINE CellState& stop_waiting(const Customer& customer) {
        CellState& cell = cells_[customer.cell];
        quit(customer);
        --cell.waiting;
        cell.counters[kWaiting] += now_;
        return cell;
    }

    void abandon(std::uint32_t id) {
        CellState& cell = stop_waiting(customers_[id]);
        --cell.station->present;
        cell.counters[kAbandoned] += 1.0;
        cancel(customers_[id]);
        dismiss(id);
    }

    STEADYSIM_INLINE void serve_next(const StationState& station, Customer& finished) {
        std::uint32_t line = station.first_line;
        while (customers_[line].behind == line) {
            ++line;
        }
        const std::uint32_t id = customers_[line].behind;
        Customer& next = customers_[id];
        if (Plain || next.slot == kNobody) {
            finished.due = kInfinity;
            next.slot = std::exchange(finished.slot, kNobody);
            calendar_.hand_over(next.slot, id);
        } else {
            cancel(finished);
        }
        next.wait = now_ - next.arrived;
        serve(id, stop_waiting(next));
    }

    // Ends a service. True if the customer is to arrive at another cell straight away.
    STEADYSIM_INLINE bool depart(std::uint32_t id) {
        Customer& customer = customers_[id];
        CellState& cell = cells_[customer.cell];
        StationState& station = *cell.station;
        const std::uint32_t target = draw_alias(cell.routes, cell.route_count, cell.routing.word());
        double sojourn = customer.wait + customer.service;
        if (!Plain && station.shares) {
            cancel(customer);
            stop_sharing(id, cell);
            sojourn = now_ - customer.arrived;
        } else if (station.present-- > station.servers) {
            serve_next(station, customer);
        } else {
            cancel(customer);
        }
        --cell.in_service;
        cell.counters[kInService] += now_;
        cell.counters[kServed] += 1.0;
        cell.counters[kWait] += customer.wait;
        cell.counters[kSojourn] += sojourn;
        observe(customer, &Cell::waits, customer.wait);
        observe(customer, &Cell::sojourns, sojourn);

        if (target >= stations_.size()) {
            cell.counters[kLeft] += 1.0;
            cell.counters[kJourney] += now_ - customer.entered;
            observe(customer, &Cell::journeys, now_ - customer.entered);
            dismiss(id);
            return false;
        }
        customer.cell = (target * classes_) + cell.customer_class;
        if (!Plain && ties_ && must_let_others_go()) {
            customer.status = Status::moving;
            schedule(id, now_);
            return false;
        }
        return true;
    }

    // Whether other events are due at this instant, which may make room at the next station.
    [[nodiscard]] bool must_let_others_go() const {
        const Customer& next = customers_[calendar_.first()];
        return !calendar_.empty() && next.status != Status::source && next.due <= horizon(now_);
    }

    STEADYSIM_INLINE void observe(const Customer& customer, Bins Cell::* which, double value) {
        if constexpr (!Plain) {
            if (const Bins& bins = network_.cells[customer.cell].*which; bins.count != 0) {
                counters_[bins.counter(value)] += 1.0;
            }
        }
    }

    // Of those who share a station, only the next to finish is in the calendar.
    void start_sharing(std::uint32_t id, CellState& cell) {
        StationState& station = *cell.station;
        station.catch_up(now_);
        Customer& customer = customers_[id];
        customer.status = Status::sharing;
        customer.wait = 0.0;
        customer.service += station.virtual_time;
        const std::uint32_t was_first = station.sharers.empty() ? id : station.sharers.front().second;
        add_sharer(station, id);
        if (station.sharers.front().second == id) {
            cancel(customers_[was_first]);
        }
        ++station.present;
        ++cell.in_service;
        cell.counters[kInService] -= now_;
        cell.counters[kShared] -= station.virtual_time;
        schedule_sharing(station);
    }

    void stop_sharing(std::uint32_t id, CellState& cell) {
        StationState& station = *cell.station;
        station.catch_up(now_);
        auto& sharers = station.sharers;
        if (sharers.front().second == id) {
            std::ranges::pop_heap(sharers, std::greater{});
            sharers.pop_back();
        } else {
            // Rounding in a saved state has reordered two who finish together.
            std::erase_if(sharers, [=](const auto& sharer) { return sharer.second == id; });
            std::ranges::make_heap(sharers, std::greater{});
        }
        --station.present;
        cell.counters[kShared] += station.virtual_time;
        if (!sharers.empty()) {
            schedule_sharing(station);
        }
    }

    void schedule_sharing(const StationState& station) {
        const auto [finish, id] = station.sharers.front();
        schedule(id, now_ + (std::max(0.0, finish - station.virtual_time) / station.share()));
    }

    // Called when the network has emptied.
    bool comes_home() {
        const Customer& next = customers_[calendar_.first()];
        if (model_.home == Home::arrival && next.cell == model_.home_cell && next.due < kInfinity) {
            now_ = std::max(now_, next.due);
            return true;
        }
        return model_.home == Home::emptied;
    }

    // A rebase of the empty network. However long it was idle, the stays that follow are precise.
    STEADYSIM_NOINLINE void end_idleness(std::uint32_t arriving) {
        const double elapsed = std::exchange(now_, 0.0);
        counters_[0] += elapsed;
        for (std::uint32_t id = 0; id < sources_.size(); ++id) {
            if (id != arriving) {
                schedule(id, std::max(0.0, customers_[id].due - elapsed));
            }
        }
    }

    const EventModel& model_;
    bool ties_;
    std::uint64_t age_ = 0;  // steps since the last rebase
    std::vector<std::uint32_t> tied_;
    std::vector<double> levels_;
};

bool is_plain(const Network& network) {
    const auto shares = [](const Station& station) { return station.discipline == Discipline::sharing; };
    const auto has_extras = [](const Cell& cell) {
        return cell.patience || cell.waits.count + cell.sojourns.count + cell.journeys.count != 0;
    };
    return network.tolerance == 0.0 && std::ranges::none_of(network.stations, shares) &&
           std::ranges::none_of(network.cells, has_extras);
}

}  // namespace

template <Isa>
std::unique_ptr<Paths> start_events(const EventModel& model, const StreamKey& key) {
    if (is_plain(model.network)) {
        return std::make_unique<EventPaths<true>>(model, key);
    }
    return std::make_unique<EventPaths<false>>(model, key);
}

template std::unique_ptr<Paths> start_events<kIsa>(const EventModel&, const StreamKey&);

}  // namespace steadysim::queueing
