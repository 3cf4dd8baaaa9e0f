"""Weighs every way out of a region of a Markov model, by the core's flow of probability."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from steadysim._typing import Floats, Integers
from steadysim.safeguards.audit.effects import Subject
from steadysim.safeguards.audit.excursions import Follower
from steadysim.safeguards.audit.region import Region

NO_CAUSE = -1
# The particles at any step of an ordinary flow, and those left at its end.
BEAM, _LEFT = 512, 64
# The least probability per step that is weighed. Dispersed starts find what lies behind less.
LIGHTEST = 1e-30
# Weighing one jump takes about as long as this many steps of a small chain.
_JUMP_WORK = 8


@dataclass(frozen=True)
class Particles:
    """States with their expected counts in the run, the rarest jump on the way, and the totals so far."""

    counts: Floats
    causes: Integers
    states: Floats
    totals: Floats


@dataclass(frozen=True)
class Flow:
    """Where excursions from a region go in their first steps, counted over the time of a run."""

    # For each measure: visits that are notable by themselves, with their time and excess summed by count.
    visits: Particles
    finished: Particles
    unfinished: Particles
    # A bound on the count of excursions that go where no particle has been.
    unexplored: float


def flow(
    follower: Follower,
    subject: Subject,
    region: Region,
    work: float,
    *,
    beam: int = BEAM,
    least_count: float = 0.0,
    notable: bool = True,
) -> Flow:
    """Return the flow out of a region. Visits and excursions are set apart only if `notable`."""
    assert follower.jumps is not None
    coordinates = region.states.shape[1]
    thresholds = subject.thresholds if notable else np.full(len(subject.measures), math.inf)
    *parts, step_time, unexplored = follower.jumps.flow(
        follower.next_key(),
        region.core,
        region.states,
        region.visits,
        follower.readout,
        thresholds,
        subject.shortest,
        subject.longest,
        beam,
        _LEFT,
        int(work / _JUMP_WORK),
        max(LIGHTEST, least_count / subject.events),
    )
    steps = subject.time / step_time if step_time > 0 else 0.0
    widths, scales = (2, 1 + len(thresholds), 1 + len(thresholds)), (steps, 1, 1)
    visits, finished, unfinished = (
        Particles(weights * steps, causes, states.reshape(-1, coordinates), totals.reshape(-1, width) * scale)
        for (weights, causes, states, totals), width, scale in zip(parts, widths, scales, strict=True)
    )
    # The sampled states miss some exits of a box, so its unexplored flow has no bound.
    return Flow(visits, finished, unfinished, math.inf if region.is_box else unexplored * steps)
