"""The runs behind one decision, which share a seed, a horizon and the limits on effort."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from steadysim import _checks
from steadysim._streams import Streams
from steadysim.errors import ModelError, NoSteadyStateError
from steadysim.estimators.interim import InterimEstimate
from steadysim.models.base import Model, require_model
from steadysim.models.engine import Absorbed, Request, Window
from steadysim.results.result import Result
from steadysim.run.long_run import LongRun
from steadysim.run.rare.mixed import Mixed
from steadysim.run.replicate import finite_window, is_function, run_function, run_model
from steadysim.run.runner import Options, Runner
from steadysim.run.steady import run_long
from steadysim.safeguards import Inherited
from steadysim.safeguards.stopping import Effort, StoppingRule

Design: TypeAlias = Model | Callable[[np.random.Generator], Any]
Measures: TypeAlias = str | Iterable[str] | None

# Where a run has a size in events, one call of a function stands for this many.
_EVENTS_PER_CALL = 2**11
_GROWTH = 4
# A pilot goes on while the run is flagged, or what it did not see could move a mean by this share
# and by a fair part of its error.
_TOLERATED_BIAS = 1e-3
_LONGEST_PILOT = 2**26


class Pilot(NamedTuple):
    """A run of batch means that shows how long a model takes to settle."""

    result: Result
    interims: Mapping[str, InterimEstimate]
    # It was cut short by the user's limits, which are then to be used up although its doubts will stay.
    limited: bool = False

    def legacy(self, weight: float) -> dict[str, list[Inherited]]:
        """Return what later estimates take over: its doubts, and this multiple of its possible bias."""
        return {
            name: [Inherited.of_pilot(each, weight, final=each.is_final or not self.limited)]
            for name, each in self.interims.items()
        }


class Study:
    """Checks the options that decisions share. `rule` holds the user's own, and `effort` all the work."""

    def __init__(
        self,
        rule: StoppingRule,
        options: Options,
        until: float | None = None,
        warmup: float = 0,
        drain: bool = False,
        average: str = "customers",
    ) -> None:
        self.rule, self.effort, self.seed = rule, Effort(), Streams(options.rng).seed
        self.level = _checks.fraction("confidence_level", options.confidence_level)
        if self.level < 0.5:
            raise ValueError(f"a decision needs a confidence_level of at least 0.5, not {self.level!r}")
        self.own_means = _checks.choice("average", average, ("customers", "replications")) == "replications"
        self._options = options
        given = {"warmup": _checks.non_negative("warmup", warmup), "drain": _checks.flag("drain", drain)}
        if until is None and (needless := [k for k, v in (given | {"average": self.own_means}).items() if v]):
            raise ValueError(f"{needless[0]}= is for runs of limited length; give until= too")
        self.window = None if until is None else finite_window(until, warmup, None, None, drain)

    @property
    def spent(self) -> bool:
        """Whether the user's limit on effort has been reached."""
        return self.rule.spent(self.effort)

    def runner(self, rule: StoppingRule, designs: Iterable[Design], *, stage: int = 0) -> Runner:
        """Return a runner. Each `stage` has random numbers of its own."""
        options = self._options.for_python() if any(map(is_function, designs)) else self._options
        seed = np.random.SeedSequence(self.seed, spawn_key=[stage]) if stage else self.seed
        return Runner(rule, options._replace(rng=seed))

    def estimate(
        self,
        design: Design,
        measures: Measures,
        events: float,
        *,
        stage: int = 0,
        window: Window | None = None,
        every: float | None = None,
        rare: Sequence[str] = (),
    ) -> Result:
        """Run a design for about so many events, or as many as are left. No warning is raised.

        In the long run, the measures `rare` are solved or accelerated where that is possible.
        """
        size = events / _EVENTS_PER_CALL if is_function(design) else events
        rule, window = self.limited_to(size), window or self.window
        runner = self.runner(rule, [design], stage=stage)
        with self._counting(runner):
            if is_function(design):
                return run_function(runner, design, measures)
            model = require_model(design)
            if window is not None:
                return run_model(runner, model, measures, window, own_means=self.own_means)
            request = Request(
                "long_run", model._select(measures), holding_times="mean", control_variates=True, every=every
            )
            if rare and (found := self._accelerated(model, request, rule, rare)):
                return found
            return run_long(runner, model, request, method="auto")

    def _accelerated(
        self, model: Model, request: Request, rule: StoppingRule, rare: Sequence[str]
    ) -> Result | None:
        """Return a run in which some measures are accelerated, or None if the model does not allow that."""

        def plain(runner: Runner, names: tuple[str, ...], _: object) -> Result:
            return run_long(runner, model, replace(request, measures=names), method="auto")

        def runner(own: StoppingRule, seed: int) -> Runner:
            return Runner(own, self._options._replace(rng=seed))

        try:
            found = Mixed(model, None, rule, self.seed, self.level, runner, plain).run(
                request.measures, insist=rare
            )
        except NoSteadyStateError:
            raise
        except (ModelError, Absorbed):
            return None
        self.effort.events += found.events
        return found

    @contextmanager
    def _counting(self, runner: Runner) -> Iterator[None]:
        try:
            yield
        finally:
            self.effort.events += runner.context.effort.events
            self.effort.time += runner.context.effort.time

    def limited_to(self, events: float) -> StoppingRule:
        """Return the rule of a run of fixed size, within what is left of the user's limits."""
        seconds = max(self.rule.seconds - self.rule.elapsed(), 1e-3)
        rule = StoppingRule(
            events=math.ceil(max(min(events, self.rule.events - self.effort.events, 2**53), 1)),
            seconds=None if seconds == math.inf else seconds,
        )
        rule.deciding, rule.by_default = True, False
        return rule

    def pilot(self, model: Model, measures: Measures, first: int, share: float) -> Pilot:
        """Return the shortest run of batch means that settles, within about `share` of the user's limits."""
        events, started, before = first, self.rule.elapsed(), self.effort.events
        left = share * self.rule.events
        while True:
            runner = self.runner(self.limited_to(min(events, left)), [model], stage=1)
            request = Request("long_run", model._select(measures), holding_times="mean")
            with self._counting(runner):
                found = run_long(runner, model, request, method="batch_means")
            if found.method == "absorbed":
                raise ModelError(f"{next(iter(found.values())).warnings[0]}; ask about a finite time instead")
            biased = any(
                each._bounds().allowance > _TOLERATED_BIAS * abs(each.estimate) + each.standard_error / 8
                for each in found.values()
            )
            events, left = _GROWTH * events, share * self.rule.events - (self.effort.events - before)
            affordable = left >= 2 * found.events if self.rule.limited else events <= _LONGEST_PILOT
            affordable &= _GROWTH * (self.rule.elapsed() - started) <= share * self.rule.seconds
            assert isinstance(runner.run, LongRun)
            assert runner.run.verdict is not None
            interims = runner.run.verdict.findings.interims
            curable = any(each.diagnostics and not each.is_final for each in interims.values())
            if not (affordable and (curable or (biased and events <= _LONGEST_PILOT))):
                return Pilot(found, interims, self.rule.limited)
