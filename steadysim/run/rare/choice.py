"""The samplers that a pilot has chosen for one kind of trial."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from steadysim._typing import Floats
from steadysim.run.rare.probes import Probe
from steadysim.run.rare.samplers import Biasing, Trial

# The chance of meeting a goal in one trial, above which no sampler can gain much.
_SELDOM = 0.1


@dataclass
class Choice:
    """The probe of the sampler for each column that is not left plain, and any doubts about the answer."""

    plain: Probe
    chosen: dict[int, Probe] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    # Lower bounds on the means of some columns.
    least: dict[int, float] = field(default_factory=dict)
    # The columns whose guide leads to every rare and long stay, which leaves an audit nothing to find.
    thorough: set[int] = field(default_factory=set)

    @property
    def accelerated(self) -> bool:
        """Whether any column has another sampler than the plain one."""
        return bool(self.chosen)

    def probe(self, column: int) -> Probe:
        """Return the probe of a column's sampler."""
        return self.chosen.get(column, self.plain)

    def means(self) -> Floats:
        """Return the mean of each column, from its own sampler."""
        return np.array([self.probe(column).mean(column) for column in range(self.plain.rows.shape[1])])

    def by_visits(self, visits: float, share: float, before: int, warmup: int) -> Choice:
        """Return guided samplers whose trials each stand for so many visits home, after a warm-up.

        So it adds no noise how often paths are at home, which is about a `share` of their steps. The probes
        had trials of `before` steps.
        """
        factor = visits / share / before

        def longer(probe: Probe) -> Probe:
            sampler, each = probe.sampler, factor * probe.each
            if isinstance(sampler, Biasing):
                # The excursions of a trial take about as long as its warm-up does.
                one = probe.length + sampler.every / share
                count = math.ceil(warmup / one)
                sampler, each = replace(sampler, excursions=count, visits=visits), count * one
            events = round((warmup + each) * probe.trials * len(probe.rows))
            return replace(probe, sampler=sampler, rows=factor * probe.rows, events=events)

        chosen = {column: longer(probe) for column, probe in self.chosen.items()}
        return replace(self, plain=longer(self.plain), chosen=chosen)

    def price(self, columns: Iterable[int]) -> float:
        """Return the work for a relative variance of 1 in the sum of some columns."""
        parts = [(abs(self.probe(each).mean(each)), self.probe(each).price(each)) for each in columns]
        total = sum(mean for mean, _ in parts)
        return float(sum(mean / total * price**0.5 for mean, price in parts if price < math.inf) ** 2)

    def only_splits_what_is_met_anyway(self, trial: Trial) -> bool:
        """Say whether all that is chosen is splitting towards goals that plain trials often meet."""
        often = all(self.plain.mean(trial.meetings(goal)) >= _SELDOM for goal in range(len(trial.goals)))
        return often and all(probe.surveys for probe in self.chosen.values())
