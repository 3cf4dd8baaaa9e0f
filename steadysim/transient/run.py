"""One run of `time_integral`: a pilot that chooses the scheme and the strata's shares, then the rest."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from steadysim._streams import Streams
from steadysim._typing import Floats, Integers
from steadysim.estimators.spread import Reading
from steadysim.run.goal import Goal
from steadysim.run.pursuit import Order
from steadysim.transient.sample import Sample, Workshop
from steadysim.transient.sources import Recipe

# The pilot gets at most about this share of the work that the run is expected to take. Its observations
# are not reused, since choosing by them would bias the estimate.
_PILOT_SHARE = 0.1
_FIRST_LOOK = 32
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
    doubt: float
    shares: Floats

    def at_least(self, errors: float) -> float:
        return self.efficiency / (1 + errors * self.doubt)

    def at_most(self, errors: float) -> float:
        return self.efficiency * (1 + errors * self.doubt)


def _judge(sample: Sample, *, optimal: bool) -> _Verdict | None:
    """Return the verdict on a pilot sample, unless it has not varied yet."""
    reading = sample.reading()
    if not math.isfinite(reading.plain.standard_error):
        return None
    shares, loads, work = sample.probabilities, sample.probabilities * sample.deviations(), sample.work
    if optimal:
        best = loads / np.sqrt(work)
        shares = (1 - _HEDGE) * best / best.sum() + _HEDGE * shares
    with np.errstate(all="ignore"):
        efficiency = float(1 / (loads**2 / shares).sum() / (shares * work).sum())
    return _Verdict(efficiency, 1 / math.sqrt(reading.evidence), shares)


class Replications:
    """A `Run` of the best of `candidates`, each a recipe and its strata. The first is the default."""

    stalled = False

    def __init__(
        self, shop: Workshop, goal: Goal, streams: Streams, candidates: Mapping[str, tuple[Recipe, Floats]]
    ) -> None:
        self._shop, self._goal, self._streams, self._candidates = shop, goal, streams, candidates
        self.effort, self.cost = shop.effort, shop.cost
        # The efficiency that the pilot measured for each candidate.
        self.trials: dict[str, float] = {}
        self._adopt(next(iter(candidates)))

    def _adopt(self, scheme: str) -> None:
        self.scheme, self.sample = scheme, self._sample(scheme, "replications")
        self._shares = self.sample.probabilities

    def _sample(self, scheme: str, stage: str) -> Sample:
        return Sample(self._shop, *self._candidates[scheme], self._streams.keys(stage))

    def pilot(self, *, optimal: bool) -> Generator[None, None, None]:
        """Choose the scheme, and if `optimal` the shares, unless the run is too short to repay that."""
        strata = len(self._shares)
        fewest = max(_FEWEST_PER_CANDIDATE, _FEWEST_PER_STRATUM * strata)
        optimal = optimal and strata > 1
        affordable = _PILOT_SHARE * self._goal.cycles / len(self._candidates)
        settled = self._shop.one_path and not self.sample.recipe.design.random
        if (len(self._candidates) == 1 and not optimal) or affordable < fewest or settled:
            return
        samples = {scheme: self._sample(scheme, f"pilot {scheme}") for scheme in self._candidates}
        default = samples[self.scheme]
        yield from default.add(np.full(strata, max(2, _FIRST_LOOK // strata)))
        budget = _PILOT_SHARE * self._outlook(default) * default.mean_work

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
                yield from sample.add(np.maximum(size // len(sample.probabilities) - sample.counts, 0))
                if verdict := _judge(sample, optimal=optimal):
                    verdicts[scheme] = verdict
            bar = max((verdict.at_least(2) for verdict in verdicts.values()), default=0.0)
            samples = {
                scheme: sample
                for scheme, sample in samples.items()
                if scheme not in verdicts or verdicts[scheme].at_most(2) >= bar
            }
            size *= 4

        self.trials = {scheme: verdict.efficiency for scheme, verdict in verdicts.items()}
        if self.scheme in verdicts:
            # A variance that rests on little is usually too low, so a challenger must win by its own error.
            scores = {scheme: verdict.at_least(scheme != self.scheme) for scheme, verdict in verdicts.items()}
            self._adopt(max(scores, key=scores.__getitem__))
            self._shares = verdicts[self.scheme].shares

    def _outlook(self, sample: Sample) -> float:
        """Return about how many observations like these the run will make."""
        goal, count = self._goal, int(sample.counts.sum())
        reading = replace(sample.reading(), concerns=[])
        return min(
            goal.cycles,
            count * goal.events / int(sample.events.sum()),
            count * goal.time / sample.time if sample.time else math.inf,
            goal.seconds * _WORK_PER_SECOND / sample.mean_work,
            count * goal.growth(reading) if goal.precise and reading.evidence > 0 else math.inf,
        )

    def extend(self, order: Order) -> Generator[None, None, None]:
        """Make more observations."""
        sample, events, room = self.sample, float(order.events), order.cycles
        if not sample.counts.all():
            # Each stratum needs two for a variance, and they tell how many events an observation takes.
            strata = len(self._shares)
            first = max(2, int(min(room, self._shop.lanes)) // strata) if room > 1 else 1
            for _ in sample.add(np.full(strata, first)):
                self.effort.cycles = int(sample.counts.sum())
            yield
            events, room = events - int(sample.events.sum()), room - first * strata
        # Lengths judged from a few observations may be far out, so the sample grows by steps.
        while events > 0 and room > 0:
            wanted = math.ceil(events / float((self._shares * sample.lengths).sum()))
            count, before = int(min(wanted, room, 16 * self.effort.cycles)), self.effort.events
            for _ in sample.add(self._allocate(count)):
                self.effort.cycles = int(sample.counts.sum())
                yield
            if count == wanted:
                return
            events, room = events - (self.effort.events - before), room - count

    def _allocate(self, count: int) -> Integers:
        """Split `count` among the strata, by how far each is behind its share."""
        have = self.sample.counts
        behind = np.cumsum(np.maximum(self._shares * (have.sum() + count) - have, 0))
        bounds: Integers = np.rint(behind / behind[-1] * count).astype(np.int64)
        return np.diff(bounds, prepend=0)

    def readings(self) -> dict[str, Reading]:
        """Return the estimate so far, if there is one."""
        return {"integral": self.sample.reading()} if self.sample.counts.all() else {}
