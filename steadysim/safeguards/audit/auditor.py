"""When a run is audited, and what a finding does to an estimate: widen it, or flag it as well."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from steadysim._typing import Floats
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.models.engine import Engine
from steadysim.safeguards.audit.effects import SEEN, Cause, Effect, ErrorTerm, Exposure, Subject
from steadysim.safeguards.audit.search import search
from steadysim.safeguards.stopping import CAP, Setting

# A bias of a quarter of a standard error costs under a point of coverage, so that much is let pass.
_TOLERATED = 0.25
# An effect is itself a rough estimate, so the interval allows for somewhat more.
_MARGIN = 1.5
# An audit stands until the run is this many times as long.
_STALE = 1.9
_GROWTH = 4.0
# An audit may overrun the limit on seconds by this many, so that even a very short run can have one.
_GRACE = 0.25
_NOT_AUDITED = Effect(math.inf)


class Auditor:
    """Audits one run, whose paths begin at `origin`. It draws from streams of its own."""

    def __init__(self, setting: Setting, engine: Engine, origin: Floats) -> None:
        self._setting, self._engine, self._origin = setting, engine, origin
        self._events, self._seconds = 0, 0.0
        # The latest audit of estimates with and without controls, and the events of the run by then.
        self._audits: dict[bool, tuple[int, dict[str, Effect]]] = {}
        # The latest audit found something that an estimate cannot be trusted without.
        self.flagged = False

    @property
    def is_due(self) -> bool:
        """Whether a first audit must be made now, to be over by the limit on seconds."""
        return not self._audits and self._setting.rule.past_half_time

    @property
    def found_regime(self) -> bool:
        """Whether an audit has found a part of the model in which paths stay."""
        return any(each.is_lasting for _, effects in self._audits.values() for each in effects.values())

    def effects(
        self,
        exposure: Exposure,
        tolerances: Mapping[str, float],
        error_term: Callable[[str], ErrorTerm],
        columns: int,
        controlled: bool,
    ) -> dict[str, Effect]:
        """Return how far each of the measures in `tolerances` may be off for what the run did not see."""
        exploration, rule, effort = (
            self._engine.diagnostics.exploration,
            self._setting.rule,
            self._setting.effort,
        )
        if exploration is None or not (tolerances and exposure.events and exposure.time and exposure.horizon):
            return {}
        self._events, effects = self._audits.get(controlled, (0, {}))
        # An old audit errs on the safe side, so it stands if there is no time for another.
        left = rule.seconds - rule.reserve / 2 - rule.elapsed()
        stale = effort.events >= _STALE * self._events and _STALE * self._seconds < left
        if stale or (not effects.keys() >= tolerances.keys() and left > -_GRACE):
            weights, denominators, largest = zip(*map(error_term, tolerances), strict=True)
            subject = Subject(
                **vars(exposure),
                measures=tuple(tolerances),
                columns=exploration.columns or columns,
                weights=weights,
                denominators=np.array(denominators),
                largest=np.array(largest),
                tolerances=np.array(list(tolerances.values())),
            )
            started, streams = time.monotonic(), self._setting.streams
            with suppress(TimeoutError):
                effects = search(
                    self._engine, exploration, subject, streams, self._origin, started + left + _GRACE
                )
                self._events, self.flagged = effort.events, False
                self._audits[controlled] = self._events, effects
            self._seconds = time.monotonic() - started
            effort.auditing += self._seconds
        return {name: effects.get(name, _NOT_AUDITED) for name in tolerances}

    def judge(self, interim: InterimEstimate, effect: Effect) -> InterimEstimate:
        """Return the estimate, allowing for an effect."""
        if effect is _NOT_AUDITED:
            text = (
                "the time ran out before the model was checked for what the run did not see; raise seconds="
            )
            return interim.doubted(Diagnostic(text, math.inf))
        if effect.cause is None or effect.size == 0:
            return interim
        found = interim.plain
        if interim.flat:
            text = f"no variation seen, so the error is unknown: {self._diagnostic(effect.cause).text}"
            return replace(interim, diagnostics=(replace(interim.diagnostics[0], text=text, thin=False),))
        bias = effect.size - _TOLERATED * found.standard_error
        if bias <= 0:
            return interim
        widened = replace(interim, plain=found._widened(_MARGIN * bias))
        if bias <= max(self._setting.rule.target(interim), found.half_width):
            return widened
        self.flagged = True
        return widened.doubted(self._diagnostic(effect.cause))

    def _diagnostic(self, cause: Cause) -> Diagnostic:
        engine, rule, effort = self._engine, self._setting.rule, self._setting.effort
        assert engine.diagnostics.exploration is not None
        remedy = engine.diagnostics.exploration.remedy()
        count = cause.expected * effort.events / self._events
        if not 0 < count < 1:
            return Diagnostic(f"{cause.text}, and it could change the estimate; run longer{remedy}", _GROWTH)
        text = (
            f"{cause.text}. That was expected {count:.1g} times in this run, and could change the estimate; "
            f"run about {SEEN / count:.1g} times as long{remedy}"
        )
        # There is no use in going on if the limit would come before the event does.
        limit = rule.event_budget(effort) if rule.limited else CAP / engine.cost
        return Diagnostic(text, math.inf if cause.certain and count * limit < effort.events else _GROWTH)
