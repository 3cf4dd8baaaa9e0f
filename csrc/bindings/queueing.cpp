#include <pybind11/native_enum.h>

#include <string>

#include "common.hpp"
#include "steadysim/models/queueing/network.hpp"

namespace steadysim::bindings {
namespace {

using namespace queueing;
using namespace py::literals;

// The enumerator whose name, among `names` in the order of their values, is `name`.
template <class Enum>
Enum named(const std::string& name, std::initializer_list<const char*> names) {
    const auto* const found = std::ranges::find(names, name);
    require(found != names.end(), "unknown name");
    return static_cast<Enum>(found - names.begin());
}

using SharedLaw = std::shared_ptr<Law>;

void bind_law(py::module_& module) {
    py::class_<Law, SharedLaw>(module, "Law")
        .def(py::init([](const std::string& family, const Array<double>& parameters,
                         const Array<double>& weights, double scale, double shift,
                         const std::vector<SharedLaw>& parts) {
            return Law(named<Family>(family, {"constant", "exponential", "uniform", "triangular", "gamma",
                                              "lognormal", "weibull", "normal", "sequence", "sum",
                                              "hyperexponential", "atoms", "cubics", "mixture"}),
                       to_vector(parameters), view(weights), scale, shift, parts);
        }))
        .def("sample", [](const Law& law, const KeyWords& key, std::size_t size) {
            std::vector<double> values(size);
            dispatch([&](auto isa) { sample_law<isa>(law, to_key(key), values); });
            return to_array(std::move(values));
        });
}

// Binds the enumerators, which `names` lists in the order of their values.
template <class Enum>
void bind_enum(py::module_& module, const char* name, std::initializer_list<const char*> names) {
    py::native_enum<Enum> bound(module, name, "enum.IntEnum");
    int value = 0;
    for (const char* each : names) {
        bound.value(each, static_cast<Enum>(value++));
    }
    bound.finalize();
}

void bind_enums(py::module_& module) {
    const auto counters = {"WAITING",
                           "IN_SERVICE",
                           "BLOCKED",
                           "SURPLUS",
                           "ON_DUTY",
                           "DOWN",
                           "SHARED",
                           "ARRIVED",
                           "LOST",
                           "BAULKED",
                           "DELAYED",
                           "SERVED",
                           "ENTERED",
                           "LEFT",
                           "UNFINISHED",
                           "ABANDONED",
                           "ABANDONED_WAIT",
                           "WAITS",
                           "WAIT",
                           "IN_TARGET",
                           "SOJOURNS",
                           "SOJOURN",
                           "GONE_SERVED",
                           "GONE_LOST",
                           "GONE_BAULKED",
                           "GONE_ABANDONED",
                           "NETWORK_SOJOURN",
                           "ON_TIME",
                           "INCREMENT_SQUARED"};
    require(counters.size() == kCounters, "every counter needs a name");
    bind_enum<Counter>(module, "Counter", counters);
    bind_enum<Source>(module, "Source",
                      {"interarrivals", "services", "patience", "routes", "choices", "batches", "volumes",
                       "resamples", "uptimes", "repairs"});
    bind_enum<Discipline>(module, "Discipline", {"fifo", "priority", "ps", "lifo", "random"});
    bind_enum<Interruption>(module, "Interruption", {"finish", "overtime", "resume", "restart", "resample"});
    bind_enum<Router::Kind>(module, "RouterKind",
                            {"fewest_present", "fewest_waiting", "round_robin", "fork"});
    bind_enum<Schedule::Subject>(module, "Subject", {"servers", "units", "arrival_rate"});
    bind_enum<Regeneration>(module, "Regeneration", {"never", "emptied", "arrival"});
}

void bind_parts(py::module_& module) {
    using Numbers = std::vector<double>;
    py::class_<Bins>(module, "Bins")
        .def(py::init<std::int64_t, std::int64_t, std::int64_t, std::int64_t>(), py::kw_only(), "first"_a = 0,
             "count"_a = 0, "dropped"_a = 0, "base"_a = 0);
    py::class_<Station>(module, "Station")
        .def(py::init<std::uint32_t, std::uint32_t, Discipline, bool, Interruption, Interruption, SharedLaw,
                      SharedLaw, bool, std::vector<Needs>, IndexList, IndexList, double, std::uint32_t>(),
             py::kw_only(), "servers"_a, "capacity"_a, "discipline"_a, "blocks"_a = false,
             "shift_change"_a = Interruption::finish, "preemption"_a = Interruption::finish,
             "uptime"_a = py::none(), "repair"_a = py::none(), "fails_when_idle"_a = false,
             "needs"_a = py::tuple(), "keeps"_a = py::tuple(), "releases"_a = py::tuple(),
             "wait_target"_a = 0.0, "sharing_limit"_a = ~std::uint32_t{0});
    py::class_<Routes>(module, "Routes")
        .def(py::init<IndexList, Numbers>(), py::kw_only(), "targets"_a, "chances"_a);
    py::class_<Router>(module, "Router")
        .def(py::init<Router::Kind, IndexList, std::uint32_t>(), py::kw_only(), "kind"_a, "pairs"_a,
             "detail"_a);
    py::class_<StationClass>(module, "StationClass")
        .def(py::init<SharedLaw, SharedLaw, SharedLaw, SharedLaw, SharedLaw, std::vector<Routes>, Numbers,
                      std::uint32_t, double, std::uint32_t, Bins, Bins, Bins, Bins, std::uint32_t,
                      std::uint32_t>(),
             py::kw_only(), "interarrivals"_a, "service"_a, "patience"_a, "batch"_a = py::none(),
             "volume"_a = py::none(), "routes"_a, "baulking"_a = py::tuple(), "line"_a = 0,
             "priority"_a = 0.0, "population"_a = 0, "waits"_a = Bins{}, "abandoned_waits"_a = Bins{},
             "sojourns"_a = Bins{}, "network_sojourns"_a = Bins{}, "stream_name"_a = 0,
             "volume_stream_name"_a = 0);
    py::class_<Pool>(module, "Pool")
        .def(py::init<std::uint32_t, Needs>(), py::kw_only(), "size"_a, "users"_a);
    py::class_<Schedule>(module, "Schedule")
        .def(py::init<Schedule::Subject, std::uint32_t, Numbers, Numbers>(), py::kw_only(), "subject"_a,
             "index"_a, "values"_a, "ends"_a);
    py::class_<Window>(module, "Window")
        .def(py::init<Numbers, Numbers, bool, bool, double>(), py::kw_only(), "edges"_a = py::tuple(),
             "looks"_a = py::tuple(), "periodic"_a = false, "drain"_a = false, "stagger"_a = 0.0);
    py::class_<Occupancy>(module, "Occupancy")
        .def(py::init<decltype(Occupancy::levels), CountBins>(), py::kw_only(), "levels"_a, "bins"_a);
    py::class_<Weight>(module, "Weight")
        .def(py::init<std::uint32_t, double>(), py::kw_only(), "station"_a, "knot"_a);
    py::class_<Innovation>(module, "Innovation")
        .def(py::init<std::uint32_t, Source, double, std::uint32_t, bool>(), py::kw_only(), "pair"_a,
             "source"_a, "mean"_a = 0.0, "target"_a = 0, "poisson"_a = false);
    py::class_<Controls>(module, "Controls")
        .def(py::init<std::vector<Weight>, std::vector<Innovation>, std::size_t>(), py::kw_only(),
             "weights"_a = py::tuple(), "innovations"_a = py::tuple(), "first"_a = 0);
}

const Area queueing_area("queueing", [](py::module_& module) {
    module.attr("STREAM_NAMES") = kStreamNames;
    bind_law(module);
    bind_enums(module);
    bind_parts(module);
    module.attr("MOST_CUSTOMERS") = kMostCustomers;
    module.attr("MOST_SORTED_SERVERS") = kMostSortedServers;
    module.attr("MOST_LOCKSTEP_PLACES") = kMostLockstepPlaces;
    module.attr("WEIGHTS") = kWeights;
    module.attr("MOST_FAILING_SERVERS") = kMostFailingServers;
    module.attr("MOST_UNITS") = kMostUnits;
    module.attr("COUNTERS") = static_cast<int>(kCounters);

    py::class_<Network>(module, "Network")
        .def(py::init<std::vector<Station>, std::vector<StationClass>, std::vector<Router>, std::vector<Pool>,
                      std::vector<Schedule>, std::vector<Occupancy>, Controls, Window, Readout, double, bool,
                      double, std::uint32_t, std::uint32_t>(),
             py::kw_only(), "stations"_a, "pairs"_a, "routers"_a = py::tuple(), "pools"_a = py::tuple(),
             "schedules"_a = py::tuple(), "occupancies"_a = py::tuple(), "controls"_a = Controls{},
             "window"_a = Window{}, "readout"_a, "tolerance"_a, "random_ties"_a = false,
             "sojourn_target"_a = 0.0, "capacity"_a = ~std::uint32_t{0}, "most_customers"_a);
    py::class_<EventModel, Model>(module, "EventModel")
        .def(py::init<Network, Regeneration, std::uint32_t, bool>(), py::kw_only(), "network"_a,
             "regeneration"_a, "regeneration_pair"_a, "plain"_a);
    py::class_<LockstepModel, Model>(module, "LockstepModel")
        .def(py::init<Network>(), py::kw_only(), "network"_a);
});

}  // namespace
}  // namespace steadysim::bindings
