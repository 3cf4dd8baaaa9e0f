"""Subtraction-free elimination (Grassmann, Taksar and Heyman 1985), in blocks, for sparse chains.

Removing states leaves the walk as seen on the rest. Each pivot is the sum of the ways out of a state,
never one minus the chance of staying, so no digits cancel however stiff the chain is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from steadysim._typing import Flags, Floats, Integers
from steadysim.models.graphs.matrices import Sparse, entry_rows, row_sums, with_entries, without_diagonal
from steadysim.solvers.system import UnsolvedError

# What the dense stage may cost: a few seconds and a few hundred megabytes.
_MOST_OPERATIONS = 1e11
_MOST_ENTRIES = 5e7
_MOST_DENSE_STATES = 200_000
_BLOCK = 128

# The sparse stage removes a state only if that creates at most _MOST_FILL moves, and ends when a
# round would remove less than _LEAST_SHARE of the states.
_MOST_FILL = 1024
_LEAST_SHARE = 0.02
_MOST_MOVES = 2e7

# Counts of visits stay below _MOST_VISITS, and their multipliers below _RESCALE_AT, so products are finite.
_MOST_VISITS = 1e290
_RESCALE_AT = 1e8


@dataclass(frozen=True)
class _Step:
    """The removal of some states from a walk."""

    removed: Integers
    kept: Integers
    # Three matrices, dense or sparse alike:
    inside: Any  # visits to removed states before the walk leaves them
    inward: Any  # moves from kept to removed states
    outward: Any  # from a removed state, the kept state that is reached first


class Elimination:
    """A `StoppedWalk` from which every state has been removed in turn."""

    method = "gth"

    def __init__(self, steps: list[_Step]) -> None:
        self._steps = steps

    def totals(self, gains: Floats) -> Floats:
        """Return N @ gains."""
        values = gains.copy()
        for step in self._steps:
            values[step.removed] = step.inside @ values[step.removed]
            values[step.kept] += step.inward @ values[step.removed]
        for step in reversed(self._steps):
            values[step.removed] += step.outward @ values[step.kept]
        return values

    def visits(self, start: Floats, stays: Floats) -> tuple[Floats, float]:
        """Return scale * start @ N and the scale. Every entry is accurate, whatever `stays` holds."""
        values, scale = start.copy(), 1.0
        for step in self._steps:
            values[step.kept] += values[step.removed] @ step.outward
        for step in reversed(self._steps):
            found = (values[step.removed] + values[step.kept] @ step.inward) @ step.inside
            values[step.removed] = found
            if (largest := float(found.max())) > _RESCALE_AT:
                values /= largest
                scale /= largest
        return values, scale


def eliminate(moves: Sparse, stops: Floats, most_operations: float = np.inf) -> Elimination | None:
    """Remove every state, or return None if that would take too much time or memory."""
    states = np.arange(stops.size)
    steps: list[_Step] = []
    most_moves, most_operations = min(3 * moves.nnz, _MOST_MOVES), min(most_operations, _MOST_OPERATIONS)
    while states.size > _BLOCK and (chosen := _cheap_states(moves, most_moves)) is not None:
        step, moves, stops = _remove_unlinked(moves, stops, states, chosen)
        steps.append(step)
        states = step.kept
    if states.size > _MOST_DENSE_STATES:
        return None
    if 0 < states.size <= _BLOCK and states.size**3 <= most_operations:
        none = np.empty((0, states.size))
        steps.append(_Step(states, states[:0], _visits_inside(moves.toarray(), stops, states), none, none.T))
    elif states.size:
        order, reach = banded_order(moves)
        widths = (reach - np.arange(states.size)).astype(float)
        if 2 * widths @ widths > most_operations or 2 * widths.sum() > _MOST_ENTRIES:
            return None
        steps += _remove_band(moves[order][:, order], stops[order], states[order], reach)
    return Elimination(steps)


def banded_order(moves: Sparse) -> tuple[Integers, Integers]:
    """Order the states so that links are short (Cuthill and McKee 1969).

    Also return, for each position, the end of the stretch that the states up to it are linked to.
    """
    links = scipy.sparse.csr_array(moves + moves.T)
    order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True).astype(np.int64)
    position = np.argsort(order)
    farthest = position.copy()
    np.maximum.at(farthest, entry_rows(links), position[links.indices])
    return order, np.maximum.accumulate(farthest[order]) + 1


def _cheap_states(moves: Sparse, most_moves: float) -> Flags | None:
    """Choose states with few links and none to each other, or return None if too few qualify."""
    size = moves.shape[0]
    leaving, entering = np.diff(moves.indptr), np.bincount(moves.indices, minlength=size)
    fill = leaving * entering
    # A fixed shuffle breaks ties; by index, a line of states would lose only one a round.
    rank = fill * size + np.random.default_rng(0).permutation(size)
    chosen = fill <= _MOST_FILL
    sources, targets = entry_rows(moves), moves.indices
    chosen[np.where(rank[sources] > rank[targets], sources, targets)] = False
    growth = (fill - leaving - entering)[chosen].sum()
    if chosen.sum() < _LEAST_SHARE * size or (growth > 0 and moves.nnz + growth > most_moves):
        return None
    return np.asarray(chosen)


def _remove_unlinked(
    moves: Sparse, stops: Floats, states: Integers, chosen: Flags
) -> tuple[_Step, Sparse, Floats]:
    """Remove states that have no links among themselves, all at once."""
    removed, kept = np.flatnonzero(chosen), np.flatnonzero(~chosen)
    leaving = moves[removed][:, kept]
    pivots = row_sums(leaving) + stops[removed]
    if pivots.min() < 1 / _MOST_VISITS:
        raise _trapped(states[removed[pivots.argmin()]])
    outward = with_entries(leaving, leaving.data / pivots[entry_rows(leaving)])
    staying = moves[kept]
    inward = staying[:, removed]
    inside = scipy.sparse.diags_array(1 / pivots, format="csr")
    step = _Step(states[removed], states[kept], inside, inward, outward)
    rest = without_diagonal(staying[:, kept] + inward @ outward)
    return step, rest, stops[kept] + inward @ (stops[removed] / pivots)


def _remove_band(moves: Sparse, stops: Floats, states: Integers, reach: Integers) -> list[_Step]:
    """Remove the states in order, holding densely only those linked to the ones already removed."""
    steps = []
    changes = np.zeros((0, 0))
    for first in range(0, states.size, _BLOCK):
        last = min(first + _BLOCK, states.size)
        count, end = last - first, int(reach[last - 1])
        front = moves[first:end, first:end].toarray()
        front[: len(changes), : len(changes)] += changes
        leaving, inward = front[:count, count:], front[count:, :count].copy()
        exits = stops[first:last] + leaving.sum(axis=1)
        inside = _visits_inside(front[:count, :count], exits, states[first:last])
        outward = inside @ leaving
        stops[last:end] += inward @ (inside @ stops[first:last])
        steps.append(_Step(states[first:last], states[last:end], inside, inward, outward))
        carried = changes[count:, count:]
        changes = inward @ outward
        changes[: len(carried), : len(carried)] += carried
    return steps


def _visits_inside(moves: Floats, exits: Floats, states: Integers) -> Floats:
    """Return N for a dense block by removing its first half, then its second. The diagonal is unused."""
    if states.size == 1:
        if exits[0] < 1 / _MOST_VISITS:
            raise _trapped(states[0])
        return 1 / exits[:, None]
    half = states.size // 2
    one, two = slice(half), slice(half, None)
    first = _visits_inside(moves[one, one], exits[one] + moves[one, two].sum(axis=1), states[one])
    across, back = first @ moves[one, two], moves[two, one] @ first
    second = _visits_inside(
        moves[two, two] + moves[two, one] @ across, exits[two] + back @ exits[one], states[two]
    )
    visits = np.empty(moves.shape)
    with np.errstate(over="ignore"):
        visits[two, one] = returns = second @ back
    if returns.max() > _MOST_VISITS:
        raise _trapped(states[returns.max(axis=0).argmax()])
    visits[one, one] = first + across @ returns
    visits[one, two] = across @ second
    visits[two, two] = second
    return visits


def _trapped(state: np.int64) -> UnsolvedError:
    return UnsolvedError(
        f"some of the chain's states take more than {_MOST_VISITS:g} jumps to leave, which is beyond "
        "floating point. Solve each part of the chain on its own",
        int(state),
    )
