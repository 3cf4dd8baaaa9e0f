from collections.abc import Callable

from steadysim._core.accumulators import Batches
from steadysim._typing import Floats, Integers

def totals(values: Floats, weights: Floats | None, bounds: Integers, offset: float, /) -> Floats: ...
def histogram(
    values: Floats, weights: Floats | None, bounds: Integers, edges: Floats, /
) -> tuple[Floats, Floats, Floats]: ...

class Stream:
    def __init__(
        self,
        batches: Batches,
        timed: bool,
        warmup: float,
        count: int,
        start: float,
        time: float,
        value: float,
        offset: float,
        /,
    ) -> None: ...
    def observer(self, fallback: Callable[..., None], /) -> Callable[..., None]: ...
    def extend(self, values: Floats, times: Floats, /) -> None: ...
    @property
    def batches(self) -> Batches: ...
    @property
    def state(self) -> tuple[bool, float, int, float, float, float, float]: ...
