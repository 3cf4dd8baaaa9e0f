"""`exact`: long-run means of a finite chain, and the constants that govern a simulation's error."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats, Integers
from steadysim.errors import ModelError, SteadyStateWarning, UnknownNameError
from steadysim.models.base import Model
from steadysim.models.chain import chain_data
from steadysim.models.graphs.matrices import frozen
from steadysim.solvers import equations
from steadysim.solvers.iterative import RAREST, TOLERANCE
from steadysim.solvers.poisson import Expansion, Poisson


def exact(chain: Model) -> Solution:
    """Solve a finite chain for its long run, without simulation.

    Small or narrow chains are solved by the elimination of Grassmann, Taksar and Heyman (1985), which
    gives even tiny probabilities to nearly full precision. Others are solved by sparse LU or by
    BiCGSTAB with a multilevel preconditioner, and the error is then checked against a bound.

    Parameters
    ----------
    chain : CTMC, DTMC or PopulationModel
        Up to 5 million states and 50 million transitions that can be reached from the initial state.
        A population model is solved as its `to_ctmc()`.

    Returns
    -------
    Solution
        The stationary distribution and, by name, each measure's mean and constants.

    Raises
    ------
    NoSteadyStateError
        If the chain can end up in more than one closed class.
    ModelError
        If it is too large, or its equations cannot be solved accurately.

    Examples
    --------
    >>> from steadysim import CTMC, exact
    >>> solution = exact(CTMC([[0, 1], [3, 0]], rewards={"up": [1, 0]}))
    >>> solution.stationary
    array([0.75, 0.25])
    >>> round(solution["up"].variance_constant, 6)
    0.09375
    """
    return Solution(chain)


class _LongRun:
    """What the measures of one chain share."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.chain = chain = chain_data(model)
        # In the user's own order, neighbours tend to be close in memory and sweeps follow the flow.
        states = np.sort(chain.recurrent)
        rates = equations.rates_among(chain, states)
        probabilities, rooted = equations.solve_balance(rates)
        self.residual, self.imbalance = equations.imbalance(rates, probabilities)
        self.recurrent = Poisson(chain, states, probabilities, rooted)
        self.stationary: Floats = np.zeros(chain.size)
        self.stationary[states] = probabilities
        frozen(self.stationary)

    @cached_property
    def reachable(self) -> Poisson:
        """Poisson's equation with the transient states too, which only the start-up constants need."""
        states: Integers = np.sort(self.chain.reachable)
        if states.size == self.recurrent.states.size:
            return self.recurrent
        root = int(np.searchsorted(states, self.stationary.argmax()))
        rooted = equations.RootedChain(equations.rates_among(self.chain, states), root)
        return Poisson(self.chain, states, self.stationary[states], rooted)

    def mean(self, name: str) -> float:
        """Return the long-run mean of a measure."""
        reward, probabilities = (
            self.chain.reward_rate(name)[self.recurrent.states],
            self.recurrent.stationary,
        )
        sizes = np.abs(reward)
        error_bound = self.imbalance @ sizes + TOLERANCE * RAREST * sizes.max()
        if self.recurrent.method != "gth" and error_bound > TOLERANCE * (probabilities @ sizes):
            warnings.warn(
                f"the mean of {name!r} comes from states too rare for the {self.recurrent.method} solver to "
                "resolve; read it as close to zero, or solve a smaller chain",
                SteadyStateWarning,
                stacklevel=4,
            )
        return float(np.clip(probabilities @ reward, reward.min(), reward.max()))

    def __reduce__(self) -> tuple[Any, ...]:
        # Factors are derived, and some cannot be pickled: only the chain is saved.
        return type(self), (self.model,)


@dataclass(frozen=True, eq=False, repr=False)
class ExactMeasure:
    """One measure of a solved chain. Each number is computed when first read.

    Over a time t from the initial state, the time average has bias ``bias_constant / t`` and mean squared
    error ``variance_constant / t + mse_constant / t**2``, up to terms that vanish exponentially (Awad and
    Glynn 2007) or, for a periodic DTMC, oscillate about zero.

    Examples
    --------
    A count of events at a constant rate is Poisson, so its variance grows as fast as its mean:

    >>> from steadysim import CTMC, exact
    >>> jumps = exact(CTMC([[0, 2], [2, 0]], rewards={"jumps": [[0, 1], [1, 0]]}))["jumps"]
    >>> jumps.mean, jumps.variance_constant
    (2.0, 2.0)
    """

    name: str
    _long_run: _LongRun

    @cached_property
    def mean(self) -> float:
        """The long-run reward per unit time."""
        return self._long_run.mean(self.name)

    @cached_property
    def variance_constant(self) -> float:
        """The limit of t times the variance of the time average."""
        return self._finite("variance_constant", self._settled)

    @cached_property
    def bias_constant(self) -> float:
        """The limit of t times the bias of the time average."""
        return self._finite("bias_constant", self._from_start)

    @cached_property
    def mse_constant(self) -> float:
        """The coefficient of 1 / t**2 in the mean squared error of the time average."""
        return self._finite("mse_constant", self._from_start)

    @cached_property
    def _settled(self) -> Expansion:
        return Expansion(self._long_run.recurrent, self.name)

    @cached_property
    def _from_start(self) -> Expansion:
        poisson = self._long_run.reachable
        return self._settled if poisson is self._long_run.recurrent else Expansion(poisson, self.name)

    def _finite(self, constant: str, expansion: Expansion) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(getattr(expansion, constant)())
        if not math.isfinite(value):
            raise ModelError(
                f"the {constant} of {self.name!r} overflows; use larger units for the reward or for time"
            )
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self._long_run)

    def __repr__(self) -> str:
        return f"<ExactMeasure {self.name!r}: mean {self.mean:.10g}>"


class Solution(Mapping[str, ExactMeasure]):
    """The long run of a finite chain, as `exact` returns it: a frozen mapping from name to `ExactMeasure`.

    Examples
    --------
    >>> from steadysim import DTMC, exact
    >>> print(exact(DTMC([[0, 1], [1, 0]], rewards={"heads": [0, 1]})))
    measure  mean
    heads    0.5
    exact (gth), 2 recurrent states of 2
    """

    __slots__ = ("_long_run", "_measures")

    def __init__(self, chain: Model) -> None:
        self._long_run = _LongRun(chain)
        self._measures = {name: ExactMeasure(name, self._long_run) for name in chain.measures}

    @property
    def stationary(self) -> Floats:
        """The long-run share of time in each state: zero where it is transient or never reached."""
        return self._long_run.stationary

    @property
    def method(self) -> str:
        """How the chain was solved: ``"gth"``, ``"direct"`` or ``"iterative"``."""
        return self._long_run.recurrent.method

    @property
    def residual(self) -> float:
        """The share of the flow between states that `stationary` leaves out of balance."""
        return self._long_run.residual

    def __getitem__(self, name: str) -> ExactMeasure:
        if not isinstance(name, str) or name not in self._measures:
            raise UnknownNameError(_checks.unknown_name("measure", name, self._measures))
        return self._measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)

    def __reduce__(self) -> tuple[Any, ...]:
        return exact, (self._long_run.model,)

    def __repr__(self) -> str:
        rows = [("measure", "mean"), *((name, f"{measure.mean:.10g}") for name, measure in self.items())]
        width = max(len(name) for name, _ in rows)
        recurrent, size = self._long_run.recurrent.states.size, self.stationary.size
        footer = f"exact ({self.method}), {recurrent:,} recurrent state{'s' * (recurrent > 1)} of {size:,}"
        return "\n".join([*(f"{name:{width}}  {mean}" for name, mean in rows), footer])
