"""The pilot of `time_integral`, which chooses the scheme and the strata's shares."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from steadysim._typing import Floats, Integers
from steadysim.run.replications import run_plan
from steadysim.transient.observations import Observations, Problem
from steadysim.transient.sources import Recipe

# The pilot gets at most about this share of the work that the run is expected to take. Its observations
# are not reused, since choosing by them would bias the estimate.
_PILOT_SHARE = 0.1
_FIRST_SAMPLE = 32
_FEWEST_PER_CANDIDATE = 128
_FEWEST_PER_STRATUM = 16
_MOST_PER_CANDIDATE = 8192
_WORK_PER_SECOND = 1e8
# This much of the sample is always shared in proportion, in case the pilot misjudged a stratum.
_HEDGE = 0.1


@dataclass(frozen=True)
class _Verdict:
    """A candidate's efficiency in the pilot with these shares, and the relative error of that."""

    efficiency: float
    relative_error: float
    shares: Floats

    def at_least(self, errors: float) -> float:
        return self.efficiency / (1 + errors * self.relative_error)

    def at_most(self, errors: float) -> float:
        return self.efficiency * (1 + errors * self.relative_error)


def _judge(sample: Observations, *, optimal: bool) -> _Verdict | None:
    """Return the verdict on a pilot sample, unless it has not varied yet."""
    interim = sample.interim()
    if not math.isfinite(interim.plain.standard_error):
        return None
    shares, loads, work = sample.probabilities, sample.probabilities * sample.deviations(), sample.work
    if optimal:
        best = loads / np.sqrt(work)
        shares = (1 - _HEDGE) * best / best.sum() + _HEDGE * shares
    with np.errstate(all="ignore"):
        efficiency = float(1 / (loads**2 / shares).sum() / (shares * work).sum())
    return _Verdict(efficiency, 1 / math.sqrt(interim.evidence), shares)


class Selection:
    """Chooses among `candidates`, each a recipe and its strata. The first is the default."""

    def __init__(self, problem: Problem, candidates: Mapping[str, tuple[Recipe, Floats]]) -> None:
        self._problem, self._candidates, self._rule = problem, candidates, problem.context.rule
        # The experiment for the run itself, still empty.
        self.sample = self._sample(next(iter(candidates)), "replications")

    def _sample(self, scheme: str, stage: str) -> Observations:
        return Observations(
            self._problem, scheme, *self._candidates[scheme], self._problem.context.streams.keys(stage)
        )

    def _add(self, sample: Observations, counts: Integers) -> Generator[None, None, None]:
        return run_plan(self._problem.context, sample, sample.plan_strata(counts))

    def pilot(self, *, optimal: bool) -> Generator[None, None, None]:
        """Choose the scheme, and if `optimal` the shares, unless the run is too short to repay that."""
        strata = len(self.sample.probabilities)
        fewest = max(_FEWEST_PER_CANDIDATE, _FEWEST_PER_STRATUM * strata)
        optimal = optimal and strata > 1
        affordable = _PILOT_SHARE * self._rule.repeats / len(self._candidates)
        settled = self._problem.one_path and not self.sample.recipe.design.random
        if (len(self._candidates) == 1 and not optimal) or affordable < fewest or settled:
            return
        samples = {scheme: self._sample(scheme, f"pilot {scheme}") for scheme in self._candidates}
        default = samples[self.sample.scheme]
        yield from self._add(default, np.full(strata, max(2, _FIRST_SAMPLE // strata)))
        budget = _PILOT_SHARE * self._expected_total(default) * default.mean_work

        # Each round is four times the last, and drops the candidates that are clearly behind.
        verdicts: dict[str, _Verdict] = {}
        size = fewest
        while len(samples) > 1 or optimal:
            # Until it has run, a challenger is taken to cost twice what the default does.
            work = [
                item.mean_work if item.counts.all() else 2 * default.mean_work for item in samples.values()
            ]
            if size * sum(work) > budget or size > max(_MOST_PER_CANDIDATE, 4 * fewest):
                break
            for scheme, sample in samples.items():
                yield from self._add(sample, np.maximum(size // len(sample.probabilities) - sample.counts, 0))
                if verdict := _judge(sample, optimal=optimal):
                    verdicts[scheme] = verdict
            bar = max((verdict.at_least(2) for verdict in verdicts.values()), default=0.0)
            samples = {
                scheme: sample
                for scheme, sample in samples.items()
                if scheme not in verdicts or verdicts[scheme].at_most(2) >= bar
            }
            size *= 4

        if (chosen := self.sample.scheme) in verdicts:
            # A variance that rests on little is usually too low, so a challenger must win by its own error.
            scores = {scheme: verdict.at_least(scheme != chosen) for scheme, verdict in verdicts.items()}
            self.sample = self._sample(max(scores, key=scores.__getitem__), "replications")
            self.sample.shares = verdicts[self.sample.scheme].shares
        self.sample.trials = {scheme: verdict.efficiency for scheme, verdict in verdicts.items()}

    def _expected_total(self, sample: Observations) -> float:
        """Return about how many observations like these the run will make."""
        rule, count = self._rule, int(sample.counts.sum())
        interim = replace(sample.interim(), diagnostics=())
        return min(
            rule.repeats,
            count * rule.events / int(sample.events.sum()),
            count * rule.time / sample.time if sample.time else math.inf,
            rule.seconds * _WORK_PER_SECOND / sample.mean_work,
            count * rule.growth(interim) if rule.precise and interim.evidence > 0 else math.inf,
        )
