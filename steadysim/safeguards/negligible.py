"""Measures that are too small to be worth waiting for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from steadysim.estimators.interim import STOPPING_EVIDENCE, InterimEstimate
from steadysim.estimators.intervals import Student
from steadysim.models.engine import Engine
from steadysim.safeguards.audit import Effect
from steadysim.safeguards.findings import Findings
from steadysim.safeguards.stopping import Setting

# A measure is negligible below this share of its unit: a thousandth of the arrivals, or of a service time.
NEGLIGIBLE = 1e-3
# With no precision asked for, a measure below the first share needs only the lesser of this relative and
# this absolute half-width. That joins the default of 1% at the first share itself.
_SMALL, _SMALL_RTOL, _SMALL_ATOL = 0.2, 0.1, 0.002
# Rare events come in clusters. Where none is in sight, each is taken to be worth this many units.
_CLUSTER = 100


@dataclass(frozen=True)
class Negligibles:
    """Finds them among a run's measures. Those that the user `named` are waited for, except in a decision."""

    setting: Setting
    engine: Engine
    named: bool

    def candidates(self, found: Findings) -> dict[str, float]:
        """Return the estimates that are near 0, and the shares that are near 1, each with its unit."""
        rule, known = self.setting.rule, self.engine.diagnostics
        units = known.units if rule.deciding or not self.named else {}
        sound = {name: each for name, each in found.interims.items() if each.only_thin and not each.settled}
        limit = _SMALL if rule.by_default else NEGLIGIBLE
        small = {
            name: units[name]
            for name, each in sound.items()
            if name in units and 0 <= each.plain.estimate < limit * units[name]
        }
        # If every measure is tiny, none is exempt from the precision target.
        small = small if len(small) < len(found.interims) or rule.deciding else {}
        shares = (name for name in known.shares if name in sound and sound[name].diagnostics)
        return small | {name: 1.0 for name in shares if sound[name].plain.estimate > 1 - NEGLIGIBLE}

    def excuse(self, found: Findings, effects: Mapping[str, Effect]) -> Findings:
        """Settle the negligible estimates, as they stand or with a bound that allows for the audit."""
        excused = self._of_next_to_nobody(found)
        for name, unit in self.candidates(found).items():
            effect = effects.get(name, Effect())
            # In a lasting regime that the run has not seen, anything may grow that is 0 so far.
            if not effect.is_lasting and (bounded := self._bounded(found, name, unit, effect.size)):
                excused[name] = bounded
        doubted = [name for name, each in found.interims.items() if each.diagnostics and name not in excused]
        fed = self.engine.diagnostics.fed_by(doubted) if excused and doubted else ()
        return found.changed(
            {
                name: replace(each, diagnostics=(), settled="negligible")
                for name, each in excused.items()
                if name not in fed
            }
        )

    def _observations(self, found: Findings, name: str) -> float:
        """Return the customers that a measure is an average over, or else the events."""
        if name not in self.engine.diagnostics.per_customer:
            return self.setting.effort.events
        assert found.sums is not None
        return float(found.sums.groups[:, self.engine.layout.ratios[name].denominator].sum())

    def _bounded(self, found: Findings, name: str, unit: float, unseen: float) -> InterimEstimate | None:
        """Return an estimate with room for what may have been missed, if it is negligible even so."""
        interim = found.interims[name]
        sound = not interim.diagnostics and interim.evidence >= STOPPING_EVIDENCE
        if interim.diagnostics:
            interim = interim.allowing_for_more(_CLUSTER * unit / max(self._observations(found, name), 1))
        plain = interim.plain._widened(unseen) if unseen else interim.plain
        low, high = plain.confidence_interval()
        precise = sound and plain.half_width <= min(_SMALL_RTOL * plain.estimate, _SMALL_ATOL * unit)
        nearly_all = name in self.engine.diagnostics.shares and low > 1 - NEGLIGIBLE
        good = high < NEGLIGIBLE * unit or nearly_all or (precise and self.setting.rule.by_default)
        return replace(interim, plain=plain) if good else None

    def _of_next_to_nobody(self, found: Findings) -> dict[str, InterimEstimate]:
        """Return the averages over so few of the customers that no run within the cap could be precise."""
        rule, few = self.setting.rule, NEGLIGIBLE / 10 * self.setting.effort.events
        if self.named or rule.deciding or not rule.precise:
            return {}
        return {
            name: replace(each, plain=replace(each.plain, standard_error=math.inf, interval_rule=Student()))
            if each.diagnostics
            else each
            for name, each in found.interims.items()
            if name in self.engine.diagnostics.per_customer
            and each.only_thin
            and not each.settled
            and self._observations(found, name) + _CLUSTER < few
        }
