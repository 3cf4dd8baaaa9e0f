"""What the checks against an exact chain share."""

import numpy as np

from ..case import Inapplicable
from ..recipes import Call
from .foreign import law
from .processes import Clocked, Continuous, Discrete


def whole_chain(case):
    """Return the exact chain, if it has no clock and leaves no counter out."""
    chain = case.kind.chain(case)
    if chain.partial or isinstance(chain, Clocked):
        raise Inapplicable
    return chain


def sampler(case, chain):
    """Return options for the sampler. A rate that is too low must be refused, or else do no harm."""
    # The others are mostly spared, as they refuse another sampler or have no use for it.
    suited = type(chain) is Continuous and case.recipe.name != "CustomModel"
    if not case.chance(0.5 if suited else 0.1):
        return {}
    rate = (
        case.pick([0.6, 1.0000001, 1.0000001, 1.7]) * (float(chain.paces.max()) + 1.5 * chain.partial) or 1.0
    )
    knows_its_own = case.recipe.name != "PopulationModel" and case.chance(0.5)
    return {"sampler": "uniformized"} | ({} if knows_its_own else {"uniformization_rate": rate})


def weight(case, chain):
    """Return a weight on time, and the mass that it gives to each state."""
    time, rate = case.pick([0.3, 2, 4, 6.75]), case.pick([0.25, 1.5])
    choices = [
        lambda: (Call("transient.Discounted", rate=rate), chain.discounted(rate)),
        lambda: (Call("transient.Average", until=time), chain.until(time) / time),
        lambda: (Call("transient.At", time=time), chain.at(time)),
        lambda: (Call("transient.At", time=0), chain.at(0)),
        lambda: (law("expon", 0, 1 / rate), rate * chain.discounted(rate)),
        lambda: (law("uniform", 1.5, time), (chain.until(1.5 + time) - chain.until(1.5)) / time),
        lambda: (law("randint", 1, 5), np.mean([chain.at(each) for each in range(1, 5)], axis=0)),
        lambda: (law("bernoulli", 0.75, 0.5), 0.25 * chain.at(0.5) + 0.75 * chain.at(1.5)),
    ]
    return case.pick(choices)()


def passage(case, chain):
    """Return a target, options of a first passage, and the answer, which is infinite if there is none."""
    target = case.kind.condition(case)
    choices = {
        "within": case.pick([0.75, 2, 4, 6.25]),
        "before": case.kind.condition(case),
        "ever": True,
        "reward": case.pick(chain.ratios),
    }
    names = case.pick([[], ["within"], ["before"], ["reward"], ["within", "before"], ["ever"]])
    options = {name: choices[name] for name in names}
    hit = chain.holds(target)
    ends = hit | chain.holds(options["before"]) if "before" in options else hit
    stopped = chain.stopped(ends)
    if "within" in options:
        return target, options, stopped.at(options["within"]) @ hit
    times, chances = stopped.settled()
    if "before" in options or "ever" in options:
        return target, options, chances @ hit
    gains = chain.values(options["reward"]) if options else 1
    return target, options, np.sum(times * gains * ~hit) if chances @ ~hit < 1e-10 else np.inf


def has_oscillating_terms(chain):
    return isinstance(chain, Discrete) and chain.is_periodic()
