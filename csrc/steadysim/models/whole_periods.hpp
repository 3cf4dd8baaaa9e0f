// Another model, whose paths regenerate at the end of each period, with the period under way left out
// of its totals. A part of a period would bias a long-run mean towards the hours that it covers.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "steadysim/models/model.hpp"
#include "steadysim/require.hpp"

namespace steadysim {

class WholePeriods final : public Model {
  public:
    // The inner model must outlive this one.
    explicit WholePeriods(const Model& inner) : inner_(inner) {}

    [[nodiscard]] std::size_t lanes() const override { return inner_.lanes(); }
    [[nodiscard]] std::size_t columns() const override { return inner_.columns(); }

    [[nodiscard]] std::unique_ptr<Paths> start(const StreamKey& key,
                                               std::span<const double> state) const override {
        return std::make_unique<Periods>(*this, inner_.start(key, state), state.size());
    }

  private:
    // A saved lane is its inner state, and then the totals of its period under way.
    class Periods final : public Paths {
      public:
        Periods(const Model& model, std::unique_ptr<Paths> inner, std::size_t coordinates)
            : inner_(std::move(inner)),
              lanes_(model.lanes()),
              coordinates_(coordinates),
              latest_(model.columns()),
              open_(lanes_, latest_),
              closed_(lanes_, latest_) {}

        Advance advance(std::uint64_t steps, Watch /*watch*/) override {
            const LaneSet all = first_lanes(lanes_);
            for (std::uint64_t left = steps; left > 0;) {
                const Advance made = inner_->advance(left, {all, all});
                left -= made.steps;
                for_each_lane(left > 0 ? made.stopped : all, [&](std::size_t lane) {
                    inner_->collect(lane, latest_);
                    move_into(latest_, open_[lane]);
                    if ((made.stopped & only_lane(lane)) != 0) {
                        move_into(open_[lane], closed_[lane]);
                    }
                });
            }
            return {.steps = steps};
        }

        void collect(std::size_t lane, std::span<double> out) override {
            std::ranges::copy(closed_[lane], out.begin());
            std::ranges::fill(closed_[lane], 0.0);
        }

        void trace(std::span<double> /*rows*/, std::span<LaneSet> /*regenerated*/) override {
            throw std::invalid_argument("whole periods cannot be traced");
        }

        void restart(LaneSet lanes) override {
            inner_->restart(lanes);
            for_each_lane(lanes, [&](std::size_t lane) { std::ranges::fill(open_[lane], 0.0); });
        }

        [[nodiscard]] std::vector<double> save() const override {
            const std::vector<double> states = inner_->save();
            require(states.size() == lanes_ * coordinates_, "malformed saved paths");
            std::vector<double> saved;
            for (std::size_t lane = 0; lane < lanes_; ++lane) {
                const auto state = std::span(states).subspan(lane * coordinates_, coordinates_);
                saved.insert(saved.end(), state.begin(), state.end());
                saved.insert(saved.end(), open_[lane].begin(), open_[lane].end());
            }
            return saved;
        }

        void restore(std::span<const double> saved) override {
            const std::size_t width = coordinates_ + latest_.size();
            require(saved.size() == lanes_ * width, "malformed saved paths");
            std::vector<double> states;
            for (std::size_t lane = 0; lane < lanes_; ++lane) {
                const auto state = saved.subspan(lane * width, coordinates_);
                states.insert(states.end(), state.begin(), state.end());
                std::ranges::copy(saved.subspan((lane * width) + coordinates_, latest_.size()),
                                  open_[lane].begin());
            }
            inner_->restore(states);
        }

        [[nodiscard]] std::vector<double> position() const override { return inner_->position(); }

      private:
        static void move_into(std::vector<double>& from, std::vector<double>& to) {
            for (std::size_t column = 0; column < from.size(); ++column) {
                to[column] += std::exchange(from[column], 0.0);
            }
        }

        std::unique_ptr<Paths> inner_;
        std::size_t lanes_;
        std::size_t coordinates_;
        std::vector<double> latest_;
        std::vector<std::vector<double>> open_;
        std::vector<std::vector<double>> closed_;
    };

    const Model& inner_;
};

}  // namespace steadysim
