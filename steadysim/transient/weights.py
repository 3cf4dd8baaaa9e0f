"""What a time integral weighs: all time at a discount, an interval, or one moment."""

from __future__ import annotations

from typing import Any

from steadysim import _checks, dists
from steadysim._described import Described
from steadysim.transient import laws

# Beyond these, the times that are drawn could overflow or vanish.
_SMALLEST, _LARGEST = 1e-150, 1e150


def _scale(name: str, value: object) -> float:
    number = _checks.positive(name, value)
    if not _SMALLEST <= number <= _LARGEST:
        raise ValueError(f"{name} must lie between {_SMALLEST:g} and {_LARGEST:g}; change the unit of time")
    return number


class Discounted(Described):
    """The integral of ``exp(-rate * t) * X(t)`` over all time.

    Parameters
    ----------
    rate : float
        The continuous discount rate. A factor `beta` per unit time is ``rate=-math.log(beta)``.

    Examples
    --------
    >>> from steadysim.transient import Discounted
    >>> Discounted(rate=0.05)
    Discounted(rate=0.05)
    """

    rate: float

    def __init__(self, *, rate: float) -> None:
        rate = _scale("rate", rate)
        self._describe({"rate": rate}, rate=rate)


class Average(Described):
    """The average of X from time 0 to `until`.

    Parameters
    ----------
    until : float
        The horizon.

    Examples
    --------
    >>> from steadysim.transient import Average
    >>> Average(until=8)
    Average(until=8.0)
    """

    until: float

    def __init__(self, *, until: float) -> None:
        until = _scale("until", until)
        self._describe({"until": until}, until=until)


class At(Described):
    """The value of X at one time, after any jump at exactly that time.

    Parameters
    ----------
    time : float
        Zero or later.

    Examples
    --------
    >>> from steadysim.transient import At
    >>> At(time=5)
    At(time=5.0)
    """

    time: float

    def __init__(self, *, time: float) -> None:
        time = _checks.non_negative("time", time)
        self._describe({"time": time}, time=time)


def law_of(name: str, weight: Any) -> laws.Law:
    """Return a weight or a SciPy distribution as a probability law."""
    if isinstance(weight, Discounted):
        return laws.ExponentialLaw(weight.rate)
    if isinstance(weight, Average):
        return laws.UniformLaw(weight.until)
    if isinstance(weight, At):
        return laws.Instant(weight.time)
    if isinstance(weight, dists.Exponential):
        return laws.ExponentialLaw(1 / weight.mean)
    return laws.from_scipy(name, weight)


def total_of(weight: Any) -> float:
    """Return the integral of a constant 1 against the weight."""
    return 1 / weight.rate if isinstance(weight, Discounted) else 1.0
