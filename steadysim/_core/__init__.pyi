from typing import Final, Literal

LANES: Final[int]

def isa() -> Literal["baseline", "avx2"]: ...
def use_baseline(baseline: bool, /) -> None: ...

class Model:
    @property
    def lanes(self) -> int: ...
    @property
    def columns(self) -> int: ...

class Cancellation:
    def request(self) -> None: ...

class Fault(RuntimeError):
    args: tuple[str, int, float, list[float]]  # kind, index, value, state
