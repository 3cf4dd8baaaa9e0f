"""Lowers expressions to the core's program, and counts what a step of it costs on either engine."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from steadysim import _core
from steadysim._core import LANES
from steadysim._core.population import Population, Program
from steadysim._typing import Floats, Integers
from steadysim.errors import SimulationError
from steadysim.models.engine import Fault
from steadysim.models.formulas.compiler import Registers, build_program
from steadysim.models.population.network import Network

# Processor cycles for one instruction across all lanes, where it is more than the usual.
_CYCLES = {"divide": 40, "sqrt": 80, "floor": 40, "exp": 200, "log": 220, "power": 600}
_USUAL_CYCLES = 14
_EFFECTS_CYCLES = 200
# The total rates between which the core can work.
_SLOWEST, _FASTEST = 1e-300, 1e300


@dataclass(frozen=True, eq=False)
class Lowered:
    """A program as arrays."""

    # The arguments of `build_program`.
    arrays: tuple[Any, ...]
    # The transitions in the program's order.
    order: Integers
    # Estimated processor cycles per event.
    lockstep_cycles: float
    sparse_cycles: float

    @cached_property
    def program(self) -> Program:
        """The core's program."""
        return build_program(self.arrays)

    def evaluate(self, states: Floats) -> Floats:
        """Return a row of the reward rates for each row of `states`."""
        return self.program.evaluate(states).reshape(len(states), -1)


def build_core(
    arrays: tuple[Any, ...], sparse: bool, sampled: bool, may_rest: bool, rate: float
) -> Population:
    """Return a core model. `rate` is the uniformization rate, or 0."""
    return Population(build_program(arrays), sparse, sampled, may_rest, rate)


def lower(
    network: Network,
    reward_rates: Sequence[int],
    alarms: Sequence[int] = (),
    impulses: Sequence[tuple[int, int, int]] = (),
) -> Lowered:
    """Return the program that steps `network` and has a column for each node of `reward_rates`.

    A path faults where a reward rate or one of the `alarms` is not finite. Each of the `impulses` is a
    transition, a column, and the node whose value that column earns at each firing.
    """
    graph, counters, steps, effects = network.graph, len(network.counters), network.steps, network.effects
    read = [*reward_rates, *alarms, *(node for _, _, node in impulses), *steps.needed]
    registers = Registers(graph, counters, read, effects.nodes)
    register, first = registers.of_node, registers.early
    by_node = np.zeros(len(graph.nodes), dtype=np.uint32)
    by_node[list(register)] = range(len(register))
    order = steps.order
    forms, changes = steps.forms[order], steps.ordered_changes
    # A rate that is not finite already shows in the total.
    doubtful = {node for node in (*reward_rates, *alarms) if graph.bounds[node] == math.inf} - {
        *network.rates
    }
    place = np.argsort(order).tolist()
    arrays = (
        *registers.code(),
        np.column_stack([forms[:, 0], by_node[steps.operands[order]]]).astype(np.uint32),
        forms[:, 3].copy(),
        changes.indptr,
        changes.indices,
        changes.data,
        registers.numbers(reward_rates),
        np.sort(registers.numbers(list(doubtful))),
        np.array(sorted((place[t], column, register[node]) for t, column, node in impulses), dtype=np.uint32),
        effects.arrays(counters, order.tolist(), register, len(first)) if effects else None,
    )
    work = {node: _CYCLES.get(graph.nodes[node].operation, _USUAL_CYCLES) for node in registers.results}
    widest = int(np.diff(changes.indptr).max())
    moves = min(10 * counters, 75 * widest)
    if effects:
        moves = 75 * widest + _EFFECTS_CYCLES + sum(work[node] for node in first if effects.events)
    lockstep = (
        70 + 16 * len(forms) + sum(work.values()) + 12 * (len(reward_rates) + len(impulses)) + moves
    ) / LANES
    # Rows that overflow the first-level cache cost about half as much again.
    lockstep *= 1.5 if len(register) + len(forms) + len(reward_rates) > 240 else 1
    return Lowered(arrays, order, lockstep, _sparse_cycles(network, work))


def lower_jumps(network: Network, reward_rates: Sequence[int]) -> Lowered:
    """Return the program that lists a state's jumps: its columns are its own rates, and then these."""
    network = network.listed
    return lower(network, [*(network.rates[index] for index in network.steps.order), *reward_rates])


def _sparse_cycles(network: Network, work: dict[int, int]) -> float:
    """Return the cycles that the average transition takes to choose, and to follow up."""
    per_rate, per_instruction, count = 30, 40, len(network.rates)
    everything = per_rate * count + sum(per_instruction + cycles // 4 for cycles in work.values())
    readers = np.bincount(network.steps.operands.ravel(), minlength=len(network.graph.nodes))
    downstream = (per_rate * readers).tolist()
    for node in reversed(work):
        for operand in set(network.graph.nodes[node].operands):
            downstream[operand] += min(everything, per_instruction + work[node] // 4 + downstream[node])
    changed, effects = network.steps.touched, network.effects
    follow_up = np.minimum(everything, changed @ np.array(downstream[: len(network.counters)])).sum()
    for counters in (*effects.assignments.values(), *effects.bursts.values()):
        follow_up += min(everything, sum(downstream[counter] for counter in counters))
    return float(140 + (follow_up + 10 * changed.nnz) / count)


class Evaluator:
    """The rates, targets and measures of a network at given states. Each size of a burst is a transition."""

    def __init__(self, network: Network) -> None:
        self.network = network = network.listed
        self.lowered = lower(network, [*network.rates, *network.measures.values()])

    def __call__(self, states: Floats) -> tuple[Floats, Floats]:
        """Return the rates and the measures, each with a row for each state."""
        reward_rates = self.lowered.evaluate(states)
        return reward_rates[:, : len(self.network.rates)], reward_rates[:, len(self.network.rates) :]

    def targets(self, states: Floats, transitions: Integers) -> Floats:
        """Return where each row of `states` is after its transition, and the events that follow."""
        try:
            found = self.lowered.program.successors(states, self._places[transitions])
        except _core.Fault as fault:
            raise self.bad_effect(Fault(*fault.args[:3], np.array(fault.args[3]))) from None
        return found.reshape(states.shape)

    @cached_property
    def _places(self) -> Integers:
        return np.argsort(self.lowered.order)

    def bad_effect(self, fault: Fault) -> SimulationError:
        """Return the error for events without end, or for a count that cannot be assigned."""
        network, (kind, index, value, state) = self.network, fault
        effects = network.effects
        if kind == "events":
            return SimulationError(
                f"events still trigger each other after {value:,.0f} rounds, among them "
                f"{effects.events[index].label} in the state {network.describe(state)}; change their "
                "conditions so that they come to an end"
            )
        rates = self(state[None])[0][0]
        suspects = [(network.label(t), own) for t, own in effects.assignments.items() if rates[t] > 0]
        suspects += [(event.label, event.assignments) for event in effects.events]
        nodes = {own[index]: label for label, own in reversed(suspects) if index in own}
        values = lower(network, [network.graph.one, *nodes]).evaluate(state[None])[0, 1:]
        guilty = np.flatnonzero((values == value) | np.isnan(values))
        label = list(nodes.values())[guilty[0]] if len(guilty) else "a burst"
        least, most = effects.range_of(index)
        allowed = f"from {least:.0f} to {most:.0f}" if index in effects.ranges else "from 0 to 2**53"
        return SimulationError(
            f"{label} sets {network.counters[index]!r} to {value:.15g} in the state "
            f"{network.describe(state, [index])}, but its range is the whole numbers {allowed}; add a guard, "
            "or use floor(), min() or max()"
        )

    def fault(self, state: Floats) -> SimulationError | None:
        """Return the error that names what is not valid in a state, if anything."""
        network = self.network
        (rates,), (measures,) = self(state[None])
        for index in np.flatnonzero(~(rates <= _FASTEST / len(rates)))[:1]:
            where = network.describe(state, network.graph.needed_by([network.rates[index]]))
            problem = "negative or not a number" if np.isnan(rates[index]) else f"{rates[index]:g}"
            return SimulationError(
                f"the rate of {network.label(index)} is {problem} in the state {where}; correct the formula, "
                "bound it with min() or max(), or disable the transition there with when="
            )
        for name, value in zip(network.measures, measures, strict=True):
            if not math.isfinite(value):
                where = network.describe(state, network.graph.needed_by([network.measures[name]]))
                return SimulationError(
                    f"the reward {name!r} is {value} in the state {where}; give it a value there with "
                    "'a if condition else b'"
                )
        if 0 < rates.sum() < _SLOWEST:
            return SimulationError(
                f"the total rate is only {rates.sum():g} in the state {network.describe(state)}, too small "
                "to compute with; use a longer unit of time"
            )
        return None
