"""A run of `steady_state` in which some measures may be rare: those are accelerated, one after another."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

from steadysim._streams import Streams
from steadysim.errors import Interrupted, ModelError
from steadysim.estimators.differences import residuals_of
from steadysim.estimators.sums import Sums
from steadysim.models.base import Model
from steadysim.models.engine import Absorbed, Request
from steadysim.models.goals import Question
from steadysim.results.result import Result
from steadysim.run.long_run import Watch
from steadysim.run.rare.experiment import Answer
from steadysim.run.rare.long_run import Prospect, at_a_glance, prospect
from steadysim.run.runner import Runner, keeping_work
from steadysim.safeguards.stopping import StoppingRule
from steadysim.solvers.listed import Solved

# An accelerated event costs several plain ones, and a pilot's variance tends to be too low.
_LEAST_GAIN = 16


class TooRare(Exception):
    """A plain run is to be given up, since some of its measures can be accelerated."""


class Mixed:
    """`runner` makes a runner for a rule and a seed, and `plain` runs some measures on one."""

    def __init__(
        self,
        model: Model,
        importance: Any,
        rule: StoppingRule,
        seed: int,
        level: float,
        runner: Callable[[StoppingRule, int], Runner],
        plain: Callable[[Runner, tuple[str, ...], Watch], Result],
    ) -> None:
        self._model, self._importance, self._rule, self._seed = model, importance, rule, seed
        self._level, self._runner, self._plain = level, runner, plain
        self._prospects: dict[str, Prospect | None] = {}
        self._answers: dict[str, Answer] = {}
        self._common: Result | None = None
        self._events = 0
        self._goals = cache(lambda name: model._goals(Question(name, importance=importance)))

    def run(self, measures: tuple[str, ...], *, insist: Collection[str] = ()) -> Result:
        """Return the result. The measures in `insist` are tried at once, or else what a run finds rare."""
        with keeping_work(lambda: self._result(measures)):
            if insist:
                # This refuses a model that has no long run, even if that is no matter to these measures.
                self._model._engine(Request("long_run", measures))
                self._prospect(dict.fromkeys(insist, math.inf), insist=True)
            conditions = () if insist else self._model._conditions
            for name in (each for each in measures if each in conditions):
                if found := at_a_glance(self._goals(name), self._rule):
                    self._answers[name] = Answer.of(found, self._level)
            while True:
                self._accelerate(len(measures))
                if common := tuple(name for name in measures if name not in self._answers):
                    runner = self._runner(self._rule.share(self._events, 1), self._seed)
                    try:
                        self._common = self._plain(runner, common, None if insist else self._watch)
                    except TooRare:
                        self._events += runner.context.effort.events
                        continue
                    except Interrupted as stop:
                        self._common = stop.result
                        raise
                result = self._result(measures)
                assert result is not None
                return result

    def _watch(self, suspects: dict[str, float]) -> None:
        fresh = {name: price for name, price in suspects.items() if name not in self._prospects}
        if self._prospect(fresh, insist=False):
            raise TooRare

    def _prospect(self, plain_prices: Mapping[str, float], *, insist: bool) -> bool:
        """Run the pilots of some measures, and return whether any is to be accelerated."""
        promising = False
        for name, plain_price in plain_prices.items():
            streams, rule = Streams(self._seed_of(name)), self._rule.share(self._events, 1)
            try:
                found = prospect(self._model, name, self._importance, rule, streams, self._goals(name))
            except ModelError:
                if insist or self._importance is not None:
                    raise
                found = None
            except Absorbed:
                # The pilot has the value of one measure only, and a plain run finds those of all.
                found = None
            if isinstance(found, Solved):
                self._answers[name], self._prospects[name], promising = (
                    Answer.of(found, self._level),
                    None,
                    True,
                )
                continue
            # Where the pilot is in doubt, a plain run has more to say about why.
            worthwhile = found and not found.choice.doubts and _LEAST_GAIN * found.price < plain_price
            self._prospects[name] = found if insist or worthwhile else None
            promising |= self._prospects[name] is not None
        return promising

    def _seed_of(self, name: str) -> int:
        return Streams(np.random.SeedSequence(self._seed, spawn_key=list(name.encode(errors="replace")))).seed

    def _accelerate(self, count: int) -> None:
        waiting = {name: each for name, each in self._prospects.items() if each and name not in self._answers}
        for index, (name, plan) in enumerate(waiting.items()):
            runs_left = len(waiting) - index + (len(self._answers) + len(waiting) - index < count)
            runner = self._runner(self._rule.share(self._events, 1 / runs_left), self._seed_of(name))
            try:
                self._answers[name] = plan.pursue(runner)
            except Interrupted as stop:
                self._answers |= {name: stop.result} if stop.result else {}
                raise
            finally:
                self._events += runner.context.effort.events

    def _result(self, measures: tuple[str, ...]) -> Result | None:
        common, answers = self._common, self._answers
        if not answers:
            return common
        found = dict(common or {}) | {name: answer.estimate for name, answer in answers.items()}
        estimates = {name: found[name] for name in measures if name in found}
        blocks = [answer.residuals[:, None] for answer in answers.values()]
        if common is not None and (sums := common._sums) is not None:
            residuals = np.column_stack([residuals_of(sums, name) for name in common])
            blocks.append(residuals.reshape(sums.paths or len(residuals), -1, len(common)).sum(axis=1))
        values = {name: found[name].estimate for name in [*answers, *(common or ())]}
        # The runs are independent, so each has groups of its own.
        residuals = scipy.linalg.block_diag(*blocks)
        methods = [answer.method for answer in answers.values()] + ([common.method] if common else [])
        converged = all(each.converged for each in answers.values()) and (common is None or common.converged)
        return Result(
            estimates,
            method=" and ".join(dict.fromkeys(part for each in methods for part in each.split(" and "))),
            events=self._events + (common.events if common else 0),
            time=common.time if common else 0.0,
            converged=len(estimates) == len(measures) and converged,
            seed=self._seed,
            confidence_level=next(iter(estimates.values())).confidence_level,
            _sums=Sums.linearized(values, residuals, np.ones(len(residuals))),
            _accelerated=tuple(answers),
        )
