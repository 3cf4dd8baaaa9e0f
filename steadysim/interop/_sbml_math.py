"""Writes libSBML's trees of MathML as formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from steadysim.errors import ModelError
from steadysim.interop._foreign import refuse
from steadysim.models.population.formulas import DEEPEST, LONGEST

_MOST_NODES = 200_000
# Each operator that takes any number of operands, and its value for none.
_CHAINS = {"PLUS": ("+", "0"), "TIMES": ("*", "1"), "LOGICAL_AND": ("and", "1"), "LOGICAL_OR": ("or", "0")}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}
# By kind and number of operands. libSBML supplies the default base of a logarithm and degree of a root.
_TEMPLATES = {
    ("CONSTANT_E", 0): repr(math.e),
    ("CONSTANT_PI", 0): repr(math.pi),
    ("CONSTANT_TRUE", 0): "1",
    ("CONSTANT_FALSE", 0): "0",
    ("NAME_AVOGADRO", 0): "6.02214179e23",
    ("MINUS", 1): "(-{0})",
    ("MINUS", 2): "({0} - {1})",
    ("DIVIDE", 2): "({0} / {1})",
    ("POWER", 2): "({0} ** {1})",
    ("FUNCTION_POWER", 2): "({0} ** {1})",
    ("FUNCTION_ROOT", 2): "({1} ** (1 / {0}))",
    ("FUNCTION_LOG", 2): "(log({1}) / log({0}))",
    ("FUNCTION_LN", 1): "log({0})",
    ("FUNCTION_EXP", 1): "exp({0})",
    ("FUNCTION_ABS", 1): "abs({0})",
    ("FUNCTION_FLOOR", 1): "floor({0})",
    ("FUNCTION_CEILING", 1): "ceil({0})",
    ("FUNCTION_TANH", 1): "(1 - 2 / (exp(2 * {0}) + 1))",
    ("LOGICAL_NOT", 1): "(not {0})",
    ("LOGICAL_XOR", 2): "((not {0}) != (not {1}))",
    ("LOGICAL_IMPLIES", 2): "((not {0}) or {1})",
}

Symbols = Callable[[str], str]


def number(value: float) -> str:
    """Return a number as an operand."""
    return f"({value!r})" if math.copysign(1, value) < 0 else repr(value).removesuffix(".0")


class Writer:
    """Every formula that it returns can be an operand as it stands. Function definitions are inlined."""

    def __init__(self, libsbml: Any, functions: Mapping[str, Any]) -> None:
        self._kinds = {value: name[4:] for name, value in vars(libsbml).items() if name.startswith("AST_")}
        self._functions = functions
        self._depth = self._nodes = 0

    def write(self, node: Any, symbols: Symbols, place: str) -> str:
        """Return the formula of a tree, in which `symbols` gives the formula of each name."""
        if node is None:
            raise ModelError(f"{place} has no formula; give it one")
        self._nodes = self._nodes + 1 if self._depth else 0
        self._depth += 1
        if self._depth > DEEPEST:
            raise ModelError(f"{place} is defined in terms of itself, or nests over {DEEPEST} deep")
        formula = self._formula(node, symbols, place)
        self._depth -= 1
        if len(formula) > LONGEST or self._nodes > _MOST_NODES:
            raise ModelError(f"{place} is too long once its functions and rules are written out")
        return formula

    def _formula(self, node: Any, symbols: Symbols, place: str) -> str:
        kind = self._kinds.get(node.getType(), "")
        if node.isNumber():
            if not math.isfinite(node.getValue()):
                refuse(f"the number {node.getValue()} in {place}")
            return number(node.getValue())
        if kind == "NAME":
            return symbols(node.getName())
        if kind in ("NAME_TIME", "FUNCTION_DELAY"):
            refuse(f"{'dependence on time' if kind == 'NAME_TIME' else 'a delay'} in {place}")
        parts = [self.write(child, symbols, place) for child in _operands(node, kind in _CHAINS)]
        if kind in _CHAINS:
            operator, empty = _CHAINS[kind]
            return f"({f' {operator} '.join(parts) or empty})"
        if kind.startswith("RELATIONAL_") and len(parts) > 1:
            return f"({f' {_RELATIONS[kind[11:]]} '.join(parts)})"
        if kind in ("FUNCTION_MIN", "FUNCTION_MAX") and parts:
            return f"{kind[9:].lower()}({', '.join(parts)})" if len(parts) > 1 else parts[0]
        if kind == "FUNCTION_PIECEWISE":
            if len(parts) % 2 == 0:
                refuse(f"a piecewise with no otherwise in {place}", "add one")
            pieces = (
                f"{value} if {test} else " for value, test in zip(parts[::2], parts[1::2], strict=False)
            )
            return f"({''.join(pieces)}{parts[-1]})"
        if kind == "FUNCTION":
            return self._call(node.getName(), parts, place)
        if (kind, len(parts)) not in _TEMPLATES:
            refuse(f"the function {node.getName() or kind.lower()!r} of {len(parts)} argument(s) in {place}")
        return _TEMPLATES[kind, len(parts)].format(*parts)

    def _call(self, name: str, arguments: list[str], place: str) -> str:
        function = self._functions.get(name)
        if function is None or function.getNumArguments() != len(arguments):
            raise ModelError(f"{place} calls {name!r} with {len(arguments)} argument(s), which is undefined")
        bound = {function.getArgument(index).getName(): part for index, part in enumerate(arguments)}

        def symbols(symbol: str) -> str:
            if symbol not in bound:
                raise ModelError(f"the function {name!r} uses {symbol!r}, which is not among its arguments")
            return bound[symbol]

        return self.write(function.getBody(), symbols, place)


def _operands(node: Any, flatten: bool) -> list[Any]:
    """Return a node's children, undoing the pairs into which libSBML cuts a long sum or product."""
    operands, pending = [], [node]
    while pending:
        part = pending.pop()
        if part is node or (flatten and part.getType() == node.getType()):
            pending += map(part.getChild, reversed(range(part.getNumChildren())))
        else:
            operands.append(part)
    return operands
