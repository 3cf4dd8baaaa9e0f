"""GillesPy2's models."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

from steadysim import _checks
from steadysim.errors import ModelError
from steadysim.interop._foreign import Names, refuse, refuse_any, require_instance
from steadysim.models.formulas.parser import FUNCTIONS
from steadysim.models.population import PopulationModel, Transition

# What GillesPy2 calls a reaction that was given no name.
_UNNAMED = re.compile(r"rxn[0-9a-f_]{36}")


def from_gillespy2(model: Any, *, variables: Mapping[str, float] | None = None) -> PopulationModel:
    """Convert a ``gillespy2.Model``, with the very propensities that GillesPy2 computes.

    Parameters
    ----------
    model : gillespy2.Model
        Constant and boundary species keep their counts.
    variables : mapping, optional
        Initial counts and parameter values to use in place of the model's.

    Returns
    -------
    PopulationModel
        Each species is a measure, and so are each named reaction's firings per unit time.

    Raises
    ------
    ModelError
        Naming what cannot be represented, such as events, rules or continuous species.

    Examples
    --------
    >>> import gillespy2
    >>> from steadysim.interop import from_gillespy2
    >>> model = gillespy2.Model()
    >>> _ = model.add_species(gillespy2.Species("X", 5))
    >>> _ = model.add_reaction(gillespy2.Reaction("decay", {"X": 1}, {}, propensity_function="0.5 * X"))
    >>> print(from_gillespy2(model).transitions[0])
    decay: X -1 at rate 0.5 * X
    """
    return convert(model, variables or {})[0]


def convert(model: Any, variables: Mapping[str, float]) -> tuple[PopulationModel, dict[str, str]]:
    """Return the converted model, and the counter of each species."""
    require_instance(model, "gillespy2", "Model")
    species = model.listOfSpecies
    refuse_any(
        {
            "events": model.listOfEvents,
            "rate rules": model.listOfRateRules,
            "assignment rules": model.listOfAssignmentRules,
            "function definitions": model.listOfFunctionDefinitions,
            "concentrations": [model.name] if model.units != "population" else [],
            "continuous species": [name for name, one in species.items() if one.mode == "continuous"],
            "negative populations": [name for name, one in species.items() if one.allow_negative_populations],
        }
    )
    model.compile_prep()
    constants = {"vol": model.volume} | {name: one.value for name, one in model.listOfParameters.items()}
    values = constants | {name: one.initial_value for name, one in species.items()}
    for name in variables:
        if name not in values:
            raise ModelError(f"in variables: {_checks.unknown_name('species or parameter', name, values)}")
    values |= variables
    names = Names([*values, *model.listOfReactions])
    # Python's parser, which GillesPy2 runs on propensities too, normalizes names.
    symbols = {unicodedata.normalize("NFKC", name): names[name] for name in values}
    transitions = []
    for name, reaction in model.listOfReactions.items():
        change: Counter[str] = Counter()
        for side, sign in ((reaction.reactants, -1), (reaction.products, 1)):
            for member, amount in side.items():
                one = species[getattr(member, "name", member)]
                if not (one.constant or one.boundary_condition):
                    change[names[one.name]] += sign * amount
        rate = _Propensity(name, symbols).visit(ast.parse(reaction.propensity_function, mode="eval"))
        label = None if name in values or _UNNAMED.fullmatch(name) else name
        transitions.append(Transition(ast.unparse(rate), {k: n for k, n in change.items() if n}, name=label))
    converted = PopulationModel(
        {names[name]: values[name] for name in species},
        transitions,
        parameters={names[name]: values[name] for name in constants},
        rewards=names.aliases(species),
    )
    return converted, {name: names[name] for name in species}


class _Propensity(ast.NodeTransformer):
    """Rewrites a propensity in the language of formulas."""

    def __init__(self, reaction: str, symbols: Mapping[str, str]) -> None:
        self._place, self._symbols = f"in the propensity of {reaction!r}", symbols

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self._symbols:
            refuse(f"{'time' if node.id in ('t', 'time') else 'the name'} {node.id!r} {self._place}")
        return ast.Name(self._symbols[node.id])

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function, arguments = ast.unparse(node.func), [self.visit(argument) for argument in node.args]
        if function == "pow" and len(arguments) == 2:
            return ast.BinOp(arguments[0], ast.Pow(), arguments[1])
        if function not in FUNCTIONS:
            refuse(f"the function {function!r} {self._place}")
        return ast.Call(node.func, arguments, [])
