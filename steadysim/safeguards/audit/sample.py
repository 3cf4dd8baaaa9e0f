"""A sample of the states that a run knows, from paths much shorter than the run."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadysim import _core
from steadysim._core import LANES
from steadysim._typing import Floats
from steadysim.safeguards.audit.effects import Subject
from steadysim.safeguards.audit.excursions import NOTHING, PARTS, Follower
from steadysim.safeguards.audit.region import Region, groups_apart, groups_frozen

_FEWEST_SNAPSHOTS = 128
# The sample must be well short of the run, or it would meet what the run has not.
_LARGEST_SHARE = 1 / 16
_MOST_GROUPS = 3


class KnownPart(NamedTuple):
    """The region that some paths make out, their last states, and the mean time of a step."""

    region: Region
    ends: list[Floats]
    step_time: float


def samples(follower: Follower, subject: Subject, events: float) -> list[KnownPart]:
    """Return a sample of about so many events, or one for each regime in which the run has paths."""
    start = follower.origin if follower.jumps is not None else NOTHING
    saved = [*subject.saved] if subject.saved else [start]
    saved = [saved[index % len(saved)] for index in range(LANES)]
    sampler = replace(follower, snapshots=max(_FEWEST_SNAPSHOTS, follower.snapshots // 4))
    if np.isfinite(subject.horizon):
        return _until_horizon(sampler, subject, saved)
    steps = max(min(events, _LARGEST_SHARE * subject.events) / LANES, sampler.snapshots)
    positions, totals, ends = sampler.stretch(saved, steps, parts=1)
    step_times, region = totals[:, 0, 0] / steps, Region(positions, counted=follower.counted)
    late = positions[:, positions.shape[1] // 2 :]
    groups = [] if region.is_box or region.is_sparse else groups_apart(late)
    if not groups and follower.counted and follower.jumps is not None:
        groups = groups_frozen(late)
    # How often each regime was sampled is an accident, so each is the region in turn. A region keeps what
    # two paths met, hence the repeat.
    return [
        KnownPart(
            Region(late[np.resize(group, max(2, len(group)))], counted=follower.counted),
            [ends[index] for index in group],
            float(np.median(step_times[group])),
        )
        for group in groups[:_MOST_GROUPS]
    ] or [KnownPart(region, ends, float(np.median(step_times)))]


def _until_horizon(sampler: Follower, subject: Subject, saved: list[Floats]) -> list[KnownPart]:
    step_time, start = subject.time / subject.events, saved[0]
    steps = max(subject.horizon / step_time, PARTS)
    while True:
        parts = int(min(steps, sampler.snapshots))
        try:
            positions, totals, ends = sampler.stretch(saved, steps, parts=parts)
            break
        except _core.Fault:
            # Paths take a fixed number of steps, so some pass the horizon, where they may deadlock or break
            # the model's rules although no run does.
            if (steps := steps / 2) < 1:
                return []
    # What comes after the horizon is replaced by what came before it, the first state included.
    first = np.broadcast_to(start, positions[:, :1].shape) if len(start) else positions[:, :1]
    positions = np.concatenate([first, positions], axis=1)
    within = 1 + (totals[:, :, 0].cumsum(axis=1) < subject.horizon).sum(axis=1)
    each = (positions.shape[1] - 1) // parts
    index = np.arange(positions.shape[1]) % (1 + (within[:, None] - 1) * each)
    region = Region(np.take_along_axis(positions, index[:, :, None], axis=1), counted=sampler.counted)
    return [KnownPart(region, ends, step_time)]
