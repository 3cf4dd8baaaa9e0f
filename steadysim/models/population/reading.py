"""Reads the formulas of a population model into a network."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from steadysim import _checks
from steadysim.errors import ModelError
from steadysim.models.formulas.graph import Graph
from steadysim.models.formulas.parser import parse
from steadysim.models.population.effects import MOST_SIZES, Effects, Timetable, Trigger
from steadysim.models.population.guards import Guarded
from steadysim.models.population.network import Network, transition_label
from steadysim.models.population.transitions import Event, Reaction, Transition
from steadysim.models.schedule import Schedule


class Parts(NamedTuple):
    """The arguments of a population model, each of which has been checked alone."""

    initial: Mapping[str, int]
    transitions: Sequence[Transition]
    parameters: Mapping[str, float | Schedule]
    rewards: Mapping[str, str | float]
    events: Sequence[Event]
    ranges: Mapping[str, tuple[int, int]]


def read_network(parts: Parts, varied: Mapping[str, float] | None = None) -> Network:
    """Read every formula of a model. The `varied` parameters stay symbols."""
    return _Reader(parts, varied or {}).network()


class _Reader:
    def __init__(self, parts: Parts, varied: Mapping[str, float]) -> None:
        self._parts = parts
        self._counters = {name: index for index, name in enumerate(parts.initial)}
        courses: dict[str, Schedule | float] = {
            name: value for name, value in parts.parameters.items() if isinstance(value, Schedule)
        }
        courses |= {f"time {event.at!r}": event.at for event in parts.events if event.at is not None}
        self._coordinates = (*parts.initial, *courses, *["time"] * bool(courses))
        self._graph = graph = Graph(len(self._coordinates))
        timelines = tuple(Timetable(*each) for each in enumerate(courses.values(), len(parts.initial)))
        # A bare counter is taken to be a whole number, which a scheduled value need not be.
        self._timed = {
            name: graph.apply("abs", line.counter) for name, line in zip(courses, timelines, strict=True)
        }
        self._names = self._counters | {
            name: self._timed[name] if isinstance(value, Schedule) else graph.number(value)
            for name, value in parts.parameters.items()
        }
        self._names |= {name: graph.parameter(i, value) for i, (name, value) in enumerate(varied.items())}
        ranges = {self._counters[name]: (float(a), float(b)) for name, (a, b) in parts.ranges.items()}
        self._frame = Effects(timelines=timelines, ranges=ranges)
        self._assignments: dict[int, dict[int, int]] = {}

    def network(self) -> Network:
        parts, frame = self._parts, self._frame
        rates, changes = zip(*map(self._transition, range(len(parts.transitions))), strict=True)
        measures = self._counters | {
            name: self._parse(text, f"the reward {name!r}") for name, text in parts.rewards.items()
        }
        measures |= {
            item.name: rate
            for item, rate in zip(parts.transitions, rates, strict=True)
            if item.name is not None
        }
        bursts = {
            index: {self._counters[name]: burst for name, burst in transition._bursts.items()}
            for index, transition in enumerate(parts.transitions)
            if transition._bursts
        }
        if (
            sum(math.prod(len(burst.sizes) for burst in each.values()) for each in bursts.values())
            > 4 * MOST_SIZES
        ):
            raise ModelError(
                f"the random changes have over {4 * MOST_SIZES:,} outcomes in all; cut off their tails, or "
                "count in larger units"
            )
        events = tuple(self._event(index, event) for index, event in enumerate(parts.events))
        effects = Effects(self._assignments, bursts, events, frame.timelines, frame.ranges)
        start = np.zeros(len(self._coordinates))
        start[: len(parts.initial)] = list(parts.initial.values())
        for line in frame.timelines:
            start[line.counter] = line.steps[1][0]
        start.flags.writeable = False
        return Network(
            self._graph,
            self._coordinates,
            start,
            tuple(parts.transitions),
            rates,
            changes,
            measures,
            self._names,
            effects=effects,
            hidden=len(self._coordinates) - len(parts.initial),
        )

    def _parse(self, formula: str | float, place: str) -> int:
        return parse(formula, self._graph, self._names, place)

    def _counter(self, name: str, label: str) -> int:
        if name not in self._counters:
            problem = _checks.unknown_name("counter", name, self._counters)
            raise ModelError(f"in {label}: {problem}, or add it to initial")
        return self._counters[name]

    def _assigned(self, formulas: Mapping[str, str | float], label: str) -> dict[int, int]:
        return {
            self._counter(name, label): self._parse(formula, f"the value that {label} gives to {name!r}")
            for name, formula in formulas.items()
        }

    def _event(self, index: int, event: Event) -> Trigger:
        label = f"events[{index}] ({event!s:.120})"
        condition = (
            self._timed[f"time {event.at!r}"]
            if event.when is None
            else self._parse(event.when, f"the condition of {label}")
        )
        return Trigger(condition, self._assigned(event.set, label), label)

    def _transition(self, index: int) -> tuple[int, dict[int, int]]:
        """Return a transition's rate and its constant changes, and keep its assignments."""
        graph, transition = self._graph, self._parts.transitions[index]
        if isinstance(transition, Reaction) and (quick := self._mass_action(transition)):
            return quick
        label = transition_label(index, transition)
        for name in transition._species if isinstance(transition, Reaction) else transition.change:
            self._counter(name, label)
        change = {self._counters[name]: amount for name, amount in transition._amounts.items() if amount}
        if isinstance(transition, Reaction):
            # Read alone, so that its brackets must balance and an error points into the user's own text.
            constant = graph.value(self._parse(transition.constant, f"the constant of {label}"))
            _checks.non_negative(f"the constant of {label}", constant or 0, ModelError)
        rate = self._parse(transition.rate, f"the rate of {label}")
        guard = self._parse(1.0 if transition.when is None else transition.when, f"the guard of {label}")
        enabled = _enabled_rate(graph, rate, guard, change)
        if not (graph.value(enabled) or 0) >= 0:
            raise ModelError(f"the rate of {label} must not be negative, but is {graph.value(rate)}")
        if transition.set or self._frame.ranges:
            change, assignments = self._sorted_out(guard, change, self._assigned(transition.set, label))
            self._assignments |= {index: assignments} if assignments else {}
        return enabled, change

    def _sorted_out(
        self, guard: int, change: dict[int, int], assigned: dict[int, int]
    ) -> tuple[dict[int, int], dict[int, int]]:
        """Return as changes all that is constant and surely in range, and the rest as assignments.

        Changes are faster, and controls and proofs understand them. Assignments are checked as they happen.
        """
        graph, known = self._graph, Guarded(self._graph, guard, self._frame.range_of)
        constant, assignments = {}, {}
        for counter, amount in change.items():
            if known.has_room(counter, amount) or (amount < 0 and not self._frame.range_of(counter)[0]):
                constant[counter] = amount
            else:
                assignments[counter] = graph.apply("add", counter, graph.number(amount))
        for counter, node in assigned.items():
            if (found := known.change(counter, node)) is None:
                assignments[counter] = node
            elif found:
                constant[counter] = found
        return constant, assignments

    def _mass_action(self, reaction: Reaction) -> tuple[int, dict[int, int]] | None:
        """Return an ordinary reaction without reading its rate as text, as a network may have very many."""
        graph, counters, constant = self._graph, self._counters, reaction.constant
        value = graph.value(self._names.get(constant, 0)) if isinstance(constant, str) else constant
        if (
            not value
            or value < 0
            or self._frame.ranges
            or not all(map(counters.__contains__, reaction._species))
        ):
            return None
        node = graph.one
        for name, order in reaction._reactants.items():
            for used in range(order):
                factor = (
                    graph.apply("subtract", counters[name], graph.number(used)) if used else counters[name]
                )
                node = graph.product(node, factor)
        if graph.bounds[node] == math.inf:
            return None
        change = {counters[name]: amount for name, amount in reaction._amounts.items()}
        return graph.product(graph.number(value), node), change


def _enabled_rate(graph: Graph, rate: int, guard: int, change: Mapping[int, int]) -> int:
    """Return the rate, zero where the transition is disabled, with its constant factor outermost.

    Mass action needs neither masks nor checks, as A (A - 1) is already zero where there are too few.
    """
    factors = graph.factors(rate)
    constants = [value for factor in factors if (value := graph.value(factor)) is not None]
    scale = math.prod(constants)
    if 0 < scale < math.inf:
        factors = [factor for factor in factors if graph.value(factor) is None]
    elif scale == 0 and graph.bounds[rate] < math.inf:
        return graph.zero
    else:
        scale, factors = 1.0, [rate]
    body = graph.combine("multiply", factors or [graph.one])

    # How far each counter's falling factorial goes.
    orders: dict[int, int] = {}
    signed = False
    for factor in factors:
        operation, operands, _ = graph.nodes[factor]
        if operation == "counter":
            orders.setdefault(factor, 1)
        elif operation == "subtract" and orders.get(operands[0], math.nan) == graph.value(operands[1]):
            orders[operands[0]] += 1
        elif not graph.non_negative[factor]:
            signed = True
    if graph.bounds[body] == math.inf:
        orders = {}
    node = graph.apply("checked", body) if signed else body
    for counter, amount in change.items():
        if orders.get(counter, 0) < -amount:
            node = graph.apply("less_equal", graph.number(-amount), counter, node)
    return graph.apply("multiply", graph.number(scale), graph.gate(guard, node))
