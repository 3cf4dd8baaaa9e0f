"""Answers a question from a list of a Markov model's states, if what is left out cannot matter.

This is the finite state projection of Munsky and Khammash (2006).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from steadysim._typing import Flags, Floats
from steadysim.errors import NoSteadyStateError
from steadysim.models.goals import Goals, Times
from steadysim.models.graphs import structure
from steadysim.models.graphs.matrices import Sparse, entry_rows, row_sums, with_entries, without_diagonal
from steadysim.models.listing import Listed
from steadysim.solvers import equations
from steadysim.solvers.system import UnsolvedError
from steadysim.solvers.transient import after_time, uniformize

# A part of the states gives the answer if the rest can change it by no more than this share.
_TOLERANCE = 1e-6
# Ever longer parts of a list are tried, which hold the states up to so many times less likely than the goal.
_MARGINS = (1e9, 1e15, 1e30)
# A half of a list with this many states stands for those outside, after its chances are multiplied by the
# second.
_FAR, _SAFETY = 500, 1e6


class Solved(NamedTuple):
    """A value, and how far the states that were left out may move it."""

    value: float
    error: float
    whole: bool

    @property
    def method(self) -> str:
        """The name of the method, for the user."""
        return "exact" if self.whole else "finite state projection"


def solve(goals: Goals, listed: Listed, times: Times | None, most: float) -> Solved | None:
    """Return a long-run mean, a passage's mean, or with `times` its chance; or None if the list is too short.

    If the operations are limited to `most`, None is also the answer for a list that is too costly to solve.
    """
    for part in _parts(goals, listed, times):
        try:
            found = passage(goals, part, times, most) if goals.conditions else _long_run(goals, part, most)
        except UnsolvedError:
            if most == math.inf:
                raise
            if part.whole:
                continue
            return None
        if found is None or found.error <= _TOLERANCE * abs(found.value):
            return found
    return None


def _parts(goals: Goals, listed: Listed, times: Times | None) -> Iterator[Listed]:
    """Yield the list if it is whole, and then those beginnings of it that may be long enough."""
    if whole := listed.whole:
        yield listed
    columns = list(goals.conditions[0] if goals.conditions else goals.numerators)
    worths = np.abs(listed.rows[:, columns]).sum(axis=1)
    counts = [listed.enough_for(worths != 0 if goals.conditions else worths, margin) for margin in _MARGINS]
    # However unlikely the way out, a mean depends on how long paths then stay away.
    if counts[0] is not None and (times is not None or whole or not listed.runs_off):
        for count in dict.fromkeys(each or listed.size for each in counts):
            if not (whole and count == listed.size):
                yield listed.first(count)


def _long_run(goals: Goals, listed: Listed, most: float) -> Solved | None:
    """Return the mean if paths that leave the list start afresh, or None if there is no one long run."""
    size, weights = listed.size, listed.weights
    outside = weights.indices == size
    leaks = np.bincount(entry_rows(weights)[outside], weights.data[outside], size)
    entries = weights.data.copy(), np.where(outside, 0, weights.indices), weights.indptr[:-1].copy()
    rates = without_diagonal(scipy.sparse.csr_array(entries, shape=(size, size)))
    rates.sum_duplicates()
    try:
        states = structure.recurrent_states(rates, np.arange(size))
    except NoSteadyStateError:
        return None
    if len(states) == 1 or leaks[states].any() != leaks.any():
        return None
    shares, rooted = equations.solve_balance(rates if len(states) == size else rates[states][:, states], most)
    rows = listed.rows[states]
    above = rows[:, list(goals.numerators)].sum(axis=1)
    below = rows[:, goals.denominator] if goals.denominator else np.ones(len(states))
    if not (total := float(shares @ below)) > 0:
        return None
    value, error = float(shares @ above) / total, 0.0
    if flow := float(shares @ leaks[states]):
        # A path that leaves is taken to earn no more, until it is back, than one from the worst listed state.
        error = flow * float(rooted.until_root(np.abs(above) + abs(value) * np.abs(below)).max()) / total
    return Solved(value + goals.offset, error, not outside.any())


def passage(
    goals: Goals, listed: Listed, times: Times | None, most: float, hits: Sequence[int] = ()
) -> Solved:
    """Return a passage's chance or mean, counting only what happens before a path leaves the list.

    The terminals `hits` count as its target, if there are any.
    """
    assert goals.markov is not None
    discrete, weights = goals.markov.discrete, listed.weights
    rows, hits = np.vstack([listed.rows, np.zeros(listed.rows.shape[1])]), hits or goals.conditions[0]
    target, misses = (
        rows[:, each].any(axis=1) for each in (list(hits), [c for c in goals.ends if c not in hits])
    )
    outside = np.arange(len(rows)) == listed.size
    ends, whole = target | misses | outside, listed.whole
    # There are two totals throughout: what is asked for, and the chance of leaving the list.
    values = np.column_stack([target * float(times is not None), outside])
    beyond = 1.0
    if times is None or times.horizon == math.inf:
        hopeful = structure.leading_to(_stopped(weights, ends), target | outside)
        if times is None and not hopeful.all():
            return Solved(math.inf, 0.0, True)
        states = np.flatnonzero(hopeful & ~ends)
        leaving = without_diagonal(weights.copy())[states]
        gains = leaving @ values
        if times is None:
            gains[:, 0] = rows[states, goals.numerators[0]] if goals.numerators else 1.0
        if len(states):
            stopping, gains = leaving @ (ends | ~hopeful).astype(float), gains / row_sums(leaving)[:, None]
            values[states] = equations.until_stopped(leaving[:, states], stopping, gains, most)
        if times is not None and len(outer := states[len(states) // 2 :]) >= _FAR:
            # Paths that run off for good are taken to do no better outside than in the later half of the
            # list.
            beyond = min(_SAFETY * float(values[outer, 0].max()), 1.0)
    else:
        values = _earlier(weights, ends, values, times.horizon, times.opening, discrete, most)
    if times is not None and (opening := times.opening):
        if discrete and opening.is_integer():
            # A state that is entered at the very time of the opening is a hit, even if it is a miss too.
            values, opening = np.where(outside[:, None], values, weights @ values), opening - 1
        values[misses] = 0.0
        values = _earlier(weights, misses | outside, values, opening, 0.0, discrete, most)
    value, leak = values[0].tolist()
    if times is None:
        # A path that leaves is taken to earn no more than one from the worst listed state.
        return Solved(value, leak * float(np.abs(values[:, 0]).max()) if leak < 0.5 else math.inf, whole)
    return Solved(min(value, 1.0), leak * beyond, whole)


def _stopped(weights: Sparse, ends: Flags) -> Sparse:
    """Return the rates between distinct states, with none out of `ends`."""
    return without_diagonal(with_entries(weights, weights.data * ~ends[entry_rows(weights)]).copy())


def _earlier(
    weights: Sparse, ends: Flags, values: Floats, late: float, early: float, discrete: bool, most: float
) -> Floats:
    """Return what is expected at an `early` time of `values` at a `late` one. Paths stop at `ends`."""
    rates = _stopped(weights, ends)
    if discrete:
        step = rates + scipy.sparse.diags_array(np.where(ends, 1.0, weights.diagonal()), format="csr")
        return after_time(step, 1.0, values, math.floor(late) - math.floor(early), discrete=True, most=most)[
            0
        ]
    return after_time(*uniformize(rates), values, late - early, discrete=False, most=most)[0]
