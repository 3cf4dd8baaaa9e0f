"""What a trial is expected to earn on a list of states, roughly, and never too much."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from steadysim._typing import Floats
from steadysim.models.graphs import structure
from steadysim.models.graphs.matrices import entry_rows, row_sums, with_entries, without_diagonal
from steadysim.models.listing import Listed
from steadysim.run.rare.samplers import Trial
from steadysim.solvers import equations
from steadysim.solvers.system import UnsolvedError


class Walk:
    """The chain on a list, stopped at terminals, outside, and on coming `home` if that is a state."""

    def __init__(
        self, listed: Listed, trial: Trial, home: int | None, most: float, discount: float = 0.0
    ) -> None:
        self.listed, self._trial, self.discount = listed, trial, discount
        size, weights = listed.size, listed.weights
        terminals = listed.rows[:, trial.integrals : trial.integrals + trial.terminals] != 0
        self.ended = terminals.any(axis=1)
        self._first_terminals = terminals & (terminals.cumsum(axis=1) == 1)
        rates = weights.data * ~self.ended[entry_rows(weights)]
        leaving, returning = weights.indices == size, weights.indices == home
        self.leaks, returns = (
            np.bincount(entry_rows(weights), rates * each, size).astype(float)
            for each in (leaving, returning)
        )
        moves = without_diagonal(with_entries(weights, rates * ~returning)[:size, :size])
        stopping = self.leaks + returns + self.ended
        # Paths that can never end count as being at rest.
        self._trapped = ~structure.leading_to(moves, stopping > 0)
        moves = with_entries(moves, moves.data * ~self._trapped[entry_rows(moves)])
        stopping += np.where(self.ended | self._trapped, self._trapped, discount)
        self._exits = row_sums(moves) + stopping
        self._solver = equations.rough_solver(moves, stopping, most)

    def gains(self, column: int) -> Floats:
        """Return the size of the rate at which a column earns in each state."""
        trial, live = self._trial, ~(self.ended | self._trapped)
        if column == trial.rests:
            return self._trapped.astype(float)
        if column >= trial.integrals:
            return np.asarray(self._first_terminals[:, column - trial.integrals], dtype=float)
        return np.asarray(live * (np.abs(self.listed.rows[:, column]) if column else 1.0))

    def totals(self, gains: Floats) -> Floats:
        """Return the expected total from each state, or at least a lower bound."""
        with suppress(UnsolvedError):
            return self._solver(gains / self._exits) if gains.any() else gains
        return 0 * gains
