#include <tuple>

#include "common.hpp"
#include "steadysim/accumulators/batches.hpp"
#include "steadysim/accumulators/cycles.hpp"

namespace steadysim::bindings {
namespace {

// Calls `add` on each row of `columns` values.
template <class Add>
void add_rows(const Array<double>& rows, std::size_t columns, const Add& add) {
    require(rows.ndim() == 2 && static_cast<std::size_t>(rows.shape(1)) == columns,
            "rows need one value per column");
    for (std::span<const double> rest = view(rows); !rest.empty(); rest = rest.subspan(columns)) {
        add(rest.first(columns));
    }
}

py::object first_rows(const std::vector<double>& values, std::size_t rows, std::size_t columns) {
    return Array<double>({rows, columns}, values.data());
}

// These pickles carry chunks between processes of one release. The public accumulators wrap
// them in a versioned format of their own.
void bind_cycles(py::module_& module) {
    using Self = CycleAccumulator;
    using Columns = std::vector<std::uint32_t>;
    using Pickled = std::tuple<std::uint64_t, Columns, Columns, Array<double>, Array<double>, Array<double>,
                               Array<double>>;
    py::class_<Self>(module, "Cycles")
        .def(py::init<std::size_t, std::size_t, const Columns&, const Columns&>())
        .def("add",
             [](Self& self, const Array<double>& rows) {
                 add_rows(rows, self.columns(), [&](std::span<const double> row) { self.add(row); });
             })
        .def("narrowed", &Self::narrowed)
        .def("merge",
             [](Self& self, const Self& later) { self.merge(&self == &later ? Self(later) : later); })
        .def(
            "__eq__", [](const Self& self, const Self& other) { return self.state() == other.state(); },
            py::is_operator())
        .def_property_readonly("count", [](const Self& self) { return self.state().count; })
        .def_property_readonly("means", [](const Self& self) { return to_array(self.state().means); })
        .def_property_readonly("squares", [](const Self& self) { return to_array(self.state().squares); })
        .def_property_readonly("products", [](const Self& self) { return to_array(self.state().products); })
        .def_property_readonly("groups",
                               [](const Self& self) {
                                   const auto used =
                                       std::min<std::uint64_t>(self.state().count, self.groups());
                                   return first_rows(self.state().groups, used, self.columns());
                               })
        .def(py::pickle(
            [](const Self& self) {
                const Self::State& state = self.state();
                return Pickled(state.count, state.numerators, state.denominators, to_array(state.means),
                               to_array(state.squares), to_array(state.products), to_array(state.groups));
            },
            [](const Pickled& pickled) {
                const auto& [count, numerators, denominators, means, squares, products, groups] = pickled;
                return Self({count, numerators, denominators, to_vector(means), to_vector(squares),
                             to_vector(products), to_vector(groups)});
            }));
}

void bind_batches(py::module_& module) {
    using Self = BatchAccumulator;
    using Pickled = std::tuple<std::uint64_t, std::uint64_t, std::size_t, Array<double>>;
    py::class_<Self>(module, "Batches")
        .def(py::init<std::size_t, std::size_t, std::uint64_t>())
        .def("add",
             [](Self& self, const Array<double>& rows) {
                 add_rows(rows, self.columns(), [&](std::span<const double> row) { self.add(row, 1); });
             })
        .def("narrowed", &Self::narrowed)
        .def(
            "__eq__", [](const Self& self, const Self& other) { return self.state() == other.state(); },
            py::is_operator())
        .def_property_readonly("items", [](const Self& self) { return self.state().items; })
        .def_property_readonly("batch_size", [](const Self& self) { return self.state().batch_size; })
        .def_property_readonly("totals",
                               [](const Self& self) {
                                   const bool open = self.room() < self.state().batch_size;
                                   return first_rows(self.state().totals, self.closed() + (open ? 1 : 0),
                                                     self.columns());
                               })
        .def(py::pickle(
            [](const Self& self) {
                const Self::State& state = self.state();
                return Pickled(state.items, state.batch_size, state.capacity, to_array(state.totals));
            },
            [](const Pickled& pickled) {
                const auto& [items, batch_size, capacity, totals] = pickled;
                return Self({items, batch_size, capacity, to_vector(totals)});
            }));
}

const Area accumulators_area("accumulators", [](py::module_& module) {
    bind_cycles(module);
    bind_batches(module);
});

}  // namespace
}  // namespace steadysim::bindings
