// Another model with further columns: the time that some of its reward rates spend at each whole value.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "steadysim/accumulators/count_bins.hpp"
#include "steadysim/models/model.hpp"

namespace steadysim {

class OccupancyModel final : public Model {
  public:
    // The inner model must outlive this one. Measure i is its column i + 1.
    OccupancyModel(const Model& inner, std::vector<std::pair<std::uint32_t, CountBins>> histograms,
                   std::size_t columns)
        : inner_(inner), histograms_(std::move(histograms)), columns_(columns) {
        require(columns >= inner.columns() && columns <= (1U << 24U), "too few columns, or too many");
        for (const auto& [measure, bins] : histograms_) {
            require(measure < inner.columns() - 1, "no such measure");
            bins.check(columns);
        }
    }

    [[nodiscard]] std::size_t lanes() const override { return inner_.lanes(); }
    [[nodiscard]] std::size_t columns() const override { return columns_; }

    [[nodiscard]] std::unique_ptr<Paths> start(const StreamKey& key,
                                               std::span<const double> state) const override {
        return std::make_unique<Traced>(*this, inner_.start(key, state));
    }

  private:
    class Traced final : public Paths {
      public:
        Traced(const OccupancyModel& model, std::unique_ptr<Paths> inner)
            : model_(model),
              inner_(std::move(inner)),
              lanes_(model.lanes()),
              step_(model.inner_.columns() * lanes_),
              sums_(step_.size()),
              totals_(model.columns() * lanes_) {}

        Advance advance(std::uint64_t steps, Watch watch) override {
            Advance made;
            for (LaneSet regenerated = 0; made.steps < steps && made.stopped == 0;) {
                inner_->trace(step_, {&regenerated, 1});
                earn();
                made.step(regenerated, watch);
            }
            return made;
        }

        void collect(std::size_t lane, std::span<double> out) override {
            const std::span<double> totals =
                std::span(totals_).subspan(lane * model_.columns_, model_.columns_);
            for (std::size_t column = 0; column < model_.inner_.columns(); ++column) {
                totals[column] = std::exchange(sums_[(column * lanes_) + lane], 0.0);
            }
            std::ranges::copy(totals, out.begin());
            std::ranges::fill(totals, 0.0);
        }

        void trace(std::span<double> /*rows*/, std::span<LaneSet> /*regenerated*/) override {
            throw std::invalid_argument("histograms cannot be traced");
        }

        void restart(LaneSet lanes) override { inner_->restart(lanes); }
        [[nodiscard]] std::vector<double> save() const override { return inner_->save(); }
        void restore(std::span<const double> saved) override { inner_->restore(saved); }

      private:
        void earn() {
            for (std::size_t column = 0; column < step_.size(); column += lanes_) {
                for (std::size_t lane = 0; lane < lanes_; ++lane) {
                    sums_[column + lane] += step_[lane] * (column == 0 ? 1.0 : step_[column + lane]);
                }
            }
            for (const auto& [measure, bins] : model_.histograms_) {
                for (std::size_t lane = 0; lane < lanes_; ++lane) {
                    totals_[(lane * model_.columns_) +
                            bins.counter(step_[((measure + 1) * lanes_) + lane])] += step_[lane];
                }
            }
        }

        const OccupancyModel& model_;
        std::unique_ptr<Paths> inner_;
        std::size_t lanes_;
        std::vector<double> step_;    // [column of the inner model][lane]
        std::vector<double> sums_;    // likewise
        std::vector<double> totals_;  // [lane][column]
    };

    const Model& inner_;
    std::vector<std::pair<std::uint32_t, CountBins>> histograms_;
    std::size_t columns_;
};

}  // namespace steadysim
