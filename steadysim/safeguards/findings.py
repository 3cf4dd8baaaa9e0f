"""What a question hands to the safeguards, and what it gets back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple

from steadysim._typing import Floats
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.estimators.intervals import Student
from steadysim.estimators.sums import Sums, Timeline
from steadysim.models.engine import Certainty
from steadysim.safeguards.audit import Effect, ErrorTerm, Exposure


class Inherited(NamedTuple):
    """What an estimate takes over from another that it rests on, such as a percentile from its mean."""

    diagnostics: tuple[Diagnostic, ...] = ()
    # How far it may be off for what the other's run did not see.
    bias: float = 0.0
    evidence: float = math.inf

    @classmethod
    def of(cls, source: Estimate, label: str = "", weight: float = 1.0) -> Inherited:
        """Return what comes from a finished estimate, of whose bias this one has the multiple `weight`."""
        doubts = tuple(
            Diagnostic(label + text, math.inf) for text in source.warnings[:1] * (not source.reliable)
        )
        bias = source._bounds().allowance * Student().reach(source.confidence_level)[0]
        return cls(doubts, bias and weight * bias)

    @classmethod
    def of_pilot(cls, source: InterimEstimate, weight: float, *, final: bool = True) -> Inherited:
        """Return what comes from a pilot. No later work clears its doubts; if `final`, none is asked for."""
        doubts = tuple(
            Diagnostic(f"in the pilot, {each.text}", math.inf if final else 4.0, source.only_thin)
            for each in source.diagnostics[:1]
        )
        return cls(doubts, 0.0 if source.settled else cls.of(source.plain, weight=weight).bias)


@dataclass(frozen=True)
class Findings:
    """Estimates as an estimator gives them, with the facts about how they came about."""

    interims: Mapping[str, InterimEstimate]
    # The sums of the engine's columns, if the estimates are its measures.
    sums: Sums | None = None
    _: KW_ONLY
    timeline: Timeline | None = None
    warmup: float = 0.0
    # The number of independent runs, if those are what was averaged.
    runs: int = 0
    # An estimate that has not varied is exact if the model has one of these certainties about its measure.
    exact_if: Certainty = Certainty.NONE
    inherited: Mapping[str, Sequence[Inherited]] = field(default_factory=dict)
    # The most that one more event of an unseen kind could move each estimate, where the question bounds that.
    steps: Mapping[str, float] = field(default_factory=dict)
    # The least and greatest value that each can have. For measures, the engine knows them.
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # For the audit: the paths that were run, and how each estimate depends on them if `sums` does not say.
    exposure: Exposure | None = None
    error_term: Callable[[str], ErrorTerm] | None = None
    # What only the question can tell that its run has missed. It is asked for when the run is audited.
    unseen: Callable[[], Mapping[str, Effect]] = dict
    # For each measure under controls, the multiple of each of the core's columns that is taken from it.
    coefficients: Mapping[str, Floats] = field(default_factory=dict)

    def changed(self, interims: Mapping[str, InterimEstimate]) -> Findings:
        """Return a copy in which some of the estimates are replaced."""
        return replace(self, interims={**self.interims, **interims}) if interims else self


class Verdict(NamedTuple):
    """The estimates as the user gets them."""

    estimates: dict[str, Estimate]
    # All are reliable, and as precise as was asked.
    converged: bool
    findings: Findings
