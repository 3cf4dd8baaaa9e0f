"""Poisson's equation, and the expansion of a time average's error that follows from it.

Let Y(t) be the reward earned by time t, less t times the mean, and G the generator (P - I in discrete
time). Write (Rh)(i) for the rate at which Y grows in state i, each increment weighted by h at the state it
leads to, and s(i) for the rate at which squared increments add up. With u, v and w centred,

    Gu = -R1,   g = s + 2Ru,   Gv = -u,   Gw = -(g - mean g),
    E Y(t) -> u(start),   E Y(t)^2 - t mean g -> w(start) - 2 mean Rv.

For a state reward f in continuous time, s = 0 and Rh = (f - mean f) h, as in Awad and Glynn (2007).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steadysim._typing import Floats, Integers
from steadysim.models.chain.data import ChainData
from steadysim.models.graphs.matrices import Sparse, entry_rows, row_sums, with_entries
from steadysim.solvers.equations import RootedChain


@dataclass(frozen=True)
class Poisson:
    """Poisson's equation on `states`, a sorted, closed set of the chain's states."""

    chain: ChainData
    states: Integers
    stationary: Floats
    rooted: RootedChain

    @property
    def method(self) -> str:
        """The name of the linear solver."""
        return self.rooted.method

    def centred(self, values: Floats) -> Floats:
        """Subtract the long-run mean."""
        # Shifting first keeps the digits of a mean such as 1 - 1e-20.
        shifted = values - values[self.stationary.argmax()]
        return np.asarray(shifted - self.stationary @ shifted)

    def solve(self, values: Floats) -> Floats:
        """Return, from each state, the expected integral over all time of `values` less their mean."""
        return self.centred(self.rooted.until_root(self.centred(values)))


class Expansion:
    """The constants of one measure."""

    def __init__(self, poisson: Poisson, name: str) -> None:
        self._poisson = poisson
        self._name = name
        self._start = int(np.searchsorted(poisson.states, poisson.chain.initial))
        self._rate = poisson.chain.reward_rate(name)[poisson.states]

    def variance_constant(self) -> float:
        """Return the mean of g, which only rounding can make negative."""
        return float(np.maximum(self._poisson.stationary @ self._g, 0))

    def bias_constant(self) -> float:
        """Return u at the initial state."""
        return float(self._u[self._start])

    def mse_constant(self) -> float:
        """Return w at the initial state, less twice the mean of Rv."""
        v, w = self._poisson.solve(self._u), self._poisson.solve(self._g)
        return float(w[self._start] - 2 * self._poisson.stationary @ self._weighted(v))

    @cached_property
    def _u(self) -> Floats:
        return self._poisson.solve(self._rate)

    @cached_property
    def _g(self) -> Floats:
        return self._growth[2] + 2 * self._weighted(self._u)

    def _weighted(self, values: Floats) -> Floats:
        """Apply R."""
        drift, jumps, _ = self._growth
        return drift * values if jumps is None else drift * values + jumps @ values

    @cached_property
    def _growth(self) -> tuple[Floats | float, Sparse | None, Floats | float]:
        """Return R, as the drift of Y between transitions and its jumps times their rates, and then s."""
        chain, states = self._poisson.chain, self._poisson.states
        reward = chain.rewards[self._name]
        if isinstance(reward, np.ndarray) and not chain.discrete:
            return self._poisson.centred(self._rate), None, 0.0
        weights = chain.weights[states][:, states]
        sources = entry_rows(weights)
        mean = float(self._poisson.stationary @ self._rate)
        if isinstance(reward, np.ndarray):
            sizes = self._poisson.centred(self._rate)[sources]
        else:
            earned = reward[states[sources], states[weights.indices]] if weights.nnz else np.zeros(0)
            sizes = earned - mean if chain.discrete else earned
        jumps = with_entries(weights, weights.data * sizes)
        return 0.0 if chain.discrete else -mean, jumps, row_sums(with_entries(weights, jumps.data * sizes))
