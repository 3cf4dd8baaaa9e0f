"""Time integrals that a model's construction fixes. A run cannot tell these from a rare event."""

from __future__ import annotations

import math

import numpy as np

from steadysim._core import drivers
from steadysim._typing import Key
from steadysim.models.base import Model
from steadysim.models.chain import DTMC, MarkovChain
from steadysim.models.chain_engine import ChainEngine
from steadysim.models.engine import Engine
from steadysim.models.population.engine import PopulationEngine
from steadysim.models.queueing.engine import QueueEngine
from steadysim.transient.curves import curve_of
from steadysim.transient.laws import Law

# Limits on following the states that a DTMC can be in: in steps, and in transitions over all steps.
_MOST_STEPS = 10**4
_MOST_WORK = 10**8
# Events that may fall at time 0.
_MOST_AT_START = 10**6


def first_stay(engine: Engine, key: Key) -> tuple[float, float]:
    """Return the length and the level of a path's first stay that takes any time."""
    rows = drivers.path(engine.core, None, key, engine.start, 0.0, _MOST_AT_START)
    return float(rows[-2]), float(rows[-1])


def certain_mean(model: Model, engine: Engine, measure: str, weight: Law, key: Key) -> float | None:
    """Return the mean of the measure under `weight` if every path gives the same, or else None."""
    # In any other model, even the first stay may be a matter of chance.
    if not isinstance(engine, ChainEngine | PopulationEngine | QueueEngine):
        return None
    length, level = first_stay(engine, key)
    if length == math.inf or _never_changes(model, engine, measure):
        return level
    # A queue may have events at time 0, if some of its times are of no length.
    if weight.high == 0 and not (isinstance(engine, QueueEngine) and _may_take_no_time(engine)):
        return level
    return _lockstep_mean(model, measure, weight) if isinstance(model, DTMC) else None


def has_one_path(engine: Engine | None) -> bool:
    """Say whether nothing in the model is random."""
    return isinstance(engine, QueueEngine) and engine.traffic.deterministic


def _never_changes(model: Model, engine: Engine, measure: str) -> bool:
    if isinstance(engine, PopulationEngine):
        return engine.network.conserves(engine.network.measures[measure])
    if isinstance(engine, QueueEngine):
        if engine.traffic.topology.closed:
            return measure == "jobs"
        stations = range(len(engine.traffic.topology.stations))
        return measure == "queue_length" and not any(map(engine.traffic.may_wait, stations))
    return isinstance(model, MarkovChain) and bool(np.ptp(model._reward_rate(measure)[model._reachable]) == 0)


def _may_take_no_time(engine: QueueEngine) -> bool:
    times = [time for cell in engine.traffic.topology.cells for time in (cell.arrivals, cell.service)]
    return any(time is not None and 0 in time._atoms for time in times)


def _lockstep_mean(chain: MarkovChain, measure: str, weight: Law) -> float | None:
    """Return the mean if, at each step with weight, all the states that a DTMC can be in have one reward."""
    if weight.high > min(_MOST_STEPS, _MOST_WORK / chain._weights.nnz):
        return None
    reward, mean = chain._reward_rate(measure), 0.0
    possible = np.arange(chain.size) == chain.initial
    backwards = chain._weights.T
    for share in np.diff(curve_of(weight).up_to(np.arange(math.floor(weight.high) + 2.0), closed=False)):
        if share > 0:
            if np.ptp(reward[possible]) > 0:
                return None
            mean += float(share * reward[possible][0])
        possible = backwards @ possible.astype(float) > 0
    return mean
