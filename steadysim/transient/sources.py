"""Where paths come from: a model in the core, or the user's own simulator. One chunk of either."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from steadysim import _checks, _core
from steadysim._core import integrals
from steadysim._core.accumulators import Cycles
from steadysim._core.integrals import Shape
from steadysim._streams import generator_for
from steadysim._typing import Floats, Key
from steadysim.errors import DataError, SimulationError, UnknownNameError
from steadysim.estimators.means import pair_accumulator
from steadysim.models.engine import EARLY
from steadysim.transient.designs import Design, Draw

Simulator: TypeAlias = Callable[[float, np.random.Generator], Any]

# A chunk works through slices of about this many replications and points, which stay in the cache.
_SLICE = 2**14


class PathSource(Protocol):
    """A picklable maker of independent paths."""

    def integrate(self, context: Context, design: Design, draw: Draw) -> tuple[Floats, int]:
        """Return the integral of a new path against each measure, and the events that it took."""


@dataclass(frozen=True)
class Context:
    """What a chunk lends its source."""

    core: _core.Model | None
    cancellation: _core.Cancellation | None
    generator: np.random.Generator
    # The expected events in a replication.
    length: float


@dataclass(frozen=True, eq=False)
class CoreSource:
    """Paths of a model. After `patience` events, one that is on course for more than `most` is an error."""

    start: Floats
    patience: float
    most: float

    def integrate(self, context: Context, design: Design, draw: Draw) -> tuple[Floats, int]:
        """Return the integral of a new path against each measure, and the events that it took."""
        assert context.core is not None
        reported, early = np.zeros(len(draw.ends)), EARLY if design.curve.discrete else 1.0

        def weigh(holdings: Floats) -> None:
            owners = holdings[:, 0].astype(np.int64)
            weights = design.curve.of_holdings(
                early * holdings[:, 1], early * holdings[:, 2], draw.spans[owners]
            )
            np.add.at(reported, owners, weights * holdings[:, 3])

        low, high, chunk = context.generator.integers(2**63, size=3).tolist()
        curve = design.curve.for_core()
        values, events, (steps, clock, end) = integrals.integrate(
            context.core,
            context.cancellation,
            (low, high, chunk),
            self.start,
            curve,
            draw.ends / EARLY,
            draw.spans / early,
            (draw.first, draw.times / EARLY, draw.masses),
            block_for(context.length),
            self.patience,
            self.most,
            weigh,
        )
        if steps:
            raise SimulationError(
                f"after {steps:,.0f} events a path was at time {clock:.6g}, and at its pace would not reach "
                f"{end:.6g} within {self.most:.3g} events: the model explodes, or the horizon is too long "
                "for it; check the rates, shorten the horizon, or allow more with events="
            )
        return (values + reported if curve[0] == Shape.reported else values), events


def block_for(length: float) -> int:
    """Return the steps in a block: longer ones cost less each, but run further past a replication's end."""
    return min(math.ceil(math.sqrt(1.2 * length)), integrals.LONGEST_BLOCK)


@dataclass(frozen=True)
class SimulatorSource:
    """Paths from ``simulate(until, rng)``, which returns ``(times, values)``."""

    simulate: Simulator
    measure: str | None

    def integrate(self, context: Context, design: Design, draw: Draw) -> tuple[Floats, int]:
        """Return the integral of a new path against each measure, and the events that it took."""
        found, events = np.zeros(len(draw.ends)), 0
        curved = design.curve.for_core()[0] != Shape.none
        for index, end in enumerate(draw.ends.tolist()):
            times, values = self._path(end, context.generator)
            events += len(times)
            if len(draw.first):
                points = slice(draw.first[index], draw.first[index + 1])
                reward_rates = values[np.searchsorted(times, draw.times[points], side="right") - 1]
                found[index] = (draw.masses[points] * reward_rates).sum()
            if curved:
                holdings = int(np.searchsorted(times, draw.spans[index], side="right"))
                edges = design.curve.up_to(times[:holdings], closed=False)
                whole = design.curve.up_to(draw.spans[index : index + 1])
                found[index] += (np.diff(np.concatenate([edges, whole])) * values[:holdings]).sum()
        return found, events

    def _path(self, until: float, generator: np.random.Generator) -> tuple[Floats, Floats]:
        path = self.simulate(until, generator)
        if not isinstance(path, tuple | list) or len(path) != 2:
            raise DataError(f"the simulator must return (times, values), not {type(path).__name__}")
        times, values = path
        if isinstance(values, Mapping) or hasattr(values, "columns"):
            if self.measure not in values:
                raise UnknownNameError(_checks.unknown_name("measure", self.measure, list(map(str, values))))
            values = values[self.measure]
        try:
            times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise DataError(f"the simulator's times and values must be numbers: {error}") from None
        if times.ndim != 1 or times.shape != values.shape:
            raise DataError(
                f"the simulator must return one value per time, not shapes {times.shape}, {values.shape}"
            )
        if len(times) == 0 or times[0] != 0:
            raise DataError("the simulator's path must begin with the time 0 and the initial value")
        if not (ordered := times[1:] >= times[:-1]).all():
            row = int(np.argmin(ordered)) + 1
            raise DataError(f"the simulator's times must not decrease, but times[{row}] is {times[row]:g}")
        if not (finite := np.isfinite(values)).all():
            row = int(np.argmin(finite))
            raise DataError(f"the simulator's values must be finite, but values[{row}] is {values[row]}")
        return times, values


@dataclass(frozen=True)
class Recipe:
    """How to make observations."""

    source: PathSource
    design: Design
    normalize: bool
    antithetic: bool


def run_chunk(
    core: _core.Model | None,
    cancellation: _core.Cancellation | None,
    key: Key,
    recipe: Recipe,
    stratum: tuple[float, float],
    count: int,
    length: float,
) -> tuple[Cycles, int, float]:
    """Return `count` observations from one stratum of chances, with their events and simulated time.

    An observation is two columns: the mass of its measure (1 if not normalized), and its integral.
    """
    generator, (low, high) = generator_for(key), stratum
    context = Context(core, cancellation, generator, length)
    accumulator, events, time = pair_accumulator(), 0, 0.0
    most = math.ceil(_SLICE / (1 + recipe.design.points / 8))
    for done in range(0, count, most):
        size = min(most, count - done)
        chances = generator.random(size) if recipe.design.random else np.zeros(size)
        if recipe.antithetic:
            chances = np.concatenate([chances, 1 - chances])
        if stratum != (0, 1):
            chances = low + (high - low) * chances
        draw = recipe.design.draw(np.clip(chances, 2.0**-54, 1 - 2.0**-53, out=chances), generator)
        rows = np.empty((len(chances), 2))
        rows[:, 0] = draw.totals if recipe.normalize else 1.0
        rows[:, 1], steps = recipe.source.integrate(context, recipe.design, draw)
        accumulator.add((rows[:size] + rows[size:]) / 2 if recipe.antithetic else rows)
        events, time = events + steps, time + float(draw.ends.sum())
    if not np.isfinite(accumulator.means).all():
        raise SimulationError("the integral of a path is not finite; check the measure, or rescale it")
    return accumulator, events, time
