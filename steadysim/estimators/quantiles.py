"""Quantiles from histograms, by inverting the interval for the distribution function (Woodruff 1952)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from steadysim._typing import Floats
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.estimators.intervals import ConfidenceInterval, IntervalRule, Student
from steadysim.estimators.regression import estimate_share
from steadysim.estimators.sums import Histogram, Sums


@dataclass(frozen=True)
class Inverted(IntervalRule, kind="inverted"):
    """The values whose estimated distribution function is within sampling error of `probability`.

    The ends are rounded outwards to the edges of their bins, so the interval covers the resolution too.
    """

    probability: float
    probability_error: float
    probability_rule: Student
    # For each occupied bin: its ends, and the share of the weight up to and including it.
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    cumulative: tuple[float, ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.lower) == len(self.upper) == len(self.cumulative):
            raise ValueError("each bin needs two ends and a share")

    def interval(self, estimate: float, standard_error: float, level: float) -> ConfidenceInterval:
        """Return the two-sided interval."""
        low, high = self.shares(level)
        return ConfidenceInterval(
            self.lower[self._bin(low)] if low > 0 else -math.inf,
            self.upper[self._bin(high)] if high < 1 else math.inf,
        )

    def shares(self, level: float) -> tuple[float, float]:
        """Return the range in which the estimated distribution function may lie at the true quantile."""
        below, above = self.probability_rule.reach(level)
        return (
            self.probability - above * self.probability_error,
            self.probability + below * self.probability_error,
        )

    def value_at(self, share: float) -> float:
        """Return the value below which `share` of the weight lies, interpolating within its bin."""
        index = self._bin(share)
        if not math.isfinite(self.upper[index] - self.lower[index]):
            return self.lower[index] if math.isfinite(self.lower[index]) else self.upper[index]
        before = self.cumulative[index - 1] if index else 0.0
        within = (
            (share - before) / (self.cumulative[index] - before) if self.cumulative[index] > before else 0
        )
        return self.lower[index] + min(max(within, 0.0), 1.0) * (self.upper[index] - self.lower[index])

    def _bin(self, share: float) -> int:
        return min(int(np.searchsorted(self.cumulative, share)), len(self.cumulative) - 1)


def estimate_quantile(sums: Sums, histogram: Histogram, probability: float, level: float) -> InterimEstimate:
    """Estimate the smallest value at which the distribution function reaches `probability`."""
    weights = sums.groups[:, histogram.first : histogram.first + len(histogram.lower)]
    occupied = np.flatnonzero(weights.sum(axis=0) > 0)
    if len(occupied) == 0 or len(weights) < 2:
        text = "too little was observed for a quantile; run longer"
        return InterimEstimate(Estimate(math.nan, math.inf, confidence_level=level), 0.0, (Diagnostic(text),))
    if len(occupied) == 1 and math.isfinite(histogram.upper[occupied[0]] - histogram.lower[occupied[0]]):
        return InterimEstimate(_within_one_bin(histogram, int(occupied[0]), probability, level))
    running = np.cumsum(weights[:, occupied], axis=1)
    cumulative = running.sum(axis=0) / running[:, -1].sum()

    # Controls move the distribution function by nearly as much all around the quantile. So the plain one is
    # read at a probability moved the other way, and the move is then found again where that leads.
    wanted = probability
    for _ in range(2 if sums.layout.controls else 1):
        edge = _nearest_edge(cumulative, probability)
        interim = estimate_share(sums, running[:, edge], running[:, -1], level)
        share = interim.plain
        probability = wanted - (share.estimate - cumulative[edge]) * (share.variance_reduction > 1)
    assert isinstance(share.interval_rule, Student)
    rule = Inverted(
        float(probability),
        share.standard_error,
        share.interval_rule,
        tuple(histogram.lower[occupied].tolist()),
        tuple(histogram.upper[occupied].tolist()),
        tuple(cumulative.tolist()),
    )
    low, high = rule.shares(level)
    reach = sum(share.interval_rule.reach(level))
    error = (rule.value_at(high) - rule.value_at(low)) / reach if math.isfinite(high - low) else math.inf
    found = replace(share, estimate=rule.value_at(probability), standard_error=error, interval_rule=rule)
    doubts = interim.diagnostics
    if not doubts and not math.isfinite(found.half_width):
        doubts = (
            Diagnostic("too few values lie beyond this quantile, or it is off the histogram; run longer"),
        )
    return replace(interim, plain=found, diagnostics=doubts)


def _within_one_bin(histogram: Histogram, index: int, probability: float, level: float) -> Estimate:
    """Return the quantile of values that all fell in one bin. Their mean says if others may yet come."""
    low, high = float(histogram.lower[index]), float(histogram.upper[index])
    rule = Inverted(probability, 0.0, Student(math.inf, 0.0), (low,), (high,), (1.0,))
    return Estimate(
        (low + high) / 2, (high - low) / math.sqrt(12), confidence_level=level, interval_rule=rule
    )


def _nearest_edge(cumulative: Floats, probability: float) -> int:
    """Return the bin whose upper edge is nearest the quantile. The last is no use: its share is always 1."""
    index = min(int(np.searchsorted(cumulative, probability)), len(cumulative) - 1)
    if index > 0 and (
        index == len(cumulative) - 1 or probability - cumulative[index - 1] < cumulative[index] - probability
    ):
        return index - 1
    return index
