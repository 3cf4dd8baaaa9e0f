"""A measure by interval or at chosen times: many ratios at once, kept as arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from steadysim._core.accumulators import Cycles
from steadysim._storage import Stored
from steadysim._typing import Floats, Integers
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import MISSED, ROUNDING
from steadysim.estimators.intervals import Student
from steadysim.estimators.means import ratio_residuals
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Sums

# A point that rests on little is trusted if even so its interval is within this share of the largest point.
_LOOSE = 0.1
_CANDIDATES = 8


class ProfileColumns(NamedTuple):
    """The columns whose ratios are the points of one profile."""

    numerators: Integers
    denominators: Integers


@dataclass(frozen=True, eq=False)
class Points(Stored, kind="points"):
    """The estimates of one profile. A point at which nothing was observed is NaN."""

    values: Floats
    standard_errors: Floats
    degrees_of_freedom: Floats
    skewness: Floats
    # 1 where the interval can be trusted, and else 0.
    trusted: Floats
    sd: Floats
    lowest: float = -math.inf
    highest: float = math.inf

    def __post_init__(self) -> None:
        arrays = (self.standard_errors, self.degrees_of_freedom, self.skewness, self.trusted, self.sd)
        if self.values.ndim != 1 or any(each.shape != self.values.shape for each in arrays):
            raise ValueError("every point needs one of each figure")

    @classmethod
    def constant(cls, value: float, count: int) -> Points:
        """Return points that are all known exactly."""
        zeros = np.zeros(count)
        return cls(zeros + value, zeros, zeros + math.inf, zeros, zeros + 1, zeros)

    def estimate(self, index: int, level: float) -> Estimate:
        """Return one point."""
        value, rule = (
            float(self.values[index]),
            Student(float(self.degrees_of_freedom[index]), float(self.skewness[index])),
        )
        found = Estimate(
            value, float(self.standard_errors[index]), confidence_level=level, interval_rule=rule
        )
        if math.isnan(value):
            return found._warned(
                "nothing was observed here: no customer came, or nobody was on duty", reliable=False
            )
        if not self.trusted[index]:
            found = found._warned("too few runs or customers bear on this point; run longer", reliable=False)
        return found._within(self.lowest, self.highest)

    def loosest(self, level: float) -> Estimate | None:
        """Return the value of the largest point with the widest interval of any, for a stopping rule."""
        if not (seen := np.flatnonzero(~np.isnan(self.values))).size:
            return None
        reach = np.abs(self.skewness) - stdtrit(self.degrees_of_freedom, (1 - level) / 2)
        likely = seen[np.argsort((self.standard_errors * reach)[seen], kind="stable")[-_CANDIDATES:]]
        widest = max(self.estimate(index, level).half_width for index in likely.tolist())
        return Estimate(
            float(np.abs(self.values[seen]).max()), widest / Student().reach(level)[0], confidence_level=level
        )


def read_points(
    sums: Sums,
    columns: ProfileColumns,
    level: float,
    *,
    runs: float,
    unit: float,
    bounds: tuple[float, float],
    sd: Floats | None,
) -> tuple[Points, float]:
    """Estimate a profile from so many `runs` or periods, between which the spread is `sd` if that is known.

    A point that rests on few groups, or on none, also allows for a few more runs like the most telling
    one, or in which the measure is off by its `unit`, or else by its size where it is not 0. The largest
    share of a group in any point's error is returned too.
    """
    values, residuals = ratio_residuals(
        sums.groups[:, columns.numerators], sums.groups[:, columns.denominators]
    )
    seen = np.isfinite(values)
    values = np.where(seen, values, np.nan)
    found = spread(np.where(seen, residuals, 0.0), paths=sums.paths, units=sums.units)
    scale = float(np.abs(values[seen]).max(initial=0.0))
    errors, z = np.nan_to_num(found.standard_error, nan=math.inf), Student().reach(level)[0]
    flat = errors <= ROUNDING * np.abs(values)
    thin = flat | ~(found.evidence >= found.enough_evidence)
    if sd is None:
        sd = errors * math.sqrt(runs)
    size = max(unit, scale) if unit or not scale else _size_in_a_run(values, sd, runs)
    # Where most groups had no customer, each of the others holds about one run that bears on the point.
    observed = np.count_nonzero(sums.groups[:, columns.denominators], axis=0)
    bearing = np.where(2 * observed < len(sums.groups), np.minimum(observed, runs), runs)
    allowance = MISSED * (found.largest + size / np.maximum(bearing, 1)) / z
    errors = np.where(seen & (len(sums.groups) > 1), errors + thin * allowance, math.inf)
    return Points(
        values,
        errors,
        np.where(thin, math.inf, found.degrees_of_freedom),
        np.where(thin, 0.0, found.skewness),
        (np.isfinite(errors) & (~thin | (z * errors <= _LOOSE * max(scale, unit)))).astype(float),
        np.where(seen, np.where(flat, 0.0, sd), np.nan),
        *bounds,
    ), float(found.largest.max())


def _size_in_a_run(values: Floats, sd: Floats, runs: float) -> float:
    """Return the mean square over the mean at the largest point: a measure's size in the runs that have any.

    The mean alone is far smaller if most runs have none.
    """
    top = np.nanargmax(np.abs(values))
    mean, own = abs(float(values[top])), float(sd[top])
    # A mean that is within its error of 0 may be so by cancelling, and says no more than that error.
    return mean + own * min(own / mean, math.sqrt(runs)) if math.isfinite(own) else mean


def spreads_between_runs(
    runs: Cycles, profiles: Mapping[str, ProfileColumns], first_pair: int
) -> dict[str, Floats]:
    """Return each point's standard deviation. The accumulator's pairs end with those of the profiles."""
    means, squares, products, found = runs.means, runs.squares, runs.products[first_pair:], {}
    for name, (above, below) in profiles.items():
        with np.errstate(all="ignore"):
            ratios = means[above] / means[below]
            scatter = squares[above] + ratios**2 * squares[below] - 2 * ratios * products[: len(above)]
            found[name] = np.sqrt(np.maximum(scatter, 0) / (runs.count - 1)) / means[below]
        products = products[len(above) :]
    return found
