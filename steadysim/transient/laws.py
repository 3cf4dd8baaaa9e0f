"""Distributions of time: the weight G itself, and the laws that schemes sample from.

They work with tail probabilities, which keep their digits far out. The built-in ones use the core's
logarithm and exponential, so that a seed gives the same bits on every processor.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadysim._core.integrals import exp, log
from steadysim._typing import Floats
from steadysim.dists.scipy_adapter import SciPyAdapter, is_scipy

# SciPy finds many upper quantiles from 1 - tail, which is 1 below about this.
LEAST_TAIL = 1e-15


class Law(ABC):
    """A probability distribution on the times from `low` to `high`."""

    low = 0.0
    discrete = False
    # The counted work of a quantile, in traced steps of a small chain.
    work = 0.0

    @property
    @abstractmethod
    def high(self) -> float:
        """The upper end of the support."""

    @abstractmethod
    def tail(self, times: Floats) -> Floats:
        """Return the probability beyond each time."""

    @abstractmethod
    def time_at(self, tails: Floats) -> Floats:
        """Return the earliest times beyond which no more than these probabilities lie."""

    @abstractmethod
    def density(self, times: Floats) -> Floats:
        """Return the density at each time, or for a discrete law the probability."""

    def tail_from(self, times: Floats) -> Floats:
        """Return the probability at or beyond each time."""
        return self.tail(times) + self.density(times) if self.discrete else self.tail(times)

    def beyond(self, time: float) -> float:
        """Return the probability beyond one time."""
        return float(self.tail(np.array([time]))[0])


@dataclass(frozen=True)
class ExponentialLaw(Law):
    """The law of discounting."""

    rate: float

    @property
    def high(self) -> float:
        """Infinity."""
        return math.inf

    def tail(self, times: Floats) -> Floats:
        """Return the probability beyond each time."""
        return exp(-self.rate * np.maximum(times, 0))

    def time_at(self, tails: Floats) -> Floats:
        """Return the upper quantiles."""
        return log(tails) * (-1 / self.rate)

    def density(self, times: Floats) -> Floats:
        """Return the density."""
        return self.rate * self.tail(times)


@dataclass(frozen=True)
class UniformLaw(Law):
    """The law of an average from time 0."""

    until: float

    @property
    def high(self) -> float:
        """The horizon."""
        return self.until

    def tail(self, times: Floats) -> Floats:
        """Return the probability beyond each time."""
        return np.clip(1 - times / self.until, 0, 1)

    def time_at(self, tails: Floats) -> Floats:
        """Return the upper quantiles."""
        return self.until * (1 - tails)

    def density(self, times: Floats) -> Floats:
        """Return the density."""
        return (times <= self.until) / self.until


@dataclass(frozen=True)
class Instant(Law):
    """All the weight at one time."""

    low: float
    discrete = True

    @property
    def high(self) -> float:
        """That time."""
        return self.low

    def tail(self, times: Floats) -> Floats:
        """Return the probability beyond each time."""
        return (times < self.low).astype(float)

    def time_at(self, tails: Floats) -> Floats:
        """Return that time."""
        return np.full(len(tails), self.low)

    def density(self, times: Floats) -> Floats:
        """Return the probability of each time."""
        return np.where(times == self.low, 1.0, 0.0)


class Stepped(Law):
    """Weight ``probabilities[k]`` spread over step k of a path whose steps all last ``1 / rate``."""

    def __init__(self, probabilities: Floats, rate: float) -> None:
        self.rate = rate
        self.tails = np.append(np.cumsum(probabilities[::-1])[::-1], 0.0) / probabilities.sum()
        self._times = np.arange(len(self.tails)) / rate

    @property
    def high(self) -> float:
        """The end of the last step."""
        return float(self._times[-1])

    def tail(self, times: Floats) -> Floats:
        """Return the probability beyond each time."""
        return np.asarray(np.interp(times, self._times, self.tails))

    def time_at(self, tails: Floats) -> Floats:
        """Return the upper quantiles."""
        return np.asarray(np.interp(tails, self.tails[::-1], self._times[::-1]))

    def density(self, times: Floats) -> Floats:
        """Return the density."""
        return (self.tail(times) - self.tail(times + 1 / self.rate)) * self.rate


class SciPyLaw(Law):
    """A SciPy distribution."""

    # Between a closed form and the inverse of an incomplete gamma function.
    work = 40.0

    def __init__(self, distribution: SciPyAdapter, low: float, high: float) -> None:
        self.distribution, self.low, self._high = distribution, low, high
        self.discrete = distribution.discrete

    @property
    def high(self) -> float:
        """The upper end of the support."""
        return self._high

    def tail(self, times: Floats) -> Floats:
        """Return the probability beyond each time."""
        return self.distribution.tail(times)

    def time_at(self, tails: Floats) -> Floats:
        """Return the upper quantiles."""
        times = self.distribution.upper_quantiles(np.maximum(tails, LEAST_TAIL))
        if not np.isfinite(times).all():
            raise ValueError(
                f"SciPy gives no finite time for the tail probability {tails[~np.isfinite(times)][0]:.3g} of "
                f"{self.distribution}; use a distribution with a lighter tail"
            )
        return np.clip(times, self.low, self.high)

    def density(self, times: Floats) -> Floats:
        """Return the density at each time, or for a discrete law the probability."""
        return self.distribution.density(times)


def from_scipy(name: str, given: Any) -> Law:
    """Return the law of a SciPy distribution, in its compiled form if it has one."""
    if isinstance(given, type) or not is_scipy(given):
        raise TypeError(
            f"{name} must be Discounted(rate=), Average(until=), At(time=) or a SciPy distribution such as "
            f"scipy.stats.gamma(2, scale=5), not {given!r}"
        )
    distribution = SciPyAdapter(given)
    try:
        ends = distribution.support()
    except TypeError:
        raise TypeError(f"{name} needs its parameters, as in scipy.stats.gamma(2, scale=5)") from None
    if ends is None:
        raise ValueError(f"{name} must be one distribution with valid parameters, not {distribution}")
    low, high = ends
    if low < 0:
        raise ValueError(
            f"{name} gives weight to negative times: the support of {distribution} begins at "
            f"{low:g}; truncate or shift it"
        )
    if low == 0 and distribution.family == "expon_gen":
        return ExponentialLaw(1 / distribution.mean())
    if low == 0 and distribution.family == "uniform_gen":
        return UniformLaw(high)
    law = SciPyLaw(distribution, low, high)
    return Instant(law.low) if law.beyond(law.low) == 0 else law
