"""The loop that every simulating entry point shares: work, look, and decide how much more."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

from steadysim.estimators.estimate import Estimate
from steadysim.estimators.spread import Reading
from steadysim.run.goal import CAP, FAR_CAP, Effort, Goal
from steadysim.run.progress import Progress

# Sizes of a chunk, in counted work: worth a thread's while, yet over in a few hundredths of a second.
SMALLEST_CHUNK = 2**18
LARGEST_CHUNK = 2**24
_FIRST_LOOK = 2**15
_MOST_GROWTH = 8.0
# Each look is a chance to stop on a lucky streak, so looks are kept well apart.
_LEAST_GROWTH = 1.15
_MARGIN = 1.05


@dataclass(frozen=True)
class Order:
    """The next stretch of work."""

    events: int
    # Do no more cycles or replications than this.
    cycles: float
    # The total of events that the whole run is expected to reach.
    outlook: float


class Run(Protocol):
    """Work that can be extended, and read at any point."""

    effort: Effort
    # The counted work of one event.
    cost: float
    # More work would not help.
    stalled: bool

    def extend(self, order: Order) -> Generator[None, None, None]:
        """Do about `order.events` more events, yielding whenever the sums are up to date."""

    def readings(self) -> Mapping[str, Reading]:
        """Return the estimates so far."""


def pursue(run: Run, goal: Goal, progress: Progress) -> None:
    """Extend the run until it meets a stopping condition. Only `seconds` makes this depend on the clock."""
    effort = run.effort
    cap = math.inf if goal.limited else CAP / run.cost
    # Under a limit on time, a run must first learn how far an event moves the clock.
    wanted = outlook = (
        1.0 if goal.time < math.inf and effort.time == 0 else float(effort.events + _FIRST_LOOK)
    )
    while True:
        limit = min(goal.event_limit(effort), cap)
        outlook = min(outlook, limit) if goal.precise or limit == math.inf else limit
        total = min(wanted, limit)
        if total == limit < min(goal.events, cap) and limit > 1.25 * effort.events:
            # A limit on time is only projected, so its last tenth is approached afresh.
            total *= 0.9
        events = max(math.ceil(total) - effort.events, 1 if limit == goal.events else effort.events // 200, 1)
        with closing(run.extend(Order(events, goal.cycles - effort.cycles, outlook))) as chunks:
            for _ in chunks:
                progress.update(effort.events, int(outlook))
                if goal.elapsed() >= goal.seconds:
                    break
        if run.stalled or goal.spent(effort):
            return

        growth = _MOST_GROWTH
        if goal.precise:
            readings = run.readings().values()
            growth = max(map(goal.growth, readings), default=0.0)
            if growth <= 1:
                return
            in_reach = effort.events * growth <= FAR_CAP / run.cost and not any(r.concerns for r in readings)
            if not goal.limited:
                cap = (FAR_CAP if in_reach else CAP) / run.cost
            if effort.events >= cap:
                return
        outlook = effort.events * max(growth * _MARGIN, _LEAST_GROWTH)
        # A far projection is rough, so the run stops short of it to look again.
        wanted = outlook if growth <= 3 else effort.events * min(growth * 0.7, _MOST_GROWTH)


def conclude(readings: Mapping[str, Reading], goal: Goal) -> dict[str, Estimate]:
    """Return the final estimates, with their concerns and any precision missed as warnings."""
    estimates = {}
    for name, reading in readings.items():
        shortfall = goal.shortfall(reading)
        estimates[name] = reading.estimate()._warned(shortfall) if shortfall else reading.estimate()
    return estimates


def count_chunks(events: float, cost: float, smallest: float = 0) -> int:
    """Return into how many chunks to split `events`, none of them much under `smallest` events."""
    most = int(events / max(SMALLEST_CHUNK / cost, smallest, 1))
    count = min(most, max(32, math.ceil(events * cost / LARGEST_CHUNK)))
    # Multiples of a power of two keep the usual numbers of workers evenly busy.
    return max(1, count - count % (8 if count >= 8 else 2))


def share(total: int, parts: int, index: int) -> int:
    """Return part `index` of `total`, split as evenly as whole numbers allow."""
    return total // parts + (index < total % parts)
