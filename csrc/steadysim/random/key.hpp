// Streams are named by (seed, chunk, lane, purpose) and never by thread, which is why a seed
// gives the same bits however the work is spread.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace steadysim {

struct StreamKey {
    std::uint64_t seed_low = 0;
    std::uint64_t seed_high = 0;
    std::uint64_t chunk = 0;
};

// The starting state of one generator. The map is a bijection on 256 bits, so distinct names
// give distinct states; its rounds use the finalizer of SplitMix64 (Steele, Lea and Flood).
constexpr std::array<std::uint64_t, 4> starting_state(const StreamKey& key, std::size_t lane,
                                                      std::uint32_t purpose) {
    std::array<std::uint64_t, 4> state{key.seed_low, key.seed_high, key.chunk,
                                       (std::uint64_t{lane} << 32U) | purpose};
    for (std::size_t round = 0; round < 12; ++round) {
        std::uint64_t z = state[round % 4] + (round + 1) * 0x9e3779b97f4a7c15ULL;
        z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
        z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
        state[(round + 1) % 4] += z ^ (z >> 31U);
    }
    return state;
}

}  // namespace steadysim
