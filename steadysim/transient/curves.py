"""The part of a random measure that is integrated state by state, as its cumulative weight W(t)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from steadysim._core.integrals import Shape, exp, log
from steadysim._typing import Floats
from steadysim.transient.laws import ExponentialLaw, Law, Stepped, UniformLaw

# A holding time shorter than this share of the clock takes its weight from the slope of the curve.
_BRIEF = 1e-8


class Curve(ABC):
    """A measure on time."""

    discrete = False

    @abstractmethod
    def up_to(self, times: Floats, *, closed: bool = True) -> Floats:
        """Return the weight up to each time, which is itself included if `closed`."""

    def for_core(self) -> tuple[Shape, float, float, Floats]:
        """Return the shape, scale, rate and table that the core takes."""
        return Shape.reported, 0.0, 0.0, np.empty(0)

    def of_holdings(self, starts: Floats, lengths: Floats, spans: Floats) -> Floats:
        """Return the weight of holding times that begin within their spans, cut off there."""
        widths = lengths if self.discrete else np.maximum(lengths, _BRIEF * starts)
        stops = starts + widths
        upper = self.up_to(np.minimum(stops, spans), closed=False)
        if self.discrete:
            last = stops > spans
            upper[last] = self.up_to(spans[last])
        weights = upper - self.up_to(starts, closed=False)
        brief = lengths < widths
        weights[brief] *= lengths[brief] / widths[brief]
        return weights


@dataclass(frozen=True, eq=False)
class Compiled(Curve):
    """One of the shapes that the core integrates itself."""

    shape: Shape
    scale: float = 0.0
    rate: float = 0.0
    table: Floats = field(default_factory=lambda: np.empty(0))

    def up_to(self, times: Floats, *, closed: bool = True) -> Floats:
        """Return the weight up to each time."""
        if self.shape == Shape.exponential:
            x = self.rate * times
            return self.scale * np.where(np.abs(x) < 1e-5, x - 0.5 * x * x, 1 - exp(-x))
        if self.shape == Shape.logarithmic:
            return -self.scale * log(np.maximum(1 - self.rate * times, 2.0**-53))
        if self.shape == Shape.table:
            return self.scale * np.interp(self.rate * times, np.arange(len(self.table)), self.table)
        return self.scale * times

    def for_core(self) -> tuple[Shape, float, float, Floats]:
        """Return the shape, scale, rate and table that the core takes."""
        return self.shape, self.scale, self.rate, self.table


NO_CURVE = Compiled(Shape.none)


class Rescaled(Curve):
    """A law, multiplied by ``factors[k]`` after ``knots[k - 1]`` and up to ``knots[k]``."""

    def __init__(self, law: Law, knots: Floats, factors: Floats) -> None:
        self._law, self._knots, self._factors, self.discrete = law, knots, factors, law.discrete
        self._tails = np.append(1.0, law.tail(knots[:-1]))
        self._totals = np.append(0.0, np.cumsum(-np.diff(self._tails) * factors[:-1]))

    def up_to(self, times: Floats, *, closed: bool = True) -> Floats:
        """Return the weight up to each time, which is itself included if `closed`."""
        piece = np.searchsorted(self._knots[:-1], times)
        tails = self._law.tail(times) if closed else self._law.tail_from(times)
        weights: Floats = self._totals[piece] + (self._tails[piece] - tails) * self._factors[piece]
        return weights


def curve_of(law: Law) -> Curve:
    """Return the law itself as a curve."""
    if isinstance(law, ExponentialLaw):
        return Compiled(Shape.exponential, 1.0, law.rate)
    if isinstance(law, UniformLaw):
        return Compiled(Shape.linear, 1 / law.until)
    if isinstance(law, Stepped):
        return Compiled(Shape.table, 1.0, law.rate, 1 - law.tails)
    return Rescaled(law, np.array([law.high]), np.ones(1))


def compensated(weight: Law, ending: Law) -> Curve | None:
    """Return the weight divided by the chance that a path is still running, if the core has that shape."""
    if isinstance(weight, ExponentialLaw) and isinstance(ending, ExponentialLaw):
        gap = weight.rate - ending.rate
        if abs(gap) <= 1e-14 * weight.rate:
            return Compiled(Shape.linear, weight.rate)
        return Compiled(Shape.exponential, weight.rate / gap, gap)
    if isinstance(weight, UniformLaw) and isinstance(ending, UniformLaw):
        return Compiled(Shape.logarithmic, ending.until / weight.until, 1 / ending.until)
    if isinstance(weight, UniformLaw) and isinstance(ending, ExponentialLaw):
        return Compiled(Shape.exponential, -1 / (ending.rate * weight.until), -ending.rate)
    return None
