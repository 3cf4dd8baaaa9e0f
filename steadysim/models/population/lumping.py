"""A few sums of counters that nearly decide some formulas' future, for a model too large to list.

The formulas read some sums. The transitions that change those read others, and so on. Terms of one shape,
such as the rates at which many like parts fail, are taken to read only the sum of their counters.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import zip_longest
from typing import TypeAlias

import numpy as np

from steadysim._typing import Floats, Integers
from steadysim.models.formulas.graph import Graph
from steadysim.models.goals import Lumping
from steadysim.models.listing import distinct_multipliers
from steadysim.models.population.network import Network
from steadysim.models.population.program import lower

Sum: TypeAlias = frozenset[int]

# Fewer terms than this keep their own counters.
_MANY = 3
# Sums that often change are taken in while no more than this share of typical states differ in them.
_MOST_DISTINCT = 0.7
_MOST_SUMS = 256
# A rate that could be this many times the highest seen is a surprise.
_SURPRISE = 4.0


def lumpings(network: Network, formulas: Sequence[int], sample: Floats) -> Iterator[Lumping]:
    """Yield ever coarser lumpings. The rows of `sample` are typical states."""
    reader = _Reader(network.graph, [*formulas, *network.rates, *network.effects.nodes])
    own = list(dict.fromkeys(each for node in formulas for each in reader.sums[node]))
    quiet = network.changed.intersection(np.flatnonzero(np.ptp(sample, axis=0) == 0).tolist())
    earlier = None
    for room in (_MOST_DISTINCT * len(sample), 1, 0):
        kept, dropped = _closure(network, reader, own, sample, room)
        if kept != earlier:
            multipliers = np.zeros(len(network.counters), dtype=np.uint64)
            for counters, multiplier in zip(kept, distinct_multipliers(len(kept)), strict=True):
                multipliers[list(counters)] += multiplier
            # What a counter does to a sum that is left out, it does unseen.
            yield Lumping(multipliers, not (dropped and quiet), dropped)
        earlier = kept


def may_surprise(network: Network, formulas: Sequence[int], states: Floats) -> bool:
    """Say whether what the formulas read could change far faster under a condition that no state here meets.

    Such a condition, like the loss of every one of many barriers, may be a way to the event that no sampler
    finds.
    """
    graph, effects = network.graph.copy(), network.effects
    read = set(graph.needed_by(formulas))
    rates = [
        rate
        for index, (rate, change) in enumerate(zip(network.rates, network.changes, strict=True))
        if not read.isdisjoint([*change, *effects.assignments.get(index, ()), *effects.bursts.get(index, ())])
    ]
    nodes = [node for node in graph.needed_by(rates) if graph.nodes[node].operands]
    values = lower(network, [graph.one, *nodes]).evaluate(states)[:, 1:]
    for usual, other in ((0, graph.one), (1, graph.zero)):
        still = [node for node, same in zip(nodes, (values == usual).all(axis=0), strict=True) if same]
        if forced := {node: other for node in still if not _is_fixed(network, node)}:
            moved = graph.substituted(rates, forced)
            both = (
                lower(replace(network, graph=graph), [*rates, *(moved[rate] for rate in rates)])
                .evaluate(states)
                .max(axis=0)
            )
            if (both[len(rates) :] > _SURPRISE * both[: len(rates)]).any():
                return True
    return False


def _is_fixed(network: Network, node: int) -> bool:
    """Say whether a node evidently cannot change, as it reads only what is conserved."""
    waiting = [node]
    for each in waiting:
        if not network.conserves(each):
            if not (operands := network.graph.nodes[each].operands):
                return False
            waiting += [operand for operand in operands if operand not in waiting]
    return True


def _closure(
    network: Network, reader: _Reader, own: list[Sum], sample: Floats, room: float
) -> tuple[list[Sum], bool]:
    """Return the sums that `own` depend on, and if any were left out for want of `room` for their values."""

    def told_apart(labels: Integers, counters: Sum) -> Integers:
        """Return labels of the typical states that differ if these do, or if one more sum does."""
        values = np.unique(sample[:, list(counters)].sum(axis=1), return_inverse=True)[1]
        return np.unique(labels * len(sample) + values, return_inverse=True)[1]

    kept, seen, dropped = list(own), set(own), False
    labels = reduce(told_apart, own[:_MOST_SUMS], np.zeros(len(sample), dtype=np.int64))
    while fresh := [each for each in _read_by_changers(network, reader, kept) if each not in seen]:
        seen.update(fresh)
        for counters in sorted(fresh, key=lambda each: (told_apart(0 * labels, each).max(), sorted(each))):
            finer = told_apart(labels, counters)
            if room and len(kept) < _MOST_SUMS and finer.max() <= max(labels.max(), room - 1):
                kept.append(counters)
                labels = finer
            else:
                dropped = True
    return kept, dropped


def _read_by_changers(network: Network, reader: _Reader, sums: list[Sum]) -> list[Sum]:
    """Return the sums that are read by whatever changes these."""
    effects, places = network.effects, defaultdict(list)
    for place, counters in enumerate(sums):
        for counter in counters:
            places[counter].append(place)
    causes = [
        (rate, change, effects.assignments.get(index, {}), effects.bursts.get(index, {}))
        for index, (rate, change) in enumerate(zip(network.rates, network.changes, strict=True))
    ] + [(event.condition, {}, event.assignments, {}) for event in effects.events]
    # Transitions that do the same to the sums act as one, at the sum of their rates.
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for rate, change, assigned, bursts in causes:
        steps: dict[int, int] = defaultdict(int)
        for counter, amount in change.items():
            for place in places.get(counter, ()):
                steps[place] += amount
        others = frozenset(place for counter in (*assigned, *bursts) for place in places.get(counter, ()))
        if any(steps.values()) or others:
            alike[frozenset(steps.items()), others].append(rate)
            alike[others] += [node for counter, node in assigned.items() if counter in places]
    return list(dict.fromkeys(each for nodes in alike.values() for each in reader.pooled(nodes)))


class _Reader:
    """Knows the shape of each of a graph's nodes, and the sums of counters that it reads."""

    def __init__(self, graph: Graph, roots: Iterable[int]) -> None:
        self.sums: dict[int, list[Sum]] = {}
        self._shapes: dict[int, int] = {}
        numbers: dict[Hashable, int] = {}
        # For a node that adds: its terms, each with whether it is taken away.
        terms: dict[int, dict[tuple[int, bool], None]] = {}
        for node in graph.needed_by(roots):
            operation, operands, value = graph.nodes[node]
            # Constants are alike if they have the same order of magnitude.
            size = (
                round(math.log10(abs(value))) if operation == "number" and 0 < abs(value) < math.inf else None
            )
            shape = operation, size, *(self._shapes[each] for each in operands)
            self._shapes[node] = numbers.setdefault(shape, len(numbers))
            if operation in ("add", "subtract"):
                terms[node] = {
                    (term, negative != flipped): None
                    for operand, flipped in zip(operands, (False, operation == "subtract"), strict=True)
                    for term, negative in terms.get(operand, [(operand, False)])
                }
                sides = (
                    [term for term, negative in terms[node] if negative == side] for side in (False, True)
                )
                found = [each for side in sides for each in self.pooled(side)]
            else:
                found = [each for operand in operands for each in self.sums[operand]]
            self.sums[node] = [frozenset([node])] if operation == "counter" else list(dict.fromkeys(found))

    def pooled(self, terms: Iterable[int]) -> Iterator[Sum]:
        """Yield the sums that the total of some terms reads."""
        groups = defaultdict(list)
        for term in dict.fromkeys(terms):
            groups[self._shapes[term]].append(self.sums[term])
        for group in groups.values():
            if len(group) < _MANY:
                yield from (each for sums in group for each in sums)
            else:
                yield from (frozenset[int]().union(*each) for each in zip_longest(*group, fillvalue=()))
