"""The long-run mean of a rare measure: a ratio over cycles, or over stretches of paths that have settled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadysim._streams import Streams
from steadysim.models.base import Model
from steadysim.models.engine import Engine, Request
from steadysim.models.goals import Goals, Question
from steadysim.models.survey import survey
from steadysim.run.long_run import LongRun
from steadysim.run.pilot import find_regeneration_state
from steadysim.run.rare.experiment import Answer, Audited, Bundles
from steadysim.run.rare.pilot import Choice, choose
from steadysim.run.rare.probes import ROWS, Prober
from steadysim.run.rare.samplers import Trial
from steadysim.run.replications import Replications
from steadysim.run.runner import Options, Runner
from steadysim.safeguards.stopping import Effort, StoppingRule

_FIRST_SETTLING, _LAST_SETTLING = 2**15, 2**25
# A path is warmed up for this many times as long as a settled run was, and then observed for so many more.
_WARMUPS, _OBSERVED = 3, 4
_TYPICAL_STEPS = 2**12
# All paths start at a trace's first value, so they make this many passes for the last, partial one to be
# negligible, unless that takes more than this many steps.
_PASSES, _LONGEST_FOR_TRACES = 256, 2**16


@dataclass(frozen=True)
class Prospect:
    """A pilot's plan for one measure."""

    prober: Prober
    trial: Trial
    choice: Choice
    limits: tuple[float, float]
    # The model as a plain run would have it.
    engine: Engine

    @property
    def price(self) -> float:
        """The work for a relative variance of 1, as far as the pilot can tell."""
        probes = {self.trial.goals[goal]: probe for goal, probe in self.choice.chosen.items()}
        total = sum(abs(probe.mean(column)) for column, probe in probes.items())
        judged = {column: probe for column, probe in probes.items() if probe.price(column) < math.inf}
        roots = [
            abs(probe.mean(column)) / total * probe.price(column) ** 0.5 for column, probe in judged.items()
        ]
        return float(sum(roots) ** 2)

    def pursue(self, runner: Runner) -> Answer:
        """Carry the plan out."""
        goals = self.prober.goals

        def ratio(means: Sequence[Any]) -> Any:
            return means[0][list(goals.numerators)].sum() / means[0][goals.denominator]

        with runner:
            context = runner.use(goals.engine)
            context.scheduler.use(self.prober.factory)
            context.effort.events = self.prober.effort.events
            # Paths that do not regenerate were audited as they settled.
            audited = None if self.trial.steps else Audited(self.engine, np.array(self.trial.start))
            bundles = Bundles(
                context,
                [(self.trial, self.choice)],
                ratio,
                cost=goals.engine.cost,
                offset=goals.offset,
                limits=self.limits,
                audited=audited,
            )
            return runner.finish(Replications(context, bundles, bundles.cost), afresh=True)


def prospect(
    model: Model, measure: str, importance: Any, rule: StoppingRule, streams: Streams
) -> Prospect | None:
    """Return a plan for a measure, or None if it is known exactly or a plain run would serve as well."""
    request = Request("long_run", (measure,), holding_times="mean", copied=True)
    engine, effort = model._engine(request), Effort()
    if measure not in engine.layout.ratios:
        return None
    limits = engine.proofs.ranges.get(measure, (-math.inf, math.inf))
    if importance is None and (simpler := model._simplest(measure)) is not model:
        model, engine = simpler, simpler._engine(request)
    with engine.explaining():
        cycles = None
        if engine.regeneration.where != "never":
            cycles = find_regeneration_state(engine, streams, rule, effort, insist=False)
        start = engine.start if cycles is None else cycles.state
        typical = start
        if cycles is None and engine.regeneration.where == "anywhere":
            found = survey(engine, next(streams.keys("typical")), start, None, _TYPICAL_STEPS, 1)
            typical = found.snapshots[-1][: len(start)]
    goals = model._goals(Question(measure, importance=importance, typical=typical))
    if not goals.goals:
        return None
    prober, doubts = Prober(goals, rule, streams, effort), list[str]()
    with goals.engine.explaining():
        trial = (
            Trial.of(goals, start, start) if cycles else _settled_trial(goals, prober, streams.seed, doubts)
        )
        first = prober.run(
            trial, prober.plain(), (ROWS, 1), max(prober.left / 4, 2 * ROWS * (trial.warmup + trial.steps))
        )
        choice = None if first is None else choose(prober, trial, first)
    if choice is None or not (choice.accelerated or choice.doubts):
        return None
    # The samplers only lead paths to a goal. If paths get there anyway, the variance lies elsewhere.
    if importance is None and cycles and not choice.seldom_met(trial):
        return None
    choice.doubts[:0] = doubts
    return Prospect(prober, trial, choice, limits, engine)


def _settled_trial(goals: Goals, prober: Prober, seed: int, doubts: list[str]) -> Trial:
    """Return a trial of so many steps, after a warm-up that a run of batch means shows to be ample."""
    engine, names = goals.settling()
    events = _FIRST_SETTLING
    while True:
        with Runner(StoppingRule(events=events), Options(rng=seed, workers=1)) as runner:
            found = runner.finish(LongRun(runner.use(engine), names, "batch_means", None, named=False))
        prober.effort.events += found.events
        events *= 4
        if found.converged or events > min(_LAST_SETTLING, prober.left / 4):
            break
    doubts += [
        f"paths may not have settled: {each.warnings[0]}" for each in found.values() if not each.reliable
    ]
    warmup = math.ceil(_WARMUPS * found.events * max(found.warmup / found.time, 1 / 512))
    steps = _OBSERVED * warmup
    assert found._sums is not None
    for slowest in engine.recurrences(found._sums.groups.sum(axis=0))[:1] if engine.recurrences else ():
        wanted = _PASSES * found.events / found.time / slowest.rate
        if wanted > max(steps, _LONGEST_FOR_TRACES):
            doubts.append(f"accelerated paths are too short to average over {slowest.text}; run plainly")
        else:
            steps = max(steps, math.ceil(wanted))
    return Trial.of(goals, engine.start, warmup=warmup, steps=steps)
