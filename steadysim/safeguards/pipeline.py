"""The checks that every estimate goes through, in their order."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from steadysim._typing import Floats
from steadysim.estimators.ensemble import shared_swings
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.estimators.means import read_means
from steadysim.estimators.sums import Layout
from steadysim.models.engine import Engine
from steadysim.safeguards import evidence
from steadysim.safeguards.audit import Auditor, Effect, ErrorTerm
from steadysim.safeguards.control_choice import ControlChoice
from steadysim.safeguards.findings import Findings, Inherited, Verdict
from steadysim.safeguards.negligible import NEGLIGIBLE, Negligibles
from steadysim.safeguards.stopping import Effort, Outlook, Setting, StoppingRule

# A measure with an incurable diagnostic may never converge, yet gets this much work towards a usable
# estimate.
_WORK_IF_INCURABLE = 2**25


class Safeguards:
    """Reviews the findings of one run; or with no `setting`, what is read from a finished result.

    A check applies whenever the findings hold the facts that it needs. With an `engine`, whose paths begin at
    `origin`, they can be audited. If they are of its `measures`, all that it knows of those is used too.
    """

    def __init__(
        self,
        setting: Setting | None = None,
        engine: Engine | None = None,
        *,
        origin: Floats | None = None,
        measures: tuple[str, ...] = (),
        named: bool = True,
    ) -> None:
        self._rule = setting.rule if setting else StoppingRule.exactly(1)
        self._effort = setting.effort if setting else Effort()
        self._engine, self._measures = engine, measures
        self._auditor, self._controls, self._negligibles = None, None, None
        if setting and engine:
            origin, self._level = engine.start if origin is None else origin, setting.level
            self._auditor = Auditor(setting, engine, origin)
            if measures:
                self._controls = ControlChoice(setting, engine, origin)
                self._negligibles = Negligibles(setting, engine, named)
        # The result is usually that of the last checkpoint, so that is kept, and if complete its events.
        self.reviewed, self._complete_at = Findings({}), -1

    def review(self, found: Findings, *, final: bool = False) -> Findings:
        """Return the findings after every check. At a checkpoint, they are audited only if they would do."""
        if self._complete_at == self._effort.events:
            return self.reviewed
        incurable = self._engine.diagnostics.incurable if self._engine and self._measures else {}
        patient = bool(incurable) and not final and self._work < _WORK_IF_INCURABLE

        found = self._apply_proofs(found)
        found = self._inherit_doubts(found, {} if patient else incurable)
        found = self._find_stranded(found)
        found = plain = self._weigh_evidence(found)
        # Controls come after the diagnostics of the plain estimates, so that they can hide none.
        found = self._controls.apply(found) if self._controls else found
        if not (final or (self._auditor and self._auditor.is_due)):
            self.reviewed = self._excuse(found, {})
            if self._rule.outlook(self.reviewed.interims.values()).growth > 1:
                return self.reviewed
        effects = self._audit(found)
        if found.coefficients and any(effect.is_lasting for effect in effects.values()):
            # A fit can explain away a regime that the run has barely met, and so hide what lies beyond it.
            found, effects = plain, self._audit(plain)
        found = self._excuse(found, effects)
        found = self._allow_for_unseen(found, effects)

        self.reviewed, self._complete_at = found, -1 if patient else self._effort.events
        return found

    def outlook(self, reviewed: Findings) -> Outlook:
        """Return how much more work some reviewed findings call for."""
        tails = self._controls.tails(reviewed) if self._controls else []
        return self._rule.outlook([*reviewed.interims.values(), *tails])

    def verdict(self, found: Findings) -> Verdict:
        """Review the findings, keep each interval to its range, and warn of any precision that was missed."""
        found = self._keep_in_range(self.review(found, final=True))
        estimates = self._rule.conclude(found.interims, self._effort)
        if self._engine and self._measures and (caution := self._engine.diagnostics.caution):
            estimates = {name: each._warned(caution) for name, each in estimates.items()}
        return Verdict(estimates, self._rule.reached(found.interims), found)

    @property
    def controls(self) -> ControlChoice:
        """The choice of control variates, for a run of an engine's measures."""
        assert self._controls is not None
        return self._controls

    def reconsider_controls(self, found: Findings) -> bool:
        """Drop the control variates that do not pay their way, and return whether any were."""
        return self.controls.reconsider(found, flagged=bool(self._auditor and self._auditor.flagged))

    def lacks_brief_events(self, interim: InterimEstimate) -> bool:
        """Say whether an estimate is in doubt for rare events that are soon over, and for no whole regime."""
        if not (self._auditor and interim.diagnostics) or self._auditor.found_regime:
            return False
        return interim.only_thin or self._auditor.flagged

    @property
    def _work(self) -> float:
        return self._effort.events * (self._engine.cost if self._engine else 1)

    def _apply_proofs(self, found: Findings) -> Findings:
        """Put in what the model proves, since a run cannot tell a constant from an event too rare to see."""
        if not (self._engine and self._measures):
            return found
        proofs, window, interims = self._engine.proofs, self._engine.window, {}
        # If all paths are the same then one says it all, unless each is observed from a time of its own.
        one_will_do = found.runs == 1 and not (window and window.stagger)
        for name in self._measures:
            if name in proofs.means:
                value, error = proofs.means[name]
                interims[name] = InterimEstimate.exact(value, self._level, error)
                continue
            interims[name] = interim = found.interims[name]
            unvaried = interim.flat or (one_will_do and math.isfinite(interim.plain.estimate))
            if not (unvaried and interim.only_thin and found.exact_if):
                continue
            if (mean := proofs.fixed_mean(name)) is not None:
                interims[name] = InterimEstimate.exact(mean, self._level)
            elif proofs.certainty(name) & found.exact_if:
                interims[name] = InterimEstimate.exact(interim.plain.estimate, self._level)
        return replace(found, interims=interims, ranges=proofs.ranges)

    def _inherit_doubts(self, found: Findings, incurable: Mapping[str, str]) -> Findings:
        """Add the doubts about what each estimate rests on: other estimates, or a model with heavy tails."""
        changes = {}
        for name, interim in found.interims.items():
            if not interim.settled and (name in incurable or name in found.inherited):
                sources = found.inherited.get(name, ())
                doubts = [Diagnostic(incurable[name], math.inf)] if name in incurable else []
                doubts += [each for source in sources for each in source.diagnostics]
                least = min([interim.evidence, *(source.evidence for source in sources)])
                changes[name] = replace(interim.doubted(*doubts), evidence=least)
        return found.changed(changes)

    def _find_stranded(self, found: Findings) -> Findings:
        """Doubt each mean from which the time of customers who have not left is clearly missing."""
        if not (self._engine and found.sums and (uncounted := self._engine.diagnostics.uncounted)):
            return found
        text = (
            "some customers stay for longer than the run, so they are left out of this; add capacity, or ask "
            "for jobs, or for each station's own mean with no profile"
        )
        changes = {}
        for name, share in read_means(replace(found.sums, layout=Layout(uncounted)), self._level).items():
            if share.plain.estimate > NEGLIGIBLE + (0 if share.flat else 4 * share.plain.standard_error):
                changes[name] = found.interims[name].doubted(Diagnostic(text))
        return found.changed(changes)

    def _weigh_evidence(self, found: Findings) -> Findings:
        """Trust a thin estimate after all, where there is reason to, at a width that allows for that."""
        changes = {}
        for name, interim in found.interims.items():
            inherited = any(source.diagnostics for source in found.inherited.get(name, ()))
            if interim.settled or inherited or not interim.only_thin:
                continue
            if interim.diagnostics:
                interim = evidence.if_normal(interim, found.runs)
            if interim.diagnostics and name in found.steps:
                interim = interim.allowing_for_more(found.steps[name])
            if found.sums is not None and self._rule.precise:
                interim = evidence.trade_precision_for_trust(interim, self._rule.target(interim))
            changes[name] = interim
        return found.changed(changes)

    def _audit(self, found: Findings) -> dict[str, Effect]:
        """Return how far each estimate that may yet be trusted is off for what the run did not see."""
        if not (self._engine and self._auditor and found.exposure):
            return {}
        small = self._negligibles.candidates(found) if self._negligibles else {}
        unsettled = {name: each for name, each in found.interims.items() if not each.settled}
        wanted = {
            name: each
            for name, each in unsettled.items()
            if name in small or not each.diagnostics or (each.flat and each.only_thin)
        }
        if wanted and self._auditor.is_due:
            # There may be no time for a second audit, of those that are in doubt only so far.
            wanted = {name: each for name, each in unsettled.items() if math.isfinite(each.plain.estimate)}
        # An effect below the tolerance changes no verdict, so the audit need not look closely at it.
        tolerances = {
            name: NEGLIGIBLE * small[name] / 10
            if name in small and each.diagnostics
            else (0.0 if each.flat else each.plain.standard_error)
            for name, each in wanted.items()
        }
        error_term = found.error_term or (lambda name: self.error_of_ratio(found, name))
        columns = self._controls.columns if self._controls else self._engine.core.columns
        effects = self._auditor.effects(
            found.exposure, tolerances, error_term, columns, bool(found.coefficients)
        )
        own = found.unseen() if effects else {}
        return {
            name: max(effect, own.get(name, effect), key=lambda each: each.size)
            for name, effect in effects.items()
        }

    def error_of_ratio(self, found: Findings, name: str) -> ErrorTerm:
        """Return how the error of one of the engine's measures depends on its columns."""
        assert self._engine is not None
        assert found.sums is not None
        assert found.exposure is not None
        ratio, interim, groups = self._engine.layout.ratios[name], found.interims[name], found.sums.groups
        time, above, below = groups[:, [0, ratio.numerator, ratio.denominator]].sum(axis=0)
        fitted = found.coefficients.get(name, np.empty(0))[: self.controls.columns]
        weights = defaultdict(float, {column: -fitted[column] for column in np.flatnonzero(fitted).tolist()})
        weights[ratio.numerator] += 1
        controlled = name in found.coefficients
        weights[ratio.denominator] -= interim.plain.estimate - ratio.offset if controlled else above / below
        # Whatever happens before a window opens can still matter within it.
        return ErrorTerm(weights, below * (found.exposure.time / time), interim.largest)

    def _excuse(self, found: Findings, effects: Mapping[str, Effect]) -> Findings:
        return self._negligibles.excuse(found, effects) if self._negligibles else found

    def _allow_for_unseen(self, found: Findings, effects: Mapping[str, Effect]) -> Findings:
        """Widen each interval for what the audits found, its own and its sources', and for paths in phase."""
        changes, swings = {}, shared_swings(found.sums) if found.sums else {}
        for name, interim in found.interims.items():
            if self._auditor and name in effects and interim.only_thin and not interim.settled:
                changes[name] = interim = self._auditor.judge(interim, effects[name])
            bias = swings.get(name, 0.0) + sum(source.bias for source in found.inherited.get(name, ()))
            if bias and not interim.settled:
                changes[name] = replace(interim, plain=interim.plain._widened(bias))
        return found.changed(changes)

    def _keep_in_range(self, found: Findings) -> Findings:
        changes = {}
        for name in found.ranges.keys() & found.interims.keys():
            interim, (lowest, highest) = found.interims[name], found.ranges[name]
            plain = interim.plain
            # A share's numerator takes in customers who came during a warm-up, so it can be above 1.
            if self._measures and plain.confidence_interval().low > highest * (1 + 1e-9):
                text = (
                    f"it is above {highest:g}, since it takes in customers who came before the time that is "
                    "observed; with drain=True it is about those who come within that time"
                )
                changes[name] = interim.doubted(Diagnostic(text, math.inf))
                continue
            if self._measures and plain.estimate > highest:
                plain = replace(plain, estimate=highest)
            changes[name] = replace(interim, plain=plain._within(lowest, highest))
        return found.changed(changes)


def derived(
    interim: InterimEstimate,
    sources: Sequence[Inherited],
    limits: tuple[float, float] = (-math.inf, math.inf),
) -> Estimate:
    """Return the verdict on one estimate that is read from a finished result."""
    found = Findings({"": interim}, inherited={"": sources}, ranges={"": limits})
    return Safeguards().verdict(found).estimates[""]
