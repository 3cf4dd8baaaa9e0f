"""A short pilot run that looks for a state worth regenerating at."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from steadysim._streams import Streams
from steadysim._typing import Floats
from steadysim.models.engine import Engine
from steadysim.models.survey import Survey, fingerprints, survey
from steadysim.safeguards.stopping import Effort, StoppingRule

# The pilot grows eightfold from stage to stage. These are the events in each half of a stage.
_FIRST_STAGE = 2**11
_LAST_STAGE = 2**17
_LAST_STAGE_IF_INSISTING = 2**23
_SHARE_OF_BUDGET = 0.1
# Regeneration is chosen if cycles average at most so many events, and the budget buys so many of them.
_LONGEST_MEAN_CYCLE = 2000
_FEWEST_CYCLES = 1000
# Cycles that seem this many times too long are not looked at again.
_HOPELESS = 2
# A state recurs if no more than one lane in this many fails to return to it, with this many returns in all.
_STRAGGLERS = 8
_FEWEST_RETURNS = 24
# A later stage is worth running only if the commonest state was sampled more often than this.
_CHANCE_VISITS = 2


@dataclass(frozen=True)
class RegenerationState:
    """A state to regenerate at."""

    state: Floats
    # The mean events per cycle, as far as the pilot could tell.
    cycle_events: float


def find_regeneration_state(
    engine: Engine, streams: Streams, rule: StoppingRule, effort: Effort, *, insist: bool
) -> RegenerationState | None:
    """Return an often-visited state, or None if batch means would do better (never if `insist`).

    Each stage takes the commonest state of one stretch, and tries it on the next: nearly every lane
    must come by. That passes over states that only a start-up transient visits.
    """
    keys = streams.keys("pilot")
    lanes = engine.core.lanes
    candidate, saved = engine.start, None

    def stretch(events: float, snapshots: int) -> Survey:
        nonlocal saved
        found = survey(engine, next(keys), candidate, saved, max(1, int(events / lanes)), snapshots)
        saved = found.snapshots[-1]
        effort.events += found.events
        effort.time += found.time
        return found

    if rule.time < math.inf:
        # Only to learn how far a step moves the clock.
        stretch(lanes, 1)
    stage = float(_FIRST_STAGE)
    last_stage = _LAST_STAGE_IF_INSISTING / engine.cost if insist else _LAST_STAGE
    while True:
        events = max(1.0, min(stage, (_SHARE_OF_BUDGET * rule.event_budget(effort) - effort.events) / 2))
        promising = True
        if engine.regeneration.where == "anywhere":
            snapshots = stretch(events, min(max(128, int(stage) // 256), 2**12) * 16 // lanes).snapshots
            candidate, visits = _commonest(snapshots[len(snapshots) // 2 :].reshape(-1, len(candidate)))
            promising = visits > _CHANCE_VISITS or stage == _FIRST_STAGE
        else:
            stretch(events, 1)
        trial = stretch(events, 1)
        cycle_events = trial.events / max(trial.returns, 1)
        if engine.regeneration.where == "at_start":
            # The state is given and paths began there, so a later stage would find cycles no shorter.
            promising = cycle_events <= _HOPELESS * _LONGEST_MEAN_CYCLE
        recurrent = trial.lanes_returned >= lanes - lanes // _STRAGGLERS and trial.returns >= _FEWEST_RETURNS
        affordable = cycle_events <= min(_LONGEST_MEAN_CYCLE, rule.event_budget(effort) / _FEWEST_CYCLES)
        if recurrent and (insist or affordable):
            return RegenerationState(candidate, cycle_events)
        hurried = events < stage or rule.elapsed() > _SHARE_OF_BUDGET * rule.seconds
        if stage >= last_stage or hurried or not (promising or insist):
            return RegenerationState(candidate, cycle_events) if insist else None
        stage *= 8


def _commonest(states: Floats) -> tuple[Floats, int]:
    _, first, counts = np.unique(fingerprints(states), return_index=True, return_counts=True)
    best = np.argmax(counts)
    return states[first[best]].copy(), int(counts[best])
