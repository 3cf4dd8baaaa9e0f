"""A queueing network with exponential times as a population model, whose states can be listed."""

from __future__ import annotations

import math
from collections import defaultdict

from steadysim._core.queueing import Counter
from steadysim.models.population import PopulationModel, Transition
from steadysim.models.queueing import features
from steadysim.models.queueing.measures import TIME, Measure, counter_of
from steadysim.models.queueing.routing import SERVED
from steadysim.models.queueing.topology import Topology

# The names of the rewards.
NUMERATOR, DENOMINATOR = "numerator", "denominator"

# These depend on more than the numbers present: on how long each customer has been there.
_OF_EACH_STAY = ("service_level", "on_time")
# A table of chances becomes a formula with a term for each.
_LONGEST_BAULKING = 256
# Counters whose long-run totals are those of another.
_SAME = {
    Counter.WAIT: Counter.WAITING,
    Counter.WAITS: Counter.SERVED,
    Counter.SOJOURNS: Counter.SERVED,
    Counter.SHARED: Counter.IN_SERVICE,
    Counter.NETWORK_SOJOURN: Counter.SOJOURN,
    Counter.GONE_SERVED: Counter.LEFT,
    Counter.GONE_LOST: Counter.LOST,
    Counter.GONE_BAULKED: Counter.BAULKED,
    Counter.GONE_ABANDONED: Counter.ABANDONED,
}


def as_population(topology: Topology, measure: Measure | None) -> PopulationModel | None:
    """Return the numbers present as a population model, if they are a Markov chain that decides the measure.

    The measure's long-run mean is that of the reward `NUMERATOR`, over that of `DENOMINATOR` if there is one.
    """
    if not (
        topology.allows(features.COUNTS_SUFFICE)
        and all(time._memoryless for time in topology.times)
        and all(len(pair.baulking or ()) <= _LONGEST_BAULKING for pair in topology.pairs)
        and (measure is None or _follows_from_counts(topology, measure))
    ):
        return None
    counts, rewards = _Counts(topology), {}
    for name, column in zip(
        (NUMERATOR, DENOMINATOR), measure.columns(topology) if measure else (), strict=False
    ):
        if column != TIME:
            terms = [f"{weight!r} * ({term})" for place, weight in column for term in counts.rates[place]]
            rewards[name] = " + ".join(terms) or "0"
    initial = {f"n{index}": count for index, count in enumerate(topology.population.tolist())}
    return PopulationModel(initial, counts.steps, rewards=rewards)


def _follows_from_counts(topology: Topology, measure: Measure) -> bool:
    """Little's law gives a mean time from the number present, but only over all who are counted in that."""
    impatient = any(pair.patience for pair in measure.pairs)
    if measure.quantity == "sojourn" and measure.station is None:
        return topology.features.isdisjoint({"capacity", "patience", "baulking"})
    return measure.quantity not in _OF_EACH_STAY and not (
        impatient and measure.quantity in ("wait", "sojourn")
    )


class _Counts:
    """The transitions of the numbers present, and the terms of the rate at which each counter grows."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.steps: list[Transition] = []
        self.rates: dict[int, list[str]] = defaultdict(list)
        for pair, station in zip(topology.pairs, topology.stations, strict=True):
            index, here, servers = pair.index, f"n{pair.index}", min(station._most_servers, 2**53)
            if pair.service is None or not topology.visited[index]:
                continue
            busy, waiting = f"min({here}, {servers})", f"max({here} - {servers}, 0)"
            serving, leaving = (
                f"{1 / pair.service.mean!r} * {busy}",
                float(topology.remainders[SERVED, index]),
            )
            if pair.arrivals:
                self._send(repr(pair.inflow), None, index)
            for route in (route for route in topology.routes if route.origin == index):
                self._send(f"{route.chance!r} * {serving}", index, route.targets[0])
            self.steps.append(Transition(f"{leaving!r} * {serving}", {here: -1}))
            self._count(index, IN_SERVICE=busy, SOJOURN=here, SERVED=serving, LEFT=f"{leaving!r} * {serving}")
            self._count(index, WAITING=waiting)
            if pair.patience:
                self.steps.append(Transition(rate := f"{1 / pair.patience.mean!r} * {waiting}", {here: -1}))
                self._count(index, ABANDONED=rate)
        for pair, station in zip(topology.pairs, topology.stations, strict=True):
            for counter, other in _SAME.items():
                self.rates[counter_of(pair.index, counter)] = self.rates[counter_of(pair.index, other)]
            if station._shares:
                # All who are present are in service, though they share the servers.
                self.rates[counter_of(pair.index, Counter.WAITING)] = []
                self.rates[counter_of(pair.index, Counter.IN_SERVICE)] = [f"n{pair.index}"]

    def _count(self, pair: int, **terms: str) -> None:
        for name, term in terms.items():
            self.rates[counter_of(pair, Counter[name])].append(term)

    def _send(self, rate: str, origin: int | None, target: int) -> None:
        """Add the arrivals at a station, from outside or after a service."""
        station, chances = self._topology.stations[target], self._topology.pairs[target].baulking
        found = f"(n{target} - 1)" if origin == target else f"n{target}"
        full = "0" if station.capacity is None else f"({found} >= {station.capacity})"
        baulks = " + ".join(
            f"{chance!r} * ({found} {'==' if count + 1 < len(chances or ()) else '>='} {count})"
            for count, chance in enumerate(chances or ())
        )
        lost, baulking = f"{rate} * {full}", f"{rate} * (not {full}) * ({baulks or 0})"
        joining = f"{rate} * (not {full}) * (1 - ({baulks or 0}))"
        leaving = {} if origin is None else {f"n{origin}": -1}
        if origin != target:
            self.steps.append(Transition(joining, {**leaving, f"n{target}": 1}))
        if leaving and (chances or station.capacity):
            self.steps.append(Transition(f"{lost} + {baulking}", leaving))
        self._count(target, ARRIVED=rate, LOST=lost, BAULKED=baulking)
        if station._most_servers < math.inf and not station._shares:
            self._count(target, DELAYED=f"{joining} * ({found} >= {station._most_servers})")
