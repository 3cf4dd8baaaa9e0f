"""The runner that every simulating entry point shares: set-up, stopping, progress, workers and Ctrl-C."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from steadysim import _checks
from steadysim._streams import Streams
from steadysim._typing import Seed
from steadysim.errors import Interrupted
from steadysim.models.engine import Engine
from steadysim.run.progress import Progress
from steadysim.run.scheduler import Scheduler
from steadysim.safeguards.stopping import CAP, Effort, Outlook, Setting, StoppingRule

_T = TypeVar("_T")
_T_co = TypeVar("_T_co", covariant=True)

# A run goes on past CAP if its reliable estimates show the precision to be within this.
FAR_CAP = 10**11
FIRST_CHECKPOINT = 2**15
_MOST_GROWTH = 8.0
# Each checkpoint is a chance to stop on a lucky streak, so they are kept well apart.
_LEAST_GROWTH = 1.15
# The work asked for exceeds the projection a little, so that noise seldom forces one more checkpoint.
_MARGIN = 1.05
# A projection beyond this multiple of the work so far is rough, so only this share of it is done at once.
_NEAR, _SHARE_OF_FAR = 3.0, 0.7


@dataclass(frozen=True)
class WorkRequest:
    """The next stretch of work."""

    # Infinite if the run is to do a fixed number of replications.
    events: float
    # Do no more cycles or replications than this.
    repeats: float
    # The total of events that the whole run is expected to reach.
    expected_total: float


@dataclass(frozen=True)
class RunContext(Setting):
    """What a run works with. It adds its work to `effort`."""

    scheduler: Scheduler


@dataclass(frozen=True)
class ModelContext(RunContext):
    """The context of a run of one model."""

    engine: Engine


class Run(Protocol[_T_co]):
    """Work that can be extended, and read at any point."""

    # The counted work of one event.
    cost: float
    # More work would not help.
    stalled: bool

    def extend(self, request: WorkRequest) -> Generator[None, None, None]:
        """Do about `request.events` more events, yielding whenever the sums are up to date."""

    def outlook(self) -> Outlook:
        """Return how the estimates stand against the stopping rule."""

    def result(self) -> _T_co | None:
        """Return what the user gets for the work so far, or None if there is too little."""


@contextmanager
def keeping_work(result: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Turn Ctrl-C into `Interrupted`, which holds what `result` then returns."""
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(result()) from None


class Options(NamedTuple):
    """The options that every simulating entry point takes. `steady_state` describes them."""

    confidence_level: float = 0.95
    rng: Seed = None
    workers: int | None = None
    executor: Executor | None = None
    progress: bool | None = False

    def for_python(self) -> Options:
        """Return these for the user's own function, which gains nothing from threads."""
        return self._replace(workers=1) if self.workers is None and self.executor is None else self


class Runner:
    """Checks the shared options, and carries out one run. Use it in a `with` block."""

    def __init__(self, rule: StoppingRule, options: Options) -> None:
        level = _checks.fraction("confidence_level", options.confidence_level)
        self._progress = Progress(options.progress)
        scheduler = Scheduler(None, options.workers, options.executor)
        self.context = RunContext(rule, Streams(options.rng), Effort(), level, scheduler)
        self._stack = ExitStack()
        self.run: Run[Any] | None = None

    def __enter__(self) -> Self:
        self._stack.enter_context(keeping_work(lambda: None if self.run is None else self.run.result()))
        self._stack.enter_context(self._progress)
        self._stack.enter_context(self.context.scheduler)
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def use(self, engine: Engine) -> ModelContext:
        """Run chunks on this model from now on, and word its faults in the user's terms."""
        self._stack.enter_context(engine.explaining())
        self.context.scheduler.use(engine.factory)
        return ModelContext(**vars(self.context), engine=engine)

    def watch(self, work: Iterable[None], expected_total: Callable[[], float]) -> None:
        """Show the progress of work that comes before the run itself, such as a pilot."""
        for _ in work:
            self._progress.update(self.context.effort.events, int(expected_total()))

    def finish(self, run: Run[_T], *, first_checkpoint: int = FIRST_CHECKPOINT, afresh: bool = False) -> _T:
        """Extend the run until it meets the stopping rule, and return its result.

        If it starts `afresh`, the events so far were a pilot's, on which no estimate rests.
        """
        self.run = run
        rule, effort = self.context.rule, self.context.effort
        if rule.fixed:
            work = run.extend(WorkRequest(math.inf, rule.repeats, math.inf))
            with closing(work):
                self.watch(work, lambda: effort.events * rule.repeats / max(effort.repeats, 1))
        else:
            self._run_until_stopped(run, first_checkpoint, effort.events if afresh else 0)
        result = run.result()
        assert result is not None
        return result

    def _run_until_stopped(self, run: Run[Any], first_checkpoint: int, pilot: int) -> None:
        """Alternate work and checkpoints. Only `seconds` makes this depend on the clock."""
        rule, effort = self.context.rule, self.context.effort
        cap = math.inf if rule.limited else CAP / run.cost
        # Under a limit on time, a run must first learn how far an event moves the clock.
        learning = rule.time < math.inf and effort.time == 0
        wanted = expected = 1.0 if learning else float(effort.events + first_checkpoint)
        # A run with a smaller first checkpoint calls the user's function, which may take any time.
        cost = run.cost if first_checkpoint >= FIRST_CHECKPOINT else math.inf
        while True:
            limit = min(rule.event_limit(effort, cost), cap)
            expected = min(expected, limit) if rule.precise or limit == math.inf else limit
            total = min(wanted, limit)
            if total == limit < min(rule.events, cap) and limit > 1.25 * effort.events:
                # A limit on time is only projected, so its last tenth is approached afresh.
                total *= 0.9
            events = max(
                math.ceil(total) - effort.events, 1 if limit == rule.events else effort.events // 200, 1
            )
            first_half = not rule.past_half_time
            with closing(run.extend(WorkRequest(events, rule.repeats - effort.repeats, expected))) as chunks:
                for _ in chunks:
                    self._progress.update(effort.events, int(expected))
                    if rule.out_of_time or (first_half and rule.past_half_time):
                        break
            if run.stalled or rule.spent(effort):
                return

            growth, own = _MOST_GROWTH, effort.events - pilot
            if rule.precise or (first_half and rule.past_half_time):
                # Under a limit on seconds, the checkpoint at half time makes the audit, and every checkpoint
                # shows how long the estimates take to work out, for which time must be kept back.
                started = rule.elapsed() - effort.auditing
                outlook = run.outlook()
                rule.reserve = min(2.5 * (rule.elapsed() - effort.auditing - started), rule.seconds / 2)
            if rule.precise:
                growth, sound = outlook
                if growth <= 1:
                    return
                if not rule.limited:
                    cap = (FAR_CAP if sound and own * growth <= FAR_CAP / run.cost else CAP) / run.cost
                if effort.events >= cap:
                    return
            expected = pilot + own * max(growth * _MARGIN, _LEAST_GROWTH)
            wanted = expected if growth <= _NEAR else pilot + own * min(growth * _SHARE_OF_FAR, _MOST_GROWTH)
