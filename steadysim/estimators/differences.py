"""Differences between the means of two designs whose groups of runs are paired."""

from __future__ import annotations

import math

import numpy as np

from steadysim._typing import Floats
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING, InterimEstimate
from steadysim.estimators.means import ratio_residuals
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Sums

# A run in which two designs part is taken to put them up to this many standard deviations of a run apart.
_PARTING = 3.0


def residuals_of(sums: Sums, name: str) -> Floats:
    """Return each group's share of the error of a mean, which is none if the mean is exact."""
    if (ratio := sums.layout.ratios.get(name)) is None:
        return np.zeros(len(sums.groups))
    return np.nan_to_num(
        ratio_residuals(sums.groups[:, ratio.numerator], sums.groups[:, ratio.denominator])[1]
    )


def difference(a: Estimate, b: Estimate, residuals: Floats, runs: int) -> tuple[InterimEstimate, float]:
    """Estimate a - b from the differences of their residuals, over so many paired runs.

    Also return how far it could move on one more run in which the designs part, if they seldom have.
    """
    level, value = a.confidence_level, a.estimate - b.estimate
    rounding = 100 * ROUNDING * max(abs(a.estimate), abs(b.estimate))
    value = 0.0 if abs(value) <= rounding else value
    if not math.isfinite(a.standard_error + b.standard_error):
        return InterimEstimate(Estimate(value, math.inf, confidence_level=level)), math.inf
    sampled = sum(each.standard_error - each._bounds().allowance for each in (a, b))
    interim = spread(residuals[:, None]).interim(0, value, level, rounding=rounding)
    return interim, _PARTING * sampled / math.sqrt(runs)
