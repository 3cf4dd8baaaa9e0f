"""What a run of a network may have met too seldom: a route, a long time, a crowd, or closing time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steadysim import _checks
from steadysim._core.queueing import MOST_CUSTOMERS, Counter
from steadysim._typing import Floats
from steadysim.dists import Distribution
from steadysim.models.engine import ForcedEvent
from steadysim.models.queueing.columns import CounterColumns
from steadysim.models.queueing.measures import counter_of
from steadysim.models.queueing.topology import StationClass
from steadysim.models.queueing.traffic import Traffic
from steadysim.models.schedule import Schedule

# Tails are cut into slices of this ratio of probability, from the least that a run has surely met.
_SLICE, _SLICES = math.sqrt(10), 40
# A distribution that is itself seldom drawn from is stood for by this many, which hold 99% of it.
_BODY_SLICES = 4
# A slice matters if one of its times, or its expected total, would move the sampled second moment by this
# many times the root of the number of draws. For an exponential time that is a fifth of a standard error.
_MATTERS = 0.5
_HIGHEST_LOAD = 0.999
_LARGEST_CROWD = 10_000
_MOST_EVENTS = 64
# A route that a run has not taken was expected at most this often, with 98% confidence.
_UNKNOWN_VISITS = 4.0
# A distribution has only quantiles, so the chance of a failure within one run is found among these.
_EARLY_CHANCES = np.geomspace(1e-12, 0.5, 120)


class _Run(NamedTuple):
    """A run as one station sees it."""

    time: float
    # The length of each path, if their start matters.
    horizon: float
    # What is expected this often has been seen.
    most: float
    visits: float
    load: float
    # An allowance for the rest of a customer's way through the network.
    onward: float


@dataclass(frozen=True, eq=False)
class ForcedEvents:
    """Lists them from the traffic equations and the distributions."""

    traffic: Traffic
    # The pairs that the measures depend on.
    pairs: tuple[StationClass, ...]
    columns: CounterColumns

    def __call__(self, events: int, time: float, horizon: float, most: float) -> list[ForcedEvent]:
        """Return those expected fewer than `most` times in a run of this size, likeliest first."""
        flows = self.traffic.visits
        # In a closed network every event is the end of a service.
        visits = flows * (events / flows.sum() if self.traffic.topology.closed else time)
        at_station = visits.reshape(len(self.traffic.topology.stations), -1).sum(axis=1)
        # Those who cannot be turned away are what builds up. A closed network's pace is known from the run.
        closed = self.traffic.topology.closed
        loads = np.minimum(
            self.traffic.loads_of(visits / time) if closed else self.traffic.loads, _HIGHEST_LOAD
        )
        onward = self._onward(loads)
        # The traffic equations do not know how often the routes of the unserved are taken.
        visits = np.where(self.traffic.active & (visits == 0), _UNKNOWN_VISITS, visits)
        found: list[ForcedEvent] = []
        for pair in self.pairs:
            if visits[pair.index] > 0:
                run = _Run(
                    time, horizon, most, float(at_station[pair.station]), float(loads[pair.station]), onward
                )
                found += self._of_pair(pair, float(visits[pair.index]), run)
                found += self._held_over(pair, float(visits[pair.index]), run)
        found = [event for event in found if 0 < event.expected < most]
        return sorted(found, key=lambda event: -event.expected * event.longest)[:_MOST_EVENTS]

    def _of_pair(self, pair: StationClass, visits: float, run: _Run) -> Iterator[ForcedEvent]:
        time, horizon, most, all_visits, load, onward = run
        topology, service = self.traffic.topology, pair.service
        assert service is not None
        name = topology.classes[pair.customer_class]
        who, where = f"customers of class {name!r}" if name else "customers", topology.label(pair.station)
        population = int(topology.population.sum()) or MOST_CUSTOMERS

        def event(count: float, customers: int, value: float, text: str) -> ForcedEvent:
            # Work takes 1 / (1 - load) as long to clear, and the line behind it more again.
            work = max(customers, 1) * service.mean if math.isnan(value) else value
            longest = work / (1 - load) ** 2 + onward
            forced = np.array([pair.index, customers, value])
            return ForcedEvent(count, forced, 0.0 if math.isnan(value) else value, longest, text)

        for chance, value in _long_times(service, visits, most):
            text = f"a service time as long as {value:.3g} at {where} was never drawn, or too seldom"
            text = f"{who} never reached {where}, or too seldom" if visits < most else text
            # In a closed network, those who join the line meanwhile are missed everywhere else.
            behind = min(math.ceil(value * all_visits / time), population - 1) if topology.closed else 0
            yield event(visits * chance, 1 + behind, value, text)
        if pair.arrivals is not None and not pair.arrivals._memoryless and time > most * pair.arrivals.mean:
            draws = time / pair.arrivals.mean
            for chance, value in _long_times(pair.arrivals, draws, most):
                text = f"a gap as long as {value:.3g} between {who} at {where} was never drawn, or too seldom"
                yield event(draws * chance, 0, value, text)

        def crowd(count: float, size: float, text: str) -> ForcedEvent:
            forced = min(round(size), _LARGEST_CROWD) or 1
            return event(count, forced, math.nan, text)._replace(scale=max(size / forced, 1))

        if pair.volume and pair.rate:
            draws, usual = time / pair.rate.period, pair.inflow * pair.rate.period / pair.volume.mean
            for chance, volume in _long_times(pair.volume, draws, most, outliers=True):
                text = f"a volume as high as {volume:.3g} at {where} was never drawn, or too seldom"
                if volume > pair.volume.mean:
                    yield crowd(draws * chance, (volume - pair.volume.mean) * usual, text)
        if pair.batch and pair.arrivals:
            draws = time / pair.arrivals.mean
            for chance, size in _long_times(pair.batch, draws, most):
                text = f"a batch as large as {size:.3g} at {where} never came, or too seldom"
                yield crowd(draws * chance, size, text)
        if (failures := topology.stations[pair.station].failures) and pair is topology.at(pair.station)[0]:
            ageing = time * topology.stations[pair.station]._most_servers
            ageing = ageing if failures.when == "always" else min(ageing, all_visits * service.mean)
            draws = max(ageing / failures.uptime.mean, 1e-300)
            lives = time / horizon * topology.stations[pair.station]._most_servers
            if lives and not failures.uptime._memoryless and ageing / lives < failures.uptime.mean:
                # Every server starts new, so what counts is its chance of failing within one run.
                early = failures.uptime._upper_quantiles(1 - _EARLY_CHANCES) <= ageing / lives
                draws = draws if early.all() else max(lives * _EARLY_CHANCES[early].max(initial=0), 1e-300)
            for chance, value in _long_times(failures.repair, draws, most):
                text = f"a repair as long as {value:.3g} at {where} was never needed, or too seldom"
                yield event(draws * chance, -1, value, text)

    def _held_over(self, pair: StationClass, visits: float, run: _Run) -> Iterator[ForcedEvent]:
        """Yield a customer who is still there when the staff leave, and waits until they are back."""
        topology, window = self.traffic.topology, self.columns.window
        staff = topology.staff(pair.station)
        schedules = [each for each in staff if isinstance(each, Schedule) and not self.traffic.deterministic]
        for schedule in schedules:
            closing, length = schedule._longest_gap
            if not length or closing >= run.horizon:
                continue
            # The chance is not known. As a bound, stays are taken to be exponential, with a generous mean.
            quiet = min((_quiet_before(source.rate, closing) for source in topology.sources), default=0.0)
            count = min(visits * math.exp(-quiet / run.onward), _UNKNOWN_VISITS)
            wait = min(length, pair.patience.mean if pair.patience else math.inf)
            ends = closing + wait <= run.horizon or bool(window and window.drain)
            counters = {Counter.WAITING: min(wait, run.horizon - closing)} | dict.fromkeys(
                (Counter.WAIT, Counter.SOJOURN, Counter.NETWORK_SOJOURN), wait * ends
            )
            totals = self.columns.totals({counter_of(pair.index, each): counters[each] for each in counters})
            text = f"nobody was left waiting when {topology.label(pair.station)} closed, or too few"
            yield ForcedEvent(count, np.empty(0), min(wait, run.horizon), wait, text, totals=totals)

    def _onward(self, loads: Floats) -> float:
        flows, topology = self.traffic.visits, self.traffic.topology
        entering = flows.sum() if topology.closed else sum(pair.inflow for pair in topology.sources)
        return float(
            sum(
                flows[p.index] * p.service.mean / (1 - loads[p.station]) ** 2
                for p in topology.pairs
                if p.service
            )
            / entering
        )


def _quiet_before(rate: Schedule | None, moment: float) -> float:
    """Return for how long a stream has had no arrivals at this moment."""
    if rate is None:
        return 0.0
    ends, busy = rate._ends, np.array(rate.values) > 0
    since = (moment - ends[busy]) % rate.period
    # The moment lies in a step if that ends within its own duration from now.
    return 0.0 if (rate.period - since < np.array(rate.durations)[busy]).any() else float(since.min())


def _long_times(
    time: Distribution, draws: float, most: float, *, outliers: bool = False
) -> Iterator[tuple[float, float]]:
    """Yield the chance and a typical value of each slice of the tail that could matter to a run.

    With `outliers`, so does one that is far beyond the usual spread, such as a day that brings an overload.
    """
    edges = min(most / draws, 1) / _SLICE ** np.arange(_SLICES + 1.0)
    values = np.clip(time._upper_quantiles(edges[1:] * math.sqrt(_SLICE)), 0, _checks.LARGEST_VALUE)
    chances = -np.diff(edges)
    sizes = values**2 * np.minimum(chances * draws, 1)
    matters = sizes > _MATTERS * math.sqrt(max(draws, 1)) * (time.variance + time.mean**2)
    if outliers:
        # With a normal tail this stays under about 2 log(draws) variances, so ordinary values do not pass.
        spread = (values - time.mean) ** 2 * np.minimum(chances * draws, 1)
        matters |= spread > 4 * _MATTERS * math.sqrt(max(draws, 1)) * time.variance
    matters[:_BODY_SLICES] |= draws < most
    # Slices within one atom are one event.
    for value in np.unique(values[matters]).tolist():
        yield float(chances[values == value].sum()), value
