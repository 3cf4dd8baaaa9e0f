"""The Python side of the C API, which ``steadysim/capi.h`` and ``capi.pxd`` declare."""

from steadysim._core.accumulators import Cycles
from steadysim._core.series import Stream
from steadysim._streams import Streams
from steadysim._typing import Key, Seed
from steadysim.errors import DataError
from steadysim.recorded import CycleAccumulator, Recorder
from steadysim.recorded.inputs import Clock

__all__: list[str] = []


def _key(rng: Seed, index: int) -> Key:
    low, high, first = next(Streams(rng).keys("c api"))
    return low, high, (first + index) % 2**64


def _cycles(accumulator: object) -> Cycles:
    if not isinstance(accumulator, CycleAccumulator):
        raise TypeError(f"expected a steadysim.CycleAccumulator, not {type(accumulator).__name__}")
    return accumulator._cycles


def _stream(recorder: object) -> Stream:
    if not isinstance(recorder, Recorder):
        raise TypeError(f"expected a steadysim.Recorder, not {type(recorder).__name__}")
    if recorder._clock != Clock():
        raise DataError("this recorder's times are not plain numbers; give compiled code a new Recorder")
    return recorder._stream
