// Each kernel is written once and compiled once per instruction set. This header names the
// builds and chooses between them at run time.
#pragma once

#include <atomic>
#include <cstdint>
#include <type_traits>

// Whatever depends on the instruction set lives in this inline namespace, so that the builds
// share no symbol.
#ifdef STEADYSIM_BUILD_AVX2
#define STEADYSIM_ISA avx2
#else
#define STEADYSIM_ISA baseline
#endif

namespace steadysim {

enum class Isa : std::uint8_t { baseline, avx2 };

inline namespace STEADYSIM_ISA {
// The instruction set that this translation unit is compiled for.
inline constexpr Isa kIsa = Isa::STEADYSIM_ISA;
}  // namespace STEADYSIM_ISA

// The best build that is both linked in and supported by the processor.
inline Isa best_isa() {
#ifdef STEADYSIM_HAS_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2") &&
        __builtin_cpu_supports("popcnt")) {
        return Isa::avx2;
    }
#endif
    return Isa::baseline;
}

inline std::atomic<Isa> active_isa{Isa::baseline};

// Calls `function(isa)` with the active build as a compile-time constant. A kernel's entry point
// is declared as `template <Isa> ...`, and defined and instantiated for kIsa under csrc/kernels/.
template <class Function>
auto dispatch(const Function& function) {
#ifdef STEADYSIM_HAS_AVX2
    if (active_isa.load(std::memory_order_relaxed) == Isa::avx2) {
        return function(std::integral_constant<Isa, Isa::avx2>{});
    }
#endif
    return function(std::integral_constant<Isa, Isa::baseline>{});
}

}  // namespace steadysim
