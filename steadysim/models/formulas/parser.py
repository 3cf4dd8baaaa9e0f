"""Reads a formula into a graph. Python's parser finds its structure; nothing is ever run as Python."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Mapping
from typing import NoReturn

from steadysim import _checks
from steadysim.errors import ModelError
from steadysim.models.formulas import trigonometry
from steadysim.models.formulas.graph import Graph

NAME = r"[^\W\d]\w*"
KEYWORDS = ("and", "or", "not", "if", "else")
FUNCTIONS = ("min", "max", "abs", "exp", "log", "sqrt", "floor", "ceil", *trigonometry.FUNCTIONS)
LONGEST = 1_000_000
DEEPEST = 150

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?P<glued>\w*)|(?P<name>{NAME})"
    r"|(?P<space>\s+)|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),])|(?P<other>.)"
)
_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
# Each comparison's operation, and whether its operands change places.
_COMPARISONS = {
    ast.Lt: ("less", False),
    ast.LtE: ("less_equal", False),
    ast.Gt: ("less", True),
    ast.GtE: ("less_equal", True),
    ast.Eq: ("equal", False),
    ast.NotEq: ("not_equal", False),
}
_LANGUAGE = (
    "a formula has only numbers, counters, parameters, + - * / ** ^, comparisons, and, or, not, "
    f"'a if c else b' and the functions {', '.join(FUNCTIONS)}"
)
_SHOWN = 60


def parse(formula: str | float, graph: Graph, names: Mapping[str, int], place: str) -> int:
    """Add a formula to `graph`, in which `names` are nodes. `place` says in messages whose it is."""
    if not isinstance(formula, str):
        return graph.number(formula)
    if formula in names:
        return names[formula]
    return _FormulaParser(formula, graph, names, place).read()


class _FormulaParser:
    def __init__(self, text: str, graph: Graph, names: Mapping[str, int], place: str) -> None:
        self._text, self._graph, self._names, self._place = text, graph, names, place
        # Where in the text each character of the disguised formula comes from, as (start, end).
        self._origins: list[tuple[int, int]] = []
        # Constants that are not finite, and where they arose. They do no harm in a branch never taken.
        self._not_finite: dict[int, ast.expr] = {}

    def read(self) -> int:
        if len(self._text) > LONGEST:
            self._refuse(f"a formula has at most {LONGEST:,} characters", 0, 1)
        disguised = self._disguise()
        if not disguised:
            self._refuse("the formula is empty", 0, 1)
        try:
            root = self._node(ast.parse(disguised, mode="eval").body, 0)
        except SyntaxError as error:
            at = min((error.offset or len(disguised)) - 1, len(disguised) - 1)
            self._refuse(f"invalid syntax; {_LANGUAGE}", *self._origins[at])
        except (RecursionError, MemoryError):
            self._refuse("the formula is too long a chain; put its terms in brackets, 500 at a time", 0, 1)
        if self._not_finite:
            for node in self._graph.needed_by([root]):
                if node in self._not_finite:
                    self._refuse_part("this is not a finite number", self._not_finite[node])
        return root

    def _disguise(self) -> str:
        """Return the formula with each name and number as `x`, so that even `lambda` can be a name."""
        pieces: list[str] = []
        depth = 0
        for token in _TOKEN.finditer(self._text):
            word = token[0]
            if token["space"]:
                continue
            if token["glued"]:
                self._refuse("a number runs into a name; write * between them", *token.span())
            if token["other"]:
                hint = "to compare, write ==" if word == "=" else _LANGUAGE
                self._refuse(f"{word!r} is not allowed; {hint}", *token.span())
            depth += (word == "(") - (word == ")")
            if depth > DEEPEST:
                self._refuse(f"brackets nest at most {DEEPEST} deep", *token.span())
            pieces.append(
                "** " if word == "^" else f"{word} " if token["symbol"] or word in KEYWORDS else "x "
            )
            self._origins += [token.span()] * len(pieces[-1])
        return "".join(pieces)

    def _node(self, part: ast.expr, depth: int) -> int:
        if depth > DEEPEST:
            self._refuse_part(f"operations nest at most {DEEPEST} deep", part)
        node = self._translate(part, depth + 1)
        if not math.isfinite(self._graph.value(node) or 0.0):
            self._not_finite.setdefault(node, part)
        return node

    def _translate(self, part: ast.expr, depth: int) -> int:
        graph = self._graph
        match part:
            case ast.Name():
                return self._word(part)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(part, depth)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return graph.apply(_ARITHMETIC[type(op)], self._node(left, depth), self._node(right, depth))
            case ast.UnaryOp(ast.Not(), operand):
                return graph.apply("equal", self._node(operand, depth), graph.zero, graph.one)
            case ast.UnaryOp(op, operand):
                node = self._node(operand, depth)
                return self._negated(node) if isinstance(op, ast.USub) else node
            case ast.BoolOp(op, values):
                *earlier, node = (self._node(value, depth) for value in values)
                for other in reversed(earlier):
                    both = isinstance(op, ast.And)
                    node = graph.gate(other, node) if both else graph.apply("choose", other, other, node)
                return node
            case ast.Compare(left, ops, comparators):
                sides = [self._node(side, depth) for side in (left, *comparators)]
                node = graph.one
                for index, comparison in enumerate(ops):
                    operation, swapped = _COMPARISONS[type(comparison)]
                    node = graph.apply(operation, sides[index + swapped], sides[index + 1 - swapped], node)
                return node
            case ast.IfExp(test, body, orelse):
                return graph.apply("choose", *(self._node(branch, depth) for branch in (test, body, orelse)))
            case ast.Call(ast.Name(), _, []):
                return self._call(part, depth)
        self._refuse_part(f"this is not allowed; {_LANGUAGE}", part)

    def _word(self, part: ast.expr) -> int:
        word = self._source(part)
        if word in self._names:
            return self._names[word]
        if word[0] in "0123456789.":
            return self._graph.number(float(word))
        self._refuse_part(_checks.unknown_name("name", word[:_SHOWN], self._names), part)

    def _sum(self, part: ast.expr, depth: int) -> int:
        """Read a chain of + and - without recursion, as it may have thousands of terms."""
        links = []
        while isinstance(part, ast.BinOp) and isinstance(part.op, ast.Add | ast.Sub):
            links.append(part)
            part = part.left
        node = self._node(part, depth)
        terms = [(_ARITHMETIC[type(link.op)], self._node(link.right, depth)) for link in reversed(links)]
        if len(terms) > 8:
            signed = [term if operation == "add" else self._negated(term) for operation, term in terms]
            return self._graph.combine("add", [node, *signed])
        for operation, term in terms:
            node = self._graph.apply(operation, node, term)
        return node

    def _call(self, call: ast.Call, depth: int) -> int:
        function = self._source(call.func)
        if function not in FUNCTIONS:
            known = function in self._names or function[0] in "0123456789."
            problem = _checks.unknown_name("function", function[:_SHOWN], FUNCTIONS)
            self._refuse_part("this is not a function; write * to multiply" if known else problem, call.func)
        several = function in ("min", "max")
        if len(call.args) < 2 if several else len(call.args) != 1:
            self._refuse_part(
                f"{function} takes {'two or more arguments' if several else 'one argument'}", call
            )
        arguments = [self._node(argument, depth) for argument in call.args]
        if several:
            return self._graph.combine(function, arguments)
        if function in trigonometry.FUNCTIONS:
            return trigonometry.FUNCTIONS[function](self._graph, arguments[0])
        if function == "ceil":
            return self._negated(self._graph.apply("floor", self._negated(arguments[0])))
        return self._graph.apply(function, arguments[0])

    def _negated(self, node: int) -> int:
        return self._graph.apply("subtract", self._graph.zero, node)

    def _span(self, part: ast.expr) -> tuple[int, int]:
        return self._origins[part.col_offset][0], self._origins[(part.end_col_offset or 1) - 1][1]

    def _source(self, part: ast.expr) -> str:
        return self._text[slice(*self._span(part))]

    def _refuse_part(self, problem: str, part: ast.expr) -> NoReturn:
        self._refuse(problem, *self._span(part))

    def _refuse(self, problem: str, start: int, end: int) -> NoReturn:
        first, end = max(0, start - _SHOWN // 2), min(end, start + _SHOWN)
        shown = "".join(c if c.isprintable() else " " for c in self._text[first : end + _SHOWN // 2])
        raise ModelError(
            f"in {self._place}: {problem}\n    {shown}\n    {' ' * (start - first)}{'^' * (end - start)}"
        ) from None
