// One generator per lane, and the basic variates drawn from them.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "steadysim/lanes/pack.hpp"
#include "steadysim/random/generator.hpp"
#include "steadysim/random/ziggurat.hpp"

namespace steadysim::inline STEADYSIM_ISA {

// Strictly between 0 and 1, on a grid of 2^-52.
STEADYSIM_INLINE Reals to_uniform(Words words) {
    return from_bits((words >> 12U) | 0x3ff0000000000000ULL) - (1.0 - 0x1p-53);
}

// Each method writes `rows` rows of kLanes values, at most kBlockRows of them.
class LaneStreams {
  public:
    static constexpr std::size_t kBlockRows = 32;

    LaneStreams(const StreamKey& key, std::uint32_t purpose) : spare_(key, kLanes, purpose) {
        for (std::size_t lane = 0; lane < kLanes; ++lane) {
            const auto state = starting_state(key, lane, purpose);
            for (std::size_t i = 0; i < state.size(); ++i) {
                state_[i][lane] = state[i];
            }
        }
    }

    void words(std::uint64_t* out, std::size_t rows) {
        fill(out, rows, [](Words words) { return words; });
    }

    void uniforms(double* out, std::size_t rows) {
        fill(out, rows, [](Words words) { return to_uniform(words); });
    }

    void exponentials(double* out, std::size_t rows) { fill_shaped<ExponentialShape>(out, rows); }
    void normals(double* out, std::size_t rows) { fill_shaped<NormalShape>(out, rows); }

  private:
    // Generator::word, on packs.
    template <class Value, class Transform>
    void fill(Value* out, std::size_t rows, const Transform& transform) {
        for (std::size_t lane = 0; lane < kLanes; lane += kWidth) {
            Words a = load(&state_[0][lane]);
            Words b = load(&state_[1][lane]);
            Words c = load(&state_[2][lane]);
            Words counter = load(&state_[3][lane]);
            STEADYSIM_UNROLL
            for (std::size_t row = 0; row < rows; ++row) {
                const Words word = a + b + counter;
                counter += 1;
                a = b ^ (b >> 11U);
                b = c + (c << 3U);
                c = rotate_three_bytes(c) + word;
                store(out + (row * kLanes) + lane, transform(word));
            }
            store(&state_[0][lane], a);
            store(&state_[1][lane], b);
            store(&state_[2][lane], c);
            store(&state_[3][lane], counter);
        }
    }

    template <class Shape>
    void fill_shaped(double* out, std::size_t rows) {
        const Ziggurat<Shape>& ziggurat = Ziggurat<Shape>::instance();
        alignas(64) std::array<std::uint64_t, kBlockRows * kLanes> block;
        words(block.data(), rows);
        STEADYSIM_UNROLL
        for (std::size_t i = 0; i < rows * kLanes; ++i) {
            out[i] = ziggurat.draw(block[i], spare_);
        }
    }

    STEADYSIM_INLINE static Words rotate_three_bytes(Words words) {
#ifdef STEADYSIM_BUILD_AVX2
        using Bytes = char __attribute__((vector_size(32)));
        constexpr Bytes order{5, 6, 7, 0, 1, 2, 3, 4, 13, 14, 15, 8, 9, 10, 11, 12,
                              5, 6, 7, 0, 1, 2, 3, 4, 13, 14, 15, 8, 9, 10, 11, 12};
        return std::bit_cast<Words>(__builtin_ia32_pshufb256(std::bit_cast<Bytes>(words), order));
#else
        return (words << 24U) | (words >> 40U);
#endif
    }

    std::array<PerLane<std::uint64_t>, 4> state_{};
    Generator spare_;
};

// Variates made a block at a time and handed out by the row (to lockstep lanes) or one by one (to
// a single path). Use one way or the other on a given object.
template <class Value, void (LaneStreams::*Fill)(Value*, std::size_t)>
class Draws {
  public:
    Draws(const StreamKey& key, std::uint32_t purpose) : streams_(key, purpose) {}

    STEADYSIM_INLINE const Value* row() { return take(kLanes); }
    STEADYSIM_INLINE Value one() { return *take(1); }

    // How many rows, at least one, can be had at once.
    [[nodiscard]] std::size_t rows_in_hand() const { return kRows - ((used_ / kLanes) % kRows); }
    STEADYSIM_INLINE const Value* rows(std::size_t count) { return take(count * kLanes); }

  private:
    static constexpr std::size_t kRows = LaneStreams::kBlockRows;

    STEADYSIM_INLINE const Value* take(std::size_t count) {
        if (used_ == block_.size()) [[unlikely]] {
            refill();
        }
        used_ += count;
        return &block_[used_ - count];
    }

    STEADYSIM_NOINLINE void refill() {
        (streams_.*Fill)(block_.data(), kRows);
        used_ = 0;
    }

    alignas(64) std::array<Value, kRows * kLanes> block_{};
    LaneStreams streams_;
    std::size_t used_ = kRows * kLanes;
};

using WordDraws = Draws<std::uint64_t, &LaneStreams::words>;
using UniformDraws = Draws<double, &LaneStreams::uniforms>;
using ExponentialDraws = Draws<double, &LaneStreams::exponentials>;
using NormalDraws = Draws<double, &LaneStreams::normals>;

}  // namespace steadysim::inline STEADYSIM_ISA
