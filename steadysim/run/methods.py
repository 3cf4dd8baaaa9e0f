"""What the regenerative method and batch means have in common."""

from __future__ import annotations

from collections.abc import Generator
from typing import Protocol

from steadysim._typing import Floats
from steadysim.models.engine import Variant
from steadysim.run.runner import WorkRequest
from steadysim.safeguards import Findings


class Method(Protocol):
    """One way to turn paths into estimates."""

    name: str
    stalled: bool

    def extend(self, request: WorkRequest) -> Generator[None, None, None]:
        """Do more work, yielding whenever the sums are up to date."""

    def carry(self, variant: Variant) -> None:
        """Go on with a variant that has fewer controls, keeping the sums of the other columns."""

    def saved_paths(self) -> list[Floats]:
        """Return the states in which some paths now are, if the method keeps any."""

    def findings(self) -> Findings | None:
        """Return the estimates, or None before any work is done."""
