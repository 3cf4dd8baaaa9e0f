"""The measures that a network has, and how each is made from the core's counters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

from steadysim._core.queueing import COUNTERS
from steadysim.models.queueing.topology import Cell, Topology
from steadysim.models.queueing.traffic import Traffic


class Counter(IntEnum):
    """What the core counts for each cell; see csrc/steadysim/models/queueing/tally.hpp."""

    WAITING = 0
    IN_SERVICE = 1
    SHARED = 2
    ARRIVED = 3
    LOST = 4
    DELAYED = 5
    ABANDONED = 6
    SERVED = 7
    WAIT = 8
    SOJOURN = 9
    LEFT = 10
    JOURNEY = 11
    PUSH_SQUARED = 12
    WAIT_TIMES_PUSH = 13


# A column of sums: the numbers of some counters, each with its weight.
Column = tuple[tuple[int, float], ...]
TIME: Column = ((0, 1.0),)

LEVELS = ("jobs", "queue_length", "utilization")
_OF_WAITING = ("wait", "delay_probability", "queue_length")
# Each quantity's numerator and denominator, as weights of counters. No denominator means time.
_Weights = dict[Counter, float]
_RATIOS: dict[str, tuple[_Weights, _Weights]] = {
    "wait": ({Counter.WAIT: 1}, {Counter.SERVED: 1}),
    "sojourn": ({Counter.SOJOURN: 1}, {Counter.SERVED: 1}),
    "delay_probability": ({Counter.DELAYED: 1}, {Counter.ARRIVED: 1, Counter.LOST: -1}),
    "jobs": ({Counter.WAITING: 1, Counter.IN_SERVICE: 1}, {}),
    "queue_length": ({Counter.WAITING: 1}, {}),
    "utilization": ({Counter.IN_SERVICE: 1}, {}),
    "throughput": ({Counter.SERVED: 1}, {}),
    "loss": ({Counter.LOST: 1}, {Counter.ARRIVED: 1}),
    "abandonment": ({Counter.ABANDONED: 1}, {Counter.ARRIVED: 1}),
}
# For a whole network, each customer counts once: on leaving it, in whichever way.
_GONE: _Weights = {Counter.LEFT: 1, Counter.LOST: 1, Counter.ABANDONED: 1}
_NETWORK_RATIOS: dict[str, tuple[_Weights, _Weights]] = {
    "jobs": _RATIOS["jobs"],
    "sojourn": ({Counter.JOURNEY: 1}, {Counter.LEFT: 1}),
    "throughput": ({Counter.LEFT: 1}, {}),
    "loss": ({Counter.LOST: 1}, _GONE),
    "abandonment": ({Counter.ABANDONED: 1}, _GONE),
}


@dataclass(frozen=True)
class Measure:
    """A quantity over some cells: those of one station, or with `station` None, of the whole network."""

    quantity: str
    station: int | None
    cells: tuple[Cell, ...]

    def columns(self, topology: Topology) -> tuple[Column, Column]:
        """Return the numerator and the denominator."""
        above, below = (_NETWORK_RATIOS if self.station is None else _RATIOS)[self.quantity]
        if self.quantity == "utilization":
            assert self.station is not None
            station = topology.stations[self.station]
            above = {Counter.SHARED if station._shares else Counter.IN_SERVICE: 1 / station.servers}
        return self._column(above), self._column(below) if below else TIME

    def _column(self, weights: _Weights) -> Column:
        return tuple(
            (1 + cell.index * COUNTERS + counter, weight)
            for cell in self.cells
            for counter, weight in weights.items()
        )


def catalogue(traffic: Traffic) -> dict[str, Measure]:
    """Return every measure that applies, by name."""
    topology = traffic.topology
    measures = {}
    scopes: list[int | None] = list(range(len(topology.stations)))
    for station in scopes + ([None] if topology.names[0] else []):
        if station is None:
            prefix, cells = "", [cell for cell in topology.cells if topology.visited[cell.index]]
        else:
            prefix, cells = topology.names[station] and f"{topology.names[station]}.", topology.at(station)
        groups: dict[str, list[Cell]] = {"": cells}
        for cell in sorted(cells, key=lambda cell: cell.customer_class) if topology.classes[0] else ():
            groups.setdefault(f"[{topology.classes[cell.customer_class]}]", []).append(cell)
        for suffix, group in groups.items():
            quantities = (
                _of_network(traffic, group) if station is None else _of_station(traffic, station, group)
            )
            for quantity in quantities:
                measures[prefix + quantity + suffix] = Measure(quantity, station, tuple(group))
    return measures


def _of_station(traffic: Traffic, index: int, cells: list[Cell]) -> Iterator[str]:
    station = traffic.topology.stations[index]
    has_customers = any(traffic.active[cell.index] for cell in cells)
    for quantity, (_, per_customer) in _RATIOS.items():
        if not (
            (per_customer and not has_customers)
            or (quantity in _OF_WAITING and station._shares)
            or (quantity == "utilization" and station.servers == math.inf)
        ):
            yield quantity


def _of_network(traffic: Traffic, cells: list[Cell]) -> Iterator[str]:
    topology = traffic.topology
    yield "jobs"
    if any(topology.exits[cell.station] for cell in cells):
        yield from ("sojourn", "throughput")
    if not topology.closed and any(topology.stations[cell.station].capacity for cell in cells):
        yield "loss"
    if any(cell.patience for cell in cells):
        yield "abandonment"
