"""One run of `steady_state`: chooses the method, and adds what the model knows to its estimates."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import Any

from steadysim.errors import ModelError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.means import ROUNDING
from steadysim.estimators.spread import Diagnostic, InterimEstimate
from steadysim.models.engine import Certainty
from steadysim.results.result import Result
from steadysim.run.audit import Auditor
from steadysim.run.control_choice import ControlChoice
from steadysim.run.cycles import Regenerative
from steadysim.run.methods import InterimResult, Method
from steadysim.run.paths import BatchMeans
from steadysim.run.pilot import RegenerationState, find_regeneration_state
from steadysim.run.profiles import Profiles
from steadysim.run.review import Review
from steadysim.run.runner import ModelContext, WorkRequest

Watch = Callable[[dict[str, float]], None] | None

# The events in one cycle after which regeneration is given up: soon, if batch means can take over.
_PATIENCE = 2**24
_PATIENCE_WITH_FALLBACK = 2**20
_LEAST_PATIENCE = 2**14
_GUESSED_CYCLE_EVENTS = 16.0
# A measure with an incurable diagnostic may never converge, yet gets this much work towards a usable
# estimate.
_WORK_IF_INCURABLE = 2**25
# A measure may be rare if its relative half-width is over the first, and it needs more work than the second.
_LOOSE, _SLOW_WORK = 0.2, 2**27


class LongRun:
    """A `Run` towards the long-run means of `measures`. Unless they were `named`, some may be negligible.

    `watch` is told of measures that may be too rare for this run, each with the events that it would need
    for a relative variance of 1.
    """

    def __init__(
        self,
        context: ModelContext,
        measures: tuple[str, ...],
        method: str,
        regeneration_state: object,
        *,
        named: bool,
        watch: Watch = None,
    ) -> None:
        self._watch = watch
        rule, window = context.rule, context.engine.window
        self._period = None if window is None else float(window.edges[-1])
        self._context, self._rule, self._measures = context, rule, measures
        self.effort, self.cost, self.stalled = context.effort, context.engine.cost, False
        insist = method == "regenerative" or regeneration_state is not None or rule.cycles < math.inf
        self._may_fall_back = not insist
        regeneration_state = (
            None
            if method == "batch_means"
            else self._find_regeneration_state(regeneration_state, insist=insist)
        )
        origin = context.engine.start if regeneration_state is None else regeneration_state.state
        self._controls = ControlChoice(context, origin)
        context.scheduler.use(self._controls.variant.factory)
        self._method: Method = (
            self._batch_means() if regeneration_state is None else self._regenerate_at(regeneration_state)
        )
        self._auditor = Auditor(context, origin)
        self._review = Review(context, self._auditor, self._circumstances, named=named)
        # The events of a regeneration that stalled, on which no estimate rests.
        self._abandoned = 0
        # The result is usually the last checkpoint's, so that is kept, by its events and its `give_up`.
        self._last_checkpoint: dict[tuple[int, bool], InterimResult] = {}

    def _batch_means(self) -> BatchMeans:
        return BatchMeans(self._context, self._controls.variant)

    def _find_regeneration_state(self, given: object, *, insist: bool) -> RegenerationState | None:
        engine = self._context.engine
        if given is not None:
            return RegenerationState(engine.regeneration.state(given), _GUESSED_CYCLE_EVENTS)
        if engine.regeneration.where != "never":
            return find_regeneration_state(
                engine, self._context.streams, self._rule, self.effort, insist=insist
            )
        if insist:
            raise ModelError(
                f"this model has no regenerative cycles: {engine.regeneration.why_never}; use "
                'method="batch_means", and limit events or time instead of cycles'
            )
        return None

    def _regenerate_at(self, regeneration_state: RegenerationState) -> Regenerative:
        patience = min(
            _PATIENCE_WITH_FALLBACK if self._may_fall_back else _PATIENCE / self.cost,
            max(self._rule.event_budget(self.effort) / 16, _LEAST_PATIENCE),
        )
        return Regenerative(self._context, self._controls.variant, regeneration_state, patience)

    def extend(self, request: WorkRequest) -> Generator[None, None, None]:
        """Do more work. If regeneration stalls and was not asked for, batch means start afresh."""
        interim_result = self._method.interim_result() if self._controls.on_trial else None
        if interim_result is not None and self._controls.reconsider(
            interim_result, flagged=self._auditor.flagged
        ):
            self._method.carry(self._controls.variant)
            self._context.scheduler.use(self._controls.variant.factory)
        yield from self._method.extend(request)
        self.stalled = self._method.stalled
        if self.stalled and self._may_fall_back and not self._rule.spent(self.effort):
            self._method, self.stalled, self.effort.cycles = self._batch_means(), False, 0
            self._abandoned = self.effort.events
            left = self._rule.event_budget(self.effort) - self.effort.events
            yield from self._method.extend(replace(request, events=max(1, int(min(request.events, left)))))

    def interims(self) -> dict[str, InterimEstimate]:
        """Return the estimates so far, and the loosest point of each profile."""
        found = self._interim_result(give_up=self.effort.events * self.cost >= _WORK_IF_INCURABLE)
        if found is None:
            return {}
        if self._watch is not None:
            self._watch(
                {name: self._price(each) for name, each in found.interims.items() if self._seems_rare(each)}
            )
        interims = self._review.for_stopping(found)
        if self._drop_controls(found):
            return self.interims()
        return interims | self._profiles(found, interims).interims() | self._controls.tails(found)

    def _drop_controls(self, found: InterimResult) -> bool:
        """Do without controls for a while, if they rest on a regime that the run has barely met.

        A fit can explain that regime away, and so hide it from the audit, with all that lies beyond it.
        """
        if not found.coefficients or self._auditor.flagged or not self._auditor.found_regime:
            return False
        self._controls.suspend()
        self._last_checkpoint = {}
        self._auditor.forget()
        return True

    def _price(self, interim: InterimEstimate) -> float:
        found = interim.plain
        if interim.flat or not found.estimate:
            return math.inf
        return min(abs(found.standard_error / found.estimate), 1e100) ** 2 * self.effort.events

    def _seems_rare(self, interim: InterimEstimate) -> bool:
        """Say whether a measure has not varied, or has so seldom that its precision is far off."""
        if interim.flat or not interim.only_lacks_evidence:
            return interim.only_lacks_evidence
        loose = interim.plain.half_width > _LOOSE * abs(interim.plain.estimate)
        return loose and self._rule.growth(interim) * self.effort.events * self.cost > _SLOW_WORK

    def result(self) -> Result | None:
        """Return the result so far, or None if there is none yet."""
        found = self._interim_result()
        if found is None:
            return None
        interims = self._review.final(found, sound=not self.stalled)
        if self._drop_controls(found):
            return self.result()
        profiles = self._profiles(found, interims)
        interims |= profiles.interims()
        estimates = self._rule.conclude(interims, self.effort)
        finished, sums, timeline = profiles.finished(estimates), found.sums, found.timeline
        if finished:
            sums, timeline = (
                sums.trimmed(),
                timeline and replace(timeline, totals=timeline.totals[:, sums.used()]),
            )
        return Result(
            estimates,
            method=self._method.name,
            events=self.effort.events,
            time=self.effort.time,
            cycles=self.effort.cycles,
            warmup=found.warmup,
            converged=self._rule.reached(interims),
            seed=self._context.streams.seed,
            confidence_level=self._context.level,
            period=self._period,
            _sums=sums,
            _timeline=timeline,
            _profiles=finished,
        )

    def _interim_result(self, *, give_up: bool = True) -> InterimResult | None:
        checkpoint = self.effort.events, give_up and bool(self._context.engine.diagnostics.incurable)
        if checkpoint not in self._last_checkpoint and (plain := self._method.interim_result()) is not None:
            completed = replace(plain, interims=self._complete(plain, give_up=give_up))
            # Controls come after the diagnostics of the plain estimates, so that they can hide none.
            self._last_checkpoint = {checkpoint: self._controls.apply(completed)}
        return self._last_checkpoint.get(checkpoint)

    def _complete(self, found: InterimResult, *, give_up: bool) -> dict[str, InterimEstimate]:
        """Return every measure's estimate, with what the model knows of it."""
        engine = self._context.engine
        interims = {}
        for name in self._measures:
            if name in engine.proofs.means:
                interims[name] = self._exact(*engine.proofs.means[name])
                continue
            interim = found.interims[name]
            if interim.flat and not self.stalled:
                engine.diagnostics.review_standstill()
                if Certainty.CONSTANT in engine.proofs.certainty(name):
                    value = interim.plain.estimate
                    interims[name] = self._exact(value, 100 * ROUNDING * abs(value))
                    continue
            if give_up and name in engine.diagnostics.incurable:
                # No effort would help, so advice on how much longer to run is left out.
                incurable = Diagnostic(engine.diagnostics.incurable[name], math.inf)
                interims[name] = InterimEstimate(interim.plain, diagnostics=[incurable])
                continue
            # A trace's few longest values hold much of the variance too, however often they have been met.
            if isinstance(self._method, Regenerative) or engine.recurrences:
                interim = self._rule.trade_precision_for_trust(interim)
            interims[name] = interim
        return interims

    def _circumstances(self) -> dict[str, Any]:
        return {
            "columns": self._controls.variant.core.columns,
            "events": self.effort.events - self._abandoned,
            "saved": self._method.saved_paths(),
        }

    def _profiles(self, found: InterimResult, interims: Mapping[str, InterimEstimate]) -> Profiles:
        periods = float(found.sums.groups[:, 0].sum()) / self._period if self._period else 0.0
        return Profiles(self._context, found.sums, interims, periods, {})

    def _exact(self, value: float, rounding_error: float) -> InterimEstimate:
        return InterimEstimate(Estimate(value, rounding_error, confidence_level=self._context.level))
