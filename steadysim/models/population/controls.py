"""Controls from the generator: for any g, the sum of rate * (g(x + change) - g(x)) has mean zero."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.estimators.regression import MOST_CONTROLS
from steadysim.models.formulas.graph import COMPARISONS
from steadysim.models.formulas.parser import parse
from steadysim.models.population.network import Network
from steadysim.models.population.program import lower

# Counters with a control of degree 1, and those whose products have one too: 32 in all at most.
_MOST_LINEAR = 17
_MOST_IN_PRODUCTS = 5


def derive(network: Network, wanted: bool | tuple[object, ...]) -> tuple[Network, list[list[int]]]:
    """Return the network with more nodes, and ever larger sets of them that are controls."""
    if not wanted:
        return network, []
    network = replace(network, graph=network.graph.copy())
    return network, [_given(network, wanted)] if isinstance(wanted, tuple) else _automatic(network)


def _automatic(network: Network) -> list[list[int]]:
    """Return the controls of the monomials of degree 1, and those of degrees 1 and 2."""
    regular = [each for each in _nearest_counters(network) if each not in network.effects.counters]
    counters = _independent(network, regular)
    if not counters:
        return []
    graph = network.graph
    changers = network.changers

    def flow(weights: Mapping[int, float]) -> int:
        """Return the sum of the transitions' rates, so weighted."""
        terms: dict[float, list[int]] = {}
        for transition, weight in weights.items():
            terms.setdefault(weight, []).append(network.rates[transition])
        total = graph.zero
        for weight, rates in sorted(terms.items(), reverse=True):
            part = graph.apply("multiply", graph.number(abs(weight)), graph.combine("add", rates))
            total = graph.apply("add" if weight > 0 else "subtract", total, part)
        return total

    drifts = {i: flow({t: network.changes[t][i] for t in changers[i]}) for i in counters}
    products = []
    for i, j in combinations_with_replacement(counters[:_MOST_IN_PRODUCTS], 2):
        both = {
            t: network.changes[t][i] * network.changes[t][j] for t in changers[i] if j in network.changes[t]
        }
        terms = [graph.apply("multiply", i, drifts[j]), graph.apply("multiply", j, drifts[i]), flow(both)]
        products.append(graph.combine("add", terms))
    linear = list(drifts.values())
    return [linear, linear + products]


def _given(network: Network, formulas: Iterable[object]) -> list[int]:
    """Return the controls of the user's test functions."""
    graph = network.graph
    controls = []
    for index, formula in enumerate(formulas):
        place = f"control_variates[{index}]"
        if not isinstance(formula, str):
            raise ModelError(f"{place} must be a formula in the counters, such as 'n**3', not {formula!r}")
        function = parse(formula, graph, network.names, place)
        parts = graph.needed_by([function])
        if ignored := sorted(network.ignored.intersection(parts)):
            raise ModelError(
                f"{place} reads {network.counters[ignored[0]]!r}, which no rate or measure does; leave it out"
            )
        if irregular := sorted(network.effects.counters.intersection(parts)):
            raise ModelError(
                f"{place} reads {network.counters[irregular[0]]!r}, which is assigned to or changes by "
                "bursts; leave it out"
            )
        terms = [graph.zero]
        for rate, change in zip(network.rates, network.changes, strict=True):
            if changed := sorted(change.keys() & set(parts)):
                after = {each: graph.apply("add", each, graph.number(change[each])) for each in changed}
                jump = graph.apply("subtract", graph.substituted([function], after)[function], function)
                # Where the transition is disabled, the function need not exist at its target.
                terms.append(graph.apply("less", graph.zero, rate, graph.apply("multiply", rate, jump)))
        controls.append(graph.combine("add", terms))
    return controls


def shows_every_regime(network: Network, states: Floats) -> bool:
    """Say whether in some of `states` each transition is enabled, and each formula takes each branch."""
    graph = network.graph.copy()
    conditions = []
    for node in graph.needed_by([*network.rates, *network.measures.values()]):
        operation, operands, _ = graph.nodes[node]
        if operation in COMPARISONS:
            conditions.append(graph.apply(operation, *operands[:2], graph.one))
        elif operation in ("min", "max"):
            conditions += [graph.apply("less", *pair, graph.one) for pair in (operands, operands[::-1])]
        elif operation == "abs":
            conditions.append(graph.apply("less", operands[0], graph.zero, graph.one))
        elif operation in ("choose", "floor"):
            conditions.append(operands[0] if operation == "choose" else node)
    reward_rates = lower(replace(network, graph=graph), [*network.rates, *conditions]).evaluate(states)
    rates, branches = np.hsplit(reward_rates, [len(network.rates)])
    return bool((rates > 0).any(axis=0).all() and (branches != branches[0]).any(axis=0).all())


def _nearest_counters(network: Network) -> list[int]:
    """Return the counters that the measures read, then those that drive them, and so on.

    None, if the measures read so many that a bounded set of controls could not help them all.
    """

    def read_by(nodes: Iterable[int]) -> list[int]:
        return [node for node in network.graph.needed_by(nodes) if node < len(network.counters)]

    found = read_by(network.measures.values())
    if len(found) > MOST_CONTROLS:
        return []
    for counter in found:
        if len(found) >= 2 * MOST_CONTROLS:
            break
        transitions = network.changers[counter]
        neighbours = [
            *read_by(network.rates[t] for t in transitions),
            *(i for t in transitions for i in network.changes[t]),
        ]
        found += [other for other in dict.fromkeys(neighbours) if other not in found]
    return found[: 2 * MOST_CONTROLS]


def _independent(network: Network, counters: list[int]) -> list[int]:
    """Return the first few of `counters` that no conservation law ties to earlier ones."""
    changes = network.stoichiometry[:, counters]
    gram = (changes.T @ changes).toarray()
    sizes, kept = gram.diagonal().copy(), []
    for index, counter in enumerate(counters):
        if gram[index, index] > 1e-9 * sizes[index]:
            gram -= np.outer(gram[index], gram[index] / gram[index, index])
            kept.append(counter)
    return kept[:_MOST_LINEAR]
