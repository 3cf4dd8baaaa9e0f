// A pack holds one value for each of kWidth neighbouring lanes: a vector register where the
// compiler has vector extensions, a plain scalar elsewhere. Packs take the arithmetic, bitwise and
// comparison operators, also against scalars. Lanes never mix, so the width changes no result.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "steadysim/isa.hpp"
#include "steadysim/lanes/lanes.hpp"

#if defined(__GNUC__) && !defined(STEADYSIM_SCALAR)
#define STEADYSIM_VECTORS
#endif

#ifdef __GNUC__
#define STEADYSIM_INLINE [[gnu::always_inline]] inline
#define STEADYSIM_NOINLINE [[gnu::noinline]]
#define STEADYSIM_UNROLL _Pragma("GCC unroll 16")
#else
#define STEADYSIM_INLINE inline
#define STEADYSIM_NOINLINE
#define STEADYSIM_UNROLL
#endif

namespace steadysim::inline STEADYSIM_ISA {

#ifdef STEADYSIM_VECTORS
inline constexpr std::size_t kWidth = kIsa == Isa::avx2 ? 4 : 2;
using Reals = double __attribute__((vector_size(8 * kWidth)));
using Words = std::uint64_t __attribute__((vector_size(8 * kWidth)));
// The result of a comparison. Combine masks with &, | and invert().
using Mask = decltype(Reals{} < Reals{});
#else
inline constexpr std::size_t kWidth = 1;
using Reals = double;
using Words = std::uint64_t;
using Mask = int;
#endif

template <class Vector>
STEADYSIM_INLINE Vector load_as(const void* from) {
    Vector vector;
    std::memcpy(&vector, from, sizeof vector);
    return vector;
}

STEADYSIM_INLINE Reals load(const double* from) { return load_as<Reals>(from); }
STEADYSIM_INLINE Words load(const std::uint64_t* from) { return load_as<Words>(from); }

STEADYSIM_INLINE void store(double* to, Reals pack) { std::memcpy(to, &pack, sizeof pack); }
STEADYSIM_INLINE void store(std::uint64_t* to, Words pack) { std::memcpy(to, &pack, sizeof pack); }
STEADYSIM_INLINE void add_to(double* to, Reals pack) { store(to, load(to) + pack); }

// Subtracting zero keeps the sign of -0.0, and compiles to a plain broadcast.
STEADYSIM_INLINE Reals broadcast(double value) { return value - Reals{}; }

STEADYSIM_INLINE double first_lane(Reals pack) { return std::bit_cast<std::array<double, kWidth>>(pack)[0]; }

// Two neighbouring numbers in one register, whatever the width of a pack.
#ifdef STEADYSIM_VECTORS
using Pair = double __attribute__((vector_size(16)));
#else
struct Pair {
    double first;
    double second;

    Pair operator+(Pair other) const { return {first + other.first, second + other.second}; }
    Pair operator*(double scale) const { return {first * scale, second * scale}; }
};
#endif

STEADYSIM_INLINE Words to_bits(Reals pack) { return std::bit_cast<Words>(pack); }
STEADYSIM_INLINE Reals from_bits(Words pack) { return std::bit_cast<Reals>(pack); }

STEADYSIM_INLINE Reals min(Reals a, Reals b) { return a < b ? a : b; }
STEADYSIM_INLINE Reals max(Reals a, Reals b) { return a > b ? a : b; }
STEADYSIM_INLINE Reals abs(Reals pack) { return from_bits(to_bits(pack) & (~std::uint64_t{0} >> 1U)); }

#ifdef STEADYSIM_VECTORS

STEADYSIM_INLINE Mask invert(Mask mask) { return ~mask; }

// `pack` where the mask holds and zero elsewhere, even if `pack` is not finite there.
STEADYSIM_INLINE Reals keep(Mask mask, Reals pack) {
    return from_bits(std::bit_cast<Words>(mask) & to_bits(pack));
}

STEADYSIM_INLINE Reals select(Mask mask, Reals yes, Reals no) {
#ifdef STEADYSIM_BUILD_AVX2
    return __builtin_ia32_blendvpd256(no, yes, std::bit_cast<Reals>(mask));
#else
    return from_bits(to_bits(keep(mask, yes)) | to_bits(keep(~mask, no)));
#endif
}

// The lanes of the pack where the mask holds, counted from the pack's first.
STEADYSIM_INLINE LaneSet lanes_where(Mask mask) {
#ifdef STEADYSIM_BUILD_AVX2
    return static_cast<LaneSet>(__builtin_ia32_movmskpd256(std::bit_cast<Reals>(mask)));
#elif defined(__SSE2__)
    return static_cast<LaneSet>(__builtin_ia32_movmskpd(std::bit_cast<Reals>(mask)));
#else
    return static_cast<LaneSet>((mask[0] & 1) | (mask[1] & 2));
#endif
}

// Applies a scalar function to each lane.
template <class Function>
STEADYSIM_INLINE Reals each(Reals pack, const Function& function) {
    for (std::size_t i = 0; i < kWidth; ++i) {
        pack[i] = function(pack[i]);
    }
    return pack;
}

STEADYSIM_INLINE void prefetch(const void* address) { __builtin_prefetch(address); }

#else

inline Mask invert(Mask mask) { return static_cast<Mask>(mask == 0); }
inline Reals keep(Mask mask, Reals pack) { return mask != 0 ? pack : 0.0; }
inline Reals select(Mask mask, Reals yes, Reals no) { return mask != 0 ? yes : no; }
inline LaneSet lanes_where(Mask mask) { return static_cast<LaneSet>(mask != 0); }
inline void prefetch(const void* /*address*/) {}

template <class Function>
Reals each(Reals pack, const Function& function) {
    return function(pack);
}

#endif

// The lanes whose number equals `wanted`.
STEADYSIM_INLINE LaneSet lanes_equal(const PerLane<std::uint32_t>& numbers, std::uint32_t wanted) {
    LaneSet found = 0;
#if defined(STEADYSIM_VECTORS) && defined(__SSE2__)
    using Four = std::uint32_t __attribute__((vector_size(16)));
    using Signs = float __attribute__((vector_size(16)));
    for (std::size_t lane = 0; lane < kLanes; lane += 4) {
        Four four;
        std::memcpy(&four, &numbers[lane], sizeof four);
        found |= static_cast<LaneSet>(__builtin_ia32_movmskps(std::bit_cast<Signs>(four == wanted))) << lane;
    }
#else
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
        found |= static_cast<LaneSet>(numbers[lane] == wanted) << lane;
    }
#endif
    return found;
}

// IEEE 754 fixes the results of these, so the standard library's agree everywhere.
STEADYSIM_INLINE Reals sqrt(Reals pack) {
    return each(pack, [](double value) { return std::sqrt(value); });
}

STEADYSIM_INLINE Reals floor(Reals pack) {
    return each(pack, [](double value) { return std::floor(value); });
}

}  // namespace steadysim::inline STEADYSIM_ISA
