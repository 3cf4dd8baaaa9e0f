"""How far a state is from making a formula true, by the slack in its comparisons."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from steadysim.models.formulas.graph import COMPARISONS, Graph

MOST_WAYS = 12


class Distances:
    """Adds to a graph. A list of distances stands for their `or`, and a sum of distances for their `and`."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.ways = cache(self._ways)

    def split(self, node: int, ways: Sequence[int]) -> list[int]:
        """Return nodes that add up to `node`: each is it where one of the ways is the first at distance 0."""
        graph, parts = self._graph, []
        for way in ways[:-1]:
            parts.append(graph.apply("equal", way, graph.zero, node))
            node = graph.apply("not_equal", way, graph.zero, node)
        return [*parts, node]

    def _ways(self, node: int, wanted: bool) -> tuple[int, ...]:
        """Return the distances by which a node may become nonzero if `wanted`, and otherwise zero."""
        graph = self._graph
        operation, operands, value = graph.nodes[node]
        # A product is nonzero if all of its factors are, and a sum of what is not negative if any term is.
        every, some = (self._all, self._any) if wanted else (self._any, self._all)
        unsigned = all(graph.non_negative[each] for each in operands)
        if operation == "number":
            return (graph.zero,) * (bool(value) == wanted)
        if operation in COMPARISONS:
            left, right, factor = operands
            return every(self._compared(operation, left, right, wanted), self.ways(factor, wanted))
        if operation == "choose":
            test, yes, no = operands
            if test == yes:
                return some(self.ways(test, wanted), self.ways(no, wanted))
            return self._any(
                self._all(self.ways(test, True), self.ways(yes, wanted)),
                self._all(self.ways(test, False), self.ways(no, wanted)),
            )
        if operation == "multiply" or (operation == "min" and unsigned):
            return every(*(self.ways(each, wanted) for each in operands))
        if operation in ("add", "max") and unsigned:
            return some(*(self.ways(each, wanted) for each in operands))
        if operation == "max" and graph.zero in operands:
            return self._compared("less", graph.zero, sum(operands) - graph.zero, wanted)
        if operation in ("divide", "power", "checked", "abs", "sqrt"):
            return self.ways(operands[0], wanted)
        if operation == "subtract" and operands[0] == graph.zero:
            return self.ways(operands[1], wanted)
        if operation == "subtract" and operands[0] == graph.one and self.is_logical(operands[1]):
            return self.ways(operands[1], not wanted)
        return (self._slack("equal" if wanted else "not_equal", node, graph.zero),)

    def is_logical(self, node: int) -> bool:
        """Say whether a node is evidently 0 or 1."""
        graph, waiting = self._graph, [node]
        for node in waiting:
            operation, operands, _ = graph.nodes[node]
            if operation in COMPARISONS or operation in ("choose", "multiply", "min", "max"):
                own = operands[2:] if operation in COMPARISONS else operands[operation == "choose" :]
                waiting += [each for each in own if each not in waiting]
            elif node not in (graph.zero, graph.one):
                return False
        return True

    def _compared(self, operation: str, a: int, b: int, wanted: bool) -> tuple[int, ...]:
        graph = self._graph
        if operation in ("equal", "not_equal"):
            differ = wanted == (operation == "not_equal")
            if graph.zero in (a, b):
                return self.ways(a + b - graph.zero, differ)
            return (self._slack("equal" if differ else "not_equal", a, b),)
        opposite = "less" if operation == "less_equal" else "less_equal"
        if not wanted:
            return self._compared(opposite, b, a, True)
        for side, easiest in [(a, "min"), (b, "max")]:
            if (inner := graph.nodes[side]).operation in ("min", "max"):
                pairs = [(each, b) if side == a else (a, each) for each in inner.operands]
                join = self._any if inner.operation == easiest else self._all
                return join(*(self._compared(operation, *pair, True) for pair in pairs))
        return (self._slack(opposite, b, a),)

    def _slack(self, failing: str, a: int, b: int) -> int:
        """Return 1 more than the gap between two sides where they compare so, in steps if they are linear."""
        graph = self._graph
        gap = graph.apply("subtract", b, a)
        step = min(filter(None, map(abs, (graph.linear_form(gap) or {}).values())), default=1.0)
        steps = graph.apply(
            "multiply", graph.number(1 / step), graph.apply("abs", gap) if failing == "not_equal" else gap
        )
        return graph.apply(failing, a, b, graph.apply("add", steps, graph.one))

    def _any(self, *lists: tuple[int, ...]) -> tuple[int, ...]:
        ways = tuple(dict.fromkeys(way for each in lists for way in each if not self._graph.value(way)))
        return ways if len(ways) <= MOST_WAYS else (self._graph.combine("min", ways),)

    def _all(self, first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
        graph = self._graph
        if len(first) * len(second) > MOST_WAYS:
            first, second = (graph.combine("min", first),), (graph.combine("min", second),)
        return self._any(tuple(graph.apply("add", a, b) for a in first for b in second))
