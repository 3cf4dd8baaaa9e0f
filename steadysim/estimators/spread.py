"""From the residuals of groups to a standard error and the shape of an interval.

Every estimator here is, to first order, the truth plus a sum of one residual per group. Means,
functions of means and quantiles differ only in their residuals, so they all come through this file.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from steadysim._typing import Floats
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import RELIABLE_EVIDENCE, Diagnostic, InterimEstimate
from steadysim.estimators.intervals import Student
from steadysim.estimators.sums import regroup

# Fewer paths than this have too few long batches for reliable evidence, so they are held only to no
# single batch carrying the variance. Their short batches are judged in series.py.
FEW_PATHS = 8
_FEW_PATHS_EVIDENCE = 1.1
# The variance between paths is used once it passes this quantile of what their batches predict.
_PATHS_PREVAIL = 0.9


@dataclass(frozen=True)
class Spread:
    """The sampling distribution of several estimators; each array has one entry for each."""

    standard_error: Floats
    degrees_of_freedom: Floats
    skewness: Floats
    evidence: Floats
    largest: Floats
    groups: int
    enough_evidence: float = RELIABLE_EVIDENCE

    def interim(self, index: int, value: float, level: float, *, rounding: float) -> InterimEstimate:
        """Return one estimator's reading. A standard error up to `rounding` counts as none."""
        error, evidence = float(self.standard_error[index]), float(self.evidence[index])
        unknown = Estimate(value, math.inf, confidence_level=level)
        if self.groups < 2 or not math.isfinite(value) or not math.isfinite(error):
            text = "too little was observed for an interval; run longer"
            return InterimEstimate(unknown, 0.0, (Diagnostic(text, 8, thin=True),))
        if error <= rounding:
            text = (
                "no variation seen, so the error is unknown: the value may be constant, or move only on an "
                "event too rare for this run; run longer"
            )
            return InterimEstimate(unknown, 0.0, (Diagnostic(text, 8, thin=True),), flat=True)
        rule = Student(float(self.degrees_of_freedom[index]), float(self.skewness[index]))
        found = Estimate(value, error, confidence_level=level, interval_rule=rule)
        interim = InterimEstimate(found, evidence, largest=float(self.largest[index]))
        if not evidence < self.enough_evidence:
            return interim
        growth = max(2.0, 2 * RELIABLE_EVIDENCE / evidence)
        text = (
            f"the variance rests on about {evidence:.0f} of the cycles, batches or replications, too few "
            f"to trust the interval; run at least {growth:.0f} times as long"
        )
        return interim.doubted(Diagnostic(text, growth, thin=True))


def normalized(residuals: Floats) -> tuple[Floats, Floats]:
    """Scale each estimator's residuals (the last axis) to at most 1, so that no power overflows."""
    scale = np.abs(residuals).reshape(-1, residuals.shape[-1]).max(axis=0, initial=0.0)
    with np.errstate(invalid="ignore"):
        return residuals / np.where(scale > 0, scale, 1.0), scale


def spread(residuals: Floats, *, paths: int = 0, units: int = 1) -> Spread:
    """Return the spread of sums of residuals, given as (groups, estimators) and grouped as in `Sums`."""
    groups = len(residuals)
    z, scale = normalized(residuals)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = z * z
        second = squares.sum(axis=0)
        skewness = (squares * z).sum(axis=0) / second**1.5
        evidence = second**2 / (squares * squares).sum(axis=0)
        if paths:
            variance, freedom = _variance_over_paths(z.reshape(paths, -1, z.shape[1]).swapaxes(0, 1), units)
        else:
            variance, freedom = second * groups / max(groups - 1, 1), np.full(len(second), groups - 1.0)
        # Satterthwaite's degrees of freedom: heavy tails make the variance less certain.
        freedom = np.fmin(freedom, 2 / np.maximum(1 / evidence - 1 / max(groups, 1), 0.0))
        enough = _FEW_PATHS_EVIDENCE if 0 < paths < FEW_PATHS else RELIABLE_EVIDENCE
        return Spread(scale * np.sqrt(variance), freedom, skewness, evidence, scale, groups, enough)


def _variance_over_paths(z: Floats, units: int) -> tuple[Floats, Floats]:
    """Return the variance of the sum of `z`, (batches, paths, estimators), and its degrees of freedom."""
    coarse = regroup(z, units)
    units, paths = coarse.shape[:2]
    count = units * paths
    # Once batches outlast the correlation, neighbours have the same covariance whatever their length.
    # The short batches estimate it well, and it is what the long ones leave out.
    neighbours = np.maximum((z[1:] * z[:-1]).mean(axis=(0, 1)), 0.0) if len(z) > units else 0.0
    within = (coarse**2).sum(axis=(0, 1)) + 2 * (units - 1) * paths * neighbours
    variance, freedom = within * count / max(count - 1, 1), np.full(z.shape[2], count - 1.0)
    if paths > 1 and units > 1:
        # Whole paths are independent for certain, so they prevail when they differ more than expected.
        between = (z.sum(axis=0) ** 2).sum(axis=0) * paths / (paths - 1)
        excess = between > variance * fdtri(paths - 1, count - paths, _PATHS_PREVAIL)
        return np.where(excess, between, variance), np.where(excess, paths - 1.0, freedom)
    return variance, freedom
