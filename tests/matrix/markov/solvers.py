"""The library's linear algebra against that of the exact chain."""

import math

import numpy as np

import steadysim as ss

from ..case import Inapplicable, Refused
from .interpreter import Interpreter
from .truth import has_oscillating_terms, passage, weight, whole_chain


def _listed(case):
    listed = case.guarded(case.model.to_ctmc) if hasattr(case.model, "to_ctmc") else case.model
    return whole_chain(case), listed


def solved_long_run(case):
    chain, listed = _listed(case)
    several = len(chain.closed_classes()) > 1
    try:
        found = case.ask("exact", listed)
    except Refused as refusal:
        case.require(
            several and isinstance(refusal.error, ss.NoSteadyStateError), f"it is refused: {refusal}"
        )
        return
    case.require(not several, "there are several closed classes")
    weights = chain.long_run()
    if listed is case.model:
        case.require(np.allclose(found.stationary[list(chain.states)], weights), "the probabilities differ")
    else:
        case.equal("the number of states", listed.size, len(chain.states))
    for name in chain.ratios:
        case.equal(f"the mean of {name}", found[name].mean, chain.ratio(name, weights))
        # A reward at jumps has the same bias as its rate, and more variance.
        keys = ["variance", "bias", "mse"][: 3 - has_oscillating_terms(chain)]
        for key, truth in zip(keys, chain.constants(name), strict=False):
            if key == "bias" or name not in chain.counted:
                constant = case.guarded(getattr, found[name], f"{key}_constant")
                case.agree(f"the {key} constant of {name}", (constant, 1e-9), truth, slack=1e-6)


def solved_passages(case):
    chain, listed = _listed(case)
    for _ in range(4):
        target, options, truth = passage(case, chain)
        if math.isfinite(truth) or "reward" not in options:
            found = case.ask("exact_passage", listed, target, **options)
            case.equal(f"the passage to {target} with {options}", found, truth)


def solved_integrals(case):
    chain, listed = _listed(case)
    for _ in range(3):
        name, (given, masses) = case.pick(chain.ratios), weight(case, chain)
        found = case.ask("transient.exact_integral", listed, name, given)
        case.equal(f"{name} against {given}", found, masses @ chain.values(name))


def ranges_are_kept(case):
    """A range that leaves out a count which the model can take is an error, by whatever way it is taken."""
    whole_chain(case)
    (interpreter := Interpreter(case.recipe)).chain()
    name = case.pick(interpreter.counts)
    least, most, start = (
        min(interpreter.counts[name]),
        max(interpreter.counts[name]),
        case.recipe["initial"][name],
    )
    # A count that an event undoes at once is not one that the model takes.
    if case.recipe.get("events"):
        raise Inapplicable
    low, high = case.pick([(a, b) for a, b in ((least + 1, most), (least, most - 1)) if a <= start <= b])
    try:
        case.guarded(case.build(case.recipe.changed(ranges={name: (low, high)})).to_ctmc)
    except Refused as refusal:
        case.require(name in str(refusal), f"the refusal does not name {name}: {refusal}")
    else:
        case.require(False, f"{name} leaves the range from {low} to {high} unnoticed")
