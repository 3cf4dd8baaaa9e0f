"""Looks for regions that a run could miss altogether.

Paths that share a start can all stay on one side of a bottleneck and agree on a wrong answer.
Scouts start from scattered states instead. If one lingers apart from the others, the run is trusted
only once it is much longer than that lingering. Scouts add nothing to the estimates or the effort.
"""

from __future__ import annotations

import numpy as np

from steadysim._typing import Floats
from steadysim.estimators.spread import Concern
from steadysim.models.engine import Engine
from steadysim.run.goal import Effort
from steadysim.run.streams import Streams
from steadysim.run.survey import fingerprints, survey

# The lanes that start where the run does.
_RESIDENTS = 2
_FIRST_HORIZON = 512
# How many times over the run must outlast a scout's lingering, or the longest holding time.
_MARGIN = 100
# A scout that is still on its way is followed for this share of the run's events.
_FOLLOWING = 1 / 1024


class Scouts:
    """Scattered paths, followed a little further each time the run is read."""

    def __init__(self, engine: Engine, streams: Streams, home: Floats) -> None:
        self._engine, self._home = engine, home
        self._keys = streams.keys("scouts")
        lanes = engine.core.lanes
        scattered = (
            engine.scatter(streams.generator("scatter"), lanes - _RESIDENTS) if lanes > _RESIDENTS else None
        )
        self._states = np.empty(0) if scattered is None else np.vstack([*[home] * _RESIDENTS, scattered])
        self._arrived = np.arange(len(self._states)) < _RESIDENTS
        self._horizon = 0
        self._trapped = False
        # The longest horizon over which a scout lingered, and where.
        self._lingered, self._trap = 0, home
        self._slowest = engine.slowest_state()

    def concerns(self, effort: Effort) -> list[Concern]:
        """Return what a run of this size may have missed."""
        while not self._arrived.all() and _MARGIN * self._lingered <= effort.events:
            if not self._trapped and self._horizon > max(_FIRST_HORIZON, _FOLLOWING * effort.events):
                break
            self._follow(max(_FIRST_HORIZON, 2 * self._horizon))
        if _MARGIN * self._lingered > effort.events:
            text = (
                f"part of the model was never reached, or too seldom: a path started near "
                f"{self._engine.describe(self._trap)} stayed apart from the others for {self._lingered:,} "
                "events or more; run longer, or solve it with exact()"
            )
            return [
                Concern(text, 8.0 if self._trapped else max(1.2, _MARGIN * self._lingered / effort.events))
            ]
        if self._slowest is not None and _MARGIN * self._slowest[1] > effort.time:
            state, stay = self._slowest
            text = (
                f"{self._engine.describe(state)} was never reached, or too seldom: one stay there lasts "
                f"{stay:.3g}, which is not small against the time simulated; run longer, or solve it "
                "with exact()"
            )
            return [Concern(text, 4.0)]
        return []

    def _follow(self, horizon: int) -> None:
        found = survey(self._engine, next(self._keys), self._home, self._states.ravel(), horizon, 2048)
        visited = fingerprints(found.snapshots.reshape(-1, *self._states.shape))
        self._states = found.snapshots[-1].reshape(self._states.shape)
        self._horizon = horizon
        late = visited[len(visited) // 2 :]
        while not self._arrived.all():
            meeting = np.asarray(np.isin(late, late[:, self._arrived]).any(axis=0))
            if (meeting == self._arrived).all():
                break
            self._arrived = meeting
        # A scout that is back where it was long before is not just on a long journey.
        eighth = len(visited) // 8
        self._trapped = False
        for lane in np.flatnonzero(~self._arrived):
            if np.isin(visited[6 * eighth :, lane], visited[eighth : 3 * eighth, lane]).sum() >= 4:
                self._trapped, self._lingered, self._trap = True, horizon, self._states[lane]
                break
