"""Independent bundles of trials, and the estimate that is a function of their means."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from steadysim import _core
from steadysim._core.accumulators import Cycles
from steadysim._typing import Floats, Key
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING, Diagnostic
from steadysim.estimators.means import CYCLE_GROUPS, centred
from steadysim.estimators.spread import spread
from steadysim.models.engine import Engine
from steadysim.run.backends import Arguments
from steadysim.run.chunks import chunk_sizes
from steadysim.run.rare.choice import Choice
from steadysim.run.rare.probes import Probe
from steadysim.run.rare.samplers import Sampler, Trial, sample
from steadysim.run.replications import Experiment, Work
from steadysim.run.runner import RunContext
from steadysim.safeguards import Findings, Safeguards
from steadysim.safeguards.audit import UNSEEN, Cause, Effect, ErrorTerm, Exposure
from steadysim.safeguards.stopping import Outlook
from steadysim.solvers.listed import Solved

# Takes the means of each kind of trial's columns, which may be complex.
Function = Callable[[Any], Any]

# The counted work of an event, with the looks and copies around it.
_OVERHEAD = 6.0
_BUNDLE_EVENTS, _FIRST_BUNDLES = 2**10, 16
# A sampler gets at least this share of the work, since a pilot may have missed its variance.
_LEAST_SHARE = 0.05
# A chunk is given up at this multiple of its expected events, and not before so many.
_PATIENCE, _LEAST_PATIENCE = 64, 2**27
_EVENTS_PER_SECOND = 1e8
# An estimate is raised to its lower bound, and is doubted if that takes this many standard errors.
_BELOW = 3.0


class Answer(NamedTuple):
    """An estimate, with what a `Result` needs of it."""

    estimate: Estimate
    method: str
    converged: bool
    residuals: Floats
    # A chunk was given up; and the share of trials that came to rest.
    cut: bool = False
    rested: float = 0.0

    @classmethod
    def of(cls, solved: Solved, level: float) -> Answer:
        """Return an answer that needed no simulating."""
        error = solved.error + (0.0 if solved.value == 1 else 100 * ROUNDING * abs(solved.value))
        # These give a function of the answer the same error.
        residuals = np.resize([error, -error], CYCLE_GROUPS) / math.sqrt(CYCLE_GROUPS)
        return cls(Estimate(solved.value, error, confidence_level=level), solved.method, True, residuals)


class Audited(NamedTuple):
    """The model whose paths stand for plain trials, where they begin, and a column of each."""

    engine: Engine
    origin: Floats
    column: int = 0
    of_trials: int = 0


@dataclass(frozen=True)
class _Source:
    """A sampler of one kind of trial, and the columns that are taken from it."""

    kind: int
    trial: Trial
    sampler: Sampler
    columns: tuple[int, ...]
    trials: int = 1


class Bundles(Experiment[Answer]):
    """Each bundle has trials from every sampler, in the proportions that make the variance least.

    `offset` is the part of the value that is not rare, and `limits` are its range. The value grows with the
    total of one column in the first kind of trial, for which plain trials can be `audited`.
    """

    def __init__(
        self,
        context: RunContext,
        kinds: Sequence[tuple[Trial, Choice]],
        function: Function,
        *,
        cost: float,
        offset: float = 0.0,
        limits: tuple[float, float] = (-math.inf, math.inf),
        audited: Audited | None = None,
    ) -> None:
        self._audited = None if audited and audited.of_trials in kinds[0][1].thorough else audited
        self._safeguards = Safeguards(context, audited and audited.engine, origin=audited and audited.origin)
        self._context, self._kinds, self._function = context, kinds, function
        self._offset, self._limits, self.cost = offset, limits, cost + _OVERHEAD
        self._keys, self._width = context.streams.keys("bundles"), kinds[0][0].returns + 2
        self._totals = Cycles(1 + len(kinds) * self._width, CYCLE_GROUPS, [], [])
        self._events, self._cut = 0, False
        self._least = np.array(
            [each.least.get(c, -math.inf) for _, each in kinds for c in range(self._width)]
        )
        sources, probes = zip(*self._all_sources(), strict=True)
        self._sources, self._each = self._allocated(sources, probes)

    def _all_sources(self) -> Iterator[tuple[_Source, Probe]]:
        for kind, (trial, choice) in enumerate(self._kinds):
            owners = [choice.plain] * self._width
            for column, probe in choice.chosen.items():
                owners[column] = probe
                if column in trial.goals:
                    owners[trial.meetings(trial.goals.index(column))] = probe
            for probe in {id(each): each for each in owners}.values():
                columns = tuple(column for column, owner in enumerate(owners) if owner is probe)
                yield _Source(kind, trial, probe.sampler, columns), probe

    def _gradient(self, means: Floats) -> tuple[float, Floats]:
        """Return the function and its gradient, which a step along the imaginary axis gives exactly."""
        shape, steps = (len(self._kinds), self._width), 1e-20 * np.where(means != 0, np.abs(means), 1e-130)
        with np.errstate(all="ignore"):
            moved = np.array([self._function((means + 1j * step).reshape(shape)) for step in np.diag(steps)])
            return float(self._function(means.reshape(shape))), moved.imag / steps

    def _allocated(self, sources: Sequence[_Source], probes: Sequence[Probe]) -> tuple[list[_Source], float]:
        """Return the sources with their trials in a bundle, and its events."""
        places = [source.kind * self._width + np.array(source.columns) for source in sources]
        own = [probe.rows[:, list(source.columns)] for source, probe in zip(sources, probes, strict=True)]
        means = np.zeros(len(self._kinds) * self._width)
        for place, rows in zip(places, own, strict=True):
            means[place] = rows.mean(axis=0)
        value, gradient = self._gradient(means)
        with np.errstate(all="ignore"):
            relative = np.nan_to_num(gradient / value, posinf=0, neginf=0)
        shares = np.array([(rows @ relative[place]).std() for place, rows in zip(places, own, strict=True)])
        shares *= np.sqrt([probe.work * probe.trials for probe in probes])
        shares = np.maximum(shares / shares.sum(), _LEAST_SHARE) if shares.any() else shares + 1 / len(shares)
        works = np.array([probe.work for probe in probes])
        trials = np.ceil(
            shares / works * max(_BUNDLE_EVENTS, min((works / shares).max(), works.sum()))
        ).astype(int)
        allocated = [
            replace(source, trials=count) for source, count in zip(sources, trials.tolist(), strict=True)
        ]
        return allocated, float(trials @ [probe.each for probe in probes])

    @property
    def count(self) -> int:
        """The bundles so far. One that was given up counts, so that there is a result to say so."""
        return max(self._totals.count, self._cut)

    @property
    def task(self) -> Any:
        """The chunk's function."""
        return _run_bundles

    def events_each(self, effort_events: int) -> float:
        """Return the events of one bundle."""
        return max(self._events / self._totals.count if self._totals.count else self._each, 1.0)

    def plan_first(self, most: float) -> Iterator[Arguments]:
        """Return enough to keep the lanes busy."""
        yield self._chunk(_FIRST_BUNDLES)

    def plan(self, count: int) -> Iterator[Arguments]:
        """Return the chunks of `count` more bundles."""
        return map(self._chunk, () if self._cut else chunk_sizes(count, self.events_each(0), self.cost, 4))

    def _chunk(self, count: int) -> Arguments:
        rule = self._context.rule
        limit = min(4 * rule.events, rule.seconds * _EVENTS_PER_SECOND / self.cost * _OVERHEAD)
        most = max(min(_LEAST_PATIENCE, limit), _PATIENCE * count * self._each)
        return [next(self._keys) for _ in self._sources], self._sources, count, len(self._kinds), most

    def merge(self, outcome: tuple[Floats | None, int]) -> Work:
        """Take in a chunk."""
        rows, events = outcome
        if rows is None:
            self._cut = True
        else:
            self._totals.add(rows)
            self._events += events
        return Work(events)

    def _read(self) -> tuple[Findings, Floats]:
        level, count = self._context.level, self._totals.count
        groups = self._totals.groups if count else np.ones((1, 1 + len(self._kinds) * self._width))
        means = groups[:, 1:].sum(axis=0) / max(count, 1)
        value, gradient = self._gradient(np.maximum(means, self._least))
        with np.errstate(all="ignore"):
            residuals = np.nan_to_num(centred(groups[:, 1:], groups[:, :1]) @ gradient) / max(count, 1)
        interim = spread(residuals[:, None]).interim(
            0, value if count else math.nan, level, rounding=100 * ROUNDING * abs(value)
        )
        accelerated, steps = any(choice.accelerated for _, choice in self._kinds), {}
        if value and not accelerated and (interim.flat or abs(1 - value) < 0.1 < self._limits[1] <= 1):
            # All trials, or nearly all, came out alike. A few more might not have.
            steps = {"": abs(value) / (count * min(source.trials for source in self._sources))}
        elif interim.diagnostics and accelerated and math.isfinite(interim.plain.standard_error):
            text = "it rests on a few large weights, or a few ancestors; run longer, or give importance="
            interim = interim.doubted(Diagnostic(text, interim.diagnostics[0].growth))
        if np.abs(gradient) @ np.maximum(self._least - means, 0) > _BELOW * interim.plain.standard_error:
            text = (
                "it falls short of what the listed states alone give, so paths have missed a way; run longer"
            )
            interim = interim.doubted(Diagnostic(text))
        doubts = [text for _, choice in self._kinds for text in choice.doubts]
        doubts += [
            "some trials did not end, so the estimate is biased; the model may have a slow regime"
        ] * self._cut
        interim = interim.doubted(*(Diagnostic(text, math.inf) for text in doubts[:1]))
        interim = replace(
            interim, plain=replace(interim.plain, estimate=interim.plain.estimate + self._offset)
        )
        found = Findings({"": interim}, steps=steps, ranges={"": self._limits})
        return self._exposed(found, max(abs(value), abs(value + self._offset))) if count else found, residuals

    def _exposed(self, found: Findings, size: float) -> Findings:
        """Add the plain trials, for an audit of the rare and long stays that no sampler seeks."""
        if self._audited is None:
            return found
        column, own = self._audited.column, self._audited.of_trials
        counts, times, totals = (self._totals.groups[:, [each]] for each in (0, 1, 1 + own))
        if not (size and (total := abs(float(totals.sum())))):
            return found
        trials = next(source.trials for source in self._sources if own in source.columns)
        events = math.ceil(counts.sum() * trials * self._kinds[0][1].plain.each)
        # The value is off by the same share as the total is.
        largest = size * float(np.abs(centred(totals, counts)).max()) / total
        term = ErrorTerm({column: 1.0}, total * trials / size, largest)
        exposure = Exposure(events=events, time=float(times.sum()) * trials)
        slips = self._slips(found.interims[""].plain, float(counts.sum()) * trials, exposure.time)
        return replace(found, exposure=exposure, error_term=lambda name: term, unseen=lambda: slips)

    def _slips(self, found: Estimate, count: float, time: float) -> dict[str, Effect]:
        """Return the effect of passages that outlast a schedule's step, and wait for its next period."""
        assert self._audited is not None
        changes, mean = self._audited.engine.diagnostics.schedule_changes, time / count
        deviation = mean * math.sqrt(count) * found.standard_error / abs(found.estimate)
        if not (len(later := changes[changes > mean]) and 0 < deviation < math.inf):
            return {}
        # An exponential tail is a generous bound on how often that happens.
        expected = min(count * math.exp((mean - later[0]) / deviation), UNSEEN)
        cause = Cause(f"too few passages outlasted the change at time {later[0]:g}", math.nan, False)
        return {"": Effect(abs(found.estimate) * expected * float(changes[-1]) / time, cause)}

    def outlook(self) -> Outlook:
        """Return how the estimate stands."""
        return self._safeguards.outlook(self._safeguards.review(self._read()[0]))

    def result(self) -> Answer:
        """Return the answer so far."""
        findings, residuals = self._read()
        estimates, converged, _ = self._safeguards.verdict(findings)
        found = estimates[""]
        methods = sorted({source.sampler.name for source in self._sources} - {"plain"})
        found = replace(found, variance_reduction=self._gain(found) if methods else 1.0)
        rested = float(self._totals.means[self._width :: self._width].max())
        return Answer(found, " and ".join(methods) or "plain", converged, residuals, self._cut, rested)

    def _gain(self, found: Estimate) -> float:
        """Return how many times the events a plain run would need, if each meeting earned it the same."""
        trial, choice = self._kinds[0]
        rare = [goal for goal, column in enumerate(trial.goals) if column in choice.chosen]
        meetings = sum(float(self._totals.means[1 + trial.meetings(goal)]) for goal in rare)
        with np.errstate(all="ignore"):
            precision = np.float64(found.estimate - self._offset) / found.standard_error
            gain = choice.plain.each * precision**2 / meetings / self._context.effort.events
        return float(gain) if math.isfinite(gain) and gain > 0 else 1.0


def _run_bundles(
    cores: Any,
    cancellation: _core.Cancellation | None,
    keys: list[Key],
    sources: list[_Source],
    count: int,
    kinds: int,
    most_events: float,
) -> tuple[Floats | None, int]:
    rows, events = np.zeros((count, kinds, sources[0].trial.returns + 2)), 0
    for key, source in zip(keys, sources, strict=True):
        found = sample(
            cores, cancellation, key, source.trial, source.sampler, (count, source.trials), most_events
        )
        if found is None:
            return None, events + int(most_events)
        rows[:, source.kind, list(source.columns)] = found.rows[:, list(source.columns)]
        events += found.events
    return np.column_stack([np.ones(count), rows.reshape(count, -1)]), events
