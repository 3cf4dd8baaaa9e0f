"""The long-run mean of a rare measure: solved, or a ratio over cycles or over stretches of settled paths."""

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
from steadysim.run.pilot import find_regeneration_state
from steadysim.run.rare.choice import Choice
from steadysim.run.rare.experiment import Answer, Audited, Bundles
from steadysim.run.rare.guides import Guides, solved, solved_after_all
from steadysim.run.rare.pilot import Pilot
from steadysim.run.rare.probes import ROWS, Prober
from steadysim.run.rare.samplers import Trial
from steadysim.run.rare.settled import along_settled_paths
from steadysim.run.replications import Replications
from steadysim.run.runner import Runner
from steadysim.safeguards.stopping import Effort, StoppingRule
from steadysim.solvers.listed import Solved

_TYPICAL_STEPS = 2**12
# A first look lists so many jumps, and takes a condition for rare if the odds against it are this high.
_GLANCE, _LONG_ODDS = 2**8, 1e6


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
        return self.choice.price(self.trial.goals)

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


def at_a_glance(goals: Goals, rule: StoppingRule) -> Solved | None:
    """Return the value of a condition, if the few states nearest the start show it to be rare."""
    listed = goals.listed(_GLANCE)
    distances = listed.distances[:-1][listed.rows[:, goals.numerators[0]] != 0]
    return solved(goals, None, rule) if len(distances) and distances.min() > math.log(_LONG_ODDS) else None


def prospect(
    model: Model, measure: str, importance: Any, rule: StoppingRule, streams: Streams, whole: Goals
) -> Prospect | Solved | None:
    """Return a measure's value or a plan for it, or None if a plain run would serve as well.

    `whole` has the measure as one column.
    """
    if answer := solved(whole, None, rule):
        return answer
    if (plan := _plan(model, measure, importance, rule, streams, whole)) is None:
        return None
    return solved_after_all(whole, None, rule, math.inf if plan.choice.doubts else plan.price) or plan


def _plan(
    model: Model, measure: str, importance: Any, rule: StoppingRule, streams: Streams, whole: Goals
) -> Prospect | None:
    own, effort = model._engine(Request("long_run", (measure,), holding_times="mean", copied=True)), Effort()
    if measure not in own.layout.ratios:
        return None
    limits = own.proofs.ranges.get(measure, (-math.inf, math.inf))
    # A queueing model may have been translated into a Markov model, whose states are not its own.
    engine = own if whole.markov is None or own.regeneration.where == "anywhere" else whole.settling(())[0]
    with engine.explaining():
        cycles = None
        if engine.regeneration.where != "never":
            cycles = find_regeneration_state(engine, streams, rule, effort, insist=False)
        start = engine.start if cycles is None else cycles.state
        typical = start
        if cycles is None and engine.regeneration.where == "anywhere":
            found = survey(engine, next(streams.keys("typical")), start, None, _TYPICAL_STEPS, 1)
            typical = found.snapshots[-1][: len(start)]
    goals = model._goals(Question(measure, importance=importance, typical=typical)) if whole.markov else whole
    if not (goals.goals or goals.markov):
        return None
    prober = Prober(goals, rule, streams, effort)
    guides = Guides(prober, whole, importance=importance is not None) if goals.markov else None
    pursued = {goal.column for goal in goals.goals}
    others = [column for column in (*goals.numerators, goals.denominator) if column not in pursued]
    with goals.engine.explaining():
        if cycles is None:
            planned = along_settled_paths(prober, guides, others)
        else:
            trial = Trial.of(goals, start, start)
            first = prober.run(trial, prober.plain(), (ROWS, 1), prober.left / 4)
            planned = (trial, Pilot(prober, trial, first, guides).choose(others)) if first else None
    if planned is None:
        return None
    trial, choice = planned
    if not (choice.accelerated or choice.doubts):
        return None
    # Splitting only leads paths to a goal. If paths get there anyway, the variance lies elsewhere.
    if importance is None and cycles and choice.only_splits_what_is_met_anyway(trial):
        return None
    return Prospect(prober, trial, choice, limits, engine)
