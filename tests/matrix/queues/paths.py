"""The engine against the reference simulator: path for path where nothing is random, and else in the mean."""

import math

import numpy as np

import steadysim as ss

from .. import reference
from ..case import Inapplicable, Refused
from .changes import quantity

_RUNS = 40


def _day(case):
    until, warmup = case.pick([12, 24, 30.5]), case.pick([0, 0, 4])
    drain = case.chance(0.4) and not case.recipe.get("population")
    profile = case.pick([{}, {"every": 4}, {"every": 2.5}, {"at": [4, 6.5, 8, until]}])
    return {"until": until, "warmup": warmup, "drain": drain} | profile


def _measures(case):
    """Return every measure, those that have to be asked for included."""
    return list(case.model._catalogue)


def _simulated(case, day, count):
    rng = np.random.default_rng(case.fresh_seed())
    try:
        return [reference.simulate(case.model, **day, rng=rng) for _ in range(count)]
    except reference.TooLong:
        raise Inapplicable from None
    except reference.Deadlock:
        return None


def _ratio(pair):
    return pair[0] / pair[1] if pair[1] > 1e-12 else math.nan


def same_path_as_the_reference(case):
    day = _day(case)
    runs = _simulated(case, day, 1)
    if runs is None or runs[0].by_chance:
        raise Inapplicable
    (run,), names = runs, _measures(case)
    timed = [name for name in case.some(run.values, 12) if name in names] if case.chance(0.3) else []
    try:
        found = case.ask(
            "replicate", case.model, timed or names, replications=2, quantiles=bool(timed), **day
        )
    except Refused as refusal:
        explained = run.deadlocked or not isinstance(refusal.error, ss.SimulationError)
        case.require(explained, f"the reference comes to the end: {refusal}")
        raise
    case.require(not run.deadlocked, "the reference deadlocks")
    for name, estimate in found.items():
        expected = _ratio(run.totals.get(name, (0, 0)))
        # What can never happen is reported as 0, even if nobody came.
        if not (math.isnan(expected) and estimate.estimate == 0):
            case.equal(name, estimate.estimate, _clipped(name, expected))
        for index, pair in enumerate(run.profiles.get(name, ())):
            point = found.profile(name)[index].estimate
            if not (math.isnan(_ratio(pair)) and point == 0):
                case.equal(f"{name} at point {index}", point, _clipped(name, _ratio(pair)))
        if name in timed and run.values[name] and estimate.standard_error < 1e-9 and estimate.estimate > 0:
            longest, bin_end = max(run.values[name]), case.guarded(found.quantile, name, 1 - 1e-9).estimate
            case.require(0.85 < bin_end / longest < 1.15, f"the longest {name} is {longest}, not {bin_end}")


def _clipped(name, value):
    """Shares take in customers who came before the warm-up, so they are held to their range."""
    shares = ("service_level", "on_time", "abandonment")
    return min(value, 1.0) if quantity(name) in shares else value


def same_means_as_the_reference(case):
    day = _day(case)
    runs = _simulated(case, day, _RUNS * case.effort)
    if runs is None or any(run.deadlocked for run in runs):
        raise Inapplicable
    found = case.ask("replicate", case.model, _measures(case), replications=50 * len(runs), **day)
    for name, estimate in found.items():
        above, below = np.array([run.totals.get(name, (0, 0)) for run in runs], dtype=float).T
        # The reference has too few runs to tell its own error, unless most of them bear on the measure.
        if estimate.reliable and np.count_nonzero(above) > len(runs) / 2:
            mean = above.sum() / below.sum()
            variance = max(np.var(above - mean * below) / below.mean() ** 2, estimate.replication_variance)
            case.agree(name, estimate, (_clipped(name, mean), math.sqrt(variance / len(runs))))
