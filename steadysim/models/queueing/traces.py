"""The traces (`Sequential`) that a network goes through, and how often they all come round together."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steadysim._core.queueing import Counter
from steadysim._typing import Flags, Floats
from steadysim.dists import Distribution
from steadysim.models.engine import Recurrence
from steadysim.models.queueing.measures import TIME, Column, counter_of
from steadysim.models.queueing.parts import Shortest
from steadysim.models.queueing.topology import StationClass, closure
from steadysim.models.queueing.traffic import Traffic

_CLOCK = "clock"
# Two cycles that keep a fixed ratio but never meet again have, after this many passes, been in so many
# positions against each other that the rest would change little (the Denjoy-Koksma inequality).
_POSITIONS = 256
# Between cycles that slip at random, only the beats of their first few harmonics last.
_HARMONICS = np.arange(1, 5)
# Only this many of the slowest cycles are compared in pairs.
_MOST_COMPARED = 32


class _Cycle(NamedTuple):
    """Something that repeats: a trace, or with a `length` of 1 a schedule or a fixed gap."""

    name: str
    station: int
    length: int
    # Counts the passes through it.
    column: Column
    # Cycles with the same pace keep the ratio of their `period` for ever. None is no pace that is known.
    pace: Hashable
    period: float


@dataclass(frozen=True, eq=False)
class Traces:
    """The cycles at the `relevant` stations. A run keeps their `columns` straight after the time."""

    traffic: Traffic
    relevant: Flags

    @property
    def columns(self) -> list[Column]:
        """A column that counts the passes through each trace."""
        return [each.column for each in self._traces]

    def recurrences(self, totals: Floats) -> list[Recurrence]:
        """Return all that a long run has to average over, given a run's totals. The slowest comes first."""
        if not totals[0] > 0:
            return []
        counted = zip(self._traces, (totals[1:] / totals[0]).tolist(), strict=False)
        # A trace that was never drawn from is a rare route, which is for the audit.
        traces = sorted(((rate, each) for each, rate in counted if rate > 0), key=lambda each: each[0])
        found = [Recurrence(rate, f"the {each.length:,} values of {each.name}") for rate, each in traces]
        compared, clocks = traces[:_MOST_COMPARED], [(1 / each.period, each) for each in self._clocks]
        pairs = itertools.chain(itertools.combinations(compared, 2), itertools.product(compared, clocks))
        for (rate, one), (other_rate, other) in pairs:
            if (self._reach(one.station) & self._reach(other.station)).any():
                text = f"the positions of {one.name} against {other.name}"
                found.append(Recurrence(self._together(one, rate, other, other_rate), text, joint=True))
        return sorted(found, key=lambda each: each.rate)

    def _together(self, one: _Cycle, rate: float, other: _Cycle, other_rate: float) -> float:
        """Return how often two cycles go through all their positions against each other."""
        if one.pace is not None and one.pace == other.pace:
            ratio = Fraction(max(one.period, other.period) / min(one.period, other.period))
            near = ratio.limit_denominator(_POSITIONS - 1)
            drift = abs(ratio - near) * near.denominator
            passes = near.denominator if drift <= 1e-11 * ratio else max(_POSITIONS, float(1 / drift))
            return (rate if one.period >= other.period else other_rate) / passes
        every_pair_of_values = min(rate / other.length, other_rate / one.length)
        if self.traffic.deterministic:
            return every_pair_of_values
        beats = np.abs(np.subtract.outer(_HARMONICS * rate, _HARMONICS * other_rate))
        return max(every_pair_of_values, min(float(beats.min()), rate, other_rate))

    def _reach(self, station: int) -> Flags:
        """Return the relevant stations that one can affect."""
        if station not in self._reached:
            own = np.arange(len(self.relevant)) == station
            self._reached[station] = self.traffic.topology.downstream(own) & self.relevant
        return self._reached[station]

    @cached_property
    def _reached(self) -> dict[int, Flags]:
        return {}

    @cached_property
    def _pairs(self) -> list[StationClass]:
        pairs = self.traffic.topology.pairs
        return [each for each in pairs if self.relevant[each.station] and self.traffic.active[each.index]]

    @cached_property
    def _clocks(self) -> list[_Cycle]:
        """The schedules and the fixed gaps, once for each station and period."""
        topology, found = self.traffic.topology, {}
        for pair in self._pairs:
            station = topology.stations[pair.station]
            staff = [station.servers, *(topology.pools[name].size for name in station._pools)]
            periods = [getattr(each, "period", None) for each in (pair.rate, *staff)]
            names = dict.fromkeys(filter(None, periods), "the schedule")
            if pair.arrivals and pair.arrivals.variance == 0:
                names[pair.arrivals.mean] = "the fixed gaps"
            for period, name in names.items():
                label = f"{name} at {topology.label(pair.station)}"
                found[pair.station, period] = _Cycle(label, pair.station, 1, TIME, _CLOCK, period)
        return list(found.values())[:_MOST_COMPARED]

    @cached_property
    def _traces(self) -> list[_Cycle]:
        topology, found = self.traffic.topology, []
        for pair in self._pairs if "sequences" in topology.features else ():
            for role, values, draws, pace, rate in self._draws(pair):
                if values is not None and values._is_trace:
                    length, name = np.size(values._law.parameters), topology.classes[pair.customer_class]
                    label = (
                        f"the {role}{f' of class {name!r}' * bool(name)} at {topology.label(pair.station)}"
                    )
                    column = tuple((counter, weight / length) for counter, weight in draws)
                    period = length / rate if rate > 0 else 0.0
                    found.append(
                        _Cycle(label, pair.station, length, column, pace if period else None, period)
                    )
        return found

    def _draws(
        self, pair: StationClass
    ) -> Iterator[tuple[str, Distribution | None, Column, Hashable, float]]:
        """Yield each distribution of a pair, a column that counts its draws, their pace and their rate."""
        topology, visits = self.traffic.topology, float(self.traffic.visits[pair.index])
        station = topology.stations[pair.station]

        def count(**weights: float) -> Column:
            return tuple((counter_of(pair.index, Counter[name]), each) for name, each in weights.items())

        if pair.arrivals:
            groups = count(ENTERED=1 / (pair.batch.mean if pair.batch else 1))
            yield "gaps", pair.arrivals, groups, _pace_of_arrivals(pair), 1 / pair.arrivals.mean
            yield "batches", pair.batch, groups, _pace_of_arrivals(pair), 1 / pair.arrivals.mean
        if pair.rate:
            yield "volumes", pair.volume, ((0, 1 / pair.rate.period),), _CLOCK, 1 / pair.rate.period
        if pair.service and pair.service._is_trace:
            redrawn = "resample" in (station.preemption, station.shift_change)
            pace = None if redrawn or self.traffic.leaky[pair.index] else self._pace_of_visits(pair)
            yield "service times", pair.service, count(SERVED=1), pace, visits
        yield "patiences", pair.patience, count(ARRIVED=1, LOST=-1, BAULKED=-1), None, visits
        if station.failures and pair is topology.at(pair.station)[0]:
            uptime, repair, servers = station.failures.uptime, station.failures.repair, station._most_servers
            ages: Column = tuple(
                (counter_of(p.index, Counter.IN_SERVICE), 1) for p in topology.at(pair.station)
            )
            if station.failures.when == "always":
                ages = (0, servers), (counter_of(pair.station * len(topology.classes), Counter.DOWN), -1)
            failures = tuple((counter, weight / uptime.mean) for counter, weight in ages)
            timed = station.failures.when == "always" and not (uptime._random or repair._random)
            for role, times in {"uptimes": uptime, "repairs": repair}.items():
                pace = _CLOCK if timed else ("failures", pair.station)
                yield role, times, failures, pace, servers / (uptime.mean + repair.mean)

    def _pace_of_visits(self, pair: StationClass) -> Hashable:
        """Return the pace of the arrivals that a pair's visits follow exactly, if there are such."""
        topology = self.traffic.topology
        links = topology.graph + topology.matrix(topology.routes, tasks=True)
        feeds = closure(links.T.tocsr(), np.arange(len(topology.pairs)) == pair.index) & topology.visited
        sources = [each for each in topology.sources if feeds[each.index]]
        by_chance = any(each.batch and each.batch._random for each in sources) or any(
            route.chance < 1 or isinstance(route.router, Shortest)
            for route in topology.routes
            if feeds[route.origin] and feeds[[*route.targets, route.then or route.targets[0]]].any()
        )
        paces = set(map(_pace_of_arrivals, sources))
        return None if by_chance or self.traffic.leaky[feeds].any() or len(paces) != 1 else paces.pop()


def _pace_of_arrivals(pair: StationClass) -> Hashable:
    assert pair.arrivals is not None
    return pair.index if pair.arrivals._random else _CLOCK
