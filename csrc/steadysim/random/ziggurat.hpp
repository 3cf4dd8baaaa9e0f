// Exponential and normal variates by the ziggurat method (Marsaglia and Tsang 2000). More than
// 99 words in 100 become a variate with one multiplication and one comparison.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "steadysim/lanes/math.hpp"
#include "steadysim/random/generator.hpp"

namespace steadysim::inline STEADYSIM_ISA {

// A shape is a falling density scaled to 1 at 0, where its tail begins, and the area of each of
// the 1024 layers that cover it.
struct ExponentialShape {
    static constexpr bool kSigned = false;
    static constexpr double kTailStart = 9.256164544265543;
    static constexpr double kLayerArea = 0.0009796789906620208;

    static double density(double x) { return scalar_exp(-x); }
    static double inverse(double height) { return -scalar_log(height); }
    static double tail(Generator& spare) { return kTailStart - scalar_log(spare.uniform()); }
};

struct NormalShape {
    static constexpr bool kSigned = true;
    static constexpr double kTailStart = 4.038849846109504;
    static constexpr double kLayerArea = 0.001226324646353088;

    static double density(double x) { return scalar_exp(-0.5 * x * x); }
    static double inverse(double height) { return std::sqrt(-2.0 * scalar_log(height)); }

    static double tail(Generator& spare) {
        while (true) {
            const double excess = -scalar_log(spare.uniform()) / kTailStart;
            if (-2.0 * scalar_log(spare.uniform()) > excess * excess) {
                return kTailStart + excess;
            }
        }
    }
};

template <class Shape>
class Ziggurat {
  public:
    static const Ziggurat& instance() {
        static const Ziggurat ziggurat;
        return ziggurat;
    }

    // Never zero. The rare word that needs more randomness takes it from `spare`, so that the
    // n-th word of a stream always gives its n-th variate.
    STEADYSIM_INLINE double draw(std::uint64_t word, Generator& spare) const {
        const std::size_t layer = word % kLayers;
        double x = Generator::to_uniform(word) * widths_[layer];
        if (x >= widths_[layer + 1]) [[unlikely]] {
            x = draw_from_edge(layer, x, spare);
        }
        if constexpr (Shape::kSigned) {
            x = std::bit_cast<double>(std::bit_cast<std::uint64_t>(x) | ((word & kLayers) << 53U));
        }
        return x;
    }

  private:
    static constexpr std::size_t kLayers = 1024;

    // Layer 0 is the base, widened to stand for the tail too.
    Ziggurat() {
        widths_[0] = Shape::kLayerArea / Shape::density(Shape::kTailStart);
        widths_[1] = Shape::kTailStart;
        for (std::size_t layer = 1; layer < kLayers; ++layer) {
            heights_[layer] = Shape::density(widths_[layer]);
            if (layer + 1 < kLayers) {
                widths_[layer + 1] = Shape::inverse(heights_[layer] + (Shape::kLayerArea / widths_[layer]));
            }
        }
        heights_[kLayers] = 1.0;
    }

    STEADYSIM_NOINLINE double draw_from_edge(std::size_t layer, double x, Generator& spare) const {
        while (x >= widths_[layer + 1]) {
            if (layer == 0) {
                return Shape::tail(spare);
            }
            if (heights_[layer] + (spare.uniform() * (heights_[layer + 1] - heights_[layer])) <
                Shape::density(x)) {
                break;
            }
            const std::uint64_t word = spare.word();
            layer = word % kLayers;
            x = Generator::to_uniform(word) * widths_[layer];
        }
        return x;
    }

    std::array<double, kLayers + 1> widths_{};
    std::array<double, kLayers + 1> heights_{};
};

}  // namespace steadysim::inline STEADYSIM_ISA
