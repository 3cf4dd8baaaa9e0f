"""Two ways to one quantity must agree. These checks serve every kind of model."""

import math

import numpy as np

from .case import Inapplicable
from .recipes import Call

# A long replication has about this many events, after a quarter as many of warm-up.
_EVENTS_PER_RUN = 2**13


def _long_run(case, measures=None, **options):
    found = case.ask("steady_state", case.model, measures, events=case.events, **options)
    if found.method == "absorbed":
        raise Inapplicable
    return found


def _day(case):
    options = {"until": case.pick([6, 16, 24]), "warmup": case.pick([0, 0, 2])}
    return options | ({"drain": True} if hasattr(case.model, "classes") and case.chance(0.4) else {})


def _agree_on_all(case, what, found, expected, **options):
    for name in found:
        if name in expected:
            case.agree(f"{name} {what}", found[name], expected[name], **options)


def controls_on_and_off(case):
    names = case.some(case.model.measures, 3)
    entry, options = ("steady_state", {}) if case.chance(0.6) else ("replicate", _day(case))
    options |= {"events": 2 * case.events, "quantiles": case.chance(0.3)}
    on, off = (case.ask(entry, case.model, names, control_variates=x, **options) for x in ("auto", False))
    _agree_on_all(case, "with controls", on, off)


def cycles_and_batches(case):
    cycles = _long_run(case, method="regenerative", quantiles=case.chance(0.3))
    _agree_on_all(case, "by cycles", cycles, _long_run(case, method="batch_means"))


def long_run_and_long_replications(case):
    long = _long_run(case, method="batch_means")
    if not long.converged and not any(each.reliable and each.standard_error for each in long.values()):
        raise Inapplicable
    period = case.kind.period(case)
    quarter = max(_EVENTS_PER_RUN * case.effort * long.time / long.events / 4, 2 * long.warmup)
    warmup = period * math.ceil(quarter / period)
    if warmup * long.events / long.time > 8 * _EVENTS_PER_RUN * case.effort:
        raise Inapplicable
    runs = case.ask("replicate", case.model, until=5 * warmup, warmup=warmup, replications=48)
    # A run's two ends may each cut a customer, or part of a cycle, in two.
    _agree_on_all(case, "in the long run", long, runs, slack=0.004)


def profile_and_total(case):
    """On the same paths, the intervals of a time average add up to it exactly."""
    every, names = case.pick([1, 2.5, 8]), case.some(case.kind.levels(case), 3)
    if case.chance(0.5):
        found = _long_run(case, names, every=every, control_variates=False)
        plain = _long_run(case, names)
    else:
        day = _day(case) | {"replications": 200 * case.effort}
        found = case.ask("replicate", case.model, names, every=every, **day)
        plain = case.ask("replicate", case.model, names, **day)
    _agree_on_all(case, "with a profile", found, plain)
    for name in names:
        profile = found.profile(name)
        if math.isfinite(found[name].estimate):
            widths = np.diff([*profile.times, profile.end])
            total = np.average([point.estimate for point in profile], weights=widths)
            case.equal(f"the mean of the profile of {name}", total, found[name].estimate)


def histogram_and_mean(case):
    """Quantiles change no mean, and the chances of a count's values give its mean again."""
    names = case.some(case.model.measures, 4)
    entry, options = ("steady_state", {}) if case.chance(0.5) else ("replicate", _day(case))
    found, plain = (
        case.ask(entry, case.model, names, quantiles=kept, events=case.events, **options)
        for kept in (True, False)
    )
    _agree_on_all(case, "with quantiles", found, plain)
    for name in [name for name in names if name in case.kind.levels(case) and found[name].reliable]:
        values = case.guarded(found.distribution, name)
        above = [case.guarded(values.sf, k).estimate for k in range(40)]
        if above[-1] == 0:
            case.agree(f"the mean of the distribution of {name}", sum(above), found[name])


def accelerated_and_plain(case):
    name = case.pick(case.model.measures)
    _agree_on_all(case, "accelerated", _long_run(case, name, method="rare_event"), _long_run(case, name))


def integral_and_replications(case):
    name, time = case.pick(case.kind.levels(case)), case.pick([1, 4, 11])
    # The value at the very end of a run is the one just before it, so the run goes on a little.
    weight, options = case.pick(
        [
            (Call("transient.Average", until=time), {"until": time}),
            (Call("transient.At", time=time + 0.013), {"until": time + 1, "at": [time + 0.013]}),
        ]
    )
    integral = case.ask("time_integral", case.model, name, weight, events=case.events)
    runs = case.ask("replicate", case.model, name, events=case.events, **options)
    case.agree(f"{name} by {weight}", integral, runs.profile(name)[0] if "at" in options else runs[name])


def comparison_and_design_alone(case):
    names = case.some(case.model.measures, 2)
    designs = {"given": case.recipe, "other": case.kind.design(case, 2)}
    day = _day(case) if case.chance(0.4) else {}
    together = case.ask("compare", designs, names, events=16 * case.events if not day else case.events, **day)
    alone = case.ask("replicate" if day else "steady_state", case.model, names, events=2 * case.events, **day)
    if alone.method != "absorbed":
        _agree_on_all(case, "in a comparison", together["given"], alone, slack=0 if day else 0.001)


def choice_and_design_alone(case):
    """The runs behind a choice agree with those of its design alone, and so it meets its bound."""
    name, day = case.pick(case.model.measures), _day(case) if case.chance(0.5) else {}

    def alone(size):
        entry = "replicate" if day else "steady_state"
        return case.ask(entry, case.kind.design(case, size), name, events=case.events, **day)[name]

    limit = 1.2 * alone(2).estimate
    if not 0 < limit < math.inf:
        raise Inapplicable
    decision = case.ask(
        "smallest",
        lambda size: case.build(case.kind.design(case, size)),
        [1, 2, 3],
        at_most={name: limit},
        events=4 * case.events,
        **day,
    )
    for size, result in decision.results.items():
        case.agree(f"{name} of candidate {size}", result[name], alone(size))
    if decision.decided and decision.choice is not None:
        found = decision.results[decision.choice][name]
        case.require(found.estimate <= limit, f"the choice has {name} {found}, over its bound of {limit}")


def any_number_of_workers(case):
    entry, options = ("steady_state", {}) if case.chance(0.5) else ("replicate", _day(case))
    one, three = (
        case.ask(entry, case.model, events=case.events, rng=case.seed, workers=workers, **options).to_json()
        for workers in (1, 3)
    )
    case.require(one == three, "the result depends on the number of workers")


CHECKS = (
    controls_on_and_off,
    cycles_and_batches,
    long_run_and_long_replications,
    profile_and_total,
    histogram_and_mean,
    accelerated_and_plain,
    integral_and_replications,
    comparison_and_design_alone,
    choice_and_design_alone,
    any_number_of_workers,
)
