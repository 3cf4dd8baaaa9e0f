"""A model lowered for one run: all that the code which runs models knows about them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np

from steadysim import _checks, _core
from steadysim._typing import Floats
from steadysim.errors import ModelError, SimulationError
from steadysim.estimators.controls import MOST_CONTROLS
from steadysim.estimators.sums import Layout

SAMPLERS = ("jump", "uniformized")
HOLDING_TIMES = ("mean", "sampled")


@dataclass(frozen=True)
class Request:
    """What a run wants of a model.

    The goal decides the core model's columns after column 0, which is always time:

    - "long_run": whatever the engine's layout says. The model must have a steady state.
    - "levels": one for each measure, in order, each a time average with no offset. Paths start
      from the model's initial state, can be traced, and need no steady state.
    - "states": likewise, but one for each coordinate of the state.
    """

    goal: Literal["long_run", "levels", "states"]
    measures: tuple[str, ...] = ()
    sampler: str = "jump"
    holding_times: str = "sampled"
    uniformization_rate: float | None = None
    # True for the model's own choice, or the user's test functions.
    control_variates: bool | tuple[Any, ...] = False
    quantiles: bool = False

    def __post_init__(self) -> None:
        _checks.choice("sampler", self.sampler, SAMPLERS)
        _checks.choice("holding_times", self.holding_times, HOLDING_TIMES)
        if self.uniformization_rate is not None:
            _checks.positive("uniformization_rate", self.uniformization_rate)
            if self.sampler != "uniformized":
                raise ValueError('uniformization_rate has no effect without sampler="uniformized"')


def wanted_controls(option: object) -> bool | tuple[Any, ...]:
    """Return the user's `control_variates` in the form that a request holds."""
    if option is None or isinstance(option, bool):
        return bool(option)
    if isinstance(option, str) and option == "auto":
        return True
    if isinstance(option, str) or not isinstance(option, Iterable):
        raise ValueError(
            f'control_variates must be "auto", False or a list of test functions, not {option!r}'
        )
    functions = tuple(islice(option.values() if isinstance(option, Mapping) else option, MOST_CONTROLS + 1))
    if len(functions) > MOST_CONTROLS:
        raise ValueError(f"control_variates takes a list of at most {MOST_CONTROLS} test functions")
    return functions or False


class Blueprint:
    """A core model as a function and its arguments, so that another process can build it too."""

    def __init__(self, factory: Callable[..., _core.Model], *arguments: Any) -> None:
        self._factory, self._arguments = factory, arguments

    @cached_property
    def core(self) -> _core.Model:
        """The core model, built on first use."""
        return self._factory(*self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Blueprint, (self._factory, *self._arguments)


@dataclass(frozen=True)
class Variant:
    """A core model that takes the same steps as an engine's own, with control variates as further columns."""

    blueprint: Blueprint
    cost: float
    # The user asked for these controls, so they stay whatever they cost.
    required: bool = False

    @property
    def core(self) -> _core.Model:
        """The core model."""
        return self.blueprint.core


class Settled(Exception):
    """The long run needs no simulating: the model comes to rest, with these values of its measures."""

    def __init__(self, values: Mapping[str, float], explanation: str) -> None:
        super().__init__(explanation)
        self.values, self.explanation = values, explanation


@dataclass(kw_only=True, eq=False)
class Engine:
    """A core model, the meaning of its columns, and the hooks that a kind of model may override."""

    blueprint: Blueprint
    layout: Layout
    # The state in which paths begin, as the core takes it.
    start: Floats
    # The counted work of one event, in steps of a small chain. It sizes chunks and the cap on events.
    cost: float = 1.0
    # Returns to any state are regenerations (a Markov model), or only those to `start`, or none are.
    regenerates: Literal["anywhere", "at_start", "never"] = "anywhere"
    why_not_regenerative: str = ""
    # Measures that the model's construction fixes: each one's value and its rounding error.
    constants: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # Measures whose intervals no effort can make trustworthy, and why.
    cautions: Mapping[str, str] = field(default_factory=dict)
    # A run towards a precision takes at least this many events: with fewer, it may miss a known tail.
    fewest_events: float = 0.0
    # Variants with ever more controls, each beginning with the columns of the one before.
    controlled: tuple[Variant, ...] = ()
    # For the goal "states": the name of each coordinate, or none if the state is a plain number.
    coordinates: tuple[str, ...] = ()
    # The coordinates are counts, so states that are close in all of them are close.
    counted: bool = False
    # Set by `review` to a state of the run, once paths are far from where scouts were scattered.
    whereabouts: Floats | None = None

    @property
    def core(self) -> _core.Model:
        """The core model."""
        return self.blueprint.core

    def state(self, given: object) -> Floats:
        """Return the core's form of a state that the user names."""
        raise ModelError("regeneration_state applies only to Markov models; leave it out")

    def describe(self, state: Floats) -> str:
        """Return a state in the user's terms, for messages."""
        return "the initial state"

    def explain(self, kind: str, index: int, value: float, state: Floats) -> Exception:
        """Return the exception to raise for a fault in the core. It may be `Settled`."""
        return SimulationError(f"{kind} in {self.describe(state)}")

    def is_constant(self, measure: str) -> bool:
        """Say whether a measure that has not varied from cycle to cycle provably never will."""
        return False

    def starts_surely(self) -> bool:
        """Say whether the level that `start` gives a measure leaves nothing to chance."""
        return False

    def may_jump_at_start(self) -> bool:
        """Say whether events can fall at time 0."""
        return False

    def never_changes(self, measure: str) -> bool:
        """Say whether a measure provably keeps its first value along every path."""
        return False

    def has_one_path(self) -> bool:
        """Say whether nothing in the model is random."""
        return False

    def shows_every_regime(self, sample: Callable[[], Floats]) -> bool:
        """Say whether typical states, which `sample` draws as rows, show all the ways the model behaves."""
        return False

    def scatter(self, generator: np.random.Generator, count: int) -> Floats | None:
        """Return `count` far-flung states of the long run, as rows, from which to look for traps."""
        return None

    def for_scouts(self) -> Engine:
        """Return the engine that runs paths from scattered states."""
        return self

    def review(self, before: Floats, after: Floats, steps: int) -> None:
        """See the saved states of independent paths, `steps` apart, and raise if they can never settle."""

    def slowest_state(self) -> tuple[Floats, float] | None:
        """Return the state of the long run that holds a path longest, with its mean holding time."""
        return None

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn the core's faults into the model's own exceptions."""
        try:
            yield
        except _core.Fault as fault:
            kind, index, value, state = fault.args
            raise self.explain(kind, index, value, np.array(state)) from None
