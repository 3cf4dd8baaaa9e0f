"""Long-run means as ratios of totals."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from steadysim._core.accumulators import Cycles
from steadysim._typing import Floats, Integers
from steadysim.estimators.interim import ROUNDING, InterimEstimate
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Layout, Sums

# Enough for a steady kurtosis, and few enough for a quick jackknife.
CYCLE_GROUPS = 256


def cycle_accumulator(layout: Layout, columns: int) -> Cycles:
    """Return an empty accumulator for the ratios of `layout`."""
    return Cycles(columns, CYCLE_GROUPS, layout.numerators.tolist(), layout.denominators.tolist())


def pair_accumulator() -> Cycles:
    """Return an empty accumulator of two columns: a length, then a reward."""
    return Cycles(2, CYCLE_GROUPS, [1], [0])


def centred(totals: Floats, weights: Floats) -> Floats:
    """Return each group's total, less its share by weight of the total over all groups (the first axis)."""
    return np.asarray(totals - weights * (totals.sum(axis=0) / weights.sum(axis=0)))


def ratio_residuals(numerators: Floats, denominators: Floats) -> tuple[Floats, Floats]:
    """Return the ratios of totals over the first axis, and each group's share of their errors."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        weights = denominators.sum(axis=0)
        ratios = numerators.sum(axis=0) / weights
        return ratios, (numerators - ratios * denominators) / weights


def read_means(sums: Sums, level: float, cycles: Cycles | None = None) -> dict[str, InterimEstimate]:
    """Estimate every ratio. The co-moments of `cycles`, if given, sharpen the standard errors."""
    layout = sums.layout
    if not layout.ratios:
        return {}
    ratios, residuals = ratio_residuals(
        sums.groups[:, layout.numerators], sums.groups[:, layout.denominators]
    )
    found = spread(residuals, paths=sums.paths, units=sums.units)
    if cycles is not None and cycles.count > len(sums.groups):
        with np.errstate(all="ignore"):
            variances = _variances_from_moments(cycles, layout.numerators, layout.denominators, ratios)
            errors = np.sqrt(variances / cycles.count) / np.abs(cycles.means[layout.denominators])
        found = replace(found, standard_error=np.where(np.isfinite(errors), errors, found.standard_error))
    values = (ratios + layout.offsets).tolist()
    return {
        name: found.interim(index, values[index], level, rounding=ROUNDING * abs(ratios[index]))
        for index, name in enumerate(layout.ratios)
    }


def group_excess(cycles: Cycles, ratio: float) -> Floats:
    """Return each group's total of ``reward - ratio * length``, less its share, for a `pair_accumulator`."""
    lengths, rewards = cycles.groups.T
    whole, rest = divmod(cycles.count, len(lengths))
    return centred(rewards - ratio * lengths, np.where(np.arange(len(lengths)) < rest, whole + 1.0, whole))


def excess_deviation(cycles: Cycles, ratio: float) -> float:
    """Return the standard deviation of one cycle's ``reward - ratio * length``. It needs two cycles."""
    (variance,) = _variances_from_moments(cycles, 1, 0, ratio)
    if not math.isnan(variance):
        return math.sqrt(variance)
    # The moments have cancelled or overflowed, but the groups have not.
    groups = group_excess(cycles, ratio)
    return math.hypot(*groups) * math.sqrt(len(groups) / (len(groups) - 1) / cycles.count)


def _variances_from_moments(
    cycles: Cycles, numerators: Integers | int, denominators: Integers | int, ratios: Floats | float
) -> Floats:
    """Return each variance of numerator less ratio times denominator, or NaN if it is lost to rounding."""
    squares = cycles.squares
    with np.errstate(all="ignore"):
        positive = squares[numerators] + np.square(ratios) * squares[denominators]
        residual = positive - 2 * ratios * cycles.products[: np.size(ratios)]
        return np.where(residual > np.maximum(1e-8 * positive, 1e-280), residual / (cycles.count - 1), np.nan)
