"""An estimate in the making, with all that the safeguards and the stopping rule need to know of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

from steadysim.estimators.estimate import Estimate
from steadysim.estimators.intervals import Student

# Evidence is the number of groups that in effect carry the variance: their number over their kurtosis. With
# less than the first figure, the variance and skewness are themselves guesses. A run that has not yet met its
# long cycles looks precise, so it must have the second to stop.
RELIABLE_EVIDENCE, STOPPING_EVIDENCE = 10.0, 25.0
# By the rule of three, a run that has met something a few times may yet be short of three more.
MISSED = 3
# The relative error that rounding may leave in a ratio of long sums.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Diagnostic:
    """A reason to distrust an estimate."""

    text: str
    # The multiple of the present effort that may clear it; infinite if no effort can.
    growth: float = 4.0
    # Nothing is wrong but that the run has seen too few of the events that matter.
    thin: bool = False


@dataclass(frozen=True)
class InterimEstimate:
    """An estimate with its evidence and its diagnostics, of which the gravest comes first."""

    plain: Estimate
    evidence: float = STOPPING_EVIDENCE
    diagnostics: tuple[Diagnostic, ...] = ()
    # Nothing varied, beyond rounding.
    flat: bool = False
    # The largest share that one group has in the error.
    largest: float = 0.0
    # Why it needs no more work whatever its precision, if it does not.
    settled: Literal["exact", "negligible"] | None = None
    # What `rtol` is relative to, if not to the estimate itself.
    scale: float | None = None

    @classmethod
    def exact(cls, value: float, level: float, error: float | None = None) -> InterimEstimate:
        """Return a value that has no error but rounding: by default, that of a value read from long sums."""
        error = 100 * ROUNDING * abs(value) if error is None else error
        return cls(Estimate(value, error, confidence_level=level), settled="exact")

    @property
    def only_thin(self) -> bool:
        """Whether nothing is against it, or only that it rests on little."""
        return all(each.thin for each in self.diagnostics)

    @property
    def is_final(self) -> bool:
        """Whether more work would not change the verdict on it."""
        return self.settled is not None or any(each.growth == math.inf for each in self.diagnostics)

    def doubted(self, *diagnostics: Diagnostic) -> InterimEstimate:
        """Return a copy with further diagnostics, graver than its own."""
        return replace(self, diagnostics=(*diagnostics, *self.diagnostics)) if diagnostics else self

    def allowing_for_more(self, step: float) -> InterimEstimate:
        """Return a thin estimate made sound, by room for three more events of up to `step` or its largest."""
        found = self.plain
        low, high = found.confidence_interval()
        seen = 0.0 if self.flat else max(high - found.estimate, found.estimate - low)
        error = (seen + MISSED * (self.largest + step)) / Student().reach(found.confidence_level)[1]
        wider = replace(found, standard_error=error, interval_rule=Student())
        return replace(self, plain=wider, evidence=STOPPING_EVIDENCE, diagnostics=(), flat=False)

    def estimate(self) -> Estimate:
        """Return the estimate, warned by its first diagnostic: any others tend to follow from that."""
        if not self.diagnostics:
            return self.plain
        warnings = self.diagnostics[0].text, *self.plain.warnings
        return replace(self.plain, warnings=warnings, reliable=False)
