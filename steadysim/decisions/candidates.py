"""What runs have shown of the candidates in a search, each look spending a part of the risk."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from steadysim.decisions.bounds import Bound
from steadysim.decisions.study import Design, Study
from steadysim.errors import DeadlockError, ModelError, NoSteadyStateError
from steadysim.estimators.estimate import Estimate
from steadysim.models.base import Model
from steadysim.models.queueing import Queue, QueueingNetwork
from steadysim.models.queueing.certainties import CONGESTION
from steadysim.results.result import Result
from steadysim.run.replicate import is_function

FIRST_LOOK, _GROWTH = 2**16, 4
# A pilot for a rare event needs this many events. A mean that is still undefined after as many always will
# be.
_LONG_LOOK = 2**21
# Without a limit from the user, no look is longer than this.
_LONGEST_LOOK = 2**28
_CLOSE_RTOL = 0.005
# A queue that is still filling fails once it is this many times worse than its bound.
_SWAMPED = 4
# Look k may be wrong with the share m / ((m + k - 1) (m + k)) of the whole risk. Those add up to 1.
_USUAL_LOOKS = 16

# "Met" and "failed" have been shown, at the risk spent. "Close" and "stuck" never will be.
Status = Literal["met", "failed", "close", "stuck", "open"]
# The order in which the statuses of its bounds decide that of a candidate.
_PRECEDENCE: tuple[Status, ...] = ("failed", "open", "stuck", "close", "met")


class _Test(NamedTuple):
    """One bound on one candidate."""

    status: Status
    seems_met: bool
    # The least and the greatest slack that the run allows.
    slacks: tuple[float, float]
    # How much longer the next run should be.
    growth: float = _GROWTH


@dataclass(frozen=True)
class Look:
    """The latest run of a candidate, or the error for which it has none."""

    events: float = 0
    result: Result | None = None
    tests: Mapping[Bound, _Test] = field(default_factory=dict)
    error: Exception | None = None

    def status(self, bounds: Iterable[Bound]) -> Status:
        """Return what is known of whether it meets all of some bounds."""
        statuses = ["failed"] if self.error else [self.tests[bound].status for bound in bounds]
        return next((each for each in _PRECEDENCE if each in statuses), "met")

    def seems_to_meet(self, bounds: Sequence[Bound]) -> bool:
        """Say whether it has been shown to meet them, or is still open and does by its estimates."""
        return self.status(bounds) in ("met", "open") and all(self.tests[each].seems_met for each in bounds)

    def next_events(self, bounds: Iterable[Bound]) -> float:
        """Return the length of the next run."""
        tests = [self.tests[bound] for bound in bounds if self.tests[bound].status == "open"]
        # One bound that is shown to fail settles the candidate, but all must be shown to be met.
        failing = [each.growth for each in tests if not each.seems_met]
        return self.events * (min(failing) if failing else max(each.growth for each in tests))

    @cached_property
    def fault(self) -> str | None:
        """Its error without the numbers, which is the same for candidates that fail in the same way."""
        return re.sub(r"[\d.,]+", "", str(self.error)) if self.error else None


class Candidates:
    """The candidates, and the `looks` at them by their places."""

    def __init__(
        self, build: Callable[[Any], Design], values: Sequence[Any], bounds: tuple[Bound, ...], study: Study
    ) -> None:
        self._build, self.values, self.bounds, self._study = build, values, bounds, study
        self.looks: dict[int, Look] = {}
        self._count = 0

    def look(self, index: int, events: float) -> Look:
        """Run a candidate for about so many events."""
        try:
            look = self._run(self.values[index], events, self.looks.get(index, Look()))
        except Exception as error:
            error.add_note(f"The candidate was {self.values[index]!r:.200}.")
            raise
        self.looks[index] = look
        return look

    def _run(self, candidate: Any, events: float, before: Look) -> Look:
        study, names = self._study, [bound.measure for bound in self.bounds]
        try:
            design = self._build(candidate)
        except (ValueError, ZeroDivisionError) as error:
            return Look(error=error)
        if not (isinstance(design, Model) or is_function(design)):
            raise TypeError(f"build must return a model or a function of rng, not {design!r:.80}")
        long_run = isinstance(design, Model) and study.window is None
        rare = [bound.measure for bound in self.bounds if bound.is_rare and long_run]
        events = max(events, _LONG_LOOK) if rare else events
        spent = study.effort.events
        try:
            result = study.estimate(design, names, events, rare=rare)
        except (ModelError, DeadlockError) as error:
            return Look(study.effort.events - spent + isinstance(error, DeadlockError), error=error)
        undefined = [name for name in names if math.isnan(result[name].estimate)]
        if undefined and events >= _LONG_LOOK:
            name = undefined[0]
            fault = NoSteadyStateError(f"{name!r} is undefined: {result[name].warnings[0]}")
            return Look(events, error=fault)
        risk = self._next_risk()
        tests = {bound: self._test(bound, result[bound.measure], risk, events) for bound in self.bounds}
        for bound in self.bounds:
            if long_run and not result[bound.measure].reliable and _is_swamped(design, bound, result, risk):
                tests[bound] = tests[bound]._replace(status="failed")
        shown = {bound: test for bound, test in before.tests.items() if test.status in ("met", "failed")}
        return Look(events, result, tests | shown)

    def _next_risk(self) -> float:
        """Return the chance with which the next look may be wrong about one bound."""
        self._count += 1
        share = _USUAL_LOOKS / (_USUAL_LOOKS + self._count - 1) / (_USUAL_LOOKS + self._count)
        return (1 - self._study.level) * share / len(self.bounds)

    def _test(self, bound: Bound, found: Estimate, risk: float, events: float) -> _Test:
        rule, slack = self._study.rule, bound.slack(found.estimate)
        slacks = least, greatest = bound.slacks(found, risk) if found.reliable else (-math.inf, math.inf)
        if least >= 0 or greatest < 0:
            return _Test("met" if least >= 0 else "failed", least >= 0, slacks)
        if found.reliable and found.half_width <= bound.precision(rule, _CLOSE_RTOL):
            return _Test("close", slack >= 0, slacks)
        if _GROWTH * events > _LONGEST_LOOK and not rule.limited:
            return _Test("stuck", slack >= 0, slacks)
        # If the estimate is right, a run this much longer will clear the bound.
        reach = min((greatest - least) / 2 / max(abs(slack), 1e-100), 1e3)
        growth = min(max(1.5 * reach * reach, 2), 2 * _GROWTH) if found.reliable else _GROWTH
        return _Test("open", slack >= 0, slacks, growth)

    def trends(self, bound: Bound) -> tuple[bool, bool]:
        """Say whether a later candidate has clearly had more slack than an earlier one, and clearly less."""
        rises = falls = False
        lowest, highest = math.inf, -math.inf
        for _, look in sorted(self.looks.items()):
            if not look.error:
                least, greatest = look.tests[bound].slacks
                rises, falls = rises or least > lowest, falls or greatest < highest
                lowest, highest = min(lowest, greatest), max(highest, least)
        return rises, falls


def _is_swamped(design: Design, bound: Bound, result: Result, risk: float) -> bool:
    """Say whether a queue that has not settled is already far too congested.

    A nearly overloaded queue takes very long to settle. But it starts empty, so it only gets worse.
    """
    if not isinstance(design, Queue | QueueingNetwork) or design._traffic.topology.closed or bound.limit <= 0:
        return False
    quantity, found = design._catalogue[bound.measure].quantity, result[bound.measure]
    # A measure that has not varied has no interval, and what it has yet to meet only adds to it.
    best = bound.slacks(found, risk)[1] if found.standard_error < math.inf else bound.slack(found.estimate)
    if bound.sign < 0:
        return quantity in CONGESTION and best < -(_SWAMPED - 1) * bound.limit
    return quantity == "service_level" and best < -(1 - 1 / _SWAMPED) * bound.limit
