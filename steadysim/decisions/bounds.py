"""Bounds on measures, and whether an estimate is shown to meet one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from steadysim import _checks
from steadysim._storage import Stored
from steadysim.estimators.estimate import Estimate
from steadysim.safeguards.stopping import StoppingRule

# A bound of 1e-4 counts as rare. The margin allows for the rounding of 1 - 0.9999.
_RARE = 1.0001e-4


@dataclass(frozen=True)
class Bound(Stored, kind="bound"):
    """A measure is to be at least its limit if `sign` is 1, and at most that if it is -1."""

    measure: str
    limit: float
    sign: int

    @property
    def is_rare(self) -> bool:
        """Whether it allows so little, or so small a shortfall from 1, that plain runs would be slow."""
        return 0 < (self.limit if self.sign < 0 else 1 - self.limit) <= _RARE

    def slack(self, value: float) -> float:
        """Return by how much a value meets the bound, which is negative if it fails."""
        return self.sign * (value - self.limit)

    def slacks(self, found: Estimate, risk: float) -> tuple[float, float]:
        """Return the least and the greatest slack. Each is wrong with chance at most `risk`."""
        if math.isnan(found.estimate):
            return -math.inf, math.inf
        ends = found.confidence_interval(min(max(1 - 2 * risk, 1e-9), 1 - 1e-15))
        least, greatest = sorted(map(self.slack, ends))
        return least, greatest

    def precision(self, rule: StoppingRule, default_rtol: float) -> float:
        """Return the half-width beyond which a close call is not pursued."""
        # A share of at least 0.8 is a shortfall of at most 0.2, which is what precision is relative to.
        share = self.sign > 0 and 0 < self.limit < 1
        scale = min(self.limit, 1 - self.limit) if share else abs(self.limit)
        return max(rule.atol, (default_rtol if rule.by_default else rule.rtol) * scale)

    def __str__(self) -> str:
        return f"{self.measure!r} at {'least' if self.sign > 0 else 'most'} {self.limit:g}"


def checked_bounds(at_most: object, at_least: object) -> tuple[Bound, ...]:
    """Return the user's bounds."""
    bounds = []
    for argument, given, sign in [("at_most", at_most, -1), ("at_least", at_least, 1)]:
        if not isinstance(given, Mapping | None) or not all(isinstance(name, str) for name in given or ()):
            raise TypeError(f"{argument} must map measures to numbers, as in {argument}={{'wait': 0.5}}")
        for name, limit in (given or {}).items():
            bounds.append(Bound(name, _checks.real(f"{argument}[{name!r}]", limit), sign))
    if not bounds:
        raise TypeError("give a bound, as in at_least={'service_level': 0.8} or at_most={'wait': 0.5}")
    return tuple(bounds)
