"""Finds rewards whose mean is the same around every loop of a chain.

With mean holding times such a reward has no variance: a two-state chain is the simplest case. A
run cannot tell that from a rare event not yet seen, but the graph can.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from steadysim._typing import Floats, Integers
from steadysim.models.graphs.matrices import Sparse, entry_rows

_TOLERANCE = 1e-12
# Nearly every reward fails among the first few states, which spares a pass over a large chain.
_FIRST_LOOK = 1024


def fixed_means(
    jumps: Sparse, holding_times: Floats, rewards: Mapping[str, Floats], states: Integers
) -> dict[str, tuple[float, float]]:
    """Return the mean and its error for each such reward. `states` is a closed class, breadth first."""
    found = dict.fromkeys(rewards, (0.0, 0.0))
    for size in sorted({min(_FIRST_LOOK, len(states)), len(states)}):
        if not found:
            break
        part = states[:size]
        loops = _Loops(jumps[part][:, part], holding_times[part])
        means = {name: loops.common_mean(rewards[name][part]) for name in found}
        found = {name: mean for name, mean in means.items() if mean is not None}
    return found


class _Loops:
    """Each jump closes a loop with the paths of a spanning tree, and those loops generate all others."""

    def __init__(self, jumps: Sparse, holding_times: Floats) -> None:
        size = len(holding_times)
        self._sources = entry_rows(jumps).astype(np.int64)
        self._targets = jumps.indices
        self._holding_times = holding_times
        # In breadth-first order, a state's earliest predecessor comes before it.
        self._parents = np.arange(size)
        np.minimum.at(self._parents, self._targets, self._sources)
        self._times = self._around(holding_times)[0]

    def common_mean(self, reward: Floats) -> tuple[float, float] | None:
        """Return the mean that `reward` has around every loop, with its error, or None."""
        with np.errstate(all="ignore"):
            longest = np.argmax(np.abs(self._times))
            earned = self._around(reward * self._holding_times)[0][longest]
            mean = float(earned / self._times[longest]) if self._times[longest] else 0.0
            excess, size = self._around((reward - mean) * self._holding_times)
            fixed = np.abs(excess) <= _TOLERANCE * (size / 100 + np.abs(mean * self._times))
        return (mean, _TOLERANCE * float(abs(mean))) if fixed.all() else None

    def _around(self, earned: Floats) -> tuple[Floats, Floats]:
        """Return the total of `earned` around each jump's loop, and the size of the terms in it."""
        ancestors = self._parents
        to_reach = earned[ancestors]
        to_reach[0] = 0
        # Sums along the tree by pointer doubling.
        for _ in range(len(earned).bit_length()):
            to_reach, ancestors = to_reach + to_reach[ancestors], ancestors[ancestors]
        terms = to_reach[self._sources], earned[self._sources], -to_reach[self._targets]
        return terms[0] + terms[1] + terms[2], np.abs(terms).sum(axis=0)
