"""The states of a Markov model, listed from one of them, as a finite chain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from steadysim._core import audit, rare
from steadysim._typing import Floats, Integers, Words
from steadysim.models.graphs.matrices import Sparse, entry_rows, frozen, with_entries

# The most counts and reward rates that a list holds.
MOST_VALUES = 2**26
# SciPy takes a length of 0 for no edge.
_SHORTEST = 1e-9
# A way of this length takes the likeliest jump at every step, but for rounding.
_LIKELIEST = 1e-2


@cache
def distinct_multipliers(count: int) -> Words:
    """Return the multipliers under which states with different coordinates have different keys."""
    return frozen(np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1))


def keys_of(states: Floats, multipliers: Words) -> Words:
    """Return the key of each row, as the core works it out."""
    return np.asarray(np.atleast_2d(states).astype(np.int64).astype(np.uint64) @ multipliers)


@dataclass(frozen=True, eq=False)
class Listed:
    """Some states, the first being the start. All that is not listed counts as one more, the outside."""

    states: Floats
    keys: Words
    # For each state: the mean holding time, which is 0 if the state is not valid, and then the columns.
    rows: Floats
    # For each state and the outside: the log of the odds against the likeliest way there.
    distances: Floats
    # The rates between the states and to the outside, with those of jumps that change nothing.
    weights: Sparse

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.keys)

    @property
    def whole(self) -> bool:
        """Whether no jump leads outside."""
        return not (self.weights.indices == self.size).any()

    def first(self, count: int) -> Listed:
        """Return the list that ends after so many states."""
        if count >= self.size:
            return self
        starts = self.weights.indptr[: count + 1]
        rates, targets = self.weights.data[: starts[-1]], self.weights.indices[: starts[-1]]
        return Listed(
            self.states[:count],
            self.keys[:count],
            self.rows[:count],
            np.append(self.distances[:count], self.distances[count:].min()),
            _square(rates.copy(), np.minimum(targets, count), np.append(starts, starts[-1])),
        )

    @cached_property
    def _odds(self) -> tuple[Sparse, Integers]:
        """The jumps reversed, each with the log of its odds against the likeliest; and the end states."""
        weights, origins = self.weights, entry_rows(self.weights)
        rates = np.where(weights.indices == origins, 0.0, weights.data)
        likeliest = np.zeros(self.size + 1)
        np.maximum.at(likeliest, origins, rates)
        with np.errstate(divide="ignore", invalid="ignore"):
            lengths = np.nan_to_num(np.log(likeliest[origins]) - np.log(rates), nan=0.0, posinf=0.0)
        return with_entries(weights, lengths + _SHORTEST).T.tocsr(), np.flatnonzero(likeliest == 0)

    @cached_property
    def _ways_back(self) -> Floats:
        """For each state, the log of the odds against the likeliest way to the start, an end or outside."""
        lengths, ends = self._odds
        return np.asarray(csgraph.dijkstra(lengths, indices=np.append(0, ends), min_only=True)[:-1])

    @property
    def runs_off(self) -> bool:
        """Whether the likeliest way from most of the later states leads outside."""
        ways_out = csgraph.dijkstra(self._odds[0], indices=[self.size], min_only=True, limit=_LIKELIEST)
        return bool(np.isfinite(ways_out[self.size // 2 : -1]).mean() > 0.5)

    def enough_for(self, worths: Floats, margin: float) -> int | None:
        """Return how many states hold all that counts towards a total, or None if the list is too short.

        A state counts if its odds are within a factor `margin` of those of the state that adds the most, were
        it worth as much as any other. It counts for more if paths are slow to come back from it.
        """
        with np.errstate(divide="ignore"):
            sizes = np.log(np.abs(worths))
        best = float((sizes - self.distances[:-1]).max())
        if best == -np.inf:
            return self.size if self.distances[-1] == np.inf else None
        reach = sizes.max() - best + np.log(margin)
        if self.distances[-1] <= reach:
            return None
        count = 1 + int(np.flatnonzero(self.distances[:-1] - self._ways_back <= reach)[-1])
        # The states around the deepest point of a well are needed too.
        depth = self.distances[count - 1]
        count = (
            int(np.flatnonzero(self.distances <= (reach if depth <= reach else depth + np.log(margin)))[-1])
            + 1
        )
        return count if count <= self.size else None


def list_states(
    jumps: audit.Jumps,
    start: Floats,
    *,
    most_jumps: int,
    most_states: int,
    stops: range = range(0),
    multipliers: Words | None = None,
    by_steps: bool = False,
) -> Listed:
    """List the likeliest states, or `by_steps` the nearest, going no further where a column in `stops` holds.

    States to which `multipliers` give the same key count as one.
    """
    multipliers = distinct_multipliers(len(start)) if multipliers is None else multipliers
    most_states = min(most_states, MOST_VALUES // len(start))
    states, keys, rows, distances, entries = rare.list_states(
        jumps, multipliers, start, stops.start, stops.stop, most_jumps, most_states, by_steps
    )
    size = len(keys)
    return Listed(states.reshape(size, -1), keys, rows.reshape(size, -1), distances, _square(*entries))


def _square(
    rates: Floats, targets: np.typing.NDArray[np.integer], starts: np.typing.NDArray[np.integer]
) -> Sparse:
    matrix = scipy.sparse.csr_array((rates, targets, starts), shape=(len(starts) - 1,) * 2)
    matrix.sum_duplicates()
    return matrix
