"""One number with its uncertainty."""

from __future__ import annotations

import html
import math
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Self

from steadysim import _checks
from steadysim._storage import Stored
from steadysim.estimators.intervals import Bounded, ConfidenceInterval, IntervalRule, Student

# Relative widths: of an interval that is only rounding error, and of one that is shown by its half-width.
_ROUNDING_WIDTH, _BRIEF_WIDTH = 1e-11, 1e-6
# This keeps a notebook's MathJax from reading dollar signs in names as formulas.
NOT_MATH = 'class="tex2jax_ignore mathjax_ignore"'


@dataclass(frozen=True)
class Estimate(Stored, kind="estimate"):
    """An estimate with its standard error, its confidence interval and any doubts about them.

    Attributes
    ----------
    estimate : float
        The point estimate.
    standard_error : float
        Zero for a value that is exact, and infinite for one about which nothing is known yet.
    confidence_level : float
        The level of `half_width`, and the default of `confidence_interval`.
    reliable : bool
        False whenever the interval should not be trusted.
    warnings : tuple of str
        Each gives a cause and a remedy.
    replication_variance : float or None
        For an average of independent replications, the variance of one.
    variance_reduction : float
        The factor by which control variates cut the variance, or importance sampling or splitting cut the
        events needed; 1 without them.

    Examples
    --------
    >>> import steadysim as ss
    >>> low, high = ss.Estimate(10.0, 0.5).confidence_interval(0.9)
    >>> round(low, 2), round(high, 2)
    (9.18, 10.82)
    """

    estimate: float
    standard_error: float
    _: KW_ONLY
    confidence_level: float = 0.95
    reliable: bool = True
    warnings: tuple[str, ...] = ()
    replication_variance: float | None = None
    variance_reduction: float = 1.0
    interval_rule: IntervalRule = field(default=Student(), repr=False)

    def __post_init__(self) -> None:
        _checks.fraction("confidence_level", self.confidence_level)

    def confidence_interval(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """Return the two-sided interval, which need not be symmetric about the estimate.

        Parameters
        ----------
        confidence_level : float, optional
            By default, the level of the run.

        Returns
        -------
        ConfidenceInterval
            A named tuple ``(low, high)``.
        """
        level = self.confidence_level if confidence_level is None else confidence_level
        return self.interval_rule.interval(
            self.estimate, self.standard_error, _checks.fraction("confidence_level", level)
        )

    @property
    def half_width(self) -> float:
        """Half the length of the confidence interval."""
        low, high = self.confidence_interval()
        return (high - low) / 2

    def __float__(self) -> float:
        return self.estimate

    def __str__(self) -> str:
        value, low, high = self._rounded()
        if self._bounds().fixed and self._is_exact():
            return f"{value} (exact)"
        interval = self._margin() or f"{low} to {high}"
        warning = "" if self.reliable else ", not reliable"
        return f"{value} ({100 * self.confidence_level:g}% interval {interval}{warning})"

    @classmethod
    def _from(cls, plain: Estimate, /, **more: Any) -> Self:
        """Return `plain` as this subclass, which has `more` fields."""
        return cls(**{item.name: getattr(plain, item.name) for item in fields(Estimate)}, **more)

    def _warned(self, *warnings: str, reliable: bool = True) -> Self:
        """Return a copy with further warnings, which `reliable=False` marks as grave."""
        return replace(self, warnings=(*self.warnings, *warnings), reliable=self.reliable and reliable)

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(html.escape, [str(self), *(f"warning: {text}" for text in self.warnings)]))
        return f"<p {NOT_MATH}>{lines}</p>"

    def _bounds(self) -> Bounded:
        rule = self.interval_rule
        return rule if isinstance(rule, Bounded) else Bounded(rule)

    def _widened(self, bias: float) -> Self:
        """Return a copy whose interval also covers a bias of this size, either way."""
        allowance, rule = bias / Student().reach(self.confidence_level)[0], self._bounds()
        widened = replace(rule, allowance=rule.allowance + allowance)
        return replace(self, standard_error=self.standard_error + allowance, interval_rule=widened)

    def _within(self, lowest: float, highest: float) -> Self:
        """Return a copy whose interval keeps to the measure's range, if it does not already."""
        low, high = self.confidence_interval()
        if not math.isfinite(self.standard_error) or (lowest <= low and high <= highest):
            return self
        # The estimate itself may be a rounding error outside.
        lowest, highest = min(lowest, self.estimate), max(highest, self.estimate)
        return replace(self, interval_rule=replace(self._bounds(), lowest=lowest, highest=highest))

    def _is_exact(self) -> bool:
        """Say whether the interval is no wider than rounding makes it."""
        (_, low, high), rule = self._rounded(), self._bounds()
        return self.reliable and (low == high or (rule.fixed and not rule.allowance))

    def _margin(self) -> str:
        """Return the half-width as "± h" if the interval's ends would be long and all but equal."""
        low, high = self.confidence_interval()
        size = max(abs(low), abs(high))
        return (
            f"± {(high - low) / 2:.2g}" if _ROUNDING_WIDTH * size < high - low < _BRIEF_WIDTH * size else ""
        )

    def _rounded(self) -> tuple[str, str, str]:
        """Return the estimate and the interval's ends, to the second digit of the half-width."""
        low, high = self.confidence_interval()
        size = max(abs(low), abs(high))
        if self._margin():
            # The fewest digits that leave the estimate well inside its interval.
            shown = (f"{self.estimate:.{digits}g}" for digits in range(6, 18))
            reach = (high - low) / (1 if self._bounds().fixed else 8)
            value = next(text for text in shown if abs(float(text) - self.estimate) <= reach)
            return value, repr(low), repr(high)
        if not _ROUNDING_WIDTH * size < high - low < math.inf:
            style = ".10g" if math.isfinite(size) else ".6g"
        else:
            last = math.floor(math.log10((high - low) / 2)) - 1
            digits = max(0, math.floor(math.log10(size)) - last)
            style = f".{max(0, -last)}f" if 1e-4 <= size < 1e9 else f".{digits}e"
        return format(self.estimate, style), format(low, style), format(high, style)
