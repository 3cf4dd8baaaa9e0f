"""From the user's `rng` to the keys that name each chunk's random streams."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Iterator

import numpy as np

from steadysim._typing import Key, Seed


class Streams:
    """All the randomness of one run. `seed` replays it.

    Each stage of a run has a name and counts its own chunks, so two designs run with one seed get
    the same streams for their main work however long their pilots were.
    """

    def __init__(self, rng: Seed) -> None:
        self.seed = _seed(rng)
        self._low, self._high = np.random.SeedSequence(self.seed).generate_state(2, np.uint64).tolist()

    def keys(self, stage: str) -> Iterator[Key]:
        """Return the endless keys of a stage's chunks."""
        first = zlib.crc32(stage.encode()) << 32
        return ((self._low, self._high, (first + chunk) % 2**64) for chunk in itertools.count())

    def generator(self, stage: str) -> np.random.Generator:
        """Return a NumPy generator for a stage that draws in Python."""
        return generator_for(next(self.keys(stage)))


def generator_for(key: Key) -> np.random.Generator:
    """Return the NumPy generator of a chunk that draws in Python."""
    return np.random.default_rng(np.array(key, dtype=np.uint64))


def _seed(rng: object) -> int:
    if rng is None:
        rng = np.random.SeedSequence()
    if isinstance(rng, np.random.BitGenerator):
        rng = np.random.Generator(rng)
    if isinstance(rng, np.random.Generator | np.random.RandomState):
        return int.from_bytes(rng.bytes(16), "little")
    if isinstance(rng, np.random.SeedSequence):
        low, high = rng.generate_state(2, np.uint64).tolist()
        return int(high << 64 | low)
    if isinstance(rng, bool) or not isinstance(rng, int | np.integer):
        raise TypeError(f"rng must be None, an integer, or a NumPy Generator or SeedSequence, not {rng!r}")
    if not 0 <= rng < 2**4096:
        raise ValueError("rng must be an integer from 0 to 2**4096")
    return int(rng)
