"""The traces and clocks that a network goes through, and how often they all come round together."""

from __future__ import annotations

import itertools
import math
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
# A cycle whose length varies by over this share forgets its phase within even the shortest run.
_REGULAR = 1 / 16
# Even the shortest run goes many times through a cycle of this many customers.
_QUICK = 256
# Breakdowns that take less than this share of the time are left to the audit.
_LEAST_DOWN = 1e-4
# Over this many mean residual lives, what is left of the start shows as a drift, and is cut as warm-up.
_RESIDUAL_LIVES = 8
# This stands in for the squared coefficient of variation of a time that has no variance.
_MOST_VARIABLE = 1e4


class _Cycle(NamedTuple):
    """A trace; or a clock, whose `length` is 1 for regular times and 0 for a schedule."""

    name: str
    station: int
    length: int
    # Counts the passes through it.
    column: Column
    # Cycles with the same pace keep the ratio of their `period` for ever. None is no pace that is known.
    pace: Hashable
    period: float
    # The variance of a clock's period.
    jitter: float = 0.0
    # For a trace that is drawn from by one stream's customers: that stream, and each way of missing the draw.
    stream: frozenset[Hashable] = frozenset()


@dataclass(frozen=True, eq=False)
class Traces:
    """The cycles at the `relevant` stations. A run keeps their `columns` straight after the time."""

    traffic: Traffic
    relevant: Flags

    @property
    def columns(self) -> list[Column]:
        """A column that counts the passes through each trace, and each other cycle that may be slow."""
        return [each.column for each in self._traces + self._slow_cycles]

    @property
    def exist(self) -> bool:
        """Whether there is anything for a long run to go through."""
        return bool(self.columns or self._slips)

    def recurrences(self, totals: Floats) -> list[Recurrence]:
        """Return all that a long run has to average over, given a run's totals. The slowest comes first."""
        if not totals[0] > 0:
            return []
        counted = zip(self._traces, (totals[1:] / totals[0]).tolist(), strict=False)
        # A trace that was never drawn from is a rare route, which is for the audit.
        traces = sorted(((rate, each) for each, rate in counted if rate > 0), key=lambda each: each[0])
        remedy = "use dists.Empirical if their order does not matter, "
        found = [Recurrence(rate, f"the {one.length:,} values of {one.name}", remedy) for rate, one in traces]
        counted = zip(self._slow_cycles, (totals[1 + len(self._traces) :] / totals[0]).tolist(), strict=False)
        found += [Recurrence(rate, each.name) for each, rate in counted if rate > 0]
        compared = traces[:_MOST_COMPARED]
        clocks = [(1 / each.period, each) for each in self._clocks if not each.jitter]
        pairs = itertools.chain(itertools.combinations(compared, 2), itertools.product(compared, clocks))
        for (rate, one), (other_rate, other) in pairs:
            together = self._together(one, rate, other, other_rate)
            alignments = math.gcd(one.length, other.length)
            fewer, more = sorted([one.stream, other.stream], key=len)
            if fewer and fewer < more and alignments > 1 and not self.traffic.deterministic:
                # Only a customer who draws from one trace and not the other moves them to the next
                # alignment. A run that has had none is credited with one.
                parted = max(abs(rate * one.length - other_rate * other.length), 1 / totals[0])
                together = min(together, parted / alignments)
            found += self._against(one, other, together)
        return sorted(found + self._slips, key=lambda each: each.rate)

    def _against(self, one: _Cycle, other: _Cycle, rate: float) -> list[Recurrence]:
        """Return the recurrence of two cycles together, unless no station feels both."""
        text = f"the positions of {one.name} against {other.name}"
        felt = (self._reach(one.station) & self._reach(other.station)).any()
        remedy = (
            "make them fit each other exactly, use dists.Empirical for a trace whose order does not matter, "
        )
        return [Recurrence(rate, text, remedy)] if felt else []

    @cached_property
    def _slips(self) -> list[Recurrence]:
        """The pairs of clocks that move against each other, by a steady drift or by their jitter."""
        found = []
        for one, other in itertools.combinations(self._clocks, 2):
            shorter, longer = sorted([one.period, other.period])
            # A run is made of whole periods of all its schedules, and a quick clock is in every position
            # against a slow one at once.
            if (one.length, other.length) == (0, 0) or longer > _POSITIONS * shorter:
                continue
            positions, drift = _fit(one, other)
            rate = self._together(one, 1 / one.period, other, 1 / other.period)
            if diffusion := one.jitter / one.period + other.jitter / other.period:
                # A phase that diffuses round a circle of length c is forgotten at the rate
                # 2 pi^2 diffusion / c^2. Four of those relaxation times count as a pass.
                mixing = math.pi**2 / 2 * diffusion * (positions / shorter) ** 2
                rate = min(max(mixing, rate if drift else 0.0), 1 / (positions * longer))
            if positions > 1 or drift or diffusion:
                found += self._against(one, other, rate)
        return found

    def _together(self, one: _Cycle, rate: float, other: _Cycle, other_rate: float) -> float:
        """Return how often two cycles go through all their positions against each other."""
        if one.pace is not None and one.pace == other.pace:
            positions, drift = _fit(one, other)
            passes = max(_POSITIONS, 1 / drift) if drift else positions
            return (rate if one.period >= other.period else other_rate) / passes
        every_pair_of_values = min(rate / max(other.length, 1), other_rate / one.length)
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
        """The schedules, and the gaps and breakdowns that come like clockwork or nearly so."""
        topology, found = self.traffic.topology, dict[Hashable, _Cycle]()
        for pair in self._pairs:
            station, label = topology.stations[pair.station], topology.label(pair.station)
            staff = topology.staff(pair.station)
            for period in filter(None, (getattr(each, "period", None) for each in (pair.rate, *staff))):
                cycle = _Cycle(f"the schedule at {label}", pair.station, 0, TIME, _CLOCK, period)
                found[pair.station, period] = cycle
            regular = {("arrivals", pair.index): [pair.arrivals]} if pair.arrivals else {}
            if station.failures and station.failures.when == "always":
                regular["failures", pair.station] = [station.failures.uptime, station.failures.repair]
            for key, times in regular.items():
                period, jitter = sum(each.mean for each in times), sum(each.variance for each in times)
                if math.sqrt(jitter) < _REGULAR * period < math.inf and not any(t._is_trace for t in times):
                    name = f"the regular {key[0]} at {label}"
                    found[key] = _Cycle(name, pair.station, 1, TIME, _CLOCK, period, jitter)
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
                    cycle = _Cycle(label, pair.station, length, column, pace if period else None, period)
                    found.append(cycle._replace(stream=self._stream(pair, role)))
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
            failures = self._ageing(pair.station, uptime.mean)
            timed = station.failures.when == "always" and not (uptime._random or repair._random)
            for role, times in {"uptimes": uptime, "repairs": repair}.items():
                pace = _CLOCK if timed else ("failures", pair.station)
                yield role, times, failures, pace, servers / (uptime.mean + repair.mean)

    def _ageing(self, station: int, unit: float) -> Column:
        """Return a column of the age that a station's servers gain together, in some unit."""
        topology, own = self.traffic.topology, self.traffic.topology.stations[station]
        if own.failures and own.failures.when == "always":
            down = counter_of(station * len(topology.classes), Counter.DOWN)
            return (0, own._most_servers / unit), (down, -1 / unit)
        return tuple((counter_of(pair.index, Counter.IN_SERVICE), 1 / unit) for pair in topology.at(station))

    @cached_property
    def _slow_cycles(self) -> list[_Cycle]:
        """The other cycles that every path begins at the same point, and that take long to come round."""
        topology, found = self.traffic.topology, []

        def add(name: str, column: Column) -> None:
            found.append(_Cycle(name, 0, 1, column, None, 0.0))

        def is_due(time: Distribution) -> bool:
            return not time._is_trace and math.sqrt(time.variance) < time.mean / 2

        for index in sorted({pair.station for pair in self._pairs}):
            station = topology.stations[index]
            failures = station.failures
            if failures and failures.repair.mean > _LEAST_DOWN * (uptime := failures.uptime).mean:
                life = uptime.mean + failures.repair.mean if is_due(uptime) else _time_to_forget(uptime)
                if life:
                    ageing = self._ageing(index, station._most_servers * life)
                    add(f"the life of a server at {topology.label(index)}", ageing)
        entries = sum(1 / pair.arrivals.mean for pair in self._pairs if pair.arrivals)
        for pair in self._pairs:
            if pair.arrivals and is_due(pair.arrivals) and pair.arrivals.mean * entries > _QUICK:
                add(f"the long gaps at {topology.label(pair.station)}", ((0, 1 / pair.arrivals.mean),))
        # The customers of a closed network all begin their services together.
        for pair in self._pairs if topology.closed else ():
            together = min(topology.stations[pair.station]._most_servers, topology.population.sum())
            if (
                pair.service
                and together * (time := _time_to_forget(pair.service)) > _QUICK * pair.service.mean
            ):
                add(f"the long stays at {topology.label(pair.station)}", ((0, 1 / time),))
        # Four such crossings leave little of where the customers began.
        if topology.closed and (services := 4 * self.traffic.crossing) > _QUICK:
            routed = np.flatnonzero(topology.routed).tolist()
            served = tuple((counter_of(index, Counter.SERVED), 1 / services) for index in routed)
            add("the customers' ways between the parts of the network", served)
        return found

    def _pace_of_visits(self, pair: StationClass) -> Hashable:
        """Return the pace of the arrivals that a pair's visits follow exactly, if there are such."""
        feeds, sources, choices = self._upstream(pair)
        by_chance = choices or any(each.batch and each.batch._random for each in sources)
        paces = set(map(_pace_of_arrivals, sources))
        return None if by_chance or self.traffic.leaky[feeds].any() or len(paces) != 1 else paces.pop()

    def _stream(self, pair: StationClass, role: str) -> frozenset[Hashable]:
        """Return the streams of arrivals that draw from a trace, and the ways in which one may miss it."""
        if role in ("gaps", "batches"):
            return frozenset([pair.index])
        if role not in ("service times", "patiences"):
            return frozenset()
        feeds, sources, choices = self._upstream(pair)
        ways: set[Hashable] = {("route", index) for index in choices}
        for each in itertools.compress(self.traffic.topology.pairs, feeds):
            if self.traffic.may_lose(each) or any(each.baulking or ()):
                ways.add(("turned away", each.index))
            if self.traffic.may_abandon(each) and (each is not pair or role != "patiences"):
                ways.add(("abandons", each.index))
        return frozenset(ways | {each.index for each in sources})

    def _upstream(self, pair: StationClass) -> tuple[Flags, list[StationClass], list[int]]:
        """Return the pairs that feed one, the sources among them, and their routes that are not certain."""
        topology = self.traffic.topology
        links = topology.graph + topology.matrix(topology.routes, tasks=True)
        feeds = closure(links.T.tocsr(), np.arange(len(topology.pairs)) == pair.index) & topology.visited
        choices = [
            index
            for index, route in enumerate(topology.routes)
            if (route.chance < 1 or isinstance(route.router, Shortest))
            and feeds[route.origin]
            and feeds[[*route.targets, route.then or route.targets[0]]].any()
        ]
        return feeds, [each for each in topology.sources if feeds[each.index]], choices


def _time_to_forget(time: Distribution) -> float:
    """Return how long it takes until times that all began together are at their usual ages.

    That is some multiples of the mean residual life, which for a skewed time is far above its mean.
    """
    if time._memoryless or time._is_trace or not time.mean:
        return 0.0
    return _RESIDUAL_LIVES * time.mean * (1 + min(time.variance / time.mean**2, _MOST_VARIABLE)) / 2


def _fit(one: _Cycle, other: _Cycle) -> tuple[int, float]:
    """Return the passes of the slower cycle after which two nearly meet again, and by how much they miss."""
    ratio = Fraction(max(one.period, other.period) / min(one.period, other.period))
    near = ratio.limit_denominator(_POSITIONS - 1)
    drift = float(abs(ratio - near) * near.denominator)
    return near.denominator, drift if drift > 1e-11 * ratio else 0.0


def _pace_of_arrivals(pair: StationClass) -> Hashable:
    assert pair.arrivals is not None
    return pair.index if pair.arrivals._random else _CLOCK
