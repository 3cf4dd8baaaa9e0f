"""A change that means nothing must change nothing."""

import inspect
import pickle
from collections.abc import Callable
from dataclasses import dataclass

import steadysim as ss

from .case import Inapplicable, Refused
from .recipes import Call, calls


@dataclass(frozen=True)
class Change:
    """Another way to write a model."""

    recipe: Call
    # From the name of a measure to its new name, or None if it has no counterpart.
    rename: Callable = lambda name: name
    # How many new units of time make an old one, and from a measure's name to its power of time.
    time: float = 1.0
    power: Callable = lambda name: 0
    # The two differ in which customers count at the end of a run, so they agree only if all are seen out.
    needs_drain: bool = False


def rewriting_changes_nothing(case):
    change = case.pick(filter(None, (each(case) for each in case.kind.changes)))
    entry, times, options = "steady_state", {}, {"events": case.events}
    if case.chance(0.6):
        entry, times = "replicate", {"until": case.pick([8, 24]), "warmup": case.pick([0, 2])}
        options["drain"] = change.needs_drain or (hasattr(case.model, "classes") and case.chance(0.3))
    before = case.ask(entry, case.model, **times, **options)
    try:
        after = case.ask(entry, change.recipe, **{k: change.time * v for k, v in times.items()}, **options)
    except Refused as refusal:
        # An overload or a deadlock may be met on one path and not on another.
        by_chance = isinstance(refusal.error, ss.SimulationError | ss.NoSteadyStateError)
        case.require(by_chance, f"only the rewritten model is refused: {refusal}")
        raise
    for name, found in before.items():
        if (other := change.rename(name)) in after:
            case.agree(f"{name}, rewritten", after[other], found, factor=change.time ** change.power(name))


def replacing_equals_building(case):
    """Leaving an argument out and putting it back with `replace` gives the model, and so does the reverse."""
    call = case.pick(
        [each for each in calls(case.recipe) if hasattr(each.function, "replace") and each.named]
    )
    parameters = inspect.signature(call.function).parameters
    name = case.pick([key for key in call.named if parameters[key].default is not inspect.Parameter.empty])
    try:
        whole, part = case.build(call), case.build(call.changed(**{name: None}))
    except Refused:
        raise Inapplicable from None
    if case.chance(0.5):
        whole, part = case.guarded(pickle.loads, pickle.dumps((whole, part)))
    put_back = case.guarded(lambda: part.replace(**{name: case.build(call[name])}))
    _require_same(case, f"with {name} put back", put_back, whole)
    _require_same(case, f"with {name} taken out", case.guarded(lambda: whole.replace(**{name: None})), part)


def pickling_changes_nothing(case):
    _require_same(case, "once pickled", case.guarded(pickle.loads, pickle.dumps(case.model)), case.model)


def _require_same(case, how, found, expected):
    if type(expected).__eq__ is not object.__eq__:
        case.require(found == expected, f"{how}, {found!r} is not {expected!r}")
    if isinstance(expected, ss.Model):
        a, b = (case.ask("replicate", each, until=9, replications=20, rng=1) for each in (found, expected))
        case.require(a.to_json() == b.to_json(), f"{how}, the model gives other results")


CHECKS = (
    rewriting_changes_nothing,
    rewriting_changes_nothing,
    replacing_equals_building,
    pickling_changes_nothing,
)
