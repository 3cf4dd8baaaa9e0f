// Each function runs one chunk, of a model whose columns are time and one measure.
#include <bit>
#include <cmath>

#include "common.hpp"
#include "steadysim/drivers/horizon.hpp"
#include "steadysim/drivers/passages.hpp"
#include "steadysim/drivers/shapes.hpp"

namespace steadysim::bindings {
namespace {

constexpr std::size_t kMostRows = std::size_t{1} << 32U;

std::unique_ptr<Paths> start(const Model& model, const KeyWords& key,
                             const Array<double>& regeneration_state) {
    require(model.columns() == 2, "the model must have exactly one measure");
    return model.start(to_key(key), view(regeneration_state));
}

py::tuple horizon(const Model& model, const Cancellation* cancellation, const KeyWords& key,
                  const Array<double>& regeneration_state, CycleAccumulator accumulator, double time,
                  std::uint64_t replications, std::uint64_t longest, std::uint64_t most_cycles) {
    require(accumulator.columns() == kHorizonColumns && time > 0.0 && std::isfinite(time), "malformed plan");
    const std::uint64_t events = without_gil(cancellation, [&](const Poll& poll) {
        return dispatch([&](auto isa) {
            return run_horizon<isa>(*start(model, key, regeneration_state), model.lanes(),
                                    {time, replications, longest, most_cycles}, accumulator, poll);
        });
    });
    return py::make_tuple(std::move(accumulator), events);
}

py::tuple shapes(const Model& model, const Cancellation* cancellation, const KeyWords& key,
                 const Array<double>& regeneration_state, std::uint64_t first, std::uint64_t cycles,
                 std::size_t groups, double centre, std::uint64_t longest) {
    require(std::has_single_bit(groups) && groups <= (1U << 16U), "malformed plan");
    ShapeSums sums = without_gil(cancellation, [&](const Poll& poll) {
        return run_shapes(*start(model, key, regeneration_state), model.lanes(),
                          {first, cycles, groups, centre, longest}, poll);
    });
    return py::make_tuple(to_array(std::move(sums.groups)), sums.events);
}

Array<double> passages(const Model& model, const Cancellation* cancellation, const KeyWords& key,
                       const Array<double>& origin, const Array<double>& goal, std::size_t count,
                       std::uint64_t longest) {
    require(count <= kMostRows, "too many passages at once");
    return to_array(without_gil(cancellation, [&](const Poll& poll) {
        return run_passages(model, *start(model, key, goal), view(origin), count, longest, poll);
    }));
}

const Area short_runs_area("short_runs", [](py::module_& module) {
    module.def("horizon", horizon);
    module.def("shapes", shapes);
    module.def("passages", passages);
});

}  // namespace
}  // namespace steadysim::bindings
