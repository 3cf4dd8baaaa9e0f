"""The observations of one scheme, stratum by stratum, and what they say."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from steadysim._core.integrals import Shape
from steadysim._typing import Floats, Integers, Key
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.means import ROUNDING, excess_deviation, group_excess, pair_accumulator
from steadysim.estimators.spread import Concern, Reading, spread
from steadysim.run.goal import Effort
from steadysim.run.pursuit import LARGEST_CHUNK, count_chunks, share
from steadysim.run.scheduler import Scheduler
from steadysim.transient.sources import Recipe, block_for, run_chunk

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


@dataclass(frozen=True)
class Workshop:
    """What all the samples of a run share."""

    scheduler: Scheduler
    effort: Effort
    level: float
    # The weight's total, by which every mean is multiplied.
    total: float
    lanes: int
    # The counted work of an event, and what the source adds to each replication.
    cost: float
    overhead: float
    # Nothing in the model is random.
    one_path: bool


class Sample:
    """Observations from the strata between consecutive `edges`, which are chances of ending later."""

    def __init__(self, shop: Workshop, recipe: Recipe, edges: Floats, keys: Iterator[Key]) -> None:
        self._shop, self.recipe, self._edges, self._keys = shop, recipe, edges, keys
        self.probabilities = np.diff(edges)
        self._strata = [pair_accumulator() for _ in self.probabilities]
        self._paths = 2 if recipe.antithetic else 1
        self.events = np.zeros(len(self._strata), dtype=np.int64)
        self.time = 0.0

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
        design, shop = self.recipe.design, self._shop
        lengths = self.lengths / self._paths
        blocks = np.array([block_for(length) for length in lengths])
        step = shop.cost + _STEP_WORK[design.curve.for_core()[0]] + _BLOCK_WORK / blocks
        fixed = shop.overhead + _REPLICATION_WORK + design.work
        work: Floats = self._paths * ((lengths + (blocks - 1) / 2) * step + fixed)
        return work

    @property
    def mean_work(self) -> float:
        """The counted work of an observation, over all strata."""
        return float((self.work * self.counts).sum() / self.counts.sum())

    def add(self, counts: Integers) -> Generator[None, None, None]:
        """Make this many more observations in each stratum, yielding after each chunk."""
        plan = []
        for index, (count, length, work) in enumerate(
            zip(counts.tolist(), self.lengths, self.work, strict=True)
        ):
            smallest = max(
                self._shop.lanes, min(_REPLICATIONS_PER_LANE * self._shop.lanes, LARGEST_CHUNK / work)
            )
            chunks = count_chunks(count, work, smallest) if count else 0
            plan += [(part / chunks, index, share(count, chunks, part), length) for part in range(chunks)]
        # The strata advance together, so that a run cut short by the clock has kept their shares.
        plan.sort()
        arguments = (
            (
                next(self._keys),
                self.recipe,
                tuple(self._edges[index : index + 2]),
                count,
                length / self._paths,
            )
            for _, index, count, length in plan
        )
        outcomes = self._shop.scheduler.map(run_chunk, arguments)
        for (accumulator, events, time), (_, index, _, _) in zip(outcomes, plan, strict=True):
            self._strata[index].merge(accumulator)
            self.events[index] += events
            self.time += time
            self._shop.effort.events += events
            self._shop.effort.time += time
            yield

    def deviations(self) -> Floats:
        """Return each stratum's standard deviation of one observation, about the estimate."""
        ratio, mass = self._ratio()
        plain = [excess_deviation(each, ratio) if each.count > 1 else math.inf for each in self._strata]
        return np.array(plain, dtype=np.float64) * (self._shop.total / mass)

    def reading(self) -> Reading:
        """Return the estimate. Every stratum must have an observation."""
        counts, total = self.counts, self._shop.total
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
        reading = found.reading(0, value, self._shop.level, rounding=ROUNDING * abs(value))
        if self._shop.one_path and not self.recipe.design.random:
            exact = Estimate(value, ROUNDING * abs(value), confidence_level=self._shop.level)
            reading = Reading(exact, flat=True)
        variance = 0.0 if reading.flat else error * error * int(counts.sum())
        reading.plain = replace(
            reading.plain, replication_variance=math.inf if math.isnan(variance) else variance
        )
        if self.recipe.design.caution:
            reading.concerns.insert(0, Concern(self.recipe.design.caution, math.inf))
        return reading

    def _ratio(self) -> tuple[np.float64, np.float64]:
        mass, integral = (self.probabilities[:, None] * [stratum.means for stratum in self._strata]).sum(
            axis=0
        )
        return integral / mass, mass
