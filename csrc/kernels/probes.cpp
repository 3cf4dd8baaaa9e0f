#include "steadysim/random/probes.hpp"

#include <cstddef>

#include "steadysim/lanes/math.hpp"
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

template <class Function>
void transform(std::span<double> values, const Function& function) {
    for (std::size_t i = 0; i + kWidth <= values.size(); i += kWidth) {
        store(&values[i], function(load(&values[i])));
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

template <Isa I>
void Probes<I>::log(std::span<double> values) {
    transform(values, [](Reals pack) { return steadysim::log(pack); });
}

template <Isa I>
void Probes<I>::exp(std::span<double> values) {
    transform(values, [](Reals pack) { return steadysim::exp(pack); });
}

template struct Probes<kIsa>;

}  // namespace steadysim
