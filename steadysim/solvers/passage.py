"""First passages of a finite chain, by linear algebra."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse

from steadysim.models.base import Model
from steadysim.models.chain import chain_data
from steadysim.models.chain.data import ChainData
from steadysim.models.chain.goals import passage_sets, values_of
from steadysim.models.goals import never_sure, passage_conditions
from steadysim.models.graphs.matrices import row_sums, without_diagonal
from steadysim.solvers import equations
from steadysim.solvers.transient import over_horizon


def exact_passage(
    chain: Model, target: Any, *, within: float | None = None, before: Any = None, reward: Any = None
) -> float:
    """Return the mean time from the initial state until a condition holds, or the chance that it does.

    Neither the elimination (Grassmann, Taksar and Heyman 1985) nor the uniformization behind it subtracts,
    so a chance of 1e-100 or a time of 1e100 has all its digits.

    Parameters
    ----------
    chain : CTMC, DTMC or PopulationModel
    target, within, before, reward
        As for `first_passage`.

    Returns
    -------
    float
        The mean time is infinite if the target may never be reached.

    Raises
    ------
    ModelError
        If the chain is too large, or a `reward` is asked for up to a target that may never be reached.

    Examples
    --------
    >>> import steadysim as ss
    >>> pair = ss.CTMC([[0, 2e-6, 0], [1, 0, 1e-6], [0, 1, 0]], rewards={"down": [0, 1, 2]})
    >>> round(ss.exact_passage(pair, "down == 2"))
    500001500000
    """
    data = chain_data(chain)
    sets, hopeful, met = passage_sets(data, passage_conditions(target, within, before, reward))
    gains = np.ones(data.size) if reward is None else values_of(data, "reward", reward)
    chance = within is not None or before is not None
    if not (chance or hopeful[met].all()):
        if reward is None:
            return math.inf
        raise never_sure("paths can get to states from which there is no way to it")
    if sets[0][data.initial] or not hopeful[data.initial]:
        return float(chance and sets[0][data.initial])
    states = np.flatnonzero(met & hopeful & ~sets[0])
    start, rates, leaving = (
        int(np.searchsorted(states, data.initial)),
        equations.rates_among(data, states),
        data.weights[states],
    )
    hits, misses = leaving @ sets[0].astype(float), leaving @ (~hopeful).astype(float)
    if within is None:
        exits = row_sums(rates) + hits + misses
        return float(
            equations.until_stopped(rates, hits + misses, (hits if chance else gains[states]) / exits)[start]
        )
    ends = scipy.sparse.diags_array(np.full(2, float(data.discrete)))
    ways_out = scipy.sparse.csr_array(np.column_stack([hits, misses]))
    blocks: list[list[Any]] = [[leaving[:, states], ways_out], [None, ends]]
    stopped = scipy.sparse.block_array(blocks, format="csr")
    stopped.eliminate_zeros()
    hit = np.append(np.zeros(len(states)), [1.0, 0.0])
    weights = stopped if data.discrete else without_diagonal(stopped)
    return over_horizon(ChainData(weights, {"hit": hit}, start, data.discrete), "hit", float(within))[0]
