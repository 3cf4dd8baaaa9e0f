#include "steadysim/random/probes.hpp"

#include <cstddef>

#include "steadysim/random/streams.hpp"

namespace steadysim {
namespace {

// Through the same buffers as the models, so that a benchmark measures what they pay.
template <class Source, class Value>
void draw_rows(Source&& source, std::span<Value> out) {
    for (std::size_t i = 0; i + kLanes <= out.size(); i += kLanes) {
        const Value* row = source.row();
        for (std::size_t lane = 0; lane < kLanes; lane += kWidth) {
            store(&out[i + lane], load(row + lane));
        }
    }
}

}  // namespace

template <Isa I>
void Probes<I>::words(const StreamKey& key, std::uint32_t purpose, std::span<std::uint64_t> out) {
    draw_rows(WordDraws(key, purpose), out);
}

template <Isa I>
void Probes<I>::exponentials(const StreamKey& key, std::uint32_t purpose, std::span<double> out) {
    draw_rows(ExponentialDraws(key, purpose), out);
}

template <Isa I>
void Probes<I>::normals(const StreamKey& key, std::uint32_t purpose, std::span<double> out) {
    draw_rows(NormalDraws(key, purpose), out);
}

template struct Probes<kIsa>;

}  // namespace steadysim
