"""Runs of several designs on common random numbers.

Run k of every design has the same streams and covers the same simulated time. The long run is made of such
runs too, each with a warm-up that a pilot has shown to be ample.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from steadysim import _checks, _core
from steadysim.decisions.study import Design, Measures, Pilot, Study
from steadysim.errors import ModelError
from steadysim.estimators.interim import InterimEstimate
from steadysim.models.base import Model, require_model
from steadysim.models.engine import ModelFactory, Request, Window
from steadysim.models.schedule import Schedule, common_period
from steadysim.results.result import Result
from steadysim.run import stagger
from steadysim.run.backends import Arguments
from steadysim.run.calls import CALL_COST, FunctionRuns, function_factory
from steadysim.run.chunks import chunk_sizes
from steadysim.run.finite import ModelRuns
from steadysim.run.replicate import FIRST_CALLS, is_function
from steadysim.run.replications import Experiment, Replications, Work
from steadysim.run.runner import FIRST_CHECKPOINT, ModelContext
from steadysim.safeguards.stopping import Effort, StoppingRule

_T = TypeVar("_T")
# A design's result so far, and the interim estimates behind it.
Reading = tuple[Result, Mapping[str, InterimEstimate]]
MOST_DESIGNS = 1000
# Pilots stop as soon as they settle, and may take this share of the limits to do so.
_FIRST_PILOT, _PILOTS_SHARE = 2**16, 0.6
# A settled pilot's warm-up is at least two relaxation times. Three times that, and then eight times as long
# under observation, leave under a ten-thousandth of the start's effect.
_WARMUPS, _OBSERVED = 3, 8


def checked_designs(designs: object) -> dict[Any, Design]:
    """Return the designs by name."""
    if not isinstance(designs, Mapping) or not 0 < len(designs) <= MOST_DESIGNS:
        raise TypeError(
            f"designs must map from 1 to {MOST_DESIGNS:,} names to models, as in {{'now': a, 'planned': b}}"
        )
    for name, design in designs.items():
        if not (isinstance(design, Model) or is_function(design)):
            raise TypeError(f"designs[{name!r}] must be a model or a function of rng, not {design!r:.80}")
    return dict(designs)


class Paired(Experiment[_T]):
    """Runs the designs that are still `live`. A subclass says what is read from them, and when to stop."""

    def __init__(self, designs: Mapping[Any, Design], measures: Measures, study: Study) -> None:
        self.names, self.designs, self.study = list(designs), list(designs.values()), study
        self.live = list(range(len(designs)))
        # For each design, the first that is equal to it.
        self._twins = [self.designs.index(design) for design in self.designs]
        self._measures, self._named = self._common(measures), measures is not None
        self._pilots: dict[int, Pilot] = {}
        self._runs: list[ModelRuns | FunctionRuns] = []
        self._contexts: list[Any] = []

    def carry_out(self) -> _T:
        """Run the pilots if need be, and then the designs until the stopping rule is met."""
        study = self.study
        runner = study.runner(study.rule, self.designs)
        with runner:
            window = study.window or self._long_run_window()
            self.context, self.effort = runner.context, runner.context.effort
            self.effort.events, self.effort.time = study.effort.events, study.effort.time
            factories = [self._add(index, runner.context, window) for index in self.live]
            runner.context.scheduler.use(ModelFactory(_cores, factories))
            costs = [each.engine.cost for each in self._contexts if isinstance(each, ModelContext)]
            self._cost = max(costs, default=CALL_COST)
            self._lanes = max(
                each.engine.core.lanes if isinstance(each, ModelContext) else 1 for each in self._contexts
            )
            # Each design may have as much work as a run of its own would.
            run = Replications(runner.context, self, self._cost / len(self.designs))
            return runner.finish(
                run, first_checkpoint=FIRST_CHECKPOINT if costs else FIRST_CALLS, afresh=True
            )

    @contextmanager
    def _about(self, index: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            error.add_note(f"The design was {self.names[index]!r:.200}.")
            raise

    def _common(self, measures: Measures) -> tuple[str, ...] | None:
        """Return the measures asked for, or else those that all the models have."""
        if measures is not None:
            listed: list[Any] = (
                [measures]
                if isinstance(measures, str) or not hasattr(measures, "__iter__")
                else list(measures)
            )
            return _checks.selection(listed, [name for name in listed if isinstance(name, str)])
        per_run = self.study.window is not None
        offered = [each._select(None, per_run=per_run) for each in self.designs if isinstance(each, Model)]
        shared = tuple(name for name in next(iter(offered), ()) if all(name in each for each in offered))
        if offered and not shared:
            raise ModelError("the designs have no measure in common; give their stations the same names")
        return shared or None

    def _long_run_window(self) -> Window | None:
        for index, design in enumerate(self.designs):
            if isinstance(design, Model):
                with self._about(index):
                    share = _PILOTS_SHARE / len(self.designs)
                    self._pilots[index] = self.study.pilot(design, self._measures, _FIRST_PILOT, share)
        if not (pilots := [each.result for each in self._pilots.values()]):
            return None
        warmup = _WARMUPS * max(pilot.warmup or pilot.time / 256 for pilot in pilots)
        periods = [Schedule([1], pilot.period) for pilot in pilots if pilot.period]
        try:
            period = common_period(periods) if periods else 0.0
        except ModelError:
            raise ModelError(
                "the designs are run side by side over whole periods, but those of their schedules have no "
                "common multiple; make the periods fit, or run each design with steady_state()"
            ) from None
        if not period and any(getattr(design, "_discrete_time", False) for design in self.designs):
            period = 1.0

        def in_periods(length: float) -> float:
            return period * max(math.ceil(length / period), 1) if period else length

        if not (warmup := in_periods(warmup)):
            raise ValueError("no time passed in the pilot that finds the warm-up; raise events= or seconds=")
        if (rates := self._recurrence_rates()) is None:
            return Window(np.array([warmup, (1 + _OBSERVED) * warmup]), steady=True)
        # A cycle far longer than this was too long for the pilot too, whose doubt the result repeats.
        rates = [rate for rate in rates if rate * warmup * _OBSERVED**2 >= 1]
        spread = stagger.span(rates, warmup)
        # A long trace sets the pilot's length, and so makes its warm-up far more than ample.
        long_trace = min(rates, default=math.inf) * warmup < _OBSERVED
        observed = in_periods(spread) if long_trace else _OBSERVED * warmup
        return Window(np.array([warmup, warmup + observed]), steady=True, stagger=spread)

    def _recurrence_rates(self) -> list[float] | None:
        """Return the passes per unit time through the designs' traces, or None if no time is fixed."""
        found = []
        for index, (pilot, *_) in self._pilots.items():
            assert pilot._sums is not None
            totals = pilot._sums.groups.sum(axis=0)
            found.append(require_model(self.designs[index])._recurrences(tuple(pilot), totals))
        if all(each is None for each in found):
            return None
        return [each.rate for own in found for each in own or ()]

    def _add(self, index: int, shared: Any, window: Window | None) -> ModelFactory:
        """Set up one design's runs. They have no precision of their own to reach."""
        rule = StoppingRule(events=int(min(self.study.rule.events, 2**30)))
        rule.deciding, rule.seconds = True, self.study.rule.seconds
        rule.by_default = self.study.rule.by_default and not self._named
        context, design = replace(shared, rule=rule, effort=Effort()), self.designs[index]
        if is_function(design):
            self._runs.append(FunctionRuns(context, self._measures))
            self._contexts.append(context)
            return function_factory(design)
        with self._about(index):
            model = require_model(design)
            names = model._select(self._measures, per_run=self.study.window is not None)
            context = ModelContext(**vars(context), engine=model._runs(Request("runs", names, window=window)))
        inherited = self._pilots[index].legacy(1.0) if index in self._pilots else {}
        options = {"own_means": self.study.own_means, "named": self._named}
        self._runs.append(ModelRuns(context, names, **options, in_step=True, inherited=inherited))
        self._contexts.append(context)
        return context.engine.factory

    @property
    def count(self) -> int:
        """The runs so far of each live design."""
        return self._runs[self.live[0]].count

    @property
    def task(self) -> Any:
        """The chunk's function."""
        return _run_each

    def events_each(self, effort_events: int) -> float:
        """Return the events of one run of every live design."""
        return max(1.0, sum(self._contexts[index].effort.events for index in self.live) / max(self.count, 1))

    def plan_first(self, most: float) -> Iterator[Arguments]:
        """Return one run in each lane."""
        yield self._chunk(int(min(most, self._lanes)))

    def plan(self, count: int) -> Iterator[Arguments]:
        """Return the chunks of `count` more runs of each design."""
        if any(map(is_function, self.designs)):
            sizes: Any = (min(self._lanes, count - first) for first in range(0, count, self._lanes))
        else:
            sizes = chunk_sizes(count, self.events_each(0), self._cost, self._lanes)
        return map(self._chunk, sizes)

    def _chunk(self, count: int) -> Arguments:
        return ([(index, self._runs[index].task, self._runs[index].chunk(count)) for index in self.live],)

    def merge(self, outcome: list[tuple[Any, tuple[Any, ...] | None]]) -> Work:
        """Take in one chunk of every live design."""
        events, time = 0, 0.0
        for index, (part, fault) in zip(self.live, outcome, strict=False):
            context = self._contexts[index]
            with self._about(index):
                if fault is not None:
                    with context.engine.explaining():
                        raise _core.Fault(*fault)
                work = self._runs[index].merge(part)
            context.effort.events += work.events
            context.effort.time += work.time
            context.effort.repeats = self._runs[index].count
            events, time = events + work.events, time + work.time
        return Work(events, time)

    def read(self, index: int) -> Reading:
        """Return a design's result so far, and the same as a stopping rule sees it."""
        result, interims = self._runs[index].conclusion()
        # A pilot whose answer is exact says nothing of how long the runs must be, so that answer is kept.
        pilot = self._pilots[index].interims if index in self._pilots else {}
        if exact := {name: each for name, each in pilot.items() if each.settled == "exact"}:
            assert result._sums is not None
            layout, interims = result._sums.layout, {**interims, **exact}
            ratios = {name: ratio for name, ratio in layout.ratios.items() if name not in exact}
            result = replace(
                result,
                estimates={
                    name: exact[name].plain if name in exact else each for name, each in result.items()
                },
                _sums=replace(result._sums, layout=replace(layout, ratios=ratios)),
            )
        # The error of an exact or negligible mean is not in its residuals, so it becomes an allowance.
        estimates = {
            name: replace(found, interval_rule=replace(found._bounds(), allowance=found.standard_error))
            if interims[name].settled
            else found
            for name, found in result.items()
        }
        converged = all(each.reliable for each in estimates.values())
        return replace(result, estimates=estimates, converged=converged), interims


def _cores(factories: list[ModelFactory]) -> Any:
    return [factory.core for factory in factories]


def _run_each(
    cores: list[Any], cancellation: _core.Cancellation | None, parts: list[tuple[int, Any, Arguments]]
) -> list[tuple[Any, tuple[Any, ...] | None]]:
    """Return each design's outcome. A fault ends the list, for its own design to explain."""
    outcomes: list[tuple[Any, tuple[Any, ...] | None]] = []
    try:
        for index, task, arguments in parts:
            outcomes.append((task(cores[index], cancellation, *arguments), None))
    except _core.Fault as fault:
        outcomes.append((None, fault.args))
    return outcomes
