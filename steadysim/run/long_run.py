"""One run of `steady_state`: chooses the method, and adds what the model knows to its estimates."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

from steadysim.errors import ModelError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.means import ROUNDING
from steadysim.estimators.spread import Concern, Reading
from steadysim.results.result import Result
from steadysim.run.controls import Controls
from steadysim.run.cycles import Regenerative
from steadysim.run.goal import Goal
from steadysim.run.methods import Findings, Method, Setting
from steadysim.run.paths import BatchMeans
from steadysim.run.pilot import Home, find_home
from steadysim.run.pursuit import Order, conclude
from steadysim.run.scouts import Scouts

# The events in one cycle after which regeneration is given up: soon, if batch means can take over.
_PATIENCE = 2**24
_PATIENCE_WITH_FALLBACK = 2**20
_LEAST_PATIENCE = 2**14
_GUESSED_CYCLE_EVENTS = 16.0
# A measure under a caution may never converge, yet gets this much work towards a usable estimate.
_WORK_UNDER_CAUTION = 2**25


class LongRun:
    """A `Run` towards the long-run means of `measures`."""

    def __init__(
        self, setting: Setting, goal: Goal, measures: tuple[str, ...], method: str, regeneration_state: object
    ) -> None:
        self._setting, self._goal, self._measures = setting, goal, measures
        self.effort, self.cost, self.stalled = setting.effort, setting.engine.cost, False
        insist = method == "regenerative" or regeneration_state is not None or goal.cycles < math.inf
        self._may_fall_back = not insist
        home = None if method == "batch_means" else self._find_home(regeneration_state, insist=insist)
        origin = setting.engine.start if home is None else home.state
        self._controls = Controls(setting, goal, origin)
        setting.scheduler.use(self._controls.variant.blueprint)
        self._method: Method = self._batch_means() if home is None else self._regenerate_at(home)
        self._scouts = Scouts(setting.engine, setting.streams, origin)
        # The result is usually the last look, so that is kept, by its events and whether it was cautious.
        self._last_look: dict[tuple[int, bool], Findings] = {}

    def _batch_means(self) -> BatchMeans:
        return BatchMeans(self._setting, self._controls.variant)

    def _find_home(self, given: object, *, insist: bool) -> Home | None:
        engine = self._setting.engine
        if given is not None:
            return Home(engine.state(given), _GUESSED_CYCLE_EVENTS)
        if engine.regenerates != "never":
            return find_home(engine, self._setting.streams, self._goal, self.effort, insist=insist)
        if insist:
            raise ModelError(
                f"this model has no regenerative cycles: {engine.why_not_regenerative}; use "
                'method="batch_means", and limit events or time instead of cycles'
            )
        return None

    def _regenerate_at(self, home: Home) -> Regenerative:
        patience = min(
            _PATIENCE_WITH_FALLBACK if self._may_fall_back else _PATIENCE / self.cost,
            max(self._goal.event_budget(self.effort) / 16, _LEAST_PATIENCE),
        )
        return Regenerative(self._setting, self._controls.variant, home, patience)

    def extend(self, order: Order) -> Generator[None, None, None]:
        """Do more work. If regeneration stalls and was not asked for, batch means start afresh."""
        findings = self._method.findings() if self._controls.on_trial else None
        if findings is not None and self._controls.reconsider(findings):
            self._method.carry(self._controls.variant)
            self._setting.scheduler.use(self._controls.variant.blueprint)
        yield from self._method.extend(order)
        self.stalled = self._method.stalled
        if self.stalled and self._may_fall_back and not self._goal.spent(self.effort):
            self._method, self.stalled, self.effort.cycles = self._batch_means(), False, 0
            left = self._goal.event_budget(self.effort) - self.effort.events
            yield from self._method.extend(replace(order, events=max(1, int(min(order.events, left)))))

    def readings(self) -> dict[str, Reading]:
        """Return the estimates so far."""
        findings = self._findings(cautious=self.effort.events * self.cost >= _WORK_UNDER_CAUTION)
        if findings is None:
            return {}
        readings = findings.readings
        if (growth := self._setting.engine.fewest_events / max(self.effort.events, 1)) > 1:
            early = Concern("the tail of the service times is not yet well sampled", growth)
            return {name: replace(r, concerns=[*r.concerns, early]) for name, r in readings.items()}
        return readings

    def result(self) -> Result | None:
        """Return the result so far, or None if there is none yet."""
        findings = self._findings()
        if findings is None:
            return None
        readings = findings.readings
        return Result(
            conclude(readings, self._goal),
            method=self._method.name,
            events=self.effort.events,
            time=self.effort.time,
            cycles=self.effort.cycles,
            warmup=findings.warmup,
            converged=self._goal.reached(readings),
            seed=self._setting.streams.seed,
            confidence_level=self._setting.level,
            _sums=findings.sums,
            _timeline=findings.timeline,
        )

    def _findings(self, *, cautious: bool = True) -> Findings | None:
        look = self.effort.events, cautious and bool(self._setting.engine.cautions)
        if look not in self._last_look and (plain := self._method.findings()) is not None:
            completed = replace(plain, readings=self._complete(plain, cautious=cautious))
            # Controls come last, so that they can hide none of the doubts about the plain estimates.
            self._last_look = {look: self._controls.apply(completed)}
        return self._last_look.get(look)

    def _complete(self, findings: Findings, *, cautious: bool) -> dict[str, Reading]:
        engine = self._setting.engine
        missed = self._scouts.concerns(self.effort) if findings.readings else []
        readings = {}
        for name in self._measures:
            if name in engine.constants:
                readings[name] = self._exact(*engine.constants[name])
                continue
            reading = findings.readings[name]
            if reading.flat and not self.stalled and engine.is_constant(name):
                value = reading.plain.estimate
                readings[name] = self._exact(value, 100 * ROUNDING * abs(value))
                continue
            if cautious and name in engine.cautions:
                # No effort would help, so advice on how much longer to run is left out.
                readings[name] = Reading(reading.plain, concerns=[Concern(engine.cautions[name], math.inf)])
                continue
            if isinstance(self._method, Regenerative):
                reading = self._goal.trade_precision_for_trust(reading)
            readings[name] = replace(reading, concerns=[*missed, *reading.concerns])
        return readings

    def _exact(self, value: float, rounding_error: float) -> Reading:
        return Reading(Estimate(value, rounding_error, confidence_level=self._setting.level))
