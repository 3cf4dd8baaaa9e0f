"""The families that the core samples directly."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.dists.base import CoreLaw, Distribution
from steadysim.errors import ModelError

# Smaller shapes put the whole mean into values too rare for any run to meet.
SMALLEST_WEIBULL_SHAPE = 0.05


class Exponential(Distribution):
    """The exponential distribution. As gaps between arrivals, it makes a Poisson stream.

    Parameters
    ----------
    rate, mean : float
        Give exactly one; each is the other's reciprocal.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Exponential(rate=4).mean
    0.25
    """

    rate: float

    def __init__(self, *, rate: float | None = None, mean: float | None = None) -> None:
        name, value = _one_of("Exponential", rate=rate, mean=mean)
        mean, rate = (value, 1 / value) if name == "mean" else (1 / value, value)
        self._define({name: value}, CoreLaw("exponential", scale=mean), mean, mean * mean)
        vars(self).update(rate=rate)


class Deterministic(Distribution):
    """Always the same `value`.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Deterministic(value=2).sample(3)
    array([2., 2., 2.])
    """

    value: float

    def __init__(self, *, value: float) -> None:
        value = _checks.non_negative("value", value, ModelError) + 0.0
        self._define({"value": value}, CoreLaw("constant", scale=value), value, 0.0, (value, value))
        vars(self).update(value=value)


class Uniform(Distribution):
    """The uniform distribution from `low` to `high`.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Uniform(low=1, high=4).variance
    0.75
    """

    low: float
    high: float

    def __init__(self, *, low: float, high: float) -> None:
        low, high = _range(low, high)
        width, arguments = high - low, {"low": low, "high": high}
        law = CoreLaw("uniform", scale=width, shift=low)
        self._define(arguments, law, low + width / 2, width * width / 12, (low, high))
        vars(self).update(arguments)


class Triangular(Distribution):
    """The distribution whose density rises from `low` to a peak at `mode`, and falls to `high`.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Triangular(low=0, mode=2, high=4).mean
    2.0
    """

    low: float
    mode: float
    high: float

    def __init__(self, *, low: float, mode: float, high: float) -> None:
        low, high = _range(low, high)
        mode = _checks.real("mode", mode, ModelError)
        if not low <= mode <= high:
            raise ModelError(f"mode must lie from low={low:g} to high={high:g}, not at {mode:g}")
        width, rise, arguments = high - low, mode - low, {"low": low, "mode": mode, "high": high}
        variance = (width * width - width * rise + rise * rise) / 18
        law = CoreLaw("triangular", [rise / width], scale=width, shift=low)
        self._define(arguments, law, (low + mode + high) / 3, variance, (low, high))
        vars(self).update(arguments)


class Gamma(Distribution):
    """The gamma distribution (Erlang's, if the shape is whole), sampled after Marsaglia and Tsang (2000).

    Parameters
    ----------
    shape : float
        The squared mean over the variance.
    mean, scale : float
        Give exactly one; the mean is ``shape * scale``.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Gamma(shape=2, scale=3).mean
    6.0
    """

    shape: float
    scale: float

    def __init__(self, *, shape: float, mean: float | None = None, scale: float | None = None) -> None:
        shape = _checks.positive("shape", shape, ModelError)
        if not 1e-6 <= shape <= 1e12:
            raise ModelError(f"shape must lie from 1e-6 to 1e12, not at {shape:g}; see Deterministic too")
        name, value = _one_of("Gamma", mean=mean, scale=scale)
        mean, scale = (value, value / shape) if name == "mean" else (value * shape, value)
        self._define({"shape": shape, name: value}, shaped("gamma", shape, scale), mean, mean * scale)
        vars(self).update(shape=shape, scale=scale)


class Lognormal(Distribution):
    """The lognormal distribution. `mean` and `sd` are those of the time itself, not of its logarithm.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Lognormal(mean=1, sd=0.5).variance
    0.25
    """

    sd: float

    def __init__(self, *, mean: float, sd: float) -> None:
        mean, sd = _checks.positive("mean", mean, ModelError), _checks.positive("sd", sd, ModelError)
        spread = (sd / mean) * (sd / mean)
        law = CoreLaw("lognormal", [math.sqrt(math.log1p(spread))], scale=mean / math.sqrt(1 + spread))
        self._define({"mean": mean, "sd": sd}, law, mean, sd * sd)
        vars(self).update(sd=sd)


class Normal(Distribution):
    """The normal distribution cut at 0: a negative draw is made again.

    The arguments `mean` and `sd` are those before the cut, and are kept as `loc` and `scale`. The
    attributes `mean` and `variance` are those after it.

    Examples
    --------
    >>> from steadysim import dists
    >>> round(dists.Normal(mean=1, sd=1).mean, 4)
    1.2876
    """

    loc: float
    scale: float

    def __init__(self, *, mean: float, sd: float) -> None:
        loc, scale = _checks.non_negative("mean", mean, ModelError), _checks.positive("sd", sd, ModelError)
        if (a := loc / scale) > 1e12:
            raise ModelError(
                f"sd={scale:g} is nothing beside mean={loc:g}; for a fixed time, use Deterministic"
            )
        hazard = math.exp(-a * a / 2) / math.sqrt(math.pi / 2) / math.erfc(-a / math.sqrt(2))
        variance = scale * scale * (1 - hazard * (a + hazard))
        self._define(
            {"mean": loc, "sd": scale}, CoreLaw("normal", [a], scale=scale), loc + scale * hazard, variance
        )
        vars(self).update(loc=loc, scale=scale)


class Weibull(Distribution):
    """The Weibull distribution: the chance of exceeding x is ``exp(-(x / scale) ** shape)``.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Weibull(shape=0.5, scale=1).mean
    2.0
    """

    shape: float
    scale: float

    def __init__(self, *, shape: float, scale: float) -> None:
        shape = _checks.positive("shape", shape, ModelError)
        scale = _checks.positive("scale", scale, ModelError)
        if shape < SMALLEST_WEIBULL_SHAPE:
            raise ModelError(f"shape must be at least {SMALLEST_WEIBULL_SHAPE}, not {shape:g}")
        first, second = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
        arguments = {"shape": shape, "scale": scale}
        variance = scale * scale * max(second - first * first, 0.0)
        self._define(arguments, shaped("weibull", shape, scale), scale * first, variance)
        vars(self).update(arguments)


class Hyperexponential(Distribution):
    """With chance ``probabilities[i]``, an exponential time of rate ``rates[i]``.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Hyperexponential(probabilities=[0.5, 0.5], rates=[1, 0.25]).mean
    2.5
    """

    probabilities: tuple[float, ...]
    rates: tuple[float, ...]

    def __init__(self, *, probabilities: ArrayLike, rates: ArrayLike) -> None:
        speeds = plain_numbers("rates", rates)
        if speeds.min() < 1e-100:
            raise ModelError(f"rates[{speeds.argmin()}] must be positive, not {speeds.min():g}")
        chances = checked_probabilities(probabilities, "rates", len(speeds))
        arguments = {"probabilities": tuple(chances.tolist()), "rates": tuple(speeds.tolist())}
        means, shares = 1 / speeds, chances / math.fsum(chances)
        mean = math.fsum(shares * means)
        variance = 2 * math.fsum(shares * means * means) - mean * mean
        self._define(arguments, CoreLaw("hyperexponential", means, chances), mean, variance)
        vars(self).update(arguments)


class Empirical(Distribution):
    """Independent draws from observed times.

    Parameters
    ----------
    values : array_like
        The times. Their order does not matter.
    probabilities : array_like, optional
        The chance of each; by default all are equally likely.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Empirical(values=[1, 1, 4]).mean
    2.0
    """

    values: tuple[float, ...]
    probabilities: tuple[float, ...] | None

    def __init__(self, *, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        times = plain_numbers("values", values)
        arguments = {"values": tuple(times.tolist())}
        weights = np.ones(len(times))
        if probabilities is not None:
            weights = checked_probabilities(probabilities, "values", len(times))
            arguments["probabilities"] = tuple(weights.tolist())
        self._define(arguments, *discrete(times, weights))
        vars(self).update(values=arguments["values"], probabilities=arguments.get("probabilities"))


def shaped(family: str, shape: float, scale: float, shift: float = 0.0) -> CoreLaw:
    """Return a gamma or Weibull law. Either is exponential at shape 1, which regeneration must know."""
    return (
        CoreLaw("exponential", (), (), scale, shift)
        if shape == 1
        else CoreLaw(family, [shape], (), scale, shift)
    )


def discrete(values: Floats, weights: Floats) -> tuple[CoreLaw, float, float, tuple[float, float]]:
    """Return the law, mean, variance and support of weighted values."""
    atoms, which = np.unique(values[weights > 0], return_inverse=True)
    weights = np.bincount(which, weights[weights > 0]).astype(float)
    low, high = float(atoms[0]), float(atoms[-1])
    if low == high:
        return CoreLaw("constant", scale=low), low, 0.0, (low, high)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = float((weights * atoms).sum() / weights.sum())
        variance = float((weights * (atoms - mean) ** 2).sum() / weights.sum())
    return CoreLaw("atoms", atoms, weights), mean, variance, (low, high)


def _one_of(family: str, **options: float | None) -> tuple[str, float]:
    given = [(name, value) for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise ModelError(f"{family} takes exactly one of {' or '.join(f'{name}=' for name in options)}")
    return given[0][0], _checks.positive(*given[0], ModelError)


def _range(low: float, high: float) -> tuple[float, float]:
    low, high = _checks.non_negative("low", low, ModelError), _checks.real("high", high, ModelError)
    if high <= low:
        raise ModelError(f"high={high:g} must be above low={low:g}; for a fixed time, use Deterministic")
    return low + 0.0, high


def plain_numbers(name: str, given: ArrayLike, *, finite: bool = True) -> Floats:
    """Return a flat sequence of numbers, none negative and by default all finite."""
    try:
        raw = np.asarray(given)
        numbers = raw.astype(np.float64) + 0.0 if raw.dtype.kind in "iufO" else None
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None or numbers.ndim != 1 or len(numbers) == 0:
        raise ModelError(f"{name} must be a non-empty, flat sequence of plain numbers")
    if np.ma.is_masked(given):
        raise ModelError(f"{name} has masked entries; pass its .compressed()")
    if len(bad := np.flatnonzero(~((np.isfinite(numbers) | (not finite)) & (numbers >= 0)))):
        raise ModelError(f"{name}[{bad[0]}] must be finite and not negative, but is {numbers[bad[0]]:g}")
    return numbers


def checked_probabilities(given: ArrayLike, partner: str, count: int) -> Floats:
    """Return `count` probabilities that add up to 1."""
    chances = plain_numbers("probabilities", given)
    if len(chances) != count:
        raise ModelError(f"there are {len(chances)} probabilities but {count} {partner}; give one for each")
    if chances.max() > 2 or abs(math.fsum(chances) - 1) > 1e-6:
        raise ModelError(f"probabilities must add up to 1, not {sum(chances.tolist()):.9g}")
    return chances
