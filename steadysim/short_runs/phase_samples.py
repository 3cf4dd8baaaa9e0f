"""The samples of phases drawn so far, in fixed memory, and the ratio that they estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from steadysim._checks import LARGEST_VALUE
from steadysim._typing import Floats
from steadysim.errors import DataError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING
from steadysim.estimators.means import excess_deviation, group_excess, pair_accumulator
from steadysim.estimators.spread import spread
from steadysim.short_runs.phases import Phase

_LARGEST_DRAW = 2**16


class Samples:
    """The copies of one phase."""

    def __init__(self, phase: Phase, name: str, generator: np.random.Generator) -> None:
        self.name = name
        self._phase, self._generator = phase, generator
        self._sums = pair_accumulator()

    @property
    def count(self) -> int:
        """How many have been drawn."""
        return self._sums.count

    @property
    def reward(self) -> float:
        """Their mean reward."""
        return float(self._sums.means[1])

    @property
    def length(self) -> float:
        """Their mean length."""
        return float(self._sums.means[0])

    def draw(self, count: int) -> None:
        """Sample `count` more."""
        for first in range(0, count, _LARGEST_DRAW):
            size = min(_LARGEST_DRAW, count - first)
            self._sums.add(self._rows(self._phase.sample(self._generator, size), size))

    def residuals(self, ratio: float) -> Floats:
        """Return each group's share of the error in the mean of reward less `ratio` times length."""
        return group_excess(self._sums, ratio) / self.count

    def variance(self, ratio: float) -> float:
        """Return the variance of one copy's reward less `ratio` times its length."""
        deviation = excess_deviation(self._sums, ratio) if self.count > 1 else 0.0
        return deviation * deviation

    def _rows(self, drawn: object, size: int) -> Floats:
        try:
            pair = np.asarray(drawn)
        except ValueError:
            pair = np.empty(0)
        if pair.dtype.kind not in "biuf" or pair.shape != (2, size):
            raise DataError(
                f"{self.name}: sample(rng, {size}) must return (rewards, lengths), two arrays of {size} real "
                f"numbers each, not {drawn!r:.80}"
            )
        if not np.isfinite(pair).all() or (pair[1] < 0).any():
            raise DataError(
                f"{self.name}: rewards and lengths must be finite, and lengths must not be negative"
            )
        if float(np.abs(pair).max()) > LARGEST_VALUE:
            raise DataError(f"{self.name}: rewards and lengths must lie within ±1e100; use a larger unit")
        return np.column_stack([pair[1], pair[0]]).astype(float)


@dataclass(frozen=True)
class Cycle:
    """A cycle put together from sampled phases and the summed means of the known ones."""

    sampled: Sequence[Samples]
    known_reward: float = 0.0
    known_length: float = 0.0

    @property
    def spent(self) -> float:
        """The total length of all samples."""
        return sum(each.count * each.length for each in self.sampled)

    @property
    def length(self) -> float:
        """The mean length of a cycle."""
        return self.known_length + sum(each.length for each in self.sampled)

    @property
    def ratio(self) -> float:
        """The long-run reward per unit time."""
        return (self.known_reward + sum(each.reward for each in self.sampled)) / self.length

    @property
    def lengths(self) -> Floats:
        """The mean length of each sampled phase."""
        return np.array([each.length for each in self.sampled])

    @property
    def counts(self) -> Floats:
        """How often each has been sampled."""
        return np.array([each.count for each in self.sampled], dtype=float)

    @property
    def variances(self) -> Floats:
        """The variance of each one's reward less `ratio` times its length."""
        ratio = self.ratio
        return np.array([each.variance(ratio) for each in self.sampled])

    def variance_per_time(self, shares: Floats) -> float:
        """Return the ratio's variance times the simulated time, were samples drawn in these shares."""
        return float((self.variances / shares).sum() * (shares @ self.lengths)) / self.length / self.length

    def estimate(self, level: float) -> Estimate:
        """Return the ratio with its interval."""
        ratio = self.ratio
        residuals = np.concatenate([each.residuals(ratio) for each in self.sampled])
        error = math.sqrt((self.variances / self.counts).sum()) / self.length
        errors = replace(spread(residuals[:, None]), standard_error=np.array([error]))
        return errors.interim(0, ratio, level, rounding=ROUNDING * abs(ratio)).estimate()
