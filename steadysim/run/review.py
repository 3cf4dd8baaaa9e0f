"""What a model adds to a run's interim estimates: which are negligible, and what the run did not see."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from steadysim.estimators.spread import InterimEstimate
from steadysim.run import negligible
from steadysim.run.audit import Auditor, Effect, Subject
from steadysim.run.methods import InterimResult
from steadysim.run.runner import ModelContext


class Review:
    """Reviews one run. Unless its measures were `named`, some may be negligible.

    `circumstances` returns the fields of an audit's `Subject` that only the run knows, and its `columns`.
    """

    def __init__(
        self,
        context: ModelContext,
        auditor: Auditor,
        circumstances: Callable[[], dict[str, Any]],
        *,
        named: bool,
    ) -> None:
        self._context, self._rule, self._auditor = context, context.rule, auditor
        self._circumstances = circumstances
        self._units = {} if named and not context.rule.deciding else context.engine.diagnostics.units

    def for_stopping(self, found: InterimResult) -> dict[str, InterimEstimate]:
        """Return the estimates so far. They are audited only if the run would otherwise stop."""
        interims = self._excused(found, {})
        done = all(self._rule.growth(each) <= 1 for each in interims.values())
        return self._audited(found) if done else interims

    def final(self, found: InterimResult, *, sound: bool = True) -> dict[str, InterimEstimate]:
        """Return the estimates for a result, each within its range. Only a `sound` run is worth auditing."""
        ranges = self._context.engine.proofs.ranges
        return {
            name: _in_range(interim, *ranges[name]) if name in ranges else interim
            for name, interim in (self._audited(found) if sound else found.interims).items()
        }

    def _small(self, found: InterimResult) -> list[str]:
        """Return the measures that may be negligible. If all may, they are what the user came for."""
        small = [
            name
            for name in found.sums.layout.ratios
            if name in self._units
            and found.interims[name].evidence < math.inf
            and negligible.is_minor(found.interims[name], self._units[name], by_default=self._rule.by_default)
        ]
        return small if len(small) < len(found.interims) or self._rule.deciding else []

    def _observations(self, found: InterimResult, name: str) -> float:
        denominator = self._context.engine.layout.ratios[name].denominator
        return float(found.sums.groups[:, denominator].sum()) if denominator else self._context.effort.events

    def _excused(self, found: InterimResult, effects: Mapping[str, Effect]) -> dict[str, InterimEstimate]:
        """Return the estimates, with the negligible ones as they stand or as bounds."""
        interims = dict(found.interims)
        for name in self._small(found):
            unseen, observations = effects.get(name, Effect()).size, self._observations(found, name)
            excused = negligible.excused(
                interims[name], self._units[name], observations, unseen, by_default=self._rule.by_default
            )
            interims[name] = excused or interims[name]
        for name in self._nearly_all(found):
            unseen, observations = effects.get(name, Effect()).size, self._observations(found, name)
            interims[name] = negligible.short_of_one(interims[name], observations, unseen) or interims[name]
        return interims

    def _nearly_all(self, found: InterimResult) -> list[str]:
        """Return the shares that have seldom or never been seen to fall short of 1."""
        shares = self._context.engine.diagnostics.shares
        return [
            name
            for name in shares
            if name in found.sums.layout.ratios and negligible.is_nearly_one(found.interims[name])
        ]

    def _audited(self, found: InterimResult) -> dict[str, InterimEstimate]:
        small = self._small(found) + self._nearly_all(found)
        names = [
            name
            for name, interim in found.interims.items()
            if interim.evidence < math.inf
            and (name in small or not interim.diagnostics or (interim.flat and len(interim.diagnostics) == 1))
        ]
        effects = self._auditor.effects(names, lambda: self._subject(found, names, small))
        return {
            name: interim
            if interim.evidence == math.inf
            else self._auditor.judge(interim, effects.get(name, Effect()))
            for name, interim in self._excused(found, effects).items()
        }

    def _subject(self, found: InterimResult, names: list[str], small: list[str]) -> Subject:
        engine, circumstances = self._context.engine, self._circumstances()
        assert engine.diagnostics.exploration is not None
        totals, ratios = found.sums.groups.sum(axis=0), engine.layout.ratios
        columns = circumstances.pop("columns")
        residuals = np.zeros((len(names), engine.diagnostics.exploration.columns or columns))
        tolerances = []
        for row, name in zip(residuals, names, strict=True):
            ratio, interim = ratios[name], found.interims[name]
            pooled = totals[ratio.numerator] / totals[ratio.denominator]
            row -= found.coefficients.get(name, 0.0)
            row[ratio.numerator] += 1
            row[ratio.denominator] -= (
                interim.plain.estimate - ratio.offset if name in found.coefficients else pooled
            )
            tolerances.append(
                negligible.NEGLIGIBLE * self._units.get(name, 1.0) / 10
                if name in small and interim.diagnostics
                else self._auditor.tolerance(interim)
            )
        return Subject(
            tuple(names),
            residuals,
            denominators=totals[[ratios[name].denominator for name in names]],
            largest=np.array([found.interims[name].largest for name in names]),
            tolerances=np.array(tolerances),
            time=float(totals[0]),
            **circumstances,
        )


def _in_range(interim: InterimEstimate, lowest: float, highest: float) -> InterimEstimate:
    found = interim.plain
    # A share's numerator takes in customers who came during a warm-up, so it can pass its denominator.
    if found.estimate > highest:
        found = replace(found, estimate=highest)
    return replace(interim, plain=found._within(lowest, highest))
