"""Lists the states that a population model can reach, with the rates between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steadysim._core import audit
from steadysim._typing import Floats, Integers
from steadysim.models.graphs.matrices import Sparse, entry_rows, row_sums, without_diagonal
from steadysim.models.listing import MOST_VALUES, list_states
from steadysim.models.population.program import Evaluator, lower_jumps

_MOST_JUMPS = 2**27


@dataclass(frozen=True)
class StateSpace:
    """States, the first being the start. If it is not `complete`, they are the nearest ones."""

    states: Floats
    # The states found to have no way out.
    resting: Integers
    complete: bool
    # The rates between distinct states, each state's total rate, and its measures.
    rates: Sparse
    total_rates: Floats
    measures: Floats


def explore(evaluator: Evaluator, start: Floats, most: int) -> StateSpace:
    """Search outwards from `start`, giving up once there are more than `most` states."""
    network = evaluator.network
    jumps = audit.population_jumps(lower_jumps(network, list(network.measures.values())).program)
    most = min(most, MOST_VALUES // (len(start) + len(network.measures)))
    listed = list_states(jumps, start, most_jumps=_MOST_JUMPS, most_states=most, by_steps=True)
    size, weights = listed.size, listed.weights
    # A state that is not valid leads outside, as does a jump with an effect that is not.
    leaving = entry_rows(weights)[weights.indices == size]
    for state in listed.states[[*np.flatnonzero(listed.rows[:, 0] == 0)[:1], *leaving[:1]]]:
        if error := evaluator.fault(state):
            raise error
        enabled = np.flatnonzero(evaluator(state[None])[0][0] > 0)
        evaluator.targets(np.tile(state, (len(enabled), 1)), enabled)
    total_rates, moves = row_sums(weights)[:size], without_diagonal(weights)
    resting = np.flatnonzero(np.diff(moves.indptr)[:size] == 0)
    return StateSpace(
        listed.states, resting, not len(leaving), moves[:size, :size], total_rates, listed.rows[:, 1:]
    )
