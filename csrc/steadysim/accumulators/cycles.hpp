// What is kept of a stream of independent cycles, in memory that grows with neither their number
// nor the square of the number of columns.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/accumulators/columns.hpp"
#include "steadysim/require.hpp"

namespace steadysim {

// Keeps each column's mean and centered sum of squares, the centered co-moment of each
// (numerator, denominator) pair, and the totals of a fixed number of groups. Cycles are dealt to
// the groups in turn; jackknife, skewness and kurtosis come from the groups.
class CycleAccumulator {
  public:
    struct State {
        std::uint64_t count = 0;
        std::vector<std::uint32_t> numerators;
        std::vector<std::uint32_t> denominators;
        std::vector<double> means;
        std::vector<double> squares;
        std::vector<double> products;
        std::vector<double> groups;  // [group][column]

        bool operator==(const State&) const = default;
    };

    CycleAccumulator(std::size_t columns, std::size_t groups, const std::vector<std::uint32_t>& numerators,
                     const std::vector<std::uint32_t>& denominators)
        : CycleAccumulator(empty_state(columns, groups, numerators, denominators)) {}

    explicit CycleAccumulator(State state) : state_(std::move(state)), deviations_(state_.means.size()) {
        const auto in_range = [&](std::uint32_t column) { return column < columns(); };
        require(columns() > 0 && state_.squares.size() == columns() && !state_.groups.empty() &&
                    state_.groups.size() % columns() == 0 &&
                    state_.products.size() == state_.numerators.size() &&
                    state_.products.size() == state_.denominators.size() &&
                    std::ranges::all_of(state_.numerators, in_range) &&
                    std::ranges::all_of(state_.denominators, in_range),
                "inconsistent state of a cycle accumulator");
    }

    [[nodiscard]] const State& state() const { return state_; }
    [[nodiscard]] std::size_t columns() const { return state_.means.size(); }
    [[nodiscard]] std::size_t groups() const { return state_.groups.size() / columns(); }

    // `cycle` holds one total per column.
    void add(std::span<const double> cycle) { add(cycle, state_.count); }

    // Welford's update. Cycles that run side by side must be numbered as they begin: the order in
    // which they end depends on their lengths, and would sort them into unlike groups.
    void add(std::span<const double> cycle, std::uint64_t number) {
        require(cycle.size() == columns(), "a cycle needs one total per column");
        double* group = &state_.groups[(number % groups()) * columns()];
        const double share = 1.0 / (static_cast<double>(state_.count) + 1.0);
        for (std::size_t column = 0; column < cycle.size(); ++column) {
            deviations_[column] = cycle[column] - state_.means[column];
            group[column] += cycle[column];
        }
        absorb(share, 1.0 - share);
        ++state_.count;
    }

    // As if the other's cycles had been added after these, up to rounding (Chan, Golub and LeVeque).
    void merge(const CycleAccumulator& later) {
        const State& other = later.state_;
        require(columns() == later.columns() && groups() == later.groups() &&
                    state_.numerators == other.numerators && state_.denominators == other.denominators,
                "accumulators of different shapes cannot merge");
        if (other.count == 0) {
            return;
        }
        for (std::size_t column = 0; column < columns(); ++column) {
            deviations_[column] = other.means[column] - state_.means[column];
            state_.squares[column] += other.squares[column];
        }
        for (std::size_t pair = 0; pair < other.products.size(); ++pair) {
            state_.products[pair] += other.products[pair];
        }
        const auto mine = static_cast<double>(state_.count);
        const double share = static_cast<double>(other.count) / (mine + static_cast<double>(other.count));
        absorb(share, mine * share);

        std::size_t to = (state_.count % groups()) * columns();
        for (const double total : other.groups) {
            state_.groups[to] += total;
            to = to + 1 == state_.groups.size() ? 0 : to + 1;
        }
        state_.count += other.count;
    }

    // As if only the first `kept` columns had been added.
    [[nodiscard]] CycleAccumulator narrowed(std::size_t kept) const {
        State state = state_;
        for (std::vector<double>* values : {&state.means, &state.squares, &state.groups}) {
            *values = leading_columns(*values, columns(), kept);
        }
        return CycleAccumulator(std::move(state));
    }

  private:
    static State empty_state(std::size_t columns, std::size_t groups,
                             const std::vector<std::uint32_t>& numerators,
                             const std::vector<std::uint32_t>& denominators) {
        require(columns <= (1U << 24U) && groups <= (1U << 16U), "too many columns or groups");
        return {.count = 0,
                .numerators = numerators,
                .denominators = denominators,
                .means = std::vector<double>(columns),
                .squares = std::vector<double>(columns),
                .products = std::vector<double>(numerators.size()),
                .groups = std::vector<double>(groups * columns)};
    }

    // Moves the means by `share` of the deviations, and the moments by `weight` times their products.
    void absorb(double share, double weight) {
        for (std::size_t column = 0; column < columns(); ++column) {
            state_.means[column] += share * deviations_[column];
            state_.squares[column] += weight * deviations_[column] * deviations_[column];
        }
        for (std::size_t pair = 0; pair < state_.products.size(); ++pair) {
            state_.products[pair] +=
                weight * deviations_[state_.numerators[pair]] * deviations_[state_.denominators[pair]];
        }
    }

    State state_;
    std::vector<double> deviations_;
};

}  // namespace steadysim
