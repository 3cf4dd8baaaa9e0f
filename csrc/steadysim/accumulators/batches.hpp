// What is kept of a series in time order: the totals of consecutive batches, in fixed memory.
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

// A batch closes once it holds `batch_size` items (steps, or observations). When `capacity`
// batches have closed, neighbours merge in pairs and the batch size doubles.
class BatchAccumulator {
  public:
    struct State {
        std::uint64_t items = 0;
        std::uint64_t batch_size = 1;
        std::size_t capacity = 0;
        std::vector<double> totals;  // [batch][column]: the closed batches, the open one, then zeros

        bool operator==(const State&) const = default;
    };

    BatchAccumulator(std::size_t columns, std::size_t capacity, std::uint64_t batch_size)
        : BatchAccumulator(empty_state(columns, capacity, batch_size)) {}

    explicit BatchAccumulator(State state) : state_(std::move(state)) {
        require(state_.capacity >= 2 && state_.capacity % 2 == 0 && !state_.totals.empty() &&
                    state_.totals.size() % state_.capacity == 0 && state_.batch_size > 0 &&
                    state_.batch_size <= kMostItems && state_.items <= kMostItems &&
                    closed() < state_.capacity,
                "inconsistent state of a batch accumulator");
        columns_ = state_.totals.size() / state_.capacity;
    }

    [[nodiscard]] const State& state() const { return state_; }
    [[nodiscard]] std::size_t columns() const { return columns_; }
    [[nodiscard]] std::size_t closed() const { return state_.items / state_.batch_size; }

    // How many more items the open batch takes.
    [[nodiscard]] std::uint64_t room() const {
        return state_.batch_size - (state_.items % state_.batch_size);
    }

    // Adds the totals of `items` consecutive items, at most room() of them.
    void add(std::span<const double> totals, std::uint64_t items) {
        require(totals.size() == columns_, "a batch needs one total per column");
        require(items <= room() && state_.items + items <= kMostItems, "the items do not fit the open batch");
        double* open = &state_.totals[closed() * columns_];
        for (std::size_t column = 0; column < columns_; ++column) {
            open[column] += totals[column];
        }
        state_.items += items;
        if (closed() == state_.capacity) {
            merge_pairs();
        }
    }

    // As if, of each series of `columns` columns, only the first `kept` had been added.
    [[nodiscard]] BatchAccumulator narrowed(std::size_t columns, std::size_t kept) const {
        return BatchAccumulator({state_.items, state_.batch_size, state_.capacity,
                                 leading_columns(state_.totals, columns, kept)});
    }

  private:
    static constexpr std::uint64_t kMostItems = std::uint64_t{1} << 62U;

    static State empty_state(std::size_t columns, std::size_t capacity, std::uint64_t batch_size) {
        require(columns <= (1U << 24U) && capacity <= (1U << 16U), "too many columns or batches");
        return {0, batch_size, capacity, std::vector<double>(columns * capacity)};
    }

    void merge_pairs() {
        const std::span<double> totals = state_.totals;
        const std::size_t half = totals.size() / 2;
        for (std::size_t row = 0; row < half; row += columns_) {
            for (std::size_t column = 0; column < columns_; ++column) {
                totals[row + column] = totals[(2 * row) + column] + totals[(2 * row) + columns_ + column];
            }
        }
        std::ranges::fill(totals.subspan(half), 0.0);
        state_.batch_size *= 2;
    }

    State state_;
    std::size_t columns_ = 0;
};

}  // namespace steadysim
