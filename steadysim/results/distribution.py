"""The distribution of the values behind a measure."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import DataError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.regression import estimate_share
from steadysim.estimators.sums import Histogram, Sums
from steadysim.results import curves
from steadysim.results.alerts import announce
from steadysim.safeguards import Inherited, derived

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A plot leaves out this much of each tail.
_UNSHOWN = 2e-3
_MOST_SHOWN = 120


@dataclass(frozen=True, eq=False, repr=False)
class ValueDistribution:
    """What `Result.distribution` returns. Each probability is an `Estimate`.

    For a count they are shares of time, and for a wait or sojourn, shares of customers. Where a value falls
    inside a bin of the histogram, the interval allows for all of that bin.

    Examples
    --------
    >>> import steadysim as ss
    >>> desk = ss.Queue(arrivals=ss.dists.Exponential(rate=0.5), service=ss.dists.Exponential(mean=1))
    >>> jobs = ss.steady_state(desk, "jobs", quantiles=True, rtol=0.005, rng=1).distribution("jobs")
    >>> round(jobs.pmf(0).estimate, 2), round(jobs.sf(1).estimate, 2)
    (0.5, 0.25)
    """

    name: str
    _mean: Estimate
    _sums: Sums
    _bins: Histogram
    _widening: float = 1.0

    def pmf(self, k: int) -> Estimate:
        """Estimate the probability of exactly `k`, for a count."""
        value, bins = _checks.real("k", k), self._bins
        if not self._is_count:
            raise DataError(
                f"{self.name!r} is not a count, so single values have no probability; use cdf or sf"
            )
        here = (bins.lower <= value) & (value <= bins.upper) & value.is_integer()
        if (bins.lower[here] < bins.upper[here]).any():
            raise DataError(
                f"the time at {value:g} was kept only together with its neighbours, as for all values from "
                f"{(bins.lower == bins.upper).sum():,}; use cdf or sf, or name fewer measures"
            )
        return self._announced(here.astype(float), value, "=")

    def cdf(self, x: float) -> Estimate:
        """Estimate the probability of at most `x`."""
        return self._announced(self._at_most(_checks.real("x", x)), x, "<=")

    def sf(self, x: float) -> Estimate:
        """Estimate the probability of more than `x`."""
        return self._announced(1 - self._at_most(_checks.real("x", x)), x, ">")

    def plot(self) -> Figure:
        """Draw a count's probabilities, or otherwise the chance of exceeding each value, with their band."""
        bins, weights = self._bins, self._weights.sum(axis=0)
        if not weights.any():
            raise DataError(
                f"no value of {self.name!r} was observed, so there is nothing to draw; run longer"
            )
        first, last = np.searchsorted(weights.cumsum() / weights.sum(), [_UNSHOWN, 1 - _UNSHOWN]).tolist()
        shown = np.arange(first, min(last + 1, len(weights) - int(bins.upper[-1] == math.inf)))
        if self._is_count and (bins.lower == bins.upper)[shown].all():
            chances = [
                self._share(1.0 * (np.arange(len(weights)) == index), bins.lower[index]) for index in shown
            ]
            return curves.draw_masses(self.name, chances, bins.lower[shown])
        values = bins.upper[shown[:: 1 + len(shown) // _MOST_SHOWN]]
        return curves.draw_tail(self.name, [self._share(1 - self._at_most(x), x) for x in values], values)

    def __repr__(self) -> str:
        return f"<distribution of {self.name!r}, with mean {self._mean}>"

    @property
    def _is_count(self) -> bool:
        bins = self._bins
        return bool(bins.upper[0] == 0 and (bins.lower[1:] == bins.upper[:-1] + 1).all())

    @property
    def _weights(self) -> Floats:
        return self._sums.groups[:, self._bins.first : self._bins.first + len(self._bins.lower)]

    def _at_most(self, x: float) -> Floats:
        """Return the share of each bin that is at most `x`, as if its values were spread evenly."""
        lower, upper = self._bins.lower, self._bins.upper
        if self._is_count:
            x, lower = math.floor(x), lower - 1
        with np.errstate(all="ignore"):
            inside = np.where(np.isfinite(upper - lower), (x - lower) / (upper - lower), 0.5)
        return np.where(upper <= x, 1.0, np.where(lower >= x, 0.0, inside))

    def _share(self, parts: Floats, x: float) -> Estimate:
        """Estimate the probability of these parts of the bins, which begin or end at `x`."""
        level, sums, weights = self._mean.confidence_level, self._sums, self._weights
        if not parts.any() or (parts == 1).all():
            return Estimate(float(parts[0]), 0.0, confidence_level=level)
        interim = estimate_share(sums, (weights * parts).sum(axis=1), weights.sum(axis=1), level)
        found = replace(interim.plain, standard_error=self._widening * interim.plain.standard_error)
        split = (parts > 0) & (parts < 1)
        if unresolved := float((weights.sum(axis=0) * np.maximum(parts, 1 - parts))[split].sum()):
            found = found._widened(unresolved / weights.sum())
        return derived(replace(interim, plain=found), [from_the_mean(self._mean, x)], (0.0, 1.0))

    def _announced(self, parts: Floats, x: float, relation: str) -> Estimate:
        found = self._share(parts, x)
        announce({f"P({self.name} {relation} {x:g})": found})
        return found


def from_the_mean(mean: Estimate, x: float, weight: float = 1.0) -> Inherited:
    """Return what `weight` times the share of values beyond `x` takes over from their mean.

    By Markov's inequality, unseen values beyond x are at most the mean's bias over their distance from it.
    """
    distance = max(abs(x - mean.estimate), abs(mean.estimate))
    return Inherited.of(mean, "the mean: ", weight / distance if 0 < distance < math.inf else 0.0)
