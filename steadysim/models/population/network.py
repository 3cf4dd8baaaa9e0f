"""A population model with its formulas read: what lowering, enumeration and diagnosis work from."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from steadysim._typing import Floats
from steadysim.models.formulas.graph import Graph, Node
from steadysim.models.graphs.matrices import Sparse
from steadysim.models.population.effects import Effects
from steadysim.models.population.steps import Steps
from steadysim.models.population.transitions import Transition

_COUNTERS_SHOWN = 12
# At the largest counts, sensible linear rates stay below this and quadratic ones do not.
_STEEP = 1e22


@dataclass(frozen=True, eq=False)
class Network:
    """Counters, transitions and measures over one graph. To add nodes, work on a copy of the graph."""

    graph: Graph
    counters: tuple[str, ...]
    initial: Floats
    transitions: tuple[Transition, ...]
    # Each transition's node: its rate where it is enabled (NaN if that is negative), and 0 elsewhere.
    rates: tuple[int, ...]
    # What each transition adds to the counters, by their indices.
    changes: tuple[Mapping[int, int], ...]
    measures: Mapping[str, int]
    # The node of each counter and parameter.
    names: Mapping[str, int]
    # Counters left at their initial counts, because nothing of interest reads them.
    ignored: frozenset[int] = frozenset()
    effects: Effects = field(default_factory=Effects)
    # So many of the last counters belong to the clock, and not to the user.
    hidden: int = 0
    # If bursts have been listed, the transition that each entry of `rates` comes from.
    origins: tuple[int, ...] = ()
    # Passed on to copies, most of which have the same transitions.
    _shared: dict[str, Steps] = field(default_factory=dict)

    @property
    def own_counters(self) -> tuple[str, ...]:
        """The user's counters."""
        return self.counters[: len(self.counters) - self.hidden]

    @cached_property
    def listed(self) -> Network:
        """The same model with a transition for each size of a burst, so that every jump has one target."""
        effects = self.effects
        if not effects.bursts:
            return self
        graph, rates, changes, origins = self.graph.copy(), list[int](), [], []
        assignments: dict[int, dict[int, int]] = {}
        for index, rate in enumerate(self.rates):
            bursts = effects.bursts.get(index, {})
            for outcome in product(*(zip(*np.array(each).tolist(), strict=True) for each in bursts.values())):
                change, assigned = dict(self.changes[index]), dict(effects.assignments.get(index, {}))
                for counter, (size, _) in zip(bursts, outcome, strict=True):
                    if counter in effects.ranges:
                        assigned[counter] = graph.apply("add", counter, graph.number(size))
                    elif size:
                        change[counter] = int(size)
                assignments |= {len(rates): assigned} if assigned else {}
                rates.append(
                    graph.apply("multiply", graph.number(math.prod(each[1] for each in outcome)), rate)
                )
                changes.append(change)
                origins.append(index)
        return replace(
            self,
            graph=graph,
            rates=tuple(rates),
            changes=tuple(changes),
            effects=replace(effects, assignments=assignments, bursts={}),
            origins=tuple(origins),
        )

    @cached_property
    def steps(self) -> Steps:
        """The transitions as arrays."""
        steps = self._shared.get("steps")
        if steps is None or steps.rates is not self.rates or steps.changes is not self.changes:
            steps = self._shared["steps"] = Steps(self.graph, len(self.counters), self.rates, self.changes)
        return steps

    @property
    def stoichiometry(self) -> Sparse:
        """The changes, with a row for each transition."""
        return self.steps.stoichiometry

    def restricted(self, measures: Collection[str]) -> Network:
        """Keep only these measures, and ignore mere tallies, which would never let a state recur."""
        kept = {name: self.measures[name] for name in measures}
        effects, needed = self.effects, set[int]()
        roots = {*self.steps.needed, *kept.values(), *(event.condition for event in effects.events)}
        # To leave its range is an error, even for a counter that nothing reads.
        roots |= effects.counters & effects.ranges.keys()
        while roots:
            needed.update(self.graph.needed_by(roots))
            roots = {node for counter, node in effects.sources() if counter in needed} - needed
        ignored = frozenset(range(len(self.own_counters))) - needed
        changes = self.changes
        if ignored:
            changes = tuple(
                {key: add for key, add in change.items() if key not in ignored} for change in changes
            )
        return replace(
            self, changes=changes, measures=kept, ignored=ignored, effects=effects.without(ignored)
        )

    def sliced(self) -> Network:
        """Switch off each transition wherever it would change nothing that can affect the measures.

        So a state that only loops is absorbing, and parts of the model that do not matter add no states.
        """
        graph, effects, causes = self.graph, self.effects, defaultdict(list)
        for node, consequences in enumerate(self._consequences):
            for each in consequences:
                causes[each].append(node)
        needed, waiting = set(self.measures.values()), list(self.measures.values())
        for node in waiting:
            fresh = set(causes[node]) - needed
            needed |= fresh
            waiting += fresh
        rates = list(self.rates)
        for index, change in enumerate(self.changes):
            if needed.isdisjoint([*change, *effects.bursts.get(index, ())]):
                assigned = effects.assignments.get(index, {}).items()
                moves = [graph.apply("not_equal", *each, graph.one) for each in assigned if each[0] in needed]
                rates[index] = graph.gate(graph.combine("add", moves), rates[index]) if moves else graph.zero
        unchanged = rates == list(self.rates)
        return (self if unchanged else replace(self, rates=tuple(rates))).restricted(self.measures)

    def fed_by(self, measures: Collection[str]) -> list[str]:
        """Return the measures that read a counter on which those of some `measures` have an effect."""
        read = self.graph.needed_by(self.measures[name] for name in measures)
        return self.affected_by(set(range(len(self.counters))).intersection(read))

    def affected_by(self, counters: Collection[int]) -> list[str]:
        """Return the measures on which some counters have an effect."""
        reached, waiting = set(counters), list(counters)
        for node in waiting:
            fresh = [each for each in self._consequences[node] if each not in reached]
            reached.update(fresh)
            waiting += fresh
        return [name for name, node in self.measures.items() if node in reached]

    @cached_property
    def _consequences(self) -> list[set[int]]:
        """For each node, those that read it, and the counters that it changes as a rate or an assignment."""
        found: list[set[int]] = [set() for _ in self.graph.nodes]
        for node, (_, operands, _) in enumerate(self.graph.nodes):
            for operand in operands:
                found[operand].add(node)
        effects = self.effects
        for index, (rate, change) in enumerate(zip(self.rates, self.changes, strict=True)):
            found[rate].update(change, effects.assignments.get(index, ()), effects.bursts.get(index, ()))
        for event in effects.events:
            found[event.condition].update(event.assignments)
        for counter, node in effects.sources():
            found[node].add(counter)
        return found

    def fixes(self, node: int) -> bool:
        """Say whether an expression is evidently constant in the long run."""
        counters = [part for part in self.graph.needed_by([node]) if part < len(self.counters)]
        still = all(counter in self.doomed or not self.changers[counter] for counter in counters)
        return (still and self.effects.counters.isdisjoint(counters)) or self.conserves(node)

    def conserves(self, node: int) -> bool:
        """Say whether an expression is linear, and no transition changes it."""
        form = self.graph.linear_form(node)
        if form is None or not self.effects.counters.isdisjoint(form):
            return False
        for transition in (index for counter in form for index in self.changers[counter]):
            terms = [form.get(counter, 0.0) * amount for counter, amount in self.changes[transition].items()]
            if not abs(sum(terms)) <= 1e-15 * sum(map(abs, terms)) < math.inf:
                return False
        return True

    @cached_property
    def doomed(self) -> frozenset[int]:
        """Counters sure to end at 0: each drains by itself, and is fed only from others that are doomed."""
        matrix = self.stoichiometry
        all_fed = len(np.unique(matrix.indices[matrix.data > 0])) == len(self.counters)
        if self.effects or all_fed:
            return frozenset()
        feeders = [0] * len(self.counters)
        draining: set[int] = set()
        # The transitions that stop once a counter is 0.
        needing: list[list[int]] = [[] for _ in self.counters]
        for index, (rate, change) in enumerate(zip(self.rates, self.changes, strict=True)):
            factors = [factor for factor in self.graph.factors(rate) if not self.graph.value(factor)]
            for counter in {factor for factor in factors if factor < len(feeders)}:
                needing[counter].append(index)
            for counter, amount in change.items():
                if amount > 0:
                    feeders[counter] += 1
                    continue
                needing[counter].append(index)
                gated = Node("less_equal", (self.graph.one, counter, self.graph.one))
                if len(factors) == 1 and self.graph.nodes[factors[0]] in (self.graph.nodes[counter], gated):
                    draining.add(counter)
        doomed = [counter for counter in draining if not feeders[counter]]
        stopped: set[int] = set()
        for counter in doomed:
            for index in set(needing[counter]) - stopped:
                stopped.add(index)
                for fed in (key for key, amount in self.changes[index].items() if amount > 0):
                    feeders[fed] -= 1
                    if not feeders[fed] and fed in draining:
                        doomed.append(fed)
        # If that stops everything, the model is absorbed, which a run should find and report.
        goes_on = any(change and index not in stopped for index, change in enumerate(self.changes))
        return frozenset(doomed if goes_on else ())

    def feeds_back(self) -> bool:
        """Say whether a transition that adds to the counts may have a rate more than linear in them."""
        return any(
            sum(change.values()) > 0 and self.graph.bounds[rate] > _STEEP
            for rate, change in zip(self.rates, self.changes, strict=True)
        )

    @cached_property
    def changed(self) -> frozenset[int]:
        """The counters that can change."""
        steps = zip(self.rates, self.changes, strict=True)
        return self.effects.counters.union(*(change for rate, change in steps if rate != self.graph.zero))

    @cached_property
    def changers(self) -> list[list[int]]:
        """For each counter, the transitions that add a constant to it."""
        columns = self.stoichiometry.tocsc()
        transitions = columns.indices.tolist()
        return [transitions[first:last] for first, last in pairwise(columns.indptr.tolist())]

    def describe(self, state: Floats, first: Collection[int] = ()) -> str:
        """Return a state in the user's terms. Of many counters, those in `first` are sure to be shown."""
        own = range(len(self.own_counters))
        shown = [index for index in own if index not in self.ignored] or list(own)
        hidden = len(shown) - _COUNTERS_SHOWN
        shown.sort(key=lambda index: (index not in first, state[index] == self.initial[index]))
        text = ", ".join(f"{self.counters[i]}={state[i]:.0f}" for i in sorted(shown[:_COUNTERS_SHOWN]))
        return f"({text}, and {hidden:,} more)" if hidden > 0 else f"({text})"

    def label(self, transition: int) -> str:
        """Return a transition in the user's terms."""
        index = self.origins[transition] if self.origins else transition
        return transition_label(index, self.transitions[index])


def transition_label(index: int, transition: Transition) -> str:
    """Return a transition in the user's terms."""
    text = str(transition)
    return f"transitions[{index}] ({text if len(text) <= 120 else text[:117] + '...'})"
