// The solution of a small chain that resembles a model, by which the model's paths are steered.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numbers>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/audit/region.hpp"
#include "steadysim/models/population.hpp"
#include "steadysim/require.hpp"

namespace steadysim::rare {

// The natural logarithm to within 0.01, with the same bits on every platform.
inline double rough_log(double value) {
    int exponent = 0;
    const double excess = (2.0 * std::frexp(value, &exponent)) - 1.0;
    return std::numbers::ln2 * (exponent - 1 + excess + (0.34 * excess * (1.0 - excess)));
}

// Gives each state a key that is linear in its coordinates. Coordinates with the same multiplier count only
// by their sum, and those with 0 not at all.
class Projection {
  public:
    explicit Projection(std::vector<std::uint64_t> multipliers) : multipliers_(std::move(multipliers)) {}

    [[nodiscard]] std::size_t coordinates() const { return multipliers_.size(); }

    [[nodiscard]] std::uint64_t key(std::span<const double> state) const {
        std::uint64_t sum = 0;
        for (std::size_t coordinate = 0; coordinate < coordinates(); ++coordinate) {
            sum += key_term(multipliers_[coordinate], state[coordinate]);
        }
        return sum;
    }

    // What a jump adds to a key.
    [[nodiscard]] std::uint64_t shift(std::span<const Change> changes) const {
        std::uint64_t sum = 0;
        for (const Change& change : changes) {
            sum += key_term(multipliers_[change.counter], change.amount);
        }
        return sum;
    }

  private:
    std::vector<std::uint64_t> multipliers_;
};

// For each key, what one column is expected to earn from there until the key `home`, if there is one. Time
// is discounted at the rate `discount`.
class Guide {
  public:
    Guide(Projection its_projection, std::span<const std::uint64_t> keys, std::vector<double> values,
          std::optional<std::uint64_t> its_home, double its_discount)
        : projection(std::move(its_projection)),
          home(its_home),
          discount(its_discount),
          values_(std::move(values)) {
        require(keys.size() == values_.size() && discount >= 0.0, "malformed guide");
        for (const std::uint64_t key : keys) {
            index_.insert(key);
        }
    }

    [[nodiscard]] double value(std::uint64_t key, double otherwise) const {
        const std::uint32_t number = index_.find(key);
        return number == KeyIndex::kAbsent ? otherwise : values_[number];
    }

    Projection projection;
    std::optional<std::uint64_t> home;
    double discount;

  private:
    std::vector<double> values_;
    KeyIndex index_;
};

}  // namespace steadysim::rare
