// Runs of limited length from traced steps. Each lane starts another run as soon as it has ended one.
#include "steadysim/drivers/replications.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <type_traits>
#include <vector>

#include "steadysim/lanes/pack.hpp"

namespace steadysim {
namespace {

// Steps are traced a block at a time, and added up in all lanes at once. A lane's own steps are gone
// through only if it passes a look or an edge within the block.
template <std::size_t Lanes>
class TracedRuns {
  public:
    TracedRuns(const Model& model, Paths& paths, const Observation& observation, Replicator& replicator)
        : paths_(paths),
          plan_(observation),
          replicator_(replicator),
          measures_(model.columns() - 1),
          stride_(model.columns() * Lanes),
          first_look_(plan_.first_point + (plan_.by_interval ? (plan_.edges.size() - 1) * measures_ : 0)),
          regenerated_(steps_in_cache(model)),
          steps_(regenerated_.size() * stride_),
          earned_(stride_),
          earlier_(stride_),
          rows_(Lanes * replicator.width()) {
        require(plan_.edges.size() >= 2 && plan_.first_point >= measures_ + 2 &&
                    plan_.first_point <= replicator.filled() &&
                    first_look_ + (plan_.looks.size() * measures_) == replicator.filled(),
                "the plan does not fit the model");
        for (const auto& [measure, bins] : plan_.histograms) {
            require(measure < measures_, "no such measure");
            bins.check(plan_.first_point);
        }
    }

    void run() {
        for (std::size_t lane = 0; lane < Lanes; ++lane) {
            begin(lane);
        }
        std::uint64_t taken = 0;
        while (running_ != 0) {
            // The rest of its block is wasted on a run that ends, so blocks are short beside a run.
            const std::size_t block =
                std::clamp<std::uint64_t>(taken * Lanes / (8 * begun_), 1, regenerated_.size());
            const std::span<double> steps = std::span(steps_).first(block * stride_);
            paths_.trace(steps, std::span(regenerated_).first(block));
            taken += block;
            replicator_.took(block, count_lanes(running_));
            add_up(steps);
            // Lanes that are not needed must not stray far, where a rate might overflow.
            LaneSet fresh = first_lanes(Lanes) & ~running_;
            for_each_lane(running_,
                          [&](std::size_t lane) { fresh |= take_in(lane, steps) ? only_lane(lane) : 0; });
            paths_.restart(fresh);
        }
    }

  private:
    using Pack = std::conditional_t<Lanes == 1, double, Reals>;
    static constexpr std::size_t kPack = Lanes == 1 ? 1 : kWidth;

    struct Run {
        std::uint64_t number = 0;
        double clock = 0.0;
        std::size_t edges = 0;  // passed so far
        std::size_t looks = 0;
    };

    std::span<double> row_of(std::size_t lane) {
        return std::span(rows_).subspan(lane * replicator_.width(), replicator_.width());
    }

    void begin(std::size_t lane) {
        running_ &= ~only_lane(lane);
        if (begun_ < replicator_.count()) {
            running_ |= only_lane(lane);
            runs_[lane] = {.number = begun_++};
            std::ranges::fill(row_of(lane).first(first_look_), 0.0);
        }
    }

    void add_up(std::span<const double> steps) {
        for (std::size_t column = 0; column < stride_; column += Lanes) {
            std::array<Pack, Lanes / kPack> sums{};
            for (const double* step = steps.data(); step != steps.data() + steps.size(); step += stride_) {
                STEADYSIM_UNROLL
                for (std::size_t i = 0; i < sums.size(); ++i) {
                    const Pack time = load_as<Pack>(step + (i * kPack));
                    sums[i] += column == 0 ? time : time * load_as<Pack>(step + column + (i * kPack));
                }
            }
            for (std::size_t lane = column; lane < column + Lanes; ++lane) {
                earlier_[lane] += earned_[lane];
            }
            std::memcpy(&earned_[column], sums.data(), sizeof(sums));
        }
    }

    // Returns whether the lane's run has ended.
    bool take_in(std::size_t lane, std::span<const double> steps) {
        Run& run = runs_[lane];
        const double end = run.clock + earned_[lane];
        if (run.looks < plan_.looks.size() && end > plan_.looks[run.looks]) {
            take_looks(lane, steps);
        }
        if (end > plan_.edges[run.edges] || !plan_.histograms.empty()) {
            if (run.edges > 0) {
                earn(lane, &earlier_[lane], 1.0);
            }
            for (std::size_t column = lane; column < stride_; column += Lanes) {
                earlier_[column] = earned_[column] = 0.0;
            }
            step_through(lane, steps);
        }
        run.clock = end;
        if (run.edges < plan_.edges.size()) {
            return false;
        }
        const std::span<double> row = row_of(lane);
        row[0] = plan_.edges.back() - plan_.edges.front();
        row[measures_ + 1] = 1.0;
        for (std::size_t column = plan_.first_point; column < first_look_; ++column) {
            const std::size_t interval = (column - plan_.first_point) / measures_;
            row[column] /= plan_.edges[interval + 1] - plan_.edges[interval];
        }
        replicator_.add(row, run.number);
        begin(lane);
        return true;
    }

    void take_looks(std::size_t lane, std::span<const double> steps) {
        Run& run = runs_[lane];
        double elapsed = 0.0;
        for (std::size_t step = lane; step < steps.size(); step += stride_) {
            elapsed += steps[step];
            for (; run.looks < plan_.looks.size() && run.clock + elapsed > plan_.looks[run.looks];
                 ++run.looks) {
                double* values = &row_of(lane)[first_look_ + (run.looks * measures_)];
                for (std::size_t measure = 0; measure < measures_; ++measure) {
                    values[measure] = steps[step + ((measure + 1) * Lanes)];
                }
            }
        }
    }

    void step_through(std::size_t lane, std::span<const double> steps) {
        Run& run = runs_[lane];
        double elapsed = 0.0;
        for (std::size_t step = lane; step < steps.size() && run.edges < plan_.edges.size();
             step += stride_) {
            double from = run.clock + elapsed;
            double left = steps[step];
            elapsed += left;
            const double to = run.clock + elapsed;
            for (; run.edges < plan_.edges.size() && to > plan_.edges[run.edges]; ++run.edges) {
                hold(lane, &steps[step], plan_.edges[run.edges] - from);
                from = plan_.edges[run.edges];
                left = to - from;
            }
            hold(lane, &steps[step], left);
        }
    }

    void hold(std::size_t lane, const double* rates, double time) {
        if (runs_[lane].edges > 0 && runs_[lane].edges < plan_.edges.size()) {
            earn(lane, rates, time);
            for (const auto& [measure, bins] : plan_.histograms) {
                row_of(lane)[bins.counter(rates[(measure + 1) * Lanes])] += time;
            }
        }
    }

    STEADYSIM_INLINE void earn(std::size_t lane, const double* amounts, double factor) {
        double* row = row_of(lane).data();
        double* interval =
            row + plan_.first_point + (plan_.by_interval ? (runs_[lane].edges - 1) * measures_ : 0);
        for (std::size_t measure = 0; measure < measures_; ++measure) {
            const double amount = factor * amounts[(measure + 1) * Lanes];
            row[measure + 1] += amount;
            if (plan_.by_interval) {
                interval[measure] += amount;
            }
        }
    }

    Paths& paths_;
    const Observation& plan_;
    Replicator& replicator_;
    std::size_t measures_;
    std::size_t stride_;
    std::size_t first_look_;
    std::vector<LaneSet> regenerated_;
    std::vector<double> steps_;    // [step][column][lane]
    std::vector<double> earned_;   // [column][lane], in the latest block
    std::vector<double> earlier_;  // likewise, in the blocks before it that are not yet in a row
    std::vector<double> rows_;     // [lane][column of a row]
    std::array<Run, Lanes> runs_{};
    LaneSet running_ = 0;
    std::uint64_t begun_ = 0;
};

}  // namespace

template <Isa>
void replicate_traced(const Model& model, Paths& paths, const Observation& observation,
                      Replicator& replicator) {
    if (model.lanes() == kLanes) {
        TracedRuns<kLanes>(model, paths, observation, replicator).run();
    } else {
        require(model.lanes() == 1, "a model has one lane, or all");
        TracedRuns<1>(model, paths, observation, replicator).run();
    }
}

template void replicate_traced<kIsa>(const Model&, Paths&, const Observation&, Replicator&);

}  // namespace steadysim
