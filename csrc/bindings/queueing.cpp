#include <string>

#include "common.hpp"
#include "steadysim/models/queueing/network.hpp"

namespace steadysim::bindings {
namespace {

using namespace queueing;

// The enumerator whose name, among `names` in the order of their values, is `name`.
template <class Enum>
Enum named(const std::string& name, std::initializer_list<const char*> names) {
    const auto* const found = std::ranges::find(names, name);
    require(found != names.end(), "unknown name");
    return static_cast<Enum>(found - names.begin());
}

using BinWords = std::array<std::int64_t, 4>;

Bins to_bins(const BinWords& words) { return {words[0], words[1], words[2], words[3]}; }

void bind_law(py::module_& module) {
    py::class_<Law, std::shared_ptr<Law>>(module, "Law")
        .def(py::init([](const std::string& family, const Array<double>& parameters,
                         const Array<double>& weights, double scale, double shift) {
            return Law(named<Family>(family, {"constant", "exponential", "uniform", "triangular", "gamma",
                                              "lognormal", "weibull", "hyperexponential", "atoms", "cubics"}),
                       to_vector(parameters), view(weights), scale, shift);
        }))
        .def("sample", [](const Law& law, const KeyWords& key, std::size_t size) {
            std::vector<double> values(size);
            dispatch([&](auto isa) { sample_law<isa>(law, to_key(key), values); });
            return to_array(std::move(values));
        });
}

const Area queueing_area("queueing", [](py::module_& module) {
    bind_law(module);
    module.attr("MOST_CUSTOMERS") = kMostCustomers;
    module.attr("MOST_LOCKSTEP_SERVERS") = kMostLockstepServers;
    module.attr("COUNTERS") = static_cast<int>(kCounters);

    py::class_<Station>(module, "Station")
        .def(py::init([](std::uint32_t servers, std::uint32_t capacity, const std::string& discipline,
                         std::uint32_t population, const Array<std::uint32_t>& targets,
                         const Array<double>& weights) {
            return Station(servers, capacity, named<Discipline>(discipline, {"fifo", "priority", "ps"}),
                           population, view(targets), view(weights));
        }));
    py::class_<Cell>(module, "Cell")
        .def(py::init([](std::shared_ptr<Law> gaps, std::shared_ptr<Law> service,
                         std::shared_ptr<Law> patience, const BinWords& waits, const BinWords& sojourns,
                         const BinWords& journeys) {
            return Cell{std::move(gaps), std::move(service), std::move(patience),
                        to_bins(waits),  to_bins(sojourns),  to_bins(journeys)};
        }));
    py::class_<Readout>(module, "Readout")
        .def(py::init([](std::size_t columns, std::size_t counters, const Array<std::uint32_t>& term_columns,
                         const Array<std::uint32_t>& term_counters, const Array<double>& weights) {
            return Readout(columns, counters, view(term_columns), view(term_counters), view(weights));
        }));
    py::class_<Network>(module, "Network")
        .def(py::init<std::vector<Station>, std::vector<Cell>, Readout, double, std::uint32_t>());
    py::class_<EventModel, Model>(module, "EventModel")
        .def(py::init([](const Network& network, const std::string& home, std::uint32_t home_cell) {
            return std::make_unique<EventModel>(network, named<Home>(home, {"never", "emptied", "arrival"}),
                                                home_cell);
        }));
    py::class_<LockstepModel, Model>(module, "LockstepModel").def(py::init<Network>());
});

}  // namespace
}  // namespace steadysim::bindings
