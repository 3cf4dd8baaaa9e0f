"""What the regenerative method and batch means have in common."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from typing import Protocol

from steadysim._streams import Streams
from steadysim.estimators.spread import Reading
from steadysim.estimators.sums import Sums, Timeline
from steadysim.models.engine import Engine, Variant
from steadysim.run.goal import Effort
from steadysim.run.pursuit import Order
from steadysim.run.scheduler import Scheduler


@dataclass(frozen=True)
class Setting:
    """What a method works with. It adds its work to `effort`."""

    engine: Engine
    scheduler: Scheduler
    streams: Streams
    effort: Effort
    level: float


@dataclass(frozen=True)
class Findings:
    """A method's estimates so far, and the sums behind them."""

    readings: dict[str, Reading]
    sums: Sums
    timeline: Timeline | None = None
    warmup: float = 0.0


class Method(Protocol):
    """One way to turn paths into estimates."""

    name: str
    stalled: bool

    def extend(self, order: Order) -> Generator[None, None, None]:
        """Do more work, yielding whenever the sums are up to date."""

    def carry(self, variant: Variant) -> None:
        """Go on with a variant that has fewer controls, keeping the sums of the other columns."""

    def findings(self) -> Findings | None:
        """Return the estimates, or None before any work is done."""
