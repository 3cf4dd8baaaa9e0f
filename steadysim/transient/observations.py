"""The observations of one scheme, stratum by stratum, and what they say."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from steadysim import _core
from steadysim._core.accumulators import Cycles
from steadysim._core.integrals import Shape
from steadysim._typing import Floats, Integers, Key
from steadysim.errors import SimulationError
from steadysim.estimators.interim import ROUNDING, Diagnostic, InterimEstimate
from steadysim.estimators.means import excess_deviation, group_excess, pair_accumulator
from steadysim.estimators.spread import spread
from steadysim.models.engine import Engine
from steadysim.run.backends import Arguments
from steadysim.run.chunks import LARGEST_CHUNK, count_chunks, share
from steadysim.run.replications import Experiment, Work
from steadysim.run.runner import RunContext
from steadysim.safeguards import Findings, Safeguards
from steadysim.safeguards.audit import UNSEEN, Cause, Effect, ErrorTerm, Exposure
from steadysim.safeguards.stopping import Outlook
from steadysim.transient.curves import NO_CURVE
from steadysim.transient.designs import Draw, Whole
from steadysim.transient.estimate import IntegralEstimate
from steadysim.transient.laws import Instant, Law
from steadysim.transient.sources import Context, Recipe, block_for, run_chunk

# Counted work, in traced steps of a small chain, from instruction counts: what each shape adds to a
# step, and the cost of a block and of a replication.
_STEP_WORK = {
    Shape.none: 0.0,
    Shape.linear: 0.05,
    Shape.exponential: 0.35,
    Shape.logarithmic: 0.25,
    Shape.table: 1.0,
    Shape.reported: 15.0,
}
_BLOCK_WORK = 0.6
_REPLICATION_WORK = 5.0
# Lanes idle while the last of them finishes, so each should do many replications.
_REPLICATIONS_PER_LANE = 64
# The times that a run has not reached are looked at on a few paths, at these tails of the weight.
_LATE_PATHS, _LATE_TAILS = 4, np.geomspace(1, 1e-12, 1000)


@dataclass(frozen=True)
class Problem:
    """What all the samples of a run share."""

    context: RunContext
    # The weight's total, by which every mean is multiplied.
    total: float
    lanes: int
    # The counted work of an event, and what the source adds to each replication.
    cost: float
    overhead: float
    # Nothing in the model is random.
    one_path: bool
    safeguards: Safeguards
    # For a model: how long its paths are sampled for the audit, and how long an excursion can matter.
    horizon: float = 0.0
    longest: float = 0.0
    weight: Law | None = None
    engine: Engine | None = None


class Observations(Experiment[IntegralEstimate]):
    """Observations from the strata between consecutive `edges`, which are chances of ending later."""

    task = staticmethod(run_chunk)

    def __init__(
        self, problem: Problem, scheme: str, recipe: Recipe, edges: Floats, keys: Iterator[Key]
    ) -> None:
        self._problem, self.recipe, self._edges, self._keys = problem, recipe, edges, keys
        self.probabilities = np.diff(edges)
        self._strata = [pair_accumulator() for _ in self.probabilities]
        self._paths = 2 if recipe.antithetic else 1
        self.events = np.zeros(len(self._strata), dtype=np.int64)
        self.time = 0.0
        self.scheme = scheme
        # A pilot may set these: each stratum's share of the observations, and each scheme's efficiency.
        self.shares = self.probabilities
        self.trials: dict[str, float] = {}
        # The stratum of each chunk that is planned and not yet merged.
        self._awaited: deque[int] = deque()

    @property
    def count(self) -> int:
        """The observations in all."""
        return sum(stratum.count for stratum in self._strata)

    @property
    def counts(self) -> Integers:
        """The observations in each stratum."""
        return np.array([stratum.count for stratum in self._strata], dtype=np.int64)

    @property
    def lengths(self) -> Floats:
        """The mean events of an observation in each stratum."""
        return np.maximum(self.events / np.maximum(self.counts, 1), 1.0)

    @property
    def work(self) -> Floats:
        """The mean counted work of an observation in each stratum."""
        design, problem = self.recipe.design, self._problem
        lengths = self.lengths / self._paths
        blocks = np.array([block_for(length) for length in lengths])
        step = problem.cost + _STEP_WORK[design.curve.for_core()[0]] + _BLOCK_WORK / blocks
        fixed = problem.overhead + _REPLICATION_WORK + design.work
        work: Floats = self._paths * ((lengths + (blocks - 1) / 2) * step + fixed)
        return work

    @property
    def mean_work(self) -> float:
        """The counted work of an observation, over all strata."""
        return float((self.work * self.counts).sum() / self.counts.sum())

    def events_each(self, effort_events: int) -> float:
        """Return the mean events of an observation, at the strata's shares."""
        return float((self.shares * self.lengths).sum())

    def plan_first(self, most: float) -> Iterator[Arguments]:
        """Return the chunks of a few observations in each stratum, which needs two for a variance."""
        strata = len(self._strata)
        each = max(2, int(min(most, self._problem.lanes)) // strata) if most > 1 else 1
        return self.plan_strata(np.full(strata, each))

    def plan(self, count: int) -> Iterator[Arguments]:
        """Return the chunks of `count` observations, split by how far each stratum is behind its share."""
        behind = np.cumsum(np.maximum(self.shares * (self.count + count) - self.counts, 0))
        return self.plan_strata(np.diff(np.rint(behind / behind[-1] * count).astype(np.int64), prepend=0))

    def plan_strata(self, counts: Integers) -> Iterator[Arguments]:
        """Return the chunks of this many more observations in each stratum."""
        plan = []
        for index, (count, length, work) in enumerate(
            zip(counts.tolist(), self.lengths, self.work, strict=True)
        ):
            smallest = max(
                self._problem.lanes, min(_REPLICATIONS_PER_LANE * self._problem.lanes, LARGEST_CHUNK / work)
            )
            chunks = count_chunks(count, work, smallest) if count else 0
            plan += [(part / chunks, index, share(count, chunks, part), length) for part in range(chunks)]
        # The strata advance together, so that a run cut short by the clock has kept their shares.
        plan.sort()
        self._awaited = deque(index for _, index, _, _ in plan)
        return (
            (
                next(self._keys),
                self.recipe,
                tuple(self._edges[index : index + 2]),
                count,
                length / self._paths,
            )
            for _, index, count, length in plan
        )

    def merge(self, outcome: tuple[Cycles, int, float]) -> Work:
        """Take in the next chunk's observations."""
        (accumulator, events, time), index = outcome, self._awaited.popleft()
        self._strata[index].merge(accumulator)
        self.events[index] += events
        self.time += time
        return Work(events, time)

    def deviations(self) -> Floats:
        """Return each stratum's standard deviation of one observation, about the estimate."""
        ratio, mass = self._ratio()
        plain = [excess_deviation(each, ratio) if each.count > 1 else math.inf for each in self._strata]
        return np.array(plain, dtype=np.float64) * (self._problem.total / mass)

    def interim(self) -> InterimEstimate:
        """Return the estimate. Every stratum must have an observation."""
        counts, total = self.counts, self._problem.total
        with np.errstate(all="ignore"):
            ratio, mass = self._ratio()
            scales = self.probabilities / counts * (total / mass)
            parts = [
                group_excess(stratum, ratio) * scale
                for stratum, scale in zip(self._strata, scales, strict=True)
            ]
            found = spread(np.concatenate(parts)[:, None])
            error = math.hypot(*(self.probabilities * self.deviations() / np.sqrt(counts)))
        freedom = np.fmin(found.degrees_of_freedom, max(int(counts.sum()) - len(counts), 1))
        found = replace(found, standard_error=np.array([error]), degrees_of_freedom=freedom)
        value = float(ratio * total)
        interim = found.interim(0, value, self._problem.context.level, rounding=ROUNDING * abs(value))
        if self._problem.one_path and not self.recipe.design.random:
            interim = InterimEstimate.exact(value, self._problem.context.level, ROUNDING * abs(value))
        variance = 0.0 if interim.flat or interim.settled else error * error * int(counts.sum())
        plain = replace(interim.plain, replication_variance=math.inf if math.isnan(variance) else variance)
        incurable = [Diagnostic(text, math.inf) for text in [self.recipe.design.incurable] if text]
        return replace(interim, plain=plain).doubted(*incurable)

    def _findings(self) -> Findings:
        problem, design, interim = self._problem, self.recipe.design, self.interim()
        # A point sees an excursion whole or not at all, however brief it is.
        looks = self.count * self._paths * design.points if design.curve is NO_CURVE else math.inf
        exposure = Exposure(
            events=int(self.events.sum()),
            time=self.time,
            horizon=problem.horizon,
            longest=problem.longest,
            shortest=self.time / looks,
        )
        term = ErrorTerm({0: -interim.plain.estimate, 1: problem.total}, self.time, interim.largest)
        return Findings(
            {"integral": interim},
            runs=self.count,
            exposure=exposure,
            error_term=lambda name: term,
            unseen=lambda: {"integral": self._unreached(interim.plain.estimate)},
        )

    def _unreached(self, estimate: float) -> Effect:
        """Return the effect of changes by the clock that come after nearly all replications have ended."""
        problem, design = self._problem, self.recipe.design
        if problem.weight is None or problem.engine is None or not design.random:
            return Effect()
        times, context = problem.weight.time_at(_LATE_TAILS), problem.context
        late, latest = self.count * design.outlasts(times) < UNSEEN, problem.engine.diagnostics.latest_change
        if not late.any() or times[late][0] > 2 * latest:
            return Effect()
        late &= times <= 4 * latest
        times, masses = times[late], -np.diff(_LATE_TAILS, append=0)[late]
        ends, firsts = np.full(_LATE_PATHS, times[-1]), len(times) * np.arange(_LATE_PATHS + 1)
        draw = Draw(ends, 0 * ends, ends, firsts, np.tile(times, _LATE_PATHS), np.tile(masses, _LATE_PATHS))
        lent = Context(problem.engine.core, None, context.streams.generator("late"), self.lengths.max())
        try:
            values, _ = self.recipe.source.integrate(lent, Whole(Instant(times[-1])), draw)
        except (SimulationError, _core.Fault):
            # A model that breaks down this late stops a run only if the run itself gets there.
            return Effect()
        size = abs(problem.total * values.mean() - estimate * masses.sum())
        return Effect(size, Cause(f"too few replications went beyond time {times[0]:.3g}", math.nan, False))

    def outlook(self) -> Outlook:
        """Return how the estimate stands."""
        safeguards = self._problem.safeguards
        return safeguards.outlook(safeguards.review(self._findings())) if self.counts.all() else Outlook(0.0)

    def result(self) -> IntegralEstimate | None:
        """Return the estimate so far with how it was made, if there is one."""
        if not self.counts.all():
            return None
        context = self._problem.context
        estimates, converged, _ = self._problem.safeguards.verdict(self._findings())
        found = estimates["integral"]
        variance = found.replication_variance
        unvaried = math.inf if found.reliable else 0.0
        return IntegralEstimate._from(
            found,
            scheme=self.scheme,
            efficiency=1 / (variance * self.mean_work) if variance else unvaried,
            candidates=dict(self.trials),
            replications=self.count,
            allocation=tuple(self.counts[::-1].tolist()),
            events=context.effort.events,
            time=context.effort.time,
            converged=converged,
            seed=context.streams.seed,
        )

    def _ratio(self) -> tuple[np.float64, np.float64]:
        mass, integral = (self.probabilities[:, None] * [stratum.means for stratum in self._strata]).sum(
            axis=0
        )
        return integral / mass, mass
