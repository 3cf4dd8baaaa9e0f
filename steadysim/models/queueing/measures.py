"""The measures that a network has, and how each is made from the core's counters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from steadysim._core.queueing import COUNTERS, Counter
from steadysim.models.queueing.parts import Fork
from steadysim.models.queueing.routing import ABANDONED, BAULKED, LOST, SERVED
from steadysim.models.queueing.topology import StationClass, Topology
from steadysim.models.queueing.traffic import Traffic
from steadysim.models.schedule import Schedule

# A column of sums: the places of some counters in a block, each with its weight.
Column = tuple[tuple[int, float], ...]
TIME: Column = ((0, 1.0),)

# Quantities that have a value at each instant, and those of them that are whole numbers.
LEVELS = ("jobs", "queue_length", "utilization", "blocked", "availability")
OCCUPANCIES = ("jobs", "queue_length")
# Quantities that are a time for each customer.
DURATIONS = ("wait", "wait_all", "sojourn")
# Totals, which only a run of limited length has.
PER_RUN = ("arrived", "served")
ON_REQUEST = ("wait_all",)

# Each quantity's numerator and denominator, as weights of counters. No denominator means time.
_Weights = dict[Counter, float]
_PRESENT: _Weights = {Counter.WAITING: 1, Counter.IN_SERVICE: 1, Counter.BLOCKED: 1}
_RATIOS: dict[str, tuple[_Weights, _Weights]] = {
    "wait": ({Counter.WAIT: 1}, {Counter.WAITS: 1}),
    "sojourn": ({Counter.SOJOURN: 1}, {Counter.SOJOURNS: 1}),
    "delay_probability": ({Counter.DELAYED: 1}, {Counter.ARRIVED: 1, Counter.LOST: -1, Counter.BAULKED: -1}),
    "service_level": ({Counter.IN_TARGET: 1}, {Counter.ARRIVED: 1}),
    "jobs": (_PRESENT, {}),
    "queue_length": ({Counter.WAITING: 1}, {}),
    "blocked": ({Counter.BLOCKED: 1}, {}),
    "utilization": ({Counter.IN_SERVICE: 1}, {}),
    "availability": ({Counter.DOWN: 1}, {}),
    "throughput": ({Counter.SERVED: 1}, {}),
    "loss": ({Counter.LOST: 1}, {Counter.ARRIVED: 1}),
    "baulking": ({Counter.BAULKED: 1}, {Counter.ARRIVED: 1}),
    "abandonment": ({Counter.ABANDONED: 1}, {Counter.ARRIVED: 1}),
    "wait_all": ({Counter.WAIT: 1, Counter.ABANDONED_WAIT: 1}, {Counter.WAITS: 1, Counter.ABANDONED: 1}),
    "arrived": ({Counter.ARRIVED: 1}, {}),
    "served": ({Counter.SOJOURNS: 1}, {}),
}
# For a whole network, each customer counts once: on leaving it, in whichever way.
_GONE: _Weights = dict.fromkeys(
    [Counter.GONE_SERVED, Counter.GONE_LOST, Counter.GONE_BAULKED, Counter.GONE_ABANDONED], 1
)
_NETWORK_RATIOS: dict[str, tuple[_Weights, _Weights]] = {
    "jobs": (_PRESENT | {Counter.SURPLUS: 1}, {}),
    "sojourn": ({Counter.NETWORK_SOJOURN: 1}, {Counter.GONE_SERVED: 1}),
    "on_time": ({Counter.ON_TIME: 1}, {Counter.ENTERED: 1}),
    "throughput": ({Counter.LEFT: 1}, {}),
    "loss": ({Counter.GONE_LOST: 1}, _GONE),
    "baulking": ({Counter.GONE_BAULKED: 1}, _GONE),
    "abandonment": ({Counter.GONE_ABANDONED: 1}, _GONE),
    "arrived": ({Counter.ENTERED: 1}, {}),
    "served": ({Counter.GONE_SERVED: 1}, {}),
}


@dataclass(frozen=True)
class Measure:
    """A quantity over some pairs: those of one station, or with `station` None, of the whole network.

    The utilization of a pool is over the pairs that use it.
    """

    quantity: str
    station: int | None
    pairs: tuple[StationClass, ...]
    pool: int | None = None

    @property
    def per_customer(self) -> bool:
        """Whether it is an average over customers, as against time."""
        return self.pool is None and bool(self._weights[1])

    @property
    def _weights(self) -> tuple[_Weights, _Weights]:
        return (_NETWORK_RATIOS if self.station is None else _RATIOS)[self.quantity]

    def columns(self, topology: Topology) -> tuple[Column, Column]:
        """Return the numerator and the denominator."""
        if self.pool is not None:
            account = len(topology.pairs) + self.pool
            size = list(topology.pools.values())[self.pool].size
            return _over_staff(((counter_of(account, Counter.IN_SERVICE), 1.0),), account, size)
        above, below = self._weights
        if self.quantity in ("utilization", "availability"):
            assert self.station is not None
            station, account = topology.stations[self.station], self.station * len(topology.classes)
            if self.quantity == "availability":
                return (*TIME, (counter_of(account, Counter.DOWN), -1 / station._most_servers)), TIME
            return _over_staff(
                self._column({Counter.SHARED: 1} if station._shares else above), account, station.servers
            )
        return self._column(above), self._column(below) if below else TIME

    def levels(self) -> list[tuple[int, Counter]]:
        """Return the pairs and levels whose sum is an occupancy."""
        return [(pair.index, counter) for pair in self.pairs for counter in self._weights[0]]

    def _column(self, weights: _Weights) -> Column:
        return tuple(
            (counter_of(pair.index, counter), weight)
            for pair in self.pairs
            for counter, weight in weights.items()
        )


def _over_staff(busy: Column, account: int, staff: float | Schedule) -> tuple[Column, Column]:
    if isinstance(staff, Schedule):
        return busy, ((counter_of(account, Counter.ON_DUTY), 1.0),)
    return tuple((counter, weight / staff) for counter, weight in busy), TIME


def counter_of(account: int, counter: Counter) -> int:
    """Return the place in a block of a pair's counter, or after all pairs, of a pool's."""
    return 1 + account * COUNTERS + counter


def catalogue(traffic: Traffic) -> dict[str, Measure]:
    """Return every measure that applies, by name."""
    topology, lone = traffic.topology, not traffic.topology.names[0]
    blocks = [topology.stations[pair.station]._blocks for pair in topology.pairs]
    held = set()
    for route in topology.served_routes:
        forks = isinstance(route.router, Fork)
        if any(blocks[end] for end in ([route.then] if forks else route.targets) if end is not None):
            held |= set(route.targets) if forks else {route.origin}
    measures: dict[str, Measure] = {}
    for station in [*range(len(topology.stations)), None]:
        if station is None:
            prefix, pairs = "", [pair for pair in topology.pairs if topology.visited[pair.index]]
        else:
            prefix, pairs = topology.names[station] and f"{topology.names[station]}.", topology.at(station)
        groups: dict[str, list[StationClass]] = {"": pairs}
        for pair in sorted(pairs, key=lambda pair: pair.customer_class) if topology.classes[0] else ():
            groups.setdefault(f"[{topology.classes[pair.customer_class]}]", []).append(pair)
        for suffix, group in groups.items():
            if station is None:
                quantities = [
                    each
                    for each in _of_network(traffic, group, bool(suffix))
                    if not lone or each == "on_time"
                ]
            else:
                quantities = list(_of_station(traffic, station, group, bool(suffix), held))
            measures |= {prefix + each + suffix: Measure(each, station, tuple(group)) for each in quantities}
    for index, name in enumerate(topology.pools):
        pairs = [pair for station in topology.users[name] for pair in topology.at(station)]
        measures[f"{name}.utilization"] = Measure("utilization", None, tuple(pairs), index)
    return measures


def _of_station(
    traffic: Traffic, index: int, pairs: list[StationClass], by_class: bool, held: set[int]
) -> Iterator[str]:
    station = traffic.topology.stations[index]
    has_customers = any(traffic.active[pair.index] for pair in pairs)
    applies = dict.fromkeys(("wait", "delay_probability", "queue_length"), station._has_line) | {
        "service_level": station.wait_target is not None,
        "blocked": any(pair.index in held for pair in pairs),
        "utilization": station._most_servers < math.inf,
        "availability": station.failures is not None and not by_class,
        "baulking": any(pair.baulking for pair in pairs),
        "wait_all": any(pair.patience for pair in pairs),
    }
    for quantity, (_, per_customer) in _RATIOS.items():
        if applies.get(quantity, True) and (has_customers or not per_customer):
            yield quantity


def _of_network(traffic: Traffic, pairs: list[StationClass], by_class: bool) -> Iterator[str]:
    topology = traffic.topology
    yield "jobs"
    if topology.closed:
        return
    forks = "Fork" in topology.features

    def leave(fate: int) -> list[StationClass]:
        # A task that goes unserved takes its customer out of the network, whatever the routes.
        if forks and fate != SERVED:
            return pairs
        return [pair for pair in pairs if topology.exits[fate, pair.index] and topology.routed[pair.index]]

    stations = topology.stations
    applies = dict.fromkeys(("sojourn", "throughput", "served"), bool(leave(SERVED))) | {
        "on_time": "sojourn_target" in topology.options
        and not (by_class and "class changes" in topology.features),
        "loss": "system_capacity" in topology.options
        or any(
            stations[p.station].capacity and (not stations[p.station]._blocks or traffic.may_lose(p))
            for p in leave(LOST)
        ),
        "baulking": any(pair.baulking for pair in leave(BAULKED)),
        "abandonment": any(pair.patience for pair in leave(ABANDONED)),
        "arrived": any(pair.arrivals for pair in pairs),
    }
    yield from (quantity for quantity in _NETWORK_RATIOS if applies.get(quantity))
