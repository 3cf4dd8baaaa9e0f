"""Designs side by side, and their differences."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats, Seed
from steadysim.decisions.paired import Paired, Reading, checked_designs
from steadysim.decisions.study import Design, Study
from steadysim.estimators.differences import difference, residuals_of
from steadysim.estimators.interim import InterimEstimate
from steadysim.estimators.sums import Sums
from steadysim.results.alerts import announce
from steadysim.results.result import Result
from steadysim.results.several import Results, label
from steadysim.run.runner import Options
from steadysim.safeguards import Findings, Inherited, Safeguards
from steadysim.safeguards.stopping import Outlook, StoppingRule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A difference of 0 would never reach a relative precision. So it counts as at least a share of the mean
# itself: if the precision is the default, and otherwise if the difference cannot be told from 0.
_LEAST_BY_DEFAULT, _LEAST_IF_UNCLEAR = 0.1, 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Results, kind="comparison"):
    """What `compare` returns: a frozen mapping from each design's name to its `Result`.

    Attributes
    ----------
    events : int
        Over all designs, pilots included.
    converged : bool
        Whether the differences from the first design reached the precision asked for.
    seed : int
        Pass it as `rng` to replay the comparison.
    """

    events: int
    converged: bool
    seed: int
    # For each design, the first that is equal to it.
    _twins: tuple[int, ...]
    # What the stopping rule had to say of each design's differences from the first, by measure.
    _notes: tuple[Mapping[str, str], ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        shapes = {each._sums and len(each._sums.groups) for each in self._results}
        if len(self._twins) != len(self) or len(shapes) != 1 or None in shapes:
            raise ValueError("the designs' runs are not paired")

    def difference(self, a: Any, b: Any) -> Result:
        """Return the means of design `a` less those of design `b`, with intervals from the paired runs."""
        first, second = self._index(a), self._index(b)
        found, residuals = differences(self[a], self[b], same=self._twins[first] == self._twins[second])
        notes = self._notes[first + second] if self._notes and 0 in (first, second) else {}
        estimates = {
            name: each._warned(*filter(None, [notes.get(name)]))
            for name, each in Safeguards().verdict(found).estimates.items()
        }
        like = self[a]._sums
        assert like is not None
        values = {name: each.estimate for name, each in estimates.items()}
        return Result(
            estimates,
            method="paired replications",
            events=self[a].events + self[b].events,
            time=self[a].time + self[b].time,
            replications=self[a].replications,
            warmup=self[a].warmup,
            converged=not notes and all(each.reliable for each in estimates.values()),
            seed=self.seed,
            confidence_level=self[a].confidence_level,
            _sums=Sums.linearized(values, residuals, like.groups[:, 0]),
        )

    def plot(self, measures: str | Iterable[str] | None = None) -> Figure:
        """Draw each measure beside its differences from the first design: as curves, if names are numbers."""
        return self._draw(measures, beside=self._from_first())

    def _from_first(self) -> list[Result]:
        return [self.difference(name, self._keys[0]) for name in self]

    def _columns(self) -> list[tuple[str, list[Result | None]]]:
        return [*super()._columns(), (f"minus {label(self._keys[0])}", [None, *self._from_first()[1:]])]

    def _facts(self) -> list[str]:
        first = self._results[0]
        warmup = f", warm-up {first.warmup:.4g}" if first.warmup else ""
        return [f"{first.replications:,} paired runs, {self.events:,} events{warmup}, seed {self.seed}"]


def differences(a: Result, b: Result, *, same: bool = False) -> tuple[Findings, Floats]:
    """Return a - b for the measures of both, with its residuals. `same` says that they are of one design."""
    assert a._sums is not None
    assert b._sums is not None
    names = [name for name in a if name in b]
    residuals = np.array([residuals_of(a._sums, name) - residuals_of(b._sums, name) for name in names])
    interims, steps = dict.fromkeys(names, InterimEstimate.exact(0.0, a.confidence_level)), {}
    for name, own in zip(names, residuals, strict=True) if not same else ():
        interims[name], steps[name] = difference(a[name], b[name], own, a.replications)
    inherited = {name: [Inherited.of(a[name]), Inherited.of(b[name])] for name in names}
    found = Findings(interims, runs=a.replications, inherited=inherited, steps=steps)
    return found, residuals.reshape(len(names), len(a._sums.groups)).T


def compare(
    designs: Mapping[Any, Design],
    measures: str | Iterable[str] | None = None,
    *,
    until: float | None = None,
    warmup: float = 0,
    drain: bool = False,
    average: Literal["customers", "replications"] = "customers",
    replications: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    events: int | None = None,
    seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Run several designs on common random numbers, so that their differences are far more precise.

    Parameters
    ----------
    designs : mapping
        From names to models, or to functions as `replicate` takes. If the names are numbers, this is a
        scan of a parameter. Stations and classes share their random numbers by name.
    measures : str or iterable of str, optional
        By default, those that all the designs have.
    until, warmup, drain, average, replications
        With `until`, as for `replicate`. Without it the means are those of the long run, from runs whose
        warm-up and length a pilot chooses.
    rtol, atol : float, optional
        The precision of the differences from the first design; with no stopping condition, ``rtol=0.01``.
        By default, a difference under a tenth of the mean counts as that much. If `rtol` is given, only one
        that cannot be told from 0 counts as a hundredth of the mean.
    confidence_level, events, seconds, rng, workers, executor, progress
        As for `steady_state`. Each interval is for its own difference, and limits are on the whole.

    Returns
    -------
    Comparison

    Warns
    -----
    SteadyStateWarning
        If an estimate is not reliable, or the precision was not reached.

    Examples
    --------
    >>> import steadysim as ss
    >>> slow = ss.Queue(arrivals=ss.dists.Exponential(rate=1), service=ss.dists.Exponential(rate=2))
    >>> fast = slow.replace(service=ss.dists.Exponential(rate=2.25))
    >>> both = ss.compare({"slow": slow, "fast": fast}, "sojourn", rng=1)
    >>> round(both.difference("fast", "slow")["sojourn"].estimate, 2)
    -0.2
    """
    limit = None if replications is None else _checks.count("replications", replications)
    study = Study(
        StoppingRule.of_replications(limit, rtol=rtol, atol=atol, events=events, seconds=seconds),
        Options(confidence_level, rng, workers, executor, progress),
        until,
        warmup,
        drain,
        average,
    )
    found = _Comparing(checked_designs(designs), measures, study).carry_out()
    announce(found._labelled())
    return found


class _Comparing(Paired[Comparison]):
    def _findings(self, readings: list[Reading]) -> list[Findings]:
        """Return each design's differences from the first, or for a lone design its own estimates."""
        (first, firsts), twins, rule = readings[0], self._twins, self.study.rule
        every = [Findings(firsts if len(readings) == 1 else {})]
        for index, (result, own) in enumerate(readings[1:], 1):
            found = differences(result, first, same=twins[index] == 0)[0]
            interims, inherited = {}, {}
            for name, interim in Safeguards().review(found, final=True).interims.items():
                unclear = abs(interim.plain.estimate) <= 2 * interim.plain.half_width
                least = _LEAST_BY_DEFAULT if rule.by_default else _LEAST_IF_UNCLEAR * unclear
                scale = max(abs(interim.plain.estimate), least * abs(first[name].estimate))
                interims[name] = replace(found.interims[name], scale=scale)
                # Unlike their finished estimates, these tell how much more work would clear a doubt.
                inherited[name] = [
                    done._replace(
                        diagnostics=each.diagnostics, evidence=math.inf if each.settled else each.evidence
                    )
                    for done, each in zip(found.inherited[name], (own[name], firsts[name]), strict=True)
                ]
            every.append(replace(found, interims=interims, inherited=inherited))
        return every

    def outlook(self) -> Outlook:
        every = self._findings([self.read(index) for index in self.live])
        reviewed = (Safeguards().review(found, final=True).interims.values() for found in every)
        return self.study.rule.outlook([each for own in reviewed for each in own])

    def result(self) -> Comparison:
        readings = [self.read(index) for index in self.live]
        verdicts = [Safeguards(self.context).verdict(found) for found in self._findings(readings)]
        notes = [
            {
                name: each.warnings[-1]
                for name, each in own.estimates.items()
                if each.warnings and each.reliable
            }
            for own in verdicts
        ]
        return Comparison(
            tuple(self.names),
            tuple(result for result, _ in readings),
            events=self.effort.events,
            converged=all(each.converged for each in verdicts),
            seed=self.study.seed,
            _twins=tuple(self._twins),
            _notes=tuple(notes),
        )
