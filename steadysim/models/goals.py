"""A question about something rare, and a model lowered for it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.models.engine import Engine, ModelFactory, Request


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


class Goal(NamedTuple):
    """One way for something rare to happen. Each has an importance function of its own."""

    column: int
    # Goals of one family are ways to the same thing, so that a far rarer one does not matter.
    family: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Goals:
    """A model whose columns are `integrals`, time first; `terminals`; and an importance for each goal."""

    engine: Engine
    integrals: int
    terminals: int = 0
    goals: tuple[Goal, ...]
    # The measure is `offset` plus the total of these integrals, over that of the denominator.
    numerators: tuple[int, ...] = ()
    denominator: int = 0
    offset: float = 0.0
    # The terminals of each condition.
    conditions: tuple[tuple[int, ...], ...] = ()
    # Builds the list of each state's jumps, for a Markov model; and for a chain, a factor that favours each.
    jumps: ModelFactory | None = None
    tilt: Floats = field(default_factory=lambda: np.empty(0))
    discrete: bool = False
    # Builds the program of the terminals and importances, if they are not the engine's own columns.
    monitor: ModelFactory | None = None
    # A long-run engine, and measures of it that show when paths have forgotten their start.
    settling: Callable[[], tuple[Engine, tuple[str, ...]]]
    # For a mean up to a target: the model that starts afresh there, with a column of what is earned.
    restarting: Callable[[], Engine] | None = None
    # Whether the target can be reached and is sure to be, if the states can be listed.
    reach: Callable[[], tuple[bool, bool] | None] = lambda: None


def never_sure(detail: str) -> ModelError:
    """Return the error for a mean up to a target that some paths miss."""
    return ModelError(
        f"the target may never be reached: {detail}. So the mean time to it is infinite; ask for its chance "
        "with within= or before=, or widen the target"
    )


def passage_conditions(target: object, within: object, before: object, reward: object) -> dict[str, Any]:
    """Check the arguments that say which passage is meant, and return its conditions."""
    if within is not None:
        _checks.non_negative("within", within)
    if reward is not None and not (within is None and before is None):
        raise ValueError(
            "reward= asks for a mean, but within= and before= ask for a chance; give one or the other"
        )
    return {"target": target} | ({} if before is None else {"before": before})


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
        engine=lower(Request("reward_rates", names)),
        integrals=1 + len(earned),
        terminals=len(question.conditions),
        goals=tuple(Goal(first + index, index) for index in range(len(aims))),
        numerators=(1,) * len(earned),
        conditions=tuple((first + index,) for index in range(len(question.conditions))),
        settling=lambda: (lower(Request("long_run", (importances[0],))), (importances[0],)),
    )
