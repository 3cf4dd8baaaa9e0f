from collections.abc import Sequence
from typing import Final, TypeAlias

from numpy.typing import ArrayLike

from steadysim._core import Cancellation, Model
from steadysim._core.audit import Jumps
from steadysim._core.population import Program
from steadysim._typing import Floats, Integers, Key, Words

MOST_GOALS: Final[int]

class Trial:
    def __init__(
        self,
        *,
        integrals: int,
        terminals: int,
        goals: Sequence[int],
        start: Sequence[float],
        home: Sequence[float],
        cycles: bool,
        hits: int,
        opening: float,
        horizon: float,
        warmup: int,
        steps: int,
    ) -> None: ...

class Guide:
    def __init__(
        self, multipliers: Words, keys: Words, values: Floats, home: int | None, discount: float, /
    ) -> None: ...

class Levels:
    def __init__(
        self, thresholds: Sequence[Sequence[float]], factor: int, block: int, guides: Sequence[Guide | None]
    ) -> None: ...

class Bias:
    def __init__(
        self,
        *,
        guided: bool,
        column: int,
        sought: int,
        floor: float,
        patience: float,
        every: int,
        excursions: int,
        visits: float,
        discrete: bool,
    ) -> None: ...

class Order:
    def __init__(self, *, rows: int, trials: int, most_events: int, seconds: float, survey: bool) -> None: ...

# The rows, the events, each goal's survey, and the count, steps and misfit of the excursions.
_Outcome: TypeAlias = tuple[Floats, int, list[Floats], tuple[float, float, float]]

def split(
    model: Model,
    monitor: Program | None,
    cancellation: Cancellation | None,
    key: Key,
    trial: Trial,
    order: Order,
    levels: Levels,
    /,
) -> _Outcome: ...
def bias(
    jumps: Jumps,
    guide: Guide,
    cancellation: Cancellation | None,
    key: Key,
    trial: Trial,
    order: Order,
    bias: Bias,
    /,
) -> _Outcome: ...

# Returns the states, keys, rows and distances, and the rates in compressed sparse rows.
def list_states(
    jumps: Jumps,
    multipliers: Words,
    start: Floats,
    first_stop: int,
    last_stop: int,
    most_jumps: int,
    most_states: int,
    by_steps: bool,
    /,
) -> tuple[Floats, Words, Floats, Floats, tuple[Floats, Integers, Integers]]: ...
def sweep(
    starts: ArrayLike, targets: ArrayLike, moves: Floats, gains: Floats, values: Floats, sweeps: int, /
) -> tuple[Floats, float]: ...
