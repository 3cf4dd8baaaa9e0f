#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "steadysim/require.hpp"

namespace steadysim {

// Each column is a weighted sum of counters.
class Readout {
  public:
    Readout(std::size_t columns, std::size_t counters, std::span<const std::uint32_t> term_columns,
            std::span<const std::uint32_t> term_counters, std::span<const double> weights)
        : columns_(columns), counters_(counters) {
        require(columns > 0 && std::max(columns, counters) <= (1U << 26U) &&
                    term_columns.size() == weights.size() && term_counters.size() == weights.size(),
                "malformed readout");
        for (std::size_t i = 0; i < weights.size(); ++i) {
            require(term_columns[i] < columns && term_counters[i] < counters, "a term is out of range");
            terms_.push_back({term_columns[i], term_counters[i], weights[i]});
        }
    }

    [[nodiscard]] std::size_t columns() const { return columns_; }
    [[nodiscard]] std::size_t counters() const { return counters_; }

    [[nodiscard]] std::size_t terms() const { return terms_.size(); }

    [[nodiscard]] bool reads(std::size_t counter) const {
        return std::ranges::any_of(terms_, [=](const Term& term) { return term.counter == counter; });
    }

    void read(std::span<const double> counters, std::span<double> out) const {
        std::ranges::fill(out.first(columns_), 0.0);
        for (const Term& term : terms_) {
            out[term.column] += term.weight * counters[term.counter];
        }
    }

  private:
    struct Term {
        std::uint32_t column;
        std::uint32_t counter;
        double weight;
    };

    std::size_t columns_;
    std::size_t counters_;
    std::vector<Term> terms_;
};

}  // namespace steadysim
