"""Long-run means as ratios of totals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steadysim._core.accumulators import Cycles
from steadysim._typing import Floats
from steadysim.estimators.spread import Reading, spread
from steadysim.estimators.sums import Layout, Sums

# The relative error that rounding may leave in a ratio of long sums.
ROUNDING = 1e-14
# Enough for a steady kurtosis, and few enough for a quick jackknife.
CYCLE_GROUPS = 256


def cycle_accumulator(layout: Layout, columns: int) -> Cycles:
    """Return an empty accumulator for the ratios of `layout`."""
    return Cycles(columns, CYCLE_GROUPS, layout.numerators.tolist(), layout.denominators.tolist())


def ratio_residuals(numerators: Floats, denominators: Floats) -> tuple[Floats, Floats]:
    """Return the ratios of totals over the first axis, and each group's share of their errors."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        weights = denominators.sum(axis=0)
        ratios = numerators.sum(axis=0) / weights
        return ratios, (numerators - ratios * denominators) / weights


def read_means(sums: Sums, level: float, cycles: Cycles | None = None) -> dict[str, Reading]:
    """Estimate every ratio. The co-moments of `cycles`, if given, sharpen the standard errors."""
    layout = sums.layout
    if not layout.ratios:
        return {}
    ratios, residuals = ratio_residuals(
        sums.groups[:, layout.numerators], sums.groups[:, layout.denominators]
    )
    found = spread(residuals, paths=sums.paths, units=sums.units)
    if cycles is not None and cycles.count > len(sums.groups):
        errors = _errors_from_moments(cycles, layout, ratios)
        found = replace(found, standard_error=np.where(np.isfinite(errors), errors, found.standard_error))
    values = (ratios + layout.offsets).tolist()
    return {
        name: found.reading(index, values[index], level, rounding=ROUNDING * abs(ratios[index]))
        for index, name in enumerate(layout.ratios)
    }


def _errors_from_moments(cycles: Cycles, layout: Layout, ratios: Floats) -> Floats:
    """Return the classical standard errors, or NaN where they would be lost to rounding."""
    squares, count = cycles.squares, cycles.count
    with np.errstate(all="ignore"):
        positive = squares[layout.numerators] + ratios**2 * squares[layout.denominators]
        residual = positive - 2 * ratios * cycles.products
        errors = np.sqrt(residual / (count - 1) / count) / np.abs(cycles.means[layout.denominators])
        return np.where(residual > np.maximum(1e-8 * positive, 1e-280), errors, np.nan)
