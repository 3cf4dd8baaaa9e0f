"""The first two terms of a smooth function of sample means, by central differences."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from steadysim._typing import Floats
from steadysim.estimators.jackknife import real_value

# Steps are this fraction of a standard error: far above rounding, and well within any bend that matters.
_STEP = 0.02


def taylor_terms(
    function: Callable[[Floats], float], means: Floats, covariance: Floats, count: int
) -> tuple[float, Floats, float]:
    """Return the function's value at `means`, its gradient, and the sum of its Hessian times `covariance`.

    `covariance` is that of one of the `count` observations. The derivatives are NaN if the function is
    not defined all around the means.
    """
    value = real_value(function(means.copy()))
    step = _STEP / math.sqrt(max(count, 1))

    def around(offset: Floats) -> tuple[float, float]:
        try:
            return real_value(function(means + offset)), real_value(function(means - offset))
        except (ArithmeticError, ValueError):
            return math.nan, math.nan

    deviations = np.sqrt(np.diag(covariance))
    gradient = np.zeros(len(means))
    for index in np.flatnonzero(deviations).tolist():
        offset = np.zeros(len(means))
        offset[index] = max(step * deviations[index], 64 * np.spacing(abs(means[index])))
        above, below = around(offset)
        gradient[index] = (above - below) / (2 * float(offset[index]))

    # Along the principal axes the sum needs no mixed derivatives. Correlations keep all units alike.
    scales = np.where(deviations > 0, deviations, 1.0)
    spreads, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    curvature = 0.0
    for size, axis in zip(spreads.tolist(), axes.T, strict=True):
        if size > 0:
            above, below = around(step * math.sqrt(size) * deviations * axis)
            bend = (above - value) + (below - value)
            # A bend at the level of rounding is none, and dividing by the step would magnify it.
            curvature += 0.0 if abs(bend) <= 8 * math.ulp(value) else bend / step**2
    return value, gradient, curvature
