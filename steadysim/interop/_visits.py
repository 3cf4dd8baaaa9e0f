"""From a log of visits to one station, to series that have the meanings of a `Queue`'s measures."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from steadysim._typing import Flags, Floats
from steadysim.recorded import Level, Tally


class Fate(IntEnum):
    """How a visit ended."""

    PRESENT = 0
    SERVED = 1
    LOST = 2
    BAULKED = 3
    ABANDONED = 4
    PREEMPTED = 5


_FRACTIONS = {
    "loss": Fate.LOST,
    "baulking": Fate.BAULKED,
    "abandonment": Fate.ABANDONED,
    "preemption": Fate.PREEMPTED,
}


@dataclass(frozen=True)
class Visits:
    """When each customer came, began service and left, and why. What has not happened is at infinity."""

    arrived: Floats
    started: Floats
    left: Floats
    fates: Floats

    def only(self, chosen: Flags) -> Visits:
        """Return some of the visits."""
        return Visits(self.arrived[chosen], self.started[chosen], self.left[chosen], self.fates[chosen])

    def series(self, origin: float, servers: float | None) -> dict[str, Level | Tally]:
        """Return the series from the time `origin`. Those with nothing to count are left out."""
        arrived, started, left, fates = self.arrived, self.started, self.left, self.fates
        begun, served = np.isfinite(started), fates == Fate.SERVED
        admitted = (fates != Fate.LOST) & (fates != Fate.BAULKED)
        busy = head_count(started[begun], left[begun], origin)
        found: dict[str, Level | Tally] = {
            "wait": _tally(started - arrived, started, begun),
            "sojourn": _tally(left - arrived, left, served),
            "delay_probability": _tally(started > arrived, arrived, admitted),
            "jobs": head_count(arrived, left, origin),
            "queue_length": head_count(arrived, np.minimum(started, left), origin),
        }
        if servers is None or servers == np.inf:
            found["busy_servers"] = busy
        else:
            found["utilization"] = Level(busy.values / servers, times=busy.times)
        found["throughput"] = Tally(np.ones(served.sum()), times=np.sort(left[served]), per_time=True)
        for name, fate in _FRACTIONS.items():
            if (fates == fate).any():
                found[name] = _tally(fates == fate, arrived, np.ones_like(served))
        return {name: series for name, series in found.items() if len(series.values)}


def head_count(entries: Floats, exits: Floats, origin: float) -> Level:
    """Return how many have entered and not yet gone, from `origin` on."""
    times = np.unique(np.concatenate([[origin], entries, exits[np.isfinite(exits)]]))
    entered, gone = (np.searchsorted(np.sort(side), times, side="right") for side in (entries, exits))
    return Level(entered - gone, times=times)


def _tally(values: Floats | Flags, times: Floats, chosen: Flags) -> Tally:
    order = np.argsort(times[chosen], kind="stable")
    return Tally(values[chosen][order], times=times[chosen][order])
