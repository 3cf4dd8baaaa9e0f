"""Short trial runs of a sampler, and what they show of its worth."""

from __future__ import annotations

import math
from dataclasses import dataclass

from steadysim._streams import Streams
from steadysim._typing import Floats
from steadysim.estimators.spread import spread
from steadysim.models.engine import ModelFactory
from steadysim.models.goals import Goals
from steadysim.run.rare.samplers import Biasing, Sampler, Splitting, Trial, factory_of, sample
from steadysim.safeguards.stopping import Effort, StoppingRule

ROWS = 64
# So many of the rows must carry a column's variance for a probe to have judged it.
_ENOUGH_EVIDENCE = 5.0
# A biased step lists all the jumps of its state, which costs about this many plain ones.
_BIASED_STEP = 5.0
# The pilot's work at most: in events, and as a share of the user's limits.
_MOST_EVENTS, _SHARE = 2**26, 0.5
# A probe is given up at the limit on seconds, but not before it has had so many.
_LEAST_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class Probe:
    """Rows of means over `trials` trials each."""

    sampler: Sampler
    rows: Floats
    trials: int
    events: int
    surveys: list[Floats]
    length: float = 0.0
    misfit: float = 0.0

    @property
    def each(self) -> float:
        """The events of one trial."""
        return self.events / (self.trials * len(self.rows))

    @property
    def work(self) -> float:
        """The work of one trial, in plain events."""
        return self.each * (_BIASED_STEP if isinstance(self.sampler, Biasing) else 1)

    def mean(self, column: int) -> float:
        """Return a column's mean over trials."""
        return float(self.rows[:, column].mean())

    def error(self, column: int) -> float:
        """Return the standard error of that."""
        return float(spread(self.rows[:, [column]] - self.mean(column)).standard_error[0]) / len(self.rows)

    def price(self, column: int) -> float:
        """Return the work for a relative variance of 1, which is infinite if the probe cannot tell."""
        mean, values = self.mean(column), self.rows[:, [column]]
        # The mean stays in the residuals, so that rows which all agree are evidence too.
        if not mean or not spread(values).evidence[0] >= _ENOUGH_EVIDENCE:
            return math.inf
        return (self.error(column) / mean) ** 2 * self.work * self.trials * len(self.rows)


class Prober:
    """Runs probes of one model on the calling thread, within a budget, and adds their events to `effort`."""

    def __init__(self, goals: Goals, rule: StoppingRule, streams: Streams, effort: Effort) -> None:
        self.goals, self.rule, self.effort = goals, rule, effort
        self.streams = streams
        self.factory: ModelFactory = factory_of(goals)
        self._keys = streams.keys("probes")
        self._last_event = effort.events + min(_SHARE * (rule.events - effort.events), _MOST_EVENTS)

    @property
    def left(self) -> float:
        """The events that the pilot may still take."""
        late = self.rule.elapsed() > _SHARE * self.rule.seconds
        return 0.0 if late else max(0.0, self._last_event - self.effort.events)

    def limit(self, events: float) -> None:
        """Allow the pilot no more than so many further events."""
        self._last_event = min(self._last_event, self.effort.events + events)

    def plain(self, block: int = 1) -> Splitting:
        """Return the sampler that does not accelerate."""
        return Splitting(((),) * len(self.goals.goals), block=block)

    def run(
        self, trial: Trial, sampler: Sampler, shape: tuple[int, int], most: float, *, survey: bool = False
    ) -> Probe | None:
        """Return a probe of so many rows and trials, or None if they take more than `most` events."""
        seconds = max(self.rule.seconds - self.rule.elapsed(), _LEAST_SECONDS)
        found = sample(
            self.factory.core, None, next(self._keys), trial, sampler, shape, most, survey, seconds
        )
        self.effort.events += int(most) if found is None else found.events
        return found and Probe(sampler, found.rows, shape[1], *found[1:])

    def measure(
        self, trial: Trial, sampler: Sampler, events: float, each: float, *, survey: bool = False
    ) -> Probe | None:
        """Return a probe of about so many events, given a guess at those of a trial."""
        while True:
            trials = max(1, round(events / each / ROWS))
            most = min(32 * max(events, ROWS * each), max(self.left, 4 * events))
            found = self.run(trial, sampler, (ROWS, trials), most, survey=survey)
            if found is None or found.events >= events / 4:
                return found
            each = found.each
