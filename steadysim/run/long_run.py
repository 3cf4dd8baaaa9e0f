"""One run of `steady_state`: chooses the method, and falls back on another if that stalls."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace

from steadysim.errors import ModelError
from steadysim.estimators.interim import InterimEstimate
from steadysim.models.engine import Certainty
from steadysim.results.result import Result
from steadysim.run.cycles import Regenerative
from steadysim.run.measures import Measures
from steadysim.run.methods import Method
from steadysim.run.paths import BatchMeans
from steadysim.run.pilot import RegenerationState, find_regeneration_state
from steadysim.run.runner import ModelContext, WorkRequest
from steadysim.safeguards import Findings, Verdict
from steadysim.safeguards.audit import Exposure
from steadysim.safeguards.stopping import Outlook

Watch = Callable[[dict[str, float]], None] | None

# The events in one cycle after which regeneration is given up: soon, if batch means can take over.
_PATIENCE = 2**24
_PATIENCE_WITH_FALLBACK = 2**20
_LEAST_PATIENCE = 2**14
_GUESSED_CYCLE_EVENTS = 16.0
# A measure may be rare if its relative half-width is over the first, and it needs more work than the second.
_LOOSE, _SLOW_WORK = 0.2, 2**27
# A measure that still has too few events after this much work is handed to the rare-event methods.
_LONG_DOUBT = 2**22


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
        self._context, self._rule = context, rule
        self.effort, self.cost, self.stalled = context.effort, context.engine.cost, False
        insist = method == "regenerative" or regeneration_state is not None or rule.repeats < math.inf
        self._may_fall_back = not insist
        regeneration_state = (
            None
            if method == "batch_means"
            else self._find_regeneration_state(regeneration_state, insist=insist)
        )
        origin = context.engine.start if regeneration_state is None else regeneration_state.state
        self._measures = Measures(context, measures, origin, context.engine.profiles, named=named)
        self._controls = self._measures.safeguards.controls
        context.scheduler.use(self._controls.variant.factory)
        self._method: Method = (
            self._batch_means() if regeneration_state is None else self._regenerate_at(regeneration_state)
        )
        # The events of a regeneration that stalled, on which no estimate rests.
        self._abandoned = 0
        self.verdict: Verdict | None = None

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
        findings = self._method.findings() if self._controls.on_trial else None
        if findings is not None and self._measures.safeguards.reconsider_controls(findings):
            self._method.carry(self._controls.variant)
            self._context.scheduler.use(self._controls.variant.factory)
        yield from self._method.extend(request)
        self.stalled = self._method.stalled
        if self.stalled and self._may_fall_back and not self._rule.spent(self.effort):
            self._method, self.stalled, self.effort.repeats = self._batch_means(), False, 0
            self._abandoned = self.effort.events
            left = self._rule.event_budget(self.effort) - self.effort.events
            yield from self._method.extend(replace(request, events=max(1, int(min(request.events, left)))))

    def outlook(self) -> Outlook:
        """Return how the estimates stand."""
        if (found := self._findings()) is None:
            return Outlook(0.0)
        outlook = self._measures.outlook(found, {})
        if self._watch is not None:
            interims = self._measures.safeguards.reviewed.interims
            self._watch(
                {name: self._price(each) for name, each in interims.items() if self._seems_rare(each)}
            )
        return outlook

    def _price(self, interim: InterimEstimate) -> float:
        found = interim.plain
        if interim.flat or not found.estimate or (interim.diagnostics and self._context.engine.jumps):
            return math.inf
        return min(abs(found.standard_error / found.estimate), 1e100) ** 2 * self.effort.events

    def _seems_rare(self, interim: InterimEstimate) -> bool:
        """Say whether a measure has not varied, or has so seldom that its precision is far off.

        In a Markov model, so does one that stays in doubt for what its run has met too seldom.
        """
        lasting = self._context.engine.jumps is not None and self.effort.events * self.cost > _LONG_DOUBT
        if lasting and self._measures.safeguards.lacks_brief_events(interim):
            return True
        if interim.flat or interim.settled or not interim.only_thin:
            return interim.flat and not interim.settled and len(interim.diagnostics) == 1
        loose = interim.plain.half_width > _LOOSE * abs(interim.plain.estimate)
        return loose and self._rule.growth(interim) * self.effort.events * self.cost > _SLOW_WORK

    def result(self) -> Result | None:
        """Return the result so far, or None if there is none yet."""
        if (found := self._findings()) is None:
            return None
        self.verdict, finished = self._measures.verdict(found, {})
        estimates, converged, found = self.verdict
        sums, timeline = found.sums, found.timeline
        assert sums is not None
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
            cycles=self.effort.repeats,
            warmup=found.warmup,
            converged=converged,
            seed=self._context.streams.seed,
            confidence_level=self._context.level,
            period=self._period,
            _sums=sums,
            _timeline=timeline,
            _profiles=finished,
        )

    def _findings(self) -> Findings | None:
        """Return the method's findings. Those of a run that stalled prove nothing, and need no audit."""
        if (found := self._method.findings()) is None or self.stalled:
            return found
        assert found.sums is not None
        if any(each.flat for each in found.interims.values()):
            self._context.engine.diagnostics.review_standstill()
        events, time = self.effort.events - self._abandoned, float(found.sums.groups[:, 0].sum())
        exposure = Exposure(events=events, time=time, saved=self._method.saved_paths())
        return replace(found, exact_if=Certainty.CONSTANT, exposure=exposure)
