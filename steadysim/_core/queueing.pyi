from collections.abc import Sequence

from numpy.typing import ArrayLike

from steadysim._core import Model
from steadysim._typing import Floats, Key

MOST_CUSTOMERS: int
MOST_LOCKSTEP_SERVERS: int
COUNTERS: int

class Law:
    def __init__(
        self, family: str, parameters: ArrayLike, weights: ArrayLike, scale: float, shift: float, /
    ) -> None: ...
    def sample(self, key: Key, size: int, /) -> Floats: ...

class Station:
    def __init__(
        self,
        servers: int,
        capacity: int,
        discipline: str,
        population: int,
        targets: ArrayLike,
        weights: ArrayLike,
        /,
    ) -> None: ...

class Cell:
    def __init__(
        self,
        gaps: Law | None,
        service: Law | None,
        patience: Law | None,
        waits: Sequence[int],
        sojourns: Sequence[int],
        journeys: Sequence[int],
        /,
    ) -> None: ...

class Readout:
    def __init__(
        self,
        columns: int,
        counters: int,
        term_columns: ArrayLike,
        term_counters: ArrayLike,
        weights: ArrayLike,
        /,
    ) -> None: ...

class Network:
    def __init__(
        self,
        stations: Sequence[Station],
        cells: Sequence[Cell],
        readout: Readout,
        tolerance: float,
        most_customers: int,
        /,
    ) -> None: ...

class EventModel(Model):
    def __init__(self, network: Network, home: str, home_cell: int, /) -> None: ...

class LockstepModel(Model):
    def __init__(self, network: Network, /) -> None: ...
