"""The places from which followed paths have not come back: how likely, how lasting and how different."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from steadysim._core import LANES
from steadysim._typing import Floats
from steadysim.models.engine import Exploration, ForcedEvent
from steadysim.safeguards.audit.effects import Regime, Subject
from steadysim.safeguards.audit.excursions import PARTS, Excursions, Follower
from steadysim.safeguards.audit.flow import NO_CAUSE, flow
from steadysim.safeguards.audit.region import Region
from steadysim.safeguards.audit.sample import KnownPart

# So many regimes get a closer look, and the others are taken as they stand.
_MOST_EXAMINED = 3
# A run's standard error is about this many times its threshold for a notable excursion.
_ERROR_PER_THRESHOLD = 4.0
# A rate of return rests on sampled frequencies at the regime's edge, and may be this much too high.
_RETURN_ERROR = 3.0
# It is believed only if no more than this share of what left by rare jumps has gone somewhere else.
_ELSEWHERE = 0.1


@dataclass(frozen=True)
class Regimes:
    """Sorts open paths into regimes."""

    subject: Subject
    exploration: Exploration
    follower: Follower
    sample: KnownPart
    paths: Excursions
    # What was forced on each path, for a model without jumps.
    events: list[ForcedEvent]
    # The most that a regime can be expected, if only a dispersed start has found it.
    bound: float
    # The steps of each copy, and the work of the flow, in a closer look.
    steps: float
    flow_work: float

    def find(self, words: Callable[[int], str]) -> Iterator[Regime]:
        """Yield the regimes, those that differ visibly first, and then the likeliest."""
        paths, subject = self.paths, self.subject
        times = np.maximum(paths.totals[:, :1], 1e-300)
        levels = paths.totals[:, 1:] / times
        errors = _ERROR_PER_THRESHOLD * subject.thresholds / np.sqrt(times * subject.time)
        visible = (np.abs(levels) > 4 * errors).any(axis=1)
        counts = np.where(paths.dispersed, self.bound, paths.counts)
        left, examined = paths.open.copy(), 0
        for index in np.lexsort((-counts, ~visible)).tolist():
            if not left[index]:
                continue
            members = np.arange(len(left)) == index
            duration, level, error = math.inf, levels[index], errors[index]
            if examined < _MOST_EXAMINED:
                examined += 1
                region, duration, level, error = self._examine(index)
                if not self.events:
                    members |= left & region.holds(paths.places).any(axis=1)
            if self.events:
                duration = min(duration, self.events[index].longest)
                level = np.maximum(np.abs(level), self._congestion(index))
            known = members & paths.rare & (not self.sample.region.is_sparse)
            text = words(int(np.argmax(counts * known)) if known.any() else index)
            forced = float(paths.counts[members & ~paths.dispersed].sum())
            count = forced if known.any() else max(float(counts[members].max()), self.bound)
            yield Regime(count, max(duration, float(times[index, 0])), level, error, text, bool(known.any()))
            left &= ~members

    def _congestion(self, index: int) -> Floats:
        """Return the mean extra customers behind each measure, were a path followed to its end.

        Their waits count only once they are over. A line still growing will do so until its cause ends.
        """
        paths = self.paths
        extra = self.sample.region.gaps(paths.places[index])
        growth = max(1.0, paths.least_times[index] / paths.totals[index, 0] / 2)
        peak = extra[-1] * np.where(extra[-1] > extra[0] + PARTS, growth, 1.0)
        behind, congestion = peak.tolist(), self.exploration.congestion
        return np.array([sum(behind[i] for i in congestion.get(name, ())) for name in self.subject.measures])

    def _examine(self, index: int) -> tuple[Region, float, Floats, Floats]:
        """Run copies of one path. Return their region, how long it holds them, its level and the error."""
        paths, follower = self.paths, self.follower
        everyone = np.ones(LANES, dtype=bool)
        copies = Excursions(
            follower,
            self.sample.region,
            [paths.saved[index]] * LANES,
            np.ones(LANES),
            everyone,
            np.zeros((LANES, paths.totals.shape[1])),
        )
        copies.least_times[:] = paths.least_times[index] - paths.totals[index, 0]
        positions = copies.advance(np.arange(LANES), self.steps)
        times, time = copies.totals[:, :1], float(copies.totals[:, 0].sum())
        level = copies.totals[:, 1:].sum(axis=0) / time
        error = np.hypot.reduce(copies.totals[:, 1:] - times * level, axis=0) / time
        returns = int(copies.back.sum())
        region = Region(
            positions[~copies.back] if returns < LANES - 1 else positions, counted=follower.counted
        )
        if returns > 1:
            return region, time / (returns - 1), level, error
        if follower.jumps is None or region.is_sparse:
            return region, math.inf, level, error

        # The flow out of that region gives its rate of return, however small.
        leaving = flow(follower, self.subject, region, self.flow_work, notable=False).unfinished
        back = self.sample.region.holds(leaving.states)
        returning = float(leaving.counts[back].sum())
        if (
            returning == 0
            or leaving.counts[~back & (leaving.causes != NO_CAUSE)].sum() > _ELSEWHERE * returning
        ):
            return region, math.inf, level, error
        on_the_way = (leaving.counts[back, None] * leaving.totals[back]).sum(axis=0) / returning
        duration = _RETURN_ERROR * self.subject.time / returning
        return region, duration, np.abs(level) + np.abs(on_the_way[1:]) / duration, error
