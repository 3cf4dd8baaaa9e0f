"""The course in time of a Markov model against its exact chain."""

import math

import numpy as np

import steadysim as ss

from ..case import Inapplicable, Refused
from ..recipes import Call
from .foreign import law
from .processes import PERIOD, Clocked, Discrete
from .truth import passage, sampler, weight

# Changes by the clock come early by 2**-37 of their time, which shows where a mean is otherwise 0.
_EARLY = 1e-10
# So many periods of a long path are left out.
_SETTLING = 30
_SCHEMES = [
    "auto",
    Call("transient.Direct"),
    Call("transient.PoissonPoints", intensity=2),
    Call("transient.PointMass"),
    Call("transient.PointMass", start=2, points=3),
    Call("transient.PointMass", law("expon", 0, 6), start=0.5),
    Call("transient.RandomEndpoint"),
    Call("transient.RandomEndpoint", law("expon", 0, 6)),
]


def exact_by_any_scheme(case):
    chain = case.kind.chain(case)
    name, (given, masses) = case.pick(chain.ratios), weight(case, chain)
    choices = {
        "normalize": False,
        "strata": case.pick([3, [1, 2]]),
        "allocation": "proportional",
        "antithetic": True,
    }
    options = {key: choices[key] for key in case.some(choices, case.pick([0, 1, 2]))} | sampler(case, chain)
    scheme = case.pick(_SCHEMES)
    found = case.ask("time_integral", case.model, name, given, scheme=scheme, events=case.events, **options)
    case.agree(f"the integral of {name}", found, (masses @ chain.values(name), _EARLY))


def exact_by_intervals(case):
    chain = case.kind.chain(case)
    names, warmup, every = case.some(chain.ratios, 3), case.pick([0, 1.5]), case.pick([1.5, 2])
    found = case.ask("replicate", case.model, names, until=9, warmup=warmup, every=every, events=case.events)
    spent = np.array([chain.until(time) for time in [*np.arange(warmup, 9, every), 9]])
    for name in names:
        case.agree(name, found[name], (chain.ratio(name, spent[-1] - spent[0]), _EARLY))
        for index, weights in enumerate(np.diff(spent, axis=0)):
            truth = chain.ratio(name, weights), _EARLY
            case.agree(f"{name} in interval {index}", found.profile(name)[index], truth)


def exact_at_the_ticks(case):
    """A look at the very time of a step, or of a change by the clock, sees its result."""
    chain = case.kind.chain(case)
    names, times = case.some(chain.ratios, 3), [0, 0.5, 1, 2, 3, 4, 6]
    found = case.ask("replicate", case.model, names, until=case.pick([6, 6.5]), at=times, events=case.events)
    for index, time in enumerate(times):
        weights = chain.at(time)
        for name in names:
            case.agree(f"{name} at {time}", found.profile(name)[index], chain.ratio(name, weights))


def exact_passage_of_any_kind(case):
    chain = case.kind.chain(case)
    target, options, truth = passage(case, chain)
    if case.chance(0.2):
        options["importance"] = case.kind.importance(case)
    if math.isfinite(truth) and (0 < truth < 1e-4 or truth > 1e3):
        raise Inapplicable
    try:
        found = case.ask("first_passage", case.model, target, events=2 * case.events, **options)
    except Refused as refusal:
        never = isinstance(refusal.error, ss.ModelError) and "never" in str(refusal)
        case.require(not (never and math.isfinite(truth)), f"the answer is {truth}, not {refusal}")
        raise
    if math.isfinite(truth):
        case.agree(f"the passage to {target}", found, truth)
    else:
        case.require(not found.reliable, f"{target} may never hold, yet the answer is {found}")


def _numbered(path, chain):
    """Return the number in the exact chain of each state of a path, or -1."""
    if isinstance(chain.states[0], dict):
        known = [tuple(state.values()) for state in chain.states]
        rows = np.column_stack([path[name] for name in chain.states[0]])
    else:
        known, rows = (
            [tuple(np.ravel(state)) for state in chain.states],
            path.states.reshape(len(path.times), -1),
        )
    numbers = {state: index for index, state in reversed(list(enumerate(known)))}
    return np.array([numbers.get(tuple(row), -1) for row in rows.tolist()])


def path_follows_the_rates(case):
    """Each jump is made as often as the time spent in its origin implies."""
    chain = case.kind.chain(case)
    if isinstance(chain, Clocked):
        raise Inapplicable
    options = sampler(case, chain)
    path = case.ask("sample_path", case.model, events=4000 * case.effort, **options)
    states, stays = _numbered(path, chain), path.holding_times
    case.require(states[0] == 0 and states.min() >= 0, "the path is in a state that cannot be reached")
    case.require(np.allclose(np.diff(path.times), stays[:-1]), "the holding times do not add up to the times")
    case.require(
        math.isfinite(stays[-1]) or not chain.generator[states[-1]].any(), "the path stops for nothing"
    )
    if isinstance(chain, Discrete):
        case.require(np.all(stays[:-1] == 1), "a step does not take one unit of time")
    size, between = len(chain.states), ~np.eye(len(chain.states), dtype=bool)
    counts = np.bincount(size * states[:-1] + states[1:], minlength=size**2).reshape(size, size)[between]
    means = (np.bincount(states[:-1], stays[:-1], size)[:, None] * chain.generator)[between]
    case.require(not counts[chain.generator[between] == 0].any(), "the path makes a jump that has no rate")
    wrong = abs(counts - means) > 4.5 * np.sqrt(np.maximum(counts, means)) + 4
    case.require(not wrong.any(), f"jumps are made {counts[wrong]} times, not about {means[wrong]}")
    if "uniformization_rate" in options and len(stays) > 1000:
        pace = (len(stays) - 1) / path.times[-1]
        case.agree("the rate of steps", (pace, pace / math.sqrt(len(stays))), options["uniformization_rate"])


def path_follows_the_clock(case):
    """Looks at a long path, one in each period, give the mean at that time of the period."""
    chain, periods = case.kind.chain(case), 600 * case.effort
    chain.long_run()
    name, offset = case.pick(chain.states[0]), case.pick([0, 1, 2.25, 4])
    path = case.ask("sample_path", case.model, time=PERIOD * (_SETTLING + periods))
    times = PERIOD * (_SETTLING + np.arange(periods)) + offset
    batches = path[name][np.searchsorted(path.times, times, side="right") - 1].reshape(20, -1).mean(axis=1)
    truth, later = (chain.ratio(name, chain.at(time)) for time in times[[0, 7]])
    if abs(truth - later) > 1e-4:
        raise Inapplicable
    # The added part allows for a count that is seldom off its usual value.
    error = batches.std() / math.sqrt(len(batches)) + np.ptp(chain.values(name)) / periods
    case.agree(f"{name} at {offset} in each period", (batches.mean(), error), truth)
