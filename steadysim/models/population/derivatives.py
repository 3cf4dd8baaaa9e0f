"""Differentiates a model's formulas by its parameters, and lowers it with columns for their scores.

A path's score is the sum of the derivative of log rate over its jumps, less the integral of the derivative of
the total rate.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn, cast

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import ModelError, SimulationError
from steadysim.models.engine import Engine, Fault, ModelFactory, Request
from steadysim.models.formulas.graph import COMPARISONS, Graph
from steadysim.models.population.clock import WHY_NOT_MARKOV
from steadysim.models.population.engine import event_cost, prefers_sparse
from steadysim.models.population.model import PopulationModel
from steadysim.models.population.network import Network
from steadysim.models.population.program import Evaluator, Lowered, build_core, lower
from steadysim.models.population.reading import read_network


@dataclass(frozen=True, eq=False)
class Scored:
    """A program whose columns are time, the measures, minus each score, and then those named here."""

    network: Network
    lowered: Lowered
    measures: tuple[str, ...]
    parameters: tuple[str, ...]
    values: Floats
    # Whether each parameter affects any rate.
    scored: Sequence[bool]
    # By parameter and measure: the integral of the derivative of the measure's own formula.
    direct_columns: Mapping[tuple[int, int], int]
    # By parameter and cause: the time in states where its score does not exist.
    rough_columns: Mapping[tuple[int, str], int]

    def engine_like(self, plain: Engine) -> Engine:
        """Return the model's long-run engine with this program."""
        sparse = prefers_sparse(self.lowered, Request("long_run"))

        def explain(fault: Fault) -> Exception:
            if fault.kind == "rate" and Evaluator(self.network).fault(fault.state) is None:
                return SimulationError(
                    f"a derivative is not finite in the state {self.network.describe(fault.state)}; use "
                    "compare() on two values of the parameter"
                )
            return plain.messages.explain(fault)

        return replace(
            plain,
            factory=ModelFactory(build_core, self.lowered.arrays, sparse, True, False, 0.0),
            cost=event_cost(self.lowered, sparse=sparse, sampled=True),
            messages=replace(plain.messages, explain=explain),
        )

    def direct(self, rows: Floats) -> Floats:
        """Return the direct derivatives as (rows, parameters, measures)."""
        found = np.zeros((len(rows), len(self.parameters), len(self.measures)))
        for (parameter, measure), column in self.direct_columns.items():
            found[:, parameter, measure] = rows[:, column]
        return found

    def require_smooth(self, rows: Floats) -> None:
        """Refuse a parameter whose score did not exist somewhere on these paths."""
        for (parameter, cause), column in self.rough_columns.items():
            if rows[:, column].any():
                _refuse([self.parameters[parameter]], cause)


_SWITCHES = "switches a rate on from zero"
_KINK = "sits on the kink of a min, max or abs"


def _refuse(names: Sequence[str], cause: str) -> NoReturn:
    raise ModelError(
        f"the parameter {_checks.listing(names)} {cause}, which likelihood ratios cannot see; name the "
        f"others with parameters=, and use compare() on model.replace(parameters={{{names[0]!r}: ...}})"
    )


def scored(model: PopulationModel, measures: tuple[str, ...], parameters: tuple[str, ...]) -> Scored:
    """Return the program that gives these derivatives."""
    network = model._network.restricted(measures)
    network = replace(network, graph=network.graph.copy())
    if network.effects.timelines:
        raise ModelError(
            f"derivatives need a Markov model, and {WHY_NOT_MARKOV}; use compare() on two values of a "
            "parameter"
        )
    values = [cast(float, model.parameters[name]) for name in parameters]
    symbolic = read_network(model._parts, dict(zip(parameters, values, strict=True)))
    read = set(symbolic.graph.needed_by(symbolic.effects.nodes))
    if jumpy := [name for name in parameters if symbolic.names[name] in read]:
        _refuse(jumpy, "is part of an assignment or an event")
    roots = [*symbolic.rates, *(symbolic.measures[name] for name in measures)]
    graph, found = network.graph, _Derivatives(symbolic.graph, roots, network.graph, values)
    if found.stepped:
        _refuse([parameters[index] for index in sorted(found.stepped)], "moves a guard or a step")

    slopes: list[list[int]] = [[] for _ in parameters]
    rough = {(index, _KINK): nodes for index, nodes in found.kinks.items()}
    impulses = []
    for transition, node in enumerate(symbolic.rates):
        rate = found.plain[node]
        for index, slope in found.of[node].items():
            if network.rates[transition] == graph.zero:
                _refuse([parameters[index]], _SWITCHES)
            ratio = found.logarithmic(node, index)
            if not math.isfinite(graph.value(ratio) or math.nan):
                at_zero = graph.apply(
                    "equal", rate, graph.zero, graph.apply("not_equal", slope, graph.zero, graph.one)
                )
                rough.setdefault((index, _SWITCHES), []).append(at_zero)
            slopes[index].append(slope)
            impulses.append(
                (transition, 1 + len(measures) + index, graph.apply("subtract", graph.zero, ratio))
            )
    columns = [network.measures[name] for name in measures]
    columns += [graph.combine("add", terms or [graph.zero]) for terms in slopes]

    def column(node: int) -> int:
        columns.append(node)
        return len(columns)

    direct = {
        (index, place): column(slope)
        for place, name in enumerate(measures)
        for index, slope in found.of[symbolic.measures[name]].items()
    }
    rough_columns = {key: column(graph.combine("add", nodes)) for key, nodes in rough.items()}
    lowered = lower(network, columns, impulses=impulses)
    return Scored(
        network,
        lowered,
        measures,
        parameters,
        np.array(values),
        list(map(bool, slopes)),
        direct,
        rough_columns,
    )


class _Derivatives:
    """Copies expressions with parameters into a graph of plain numbers, with their derivatives."""

    def __init__(self, source: Graph, roots: Sequence[int], graph: Graph, values: Sequence[float]) -> None:
        self._source, self._graph = source, graph
        self.plain: dict[int, int] = {}
        # For each node of the source, its derivative by each parameter that it depends on.
        self.of: dict[int, dict[int, int]] = {}
        # The parameters under a comparison or a floor, and nodes that are not 0 where one is on a kink.
        self.stepped: set[int] = set()
        self.kinks: dict[int, list[int]] = defaultdict(list)
        for node in source.needed_by(roots):
            operation, operands, value = source.nodes[node]
            if operation == "parameter":
                self.plain[node], self.of[node] = graph.number(values[int(value)]), {int(value): graph.one}
            elif not operands:
                self.plain[node], self.of[node] = node if operation == "counter" else graph.number(value), {}
            else:
                self.plain[node] = graph.apply(operation, *(self.plain[each] for each in operands))
                indices = sorted({index for each in operands for index in self.of[each]})
                self.of[node] = {index: self._derivative(node, index) for index in indices}

    def _derivative(self, node: int, index: int) -> int:
        graph, (operation, operands, _) = self._graph, self._source.nodes[node]
        do, zero, own = graph.apply, graph.zero, self.plain[node]
        a, b = (*(self.plain[each] for each in operands), zero)[:2]
        da, db, dc = (*(self.of[each].get(index, zero) for each in operands), zero, zero)[:3]

        def times(factor: int, slope: int) -> int:
            return zero if slope == zero else do("multiply", factor, slope)

        def chained(factor: int, slope: int) -> int:
            """Return the product, which is 0 where the slope is, even if the factor is infinite there."""
            return zero if slope == zero else do("not_equal", slope, zero, do("multiply", factor, slope))

        deciding = {"choose": operands[:1], "floor": operands}.get(
            operation, operands[:2] * (operation in COMPARISONS)
        )
        if any(index in self.of[each] for each in deciding):
            self.stepped.add(index)
        match operation:
            case "add" | "subtract":
                return do(operation, da, db)
            case "multiply":
                return do("add", times(b, da), times(a, db))
            case "divide":
                return do("divide", do("subtract", da, times(own, db)), b)
            case "power":
                by_base = do("multiply", b, do("power", a, do("subtract", b, graph.one)))
                by_exponent = do("not_equal", a, zero, do("multiply", own, do("log", a)))
                return do("add", chained(by_base, da), times(by_exponent, db))
            case "min" | "max" | "abs":
                b, db = (do("subtract", zero, a), do("subtract", zero, da)) if operation == "abs" else (b, db)
                self.kinks[index].append(do("equal", a, b, do("not_equal", da, db, graph.one)))
                return do("choose", do("equal", own, a, graph.one), da, db)
            case "choose":
                return do(operation, a, db, dc)
            case "exp":
                return times(own, da)
            case "log":
                return do("divide", da, a)
            case "sqrt":
                return chained(do("divide", graph.number(0.5), own), da)
            case "checked":
                return da
        return do(operation, a, b, dc) if operation in COMPARISONS else zero

    def logarithmic(self, node: int, index: int) -> int:
        """Return the derivative over the value, where that is not 0. For mass action it is a constant."""
        graph, terms, waiting = self._graph, list[int](), [(node, "add")]
        while waiting:
            node, sign = waiting.pop()
            operation, operands, _ = self._source.nodes[node]
            if index not in self.of[node]:
                continue
            if operation in ("multiply", "divide") and len(terms) + len(waiting) < 64:
                opposite = "subtract" if sign == "add" else "add"
                waiting += [(operands[0], sign), (operands[1], sign if operation == "multiply" else opposite)]
            elif operation in COMPARISONS or operation == "checked":
                waiting.append((operands[-1], sign))
            else:
                terms.append(
                    graph.apply(
                        sign, graph.zero, graph.apply("divide", self.of[node][index], self.plain[node])
                    )
                )
        return graph.combine("add", terms)
