"""How an estimate and its standard error become an interval, at any confidence level."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import stdtrit

from steadysim._storage import Stored


class ConfidenceInterval(NamedTuple):
    """The two ends of a confidence interval."""

    low: float
    high: float


class IntervalRule(Stored):
    """What an estimate must remember to give its interval at another level."""

    def interval(self, estimate: float, standard_error: float, level: float) -> ConfidenceInterval:
        """Return the two-sided interval."""
        raise NotImplementedError


@dataclass(frozen=True)
class Student(IntervalRule, kind="student"):
    """Student's interval, adjusted for skewness by the transformation of Willink (2005).

    `skewness` is that of the estimator: of one observation, over the root of their number.
    """

    degrees_of_freedom: float = math.inf
    skewness: float = 0.0

    def interval(self, estimate: float, standard_error: float, level: float) -> ConfidenceInterval:
        """Return the two-sided interval."""
        if not math.isfinite(standard_error):
            return ConfidenceInterval(-math.inf, math.inf)
        below, above = self.reach(level)
        return ConfidenceInterval(estimate - below * standard_error, estimate + above * standard_error)

    def reach(self, level: float) -> tuple[float, float]:
        """Return how many standard errors the interval extends below and above the estimate."""
        t = -float(stdtrit(self.degrees_of_freedom, (1 - max(level, 1e-12)) / 2))
        # At very low levels the shift could carry an end past the estimate.
        return max(0.0, self._untransform(t)), max(0.0, -self._untransform(-t))

    def _untransform(self, t: float) -> float:
        a = self.skewness / 6
        # This is (root - 1) / (2 a), arranged to be exact at a = 0.
        root = math.cbrt(1 + 6 * a * (t - a))
        return 3 * (t - a) / (root * root + root + 1)


@dataclass(frozen=True)
class Bounded(IntervalRule, kind="bounded"):
    """Another rule's interval, cut to the measure's range.

    `allowance` is the part of the standard error that stands for what the run did not see. The value is
    `fixed` by the model if control variates explained all of its variation, so that the rest only stands for
    rounding.
    """

    rule: IntervalRule
    lowest: float = -math.inf
    highest: float = math.inf
    allowance: float = 0.0
    fixed: bool = False

    def interval(self, estimate: float, standard_error: float, level: float) -> ConfidenceInterval:
        """Return the two-sided interval."""
        low, high = self.rule.interval(estimate, standard_error, level)
        return ConfidenceInterval(max(low, self.lowest), min(high, self.highest))
