"""GillesPy2 models for the tests and the benchmarks."""

import re

import gillespy2


def mass_action(initial, *rules, tspan=None, **options):
    """A model from (reactants, products, constant or propensity) triples."""
    model = gillespy2.Model(name="model", tspan=tspan, **options)
    model.add_species([gillespy2.Species(name, count, mode="discrete") for name, count in initial.items()])
    for index, (reactants, products, rate) in enumerate(rules):
        if isinstance(rate, str):
            law = {"propensity_function": rate}
        else:
            model.add_parameter(gillespy2.Parameter(f"k{index}", rate))
            law = {"rate": f"k{index}"}
        model.add_reaction(gillespy2.Reaction(f"r{index}", reactants, products, **law))
    return model


def like(model, tspan):
    """The twin of a PopulationModel of Reactions in which no species appears twice on a side."""
    rules = [
        (
            *(dict.fromkeys(re.findall(r"[A-Z]\w*", side), 1) for side in one.equation.split("->")),
            one.constant,
        )
        for one in model.transitions
    ]
    return mass_action(model.initial, *rules, tspan=tspan)
