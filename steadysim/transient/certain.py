"""Time integrals that a model's construction fixes. A run cannot tell these from a rare event."""

from __future__ import annotations

import math

import numpy as np

from steadysim._core import drivers
from steadysim._typing import Key
from steadysim.models.base import Model
from steadysim.models.chain import DTMC, chain_data
from steadysim.models.chain.data import ChainData
from steadysim.models.engine import Certainty, Engine
from steadysim.transient.curves import curve_of
from steadysim.transient.laws import Law

# Limits on following the states that a DTMC can be in: in steps, and in transitions over all steps.
_MOST_STEPS = 10**4
_MOST_WORK = 10**8
# Events that may fall at time 0.
_MOST_AT_START = 10**6


def first_holding(engine: Engine, key: Key) -> tuple[float, float]:
    """Return a path's first holding time that is not 0, and its reward rate then."""
    rows = drivers.path(engine.core, None, key, engine.start, 0.0, _MOST_AT_START)
    return float(rows[-2]), float(rows[-1])


def certain_mean(
    model: Model, engine: Engine, measure: str, certainty: Certainty, weight: Law, key: Key
) -> float | None:
    """Return the mean of the measure under `weight` if every path gives the same, or else None."""
    if not certainty & (Certainty.AT_START | Certainty.CONSTANT):
        return None
    length, reward_rate = first_holding(engine, key)
    if Certainty.CONSTANT in certainty or length == math.inf or weight.high == 0:
        return reward_rate
    return _lockstep_mean(chain_data(model), measure, weight) if isinstance(model, DTMC) else None


def _lockstep_mean(chain: ChainData, measure: str, weight: Law) -> float | None:
    """Return the mean if, at each step with weight, all the states that a DTMC can be in have one reward."""
    if weight.high > min(_MOST_STEPS, _MOST_WORK / chain.weights.nnz):
        return None
    reward, mean = chain.reward_rate(measure), 0.0
    possible = np.arange(chain.size) == chain.initial
    backwards = chain.weights.T
    edges = np.arange(math.floor(weight.high) + 2.0)
    # The curve of an average goes on rising beyond its horizon. An atom at the end is still to be counted.
    edges = edges if weight.discrete else np.minimum(edges, weight.high)
    for share in np.diff(curve_of(weight).up_to(edges, closed=False)):
        if share > 0:
            if np.ptp(reward[possible]) > 0:
                return None
            mean += float(share * reward[possible][0])
        possible = backwards @ possible.astype(float) > 0
    return mean
