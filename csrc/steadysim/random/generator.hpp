// One stream of the SFC64 generator (Chris Doty-Humphrey's Small Fast Chaotic generator), for
// draws that are too few or too irregular to make in blocks.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "steadysim/random/key.hpp"

namespace steadysim {

class Generator {
  public:
    Generator(const StreamKey& key, std::size_t lane, std::uint32_t purpose)
        : state_(starting_state(key, lane, purpose)) {}

    std::uint64_t word() {
        auto& [a, b, c, counter] = state_;
        const std::uint64_t out = a + b + counter++;
        a = b ^ (b >> 11U);
        b = c + (c << 3U);
        c = std::rotl(c, 24) + out;
        return out;
    }

    double uniform() { return to_uniform(word()); }

    // Strictly between 0 and 1, from the top 52 bits.
    static double to_uniform(std::uint64_t word) {
        return std::bit_cast<double>((word >> 12U) | 0x3ff0000000000000ULL) - (1.0 - 0x1p-53);
    }

  private:
    std::array<std::uint64_t, 4> state_;
};

}  // namespace steadysim
