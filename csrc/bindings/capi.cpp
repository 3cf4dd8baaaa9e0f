// Fills the table that steadysim/capi.h describes. No C++ exception may leave these functions.
#define STEADYSIM_API_PROVIDER
#include "steadysim/capi.h"

#include <algorithm>
#include <cmath>
#include <exception>

#include "common.hpp"
#include "steadysim/accumulators/cycles.hpp"
#include "steadysim/accumulators/stream.hpp"
#include "steadysim/random/streams.hpp"

struct steadysim_stream {  // NOLINT(readability-identifier-naming): a C name
    explicit steadysim_stream(const steadysim::StreamKey& key)
        : uniforms(key, 0), exponentials(key, 1), normals(key, 2) {}

    steadysim::UniformDraws uniforms;
    steadysim::ExponentialDraws exponentials;
    steadysim::NormalDraws normals;
};

namespace steadysim::bindings {
namespace {

py::object helper(const char* name) { return py::module_::import("steadysim.capi").attr(name); }

// Returns `work()`, or sets a Python exception and returns `failure`. The GIL may be held or not.
template <class Outcome, class Work>
Outcome guarded(Outcome failure, const Work& work) {
    try {
        try {
            return work();
        } catch (const std::invalid_argument& error) {
            const HeldGil gil;
            py::set_error(py::module_::import("steadysim.errors").attr("DataError"), error.what());
        }
    } catch (py::error_already_set& error) {
        const HeldGil gil;
        error.restore();
    } catch (const std::exception& error) {
        const HeldGil gil;
        py::set_error(PyExc_RuntimeError, error.what());
    }
    return failure;
}

steadysim_stream* stream_new(PyObject* rng, std::uint64_t index) {
    return guarded<steadysim_stream*>(nullptr, [&] {
        return new steadysim_stream(to_key(helper("_key")(py::handle(rng), index).cast<KeyWords>()));
    });
}

template <auto Kind>
void draw(steadysim_stream* stream, double* out, std::size_t count) {
    std::generate_n(out, count, [&] { return (stream->*Kind).one(); });
}

template <class Handle, class Accumulator>
Handle* borrow(const char* unwrap, PyObject* object) {
    return guarded<Handle*>(nullptr, [&] {
        return reinterpret_cast<Handle*>(helper(unwrap)(py::handle(object)).cast<Accumulator*>());
    });
}

int cycles_add(steadysim_cycles* handle, const double* rewards, std::size_t dimension, double length) {
    return guarded(-1, [&] {
        auto* cycles = reinterpret_cast<CycleAccumulator*>(handle);
        require(dimension == cycles->columns() - 1, "a cycle needs as many rewards as the dimension");
        thread_local std::vector<double> row;
        row.assign(1, length);
        row.insert(row.end(), rewards, rewards + dimension);
        require(length >= 0.0 && std::ranges::all_of(row, [](double x) { return std::abs(x) < 1e300; }),
                "a cycle's rewards and length must be finite, and its length not negative");
        cycles->add(row);
        return 0;
    });
}

int recorder_observe(steadysim_recorder* handle, double value, double time) {
    return guarded(-1, [&] {
        require(reinterpret_cast<StreamAccumulator*>(handle)->observe(value, time),
                "values and times must be finite, and times in order");
        return 0;
    });
}

const steadysim_api table{
    .version = STEADYSIM_API_VERSION,
    .stream_new = stream_new,
    .stream_free = [](steadysim_stream* stream) { delete stream; },
    .uniforms = draw<&steadysim_stream::uniforms>,
    .exponentials = draw<&steadysim_stream::exponentials>,
    .normals = draw<&steadysim_stream::normals>,
    .cycles_of =
        [](PyObject* object) { return borrow<steadysim_cycles, CycleAccumulator>("_cycles", object); },
    .cycles_add = cycles_add,
    .recorder_of =
        [](PyObject* object) { return borrow<steadysim_recorder, StreamAccumulator>("_stream", object); },
    .recorder_observe = recorder_observe,
};

const Area capi_area("capi", [](py::module_& module) {
    module.attr("VERSION") = STEADYSIM_API_VERSION;
    module.attr("table") = py::capsule(&table, STEADYSIM_API_CAPSULE);
});

}  // namespace
}  // namespace steadysim::bindings
