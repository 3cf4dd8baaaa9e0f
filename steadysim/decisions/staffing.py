"""A roster that meets bounds in every interval of a day."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from steadysim import _checks
from steadysim._typing import Flags, Floats, Integers, Seed
from steadysim.decisions.bounds import Bound, checked_bounds
from steadysim.decisions.decision import Decision
from steadysim.decisions.places import Place
from steadysim.decisions.study import Study
from steadysim.errors import DeadlockError, ModelError, NoSteadyStateError
from steadysim.models.queueing import Queue, QueueingNetwork
from steadysim.models.schedule import Schedule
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
# Servers are added in steps of one for each so many.
_LARGE_CREW = 64
# A first ceiling on the servers has this many standard deviations of the offered load to spare. Servers are
# ample at the second figure times the load, or times a ceiling that has been reached.
_SPARE, _AMPLE = 6, 16
# One bound works against more servers if that shows at this risk.
_CLEARLY = 1e-4
# The first confirmation spends this share of the risk, and each further one this share of what is left.
_RISK_SHARE = 0.7
_NO_EFFORT = "the effort ran out first; raise events= or seconds="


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
        Bounds on measures, such as ``at_least={"service_level": 0.8}``. An interval to which customers
        come, and in which a measure is undefined, fails. A bound that more servers make harder to meet, such
        as a least utilization, is checked on the roster that the others call for.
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
    plan = _Plan(Place(model, station), _checks.positive("every", every), bounds, study)
    with keeping_work(plan.decision):
        plan.run()
    decision = plan.decision()
    decision._announce(unfinished=not decision.decided)
    return decision


class _Plan:
    def __init__(self, place: Place, every: float, bounds: tuple[Bound, ...], study: Study) -> None:
        self._place, self._every, self._bounds, self._study = place, every, bounds, study
        self._period = place.period() if study.window is None else float(study.window.edges[-1])
        if self._period > _MOST_INTERVALS * every:
            raise ValueError(f"every={every:g} makes over {_MOST_INTERVALS:,} intervals; choose a longer one")
        window = finite_window(self._period, 0, every, None, False)
        self._window = study.window and replace(window, drain=study.window.drain)
        lengths = np.diff(window.edges)
        self._durations = np.where(np.isclose(lengths, every, rtol=1e-9, atol=0), every, lengths)
        # These count teams, which for most places are single servers.
        self._servers: Integers | None = None
        self._most = 0
        # The bounds that more servers help to meet, and for each the intervals in which it has a meaning.
        self._helped = bounds
        self._applies: dict[Bound, Flags] = {}
        self._last: dict[Schedule, Result] = {}
        # Why the latest roster that could not be run could not.
        self._fault = ""
        self._decided, self._reason = False, _NO_EFFORT

    def run(self) -> None:
        load, ample, events_per_period = self._offered_load()
        most, rule = self._place.most_teams, self._study.rule
        self._most = min(math.ceil(load.max() + _SPARE * math.sqrt(load.max()) + _SPARE), most)
        self._servers = np.clip(np.ceil(load + np.sqrt(load)), 1, most).astype(np.int64)
        rough = min(max(_ROUGH_PERIODS * events_per_period, _FEWEST_EVENTS), rule.events / 100)
        if not self._sort_bounds(load, ample, rough):
            return
        self._bracket(np.maximum(np.sqrt(load) // 2, 1).astype(np.int64), rough)
        before = self._servers
        if not self._repair(rough):
            return
        if (added := self._servers - before).max() > _MOST_ROUNDS / 2:
            self._bracket(added // 4, rough)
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

    def _roster(self, teams: Integers | int) -> Schedule:
        return Schedule(np.broadcast_to(teams * self._place.team, self._durations.shape), self._durations)

    def _offered_load(self) -> tuple[Floats, int, float]:
        """Return the mean teams busy in each interval if ample, how many are, and a period's events."""
        # For the long run, a first period fills the system.
        start, place, study = self._period if self._window is None else 0.0, self._place, self._study
        window, teams = finite_window(start + self._period, start, self._every, None, False), 1
        while True:
            teams = min(_AMPLE * teams, place.most_teams)
            ample = place.staffed(self._roster(teams))
            first = study.estimate(ample, place.utilization, 1, window=window)
            if (
                teams == place.most_teams
                or first.profile(place.utilization)._points.values.max() < 2 / _AMPLE
            ):
                break
        found = study.estimate(ample, place.utilization, _LOAD_PERIODS * first.events, window=window)
        load = teams * found.profile(place.utilization)._points.values
        return load, teams, found.events * self._period / found.time

    def _sort_bounds(self, load: Floats, ample: int, events: float) -> bool:
        """Find where each bound has a meaning, and whether servers help. Return False if they help none."""
        assert self._servers is not None
        generous, lean = (self._simulate(each, events) for each in (0 * self._servers + ample, self._servers))
        if generous is None:
            self._servers, self._reason = None, f"even with ample servers {self._fault}"
            return False
        for bound in self._bounds:
            defined = ~np.isnan(generous.profile(bound.measure)._points.values)
            self._applies[bound] = defined & ((load > 0) | (bound.measure != self._place.utilization))
        if lean is not None:
            self._helped = tuple(
                bound
                for bound in self._bounds
                if not bound.slacks(generous[bound.measure], _CLEARLY)[1]
                < bound.slacks(lean[bound.measure], _CLEARLY)[0]
            )
        if not self._helped:
            self._servers, self._reason = (
                None,
                "fewer servers only help these bounds; add one that needs servers",
            )
        return bool(self._helped)

    def _simulate(self, servers: Integers, events: float, stage: int = 0) -> Result | None:
        """Return a run of a roster, or None if it cannot serve, has no steady state or deadlocks."""
        roster, names = self._roster(servers), [bound.measure for bound in self._bounds]
        try:
            model = self._place.staffed(roster)
        except ModelError as error:
            self._fault = f"the model is not valid: {error}"
            return None
        try:
            result = self._study.estimate(
                model, names, events, stage=stage, window=self._window, every=self._every
            )
        except (NoSteadyStateError, DeadlockError) as error:
            self._fault = f"the model fails: {error}"
            return None
        self._last = {roster: result}
        return result

    def _slacks(self, servers: Integers, events: float) -> Floats:
        """Return by how much each interval seems to meet each of the bounds that servers help to meet."""
        slacks = np.full((len(self._helped), len(servers)), -math.inf)
        if servers.any() and (result := self._simulate(servers, events)) is not None:
            for row, bound in zip(slacks, self._helped, strict=True):
                values = result.profile(bound.measure)._points.values
                undefined = np.where(self._applies[bound], -math.inf, math.inf)
                row[:] = np.where(np.isnan(values), undefined, bound.sign * (values - bound.limit))
        return slacks

    def _failing(self, servers: Integers, events: float) -> Flags:
        return np.asarray((self._slacks(servers, events) < 0).any(axis=0))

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

    def _add(self, failing: Flags, count: int, events: float) -> bool:
        """Add so many servers, or more to a large crew, where they may help. Return False if nowhere."""
        assert self._servers is not None
        most = self._place.most_teams
        if (stuck := failing & (self._servers >= self._most)).any() and not (failing & ~stuck).any():
            ample = min(_AMPLE * self._most, most)
            rosters = self._servers, np.where(stuck, ample, self._servers), 0 * self._servers + ample
            now, there, everywhere = (self._slacks(each, events) for each in rosters)
            # The runs share their random numbers, so servers that are never needed change nothing at all.
            if (hopeless := stuck & ((everywhere < 0).any(axis=0) | (everywhere <= now).all(axis=0))).any():
                self._give_up(hopeless)
                return False
            if (there > now)[:, stuck].any():
                self._most = min(2 * self._most, most)
        wanting = failing
        for _ in range(len(failing)):
            if (room := wanting & (self._servers < self._most)).any():
                steps = count * np.maximum(self._servers // _LARGE_CREW, 1)
                self._servers = np.minimum(self._servers + room * steps, self._most)
                return True
            # Those with ample servers are held up by an interval after them, or by what one before leaves
            # over.
            wanting = wanting | self._shifted(wanting, 1) | self._shifted(wanting, -1)
        if self._most == most:
            self._give_up(failing)
            return False
        self._most = min(2 * self._most, most)
        return True

    def _give_up(self, failing: Flags) -> None:
        self._servers = None
        times = self._times(failing)
        self._reason = f"even with ample servers the bounds fail, or nearly, in the intervals from {times}"

    def _times(self, intervals: Flags) -> str:
        return _checks.listing(np.round(self._every * np.flatnonzero(intervals), 9).tolist(), 4)

    def _repair(self, events: float) -> bool:
        """Add servers until no interval seems to fail, and return whether that was achieved."""
        attempt = 0
        while self._servers is not None and not self._study.spent:
            if not (failing := self._failing(self._servers, events)).any():
                return True
            self._add(failing, min(1 << min(attempt // 3, 20), 1 + self._most // 8), events)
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
        for bound in self._helped:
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
        """Show that every interval meets the bounds. What is shown stays so as servers are added."""
        study, others = self._study, [bound for bound in self._bounds if bound not in self._helped]
        doubted, risk = np.ones(len(self._durations), dtype=bool), (1 - study.level) / (1 + bool(others))
        longest = max(events, _MOST_EVENTS if study.rule.limited else _MOST_EVENTS_BY_DEFAULT)
        failures, first = 0, events
        for stage in range(2, 2 + _MOST_ROUNDS):
            affordable = min(events, _CONFIRMING_SHARE * (study.rule.events - study.effort.events))
            if self._servers is None or study.spent or (failures and affordable < further / 4):
                self._reason = _NO_EFFORT if self._servers is not None else self._reason
                return
            if (result := self._simulate(self._servers, affordable, stage)) is None:
                self._add(doubted, 1, further)
                continue
            if unsure := self._warnings(result, doubted):
                self._reason = unsure[0]
                if events >= longest:
                    return
                events = further = first = min(4 * events, longest)
                continue
            doubted = self._in_doubt(doubted, self._helped, result, _RISK_SHARE * risk)
            if not doubted.any():
                self._conclude(self._in_doubt(~doubted, others, result, _RISK_SHARE * risk), others)
                return
            self._reason = (
                f"the intervals from {self._times(doubted)} could not be confirmed; give a smaller rtol"
            )
            # Where one server after another has not been enough, each matters little.
            self._add(doubted, min(1 << max(failures - 1, 0), 1 + self._most // 8), further)
            failures += 1
            # A stage with less of the risk needs a longer run to show as much.
            events, risk = min(further * 2 ** (failures - 1), first), (1 - _RISK_SHARE) * risk

    def _warnings(self, result: Result, intervals: Flags) -> list[str]:
        """Return why a run cannot be trusted, as a whole or in some intervals."""
        points = [
            result.profile(name)[index] for name in result for index in np.flatnonzero(intervals).tolist()
        ]
        estimates = [*result.values(), *(each for each in points if not math.isnan(each.estimate))]
        return [each.warnings[0] for each in estimates if not each.reliable]

    def _in_doubt(self, doubted: Flags, bounds: Sequence[Bound], result: Result, risk: float) -> Flags:
        """Return those of some intervals that are not shown to meet some bounds, by Holm's procedure.

        The risk is shared among the intervals that are still in doubt.
        """
        doubted, profiles = doubted.copy(), [(bound, result.profile(bound.measure)[:]) for bound in bounds]

        def is_shown(index: int, share: float) -> bool:
            return all(
                not self._applies[bound][index]
                if math.isnan(points[index].estimate)
                else bound.slacks(points[index], share)[0] >= 0
                for bound, points in profiles
            )

        while cleared := [i for i in np.flatnonzero(doubted).tolist() if is_shown(i, risk / doubted.sum())]:
            doubted[cleared] = False
        return doubted

    def _conclude(self, missed: Flags, others: Sequence[Bound]) -> None:
        """Decide, unless some intervals are not shown to meet the bounds that call for fewer servers."""
        assert self._servers is not None
        self._decided, hours = not missed.any(), self._place.team * float(self._servers @ self._durations)
        wanted = " and ".join(map(str, self._bounds if self._decided else self._helped))
        self._reason = f"every interval has {wanted}, for a server time of {hours:g}"
        if not self._decided:
            self._reason += (
                f", but those from {self._times(missed)} may not have {' and '.join(map(str, others))}"
            )

    def decision(self) -> Decision:
        """Return the roster as it stands."""
        choice = None if self._servers is None else self._roster(self._servers)
        results = Results(tuple(self._last), tuple(self._last.values()))
        study = self._study
        return Decision(
            choice, self._decided, results, self._reason, study.effort.events, study.seed, self._bounds
        )
