"""Finite Markov chains with rewards, in continuous and discrete time."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import DataError, ModelError
from steadysim.models.base import Model
from steadysim.models.chain.data import ChainData
from steadysim.models.chain.engine import lower_chain
from steadysim.models.chain.goals import chain_goals
from steadysim.models.engine import Engine, Request
from steadysim.models.goals import Goals, Question
from steadysim.models.graphs import matrices
from steadysim.models.graphs.matrices import Sparse

MatrixLike: TypeAlias = "ArrayLike | scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]"


class MarkovChain(Model):
    """What `CTMC` and `DTMC` share. The states are numbered from 0."""

    _data: ChainData

    def _build(self, matrix: object, rewards: object, initial: object) -> None:
        weights = matrices.probability_matrix(matrix) if self._discrete_time else matrices.rate_matrix(matrix)
        start = _checks.count("initial", initial, ModelError, minimum=0)
        if start >= weights.shape[0]:
            raise ModelError(f"initial must be a state from 0 to {weights.shape[0] - 1}, not {start}")
        if not isinstance(rewards, Mapping):
            raise ModelError(
                "rewards must map names to vectors or matrices, such as {'jobs': [0, 1, 2]}, "
                f"but is of type {type(rewards).__name__}"
            )
        checked = {}
        for name, value in rewards.items():
            if not isinstance(name, str) or not name:
                raise ModelError(f"the name of a reward must be a non-empty string, not {name!r}")
            checked[str(name)] = matrices.reward(name, value, weights, discrete=self._discrete_time)
        packed = {name: _packed(reward) for name, reward in checked.items()}
        arguments = {"matrix": _packed(weights), "rewards": packed, "initial": start}
        self._describe(
            arguments, _data=ChainData(weights, MappingProxyType(checked), start, self._discrete_time)
        )

    def _rebuild(self, arguments: dict[str, Any]) -> None:
        rewards = {name: _unpacked(reward) for name, reward in arguments["rewards"].items()}
        self._build(_unpacked(arguments["matrix"]), rewards, arguments["initial"])

    def _given(self) -> dict[str, Any]:
        matrix = "probabilities" if self._discrete_time else "rates"
        return {matrix: self._data.weights, "rewards": self.rewards, "initial": self.initial}

    @property
    def size(self) -> int:
        """The number of states."""
        return self._data.size

    @property
    def initial(self) -> int:
        """The state in which paths start."""
        return self._data.initial

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the rewards."""
        return tuple(self._data.rewards)

    @property
    def rewards(self) -> Mapping[str, Floats | Sparse]:
        """Each reward, as a vector over states or a sparse matrix over the chain's transitions."""
        return self._data.rewards

    def _engine(self, request: Request) -> Engine:
        return lower_chain(self._data, request)

    def _goals(self, question: Question) -> Goals:
        return chain_goals(self._data, question)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.size:,} states, {self._data.weights.nnz:,} transitions, "
            f"initial state {self._data.initial}, measures {_checks.listing(self._data.rewards) or 'none'}>"
        )


class CTMC(MarkovChain):
    """A continuous-time Markov chain on the states 0 to n - 1.

    Parameters
    ----------
    rates : array_like or sparse array, shape (n, n)
        The generator: ``rates[i, j]`` is the rate of jumps from state i to state j. The diagonal
        is either all zero or makes every row add to zero, up to rounding. Sparse input stays sparse.
    rewards : mapping
        The measures, by name. A vector of length n is earned per unit time in each state. An n by n
        matrix is earned at each jump from i to j. Its entries where the chain has no transition, the
        diagonal among them, are dropped, so a matrix of ones counts jumps; one that has entries on
        the diagonal alone is refused as a mistake.
    initial : int, default 0
        The state in which paths start.

    Raises
    ------
    ModelError
        If an entry, a row or a shape is not valid. A chain with several closed classes is valid,
        though asking for its long run raises `NoSteadyStateError`.

    Examples
    --------
    A machine that fails at rate 0.1 and is repaired at rate 2:

    >>> from steadysim import CTMC
    >>> CTMC([[0, 0.1], [2, 0]], rewards={"up": [1, 0], "repairs": [[0, 0], [1, 0]]})
    <CTMC: 2 states, 2 transitions, initial state 0, measures 'up', 'repairs'>
    """

    _discrete_time = False

    def __init__(self, rates: MatrixLike, *, rewards: Mapping[str, MatrixLike], initial: int = 0) -> None:
        self._build(rates, rewards, initial)

    @property
    def rates(self) -> Sparse:
        """The rates between distinct states, as a read-only sparse array with an empty diagonal."""
        return self._data.weights


class DTMC(MarkovChain):
    """A discrete-time Markov chain on the states 0 to n - 1. One step is one unit of time.

    Parameters
    ----------
    probabilities : array_like or sparse array, shape (n, n)
        ``probabilities[i, j]`` is the chance of a step from state i to state j. Every row adds to 1,
        up to rounding. Sparse input stays sparse.
    rewards : mapping
        The measures, by name. A vector of length n is earned per step spent in each state. An n by n
        matrix is earned at each step from i to j, steps from a state to itself included; its entries
        where the chain has no transition are dropped.
    initial : int, default 0
        The state in which paths start.

    Raises
    ------
    ModelError
        If an entry, a row or a shape is not valid. A chain with several closed classes is valid,
        though asking for its long run raises `NoSteadyStateError`.

    Examples
    --------
    >>> from steadysim import DTMC
    >>> DTMC([[0.9, 0.1], [0.5, 0.5]], rewards={"rain": [0, 1]})
    <DTMC: 2 states, 4 transitions, initial state 0, measures 'rain'>
    """

    _discrete_time = True

    def __init__(
        self, probabilities: MatrixLike, *, rewards: Mapping[str, MatrixLike], initial: int = 0
    ) -> None:
        self._build(probabilities, rewards, initial)

    @property
    def probabilities(self) -> Sparse:
        """The transition probabilities, as a read-only sparse array whose rows add to 1."""
        return self._data.weights


def as_chain(chain: object) -> MarkovChain:
    """Return a finite chain, for the methods that solve one. A population model lists its states anew."""
    chain = chain.to_ctmc() if isinstance(chain, Model) and hasattr(chain, "to_ctmc") else chain
    if not isinstance(chain, MarkovChain):
        raise ModelError(
            f"an exact answer needs a chain: a CTMC, a DTMC or a PopulationModel, not {type(chain).__name__}"
        )
    return chain


def chain_data(chain: object) -> ChainData:
    """Return the data of `as_chain`."""
    return as_chain(chain)._data


def _packed(array: Floats | Sparse) -> Any:
    """Reduce a sparse matrix to plain arrays, so that a pickle does not depend on SciPy's internals."""
    return array if isinstance(array, np.ndarray) else (array.data, array.indices, array.indptr)


def _unpacked(saved: Any) -> Any:
    if not isinstance(saved, tuple):
        return saved
    size = len(saved[2]) - 1
    try:
        matrix = scipy.sparse.csr_array(saved, shape=(size, size))
        # SciPy's compiled routines trust the indices.
        matrix.check_format(full_check=True)
    except ValueError as error:
        raise DataError(f"the saved chain is damaged: {error}") from None
    return matrix
