"""The classical ratio estimator and its rivals, for a fixed number of cycles (Iglehart 1975)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from steadysim._typing import Floats
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.intervals import ConfidenceInterval, IntervalRule
from steadysim.estimators.means import ratio_residuals
from steadysim.estimators.spread import normalized

ESTIMATORS = ("classical", "jackknife", "tin", "beale", "fieller")


@dataclass(frozen=True)
class Fieller(IntervalRule, kind="fieller"):
    """The values a at which the mean of reward - a * length does not differ from 0 (Fieller 1954).

    `covariance` is that of the classical `ratio`, in standard errors, with the relative error of the
    mean length, whose variance is `length_variance`. An unbounded set is given as the whole line.
    """

    ratio: float
    covariance: float
    length_variance: float

    def interval(self, estimate: float, standard_error: float, level: float) -> ConfidenceInterval:
        """Return the two-sided interval."""
        z2 = float(ndtri((1 - level) / 2)) ** 2
        leading, shift = 1 - z2 * self.length_variance, -z2 * self.covariance
        if leading <= 0 or not math.isfinite(standard_error):
            return ConfidenceInterval(-math.inf, math.inf)
        reach = math.sqrt(shift**2 + leading * z2)
        low, high = (self.ratio + standard_error * (shift + side) / leading for side in (-reach, reach))
        return ConfidenceInterval(low, high)


def estimate_ratio(rewards: Floats, lengths: Floats, estimator: str, level: float) -> Estimate:
    """Return one of `ESTIMATORS`, with normal quantiles. No formula divides by the mean reward."""
    count = len(rewards)
    ratios, residuals = ratio_residuals(rewards[:, None], lengths[:, None])
    ratio, shares = float(ratios[0]), lengths / lengths.sum()
    errors, bessel = residuals[:, 0], count / (count - 1)
    if estimator == "jackknife":
        if (shares >= 1).any():
            return Estimate(ratio, math.inf, confidence_level=level)
        # The pseudo-values less the ratio, without the cancellation in n * whole - (n - 1) * part.
        pseudo = (count - 1) * errors / (1 - shares)
        error = _root_sum_of_squares(pseudo - pseudo.mean()) / math.sqrt(count * (count - 1))
        return Estimate(ratio + float(pseudo.mean()), error, confidence_level=level)

    error = _root_sum_of_squares(errors) * math.sqrt(bessel)
    deviations = shares - 1 / count
    covariance, length_variance = bessel * float(errors @ deviations), bessel * float(deviations @ deviations)
    if estimator == "fieller":
        rule = Fieller(ratio, covariance / error if error else 0.0, length_variance)
        low, high = rule.interval(ratio, error, level)
        middle = (low + high) / 2 if math.isfinite(high - low) else ratio
        return Estimate(middle, error, confidence_level=level, interval_rule=rule)
    correction = {"classical": 0.0, "tin": covariance, "beale": covariance / (1 + length_variance)}
    return Estimate(ratio + correction[estimator], error, confidence_level=level)


def _root_sum_of_squares(values: Floats) -> float:
    scaled, scale = normalized(values[:, None])
    return float(scale[0] * np.linalg.norm(scaled))
