"""Batch means: a set of independent paths that grow longer as precision demands."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import cycle, zip_longest

import numpy as np

from steadysim._core import drivers
from steadysim._core.accumulators import Batches
from steadysim._typing import Floats, Key
from steadysim.estimators.ensemble import Ensemble, read_ensemble
from steadysim.estimators.interim import Diagnostic
from steadysim.models.engine import Recurrence, Variant
from steadysim.run import stagger
from steadysim.run.chunks import LARGEST_CHUNK
from steadysim.run.runner import ModelContext, WorkRequest
from steadysim.safeguards import Findings
from steadysim.safeguards.stopping import CAP

# Few paths keep the warm-up cheap. More are added, for more workers, once they would each still be
# this many times the length at which the paths were seen to have mixed.
_FEWEST_GROUPS = 2
_FEWEST_PATHS = 16
_MOST_GROUPS = 32
_MIXING_MARGIN = 16
# Wide models keep fewer batches and paths, so that their memory stays in proportion.
_WIDE = 2**12
_MOST_COLUMNS = 2**15

# With this many periods, the first falls within the sixteenth of a path that is always dropped.
_FEWEST_PERIODS = 19.5
# A path needs several steps in each of its batches, or a slow drift is lost in the steps' own pattern.
_FEWEST_STEPS = 128
# Short traces are staggered over many passes, up to this many steps, so that their rates need not be exact.
_CHEAP_STAGGER = 1024


@dataclass(frozen=True)
class _Group:
    """The lanes of one chunk: where they are, and what they have earned."""

    keys: Iterator[Key]
    saved: Floats | None
    batches: Batches


class BatchMeans:
    """Extends all paths by the same number of steps."""

    name = "batch_means"
    stalled = False

    def __init__(self, context: ModelContext, variant: Variant) -> None:
        self._context, self._cost = context, variant.cost
        core = variant.core
        self._lanes, self._width = core.lanes, core.lanes * core.columns
        groups = max(_FEWEST_GROUPS, _FEWEST_PATHS // core.lanes)
        self._capacity = 128 if groups * self._width <= _WIDE else 32
        self._groups = [self._new_group(index) for index in range(groups)]
        self._time = 0.0
        self._ensemble: Ensemble | None = None
        # For a model with traces: the steps over which paths have been staggered each time, and how many of
        # those times lie behind the present sums.
        self._staggers: list[float] = []
        self._staggered = 0
        self._unsettled: Mapping[str, Diagnostic] = {}

    def extend(self, request: WorkRequest) -> Generator[None, None, None]:
        """Lengthen the paths."""
        target = self._context.effort.events + request.events
        if added := self._groups_to_add(request):
            self._add_groups(added)
            yield
        groups, paths = list(self._groups), len(self._groups) * self._lanes
        if self._context.engine.recurrences:
            yield from self._stagger(groups, math.ceil(request.events / paths))
        before, length = self._saved(), math.ceil((target - self._context.effort.events) / paths)
        if self._staggered < len(self._staggers):
            # Staggered paths start their sums afresh, so they need a pass before they take over.
            left = (self._event_limit() - self._context.effort.events) / paths
            length = math.ceil(max(min(max(length, 1.1 * self._staggers[-1]), left), 1))
        for _ in self._lengthen(groups, length):
            self._commit(list(groups))
            yield
        self._unsettled = self._context.engine.diagnostics.review_paths(before, self._saved(), length)
        self._ensemble = None

    def _stagger(self, groups: list[_Group], steps: int) -> Iterator[None]:
        """Put each of `groups` off by its own share of a pass through the traces, if that is still to do."""
        context, effort = self._context, self._context.effort
        if groups[0].batches.items == 0:
            # How many steps a pass takes is learnt from a first stretch.
            for _ in self._lengthen(groups, math.ceil(steps / 8)):
                self._commit(list(groups))
            yield
        rates = [rate for rate, _ in self._recurrences()]
        if stagger.is_spread(rates, self._staggers):
            return
        left = (self._event_limit() - effort.events) / len(groups) / self._lanes
        span = stagger.span(rates, min(_CHEAP_STAGGER, left / 8))
        if not stagger.is_affordable(span, left):
            return
        generator = context.streams.generator(f"stagger {len(self._staggers)}")
        shares = (generator.permutation(len(groups)) + generator.random(len(groups))) / len(groups)
        delays = [list(self._stretches(math.ceil(span * share))) for share in shares]
        empty = self._new_group(0).batches
        for stretches in zip_longest(*delays, fillvalue=0):
            chunks = [
                (next(group.keys), context.engine.start, group.saved, empty, stretch)
                for group, stretch in zip(groups, stretches, strict=True)
            ]
            for index, (saved, batches) in enumerate(context.scheduler.map(drivers.batches, chunks)):
                groups[index] = _Group(groups[index].keys, saved, empty)
                effort.events += batches.items * self._lanes
                effort.time += self._time_of(batches)
            yield
        self._staggers.append(span)

    def _event_limit(self) -> float:
        rule, cost = self._context.rule, self._context.engine.cost
        return rule.event_limit(self._context.effort, cost) if rule.limited else CAP / cost

    def _recurrences(self) -> list[tuple[float, Recurrence]]:
        """Return what the model's traces go through, slowest first, each with its passes per step."""
        if (recurrences := self._context.engine.recurrences) is None:
            return []
        totals = np.sum([group.batches.totals.sum(axis=0) for group in self._groups], axis=0)
        step_time = totals[0] / len(self._groups) / self._groups[0].batches.items
        return [(each.rate * step_time, each) for each in recurrences(totals)]

    def carry(self, variant: Variant) -> None:
        """Go on with fewer controls."""
        columns, kept = self._width // self._lanes, variant.core.columns
        self._groups = [
            replace(group, batches=group.batches.narrowed(columns, kept)) for group in self._groups
        ]
        self._width, self._cost, self._ensemble = self._lanes * kept, variant.cost, None

    def findings(self) -> Findings | None:
        """Return the estimates."""
        if self._groups[0].batches.items == 0:
            return None
        ensemble = self._read()
        return Findings(ensemble.interims, ensemble.sums, timeline=ensemble.timeline, warmup=ensemble.warmup)

    def saved_paths(self) -> list[Floats]:
        """Return the states of the first paths."""
        groups = [group.saved for group in self._groups[:_FEWEST_PATHS] if group.saved is not None]
        return [state for saved in groups for state in saved.reshape(self._lanes, -1)][:_FEWEST_PATHS]

    def _read(self) -> Ensemble:
        if self._ensemble is None:
            totals = np.hstack([group.batches.totals for group in self._groups])
            batches = totals.reshape(len(totals), len(self._groups) * self._lanes, -1)
            engine = self._context.engine
            self._ensemble = read_ensemble(
                batches,
                engine.layout,
                self._context.level,
                engine.diagnostics.crowds,
                engine.diagnostics.least_warmup,
            )
            interims = self._ensemble.interims
            if shortfall := self._too_few_periods(batches) or self._too_few_passes() or self._too_few_steps():
                doubts = dict.fromkeys(interims, shortfall)
            else:
                sound = (name for name, each in interims.items() if each.only_thin and not each.flat)
                doubts = {name: self._unsettled[name] for name in sound if name in self._unsettled}
            if doubts:
                doubted = {name: interims[name].doubted(doubt) for name, doubt in doubts.items()}
                self._ensemble = replace(self._ensemble, interims=interims | doubted, mixed=False)
        return self._ensemble

    def _too_few_steps(self) -> Diagnostic | None:
        if (steps := self._groups[0].batches.items) >= _FEWEST_STEPS:
            return None
        text = (
            f"the run is too short: each path has only {steps} events, and needs {_FEWEST_STEPS}; run longer"
        )
        return Diagnostic(text, _FEWEST_STEPS / steps)

    def _too_few_periods(self, batches: Floats) -> Diagnostic | None:
        window = self._context.engine.window
        if (
            not window
            or (periods := batches[:, :, 0].sum(axis=0).min() / window.edges[-1]) >= _FEWEST_PERIODS
        ):
            return None
        growth = _FEWEST_PERIODS / max(periods, 1)
        text = (
            f"each path covers only {periods:.0f} whole periods of the schedules, too few to forget "
            f"its empty start; run about {growth:.2g} times as long"
        )
        return Diagnostic(text, growth)

    def _too_few_passes(self) -> Diagnostic | None:
        if not (recurrences := self._recurrences()):
            return None
        (rate, slowest), paths = recurrences[0], len(self._groups) * self._lanes
        spread = stagger.is_spread((each for each, _ in recurrences), self._staggers[: self._staggered])
        return stagger.shortfall(slowest, rate * self._groups[0].batches.items, paths / rate, spread=spread)

    def _saved(self) -> Floats:
        return np.concatenate([[], *(group.saved for group in self._groups if group.saved is not None)])

    def _new_group(self, index: int) -> _Group:
        return _Group(
            self._context.streams.keys(f"paths {index}"), None, Batches(self._width, self._capacity, 1)
        )

    def _add_groups(self, count: int) -> None:
        """Start more paths, and bring them to the length of the others."""
        groups = [self._new_group(len(self._groups) + index) for index in range(count)]
        for _ in self._lengthen(groups, self._groups[0].batches.items):
            pass
        self._commit(self._groups + groups)

    def _groups_to_add(self, request: WorkRequest) -> int:
        events_per_group = self._groups[0].batches.items * self._lanes
        if events_per_group == 0 or self._context.engine.recurrences:
            return 0
        affordable = min(
            _MOST_GROUPS,
            _MOST_COLUMNS / self._width,
            request.expected_total / (_MIXING_MARGIN * events_per_group),
            request.expected_total * self._cost / (4 * LARGEST_CHUNK),
            len(self._groups) + request.events / events_per_group,
        )
        if affordable < 2 * len(self._groups) or not self._read().mixed:
            return 0
        return (1 << int(math.log2(affordable))) - len(self._groups)

    def _stretches(self, steps: int) -> Iterator[int]:
        # Wide models get long chunks, as each chunk copies its accumulator.
        longest = max(LARGEST_CHUNK / self._cost / self._lanes, self._width * self._capacity / 4)
        while steps > 0:
            yield min(steps, int(longest))
            steps -= int(longest)

    def _lengthen(self, groups: list[_Group], steps: int) -> Iterator[None]:
        """Advance `groups` in place, yielding when all are in step. None waits for the others to go on."""
        start = self._context.engine.start
        chunks = (
            (next(group.keys), start, group.saved, group.batches, stretch)
            for stretch in self._stretches(steps)
            for group in groups
        )
        outcomes = self._context.scheduler.map(drivers.batches, chunks, lag=len(groups))
        for index, outcome in zip(cycle(range(len(groups))), outcomes):
            groups[index] = _Group(groups[index].keys, *outcome)
            if index == len(groups) - 1:
                yield

    def _commit(self, groups: list[_Group]) -> None:
        """Take over the longer paths all at once, so that an interrupt finds them in step."""
        # The sums of paths that have just been staggered do not carry on from the earlier ones.
        earlier = self._groups if self._staggered == len(self._staggers) else []
        effort = self._context.effort
        for sign, each in ((1, groups), (-1, earlier)):
            effort.events += sign * self._lanes * sum(group.batches.items for group in each)
        time = sum(self._time_of(group.batches) for group in groups)
        effort.time += time - (self._time if earlier else 0.0)
        self._groups, self._time, self._ensemble, self._staggered = groups, time, None, len(self._staggers)

    def _time_of(self, batches: Batches) -> float:
        return float(batches.totals[:, :: self._width // self._lanes].sum())
