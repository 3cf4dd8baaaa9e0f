"""Small Markovian models must equal their exact chains, which are solved here with dense linear algebra."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

import steadysim as ss

from .case import Inapplicable, Refused
from .recipes import Call

MOST_STATES = 400


@dataclass(frozen=True)
class Chain:
    """A chain in continuous time that starts in its first state."""

    generator: np.ndarray
    # By measure: the rates at which its numerator and its denominator grow in each state.
    ratios: dict
    # From a condition, as the kind of model writes it, to the states in which it holds.
    holds: Callable

    @classmethod
    def explored(cls, start, jumps):
        """Return the states that can be reached and their generator. `jumps` yields (rate, state)."""
        numbers, entries, states = {start: 0}, [], [start]
        for state in states:
            for rate, target in jumps(state):
                if rate > 0 and target not in numbers:
                    numbers[target] = len(states)
                    states.append(target)
                if rate > 0:
                    entries.append((numbers[state], numbers[target], rate))
            if len(states) > MOST_STATES:
                raise Inapplicable
        generator = np.zeros((len(states), len(states)))
        for origin, target, rate in entries:
            generator[origin, target] += rate
            generator[origin, origin] -= rate
        return states, generator

    def long_run(self):
        """Return the stationary distribution, which must be the only one."""
        _, labels = connected_components(self.generator > 0, connection="strong")
        origins, targets = np.nonzero(self.generator > 0)
        if len(set(labels) - set(labels[origins[labels[origins] != labels[targets]]])) != 1:
            raise Inapplicable
        system = np.vstack([self.generator.T[:-1], np.ones(len(labels))])
        return np.linalg.solve(system, np.eye(len(labels))[-1])

    def at(self, time):
        return scipy.linalg.expm(self.generator * time)[0]

    def until(self, time):
        """Return the mean time in each state (Van Loan 1978)."""
        size = len(self.generator)
        bordered = np.zeros((size + 1, size + 1))
        bordered[0, 1], bordered[1:, 1:] = 1, self.generator
        return scipy.linalg.expm(bordered * time)[0, 1:]

    def discounted(self, rate):
        size = len(self.generator)
        return np.linalg.solve((rate * np.eye(size) - self.generator).T, np.eye(size)[0])

    def ratio(self, name, weights):
        above, below = (weights @ np.broadcast_to(each, weights.shape) for each in self.ratios[name])
        return above / below if below > 1e-13 else np.nan


def _chain(case):
    if (chain := case.kind.chain(case)) is None:
        raise Inapplicable
    return chain


def _agree(case, what, found, truth):
    if np.isfinite(truth):
        case.agree(what, found, truth)


def exact_long_run(case):
    chain = _chain(case)
    weights = chain.long_run()
    names = case.some([name for name in case.model.measures if name in chain.ratios], case.pick([1, 3, 30]))
    options = case.pick([{}, {}, {"method": "batch_means"}, {"quantiles": True}, {"rtol": 0.03}])
    try:
        found = case.ask("steady_state", case.model, names, events=2 * case.events, **options)
    except Refused as refusal:
        case.require(not isinstance(refusal.error, ss.NoSteadyStateError), f"it has a long run: {refusal}")
        raise
    for name in names:
        _agree(case, f"{name} in the long run", found[name], chain.ratio(name, weights))


def exact_course_in_time(case):
    chain = _chain(case)
    names = case.some([name for name in case.kind.levels(case) if name in chain.ratios], 3)
    warmup, until = case.pick([0, 1.5]), case.pick([4, 9])
    option = case.pick([{}, {"every": 2}, {"at": [warmup, 2.25, until]}])
    found = case.ask("replicate", case.model, names, until=until, warmup=warmup, events=case.events, **option)
    whole = chain.until(until) - chain.until(warmup)
    for name in names:
        _agree(case, name, found[name], chain.ratio(name, whole))
        profile = found.profile(name) if option else ()
        for index, point in enumerate(profile):
            time = profile.times[index]
            weights = (
                chain.at(time) if "at" in option else chain.until(min(time + 2, until)) - chain.until(time)
            )
            _agree(case, f"{name} at {time}", point, chain.ratio(name, weights))


def exact_discounted_cost(case):
    chain = _chain(case)
    name = case.pick([name for name in case.kind.levels(case) if name in chain.ratios])
    rate = case.pick([0.1, 1.0])
    options = case.pick([{}, {"strata": 4}, {"antithetic": True}, {"normalize": False}])
    weight = Call("transient.Discounted", rate=rate)
    found = case.ask("time_integral", case.model, name, weight, events=case.events, **options)
    _agree(case, f"discounted {name}", found, chain.ratio(name, chain.discounted(rate)) / rate)


def exact_first_passage(case):
    chain, target = _chain(case), case.kind.condition(case)
    hit = np.asarray(chain.holds(target))
    stopped = Chain(np.where(hit[:, None], 0.0, chain.generator), {}, chain.holds)
    if case.chance(0.5):
        within = case.pick([1.0, 6.0])
        found = case.ask("first_passage", case.model, target, within=within, events=case.events)
        _agree(case, f"the chance of {target}", found, stopped.at(within) @ hit)
        found = case.ask("first_passage", case.model, target, within=(2, 2 + within), events=case.events)
        later = chain.at(2) @ scipy.linalg.expm(stopped.generator * within) @ hit
        _agree(case, f"the chance of {target} after time 2", found, later)
    elif hit.any() and not hit[0] and np.linalg.cond(before := -chain.generator[~hit][:, ~hit]) < 1e12:
        found = case.ask("first_passage", case.model, target, events=4 * case.events)
        _agree(case, f"the time until {target}", found, np.linalg.solve(before, np.ones(len(before)))[0])


CHECKS = (exact_long_run, exact_course_in_time, exact_discounted_cost, exact_first_passage)
