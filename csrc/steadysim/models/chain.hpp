// A finite Markov chain as one alias table per state. Jump chains, uniformized chains and
// discrete-time chains differ only in the arrays they are built from.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <vector>

#include "steadysim/isa.hpp"
#include "steadysim/models/model.hpp"
#include "steadysim/random/alias.hpp"
#include "steadysim/require.hpp"
#include "steadysim/table.hpp"

namespace steadysim {

class Chain;

template <Isa>
std::unique_ptr<Paths> start_chain(const Chain& chain, const StreamKey& key, std::uint32_t home);

class Chain final : public Model {
  public:
    struct Row {
        std::uint32_t first;
        std::uint32_t slots;
    };

    // The first three arrays are the weights of the jumps, in compressed sparse rows; an empty row
    // absorbs. `levels` has a row per state: its mean holding time, then its reward rates.
    Chain(std::span<const std::uint32_t> row_starts, std::span<const std::uint32_t> targets,
          std::span<const double> weights, std::span<const double> levels, bool sample_holding_times)
        : levels_(levels.begin(), levels.end()), sampled_(sample_holding_times) {
        require(row_starts.size() > 1 && targets.size() == weights.size(), "malformed sparse rows");
        const std::size_t states = row_starts.size() - 1;
        require(states + targets.size() <= std::numeric_limits<std::uint32_t>::max(), "too many transitions");
        require(!levels.empty() && levels.size() % states == 0, "levels need one row per state");
        columns_ = levels.size() / states;
        build_jumps(row_starts, targets, weights);
        build_increments();
    }

    [[nodiscard]] std::size_t lanes() const override { return kLanes; }
    [[nodiscard]] std::size_t columns() const override { return columns_; }

    [[nodiscard]] std::unique_ptr<Paths> start(const StreamKey& key,
                                               std::span<const double> home) const override {
        require(home.size() == 1, "a chain's state is one number");
        return dispatch([&](auto isa) { return start_chain<isa>(*this, key, state_from(home[0])); });
    }

    [[nodiscard]] std::uint32_t state_from(double number) const {
        require(number >= 0.0 && number < static_cast<double>(rows_.size()), "no such state");
        return static_cast<std::uint32_t>(number);
    }

    [[nodiscard]] bool samples_holding_times() const { return sampled_; }
    [[nodiscard]] std::span<const Row> rows() const { return rows_; }
    [[nodiscard]] std::span<const AliasSlot> slots() const { return slots_; }

    // The power of two to which every row is padded, if the table is small enough for that, or else 0.
    [[nodiscard]] std::size_t padded_width() const { return padded_width_; }

    [[nodiscard]] const double* levels() const { return levels_.data(); }

    // What a stay of mean length adds to each column. Readable kOverhang values past the end.
    [[nodiscard]] const double* increments() const { return increments_.data(); }
    static constexpr std::size_t kOverhang = 3;

    // Whether the increments are so many that they too are worth fetching ahead.
    [[nodiscard]] bool outgrows_cache() const {
        return increments_.size() * sizeof(double) > kSharedCacheBytes;
    }

  private:
    static constexpr std::size_t kCachedBytes = std::size_t{512} << 10U;
    static constexpr std::size_t kSharedCacheBytes = std::size_t{4} << 20U;

    void build_jumps(std::span<const std::uint32_t> row_starts, std::span<const std::uint32_t> targets,
                     std::span<const double> weights) {
        const auto states = static_cast<std::uint32_t>(row_starts.size() - 1);
        for (const std::uint32_t target : targets) {
            require(target < states, "a jump leads to no state");
        }
        std::size_t widest = 1;
        for (std::uint32_t state = 0; state < states; ++state) {
            require(row_starts[state] <= row_starts[state + 1] && row_starts[state + 1] <= targets.size(),
                    "malformed sparse rows");
            widest = std::max<std::size_t>(widest, row_starts[state + 1] - row_starts[state]);
        }
        if (states * std::bit_ceil(widest) * sizeof(AliasSlot) <= kCachedBytes) {
            padded_width_ = std::bit_ceil(widest);
        }

        rows_.reserve(states);
        slots_.reserve(targets.size() + states);
        AliasBuilder builder;
        for (std::uint32_t state = 0; state < states; ++state) {
            const std::size_t begin = row_starts[state];
            const std::size_t count = row_starts[state + 1] - begin;
            const std::size_t first = slots_.size();
            if (count == 0) {
                slots_.resize(first + std::max<std::size_t>(padded_width_, 1), {0, {state, state}});
            } else {
                builder.append(weights.subspan(begin, count), targets.subspan(begin, count), slots_,
                               padded_width_);
            }
            rows_.push_back(
                {static_cast<std::uint32_t>(first), static_cast<std::uint32_t>(slots_.size() - first)});
        }
    }

    void build_increments() {
        increments_.resize(levels_.size() + kOverhang);
        for (std::size_t row = 0; row < levels_.size(); row += columns_) {
            increments_[row] = levels_[row];
            for (std::size_t column = 1; column < columns_; ++column) {
                increments_[row + column] = levels_[row] * levels_[row + column];
            }
        }
    }

    Table<Row> rows_;
    Table<AliasSlot> slots_;
    std::vector<double> levels_;
    Table<double> increments_;
    std::size_t padded_width_ = 0;
    std::size_t columns_ = 0;
    bool sampled_;
};

}  // namespace steadysim
