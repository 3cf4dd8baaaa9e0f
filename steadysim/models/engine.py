"""A model lowered for one run: all that the code which runs models knows about them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np

from steadysim import _checks, _core
from steadysim._core import audit
from steadysim._typing import Floats
from steadysim.errors import ModelError, SimulationError
from steadysim.estimators.interim import Diagnostic
from steadysim.estimators.profiles import ProfileColumns
from steadysim.estimators.regression import MOST_CONTROLS
from steadysim.estimators.sums import Layout, Ratio

if TYPE_CHECKING:
    from steadysim.models.graphs.matrices import Sparse

# Changes by the clock come this much early, and looks at a path as much late. A look at the very time of an
# event then sees its result, whatever the rounding in a sum of holding times.
EARLY = 1 - 2.0**-37

SAMPLERS = ("jump", "uniformized")
HOLDING_TIMES = ("mean", "sampled")


@dataclass(frozen=True, eq=False)
class Window:
    """When paths are observed: from the first of `edges` to the last, or if `periodic`, over and over."""

    edges: Floats
    # A profile has a point for each interval between edges, or else for each of the `looks`.
    by_interval: bool = False
    looks: Floats = field(default_factory=lambda: np.empty(0))
    periodic: bool = False
    # Arrivals stop at the last edge, and everyone who came is seen to the end.
    drain: bool = False
    # The runs stand for the long run, as those of a comparison may.
    steady: bool = False
    # Each run of a queueing model is put off by three uniform times up to this; see `run/stagger.py`.
    stagger: float = 0.0

    @property
    def times(self) -> Floats:
        """The time of each point of a profile: when its interval starts, or its moment."""
        return self.edges[:-1] if self.by_interval else self.looks


@dataclass(frozen=True)
class Request:
    """What a run wants of a model.

    The output decides the core model's columns after column 0, which is always time:

    - "long_run": whatever the engine's layout says. The model must have a steady state.
    - "reward_rates": one for each measure, in order, each a time average with no offset. Paths
      start from the model's initial state, can be traced, and need no steady state.
    - "states": likewise, but one for each coordinate of the state.
    - "runs": whatever the layout says, for independent runs over `window`. See `Model._runs`.
    """

    output: Literal["long_run", "reward_rates", "states", "runs"]
    measures: tuple[str, ...] = ()
    sampler: str = "jump"
    holding_times: str = "sampled"
    uniformization_rate: float | None = None
    # True for the model's own choice, or the user's test functions.
    control_variates: bool | tuple[Any, ...] = False
    quantiles: bool = False
    window: Window | None = None
    # For the long run of a model with schedules, the width of a profile's intervals.
    every: float | None = None
    # Paths will be copied between events, for splitting.
    copied: bool = False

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


class ModelFactory:
    """A core model as a function and its arguments, so that another process can build it too."""

    def __init__(self, build: Callable[..., Any], *arguments: Any) -> None:
        self._build, self._arguments = build, arguments

    @cached_property
    def core(self) -> _core.Model:
        """The core model, built on first use."""
        return cast(_core.Model, self._build(*self._arguments))

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelFactory, (self._build, *self._arguments)


@dataclass(frozen=True)
class Variant:
    """A core model that takes the same steps as an engine's own, with control variates as further columns."""

    factory: ModelFactory
    cost: float
    # The user asked for these controls, so they stay whatever they cost.
    required: bool = False

    @property
    def core(self) -> _core.Model:
        """The core model."""
        return self.factory.core


class Absorbed(Exception):
    """The long run needs no simulating: the model comes to rest, with these values of its measures."""

    def __init__(self, values: Mapping[str, float], explanation: str) -> None:
        super().__init__(explanation)
        self.values, self.explanation = values, explanation


class Fault(NamedTuple):
    """Why and where a path in the core could not go on. Each kind of model has its own kinds."""

    kind: str
    place: int
    value: float
    state: Floats


@dataclass(frozen=True)
class Messages:
    """The model in the user's terms."""

    describe: Callable[[Floats], str] = lambda state: "the initial state"
    # The exception to raise for a fault, which may be `Absorbed`.
    explain: Callable[[Fault], Exception] = lambda fault: SimulationError(fault.kind)


def _no_states(given: object) -> Floats:
    raise ModelError(
        "regeneration_state applies only to Markov models that do not change by the clock; leave it out"
    )


@dataclass(frozen=True)
class Regeneration:
    """Where paths regenerate: in any state (a Markov model), only in the first, or nowhere."""

    where: Literal["anywhere", "at_start", "never"] = "anywhere"
    why_never: str = ""
    # The core's form of a state that the user names.
    state: Callable[[object], Floats] = _no_states
    # Raises ModelError if paths can be shown to leave their first state for good.
    require_recurrent_start: Callable[[], None] = lambda: None


class Certainty(Flag):
    """What a model's construction leaves nothing to chance about, for one measure."""

    NONE = 0
    # Its value at time 0.
    AT_START = auto()
    # Its whole course in time: all paths are the same.
    ALL_PATHS = auto()
    # It keeps one value. For the long run: its mean is the same over every cycle.
    CONSTANT = auto()


@dataclass(frozen=True)
class Proofs:
    """What needs no simulating. A run cannot tell these from an event too rare to have been seen."""

    # Long-run means that are known beforehand, each with its rounding error. They have no columns.
    means: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # The least and greatest value of each measure, where they are known.
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # This may take a search of the states, so it is asked only when the answer matters.
    certainty: Callable[[str], Certainty] = lambda measure: Certainty.NONE
    # Likewise the long-run mean of a measure that has no noise. A run may not yet have been round its loop.
    fixed_mean: Callable[[str], float | None] = lambda measure: None


class Recurrence(NamedTuple):
    """Something that comes round again and again in a fixed order, such as the values of a trace."""

    # The passes through it per unit time.
    rate: float
    text: str
    # What the user can do about it besides running longer, as part of a list.
    remedy: str = ""


class ForcedEvent(NamedTuple):
    """Something that a run may have met too seldom, for a model whose jumps cannot be listed."""

    # How often it is expected in the run.
    expected: float
    # What the core takes to make it happen.
    forced: Floats
    # Its consequences last at least this long, and on average at most that long.
    shortest: float
    longest: float
    text: str
    # It is too large to force whole, and is taken to have this many times the effect of what is forced.
    scale: float = 1.0
    # What it adds to each column, if that is known. It then need not be forced.
    totals: Mapping[int, float] | None = None


@dataclass(frozen=True)
class Exploration:
    """How an audit can leave the beaten track: by a Markov model's jumps, or else by forced events."""

    # For a run with so many columns: a core model with the same, and the jumps if it is a Markov model.
    # It steps from event to event, since no bound on the total rate need hold far away.
    model: Callable[[int], tuple[_core.Model, audit.Jumps | None]]
    # The coordinates are counts, so states that are close in all of them are close.
    counted: bool = True
    # The number of states, if that is known.
    size: int = 0
    jump_name: Callable[[int], str] = str
    # Given a run's events, its time and the length of one path: what it has met fewer than so many times.
    forced_events: Callable[[int, float, float, float], list[ForcedEvent]] = lambda *run: []
    # Given a typical state, a generator and a count: that many far-flung states of the long run, as rows.
    dispersed_starts: Callable[[Floats, np.random.Generator, int], Floats] | None = None
    # Given a number of columns and some combinations of them: the states where a visit adds most to each.
    extreme_states: Callable[[int, Sequence[Mapping[int, float]]], Floats] | None = None
    # Measures that are linear in the counts, and so hide no vast reward.
    linear: frozenset[str] = frozenset()
    # For measures that add up customers' time, the coordinates that count those customers.
    congestion: Mapping[str, list[int]] = field(default_factory=dict)
    # For those that see customers to the end after a run: 1 if a customer's own service counts, and else 0.
    drained: Mapping[str, float] = field(default_factory=dict)
    # If not 0, the model has only so many of the run's columns, among them all that the measures need.
    columns: int = 0
    # Another way to the answer, as the end of a sentence of advice.
    remedy: Callable[[], str] = lambda: ""
    # If the audit runs a Markov model that only resembles the run's, the state in which that begins.
    stand_in: Floats | None = None


@dataclass(frozen=True)
class Diagnostics:
    """What the model knows about when a run can be trusted."""

    # Measures whose intervals no effort can make trustworthy, and why.
    incurable: Mapping[str, str] = field(default_factory=dict)
    # A warning that goes with every estimate, and leaves it reliable.
    caution: str | None = None
    exploration: Exploration | None = None
    # The natural unit of each measure that the model offers unasked, against which it can be negligible.
    units: Mapping[str, float] = field(default_factory=dict)
    # Measures that are shares of customers who meet a target, and so may fall short of 1 by a negligible
    # amount.
    shares: tuple[str, ...] = ()
    # The measures that are averages over customers.
    per_customer: frozenset[str] = frozenset()
    # Given some measures, those that they feed, and that are not negligible while they are in doubt.
    fed_by: Callable[[Collection[str]], Collection[str]] = lambda measures: ()
    # Columns that count customers, which must settle before any measure of the long run can be trusted.
    crowds: tuple[int, ...] = ()
    # Paths have not forgotten their start before this time, whatever their columns show.
    least_warmup: float = 0.0
    # For measures that count customers as they leave: the share of their time that has not been counted.
    uncounted: Mapping[str, Ratio] = field(default_factory=dict)
    # When the steps of the schedules end in their first period, in order.
    schedule_changes: Floats = field(default_factory=lambda: np.empty(0))
    # The latest time at which the model may first do something new by the clock, such as wear out.
    latest_change: float = 0.0
    # Sees the saved states of independent paths, so many steps apart; the first are empty at the first look.
    # It returns the measures that may yet change, and raises if the paths can never settle.
    review_paths: Callable[[Floats, Floats, int], Mapping[str, Diagnostic]] = lambda before, after, steps: {}
    # Called when a measure has not varied. It raises `Absorbed` if that is because the model comes to rest.
    review_standstill: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Controls:
    """The control variates that a model offers."""

    # Variants with ever more controls, each beginning with the columns of the one before.
    variants: tuple[Variant, ...] = ()
    # Whether typical states, which the argument draws as rows, show all the ways the model behaves.
    shows_every_regime: Callable[[Callable[[], Floats]], bool] = lambda sample: False


@dataclass(frozen=True)
class Jumps:
    """The transitions of a Markov model."""

    # For one state: the rate of each jump, the states that they lead to as rows, and the reward rates.
    out_of: Callable[[Floats], tuple[Floats, Floats, Floats]]
    # The rates between all states, with the numbers of some recurrent ones; None if there are too many.
    graph: Callable[[list[Floats]], tuple[Sparse, list[int]] | None]


@dataclass(frozen=True)
class Runs:
    """The row of totals that each run of limited length gives."""

    columns: int
    # The arguments of the core's `Observation`, or None if the core model knows its own window.
    observation: Mapping[str, Any] | None = None
    # For measures that leave out whoever is still there at the end, the column that counts those.
    unfinished: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Engine:
    """A core model and the meaning of its columns. A model owes only the first three fields."""

    factory: ModelFactory
    layout: Layout
    # The state in which paths begin, as the core takes it.
    start: Floats
    # The counted work of one event, in steps of a small chain. It sizes chunks and the cap on events.
    cost: float = 1.0
    # For the output "states": the name of each coordinate, or none if the state is a plain number.
    coordinates: tuple[str, ...] = ()
    # For runs of limited length, and for a long run that is counted in whole periods.
    window: Window | None = None
    runs: Runs | None = None
    # The columns of each measure at each of the window's times.
    profiles: Mapping[str, ProfileColumns] = field(default_factory=dict)
    regeneration: Regeneration = Regeneration()
    messages: Messages = Messages()
    proofs: Proofs = field(default_factory=Proofs)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    controls: Controls = Controls()
    jumps: Jumps | None = None
    # For the long run of a model with traces: what comes round, slowest first, given a run's totals.
    recurrences: Callable[[Floats], list[Recurrence]] | None = None

    @property
    def core(self) -> _core.Model:
        """The core model."""
        return self.factory.core

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn the core's faults into the model's own exceptions."""
        try:
            yield
        except _core.Fault as fault:
            kind, place, value, state = fault.args
            raise self.messages.explain(Fault(kind, place, value, np.array(state))) from None
