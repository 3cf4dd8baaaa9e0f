"""The balance, Poisson and resolvent equations of a chain, each posed as a stopped walk."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from steadysim._core import rare
from steadysim._typing import Floats, Integers
from steadysim.errors import ModelError
from steadysim.models.chain.data import ChainData
from steadysim.models.graphs.matrices import Sparse, entry_rows, row_sums, with_entries, without_diagonal
from steadysim.solvers.elimination import eliminate
from steadysim.solvers.iterative import Iteration
from steadysim.solvers.system import StoppedWalk, UnsolvedError

MOST_STATES = 5_000_000
MOST_TRANSITIONS = 50_000_000

_ROOTS_TRIED = 8
_GUESS_STEPS = 30
# A root at least this likely, against the likeliest state, costs no more than three digits.
_LIKELY_ENOUGH = 1e-3
_LARGEST_RESIDUAL = 1e-9
# A rough solution is looked at after so many sweeps, and will do once the last changed no value by this
# share.
_SWEEPS, _ROUGH = 32, 1e-4
# An entry in a sweep counts as this many operations.
_SWEEP_COST = 4


def rates_among(chain: ChainData, states: Integers) -> Sparse:
    """Return the rates between distinct `states`.

    For a DTMC these define the generator P - I, which plays the part of Q in every equation here.
    """
    transitions = int(np.diff(chain.weights.indptr)[states].sum())
    if states.size > MOST_STATES or transitions > MOST_TRANSITIONS:
        raise ModelError(
            f"a chain of {states.size:,} states and {transitions:,} transitions is too large to solve "
            f"exactly (the limits are {MOST_STATES:,} and {MOST_TRANSITIONS:,}); simulate it instead"
        )
    return without_diagonal(chain.weights[states][:, states])


class RootedChain:
    """A chain stopped on reaching `root`, a state that every other leads to."""

    def __init__(self, rates: Sparse, root: int, most: float = math.inf) -> None:
        self.root = root
        self._others = np.delete(np.arange(rates.shape[0]), root)
        self._exits = row_sums(rates)
        jumps = _jumps(rates, self._exits)
        self._start = jumps[[root]].toarray()[0, self._others]
        leaving = jumps[self._others]
        self._walk = _stopped_walk(leaving[:, self._others], leaving[:, [root]].toarray()[:, 0], most)

    @property
    def method(self) -> str:
        """How the walk is solved."""
        return self._walk.method

    def stationary(self) -> Floats:
        """Return the long-run probabilities, if the chain is irreducible."""
        if not self._others.size:
            return np.ones(1)
        stays = self._exits.min() / self._exits
        visits, scale = self._walk.visits(self._start, stays[self._others])
        visits = np.insert(visits, self.root, scale)
        times = visits / visits.max() * stays
        return np.asarray(times / times.sum())

    def until_root(self, reward: Floats) -> Floats:
        """Return, from each state, the expected integral of `reward` until the root is reached."""
        gains = reward[self._others] / self._exits[self._others]
        return np.insert(self._walk.totals(gains), self.root, 0)


def solve_balance(rates: Sparse, most: float = math.inf) -> tuple[Floats, RootedChain]:
    """Return the stationary law of an irreducible chain, and the chain rooted at a likely state.

    A rare root takes very long to reach, and Poisson's equation would then lose every digit.
    """
    root, tried = _likely_state(rates), set()
    while True:
        tried.add(root)
        try:
            rooted = RootedChain(rates, root, most)
            stationary = rooted.stationary()
        except UnsolvedError as error:
            if error.trap is None:
                raise
            # The walk's states are numbered without the root.
            root = error.trap + (error.trap >= root)
            if root in tried or len(tried) >= _ROOTS_TRIED:
                raise
            continue
        if stationary[root] >= _LIKELY_ENOUGH * stationary.max() or stationary.argmax() in tried:
            return stationary, rooted
        root = int(stationary.argmax())


def imbalance(rates: Sparse, stationary: Floats) -> tuple[float, Floats]:
    """Return the share of all flow that is out of balance, and by how much each probability is."""
    exits = row_sums(rates)
    if not exits.all():
        return 0.0, np.zeros(exits.size)
    excess = np.abs(stationary @ rates - stationary * exits)
    residual = float(excess.sum() / (stationary @ exits))
    if not residual <= _LARGEST_RESIDUAL:
        raise UnsolvedError(
            f"the balance equations are met only to {residual:.1e}; bring the chain's fastest and "
            "slowest rates closer together"
        )
    return residual, excess / exits


def at_exponential_time(rates: Sparse, reward: Floats, rate: float) -> Floats:
    """Return, from each state, the expected `reward` at an independent time that has the given `rate`."""
    return until_stopped(rates, rate, rate / (row_sums(rates) + rate) * reward)


def until_stopped(rates: Sparse, stopping: Floats | float, gains: Floats, most: float = math.inf) -> Floats:
    """Return, from each state, the expected `gains` of all visits to a chain that stops at these rates.

    The gains may have several columns.
    """
    exits = row_sums(rates) + stopping
    walk = _stopped_walk(_jumps(rates, exits), stopping / exits, most)
    return np.apply_along_axis(walk.totals, 0, gains)


def rough_solver(rates: Sparse, stopping: Floats, most: float) -> Callable[[Floats], Floats]:
    """Return a function that gives the same for gains that are not negative, or else lower bounds on it.

    It takes about `most` operations.
    """
    exits = row_sums(rates) + stopping
    moves = _jumps(rates, exits)
    eliminated = cache(lambda: eliminate(moves, stopping / exits, most))

    def totals(gains: Floats) -> Floats:
        values = np.zeros(len(gains))
        for _ in range(max(1, int(most / _SWEEP_COST / _SWEEPS / (moves.nnz + len(gains))))):
            values, change = rare.sweep(moves.indptr, moves.indices, moves.data, gains, values, _SWEEPS)
            if change < _ROUGH:
                break
            if walk := eliminated():
                return walk.totals(gains)
        return values

    return totals


def _stopped_walk(moves: Sparse, stops: Floats, most: float) -> StoppedWalk:
    """Return a solver. Under a limit it must eliminate, since only that gives small values their digits."""
    if most == math.inf:
        return eliminate(moves, stops) or Iteration(moves, stops)
    if (walk := eliminate(moves, stops, most)) is None:
        raise UnsolvedError("the chain is too large to eliminate")
    return walk


def _jumps(rates: Sparse, exits: Floats) -> Sparse:
    return with_entries(rates, rates.data / exits[entry_rows(rates)])


def _likely_state(rates: Sparse) -> int:
    """Guess the likeliest state from a few lazy jumps, starting everywhere."""
    exits = row_sums(rates)
    if exits.size == 1:
        return 0
    arrivals = _jumps(rates, exits).T
    visits = np.ones(exits.size)
    for _ in range(_GUESS_STEPS):
        visits = 0.25 * visits + 0.75 * (arrivals @ visits)
    return int((visits * (exits.min() / exits)).argmax())
