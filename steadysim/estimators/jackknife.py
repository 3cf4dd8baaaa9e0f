"""Smooth functions of long-run means, by the jackknife (Quenouille and Tukey; Muñoz and Glynn 1997)."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import UnknownNameError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING, Diagnostic, InterimEstimate
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Sums

FunctionOfMeans: TypeAlias = Callable[[Mapping[str, float]], float]


def leave_one_out(numerators: Floats, denominators: Floats) -> Floats:
    """Return the ratio of totals without each group in turn, and last with all of them."""
    rest = [totals.sum() - np.append(totals, 0) for totals in (numerators, denominators)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(rest[0] / rest[1])


def bias_and_residuals(changes: Floats) -> tuple[Floats, Floats]:
    """Return the bias and each group's residual, given how leaving out each group (first axis) changes f."""
    count, mean = len(changes), changes.mean(axis=0)
    return (count - 1) * mean, (mean - changes) * (count - 1) / count


class _Means(Mapping[str, float]):
    """The means without one group, worked out only for the measures that the function reads."""

    def __init__(self, estimates: Mapping[str, Estimate], sums: Sums) -> None:
        self._estimates, self._sums = estimates, sums
        self.read: dict[str, list[float]] = {}
        self.without = -1

    def __getitem__(self, name: str) -> float:
        if name not in self.read:
            if name not in self._estimates:
                raise UnknownNameError(_checks.unknown_name("measure", name, self._estimates))
            groups, ratio = self._sums.groups, self._sums.layout.ratios.get(name)
            if ratio is None:
                self.read[name] = [self._estimates[name].estimate] * (len(groups) + 1)
            else:
                means = leave_one_out(groups[:, ratio.numerator], groups[:, ratio.denominator])
                self.read[name] = (means + ratio.offset).tolist()
        return self.read[name][self.without]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)


def estimate_function(
    function: FunctionOfMeans, estimates: Mapping[str, Estimate], sums: Sums, level: float
) -> tuple[InterimEstimate, dict[str, float]]:
    """Estimate `function` of the means. Also return how steeply it depends on each mean that it reads."""
    means = _Means(estimates, sums)
    whole = real_value(function(means))
    used = {name: estimates[name] for name in means.read}
    slopes = dict.fromkeys(used, 0.0) | _slopes(function, used)
    if all(each.reliable and each.standard_error <= 1e-11 * abs(each.estimate) for each in used.values()):
        return InterimEstimate.exact(whole, level, 0.0), slopes

    count = len(sums.groups)
    partial = np.full(count, np.nan)
    for means.without in range(count):
        try:
            partial[means.without] = real_value(function(means))
        except (ArithmeticError, ValueError):
            break
    if count < 2 or not np.isfinite(partial).all() or not np.isfinite(whole):
        text = "the function is not finite near the estimated means, so it has no interval; run longer"
        return InterimEstimate(
            Estimate(whole, np.inf, confidence_level=level), 0.0, (Diagnostic(text),)
        ), slopes

    (bias,), residuals = bias_and_residuals((partial - whole)[:, None])
    found = spread(residuals, paths=sums.paths, units=sums.units)
    # The correction multiplies rounding errors by the number of groups, so it is dropped at that level.
    value = whole - float(bias) if abs(bias) > count * np.spacing(abs(whole)) else whole
    interim = found.interim(0, value, level, rounding=ROUNDING * abs(whole))
    if interim.flat:
        text = (
            "the function did not vary with the means: it is constant, or not smooth, so it has no interval"
        )
        interim = interim.doubted(Diagnostic(text))
    return interim, slopes


def _slopes(function: FunctionOfMeans, used: Mapping[str, Estimate]) -> dict[str, float]:
    """Return the function's slope in each mean, over the distance by which its run may be off unseen."""
    means = {name: found.estimate for name, found in used.items()}
    slopes = {}
    for name, found in used.items():
        if allowance := found._bounds().allowance:
            # Towards the middle of its range, where the function is likeliest to be defined.
            low, high = found.confidence_interval()
            moved = means[name] + math.copysign(allowance, (low + high) / 2 - means[name])
            with suppress(ArithmeticError, LookupError, ValueError):
                change = real_value(function(means | {name: moved})) - real_value(function(means))
                slopes[name] = abs(change) / allowance
    return slopes


def real_value(value: object) -> float:
    """Return what a user's function gave, if it is one real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"the function must return one real number, not {type(value).__name__}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError("the function returned a number too large for a float") from None
