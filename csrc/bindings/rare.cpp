#include <optional>
#include <tuple>

#include "common.hpp"
#include "steadysim/rare/listing.hpp"
#include "steadysim/rare/trial.hpp"

namespace steadysim::bindings {
namespace {

template <class Sampler>
py::tuple sample_rare(const Cancellation* cancellation, const rare::Trial& trial, const rare::Order& order,
                      const Sampler& sampler) {
    trial.check();
    require(order.rows > 0 && order.rows <= (1U << 20U), "malformed order");
    auto [rows, events, surveys, excursions] = without_gil(cancellation, [&](const Poll& poll) {
        rare::Outcome outcome(trial, order, poll);
        sampler(outcome);
        return std::tuple(std::move(outcome.rows), outcome.events, std::move(outcome.surveys),
                          outcome.excursions);
    });
    py::list tables;
    for (const auto& survey : surveys) {
        std::vector<double> values;
        for (const auto& [value, tally] : survey) {
            values.insert(values.end(),
                          {value, tally.steps, tally.weighted_steps, tally.earned, tally.reached});
        }
        tables.append(to_table(values, survey.size(), 5));
    }
    return py::make_tuple(to_table(rows, order.rows, trial.width()), events, tables,
                          py::make_tuple(excursions.count, excursions.steps, excursions.misfit));
}

py::tuple split_rare(const Model& model, const Program* monitor, const Cancellation* cancellation,
                     const KeyWords& key, const rare::Trial& trial, const rare::Order& order,
                     const rare::Levels& levels) {
    return sample_rare(cancellation, trial, order, [&](rare::Outcome& outcome) {
        dispatch(
            [&](auto isa) { rare::split<isa>(model, monitor, to_key(key), trial, levels, order, outcome); });
    });
}

py::tuple bias_rare(const Jumps& jumps, const rare::Guide& guide, const Cancellation* cancellation,
                    const KeyWords& key, const rare::Trial& trial, const rare::Order& order,
                    const rare::Bias& bias) {
    return sample_rare(cancellation, trial, order, [&](rare::Outcome& outcome) {
        dispatch(
            [&](auto isa) { rare::bias_jumps<isa>(jumps, guide, to_key(key), trial, bias, order, outcome); });
    });
}

py::tuple list_states(const Jumps& jumps, const Array<std::uint64_t>& multipliers, const Array<double>& start,
                      std::size_t first_stop, std::size_t last_stop, std::size_t most_jumps,
                      std::size_t most_states, bool by_steps) {
    const rare::Projection projection(to_vector(multipliers));
    rare::StateList list = without_gil(nullptr, [&](const Poll& poll) {
        return rare::Lister(jumps, projection, {first_stop, last_stop, most_jumps, most_states, by_steps})
            .run(view(start), poll);
    });
    return py::make_tuple(to_array(std::move(list.states)), to_array(std::move(list.keys)),
                          to_array(std::move(list.rows)), to_array(std::move(list.distances)),
                          py::make_tuple(to_array(std::move(list.rates)), to_array(std::move(list.targets)),
                                         to_array(std::move(list.starts))));
}

py::tuple sweep_values(const Array<std::int32_t>& starts, const Array<std::int32_t>& targets,
                       const Array<double>& moves, const Array<double>& gains, const Array<double>& before,
                       std::size_t sweeps) {
    std::vector<double> values = to_vector(before);
    const double change = rare::sweep(view(starts), view(targets), view(moves), view(gains), values, sweeps);
    return py::make_tuple(to_array(std::move(values)), change);
}

const Area rare_area("rare", [](py::module_& module) {
    using namespace py::literals;
    using Values = std::vector<double>;
    module.attr("MOST_GOALS") = rare::kMostGoals;
    py::class_<rare::Trial>(module, "Trial")
        .def(py::init<std::size_t, std::size_t, std::vector<std::uint32_t>, Values, Values, bool, std::size_t,
                      double, double, std::uint64_t, std::uint64_t>(),
             py::kw_only(), "integrals"_a, "terminals"_a, "goals"_a, "start"_a, "home"_a, "cycles"_a,
             "hits"_a, "opening"_a, "horizon"_a, "warmup"_a, "steps"_a);
    py::class_<rare::Guide>(module, "Guide")
        .def(py::init([](const Array<std::uint64_t>& multipliers, const Array<std::uint64_t>& keys,
                         const Array<double>& values, std::optional<std::uint64_t> home, double discount) {
            return rare::Guide(rare::Projection(to_vector(multipliers)), view(keys), to_vector(values), home,
                               discount);
        }));
    py::class_<rare::Levels>(module, "Levels")
        .def(py::init<std::vector<Values>, std::uint32_t, std::uint32_t, std::vector<const rare::Guide*>>(),
             py::keep_alive<1, 5>(), "thresholds"_a, "factor"_a, "block"_a, "guides"_a);
    py::class_<rare::Bias>(module, "Bias")
        .def(py::init<bool, std::size_t, std::uint32_t, double, double, std::uint32_t, std::uint32_t, double,
                      bool>(),
             py::kw_only(), "guided"_a, "column"_a, "sought"_a, "floor"_a, "patience"_a, "every"_a,
             "excursions"_a, "visits"_a, "discrete"_a);
    py::class_<rare::Order>(module, "Order")
        .def(py::init<std::size_t, std::uint64_t, std::uint64_t, double, bool>(), py::kw_only(), "rows"_a,
             "trials"_a, "most_events"_a, "seconds"_a, "survey"_a);
    module.def("split", split_rare);
    module.def("bias", bias_rare);
    module.def("list_states", list_states);
    module.def("sweep", sweep_values);
});

}  // namespace
}  // namespace steadysim::bindings
