// Event-driven paths as the drivers see them. The dynamics say what each event does.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "steadysim/models/queueing/archive.hpp"
#include "steadysim/models/queueing/state.hpp"

namespace steadysim::queueing::inline STEADYSIM_ISA {

template <class Dynamics>
class EventPaths final : public Paths, Dynamics {
  public:
    EventPaths(const EventModel& model, const StreamKey& key) : Dynamics(model, key) { Dynamics::begin(); }

    Advance advance(std::uint64_t steps, Watch watch) override {
        Advance made;
        while (made.steps < steps && made.stopped == 0) {
            const std::uint64_t stretch = std::min(steps - made.steps, steps_to_rebase());
            std::uint64_t taken = 0;
            while (taken < stretch) {
                Dynamics::step();
                ++taken;
                if (Dynamics::regenerates()) [[unlikely]] {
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
        refresh();
        std::vector<double>& counters = Dynamics::completed();
        network_.readout.read(counters, out);
        std::ranges::fill(counters, 0.0);
    }

    void trace(std::span<double> rows, std::span<LaneSet> regenerated) override {
        const std::size_t columns = network_.readout.columns();
        rates_.resize(counters_.size());
        for (std::size_t row = 0; row < regenerated.size(); ++row) {
            steps_to_rebase();
            Dynamics::read_levels(rates_);
            const double due = customers_[calendar_.first()].due;
            const bool later = due > (network_.tolerance > 0.0 ? Dynamics::horizon(now_) : now_);
            const double holding_time = later ? due - now_ : 0.0;
            // Time passes at the rate 1, which a column such as an availability takes in.
            rates_[0] = 1.0;
            Dynamics::single_step();
            ++age_;
            network_.readout.read(rates_, rows.subspan(row * columns, columns));
            rows[row * columns] = holding_time;
            regenerated[row] = static_cast<LaneSet>(Dynamics::regenerates());
        }
    }

    void restart(LaneSet lanes) override {
        if ((lanes & 1U) != 0) {
            Dynamics::rebase();
            Dynamics::begin();
        }
    }

    [[nodiscard]] std::vector<double> save() const override {
        Saver saver(model_.layout.system);
        // One function both saves and loads, and a Saver only reads.
        const_cast<EventPaths&>(*this).transfer(saver);
        return std::move(saver).finish();
    }

    void restore(std::span<const double> saved) override {
        Loader loader(saved, model_.layout.system);
        Dynamics::rebase();
        const std::vector<double> totals = Dynamics::completed();
        Dynamics::transfer(loader);
        Dynamics::check_restored();
        // What the saved path earned since its last rebase has been counted where it ran.
        Dynamics::rebase();
        std::ranges::copy(totals, Dynamics::completed().begin());
    }

    // The number present at each pair, and last by how many the tasks of forks outnumber their customers.
    [[nodiscard]] std::vector<double> position() const override {
        std::vector<double> present;
        present.reserve(pairs_.size() + 1);
        double extra_tasks = 0.0;
        for (const PairState& pair : pairs_) {
            present.push_back(pair.levels[kWaiting] + pair.levels[kInService] + pair.levels[kBlocked]);
            extra_tasks -= pair.levels[kSurplus];
        }
        present.push_back(extra_tasks);
        return present;
    }

    void redraw() override { Dynamics::redraw(); }

    // The event is a pair, a number of customers who come to it now, and their service time if it is not
    // NaN. With no customers, the time is instead one by which the pair's next arrival is put off; and with
    // a negative number, one for which a server of its station fails.
    void force(std::span<const double> event) override {
        require(event.size() == 3 && event[0] >= 0.0 && event[0] < static_cast<double>(pairs_.size()) &&
                    event[1] <= kMostCustomers && !(event[2] < 0.0) && (event[1] > 0.0 || event[2] >= 0.0),
                "malformed event");
        const auto pair = static_cast<std::uint32_t>(event[0]);
        const auto source = std::ranges::find(sources_, pair);
        if (event[1] < 0.0) {
            Dynamics::force_failure(*pairs_[pair].station, event[2]);
        } else if (event[1] == 0.0 && source != sources_.end()) {
            Dynamics::schedule(static_cast<std::uint32_t>(source - sources_.begin()), now_ + event[2]);
        }
        for (auto left = static_cast<std::int64_t>(std::max(event[1], 0.0)); left > 0; --left) {
            Dynamics::force_arrival(pair, event[2]);
        }
    }

  private:
    using Dynamics::calendar_;
    using Dynamics::counters_;
    using Dynamics::customers_;
    using Dynamics::model_;
    using Dynamics::network_;
    using Dynamics::now_;
    using Dynamics::pairs_;
    using Dynamics::sources_;

    static constexpr std::uint64_t kStepsBetweenRebases = 2048;

    void refresh() {
        Dynamics::rebase();
        Dynamics::require_no_deadlock();
        age_ = 0;
    }

    // Rebases if it is time to. A crowded network takes longer to rebase, so it does so less often.
    std::uint64_t steps_to_rebase() {
        const std::uint64_t interval = kStepsBetweenRebases + (4 * (customers_.size() + pairs_.size()));
        if (age_ >= interval) {
            refresh();
        }
        return interval - age_;
    }

    std::uint64_t age_ = 0;  // steps since the last rebase
    std::vector<double> rates_;
};

}  // namespace steadysim::queueing::inline STEADYSIM_ISA
