"""The regenerative method (Crane and Iglehart 1975): independent chunks of whole cycles."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

from steadysim._core import drivers
from steadysim._typing import Floats
from steadysim.estimators.interim import Diagnostic
from steadysim.estimators.means import cycle_accumulator, read_means
from steadysim.estimators.sums import Sums
from steadysim.models.engine import Variant
from steadysim.run.chunks import count_chunks, share
from steadysim.run.pilot import RegenerationState
from steadysim.run.runner import ModelContext, WorkRequest
from steadysim.safeguards import Findings

# Cycles are accumulated in stretches, as long as leaves this many in the run, up to a length at
# which their bookkeeping no longer shows.
_FEWEST_STRETCHES = 4096
_LONGEST_SPACING = 2**14
# Each stretch and each chunk handles every column, so wide models (histograms) get fewer of both.
_WIDE = 2**9
_FEWEST_STRETCHES_IF_WIDE = 1024
_CHUNK_WORK_PER_COLUMN = 2**11
# Lanes idle while the last of them finishes its cycle, so each should do many.
_CYCLES_PER_LANE = 200
_FEWEST_CYCLES_PER_LANE = 50
_UNLIMITED = 2**62


class Regenerative:
    """Pools cycles from one state. It stalls on a cycle that outlasts `patience` events."""

    name = "regenerative"

    def __init__(
        self, context: ModelContext, variant: Variant, regeneration: RegenerationState, patience: float
    ) -> None:
        self._context, self._regeneration, self._patience = context, regeneration, patience
        self._keys = context.streams.keys("cycles")
        self._variant = variant
        self._accumulator = cycle_accumulator(context.engine.layout, variant.core.columns)
        self._events = 0
        self._longest = 0
        self.stalled = False

    def extend(self, request: WorkRequest) -> Generator[None, None, None]:
        """Run more cycles."""
        effort = self._context.effort
        chunks = self._context.scheduler.map(drivers.cycles, self._plan(request))
        for accumulator, events, cycles, cut_short in chunks:
            self._accumulator.merge(accumulator)
            self._events += events
            effort.events += events
            effort.repeats += cycles
            effort.time += float(accumulator.means[0]) * accumulator.count
            self.stalled = cut_short
            yield
            if cut_short:
                return

    def carry(self, variant: Variant) -> None:
        """Go on with fewer controls."""
        self._variant, self._accumulator = variant, self._accumulator.narrowed(variant.core.columns)

    def saved_paths(self) -> list[Floats]:
        """Return none: all paths end in the regeneration state."""
        return []

    def _plan(self, request: WorkRequest) -> Generator[tuple[Any, ...], None, None]:
        core, cost = self._variant.core, self._variant.cost
        empty = cycle_accumulator(self._context.engine.layout, core.columns)
        cycles_done = self._context.effort.repeats
        cycle_events = self._events / cycles_done if cycles_done else self._regeneration.cycle_events
        events = math.ceil(min(request.events, 2 * request.repeats * cycle_events))
        total = self._events + events
        smallest = max(
            _CYCLES_PER_LANE * core.lanes * cycle_events, _CHUNK_WORK_PER_COLUMN * core.columns / cost
        )
        chunks = count_chunks(events, cost, smallest)
        stretches = _FEWEST_STRETCHES if core.columns <= _WIDE else _FEWEST_STRETCHES_IF_WIDE
        spacing = max(1, min(total // stretches, max(_LONGEST_SPACING, 8 * core.columns)))
        # The longest cycle grows with the run, so a long run is owed more patience.
        self._longest = int(max(self._patience, total / 16))
        for index in range(chunks):
            chunk_events = share(events, chunks, index)
            most_cycles = (
                _UNLIMITED if request.repeats == math.inf else share(int(request.repeats), chunks, index)
            )
            lanes = min(
                core.lanes, most_cycles, 1 + int(chunk_events / cycle_events / _FEWEST_CYCLES_PER_LANE)
            )
            plan = lanes, chunk_events, most_cycles, spacing, self._longest
            yield next(self._keys), self._regeneration.state, empty, *plan

    def findings(self) -> Findings | None:
        """Return the estimates."""
        if self._accumulator.count == 0:
            return None
        engine = self._context.engine
        sums = Sums(engine.layout, self._accumulator.groups)
        interims = read_means(sums, self._context.level, self._accumulator)
        if self.stalled:
            text = (
                f"a cycle from {engine.messages.describe(self._regeneration.state)} was cut off after "
                f"{self._longest:,} events, so the estimate is biased: that state is rarely or never "
                "revisited; choose another "
                'regeneration_state, or use method="batch_means"'
            )
            interims = {name: each.doubted(Diagnostic(text, math.inf)) for name, each in interims.items()}
        return Findings(interims, sums)
