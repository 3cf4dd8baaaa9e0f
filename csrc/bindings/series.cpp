#include "steadysim/accumulators/series.hpp"

#include <optional>
#include <tuple>

#include "common.hpp"
#include "steadysim/accumulators/stream.hpp"

namespace steadysim::bindings {
namespace {

using Weights = std::optional<Array<double>>;

Stretches stretches(const Array<double>& values, const Weights& weights, const Array<std::int64_t>& bounds) {
    return {view(values), weights ? view(*weights) : std::span<const double>(), view(bounds)};
}

// A float, or an int or bool that a float holds exactly.
std::optional<double> plain_number(PyObject* object) {
    if (PyFloat_Check(object)) {
        return PyFloat_AS_DOUBLE(object);
    }
    if (PyLong_Check(object)) {
        constexpr long long exact = 9'007'199'254'740'992;  // 2^53
        int overflow = 0;
        const long long number = PyLong_AsLongLongAndOverflow(object, &overflow);
        if (overflow == 0 && -exact <= number && number <= exact) {
            return static_cast<double>(number);
        }
    }
    return std::nullopt;
}

// observe(value, time=None) as a bare CPython function, since pybind11's dispatch would cost several
// times the work. `context` is (capsule, fallback, stream). The fallback gets all but valid plain numbers.
PyObject* observe(PyObject* context, PyObject* const* arguments, Py_ssize_t positional, PyObject* keywords) {
    auto* stream =
        static_cast<StreamAccumulator*>(PyCapsule_GetPointer(PyTuple_GET_ITEM(context, 0), nullptr));
    const bool timed = stream->state().timed;
    const bool expected = keywords == nullptr ? positional == (timed ? 2 : 1)
                                              : timed && positional == 1 && PyTuple_GET_SIZE(keywords) == 1 &&
                                                    PyUnicode_CompareWithASCIIString(
                                                        PyTuple_GET_ITEM(keywords, 0), "time") == 0;
    if (expected) {
        const auto value = plain_number(arguments[0]);
        const auto time = timed ? plain_number(arguments[1]) : 0.0;
        try {
            if (value && time && stream->observe(*value, *time)) {
                Py_RETURN_NONE;
            }
        } catch (const std::exception& error) {
            PyErr_SetString(PyExc_RuntimeError, error.what());
            return nullptr;
        }
    }
    return PyObject_Vectorcall(PyTuple_GET_ITEM(context, 1), arguments, positional, keywords);
}

py::object observer(const py::object& stream, const py::function& fallback) {
    // CPython stores every kind of C function under one type, and the flags tell them apart.
    static PyMethodDef definition{"observe",
                                  reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(observe)),
                                  METH_FASTCALL | METH_KEYWORDS,
                                  "observe(value, time=None)\n--\n\nRecord one value; see Recorder.observe."};
    const py::tuple context =
        py::make_tuple(py::capsule(&stream.cast<StreamAccumulator&>()), fallback, stream);
    PyObject* function = PyCFunction_New(&definition, context.ptr());
    if (function == nullptr) {
        throw py::error_already_set();
    }
    return py::reinterpret_steal<py::object>(function);
}

void bind_stream(py::module_& module) {
    using Self = StreamAccumulator;
    py::class_<Self>(module, "Stream")
        .def(py::init([](const BatchAccumulator& batches, bool timed, double warmup, std::uint64_t count,
                         double start, double time, double value, double offset) {
            return Self({timed, warmup, count, start, time, value, offset}, batches);
        }))
        .def("observer", observer)
        .def("extend",
             [](Self& self, const Array<double>& values, const Array<double>& times) {
                 const bool timed = self.state().timed;
                 require(!timed || times.size() == values.size(), "each value needs a time");
                 for (py::ssize_t index = 0; index < values.size(); ++index) {
                     require(self.observe(values.data()[index], timed ? times.data()[index] : 0.0),
                             "values must be finite and times in order");
                 }
             })
        .def_property_readonly("batches", [](const Self& self) { return self.batches(); })
        .def_property_readonly("state", [](const Self& self) {
            const Self::State& state = self.state();
            return std::tuple(state.timed, state.warmup, state.count, state.start, state.time, state.value,
                              state.offset);
        });
}

const Area series_area("series", [](py::module_& module) {
    module.def("totals",
               [](const Array<double>& values, const Weights& weights, const Array<std::int64_t>& bounds,
                  double offset) { return to_array(stretches(values, weights, bounds).totals(offset)); });
    module.def("histogram", [](const Array<double>& values, const Weights& weights,
                               const Array<std::int64_t>& bounds, const Array<double>& edges) {
        auto found = histogram(stretches(values, weights, bounds), BinFinder(view(edges)));
        return std::tuple(to_array(std::move(found.weights)), to_array(std::move(found.least)),
                          to_array(std::move(found.greatest)));
    });
    bind_stream(module);
});

}  // namespace
}  // namespace steadysim::bindings
