"""Decides, by counted work, how many control variates a run should carry, and applies them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from steadysim._typing import Floats
from steadysim.estimators.interim import InterimEstimate
from steadysim.estimators.means import ratio_residuals, read_means
from steadysim.estimators.regression import MARGIN, controlled_numerators, improved, with_numerators
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Layout, Ratio, Sums
from steadysim.models.engine import Engine, Variant
from steadysim.models.survey import survey
from steadysim.safeguards.findings import Findings
from steadysim.safeguards.stopping import Setting

# The choice is final after this many events. Before that the gain is rough, and tends to grow. A run with
# diagnostics has not yet seen what the controls may explain, so its trial goes on to the second figure.
_TRIAL_EVENTS, _LONGEST_TRIAL = 2**21, 2**25
_EARLY_BENEFIT_OF_DOUBT = 1.5
# A trial ends early if the controls lead by this factor.
_CLEAR_LEAD = 4.0
# The least share of the plain standard error that is reported: well above rounding in the fit.
_ROUNDING_SHARE = 1e-6
# A fit knows nothing of states that were never visited, and one visit to them could move the mean by
# about this many plain standard errors over the root of the number of events.
_UNSEEN = 100.0
_LONGEST_SURVEY = 2**19
# The quantile that stands for all that a user may read from a histogram.
_TAIL = 0.95


class ControlChoice:
    """A run starts with the engine's richest variant, and drops controls that do not pay their way."""

    def __init__(self, setting: Setting, engine: Engine, origin: Floats) -> None:
        self._setting, self._rule, self._engine, self._origin = setting, setting.rule, engine, origin
        self._variants = [Variant(engine.factory, engine.cost), *engine.controls.variants]
        self._keys = setting.streams.keys("regimes")
        self._surveyed, self._seen_all = 0, False
        self._plain_evidence: dict[str, float] = {}
        # Fits are needed more than once at a checkpoint, so they are kept, by its events and their columns.
        self._fits: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        self.on_trial = len(self._variants) > 1 and not self._variants[-1].required

    @property
    def variant(self) -> Variant:
        """The core model to run now."""
        return self._variants[-1]

    @property
    def columns(self) -> int:
        """The number of its columns."""
        return self.variant.core.columns

    def reconsider(self, findings: Findings, *, flagged: bool) -> bool:
        """Choose the variant with the least variance times work. Return whether that is a change.

        `flagged` says that an audit has found something missing.
        """
        assert findings.sums is not None
        final = self._setting.effort.events >= _TRIAL_EVENTS
        interims = list(findings.interims.values())
        troubled = flagged or any(interim.diagnostics for interim in interims)
        if troubled and self._setting.effort.events < _LONGEST_TRIAL:
            return False
        # What counts is the measure that would keep the run going longest.
        targets = np.array([max(self._rule.target(interim), 1e-300) for interim in interims])
        with np.errstate(all="ignore"):
            shortfalls = np.array(
                [self._errors(findings.sums, variant) / targets for variant in self._variants]
            )
        shortfalls[:, [interim.flat for interim in interims]] = 1e30
        worst = np.nan_to_num(shortfalls, nan=1e30).clip(1e-100, 1e30).max(axis=1) ** 2
        handicap = MARGIN if final else 1 / _EARLY_BENEFIT_OF_DOUBT
        work = [variant.cost * handicap**index for index, variant in enumerate(self._variants)]
        best, before = int(np.argmin(worst * work)), len(self._variants)
        del self._variants[best + 1 :]
        scores = (worst * work)[: best + 1]
        self.on_trial = best > 0 and not (final or _CLEAR_LEAD * scores[-1] < scores[:-1].min())
        return len(self._variants) < before

    def apply(self, findings: Findings) -> Findings:
        """Return the result with controlled estimates wherever they are better. Every diagnostic stays."""
        interims, plain = dict(findings.interims), findings.sums
        assert plain is not None
        self._plain_evidence = {name: interim.evidence for name, interim in interims.items()}
        sound = [name for name, interim in interims.items() if _may_be_controlled(interim)]
        if len(self._variants) == 1 or not sound:
            return findings
        columns, rows = self._fit(plain, self.variant)
        # Cached coefficients may include controls that were dropped, so they are truncated.
        rows = rows[:, : plain.groups.shape[1]]
        fitted, coefficients = (
            dict(zip(plain.layout.ratios, each, strict=True)) for each in (columns.T, rows)
        )
        numerators = {name: fitted[name] for name in sound}
        floor = self._plain_share()
        controlled = read_means(with_numerators(plain, numerators, floor), self._setting.level)
        for name in sound:
            before, after = interims[name], controlled[name]
            limits = self._engine.proofs.ranges.get(name, (-math.inf, math.inf))
            better = improved(after.plain, before, *limits)
            if better is not None and (before.diagnostics or not after.diagnostics):
                if floor == _ROUNDING_SHARE and better.variance_reduction * (2 * floor) ** 2 > 1:
                    better = replace(better, interval_rule=replace(better._bounds(), fixed=True))
                interims[name] = replace(after, plain=better, diagnostics=before.diagnostics)
            else:
                del numerators[name]
        timeline = findings.timeline
        used = {name: coefficients[name] for name in numerators}
        if timeline is not None:
            totals = timeline.totals
            added = [
                totals[:, plain.layout.ratios[name].numerator] - (totals * row).sum(axis=1)
                for name, row in used.items()
            ]
            timeline = replace(timeline, totals=np.column_stack([totals, *added]))
        sums = with_numerators(plain, numerators, floor)
        if plain.layout.histograms.keys() & numerators.keys():
            controls = tuple(self._columns(self.variant))
            sums = replace(sums, layout=replace(sums.layout, controls=controls, least_error=floor))
        return replace(findings, interims=interims, sums=sums, timeline=timeline, coefficients=used)

    def tails(self, found: Findings) -> list[InterimEstimate]:
        """Return the means that have histograms, each with only the gain that controls give its upper tail.

        A run waits for these too, so that controls never leave its percentiles less precise.
        """
        assert found.sums is not None
        names = [name for name in found.sums.layout.histograms if name in found.coefficients]
        if not names:
            return []
        plain = replace(found.sums, layout=self._engine.layout)
        errors = dict(zip(plain.layout.ratios, self._errors(plain, self.variant).tolist(), strict=True))
        # The tail's interval needs as much evidence as the plain mean's, of which controls leave no trace.
        return [
            InterimEstimate(
                replace(found.interims[name].plain, standard_error=errors[name]), self._plain_evidence[name]
            )
            for name in names
        ]

    def _columns(self, variant: Variant) -> range:
        return range(self._engine.core.columns, variant.core.columns)

    def _fit(self, sums: Sums, variant: Variant) -> tuple[Floats, Floats]:
        events, key = self._setting.effort.events, variant.core.columns
        self._fits = {known: fit for known, fit in self._fits.items() if known[0] == events}
        if (events, key) not in self._fits:
            self._fits[events, key] = controlled_numerators(sums, self._columns(variant))
        return self._fits[events, key]

    def _errors(self, sums: Sums, variant: Variant) -> Floats:
        """Return each ratio's standard error, with no more gain than its histogram's upper tail has."""
        errors = _standard_errors(sums, self._fit(sums, variant)[0])
        if sums.layout.histograms and (columns := self._columns(variant)):
            tails = _with_tails(sums)
            with np.errstate(all="ignore"):
                left = _standard_errors(tails, controlled_numerators(tails, columns)[0]) / _standard_errors(
                    tails
                )
            errors = np.fmax(errors, _standard_errors(sums) * np.minimum(left, 1))
        return errors

    def _plain_share(self) -> float:
        """Return the floor: small if paths much shorter than the run meet every regime of the model."""
        engine, events = self._engine, self._setting.effort.events
        wanted = min(events // 4, _LONGEST_SURVEY)
        if not self._seen_all and wanted >= 2 * self._surveyed:
            self._surveyed = wanted

            def states() -> Floats:
                lanes = engine.core.lanes
                found = survey(
                    engine, next(self._keys), self._origin, None, max(1, wanted // lanes), 2**14 // lanes
                )
                return found.snapshots[len(found.snapshots) // 4 :].reshape(-1, len(self._origin))

            self._seen_all = engine.controls.shows_every_regime(states)
        return _ROUNDING_SHARE if self._seen_all else min(1.0, _UNSEEN / math.sqrt(events))


def _standard_errors(sums: Sums, numerators: Floats | None = None) -> Floats:
    numerators = sums.groups[:, sums.layout.numerators] if numerators is None else numerators
    residuals = ratio_residuals(numerators, sums.groups[:, sums.layout.denominators])[1]
    return spread(residuals, paths=sums.paths, units=sums.units).standard_error


def _with_tails(sums: Sums) -> Sums:
    """Return the sums in which each ratio that has a histogram is the share of it in the upper tail."""
    ratios, added = dict(sums.layout.ratios), list[Floats]()
    for name, histogram in sums.layout.histograms.items():
        bins = sums.groups[:, histogram.first : histogram.first + len(histogram.lower)]
        if name in ratios:
            totals = bins.sum(axis=0).cumsum()
            column = sums.groups.shape[1] + len(added)
            ratios[name] = Ratio(column, column + 1)
            added += [
                bins[:, np.searchsorted(totals, _TAIL * totals[-1]) + 1 :].sum(axis=1),
                bins.sum(axis=1),
            ]
    return replace(sums, layout=Layout(ratios), groups=np.column_stack([sums.groups, *added]))


def _may_be_controlled(interim: InterimEstimate) -> bool:
    return interim.only_thin and not interim.settled and math.isfinite(interim.plain.standard_error)
