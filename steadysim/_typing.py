"""Type aliases shared by the package."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]
Flags: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | None
# Names one chunk's random streams: two words of seed and the chunk's number.
Key: TypeAlias = tuple[int, int, int]
