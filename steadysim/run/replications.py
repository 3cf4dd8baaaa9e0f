"""The one `Run` of independent replications. What a replication is, its `Experiment` says."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from steadysim.run.backends import Arguments
from steadysim.run.runner import RunContext, WorkRequest
from steadysim.safeguards.stopping import Outlook

_T = TypeVar("_T")
_T_co = TypeVar("_T_co", covariant=True)

# Lengths judged from a few replications may be far out, so their number grows at most this much at once.
_MOST_GROWTH = 16


class Work(NamedTuple):
    """What one chunk took."""

    events: int = 0
    time: float = 0.0


class PartialChunk(KeyboardInterrupt):
    """Ctrl-C stopped a task that had this outcome so far."""

    def __init__(self, outcome: object) -> None:
        super().__init__(outcome)
        self.outcome = outcome


class Experiment(Protocol[_T_co]):
    """Plans chunks of replications, and keeps their merged outcomes."""

    @property
    def count(self) -> int:
        """The replications merged so far."""

    @property
    def task(self) -> Any:
        """The function that the scheduler calls for each chunk."""

    def plan_first(self, most: float) -> Iterable[Arguments]:
        """Return the chunks to run before it is known how long a replication takes."""
        return ()

    def plan(self, count: int) -> Iterable[Arguments]:
        """Return the chunks of `count` more replications."""

    def merge(self, outcome: Any) -> Work:
        """Take in the next chunk's outcome."""

    def events_each(self, effort_events: int) -> float:
        """Return the events that a further replication is expected to take, given those of the run so far."""
        return max(1.0, effort_events / max(self.count, 1))

    def outlook(self) -> Outlook:
        """Return how the estimates stand against the stopping rule. A fixed number of runs needs none."""
        return Outlook(0.0)

    def result(self) -> _T_co | None:
        """Return what the user gets, or None if there is too little."""


def run_plan(
    context: RunContext, experiment: Experiment[Any], chunks: Iterable[Arguments]
) -> Generator[None, None, None]:
    """Run some chunks of an experiment, yielding after each is merged."""
    try:
        for outcome in context.scheduler.map(experiment.task, chunks):
            events, time = experiment.merge(outcome)
            context.effort.events += events
            context.effort.time += time
            yield
    except PartialChunk as stop:
        # Part of a chunk is not like a whole one, so it is kept only in place of nothing.
        if experiment.count == 0:
            experiment.merge(stop.outcome)
        raise


class Replications(Generic[_T]):
    """A `Run` that repeats an experiment. `cost` is the counted work of one event."""

    stalled = False

    def __init__(self, context: RunContext, experiment: Experiment[_T], cost: float = 1.0) -> None:
        self._context, self._experiment, self.cost = context, experiment, cost
        self._begun = False

    def extend(self, request: WorkRequest) -> Generator[None, None, None]:
        """Make more replications."""
        experiment, effort = self._experiment, self._context.effort
        last_event, last_replication = effort.events + request.events, effort.repeats + request.repeats
        if not self._begun:
            self._begun = True
            # Nothing is yielded on the way, since an estimate may need all of these.
            for _ in self._run(experiment.plan_first(request.repeats)):
                pass
            yield
        while effort.events < last_event and (room := last_replication - effort.repeats) > 0:
            wanted = most = room
            if request.events < math.inf:
                wanted = math.ceil((last_event - effort.events) / experiment.events_each(effort.events))
                most = min(room, _MOST_GROWTH * max(effort.repeats, 1))
            yield from self._run(experiment.plan(int(min(wanted, most))))
            if wanted <= most:
                return

    def _run(self, chunks: Iterable[Arguments]) -> Generator[None, None, None]:
        for _ in run_plan(self._context, self._experiment, chunks):
            self._context.effort.repeats = self._experiment.count
            yield

    def outlook(self) -> Outlook:
        """Return how the estimates stand."""
        return self._experiment.outlook()

    def result(self) -> _T | None:
        """Return the result so far, if there is one."""
        return self._experiment.result() if self._experiment.count else None
