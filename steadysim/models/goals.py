"""A question about something rare, and a model lowered for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

from steadysim import _checks
from steadysim._typing import Floats, Words
from steadysim.errors import ModelError
from steadysim.models.engine import Engine, ModelFactory, Request
from steadysim.models.listing import Listed, distinct_multipliers, list_states


@dataclass(frozen=True)
class Question:
    """The long-run mean of `measure`; or with `conditions`, a passage, over which `measure` may be earned."""

    measure: str | None
    # By the name of the argument: the target, and then what may come before it.
    conditions: Mapping[str, Any] = field(default_factory=dict)
    importance: Any = None
    # Holding times must be drawn, and not replaced by their means.
    sampled: bool = False
    # For the long run: a state in which paths usually are.
    typical: Floats | None = None
    # For the long run: a measure by whose mean that of the first is divided.
    denominator: str | None = None


class Times(NamedTuple):
    """When a passage's target counts."""

    opening: float = 0.0
    horizon: float = math.inf


class Lumping(NamedTuple):
    """A way to count many states as one: those whose coordinates times `multipliers` have the same sum."""

    multipliers: Words
    # It leaves out nothing that seldom changes, and so nothing that paths would not show by themselves.
    thorough: bool = True
    # It leaves out something that matters to the rates.
    coarse: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Markov:
    """The jumps of a Markov model, by which its states can be listed and its paths biased."""

    jumps: ModelFactory
    start: Floats
    discrete: bool = False
    # The coordinates that can change.
    changed: Collection[int] = (0,)
    # A reward may be negative.
    signed: bool = False
    # For a chain that is given as a matrix, the number of its jumps.
    size: int = 0
    # Given typical states as rows: ever coarser lumpings, which keep what matters to the columns.
    lumpings: Callable[[Floats], Iterable[Lumping]] = lambda sample: ()
    # Whether a condition that none of some states meets could make the way to the goals far quicker.
    may_surprise: Callable[[Floats], bool] = lambda states: False


class Goal(NamedTuple):
    """One way for something rare to happen. Each has an importance function of its own."""

    column: int
    # Goals of one family are ways to the same thing, so that a far rarer one does not matter.
    family: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Goals:
    """A model whose columns are `integrals`, time first; `terminals`; and an importance for each goal."""

    # Builds the engine, which is not needed if the states can be listed.
    lower: Callable[[], Engine]
    integrals: int
    terminals: int = 0
    goals: tuple[Goal, ...]
    # The measure is `offset` plus the total of these integrals, over that of the denominator.
    numerators: tuple[int, ...] = ()
    denominator: int = 0
    offset: float = 0.0
    # The terminals of each condition.
    conditions: tuple[tuple[int, ...], ...] = ()
    markov: Markov | None = None
    # Builds the program of the terminals and importances, if they are not the engine's own columns.
    monitor: ModelFactory | None = None
    # A long-run engine, and measures of it that show when paths have forgotten their start. They are the
    # importances, unless some coordinates are named.
    settling: Callable[[Sequence[int]], tuple[Engine, tuple[str, ...]]]
    # For a passage: the model that starts afresh at its end, with a column of what is earned.
    restarting: Callable[[], Engine] | None = None
    # A rare step that may bring on a goal, and that no importance can lead paths through.
    unguided: str = ""
    _lists: dict[tuple[int, int, bytes, bytes], Listed] = field(default_factory=dict)

    @cached_property
    def engine(self) -> Engine:
        """The model with these columns."""
        return self.lower()

    @property
    def ends(self) -> range:
        """The columns of the terminals."""
        return range(self.integrals, self.integrals + self.terminals)

    def listed(
        self,
        most_jumps: int,
        times: Times | None = None,
        start: Floats | None = None,
        multipliers: Words | None = None,
    ) -> Listed:
        """List a Markov model's likeliest states, up to the terminals that end a path at any time."""
        assert self.markov is not None
        passed = len(self.conditions[0]) if times and times.opening else 0
        start = self.markov.start if start is None else start
        multipliers = distinct_multipliers(len(start)) if multipliers is None else multipliers
        if (key := (most_jumps, passed, start.tobytes(), multipliers.tobytes())) not in self._lists:
            self._lists[key] = list_states(
                cast(Any, self.markov.jumps.core),
                start,
                most_jumps=most_jumps,
                # A state costs as much to list as a few jumps do.
                most_states=most_jumps if self.markov.size else most_jumps // 4,
                stops=self.ends[passed:],
                multipliers=multipliers,
            )
        return self._lists[key]


def never_sure(detail: str) -> ModelError:
    """Return the error for a mean up to a target that some paths miss."""
    return ModelError(
        f"the target may never be reached: {detail}. So the mean time to it is infinite; ask for its chance "
        "with within=, before= or ever=True, or widen the target"
    )


def read_passage(
    target: object, within: Any, before: object, ever: object, reward: object
) -> tuple[dict[str, Any], Times | None]:
    """Check the arguments of a passage. Return its conditions, and if a chance is asked for, its times."""
    conditions = {"target": target} | ({} if before is None else {"before": before})
    limited = not (within is None and before is None)
    if _checks.flag("ever", ever) and limited:
        raise ValueError("ever=True sets no limit on the target, but within= and before= do; leave it out")
    if reward is not None and (limited or ever):
        raise ValueError(
            "reward= asks for a mean, but within=, before= and ever= ask for a chance; give one or the other"
        )
    if within is None:
        return conditions, Times() if limited or ever else None
    if not isinstance(within, tuple | list):
        return conditions, Times(0.0, _checks.non_negative("within", within))
    if len(within) != 2:
        raise ValueError(f"within must be a time, or a pair of times such as (5, 10), not {within!r:.80}")
    opening = _checks.non_negative("the start of within", within[0])
    endless = isinstance(within[1], float) and within[1] == math.inf
    horizon = math.inf if endless else _checks.non_negative("the end of within", within[1])
    if horizon < opening:
        raise ValueError(f"within={within!r} ends before it starts; give the earlier time first")
    return conditions, Times(opening, horizon)


def named_goals(measures: Collection[str], lower: Callable[[Request], Engine], question: Question) -> Goals:
    """Return the goals of a question whose parts are all measures of the model that `lower` lowers."""
    earned = [] if question.measure is None else [question.measure]
    aims = list(question.conditions.values()) or earned
    importances = [aims[0] if question.importance is None else question.importance, *aims[1:]]
    for name in [*earned, *aims, *importances]:
        if not isinstance(name, str) or name not in measures:
            problem = _checks.unknown_name("measure", name, measures)
            raise ModelError(
                f"a target, reward or importance of this model must be one of its measures: {problem}"
            )
    names = (*earned, *question.conditions.values(), *importances)
    first = 1 + len(earned) * bool(question.conditions)
    return Goals(
        lower=lambda: lower(Request("reward_rates", names)),
        integrals=1 + len(earned),
        terminals=len(question.conditions),
        goals=tuple(Goal(first + index, index) for index in range(len(aims))),
        numerators=(1,) * len(earned),
        conditions=tuple((first + index,) for index in range(len(question.conditions))),
        settling=lambda _: (lower(Request("long_run", (importances[0],))), (importances[0],)),
    )
