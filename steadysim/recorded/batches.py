"""The textbook method of batch means, for a function of several means."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import DataError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING
from steadysim.estimators.intervals import Student
from steadysim.estimators.jackknife import real_value
from steadysim.estimators.spread import normalized, spread
from steadysim.recorded.inputs import numeric
from steadysim.results.alerts import announce


def batch_means(
    values: Any,
    f: Callable[[Any], Any] | None = None,
    *,
    batches: int = 20,
    point: str = "jackknife",
    variability: str = "jackknife",
    confidence_level: float = 0.95,
) -> Estimate:
    """Estimate a function of long-run means from a fixed number of batches (Muñoz and Glynn 1997).

    The interval is the estimate ± t S / √m, for m batches and t on m - 1 degrees of freedom. Nothing
    is adjusted and no warm-up is removed; `analyze` does both. The batches are of equal size, so the
    first ``n % m`` rows are left out.

    Parameters
    ----------
    values : array_like, shape (n,) or (n, d)
        The series, in order.
    f : callable, optional
        Takes an array of the d means and returns a number. By default, the mean of a single series.
    batches : int, default 20
        The number m.
    point : {"jackknife", "classical", "batch_means"}
        The mean of the jackknife's pseudo-values, `f` of the overall means, or the average of `f`
        over the batches. For a bias b/n in the second, the third has mb/n and the first o(1/n).
    variability : {"jackknife", "batch_means"}
        Whether S is the standard deviation of the pseudo-values or of `f` over the batches.
    confidence_level : float, default 0.95
        The level of the interval.

    Returns
    -------
    Estimate
        Not reliable if nothing varies, or if neighbouring batches are plainly correlated.

    Examples
    --------
    >>> import numpy as np, steadysim as ss
    >>> x = np.random.default_rng(1).normal(10, 3, 100_000)
    >>> round(ss.batch_means(np.column_stack([x, x**2]), lambda m: m[1] - m[0] ** 2).estimate)
    9
    """
    _checks.choice("point", point, ("classical", "batch_means", "jackknife"))
    _checks.choice("variability", variability, ("batch_means", "jackknife"))
    count = _checks.count("batches", batches, minimum=2)
    level = _checks.fraction("confidence_level", confidence_level)
    means = _means(numeric("values", values, (1, 2)), count)
    if f is not None:
        _checks.function("f", f, "the means")
    if f is None and means.shape[1] != 1:
        raise DataError(
            f"values has {means.shape[1]} columns; pass f to say what to estimate from their means"
        )

    def evaluate(rows: Floats) -> Floats:
        return rows[:, 0] if f is None else np.array([_call(f, row) for row in rows])

    overall = means.mean(axis=0)
    whole = float(evaluate(overall[None])[0])
    terms = {}
    with np.errstate(invalid="ignore"):
        if "batch_means" in (point, variability) or f is None:
            terms["batch_means"] = terms["jackknife"] = evaluate(means)
        if "jackknife" in (point, variability) and f is not None:
            without = evaluate(overall + (overall - means) / (count - 1))
            terms["jackknife"] = whole + (count - 1) * (whole - without)
        value = whole if point == "classical" else float(terms[point].mean())
    found = _estimate(value, terms[variability], level)
    announce({"the mean" if f is None else "the function": found})
    return found


def _means(values: Floats, count: int) -> Floats:
    if len(values) < count or not values.size:
        raise DataError(
            f"{len(values):,} observations cannot fill {count:,} batches; record more, or use fewer"
        )
    batched = values[len(values) % count :].reshape(count, len(values) // count, -1)
    # Column by column, NumPy sums pairwise and several times faster.
    return np.column_stack([batched[:, :, column].mean(axis=1) for column in range(batched.shape[2])])


def _call(f: Callable[[Any], Any], means: Floats) -> float:
    try:
        value = f(means.copy())
    except TypeError:
        # Functions such as math.log refuse an array, even of one number.
        if len(means) != 1:
            raise
        value = f(means[0])
    return real_value(value.item() if isinstance(value, np.ndarray) and value.size == 1 else value)


def _estimate(value: float, terms: Floats, level: float) -> Estimate:
    count = len(terms)
    if not (math.isfinite(value) and np.isfinite(terms).all()):
        text = "the function is not finite at the means of some batches; use fewer batches, or record more"
        return Estimate(value, math.inf, confidence_level=level)._warned(text, reliable=False)
    residuals = (terms - terms.mean())[:, None] / count
    interim = spread(residuals).interim(0, value, level, rounding=ROUNDING / 10 * abs(value))
    if interim.flat:
        return interim.estimate()
    rule = Student(count - 1.0)
    found = Estimate(value, interim.plain.standard_error, confidence_level=level, interval_rule=rule)
    # Von Neumann's test, which independent batches fail about once in 10,000.
    z = normalized(residuals)[0][:, 0]
    correlation = 1 - (np.diff(z) ** 2).sum() / (2 * z @ z)
    if count > 2 and correlation > 3.7 * math.sqrt((count - 2) / (count**2 - 1)):
        text = "neighbouring batches are correlated; use fewer batches, record more, or use analyze()"
        return found._warned(text, reliable=False)
    return found
