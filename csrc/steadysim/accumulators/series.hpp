// Totals and histograms of the stretches of a recorded series.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <utility>
#include <vector>

#include "steadysim/require.hpp"

namespace steadysim {

// Values cut into stretches: stretch i runs from bounds[i] to bounds[i + 1]. No weights means all 1.
class Stretches {
  public:
    Stretches(std::span<const double> values, std::span<const double> weights,
              std::span<const std::int64_t> bounds)
        : values_(values), weights_(weights), bounds_(bounds) {
        require(weights.empty() || weights.size() == values.size(), "each value needs one weight");
        require(!bounds.empty() && bounds.front() >= 0 && std::ranges::is_sorted(bounds) &&
                    std::cmp_less_equal(bounds.back(), values.size()),
                "the bounds must rise within the values");
    }

    [[nodiscard]] std::size_t size() const { return bounds_.size() - 1; }

    // Calls visit(values, weights) on each block of one stretch. Null weights are all 1.
    template <class Visit>
    void each_block(std::size_t stretch, std::size_t block, const Visit& visit) const {
        const auto end = static_cast<std::size_t>(bounds_[stretch + 1]);
        for (auto first = static_cast<std::size_t>(bounds_[stretch]); first < end; first += block) {
            visit(values_.subspan(first, std::min(block, end - first)),
                  weights_.empty() ? nullptr : &weights_[first]);
        }
    }

    // [stretch][weight, weighted total of value - offset]
    [[nodiscard]] std::vector<double> totals(double offset) const {
        std::vector<double> found;
        for (std::size_t stretch = 0; stretch < size(); ++stretch) {
            double weights = 0;
            double total = 0;
            each_block(stretch, values_.size(), [&](std::span<const double> values, const double* given) {
                for (std::size_t i = 0; i < values.size(); ++i) {
                    const double weight = given == nullptr ? 1.0 : given[i];
                    weights += weight;
                    total += weight > 0 ? weight * (values[i] - offset) : 0.0;
                }
            });
            found.insert(found.end(), {weights, total});
        }
        return found;
    }

  private:
    std::span<const double> values_;
    std::span<const double> weights_;
    std::span<const std::int64_t> bounds_;
};

// Finds how many of the rising `edges` are at or below a value. A table of equal cells leaves
// nothing to search for most values (the guide table of Chen and Asau).
class BinFinder {
  public:
    explicit BinFinder(std::span<const double> edges)
        : edges_(edges.begin(), edges.end()), guide_(kCells + 2) {
        require(!edges.empty() && edges.size() < std::numeric_limits<std::uint16_t>::max() &&
                    std::ranges::is_sorted(edges),
                "the edges must rise");
        // No value is at or above NaN, so searches end there.
        edges_.resize(edges.size() + 2, std::numeric_limits<double>::quiet_NaN());
        // The outermost edges are left out, or one outlier would crowd the rest into a cell.
        const std::size_t margin = edges.size() / 16;
        origin_ = edges[margin];
        scale_ = static_cast<double>(kCells) / (edges[edges.size() - 1 - margin] - origin_);
        for (const double edge : edges) {
            ++guide_[cell(edge) + 1];
        }
        for (std::size_t index = 1; index < guide_.size(); ++index) {
            guide_[index] = static_cast<std::uint16_t>(guide_[index] + guide_[index - 1]);
        }
    }

    [[nodiscard]] std::size_t size() const { return edges_.size() - 1; }

    // In stages, because one value's look-ups are a long chain, whereas those of many overlap.
    void find(std::span<const double> values, std::span<std::uint32_t> bins) const {
        const double* edges = edges_.data();
        for (std::size_t i = 0; i < values.size(); ++i) {
            bins[i] = cell(values[i]);
        }
        for (std::size_t i = 0; i < values.size(); ++i) {
            const std::uint32_t bin = guide_[bins[i]];
            // Enough for an ordinary edge, or for both ends of an atom.
            bins[i] = bin + static_cast<std::uint32_t>(values[i] >= edges[bin]) +
                      static_cast<std::uint32_t>(values[i] >= edges[bin + 1]);
        }
        for (std::size_t i = 0; i < values.size(); ++i) {
            if (values[i] >= edges[bins[i]]) [[unlikely]] {
                bins[i] = static_cast<std::uint32_t>(
                    std::upper_bound(edges + bins[i], edges + size() - 1, values[i]) - edges);
            }
        }
    }

  private:
    static constexpr std::size_t kCells = 8192;

    // Never falls as the value rises. NaN, from an infinite scale, goes to cell 0.
    [[nodiscard]] std::uint32_t cell(double value) const {
        const double position = std::max(first_cell_, (value - origin_) * scale_);
        return static_cast<std::int32_t>(std::min(last_cell_, position));
    }

    std::vector<double> edges_;
    std::vector<std::uint16_t> guide_;
    double origin_ = 0;
    double scale_ = 0;
    // Not constants, against which compilers clamp with branches that the data would defeat.
    double first_cell_ = 0;
    double last_cell_ = kCells;
};

struct StretchHistogram {
    std::vector<double> weights;  // [stretch][bin]
    std::vector<double> least;    // the extremes seen in each bin
    std::vector<double> greatest;
};

inline StretchHistogram histogram(const Stretches& stretches, const BinFinder& bins) {
    constexpr double infinity = std::numeric_limits<double>::infinity();
    StretchHistogram found{std::vector<double>(stretches.size() * bins.size()),
                           std::vector<double>(bins.size(), infinity),
                           std::vector<double>(bins.size(), -infinity)};
    std::array<std::uint32_t, 512> places{};
    double* least = found.least.data();
    double* greatest = found.greatest.data();
    for (std::size_t stretch = 0; stretch < stretches.size(); ++stretch) {
        double* row = &found.weights[stretch * bins.size()];
        stretches.each_block(
            stretch, places.size(), [&](std::span<const double> values, const double* weights) {
                bins.find(values, places);
                for (std::size_t i = 0; i < values.size(); ++i) {
                    const double weight = weights == nullptr ? 1.0 : weights[i];
                    const std::size_t bin = places[i];
                    row[bin] += weight;
                    if ((values[i] < least[bin] || values[i] > greatest[bin]) && weight > 0) [[unlikely]] {
                        least[bin] = std::min(least[bin], values[i]);
                        greatest[bin] = std::max(greatest[bin], values[i]);
                    }
                }
            });
    }
    return found;
}

}  // namespace steadysim
