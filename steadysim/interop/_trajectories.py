"""Many paths of a population model, read at fixed times."""

from __future__ import annotations

import time
from concurrent.futures import Executor

import numpy as np

from steadysim import _core
from steadysim._core import grid
from steadysim._streams import Streams
from steadysim._typing import Floats, Key, Seed
from steadysim.errors import SimulationError
from steadysim.models.engine import Request
from steadysim.models.population import PopulationModel
from steadysim.run.scheduler import Scheduler

# Eight gigabytes.
_MOST_VALUES = 2**30


def trajectories(
    model: PopulationModel,
    times: Floats,
    count: int,
    *,
    max_events: int,
    seconds: float,
    rng: Seed,
    workers: int | None,
    executor: Executor | None,
) -> Floats:
    """Return counts shaped (trajectories, counters, times), with NaN wherever `seconds` ran out first."""
    shape = count, len(model.initial), len(times)
    if count * shape[1] * shape[2] > _MOST_VALUES:
        raise ValueError(f"that is over {_MOST_VALUES:,} counts; ask for fewer trajectories or times")
    deadline = time.time() + seconds
    # The goal "states" would run one path at a time, as suits a single sample path.
    engine = model._engine(Request("levels", tuple(model.initial)))
    lanes = engine.core.lanes
    firsts = range(0, count, lanes)
    chunks = (
        (key, engine.start, times, min(lanes, count - first), max_events, deadline)
        for first, key in zip(firsts, Streams(rng).keys("trajectories"), strict=False)
    )
    counts = np.empty(shape)
    with engine.explaining(), Scheduler(engine.blueprint, workers, executor) as scheduler:
        for first, (levels, steps) in zip(firsts, scheduler.map(_chunk, chunks), strict=True):
            if steps >= max_events and np.isnan(levels).any():
                raise SimulationError(
                    f"a trajectory had not reached the time {times[-1]:g} after {max_events:,} events, so "
                    "the model may explode; if it does not, raise max_events"
                )
            counts[first : first + lanes] = levels.reshape(-1, *shape[1:])
    return counts


def _chunk(
    core: _core.Model,
    cancellation: _core.Cancellation | None,
    key: Key,
    start: Floats,
    times: Floats,
    lanes: int,
    max_events: int,
    deadline: float,
) -> tuple[Floats, int]:
    return grid.record(core, cancellation, key, start, times, lanes, max_events, deadline - time.time())
