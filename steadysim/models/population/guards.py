"""What a guard says about the counts, which often shows an assignment to be a constant change."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from steadysim.models.formulas.graph import COMPARISONS, Graph

Range = tuple[float, float]


class Guarded:
    """The least and greatest count of each counter where a guard holds, as far as is evident."""

    def __init__(self, graph: Graph, guard: int, range_of: Callable[[int], Range]) -> None:
        self._graph, self._range_of, self._known = graph, range_of, dict[int, Range]()
        excluded = []
        for operation, terms, constant in self._comparisons(guard):
            if operation == "not_equal":
                excluded += [
                    (counter, -constant / weight) for counter, weight in terms.items() if len(terms) == 1
                ]
                continue
            self._at_most_zero(terms, constant + (operation == "less"))
            if operation == "equal":
                self._at_most_zero({counter: -weight for counter, weight in terms.items()}, -constant)
        for counter, count in excluded:
            least, most = self[counter]
            self._known[counter] = least + (count == least), most - (count == most)

    def __getitem__(self, counter: int) -> Range:
        return self._known.get(counter) or self._range_of(counter)

    def change(self, counter: int, node: int) -> int | None:
        """Return what assigning a node adds to a counter, if that is constant and keeps it in its range."""
        if (form := self._graph.affine_form(node)) is None:
            return None
        terms, amount = form
        terms[counter] = terms.get(counter, 0.0) - 1
        for other, weight in terms.items():
            if weight and self[other][0] != self[other][1]:
                return None
            amount += weight * self[other][0]
        return int(amount) if amount.is_integer() and self.has_room(counter, amount) else None

    def has_room(self, counter: int, amount: float) -> bool:
        """Say whether adding to a counter surely keeps it in its range."""
        (least, most), (floor, ceiling) = self[counter], self._range_of(counter)
        return least + amount >= floor and (most + amount <= ceiling or ceiling >= 2**53 > 1e3 * amount)

    def _comparisons(self, node: int) -> Iterator[tuple[str, dict[int, float], float]]:
        """Yield the guard's comparisons with 0 of sums whose weights are whole numbers."""
        graph = self._graph
        while True:
            operation, operands, _ = graph.nodes[node]
            last = operation not in COMPARISONS
            sides = [graph.affine_form(side) for side in ((node, graph.zero) if last else operands[:2])]
            if sides[0] is not None and sides[1] is not None:
                (terms, constant), (others, offset) = sides[0], sides[1]
                terms = {key: terms.get(key, 0.0) - others.get(key, 0.0) for key in terms | others}
                if all(number.is_integer() for number in (*terms.values(), constant, offset)):
                    nonzero = {counter: weight for counter, weight in terms.items() if weight}
                    yield "not_equal" if last else operation, nonzero, constant - offset
            if last:
                return
            node = operands[2]

    def _at_most_zero(self, terms: dict[int, float], constant: float) -> None:
        lowest = {counter: weight * self[counter][weight < 0] for counter, weight in terms.items()}
        total = sum(lowest.values())
        for counter, weight in terms.items():
            # Beside the bound on an unlimited counter, small numbers would be lost to rounding.
            rest = 0.0 if len(terms) == 1 else total - lowest[counter] if abs(total) < 2**50 else -math.inf
            (least, most), limit = self[counter], -(constant + rest) / weight
            if math.isfinite(limit) and weight > 0:
                self._known[counter] = least, min(most, math.floor(limit))
            elif math.isfinite(limit):
                self._known[counter] = max(least, math.ceil(limit)), most
