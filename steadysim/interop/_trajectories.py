"""Many paths of a population model, read at fixed times."""

from __future__ import annotations

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from steadysim import _core
from steadysim._core import grid
from steadysim._typing import Floats, Key, Seed
from steadysim.errors import SimulationError
from steadysim.models.engine import Request
from steadysim.models.population import PopulationModel
from steadysim.run.backends import Arguments
from steadysim.run.replications import Experiment, Replications, Work
from steadysim.run.runner import ModelContext, Options, Runner
from steadysim.safeguards.stopping import StoppingRule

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
    runner = Runner(StoppingRule.exactly(count), Options(rng=rng, workers=workers, executor=executor))
    with runner:
        # The output "states" would run one path at a time, as suits a single sample path.
        context = runner.use(model._engine(Request("reward_rates", tuple(model.initial))))
        experiment = _Trajectories(context, np.empty(shape), times, max_events, time.time() + seconds)
        return runner.finish(Replications(context, experiment))


class _Trajectories(Experiment[Floats]):
    """Fills `counts`, a full set of lanes to a chunk, so that asking for more changes none of the first."""

    def __init__(
        self, context: ModelContext, counts: Floats, times: Floats, max_events: int, deadline: float
    ) -> None:
        self._engine, self._keys = context.engine, context.streams.keys("trajectories")
        self._counts, self._times, self._max_events, self._deadline = counts, times, max_events, deadline
        self._filled = 0

    @property
    def task(self) -> Any:
        return _chunk

    @property
    def count(self) -> int:
        return self._filled

    def plan(self, count: int) -> Iterator[Arguments]:
        lanes, limits = self._engine.core.lanes, (self._max_events, self._deadline)
        for first in range(0, count, lanes):
            yield next(self._keys), self._engine.start, self._times, min(lanes, count - first), *limits

    def merge(self, outcome: tuple[Floats, int]) -> Work:
        counts, steps = outcome[0].reshape(-1, *self._counts.shape[1:]), outcome[1]
        if steps >= self._max_events and np.isnan(counts).any():
            raise SimulationError(
                f"a trajectory had not reached the time {self._times[-1]:g} after {self._max_events:,} "
                "events, so the model may explode; if it does not, raise max_events"
            )
        self._counts[self._filled : self._filled + len(counts)] = counts
        self._filled += len(counts)
        return Work(steps * len(counts))

    def result(self) -> Floats:
        return self._counts[: self._filled]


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
