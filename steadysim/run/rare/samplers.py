"""The ways to run trials of a model, each giving rows of weighted totals."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, cast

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
    hits: int
    cycles: bool = False
    opening: float = 0.0
    horizon: float = math.inf
    warmup: int = 0
    steps: int = 0

    @classmethod
    def of(cls, goals: Goals, start: Floats, home: Floats | None = None, **others: Any) -> Trial:
        """Return a trial from `start`, which ends at `home` if there is one."""
        ends = tuple(start.tolist()), tuple((start if home is None else home).tolist())
        columns = tuple(goal.column for goal in goals.goals)
        hits = len(goals.conditions[0]) if goals.conditions else 0
        return cls(goals.integrals, goals.terminals, columns, *ends, hits, home is not None, **others)

    def meetings(self, goal: int) -> int:
        """Return the column that counts how often a goal is met afresh."""
        return self.integrals + self.terminals + goal

    @property
    def returns(self) -> int:
        """The column that counts the trials that come home."""
        return self.meetings(len(self.goals))

    @property
    def rests(self) -> int:
        """The last column, which counts the trials that come to rest."""
        return self.returns + 1


@dataclass(frozen=True)
class Splitting:
    """RESTART at these thresholds of each goal's importance. With none, it is plain simulation."""

    thresholds: tuple[tuple[float, ...], ...]
    factor: int = 2
    block: int = 1
    # By goal: builds a guide, whose values serve as the importance.
    guides: tuple[ModelFactory | None, ...] = ()

    @property
    def name(self) -> str:
        """The method."""
        return "splitting" if any(self.thresholds) else "plain"


@dataclass(frozen=True)
class Biasing:
    """Importance sampling on excursions from the guide's home. See `Bias` in the core's rare/trial.hpp."""

    guide: ModelFactory
    floor: float
    # The column that the guide is for. With None, jumps are balanced until one of the goals `sought` is met.
    column: int | None = None
    sought: tuple[int, ...] = ()
    patience: float = 1.0
    every: int = 1
    excursions: int = 0
    visits: float = 0.0
    name = "importance sampling"


Sampler = Splitting | Biasing


class TrialRows(NamedTuple):
    """Rows of means over their trials, and for a survey each goal's steps by importance."""

    rows: Floats
    events: int
    surveys: list[Floats]
    # For importance sampling, the means over excursions: of the steps, and of the error in the guide's
    # equation.
    length: float
    misfit: float


class Cores(NamedTuple):
    """What the samplers run on."""

    model: _core.Model
    jumps: Any
    monitor: Any
    discrete: bool


def factory_of(goals: Goals) -> ModelFactory:
    """Return the factory of the cores."""
    jumps, discrete = (goals.markov.jumps, goals.markov.discrete) if goals.markov else (None, False)
    return ModelFactory(_cores, goals.engine.factory, jumps, goals.monitor, discrete)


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
    seconds: float = math.inf,
) -> TrialRows | None:
    """Run so many rows of so many trials each. Return None if they take more events or seconds."""
    order = rare.Order(
        rows=shape[0],
        trials=shape[1],
        most_events=int(min(most_events, 2**62)),
        seconds=seconds,
        survey=survey,
    )
    plan = cancellation, key, rare.Trial(**asdict(trial)), order
    try:
        if isinstance(sampler, Splitting):
            guides = [each and each.core for each in sampler.guides]
            levels = rare.Levels(sampler.thresholds, sampler.factor, sampler.block, cast(Any, guides))
            outcome = rare.split(cores.model, cores.monitor, *plan, levels)
        else:
            bias = rare.Bias(
                guided=sampler.column is not None,
                column=sampler.column or 0,
                sought=sum(1 << goal for goal in sampler.sought),
                floor=sampler.floor,
                patience=sampler.patience,
                every=sampler.every,
                excursions=sampler.excursions,
                visits=sampler.visits,
                discrete=cores.discrete,
            )
            outcome = rare.bias(cores.jumps, cast(Any, sampler.guide.core), *plan, bias)
    except Unfinished:
        return None
    rows, events, surveys, (count, steps, misfit) = outcome
    return TrialRows(rows / shape[1], events, surveys, steps / max(count, 1), misfit / max(count, 1))
