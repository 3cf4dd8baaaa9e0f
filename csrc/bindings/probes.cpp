#include "steadysim/random/probes.hpp"

#include "common.hpp"
#include "steadysim/drivers/integrals.hpp"
#include "steadysim/lanes/lanes.hpp"
#include "steadysim/require.hpp"

namespace steadysim::bindings {
namespace {

template <class T>
using Output = py::array_t<T, py::array::c_style>;

template <class T>
std::span<T> rows_of(Output<T>& array) {
    require(array.size() % kLanes == 0, "the array must hold whole rows of lanes");
    return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

const Area probes_area("probes", [](py::module_& module) {
    module.def("words", [](const KeyWords& key, std::uint32_t purpose, Output<std::uint64_t>& out) {
        dispatch([&](auto isa) { Probes<isa>::words(to_key(key), purpose, rows_of(out)); });
    });
    module.def("exponentials", [](const KeyWords& key, std::uint32_t purpose, Output<double>& out) {
        dispatch([&](auto isa) { Probes<isa>::exponentials(to_key(key), purpose, rows_of(out)); });
    });
    module.def("normals", [](const KeyWords& key, std::uint32_t purpose, Output<double>& out) {
        dispatch([&](auto isa) { Probes<isa>::normals(to_key(key), purpose, rows_of(out)); });
    });
    module.def("log",
               [](Output<double>& values) { dispatch([&](auto isa) { take_logs<isa>(rows_of(values)); }); });
    module.def("exp",
               [](Output<double>& values) { dispatch([&](auto isa) { take_exps<isa>(rows_of(values)); }); });
});

}  // namespace
}  // namespace steadysim::bindings
