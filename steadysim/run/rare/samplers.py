"""The ways to run trials of a model, each giving rows of weighted totals."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from steadysim import _core
from steadysim._core import Unfinished, rare
from steadysim._typing import Floats, Key
from steadysim.models.engine import ModelFactory
from steadysim.models.goals import Goals


@dataclass(frozen=True)
class Trial:
    """Where a path starts, and where it ends if no terminal comes first. See the core's rare/trial.hpp."""

    integrals: int
    terminals: int
    goals: tuple[int, ...]
    start: tuple[float, ...]
    home: tuple[float, ...]
    cycles: bool = False
    horizon: float = math.inf
    warmup: int = 0
    steps: int = 0

    @classmethod
    def of(cls, goals: Goals, start: Floats, home: Floats | None = None, **others: Any) -> Trial:
        """Return a trial from `start`, which ends at `home` if there is one."""
        ends = tuple(start.tolist()), tuple((start if home is None else home).tolist())
        columns = tuple(goal.column for goal in goals.goals)
        return cls(goals.integrals, goals.terminals, columns, *ends, home is not None, **others)

    def meetings(self, goal: int) -> int:
        """Return the column that counts how often a goal is met afresh."""
        return self.integrals + self.terminals + goal

    def leaps(self, goal: int) -> int:
        """Return the column of what a goal earns after a jump too unlikely for splitting to find."""
        return self.meetings(goal) + len(self.goals)

    @property
    def returns(self) -> int:
        """The column that counts the trials that come home. Those that come to rest are next, and last."""
        return self.leaps(len(self.goals))


@dataclass(frozen=True)
class Splitting:
    """RESTART at these thresholds of each goal's importance. With none, it is plain simulation."""

    thresholds: tuple[tuple[float, ...], ...]
    factor: int = 2
    block: int = 1

    @property
    def name(self) -> str:
        """The method."""
        return "splitting" if any(self.thresholds) else "plain"


@dataclass(frozen=True)
class Biasing:
    """Importance sampling, until one of the goals `sought` is met."""

    floor: float
    tilted: bool
    sought: tuple[int, ...]
    patience: float = 1.0
    name = "importance sampling"


Sampler = Splitting | Biasing


class TrialRows(NamedTuple):
    """Rows of means over their trials, and for a survey each goal's steps by importance."""

    rows: Floats
    events: int
    surveys: list[Floats]


class Cores(NamedTuple):
    """What the samplers run on."""

    model: _core.Model
    jumps: Any
    monitor: Any
    tilt: Floats
    discrete: bool


def factory_of(goals: Goals) -> ModelFactory:
    """Return the factory of the cores."""
    return ModelFactory(_cores, goals.engine.factory, goals.jumps, goals.monitor, goals.tilt, goals.discrete)


def _cores(model: ModelFactory, jumps: ModelFactory | None, monitor: ModelFactory | None, *rest: Any) -> Any:
    return Cores(model.core, jumps and jumps.core, monitor and monitor.core, *rest)


def sample(
    cores: Any,
    cancellation: _core.Cancellation | None,
    key: Key,
    trial: Trial,
    sampler: Sampler,
    shape: tuple[int, int],
    most_events: float,
    survey: bool = False,
) -> TrialRows | None:
    """Run so many rows of so many trials each. Return None if they take more than `most_events`."""
    order = rare.Order(
        rows=shape[0], trials=shape[1], most_events=int(min(most_events, 2**62)), survey=survey
    )
    plan = cancellation, key, rare.Trial(**asdict(trial)), order
    try:
        if isinstance(sampler, Splitting):
            rows, events, surveys = rare.split(
                cores.model, cores.monitor, *plan, rare.Levels(**asdict(sampler))
            )
        else:
            tilt, sought = (
                cores.tilt if sampler.tilted else np.empty(0),
                sum(1 << goal for goal in sampler.sought),
            )
            rows, events, surveys = rare.bias(
                cores.jumps, cores.discrete, *plan, sampler.floor, sampler.patience, tilt, sought
            )
    except Unfinished:
        return None
    return TrialRows(rows / shape[1], events, surveys)
