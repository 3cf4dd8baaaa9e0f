"""Sets the thresholds for splitting, by surveys that each reach further than the last.

Each threshold is to be `factor` times rarer than the one before. Rarity by the share of trials that get there
would give every level as many paths, and by the share of steps as much work. The variance is least between
the two, so their geometric mean is used.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from steadysim._typing import Floats
from steadysim.models.engine import ModelFactory
from steadysim.run.rare.probes import ROWS, Probe, Prober
from steadysim.run.rare.samplers import Splitting, Trial

# Copying a path of a queueing network costs dozens of events, so it has fewer levels.
_FACTOR, _FACTOR_IF_COSTLY = 3, 5
_FIRST_SURVEY, _GROWTH, _GROWTH_IF_STALLED = 2**14, 1.5, 3.0
# A value of the importance is known once this many steps were at or above it.
_FEWEST_STEPS = 30
# Weights stay above this, and their squares above the smallest float.
_LEAST_SHARE = 1e-120
# A way to an event does not matter if it is this much rarer than the others together.
NEGLIGIBLE = 1e-4
# Lanes look at their levels this many times in the life of a path or retrial, and at most so seldom.
_LOOKS, _LONGEST_BLOCK = 12, 24


def block_for(steps: float) -> int:
    """Return the steps between looks at paths that live for about so many."""
    return int(min(max(steps / _LOOKS, 1), _LONGEST_BLOCK))


class _Climb:
    """What the surveys have shown of one goal's importance."""

    def __init__(self) -> None:
        # For each survey, its values, and from each upwards: the steps, the weighted steps, the
        # earnings, and the trials that got there.
        self._tails: list[Floats] = []
        self.values, self.steps, self._shares = np.empty((3, 0))
        self._trials: list[int] = []
        self._top = math.inf

    def add(self, survey: Floats, trials: int, *, terminal: bool) -> float:
        """Take in a survey, and return how many times rarer a value it has made known."""
        before = self.steps[-1] / self.steps[0] if len(self.steps) else 1.0
        self._tails.append(np.column_stack([survey[:, 0], np.cumsum(survey[::-1, 1:], axis=0)[::-1]]))
        self._trials.append(trials)
        values = np.unique(np.concatenate([each[:, 0] for each in self._tails]))
        tails = np.array(
            [np.vstack([each, np.zeros(5)])[np.searchsorted(each[:, 0], values)] for each in self._tails]
        )
        counts, _, earned, reached = tails[..., 1:].sum(axis=0).T
        if earned.any():
            # Splitting is of no use once the goal is more likely than not, or half has been earned.
            wanting = reached > 2 * earned[0] if terminal else earned >= earned[0] / 2
            self._top = values[wanting].max(initial=-math.inf)
        known = counts >= min(_FEWEST_STEPS, counts.max(initial=0))
        # Each survey counts by the steps that it had there.
        pooled = (tails[..., 1:2] * tails[..., 2::2] / np.array(self._trials)[:, None, None]).sum(axis=0)[
            known
        ]
        self.steps, chances = np.minimum.accumulate(np.maximum(pooled / counts[known, None], _LEAST_SHARE)).T
        self.values, self._shares = (
            values[known],
            np.sqrt(self.steps / self.steps[:1] * chances / chances[:1]),
        )
        return float(before * self.steps[0] / self.steps[-1]) if len(self.steps) else 1.0

    def thresholds(self, factor: int) -> tuple[float, ...]:
        """Return the thresholds so far. A value may be several, if it is far rarer than the one before."""
        useful = self.values <= self._top
        levels = np.floor(0.25 - np.log(self._shares[useful]) / math.log(factor)).astype(int)
        return tuple(np.repeat(self.values[useful], np.diff(levels, prepend=0)).tolist())

    def width(self, thresholds: tuple[float, ...]) -> float:
        """Return the mean number of values in a level."""
        return float(np.ptp(np.searchsorted(self.values, thresholds)) + 1) / len(thresholds)


class Ladder:
    """Climbs towards some goals. `probe` is the latest survey, and `reached` the latest that judged each."""

    def __init__(
        self,
        prober: Prober,
        trial: Trial,
        plain: Probe,
        goals: Collection[int],
        guides: tuple[ModelFactory | None, ...],
    ) -> None:
        self._prober, self._trial, self.probe = prober, trial, plain
        self._climbs = {goal: _Climb() for goal in goals}
        self._factor = _FACTOR if prober.goals.monitor is None else _FACTOR_IF_COSTLY
        self._events, self._plain_steps = float(_FIRST_SURVEY), plain.each
        self._sampler = replace(prober.plain(), factor=self._factor, guides=guides)
        self.reached: dict[int, Probe] = {}

    def climb(
        self, wanted: Collection[int], budget: float, known: dict[int, float], *, patient: bool = True
    ) -> None:
        """Survey until the goals `wanted` are reached or negligible. `known` has how often others are met.

        Unless `patient`, stop as soon as a survey gets no further.
        """
        prober, trial = self._prober, self._trial
        last = prober.effort.events + min(budget, prober.left)
        while (
            self.unfinished(wanted, known) and prober.effort.events + self._events <= last and prober.left > 0
        ):
            levels = max(map(len, self._sampler.thresholds))
            each = max(self.probe.each, self._plain_steps * (1 + levels))
            if (probe := prober.measure(trial, self._sampler, self._events, each, survey=True)) is None:
                return
            trials, terminal = ROWS * probe.trials, trial.terminals > 0
            gains = {
                goal: climb.add(probe.surveys[goal], trials, terminal=terminal)
                for goal, climb in self._climbs.items()
            }
            further = any(gains[goal] > 2 for goal in self.unfinished(wanted, known))
            self.reached |= {
                goal: probe for goal in self._climbs if probe.price(trial.goals[goal]) < math.inf
            }
            self.probe, self._sampler = probe, self.sampler(self._climbs)
            self._events = max(self._events, probe.events / 2) * (_GROWTH if further else _GROWTH_IF_STALLED)
            if not (further or patient or self.reached):
                return

    def unfinished(self, wanted: Collection[int], known: dict[int, float]) -> list[int]:
        """Return those of some goals that have not been reached, and may matter."""
        goals = self._prober.goals.goals
        met = {goal: probe.mean(self._trial.meetings(goal)) for goal, probe in self.reached.items()} | known

        def matters(goal: int) -> bool:
            others = sum(
                often
                for other, often in met.items()
                if other != goal and goals[other].family == goals[goal].family
            )
            return not (self._climbs[goal].steps[-1:] < NEGLIGIBLE * others).any()

        return [goal for goal in wanted if goal not in self.reached and matters(goal)]

    def sampler(self, goals: Collection[int]) -> Splitting:
        """Return the splitting that serves these goals."""
        thresholds = tuple(
            self._climbs[goal].thresholds(self._factor) if goal in goals else ()
            for goal in range(len(self._trial.goals))
        )
        # A random walk takes about the square of the number of values in a level to cross it.
        widths = [self._climbs[goal].width(own) for goal, own in enumerate(thresholds) if own]
        block = block_for(min(min(widths, default=1) ** 2, 4 * self._plain_steps))
        return replace(self._sampler, thresholds=thresholds, block=block)
