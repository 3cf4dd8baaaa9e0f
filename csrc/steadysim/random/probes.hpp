// The primitives of the kernels on plain arrays, for tests and microbenchmarks. Every span holds
// a whole number of rows of kLanes values.
#pragma once

#include <cstdint>
#include <span>

#include "steadysim/isa.hpp"
#include "steadysim/random/key.hpp"

namespace steadysim {

template <Isa>
struct Probes {
    static void words(const StreamKey& key, std::uint32_t purpose, std::span<std::uint64_t> out);
    static void exponentials(const StreamKey& key, std::uint32_t purpose, std::span<double> out);
    static void normals(const StreamKey& key, std::uint32_t purpose, std::span<double> out);
};

}  // namespace steadysim
