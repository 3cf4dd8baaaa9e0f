"""QuantEcon's Markov chains."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from steadysim.errors import ModelError
from steadysim.interop._foreign import require_instance
from steadysim.models.chain import DTMC


def from_quantecon(chain: Any, *, rewards: Mapping[str, Any], initial: int = 0) -> DTMC:
    """Convert a ``quantecon.MarkovChain``, dense or sparse.

    Parameters
    ----------
    chain : quantecon.MarkovChain
        QuantEcon lets rows miss 1 by about 1e-5, so each is divided by its sum.
    rewards : mapping
        As for `DTMC`. A reward may also be a function of one of the chain's ``state_values``, or of
        the state's number if it has none.
    initial : int, default 0
        The number of the state in which paths start.

    Examples
    --------
    >>> import quantecon, steadysim as ss
    >>> from steadysim.interop import from_quantecon
    >>> chain = quantecon.MarkovChain([[0.9, 0.1], [0.4, 0.6]], state_values=[10, 20])
    >>> round(ss.exact(from_quantecon(chain, rewards={"income": lambda y: y}))["income"].mean, 6)
    12.0
    """
    require_instance(chain, "quantecon", "MarkovChain")
    if not isinstance(rewards, Mapping):
        raise ModelError("rewards must map names to rewards, such as {'value': chain.state_values}")
    matrix = scipy.sparse.csr_array(chain.P, dtype=float, copy=True)
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    states = range(chain.n) if chain.state_values is None else chain.state_values
    vectors = {name: [f(state) for state in states] if callable(f) else f for name, f in rewards.items()}
    return DTMC(matrix, rewards=vectors, initial=initial)
