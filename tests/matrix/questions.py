"""Every entry point that takes a model, with values for each of its arguments.

The check here asks with random mixes of them. It needs no truth: the library must answer or refuse, and what
it returns must be fit to show and to save.
"""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import steadysim as ss

from .case import Refused
from .recipes import Call


@dataclass(frozen=True)
class Entry:
    """Each value is a list to pick from, or a function of the case. The first of `always` are positional."""

    positional: dict
    always: dict = field(default_factory=dict)
    sometimes: dict = field(default_factory=dict)

    @property
    def arguments(self):
        return self.positional | self.always | self.sometimes


def _model(case):
    return case.model


def _measure(case):
    return case.pick(case.model.measures)


def _measures(case):
    return case.pick([None, _measure(case), case.some(case.model.measures, 3)])


def _level(case):
    return case.pick(case.kind.levels(case))


def _designs(case):
    return {size: case.kind.design(case, size) for size in (1, 2)}


def _bound(case):
    return {_measure(case): case.pick([0.1, 0.8, 3.0])}


def _staffed(case):
    return case.pick([*getattr(case.model, "stations", ()), *getattr(case.model, "pools", ())] or [None])


def _builder(case):
    return lambda size: case.build(case.kind.design(case, size))


_EXECUTOR = ThreadPoolExecutor(2)
_SHARED = {
    "confidence_level": [0.8, 0.99],
    "rng": [7],
    "workers": [2, 3],
    "executor": [_EXECUTOR],
    "progress": [False],
}
_STOPPING = {"rtol": [0.02, 0.3], "atol": [0.05], "seconds": [100]} | _SHARED
_EVENTS = {"events": [1, 3000, 40_000, 150_000]}
_DAY = {"warmup": [0.5, 4], "drain": [True], "average": ["customers", "replications"]}
_UNTIL = {"until": [6, 16, 24.5]}
_SAMPLER = {"sampler": ["jump", "uniformized"], "uniformization_rate": [500.0]}
_PASSAGE = {
    "within": [2.0, 20.0, (1.0, 4.0)],
    "ever": [True],
    "before": lambda case: case.kind.condition(case),
    "reward": _level,
}
_WEIGHTS = [
    Call("transient.Discounted", rate=0.3),
    Call("transient.Average", until=9),
    Call("transient.At", time=4),
]

ENTRIES = {
    "steady_state": Entry(
        {"model": _model, "measures": _measures},
        _EVENTS,
        {
            "time": [5.0, 5000.0],
            "cycles": [1, 2000],
            "method": ["auto", "regenerative", "batch_means", "rare_event"],
            "holding_times": ["mean", "sampled"],
            "regeneration_state": lambda case: case.kind.state(case),
            "control_variates": [False, "auto"],
            "quantiles": [True],
            "every": [1, 3.5, 100],
            "importance": lambda case: case.kind.importance(case),
        }
        | _SAMPLER
        | _STOPPING,
    ),
    "replicate": Entry(
        {"model": _model, "measures": _measures},
        _UNTIL | _EVENTS,
        {
            "every": [1, 3.5, 100],
            "at": [[4], [4, 5.5, 6]],
            "replications": [1, 2, 300],
            "quantiles": [True],
            "control_variates": [False, "auto"],
        }
        | _DAY
        | _STOPPING,
    ),
    "sample_path": Entry(
        {"model": _model}, {"events": [0, 1, 500]}, {"time": [0, 9.0], "rng": [7]} | _SAMPLER
    ),
    "first_passage": Entry(
        {"model": _model, "target": lambda case: case.kind.condition(case)},
        _EVENTS,
        {"importance": lambda case: case.kind.importance(case)} | _PASSAGE | _STOPPING,
    ),
    "time_integral": Entry(
        {"model": _model, "measure": _level, "weight": _WEIGHTS},
        _EVENTS,
        {
            "scheme": [
                "auto",
                Call("transient.Direct"),
                Call("transient.PoissonPoints", intensity=2),
                Call("transient.PointMass", start=1, points=2),
                Call("transient.PointMass", Call("stats.expon", scale=8)),
                Call("transient.RandomEndpoint"),
                Call("transient.RandomEndpoint", distribution=Call("stats.expon", scale=8)),
            ],
            "normalize": [False],
            "strata": [3],
            "allocation": ["optimal", "proportional"],
            "antithetic": [True],
            "replications": [2, 300],
            "time": [2000.0],
        }
        | _SAMPLER
        | _STOPPING,
    ),
    "fixed_horizon": Entry(
        {"model": _model, "measure": _level}, {"time": [5, 40], "replications": [2, 200]}, _SHARED
    ),
    "expansions": Entry({"model": _model, "measure": _level}, {"cycles": [300, 2000]}, _SHARED),
    "chain_phases": Entry(
        {"model": _model, "measure": _level},
        {"states": lambda case: [case.kind.state(case), case.kind.state(case)]},
    ),
    "compare": Entry(
        {"designs": _designs, "measures": _measures},
        _EVENTS,
        {"replications": [2, 100]} | _UNTIL | _DAY | _STOPPING,
    ),
    "select_best": Entry(
        {"designs": _designs, "measure": _measure},
        {"tolerance": [0.02, 1.0]} | _EVENTS,
        {"maximize": [True]} | _UNTIL | _DAY | _STOPPING,
    ),
    "smallest": Entry(
        {"build": _builder, "candidates": [[1, 2], [1, 2, 3, 4]]},
        {"at_most": _bound} | _EVENTS,
        {"at_least": _bound} | _UNTIL | _DAY | _STOPPING,
    ),
    "plan_staffing": Entry(
        {"model": _model},
        {"every": [1, 4, 7], "station": _staffed, "at_most": _bound} | _EVENTS,
        {"at_least": _bound, "drain": [True]} | _UNTIL | _STOPPING,
    ),
    "sensitivities": Entry(
        {"model": _model, "measures": _measures},
        _EVENTS,
        {"parameters": lambda case: case.some(getattr(case.model, "parameters", ()), 2)} | _STOPPING,
    ),
    "exact": Entry({"chain": _model}),
    "exact_passage": Entry({"chain": _model, "target": lambda case: case.kind.condition(case)}, {}, _PASSAGE),
    "transient.exact_integral": Entry({"chain": _model, "measure": _level, "weight": _WEIGHTS}),
}
# These have the most options, and the most users.
_OFTEN = ["steady_state", "replicate"] * 5
_QUESTIONS = 4


def draw(case, name):
    """Return the positional arguments and the options of one question."""
    entry = ENTRIES[name]

    def value(given):
        return given(case) if callable(given) else case.pick(given)

    options = entry.always | {
        key: entry.sometimes[key] for key in case.some(entry.sometimes, case.pick(range(5)))
    }
    return [value(each) for each in entry.positional.values()], {k: value(v) for k, v in options.items()}


def answers_or_refuses(case):
    for _ in range(_QUESTIONS):
        name = case.pick([*ENTRIES, *_OFTEN])
        arguments, options = draw(case, name)
        try:
            found = case.ask(name, *arguments, **options)
            case.guarded(_inspect, case, found)
        except Refused as refusal:
            case.require(len(str(refusal.error)) > 20, f"the refusal explains nothing: {refusal}")


def _inspect(case, found):
    """Show, save and read all that an answer offers."""
    case.require(repr(found) and str(found), "the answer shows as nothing")
    if hasattr(found, "to_json"):
        text = found.to_json()
        case.require(type(found).from_json(text).to_json() == text, "the answer changes when it is saved")
    if isinstance(found, ss.Estimate):
        case.require(repr(pickle.loads(pickle.dumps(found))) == repr(found), "it changes when it is pickled")
        _require_sound(case, "the estimate", found)
    if isinstance(found, ss.Result):
        for name, estimate in found.items():
            _require_sound(case, name, estimate)
        for name in case.some(found, 3):
            for read in (
                lambda each: list(found.profile(each))[:30],
                lambda each: [found.quantile(each, 0.9)],
            ):
                try:
                    estimates = case.guarded(read, name)
                except Refused:
                    continue
                for estimate in estimates:
                    _require_sound(case, f"a point or quantile of {name}", estimate)


def _require_sound(case, name, found):
    low, high = found.confidence_interval()
    sound = math.isfinite(found.estimate) and low <= found.estimate <= high
    case.require(sound if found.reliable else found.warnings, f"{name} is {found!r}")
