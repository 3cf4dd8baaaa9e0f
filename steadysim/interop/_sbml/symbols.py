"""What each id of an SBML model stands for: a counter, a parameter, a rule or a reaction's rate."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from steadysim import _checks
from steadysim.errors import ModelError
from steadysim.interop._foreign import Names
from steadysim.interop._sbml import signs
from steadysim.interop._sbml.mathml import Writer
from steadysim.interop._sbml.signs import Term, number
from steadysim.models.formulas.graph import Graph
from steadysim.models.formulas.parser import parse


def members(reaction: Any) -> list[tuple[Any, int]]:
    """Return the references to a reaction's species, each with the sign of its change."""
    reactants, products = reaction.getListOfReactants(), reaction.getListOfProducts()
    return [(member, -1) for member in reactants] + [(member, 1) for member in products]


def stoichiometry(member: Any) -> float:
    """Return the number that a reference to a species declares."""
    return float(member.getStoichiometry() / member.getDenominator())


class Symbols:
    """Writes a model's mathematics as formulas, and collects the parameters and flags that those use."""

    def __init__(self, libsbml: Any, model: Any) -> None:
        def by_id(elements: Any) -> dict[str, Any]:
            return {element.getId(): element for element in elements}

        self.species, self.reactions = by_id(model.getListOfSpecies()), by_id(model.getListOfReactions())
        self.compartments = by_id(model.getListOfCompartments())
        named = [m for reaction in self.reactions.values() for m, _ in members(reaction) if m.isSetId()]
        lists = model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters()
        elements = [element for part in (*lists, model.getListOfReactions(), named) for element in part]
        if repeated := [key for key, uses in Counter(one.getId() for one in elements).items() if uses > 1]:
            raise ModelError(f"the id {repeated[0]!r} is used twice; give each element its own")
        self._elements = by_id(elements)
        self.rules = {rule.getVariable(): rule.getMath() for rule in model.getListOfRules()}
        self._assignments = {one.getSymbol(): one.getMath() for one in model.getListOfInitialAssignments()}
        for target in (*self.rules, *self._assignments):
            self.element(target)
        self.names = Names(self._elements)
        self.counters = {
            key: one
            for key, one in self.species.items()
            if not (one.getBoundaryCondition() or one.getConstant() or key in self.rules)
        }
        self.molecules = 1.0
        self.parameters: dict[str, float] = {}
        # By time, the counter that turns to 1 then.
        self.flags: dict[float, str] = {}
        # For what events set to fixed values, the formula that reads its present one.
        self.switched: dict[str, Term] = {}
        self._starts: dict[str, float] = {}
        self._graph, self._nodes = Graph(0), dict[str, int]()
        self.writer = Writer(libsbml, by_id(model.getListOfFunctionDefinitions()), self._value)

    def write(
        self, tree: Any, place: str, *, at_start: bool = False, local: Mapping[str, float] = {}
    ) -> Term:
        """Return the formula of a tree, or its value at time 0."""

        def symbol(key: str) -> Term:
            return signs.constant(local[key]) if key in local else self.symbol(key, at_start=at_start)

        return self.writer.write(tree, symbol, place, partial(self._since, at_start=at_start))

    def law(self, key: str, *, at_start: bool = False) -> Term:
        """Return a reaction's rate, in the file's own units."""
        law = self.reactions[key].getKineticLaw()
        if law is None:
            raise ModelError(f"the reaction {key!r} has no kinetic law; give it one")
        local = {}
        for one in map(law.getParameter, range(law.getNumParameters())):
            local[one.getId()] = one.getValue() if one.isSetValue() else math.nan
        return self.write(law.getMath(), f"the kinetic law of {key!r}", at_start=at_start, local=local)

    def element(self, key: str) -> Any:
        """Return the element with an id."""
        if key not in self._elements:
            raise ModelError(_checks.unknown_name("id", key, self._elements))
        return self._elements[key]

    def symbol(self, key: str, *, at_start: bool = False) -> Term:
        """Return the formula that an id stands for."""
        self.element(key)
        if key in self.reactions:
            return self.law(key, at_start=at_start)
        if at_start:
            return signs.constant(self.start(key))
        if key in self.rules:
            return self.write(self.rules[key], f"the rule for {key!r}")
        if key in self.switched:
            return self.switched[key]
        name = self.names[key]
        if key in self.counters:
            text = name if self.count_per_unit(key) == 1 else f"({name} / {number(self.count_per_unit(key))})"
            return Term(text, text, shape="count")
        self.parameters[name] = self.start(key)
        self._nodes[name] = self._graph.number(self.start(key))
        return signs.constant(self.start(key), name, limit=key not in self.species)

    def flag(self, time: float) -> str:
        """Return the counter that is 1 from a time on."""
        if time not in self.flags:
            self.flags[time] = self.names.fresh("begun" if time == signs.AT_ONCE else f"after_{time:g}")
        return self.flags[time]

    def count_per_unit(self, key: str) -> float:
        """Return the molecules of a species for each unit of its symbol, which may be a concentration."""
        return self.molecules * self._size(key) if key in self.species else 1.0

    def start(self, key: str) -> float:
        """Return the value of a symbol at time 0."""
        if key not in self._starts:
            if key in self.rules or key in self._assignments:
                tree = self.rules.get(key, self._assignments.get(key))
                value = self.write(tree, f"the value of {key!r}", at_start=True).value
            else:
                value = self._declared(key)
            if value is None or not math.isfinite(value):
                raise ModelError(f"{key!r} has no finite initial value or size; give it one")
            self._starts[key] = float(value)
        return self._starts[key]

    def _since(self, time: float, *, at_start: bool) -> Term:
        return signs.constant(float(time <= 0)) if at_start or time <= 0 else signs.plain(self.flag(time))

    def _value(self, formula: str) -> float:
        try:
            value = self._graph.value(parse(formula, self._graph, self._nodes, ""))
        except ModelError:
            return math.nan
        return math.nan if value is None else value

    def _size(self, key: str) -> float:
        species = self.species[key]
        return 1.0 if species.getHasOnlySubstanceUnits() else self._volume(species)

    def _volume(self, species: Any) -> float:
        key = species.getCompartment()
        if key not in self.compartments:
            raise ModelError(_checks.unknown_name("compartment", key, self.compartments))
        if self.compartments[key].getSpatialDimensionsAsDouble() == 0:
            return 1.0
        return _checks.positive(f"the size of the compartment {key!r}", self.start(key), ModelError)

    def _declared(self, key: str) -> float | None:
        one = self._elements[key]
        if key in self.species:
            if one.isSetInitialAmount():
                return float(one.getInitialAmount() / self._size(key))
            if one.isSetInitialConcentration():
                return float(one.getInitialConcentration() * (self._volume(one) / self._size(key)))
            return None
        if key in self.compartments:
            # Files meant for stochastic simulators often give no size, and those take it as 1.
            return float(one.getSize()) if one.isSetSize() else 1.0
        if hasattr(one, "getStoichiometry"):
            return stoichiometry(one)
        return float(one.getValue()) if one.isSetValue() else None
