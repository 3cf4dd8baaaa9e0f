"""The stopping conditions of a run, and how much more work they call for."""

from __future__ import annotations

import copy
import math
import time as clock
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from steadysim import _checks
from steadysim._streams import Streams
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import STOPPING_EVIDENCE, InterimEstimate

# A run that asks only for precision ends at this many events, divided by the cost of one.
CAP = 10**9
# Even a slow machine simulates this many events of cost 1 in a second.
_LEAST_SPEED = 1e6


@dataclass
class Effort:
    """Work done so far, over all paths."""

    events: int = 0
    time: float = 0.0
    # Independent repeats of any kind: regenerative cycles, replications, or calls of a function.
    repeats: int = 0
    # The seconds that audits have taken.
    auditing: float = 0.0


@dataclass(frozen=True)
class Setting:
    """What the user asked of a run, with its random streams and the work that it has done."""

    rule: StoppingRule
    streams: Streams
    effort: Effort
    level: float


class Outlook(NamedTuple):
    """How a run stands at a checkpoint."""

    # The multiple of the effort so far that it needs: at most 1 if it is done.
    growth: float
    # No estimate is in doubt, so that multiple can be believed.
    sound: bool = True

    def __or__(self, other: Outlook) -> Outlook:
        return Outlook(max(self.growth, other.growth), self.sound and other.sound)


class StoppingRule:
    """A run ends at the first of these conditions that it meets. With none given, `rtol` is 0.01."""

    def __init__(
        self,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        events: int | None = None,
        time: float | None = None,
        cycles: int | None = None,
        seconds: float | None = None,
        counting: str = "cycles",
    ) -> None:
        # The user's name for `cycles`.
        self.counting = counting
        self.limited = any(limit is not None for limit in (events, time, cycles, seconds))
        self.precise = rtol is not None or atol is not None or not self.limited
        self.by_default = rtol is None and atol is None
        if self.by_default:
            rtol = 0.01
        self.rtol = 0.0 if rtol is None else _checks.non_negative("rtol", rtol)
        self.atol = 0.0 if atol is None else _checks.non_negative("atol", atol)
        if self.rtol == self.atol == 0:
            raise ValueError("rtol or atol must be positive, such as rtol=0.01")
        self.events = math.inf if events is None else _checks.count("events", events)
        self.time = math.inf if time is None else _checks.positive("time", time)
        self.repeats = math.inf if cycles is None else _checks.count("cycles", cycles)
        self.seconds = math.inf if seconds is None else _checks.positive("seconds", seconds)
        # The number of replications is all that counts, so the run needs no checkpoints.
        self.fixed = False
        # The estimates are to be held against others, so a bound on a negligible one is answer enough.
        self.deciding = False
        # The part of `seconds` that is kept for working out the result.
        self.reserve = 0.0
        self._started = clock.monotonic()

    @classmethod
    def exactly(cls, replications: int) -> StoppingRule:
        """Return the rule of a run that does this many replications."""
        rule = cls(cycles=replications)
        rule.fixed = True
        return rule

    @classmethod
    def of_replications(cls, most: int | None, **others: Any) -> StoppingRule:
        """Return the rule of a run that makes `most` replications, unless the `others` end it sooner."""
        rule = cls(cycles=most, counting="replications", **others)
        rule.fixed = most is not None and all(each is None for each in others.values())
        return rule

    def share(self, spent: int, part: float) -> StoppingRule:
        """Return the same rule for a run that is to have this part of what is left of the limits."""
        rule = copy.copy(self)
        if self.events < math.inf:
            rule.events = max(int(part * (self.events - spent)), 1)
        rule.seconds -= (1 - part) * max(self.seconds - self.elapsed(), 0) if self.seconds < math.inf else 0
        return rule

    def elapsed(self) -> float:
        """Return the seconds since the rule was made."""
        return clock.monotonic() - self._started

    @property
    def out_of_time(self) -> bool:
        """Whether the time for simulating is over."""
        return self.elapsed() >= self.seconds - self.reserve

    @property
    def past_half_time(self) -> bool:
        """Whether about half of `seconds` has gone."""
        return self.elapsed() >= 0.4 * self.seconds

    def spent(self, effort: Effort) -> bool:
        """Say whether a limit on effort has been reached."""
        return (
            effort.events >= self.events
            or effort.time >= self.time
            or effort.repeats >= self.repeats
            or self.out_of_time
        )

    def event_budget(self, effort: Effort) -> float:
        """Return the total of events that the limits on events and simulated time are expected to allow."""
        return min(self.events, effort.events * (self.time / effort.time) if effort.time > 0 else math.inf)

    def event_limit(self, effort: Effort, cost: float) -> float:
        """Return the same, with the limit on seconds too, for events of this cost."""
        by_clock = max(effort.events, 1) * (self.seconds - self.reserve) / max(self.elapsed(), 1e-6)
        if self.elapsed() < self.seconds / 3 < math.inf:
            # At first the clock shows mostly the set-up, and a short run has to repeat for its seed.
            by_clock = max(by_clock, self.seconds * _LEAST_SPEED / cost)
        return min(self.event_budget(effort), by_clock)

    def target(self, interim: InterimEstimate) -> float:
        """Return the half-width asked of an estimate."""
        return max(
            self.atol, self.rtol * abs(interim.plain.estimate if interim.scale is None else interim.scale)
        )

    def growth(self, interim: InterimEstimate) -> float:
        """Return the multiple of the effort so far that a measure needs: at most 1 if it is done."""
        if interim.is_final:
            return 0.0
        half_width, curable = interim.plain.half_width, [each.growth for each in interim.diagnostics]
        if not math.isfinite(half_width):
            return max(curable, default=8.0)
        target = self.target(interim)
        shortfall = min(half_width / target, 1e30) if target > 0 else 1e30
        return max(shortfall**2, min(STOPPING_EVIDENCE / interim.evidence, 2.0), *curable)

    def outlook(self, interims: Collection[InterimEstimate]) -> Outlook:
        """Return how a run with these estimates stands."""
        growth = max(map(self.growth, interims), default=0.0)
        return Outlook(growth, not any(each.diagnostics for each in interims))

    def conclude(self, interims: Mapping[str, InterimEstimate], effort: Effort) -> dict[str, Estimate]:
        """Return the final estimates, with their diagnostics and any precision missed as warnings."""
        # A diagnostic gives its own remedy, beside which a lack of precision is no news.
        short = {
            name: each for name, each in interims.items() if not (each.diagnostics or self._is_precise(each))
        }
        near_zero = {name for name, each in short.items() if self._may_be_zero(each)}
        growth = max((self.growth(each) for name, each in short.items() if name not in near_zero), default=1)
        estimates = {name: interim.estimate() for name, interim in interims.items()}
        for name in short:
            advice = (
                "the mean may be 0, which no relative precision suits; give atol"
                if name in near_zero
                else f"run about {growth:.2g} times as long ({self._remedy(effort)}), or ask for less"
            )
            estimates[name] = estimates[name]._warned(f"precision not reached: {advice}")
        return estimates

    def reached(self, interims: Mapping[str, InterimEstimate]) -> bool:
        """Say whether every estimate is reliable and as precise as asked."""
        return not any(interim.diagnostics or not self._is_precise(interim) for interim in interims.values())

    def _is_precise(self, interim: InterimEstimate) -> bool:
        return not self.precise or bool(interim.settled) or interim.plain.half_width <= self.target(interim)

    def _remedy(self, effort: Effort) -> str:
        """Return how to lift the limit that ended the run."""
        reached = {
            "events": effort.events >= self.events,
            "time": effort.time >= self.time,
            self.counting: effort.repeats >= self.repeats,
            "seconds": self.seconds < math.inf,
        }
        lifts = f"{'events' if self.counting == 'cycles' else self.counting}= lifts the cap"
        return next((f"raise {name}=" for name, ended in reached.items() if ended), lifts)

    def _may_be_zero(self, interim: InterimEstimate) -> bool:
        found = interim.plain
        relative = self.atol == 0 and interim.scale is None
        return relative and min(map(abs, found.confidence_interval())) < found.half_width
