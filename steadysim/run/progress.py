"""The progress bar."""

from __future__ import annotations

import sys
import time
from typing import Any, Self

# An unasked-for bar appears only once a run has taken this many seconds.
_PATIENCE = 2.0


class Progress:
    """Shows events done against events expected. Use it in a `with` block."""

    def __init__(self, wanted: bool | None) -> None:
        if wanted is not None and not isinstance(wanted, bool):
            raise TypeError(f"progress must be True, False or None, not {wanted!r}")
        self._enabled = _someone_is_watching() if wanted is None else wanted
        self._due = time.monotonic() + (0.0 if wanted else _PATIENCE)
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, done: int, expected: int) -> None:
        """Move the bar. The expected total may change as the run learns more."""
        if not self._enabled or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(
                initial=done, total=max(done, expected), unit=" events", unit_scale=True, leave=False
            )
        self._bar.total = max(done, expected)
        self._bar.update(done - self._bar.n)


def _someone_is_watching() -> bool:
    isatty = getattr(sys.stderr, "isatty", None)
    return "ipykernel" in sys.modules or bool(isatty and isatty())
