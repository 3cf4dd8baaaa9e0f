"""Expressions as plain data: a list of nodes, each naming earlier ones, with none stored twice."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from steadysim._checks import LARGEST_COUNT
from steadysim._core.population import calculate

# In the order of the core's enumeration. A comparison of its first two operands gives the third
# where it holds and 0 elsewhere; "checked" turns a negative number into NaN.
OPERATIONS = (
    *("add", "subtract", "multiply", "divide", "power", "min", "max"),
    *("less", "less_equal", "equal", "not_equal", "choose", "abs", "exp", "log", "sqrt", "floor", "checked"),
)
CODES = {operation: code for code, operation in enumerate(OPERATIONS)}
COMPARISONS = frozenset({"less", "less_equal", "equal", "not_equal"})

_KEEP_SIGN = frozenset({"add", "multiply", "divide", "power", "min", "floor"})
_NEVER_NEGATIVE = frozenset({"abs", "exp", "sqrt", "checked"})
_MAY_BLOW_UP = frozenset({"divide", "power", "exp", "log", "sqrt", "checked"})
_LONGEST_CHAIN = 8
_LARGEST_EXPANDED_POWER = 8


class Node(NamedTuple):
    """An operation on earlier nodes, or a "number" or "counter" whose `value` is that or its index."""

    operation: str
    operands: tuple[int, ...] = ()
    value: float = 0.0


class Graph:
    """Expressions over counters, named by their places in `nodes`. Counter i is node i.

    Constants are folded as nodes are added, by the core's own arithmetic.
    """

    def __init__(self, counters: int) -> None:
        self.nodes = [Node("counter", (), index) for index in range(counters)]
        # What can be told of each node without knowing the counts: that it is not below zero (though
        # perhaps NaN), and a bound on its size, which is infinite if it may not be finite.
        self.non_negative = [True] * counters
        self.bounds = [float(LARGEST_COUNT)] * counters
        self._places: dict[Node, int] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def copy(self) -> Graph:
        """Return a graph with the same nodes, to which a run may add its own."""
        other = Graph(0)
        other.nodes, other.non_negative, other.bounds = self.nodes[:], self.non_negative[:], self.bounds[:]
        other._places, other.zero, other.one = dict(self._places), self.zero, self.one
        return other

    def number(self, value: float) -> int:
        """Return the node of a constant."""
        size = abs(value) if math.isfinite(value) else math.inf
        return self._intern(Node("number", (), value + 0.0), value >= 0, size)

    def parameter(self, index: int, value: float) -> int:
        """Return the node of a constant that is never folded, so that it can be differentiated by."""
        return self._intern(Node("parameter", (), index), value >= 0, abs(value))

    def value(self, node: int) -> float | None:
        """Return a node's value if it is a constant."""
        found = self.nodes[node]
        return found.value if found.operation == "number" else None

    def apply(self, operation: str, *operands: int) -> int:
        """Return the node of an operation, simplified."""
        values = [self.value(operand) for operand in operands]
        numbers = [value for value in values if value is not None]
        if len(numbers) == len(operands):
            return self.number(calculate(CODES[operation], *(*numbers, 0.0, 0.0)[:3]))
        simpler = self._simplified(operation, operands, values)
        if simpler is not None:
            return simpler
        return self._intern(
            Node(operation, operands), self._sign(operation, operands), self._bound(operation, operands)
        )

    def product(self, left: int, right: int) -> int:
        """Return the product, quickly. Only `left` may be a constant, unless `right` is 1."""
        if self.one in (left, right):
            return right if left == self.one else left
        signs, bounds = self.non_negative, self.bounds
        return self._intern(
            Node("multiply", (left, right)), signs[left] and signs[right], bounds[left] * bounds[right]
        )

    def combine(self, operation: str, operands: Sequence[int]) -> int:
        """Join any number of operands, from the left; many go in a tree, where a change touches few nodes."""
        if len(operands) > _LONGEST_CHAIN:
            half = len(operands) // 2
            operands = [self.combine(operation, part) for part in (operands[:half], operands[half:])]
        result = operands[0]
        for operand in operands[1:]:
            result = self.apply(operation, result, operand)
        return result

    def gate(self, condition: int, node: int) -> int:
        """Return `node` where `condition` is not zero, and 0 elsewhere even if `node` is not finite there."""
        comparisons = []
        while self.nodes[condition].operation in COMPARISONS:
            comparisons.append(self.nodes[condition])
            condition = comparisons[-1].operands[2]
        node = self.apply("not_equal", condition, self.zero, node)
        for comparison in reversed(comparisons):
            node = self.apply(comparison.operation, *comparison.operands[:2], node)
        return node

    def needed_by(self, roots: Iterable[int]) -> list[int]:
        """Return the nodes that `roots` are made of, themselves included, operands first."""
        found = set(roots)
        waiting = list(found)
        while waiting:
            for operand in self.nodes[waiting.pop()].operands:
                if operand not in found:
                    found.add(operand)
                    waiting.append(operand)
        return sorted(found)

    def substituted(self, roots: Iterable[int], others: Mapping[int, int]) -> dict[int, int]:
        """Return what `roots` and their parts become when some nodes are replaced by `others`."""
        moved: dict[int, int] = {}
        for node in self.needed_by(roots):
            operation, operands, _ = self.nodes[node]
            if operands and node not in others:
                moved[node] = self.apply(operation, *(moved[operand] for operand in operands))
            else:
                moved[node] = others.get(node, node)
        return moved

    def factors(self, node: int) -> list[int]:
        """Return the factors of a product, from left to right."""
        factors: list[int] = []
        waiting = [node]
        while waiting:
            node = waiting.pop()
            # Squares share their halves, so a tower of them must not be written out in full.
            if self.nodes[node].operation == "multiply" and len(factors) + len(waiting) < 256:
                waiting += reversed(self.nodes[node].operands)
            else:
                factors.append(node)
        return factors

    def linear_form(self, node: int) -> dict[int, float] | None:
        """Return each counter's coefficient, or None unless `node` is evidently linear in the counters."""
        form = self.affine_form(node)
        return None if form is None else form[0]

    def affine_form(self, node: int) -> tuple[dict[int, float], float] | None:
        """Return the same with the constant term."""
        weights, coefficients, constant = {node: 1.0}, {}, 0.0
        for place in reversed(self.needed_by([node])):
            operation, operands, value = self.nodes[place]
            weight = weights.get(place, 0.0)
            if operation == "counter":
                coefficients[place] = weight
            elif operation in ("add", "subtract"):
                for operand, sign in zip(operands, (1, 1 if operation == "add" else -1), strict=True):
                    weights[operand] = weights.get(operand, 0.0) + sign * weight
            elif operation == "multiply" and (scale := self.value(operands[0])) is not None:
                weights[operands[1]] = weights.get(operands[1], 0.0) + scale * weight
            elif operation == "divide" and (scale := self.value(operands[1])):
                weights[operands[0]] = weights.get(operands[0], 0.0) + weight / scale
            elif operation == "number":
                constant += weight * value
            else:
                return None
        return coefficients, constant

    def _intern(self, node: Node, non_negative: bool, bound: float) -> int:
        place = self._places.setdefault(node, len(self.nodes))
        if place == len(self.nodes):
            self.nodes.append(node)
            self.non_negative.append(non_negative)
            self.bounds.append(bound)
        return place

    def _simplified(
        self, operation: str, operands: tuple[int, ...], values: list[float | None]
    ) -> int | None:
        first, second = (*values, None)[:2]
        if operation == "multiply" and second is not None:
            return self.apply(operation, operands[1], operands[0])
        if (operation, first) in (("multiply", 1), ("add", 0)):
            return operands[1]
        if (operation, second) in (("add", 0), ("subtract", 0), ("divide", 1)):
            return operands[0]
        if operation == "checked" and self.non_negative[operands[0]]:
            return operands[0]
        if operation == "choose" and first is not None:
            return operands[1] if first else operands[2]
        if operation in COMPARISONS and first is not None and second is not None:
            return operands[2] if calculate(CODES[operation], first, second, 1.0) else self.zero
        if operation == "power" and second == 0.5:
            return self.apply("sqrt", operands[0])
        if operation == "power" and second is not None and second in range(1, _LARGEST_EXPANDED_POWER + 1):
            half = self.apply(operation, operands[0], self.number(second // 2)) if second > 1 else self.one
            return self.combine("multiply", [half, half, operands[0] if second % 2 else self.one])
        return None

    def _sign(self, operation: str, operands: tuple[int, ...]) -> bool:
        signs = [self.non_negative[operand] for operand in operands]
        if operation in COMPARISONS:
            return signs[2]
        if operation == "choose":
            return signs[1] and signs[2]
        if operation == "max":
            return any(signs)
        return operation in _NEVER_NEGATIVE or (operation in _KEEP_SIGN and all(signs))

    def _bound(self, operation: str, operands: tuple[int, ...]) -> float:
        bounds = [self.bounds[operand] for operand in operands]
        if operation in COMPARISONS:
            return bounds[2]
        if operation == "divide" and (divisor := self.value(operands[1])) and math.isfinite(divisor):
            return bounds[0] / abs(divisor)
        if operation in _MAY_BLOW_UP or math.inf in bounds:
            return math.inf
        return bounds[0] * bounds[1] if operation == "multiply" else sum(bounds) + 1
