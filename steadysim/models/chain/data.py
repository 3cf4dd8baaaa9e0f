"""A finite chain as plain data: what lowering and the solvers work from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats, Integers
from steadysim.errors import ModelError
from steadysim.models.graphs import matrices, structure
from steadysim.models.graphs.matrices import Sparse


@dataclass(frozen=True, eq=False)
class ChainData:
    """A checked chain on the states 0 to `size` - 1."""

    # Off-diagonal rates, or probabilities with their diagonal: sorted rows without stored zeros.
    weights: Sparse
    rewards: Mapping[str, Floats | Sparse]
    initial: int
    discrete: bool

    @property
    def size(self) -> int:
        """The number of states."""
        return self.weights.shape[0]

    @cached_property
    def exit_rates(self) -> Floats:
        """The steps per unit time in each state."""
        return matrices.frozen(np.ones(self.size) if self.discrete else matrices.row_sums(self.weights))

    def reward_rate(self, name: str) -> Floats:
        """Return the reward expected per unit time in each state."""
        if not isinstance(name, str) or name not in self.rewards:
            raise ModelError(_checks.unknown_name("measure", name, self.rewards))
        reward = self.rewards[name]
        if isinstance(reward, np.ndarray):
            return reward
        return matrices.row_sums(self.weights.multiply(reward))

    @cached_property
    def reachable(self) -> Integers:
        """The states that can be reached from the initial one, in breadth-first order."""
        return matrices.frozen(structure.reachable_states(self.weights, self.initial))

    @cached_property
    def recurrent(self) -> Integers:
        """The states of the long run, in breadth-first order. Reading it may raise NoSteadyStateError."""
        return matrices.frozen(structure.recurrent_states(self.weights, self.reachable))
