"""The columns of a run, as sums of the core's counters over the blocks of time that each takes in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steadysim._core.queueing import COUNTERS, Counter
from steadysim.errors import ModelError
from steadysim.estimators.sums import Histogram
from steadysim.models.engine import Window
from steadysim.models.occupancy import CountGrid
from steadysim.models.queueing.histograms import DurationGrid
from steadysim.models.queueing.measures import Column, Measure, counter_of
from steadysim.models.queueing.topology import Topology

# Each thread keeps this many doubles, which allows a million points times pairs and pools.
_MOST_COUNTERS = 2**25
# The lean engines count a customer once, on leaving.
_LEAN = {
    Counter.WAITS: Counter.SERVED,
    Counter.SOJOURNS: Counter.SERVED,
    Counter.GONE_SERVED: Counter.LEFT,
    Counter.GONE_LOST: Counter.LOST,
    Counter.GONE_ABANDONED: Counter.ABANDONED,
}
# Counters that stay at zero without a feature, and so need no terms.
_NEEDS_FEATURE = {
    Counter.BLOCKED: "when_full=block",
    Counter.SURPLUS: "Fork",
    Counter.BAULKED: "baulking",
    Counter.GONE_BAULKED: "baulking",
    Counter.GONE_ABANDONED: "patience",
}
_OBSERVED = {"wait": ["waits"], "wait_all": ["waits", "abandoned_waits"], "sojourn": ["sojourns"]}
# What is measured against the clock ends with the window, even if customers are seen to the end.
_BY_THE_CLOCK = {*(counter for counter in Counter if counter <= Counter.SHARED), Counter.SERVED, Counter.LEFT}


@dataclass
class CounterColumns:
    """Collects a run's columns, and the counters for histograms that they call for."""

    topology: Topology
    window: Window | None = None
    lean: bool = False
    # The counters of weighted controls, which follow the blocks.
    reserved: int = 0
    count: int = 0
    # By pair and by what is observed there: "waits", "abandoned_waits", "sojourns" or "network_sojourns".
    bins: dict[tuple[int, str], dict[str, int]] = field(default_factory=dict)
    occupancies: list[dict[str, Any]] = field(default_factory=list)
    _terms: list[tuple[int, int, float]] = field(default_factory=list)
    _overall: dict[int, Column] = field(default_factory=dict)
    _numbers: dict[tuple[Column, int | None], int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        window = self.window
        self._size = counter_of(len(self.topology.pairs) + len(self.topology.pools), Counter(0))
        # A finite run has a block before its window, and one after.
        self._first = int(window is not None and not window.periodic)
        self._intervals = 1 if window is None else len(window.edges) - 1
        self._counters = self._size * (
            self._intervals + 2 * self._first + (len(window.looks) if window else 0)
        )
        self.first_reserved = self._counters
        self._counters += self.reserved
        if self._counters > _MOST_COUNTERS:
            raise ModelError(
                "that is too many times for a network of this size; ask for a coarser every= or at="
            )

    def add(self, column: Column, point: int | None = None) -> int:
        """Append a column, over the whole run or for one point of a profile, and return its number."""
        for place, weight in column:
            if place < 0:
                self._terms.append((self.count, self.first_reserved + ~place, weight))
                continue
            counter = Counter((place - 1) % COUNTERS) if place else None
            if counter is not None and _NEEDS_FEATURE.get(counter, "") not in self.topology.features | {""}:
                continue
            shift = _LEAN.get(counter, counter) - counter if counter is not None and self.lean else 0
            self._terms += [
                (self.count, block * self._size + place + shift, weight)
                for block in self._blocks(counter, point)
            ]
        if point is None:
            self._overall[self.count] = column
        self.count += 1
        return self.count - 1

    def _blocks(self, counter: Counter | None, point: int | None) -> range:
        window, first, end = self.window, self._first, self._first + self._intervals
        if point is not None:
            block = first + point if window and window.by_interval else end + 1 + point
            # Visits that begin while a run drains belong to its last interval.
            late = window and window.drain and block == end - 1 and counter not in {None, *_BY_THE_CLOCK}
            return range(block, block + (2 if late else 1))
        if counter is Counter.UNFINISHED:
            return range(end, end + 1 if window else end)
        if window is None or window.periodic or counter is None or counter in _BY_THE_CLOCK:
            return range(first, end)
        # A drained run follows those who came within the window; any other counts what happens within it.
        return range(first, end + 1) if window.drain else range(end)

    def shared(self, column: Column, point: int | None = None) -> int:
        """Return the number of a column, appending it if it is new."""
        if (column, point) not in self._numbers:
            self._numbers[column, point] = self.add(column, point)
        return self._numbers[column, point]

    def _add_bins(self, firsts: list[int], bins: int) -> int:
        self._terms += [(self.count + i, first + i, 1.0) for i in range(bins) for first in firsts]
        self.count += bins
        return self.count - bins

    def histogram(self, measure: Measure, grid: DurationGrid) -> Histogram:
        """Append a column for each bin of a wait or sojourn."""
        whole = measure.station is None
        observed = ["network_sojourns"] if whole else _OBSERVED[measure.quantity]
        # All ways out of the network count one class's network sojourns in the same bins.
        owners = {
            (pair.index, kind): (pair.customer_class if whole else pair.index, kind)
            for pair in measure.pairs
            for kind in observed
        }
        firsts = {owner: self.bins[place]["first"] for place, owner in owners.items() if place in self.bins}
        for place, owner in owners.items():
            if owner not in firsts:
                firsts[owner] = self._counters
                self._counters += grid.count
            self.bins[place] = grid.for_core(firsts[owner])
        return Histogram(self._add_bins(list(firsts.values()), grid.count), *grid.ends())

    def occupancy(self, measure: Measure, grid: CountGrid) -> Histogram:
        """Append a column for each bin of a count."""
        features = self.topology.features | {""}
        levels = [
            (pair, level) for pair, level in measure.levels() if _NEEDS_FEATURE.get(level, "") in features
        ]
        self.occupancies.append({"levels": levels, "bins": (self._counters, *grid)})
        self._counters += grid.bins
        return grid.histogram(self._add_bins([self._counters - grid.bins], grid.bins))

    def totals(self, counters: Mapping[int, float]) -> dict[int, float]:
        """Return what these amounts of some counters add to each column that is over the whole run."""
        return {
            number: sum(weight * counters.get(place, 0.0) for place, weight in column)
            for number, column in self._overall.items()
        }

    def without_window(self, count: int) -> CounterColumns:
        """Return the first so many columns for paths that never stop, with those of histograms left empty."""
        plain = CounterColumns(self.topology, reserved=self.reserved)
        for number in range(count):
            plain.add(self._overall.get(number, ()))
        return plain

    def readout(self) -> dict[str, Any]:
        """Return the arguments of the core's `Readout`."""
        terms = zip(("term_columns", "term_counters", "weights"), np.array(self._terms).T, strict=True)
        return {"columns": self.count, "counters": self._counters, **dict(terms)}
