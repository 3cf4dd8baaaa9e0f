"""A roster that meets bounds in every interval of a day."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from steadysim import _checks
from steadysim._core.queueing import MOST_UNITS
from steadysim._typing import Flags, Integers, Seed
from steadysim.decisions.bounds import Bound, checked_bounds
from steadysim.decisions.decision import Decision
from steadysim.decisions.study import Study
from steadysim.errors import ModelError, NoSteadyStateError
from steadysim.models.queueing import Pool, Queue, QueueingNetwork
from steadysim.models.schedule import Schedule, common_period
from steadysim.results.result import Result
from steadysim.results.several import Results
from steadysim.run.replicate import finite_window
from steadysim.run.runner import Options, keeping_work
from steadysim.safeguards.stopping import StoppingRule

_MOST_INTERVALS = 2000
_DEFAULT_RTOL = 0.02
# The periods behind the offered load, each rough trial and, at the least, the confirmation.
_LOAD_PERIODS, _ROUGH_PERIODS, _FEWEST_PERIODS = 32, 96, 512
_FEWEST_EVENTS, _MOST_EVENTS = 2**16, 2**29
# Unless a precision is asked for, a large centre is confirmed less finely: one server matters less there.
_MOST_EVENTS_BY_DEFAULT = 2**27
# A fine trial is this share of the confirmation, and that is at most this share of the user's limits.
_FINE_SHARE, _CONFIRMING_SHARE = 1 / 8, 0.45
_MOST_ROUNDS = 12
# With this many standard deviations of the offered load to spare, more servers no longer help.
_AMPLE = 6
# The first confirmation spends this share of the risk, and each further one this share of what is left.
_RISK_SHARE = 0.7


def plan_staffing(
    model: Queue | QueueingNetwork,
    *,
    every: float,
    station: str | None = None,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    until: float | None = None,
    drain: bool = False,
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    events: int | None = None,
    seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Decision:
    """Find servers for each interval, so that the bounds are met in every one and few could be spared.

    It starts from the offered load (Jennings, Mandelbaum, Massey and Whitt 1996), and adjusts all intervals
    together by simulation, since each one's queue spills into the next. The roster is then confirmed on
    fresh random numbers by Holm's (1979) procedure, and an interval still in doubt gets another server.

    Parameters
    ----------
    model : Queue or QueueingNetwork
        Its own servers at the station are ignored, but its `shift_change` applies.
    every : float
        The length of the intervals. A customer belongs to the interval of arrival.
    station : str, optional
        In a network, the station or pool to staff.
    at_most, at_least : mapping of str to float
        Bounds on measures, such as ``at_least={"service_level": 0.8}``.
    until, drain
        With `until`, plan one run from empty, as by `replicate`. Without it, plan a period of the model's
        schedules in the long run.
    rtol, atol : float, optional
        The precision of the confirmation, as for `smallest` but by default 0.02 or what 2**27 events
        give. An interval that meets its bound by less than about this may get a server that it could spare.
    confidence_level : float, default 0.95
        That a decided roster meets the bounds in all intervals at once.
    events, seconds : optional
        Limits on the whole.
    rng, workers, executor, progress
        As for `steady_state`.

    Returns
    -------
    Decision
        The choice is a `Schedule`, or None if no number of servers there meets the bounds. Its last run,
        with profiles, is ``decision.results[decision.choice]``.

    Warns
    -----
    SteadyStateWarning
        If no roster was confirmed.

    Examples
    --------
    >>> import steadysim as ss
    >>> calls = ss.PoissonArrivals(rate=ss.Schedule([2, 9], durations=12))
    >>> desk = ss.Queue(arrivals=calls, service=ss.dists.Exponential(mean=1))
    >>> ss.plan_staffing(desk, every=12, at_most={"delay_probability": 0.25}, rng=1).choice.values
    (5, 12)
    """
    bounds = checked_bounds(at_most, at_least)
    study = Study(
        StoppingRule(rtol=rtol, atol=atol, events=events, seconds=seconds),
        Options(confidence_level, rng, workers, executor, progress),
        until,
        drain=drain,
    )
    plan = _Plan(_Place(model, station), _checks.positive("every", every), bounds, study)
    with keeping_work(plan.decision):
        plan.run()
    decision = plan.decision()
    decision._announce(unfinished=not decision.decided)
    return decision


class _Place:
    """The station or pool to be staffed."""

    def __init__(self, model: object, name: object) -> None:
        if not isinstance(model, Queue | QueueingNetwork):
            raise TypeError(f"model must be a Queue or a QueueingNetwork, not a {type(model).__name__}")
        self._model, self._name = model, ""
        if isinstance(model, Queue):
            if name is not None:
                raise ModelError("a Queue has only one station; leave out station=")
            return
        known = [*model.stations, *model.pools]
        name = known[0] if name is None and len(known) == 1 else name
        if not isinstance(name, str) or name not in known:
            raise ModelError(
                f"say with station= which to staff: {_checks.unknown_name('station', name, known)}"
            )
        self._name = name

    @property
    def utilization(self) -> str:
        return f"{self._name}.utilization" if self._name else "utilization"

    def staffed(self, roster: Schedule) -> Queue | QueueingNetwork:
        model, name = self._model, self._name
        if isinstance(model, Queue):
            return model.replace(servers=roster)
        if name in model.pools:
            return model.replace(pools={**model.pools, name: Pool(roster, prefers=model.pools[name].prefers)})
        return model.replace(stations={name: model.stations[name].replace(servers=roster)})

    def period(self) -> float:
        """Return the period of the model's other schedules."""
        ample = Schedule([MOST_UNITS], 1)
        if others := [each for each in self.staffed(ample)._traffic.topology.schedules if each is not ample]:
            return common_period(others)
        raise ModelError(
            "nothing in this model changes by the clock, so one number of servers will do: use smallest(); "
            "or give until= to plan a run from empty"
        )


class _Plan:
    def __init__(self, place: _Place, every: float, bounds: tuple[Bound, ...], study: Study) -> None:
        self._place, self._every, self._bounds, self._study = place, every, bounds, study
        self._period = place.period() if study.window is None else float(study.window.edges[-1])
        if self._period > _MOST_INTERVALS * every:
            raise ValueError(f"every={every:g} makes over {_MOST_INTERVALS:,} intervals; choose a longer one")
        window = finite_window(self._period, 0, every, None, False)
        self._window = study.window and replace(window, drain=study.window.drain)
        lengths = np.diff(window.edges)
        self._durations = np.where(np.isclose(lengths, every, rtol=1e-9, atol=0), every, lengths)
        self._servers: Integers | None = None
        self._last: dict[Schedule, Result] = {}
        self._decided, self._reason = False, "the effort ran out first; raise events= or seconds="

    def run(self) -> None:
        load, events_per_period = self._offered_load()
        self._most = np.ceil(load.max() + _AMPLE * np.sqrt(load.max()) + _AMPLE).astype(np.int64)
        self._servers = np.maximum(np.ceil(load + np.sqrt(load)), 1).astype(np.int64)
        rule = self._study.rule
        rough = min(max(_ROUGH_PERIODS * events_per_period, _FEWEST_EVENTS), rule.events / 100)
        self._bracket(np.maximum(np.sqrt(load) // 2, 1).astype(np.int64), rough)
        if not self._repair(rough):
            return
        for _ in range(_MOST_ROUNDS):
            if not self._trim(rough):
                break
        confirming = self._confirming_events(rough, _FEWEST_PERIODS * events_per_period)
        fine = max(_FINE_SHARE * confirming, rough)
        if self._repair(fine):
            self._trim(fine)
            self._confirm(confirming, max(fine, _FEWEST_PERIODS * events_per_period))

    def _offered_load(self) -> tuple[np.ndarray, float]:
        """Return the mean number busy in each interval if servers were ample, and the events in a period."""
        # For the long run, a first period fills the system.
        start = self._period if self._window is None else 0.0
        window = finite_window(start + self._period, start, self._every, None, False)
        ample, name = self._place.staffed(Schedule([MOST_UNITS], self._period)), self._place.utilization
        first = self._study.estimate(ample, name, 1, window=window)
        found = self._study.estimate(ample, name, _LOAD_PERIODS * first.events, window=window)
        return MOST_UNITS * found.profile(name)._points.values, found.events * self._period / found.time

    def _simulate(self, servers: Integers, events: float, stage: int = 0) -> Result | None:
        """Return a run of a roster, or None if it has no steady state."""
        if not servers.any():
            return None
        roster, names = Schedule(servers, self._durations), [bound.measure for bound in self._bounds]
        options = {"stage": stage, "window": self._window, "every": self._every}
        try:
            result = self._study.estimate(self._place.staffed(roster), names, events, **options)  # type: ignore[arg-type]
        except NoSteadyStateError:
            return None
        self._last = {roster: result}
        return result

    def _failing(self, servers: Integers, events: float) -> Flags:
        """Return the intervals that seem to fail. One in which nothing was observed does not."""
        if (result := self._simulate(servers, events)) is None:
            return np.ones(len(servers), dtype=bool)
        slacks = [
            bound.sign * (result.profile(bound.measure)._points.values - bound.limit)
            for bound in self._bounds
        ]
        return np.asarray((np.array(slacks) < 0).any(axis=0))

    def _bracket(self, steps: Integers, events: float) -> None:
        """Move all intervals towards their bounds at once, halving each one's step whenever it turns."""
        assert self._servers is not None
        before = None
        for _ in range(_MOST_ROUNDS):
            if not steps.any() or self._study.spent:
                return
            failing = self._failing(self._servers, events)
            steps = steps if before is None else np.where(failing != before, steps // 2, steps)
            moved = np.clip(self._servers + np.where(failing, np.maximum(steps, 1), -steps), 1, self._most)
            steps, self._servers, before = steps * (moved != self._servers), moved, failing

    def _shifted(self, flags: Flags, by: int) -> Flags:
        """Return flags moved one interval on or back. Only in the long run does a day follow itself."""
        moved = np.roll(flags, by)
        moved[0 if by > 0 else -1] &= self._window is None
        return moved

    def _add(self, failing: Flags, count: int) -> bool:
        """Add servers where they may help. Return False if that is nowhere."""
        assert self._servers is not None
        wanting = failing
        for _ in range(len(failing)):
            if (room := wanting & (self._servers < self._most)).any():
                self._servers = np.minimum(self._servers + count * room, self._most)
                return True
            # Those with ample servers are held up by an interval after them.
            wanting = wanting | self._shifted(wanting, 1)
        times = _checks.listing(np.round(self._every * np.flatnonzero(failing), 9).tolist(), 4)
        self._servers, self._reason = (
            None,
            f"even with ample servers the bounds fail in the intervals from {times}",
        )
        return False

    def _repair(self, events: float) -> bool:
        """Add servers until no interval seems to fail, and return whether that was achieved."""
        attempt = 0
        while self._servers is not None and not self._study.spent:
            if not (failing := self._failing(self._servers, events)).any():
                return True
            self._add(failing, 1 << min(attempt // 3, 20))
            attempt += 1
        return False

    def _trim(self, events: float) -> bool:
        """Try one server fewer in every third interval at once, in turn. Return whether any was spared."""
        assert self._servers is not None
        before = self._servers
        for first in range(min(3, len(before))):
            tried = (np.arange(len(before)) % 3 == first) & (self._servers > 0)
            if tried.any() and not self._study.spent:
                failing = self._failing(self._servers - tried, events)
                self._servers = self._servers - (
                    tried & ~(failing | self._shifted(failing, 1) | self._shifted(failing, -1))
                )
        return bool((self._servers != before).any())

    def _confirming_events(self, rough: float, fewest: float) -> float:
        """Return the events that give three intervals in four the precision asked for, within the limits."""
        study, result = self._study, next(iter(self._last.values()))
        shortfall = 1.0
        for bound in self._bounds:
            widths = [
                point.half_width for point in result.profile(bound.measure) if math.isfinite(point.half_width)
            ]
            precision = bound.precision(study.rule, _DEFAULT_RTOL)
            shortfall = max(shortfall, min(np.quantile(widths or [0], 0.75) / max(precision, 1e-100), 1e6))
        by_clock = study.effort.events * (study.rule.seconds / study.rule.elapsed() - 1)
        left = min(study.rule.events - study.effort.events, by_clock)
        wanted = max(rough * shortfall**2, fewest)
        most = _MOST_EVENTS_BY_DEFAULT if study.rule.by_default else _MOST_EVENTS
        return float(min(wanted, _CONFIRMING_SHARE * left if study.rule.limited else max(most, fewest)))

    def _confirm(self, events: float, further: float) -> None:
        """Show that every interval meets the bounds. Once shown, that stays so as servers are added."""
        doubted, risk = np.ones(len(self._durations), dtype=bool), 1 - self._study.level
        for stage in range(2, 2 + _MOST_ROUNDS):
            if self._servers is None or self._study.spent:
                return
            if (result := self._simulate(self._servers, events, stage)) is not None:
                if unsure := [each.warnings[0] for each in result.values() if not each.reliable]:
                    self._reason, events = unsure[0], min(4 * events, max(events, _MOST_EVENTS))
                    continue
                self._clear(doubted, result, _RISK_SHARE * risk)
            if not doubted.any():
                hours = float(self._servers @ self._durations)
                wanted = " and ".join(map(str, self._bounds))
                self._decided, self._reason = (
                    True,
                    f"every interval has {wanted}, for a server time of {hours:g}",
                )
                return
            self._add(doubted, 1)
            events, risk = min(events, further), (1 - _RISK_SHARE) * risk

    def _clear(self, doubted: Flags, result: Result, risk: float) -> None:
        """Clear intervals by Holm's procedure, in which the risk is shared among those still in doubt."""
        profiles = [(bound, result.profile(bound.measure)[:]) for bound in self._bounds]
        while cleared := [
            index
            for index in np.flatnonzero(doubted)
            if all(
                math.isnan(points[index].estimate)
                or bound.slacks(points[index], risk / doubted.sum())[0] >= 0
                for bound, points in profiles
            )
        ]:
            doubted[cleared] = False

    def decision(self) -> Decision:
        """Return the roster as it stands."""
        choice = None if self._servers is None else Schedule(self._servers, self._durations)
        results = Results(tuple(self._last), tuple(self._last.values()))
        study = self._study
        return Decision(
            choice, self._decided, results, self._reason, study.effort.events, study.seed, self._bounds
        )
