"""The best of several designs, by the sequential procedure KN++ of Kim and Nelson (2006)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, Literal, cast

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats, Seed
from steadysim.decisions.comparison import differences
from steadysim.decisions.decision import Decision
from steadysim.decisions.paired import Paired, checked_designs
from steadysim.decisions.study import Design, Study
from steadysim.estimators.differences import residuals_of
from steadysim.estimators.interim import STOPPING_EVIDENCE, InterimEstimate
from steadysim.estimators.intervals import Student
from steadysim.estimators.means import CYCLE_GROUPS
from steadysim.estimators.sums import Sums
from steadysim.results.result import Result
from steadysim.results.several import Results
from steadysim.run.runner import Options
from steadysim.safeguards import Safeguards
from steadysim.safeguards.stopping import Outlook, StoppingRule

# Designs are screened each time the work has grown by this factor. Fewer screenings only add to the safety.
_GROWTH = 1.3


def select_best(
    designs: Mapping[Any, Design],
    measure: str,
    *,
    tolerance: float,
    maximize: bool = False,
    until: float | None = None,
    warmup: float = 0,
    drain: bool = False,
    average: Literal["customers", "replications"] = "customers",
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    events: int | None = None,
    seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Decision:
    """Choose the design with the least mean, or the greatest, dropping the others as they fall behind.

    This is the procedure KN++ of Kim and Nelson (2001, 2006), on common random numbers as in `compare`. It
    screens after each batch of runs, and not after each run. If the best design leads every other by at least
    `tolerance`, it is chosen with the confidence asked for, in the limit of a small tolerance. With a smaller
    lead, either may be.

    Parameters
    ----------
    designs : mapping
        From names to models, or to functions as `replicate` takes.
    measure : str
    tolerance : float
        The least difference that matters, in the measure's own units. The work grows at most as its inverse
        square.
    maximize : bool, default False
    until, warmup, drain, average
        As for `compare`.
    rtol, atol : float, optional
        If given, the chosen design is then run on until its own mean is this precise.
    confidence_level, events, seconds, rng, workers, executor, progress
        As for `steady_state`. Limits are on the whole.

    Returns
    -------
    Decision

    Warns
    -----
    SteadyStateWarning
        If the effort ran out, or an estimate could not be trusted. The choice is then the leader.

    Examples
    --------
    >>> import steadysim as ss
    >>> def desk(n):
    ...     gaps, work = ss.dists.Exponential(rate=0.8), ss.dists.Exponential(mean=n)
    ...     return ss.Queue(arrivals=gaps, service=work, servers=n)
    >>> ss.select_best({n: desk(n) for n in (1, 2, 3)}, "sojourn", tolerance=0.1, rng=1).choice
    1
    """
    if not isinstance(measure, str):
        raise TypeError(f"measure must be the name of one measure, not {measure!r:.80}")
    rule = StoppingRule(rtol=rtol, atol=atol, events=events, seconds=seconds)
    rule.precise = True
    study = Study(
        rule, Options(confidence_level, rng, workers, executor, progress), until, warmup, drain, average
    )
    sign = 1 if _checks.flag("maximize", maximize) else -1
    tolerance = _checks.positive("tolerance", tolerance)
    decision = _Selecting(checked_designs(designs), measure, study, tolerance, sign).carry_out()
    decision._announce(unfinished=not decision.decided)
    return decision


def _allowance(error: float, freedom: float, odds: float, tolerance: float) -> float:
    """Return the half-width of the triangular region within which two designs both go on.

    `error` is the standard error of their difference, and `odds` is 1 over twice the risk of a wrong exit.
    """
    squared = 2 * math.log(max(odds, 1))
    squared = freedom * math.expm1(min(squared / freedom, 700)) if freedom < math.inf else squared
    return max(0.0, squared * error * error / (2 * tolerance) - tolerance / 2)


class _Selecting(Paired[Decision]):
    def __init__(
        self, designs: Mapping[Any, Design], measure: str, study: Study, tolerance: float, sign: int
    ) -> None:
        super().__init__(designs, measure, study)
        self._measure, self._tolerance, self._sign = measure, tolerance, sign
        self._latest: dict[int, Result] = {}
        # Each of the others may beat the best with an equal share of the risk.
        self._odds = (len(self.designs) - 1) / (2 * (1 - study.level))

    def _screen(self) -> tuple[int, list[InterimEstimate]]:
        """Drop the designs that are too far behind. Return the leader, and the estimates of the rest."""
        readings = {index: self.read(index) for index in self.live}
        self._latest |= {index: result for index, (result, _) in readings.items()}
        interims = {index: own[self._measure] for index, (_, own) in readings.items()}
        scores = {index: self._sign * each.plain.estimate for index, each in interims.items()}
        leader = max(scores, key=lambda index: -math.inf if math.isnan(scores[index]) else scores[index])
        residuals = {
            index: residuals_of(cast(Sums, self._latest[index]._sums), self._measure)
            for index, each in interims.items()
            if each.settled or each.evidence >= STOPPING_EVIDENCE
        }
        # Designs are dropped together, so one that is dropped may still drop another.
        dropped = {index for index in self.live if self._is_beaten(index, scores, residuals)}
        self.live = [index for index in self.live if index == leader or index not in dropped]
        return leader, [interims[index] for index in self.live]

    def _is_beaten(self, index: int, scores: Mapping[int, float], residuals: Mapping[int, Floats]) -> bool:
        """Say whether any live design, the leader or another, is so far ahead that this one is dropped.

        `residuals` has the designs whose variances are well enough known.
        """
        ahead = [other for other in self.live if (scores[other], -other) > (scores[index], -index)]
        if any(self._twins[other] == self._twins[index] for other in ahead):
            return True
        if math.isnan(scores[index]):
            return self.count >= CYCLE_GROUPS and any(not math.isnan(scores[other]) for other in self.live)
        for other in (
            sorted(set(ahead).intersection(residuals), key=lambda other: -scores[other])
            if index in residuals
            else ()
        ):
            # The whole allowance is costly to work out, and is at least this.
            least = _allowance(
                float(np.linalg.norm(residuals[other] - residuals[index])),
                math.inf,
                self._odds,
                self._tolerance,
            )
            if scores[other] - scores[index] >= least and self._is_clear(other, index):
                return True
        return False

    def _is_clear(self, better: int, worse: int) -> bool:
        found = differences(self._latest[better], self._latest[worse])[0]
        gap = Safeguards().verdict(found).estimates[self._measure]
        rule = gap._bounds().rule
        freedom = min(
            rule.degrees_of_freedom if isinstance(rule, Student) else math.inf, max(self.count - 1, 1)
        )
        least = _allowance(gap.standard_error, freedom, self._odds, self._tolerance)
        return gap.reliable and self._sign * gap.estimate >= least

    def outlook(self) -> Outlook:
        _, interims = self._screen()
        if len(interims) == 1:
            return self.study.rule.outlook([] if self.study.rule.by_default else interims)
        hopeless = any(each.is_final and not each.settled for each in interims)
        return Outlook(0.0 if hopeless else _GROWTH, sound=False)

    def result(self) -> Decision:
        leader, interims = self._screen()
        best = f"the {'greatest' if self._sign > 0 else 'least'} {self._measure!r}"
        doubts = [diagnostic.text for each in interims for diagnostic in each.diagnostics]
        remedy = doubts[0] if doubts else "raise events= or seconds=, or the tolerance"
        left = _checks.listing(self.names[index] for index in self.live)
        decided = len(self.live) == 1
        return Decision(
            self.names[leader],
            decided,
            Results(tuple(self.names), tuple(self._latest[index] for index in range(len(self.names)))),
            f"it has {best}, provided that the best design leads the others by at least {self._tolerance:g}"
            if decided
            else f"any of {left} may have {best}; {remedy}",
            self.effort.events,
            self.study.seed,
        )
