"""Trigonometric functions, built from arithmetic. They are too seldom used to be worth instructions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from steadysim.models.formulas.graph import Graph

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_ARCTANGENT = [(-1) ** k / (2 * k + 1) for k in range(12)]
# Each halves the angle, which brings its tangent below 0.2.
_HALVINGS = 3


def _odd_series(graph: Graph, x: int, coefficients: Sequence[float]) -> int:
    square, total = graph.apply("multiply", x, x), graph.number(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = graph.apply("add", graph.number(coefficient), graph.apply("multiply", square, total))
    return graph.apply("multiply", x, total)


def _sin(graph: Graph, x: int) -> int:
    do, pi, half, two = graph.apply, *map(graph.number, (math.pi, 0.5, 2.0))
    turns = do("floor", do("add", do("divide", x, pi), half))
    odd = do("subtract", turns, do("multiply", two, do("floor", do("multiply", half, turns))))
    near_zero = _odd_series(graph, do("subtract", x, do("multiply", pi, turns)), _SINE)
    return do("multiply", do("subtract", graph.one, do("multiply", two, odd)), near_zero)


def _cos(graph: Graph, x: int) -> int:
    return _sin(graph, graph.apply("add", x, graph.number(math.pi / 2)))


def _tan(graph: Graph, x: int) -> int:
    return graph.apply("divide", _sin(graph, x), _cos(graph, x))


def _atan(graph: Graph, x: int) -> int:
    do, one = graph.apply, graph.one
    x = do("max", do("min", x, graph.number(1e100)), graph.number(-1e100))
    for _ in range(_HALVINGS):
        x = do("divide", x, do("add", one, do("sqrt", do("add", one, do("multiply", x, x)))))
    return do("multiply", graph.number(2.0**_HALVINGS), _odd_series(graph, x, _ARCTANGENT))


FUNCTIONS: dict[str, Callable[[Graph, int], int]] = {"sin": _sin, "cos": _cos, "tan": _tan, "atan": _atan}
