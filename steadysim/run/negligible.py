"""Measures that nobody asked for by name, and that are too small to be worth waiting for."""

from __future__ import annotations

import math
from dataclasses import replace

from steadysim.estimators.estimate import Estimate
from steadysim.estimators.intervals import Student
from steadysim.estimators.profiles import MISSED
from steadysim.estimators.spread import InterimEstimate
from steadysim.run.stopping import STOPPING_EVIDENCE

# A measure is negligible below this share of its unit: a thousandth of the arrivals, or of a service time.
NEGLIGIBLE = 1e-3
# With no precision asked for, a measure below the first share needs only the lesser of this relative and
# this absolute half-width. That joins the default of 1% at the first share itself.
_SMALL, _SMALL_RTOL, _SMALL_ATOL = 0.2, 0.1, 0.002
# Rare events come in clusters. Where none is in sight, each is taken to be worth this many units.
_CLUSTER = 100


def is_minor(interim: InterimEstimate, unit: float, *, by_default: bool) -> bool:
    """Say whether an estimate is small, with nothing against it but that it rests on little.

    `by_default` says that the precision was not asked for either.
    """
    return (
        interim.only_lacks_evidence
        and 0 <= interim.plain.estimate < (_SMALL if by_default else NEGLIGIBLE) * unit
    )


def excused(
    interim: InterimEstimate, unit: float, observations: float, unseen: float, *, by_default: bool
) -> InterimEstimate | None:
    """Return a minor estimate as it stands, or else with an upper bound, if that is good enough.

    `unseen` is how far an audit says that it may be off.
    """
    found = _bounded(interim, unit, observations, unseen)
    sound = not interim.diagnostics and interim.evidence >= STOPPING_EVIDENCE
    precise = sound and found.half_width <= min(_SMALL_RTOL * found.estimate, _SMALL_ATOL * unit)
    if not (found.confidence_interval().high < NEGLIGIBLE * unit or (precise and by_default)):
        return None
    return replace(interim, plain=found, evidence=math.inf, diagnostics=[])


def is_nearly_one(interim: InterimEstimate) -> bool:
    """Say whether a share has fallen short of 1 too seldom for an ordinary interval."""
    return (
        bool(interim.diagnostics) and interim.only_lacks_evidence and interim.plain.estimate > 1 - NEGLIGIBLE
    )


def short_of_one(interim: InterimEstimate, observations: float, unseen: float) -> InterimEstimate | None:
    """Return such a share with a lower bound, once that is negligibly below 1."""
    found = _bounded(interim, 1.0, observations, unseen)
    if found.confidence_interval().low <= 1 - NEGLIGIBLE:
        return None
    return replace(interim, plain=found, evidence=math.inf, diagnostics=[])


def _bounded(interim: InterimEstimate, unit: float, observations: float, unseen: float) -> Estimate:
    """Return the estimate, allowing for a few more rare events if it rests on few, and for `unseen`."""
    found = interim.plain
    if interim.diagnostics:
        low, high = found.confidence_interval()
        sampled = 0.0 if interim.flat else max(high - found.estimate, found.estimate - low)
        reach = sampled + MISSED * (interim.largest + _CLUSTER * unit / observations)
        error = reach / Student().reach(found.confidence_level)[1]
        found = Estimate(found.estimate, error, confidence_level=found.confidence_level)
    return found._widened(unseen) if unseen else found
