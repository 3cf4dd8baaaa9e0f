"""The experiment of `replicate` on a model: runs over a window."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadysim import _core
from steadysim._core import Unfinished, replications
from steadysim._core.accumulators import Cycles
from steadysim._typing import Floats, Key
from steadysim.errors import SimulationError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.estimators.means import CYCLE_GROUPS, read_means
from steadysim.estimators.profiles import ProfileColumns, spreads_between_runs
from steadysim.estimators.sums import Layout, Ratio, Sums
from steadysim.models.engine import Certainty
from steadysim.models.occupancy import core_bins
from steadysim.results.result import Result
from steadysim.run.backends import Arguments
from steadysim.run.chunks import chunk_sizes
from steadysim.run.measures import Measures
from steadysim.run.replications import Experiment, Work
from steadysim.run.runner import ModelContext, RunContext
from steadysim.safeguards import Findings, Inherited
from steadysim.safeguards.audit import Exposure
from steadysim.safeguards.stopping import CAP, Outlook

METHOD = "replications"
# One run is given up after this much work, unless `events` allows more.
_LONGEST_RUN = 4 * CAP
# A chunk handles every column of every group, so it should do at least this much work for each.
_WORK_PER_CELL = 8
# Leaving out more than this share of the customers makes their averages misleading.
_MANY_UNFINISHED = 0.1


class ModelRuns(Experiment[Result]):
    """Independent runs of a model. With `own_means`, each run's averages over customers count alike.

    If they are `in_step`, run k has the same streams as run k of any other model. `inherited` is from a
    pilot that chose the window.
    """

    def __init__(
        self,
        context: ModelContext,
        measures: tuple[str, ...],
        *,
        own_means: bool,
        named: bool,
        in_step: bool = False,
        inherited: Mapping[str, Sequence[Inherited]] | None = None,
    ) -> None:
        engine, runs = context.engine, context.engine.runs
        assert runs is not None
        self._context, self._inherited, self._keys = (
            context,
            inherited or {},
            context.streams.keys("replications"),
        )
        self._runs, self._in_step, self._own_means = runs, in_step, list[tuple[int, int]]()
        ratios, self._profiles = dict(engine.layout.ratios), dict(engine.profiles)

        def own(numerator: int, denominator: int) -> int:
            self._own_means.append((numerator, denominator))
            return runs.columns + 2 * len(self._own_means) - 2

        for name in [name for name in ratios if own_means and name in engine.diagnostics.per_customer]:
            ratios[name] = Ratio(column := own(ratios[name].numerator, ratios[name].denominator), column + 1)
            if name in self._profiles:
                firsts = np.array([own(*pair) for pair in np.transpose(self._profiles[name]).tolist()])
                self._profiles[name] = ProfileColumns(firsts, firsts + 1)
        self._measures = Measures(context, measures, engine.start, self._profiles, named=named)
        self._controls = self._measures.safeguards.controls
        if engine.controls.variants:
            context.scheduler.use(self._controls.variant.factory)
        self._layout = Layout(ratios, engine.layout.histograms)
        pairs = np.hstack([[self._layout.numerators, self._layout.denominators], *self._profiles.values()])
        self._shape: tuple[Any, ...] = self._columns + 2 * len(self._own_means), CYCLE_GROUPS, *pairs.tolist()
        self._totals = Cycles(*self._shape)

    @property
    def _columns(self) -> int:
        """The columns of one run, those of controls included."""
        return self._runs.columns + self._controls.variant.core.columns - self._context.engine.core.columns

    @property
    def count(self) -> int:
        """The runs so far."""
        return self._totals.count

    @property
    def task(self) -> Any:
        """The chunk's function."""
        return _run_model

    def plan_first(self, most: float) -> Iterator[Arguments]:
        """Return one run in each lane."""
        yield self.chunk(int(min(most, self._context.engine.core.lanes)))

    def plan(self, count: int) -> Iterator[Arguments]:
        """Return the chunks of `count` more runs."""
        ready = self._controls.on_trial and self.count >= CYCLE_GROUPS
        if ready and self._measures.safeguards.reconsider_controls(self._findings()):
            self._totals, self._shape = (
                self._totals.narrowed(self._columns),
                (self._columns, *self._shape[1:]),
            )
            self._context.scheduler.use(self._controls.variant.factory)
        engine, each = self._context.engine, self.events_each(self._context.effort.events)
        fewest = math.ceil(_WORK_PER_CELL * self._shape[0] * CYCLE_GROUPS / (each * engine.cost))
        return map(self.chunk, chunk_sizes(count, each, engine.cost, engine.core.lanes, fewest))

    def chunk(self, count: int) -> Arguments:
        """Return the next chunk."""
        engine, rule = self._context.engine, self._context.rule
        longest = max(
            _LONGEST_RUN / engine.cost / engine.core.lanes, rule.events if rule.events < math.inf else 0
        )
        limits = count, int(min(longest, 2**62)), min(rule.seconds, 1e9), self._in_step
        return next(self._keys), engine.start, self._runs.observation, self._shape, self._own_means, *limits

    def merge(self, outcome: tuple[Cycles, int]) -> Work:
        """Take in a chunk."""
        totals, events = outcome
        window = self._context.engine.window
        assert window is not None
        self._totals.merge(totals)
        return Work(events, totals.count * (float(window.edges[-1]) + 1.5 * window.stagger))

    def outlook(self) -> Outlook:
        """Return how the estimates stand."""
        return self._measures.outlook(self._findings(), self._spreads())

    def result(self) -> Result:
        """Return the result so far."""
        return self.conclusion()[0]

    def conclusion(self) -> tuple[Result, Mapping[str, InterimEstimate]]:
        """Return that, and the interim estimates behind it."""
        context = self._context
        (estimates, converged, found), profiles = self._measures.verdict(self._findings(), self._spreads())
        assert context.engine.window is not None
        assert found.sums is not None
        totals = found.sums.groups.sum(axis=0)
        for name, column in self._runs.unfinished.items():
            counted = totals[context.engine.layout.ratios[name].denominator]
            if totals[column] > _MANY_UNFINISHED * (totals[column] + counted):
                estimates[name] = estimates[name]._warned(
                    f"over {_MANY_UNFINISHED:.0%} of the customers were still there at the end, and waits "
                    "or stays that were not over are left out; drain=True sees everyone to the end"
                )
        return result_of_runs(
            context,
            estimates,
            found.sums.trimmed(),
            events=context.effort.events,
            time=context.effort.time,
            warmup=float(context.engine.window.edges[0]),
            converged=converged,
            _profiles=profiles,
        ), found.interims

    def _spreads(self) -> dict[str, Floats]:
        return spreads_between_runs(self._totals, self._profiles, len(self._layout.ratios))

    def _findings(self) -> Findings:
        context, sums = self._context, Sums(self._layout, self._totals.groups)
        assert context.engine.window is not None
        interims = read_means(sums, context.level, self._totals)
        for name, interim in interims.items():
            if math.isnan(interim.plain.estimate) and self.count >= CYCLE_GROUPS:
                text = "no customer was counted for it in any run; lengthen until=, or say drain=True"
                interims[name] = interim.doubted(Diagnostic(text, math.inf))
        # What happens early in a run has all of it left in which to grow.
        until, effort = float(context.engine.window.edges[-1]), context.effort
        return Findings(
            interims,
            sums,
            runs=self.count,
            exact_if=Certainty.ALL_PATHS | Certainty.CONSTANT,
            inherited=self._inherited,
            exposure=Exposure(events=effort.events, time=effort.time, horizon=until, longest=until),
        )


def _run_model(
    core: _core.Model,
    cancellation: _core.Cancellation | None,
    key: Key,
    start: Floats,
    observation: Mapping[str, Any] | None,
    shape: tuple[Any, ...],
    own_means: list[tuple[int, int]],
    count: int,
    longest: int,
    seconds: float,
    in_step: bool,
) -> tuple[Cycles, int]:
    plan = observation and replications.Observation(
        **{**observation, "histograms": core_bins(observation["histograms"])}
    )
    try:
        return replications.replicate(
            core,
            cancellation,
            key,
            start,
            plan or None,
            Cycles(*shape),
            own_means,
            count,
            longest,
            seconds,
            in_step,
        )
    except Unfinished:
        raise SimulationError(
            f"a single run takes more than {longest:,} events, or longer than seconds= allows; shorten "
            "until=, raise events= or seconds=, or use steady_state() for the long run"
        ) from None


def result_of_runs(
    context: RunContext, estimates: Mapping[str, Estimate], sums: Sums, **facts: Any
) -> Result:
    """Return the result of some replications. Each estimate gets the variance of one plain run."""
    count = context.effort.repeats

    def with_variance(found: Estimate) -> Estimate:
        sampled = found.standard_error - found._bounds().allowance
        return replace(found, replication_variance=count * sampled**2 * found.variance_reduction)

    return Result(
        {name: with_variance(found) for name, found in estimates.items()},
        method=METHOD,
        replications=count,
        seed=context.streams.seed,
        confidence_level=context.level,
        _sums=sums,
        **facts,
    )
