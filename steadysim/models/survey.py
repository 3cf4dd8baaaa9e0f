"""Short runs that sample where paths go, for the pilot and the overdispersed paths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steadysim._core import drivers
from steadysim._typing import Floats, Key
from steadysim.models.engine import Engine

_MOST_VALUES = 2**20


@dataclass(frozen=True)
class Survey:
    """What a short run found."""

    # One row per snapshot: the saved state of all lanes.
    snapshots: Floats
    events: int
    time: float
    returns: int
    lanes_returned: int


def survey(
    engine: Engine, key: Key, regeneration_state: Floats, saved: Floats | None, steps: int, snapshots: int
) -> Survey:
    """Take about `steps` steps in every lane, from `saved` or else from the regeneration state."""
    lanes = engine.core.lanes
    snapshots = max(
        1, min(snapshots, steps, max(8, _MOST_VALUES // (lanes * max(len(regeneration_state), 1))))
    )
    # An odd stride sees both halves of a chain of period two, such as any birth-death chain.
    stride = steps if snapshots == 1 else steps // snapshots | 1
    states, time, returns, returned = drivers.survey(
        engine.core, None, key, regeneration_state, saved, snapshots, stride
    )
    return Survey(states.reshape(snapshots, -1), snapshots * stride * lanes, time, returns, returned)


def fingerprints(states: Floats) -> np.typing.NDArray[np.uint64]:
    """Return one word per state (the last axis), equal for equal states and all but surely no others."""
    words = np.ascontiguousarray(states).view(np.uint64)
    words = words ^ (words >> np.uint64(32))
    multipliers = np.cumprod(np.full(states.shape[-1], 0x9E3779B97F4A7C15, dtype=np.uint64))
    mixed = words * multipliers
    prints: np.typing.NDArray[np.uint64] = (mixed ^ (mixed >> np.uint64(29))).sum(axis=-1, dtype=np.uint64)
    return prints
