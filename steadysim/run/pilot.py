"""A short pilot run that looks for a state worth regenerating at."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from steadysim._streams import Streams
from steadysim._typing import Floats
from steadysim.models.engine import Engine
from steadysim.run.goal import Effort, Goal
from steadysim.run.survey import Survey, fingerprints, survey

# The pilot grows eightfold from stage to stage. These are the events in each half of a stage.
_FIRST_STAGE = 2**11
_LAST_STAGE = 2**17
_LAST_STAGE_IF_INSISTING = 2**23
_SHARE_OF_BUDGET = 0.1
# Regeneration is chosen if cycles average at most so many events, and the budget buys so many of them.
_LONGEST_MEAN_CYCLE = 2000
_FEWEST_CYCLES = 1000


@dataclass(frozen=True)
class Home:
    """A state to regenerate at."""

    state: Floats
    # The mean events per cycle, as far as the pilot could tell.
    cycle_events: float


def find_home(engine: Engine, streams: Streams, goal: Goal, effort: Effort, *, insist: bool) -> Home | None:
    """Return an often-visited state, or None if batch means would do better (never if `insist`).

    Each stage takes the commonest state of one stretch, and tries it on the next: nearly every lane
    must come by. That passes over states that only a start-up transient visits.
    """
    keys = streams.keys("pilot")
    lanes = engine.core.lanes
    home, saved = engine.start, None

    def look(events: float, snapshots: int) -> Survey:
        nonlocal saved
        found = survey(engine, next(keys), home, saved, max(1, int(events / lanes)), snapshots)
        saved = found.snapshots[-1]
        effort.events += found.events
        effort.time += found.time
        return found

    if goal.time < math.inf:
        # Only to learn how far a step moves the clock.
        look(lanes, 1)
    stage = float(_FIRST_STAGE)
    last_stage = _LAST_STAGE_IF_INSISTING / engine.cost if insist else _LAST_STAGE
    while True:
        events = max(1.0, min(stage, (_SHARE_OF_BUDGET * goal.event_budget(effort) - effort.events) / 2))
        promising = True
        if engine.regenerates == "anywhere":
            snapshots = look(events, min(max(128, int(stage) // 256), 2**12) * 16 // lanes).snapshots
            home, visits = _commonest(snapshots[len(snapshots) // 2 :].reshape(-1, len(home)))
            promising = visits > 2 or stage == _FIRST_STAGE
        else:
            look(events, 1)
        trial = look(events, 1)
        cycle_events = trial.events / max(trial.returns, 1)
        recurrent = trial.lanes_returned >= lanes - lanes // 8 and trial.returns >= 24
        affordable = cycle_events <= min(_LONGEST_MEAN_CYCLE, goal.event_budget(effort) / _FEWEST_CYCLES)
        if recurrent and (insist or affordable):
            return Home(home, cycle_events)
        hurried = events < stage or goal.elapsed() > _SHARE_OF_BUDGET * goal.seconds
        if stage >= last_stage or hurried or not (promising or insist):
            return Home(home, cycle_events) if insist else None
        stage *= 8


def _commonest(states: Floats) -> tuple[Floats, int]:
    _, first, counts = np.unique(fingerprints(states), return_index=True, return_counts=True)
    best = np.argmax(counts)
    return states[first[best]].copy(), int(counts[best])
