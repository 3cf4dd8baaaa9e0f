"""Writes libSBML's trees of MathML as formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from steadysim.errors import ModelError
from steadysim.interop._foreign import refuse
from steadysim.interop._sbml import signs
from steadysim.interop._sbml.signs import Term
from steadysim.interop._sbml.units import AVOGADRO
from steadysim.models.formulas.parser import DEEPEST, LONGEST

_MOST_NODES = 200_000
# Each operator that takes any number of operands, and its value for none.
_CHAINS = {"PLUS": ("+", "0"), "TIMES": ("*", "1"), "LOGICAL_AND": ("and", "1"), "LOGICAL_OR": ("or", "0")}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}
_QUOTIENT = "(floor({0} / {1}) if {0} / {1} > 0 else ceil({0} / {1}))"
# By kind and number of operands. libSBML supplies the default base of a logarithm and degree of a root.
_TEMPLATES = {
    ("CONSTANT_E", 0): repr(math.e),
    ("CONSTANT_PI", 0): repr(math.pi),
    ("CONSTANT_TRUE", 0): "1",
    ("CONSTANT_FALSE", 0): "0",
    ("NAME_AVOGADRO", 0): repr(AVOGADRO),
    ("POWER", 2): "({0} ** {1})",
    ("FUNCTION_POWER", 2): "({0} ** {1})",
    ("FUNCTION_ROOT", 2): "({1} ** (1 / {0}))",
    ("FUNCTION_LOG", 2): "(log({1}) / log({0}))",
    ("FUNCTION_QUOTIENT", 2): _QUOTIENT,
    ("FUNCTION_REM", 2): f"({{0}} - {{1}} * {_QUOTIENT})",
    ("LOGICAL_NOT", 1): "(not {0})",
    ("LOGICAL_IMPLIES", 2): "((not {0}) or {1})",
}

# Functions of one argument, each in terms of those that formulas have.
_HALF_PI = repr(math.pi / 2)
_OF_ONE = {
    **{name.upper(): f"{name}({{0}})" for name in ("exp", "abs", "floor", "sin", "cos", "tan")},
    "LN": "log({0})",
    "CEILING": "ceil({0})",
    "SINH": "((exp({0}) - exp(-{0})) / 2)",
    "COSH": "((exp({0}) + exp(-{0})) / 2)",
    "TANH": "(1 - 2 / (exp(2 * {0}) + 1))",
    "ARCSIN": "atan({0} / sqrt(1 - {0} ** 2))",
    "ARCCOS": f"({_HALF_PI} - atan({{0}} / sqrt(1 - {{0}} ** 2)))",
    "ARCTAN": "atan({0})",
    "ARCSINH": "((1 if {0} > 0 else -1) * log(abs({0}) + sqrt({0} ** 2 + 1)))",
    "ARCCOSH": "log({0} + sqrt({0} ** 2 - 1))",
    "ARCTANH": "(log((1 + {0}) / (1 - {0})) / 2)",
    # Stirling's series, which from 16 on is exact to rounding, and below that the product itself.
    "FACTORIAL": "(floor(0.5 + sqrt(" + repr(2 * math.pi) + " * {0}) * exp({0} * log({0}) - {0} + (1 / 12 - "
    "(1 / 360 - (1 / 1260 - 1 / (1680 * {0} ** 2)) / {0} ** 2) / {0} ** 2) / {0})) if {0} > 15 else "
    + " * ".join(f"({k} if {{0}} >= {k} else 1)" for k in range(2, 16))
    + ")",
}
for _name, _inverse in {"SEC": "COS", "CSC": "SIN", "COT": "TAN"}.items():
    for _suffix in ("", "H"):
        _OF_ONE[_name + _suffix] = f"(1 / {_OF_ONE[_inverse + _suffix]})"
        _OF_ONE[f"ARC{_name}{_suffix}"] = _OF_ONE[f"ARC{_inverse}{_suffix}"].replace("{0}", "(1 / {0})")
_TEMPLATES |= {(f"FUNCTION_{name}", 1): template for name, template in _OF_ONE.items()}
# Each comparison with the time on its left, as it is with the time on its right.
_MIRRORED = {"LT": "GT", "LEQ": "GEQ", "GT": "LT", "GEQ": "LEQ", "EQ": "EQ"}

Symbols = Callable[[str], Term]


class Writer:
    """Inlines function definitions, and works out with `evaluate` the value of whatever is fixed."""

    def __init__(self, libsbml: Any, functions: Mapping[str, Any], evaluate: Callable[[str], float]) -> None:
        self._kinds = {value: name[4:] for name, value in vars(libsbml).items() if name.startswith("AST_")}
        self._functions, self._evaluate = functions, evaluate
        self._depth = self._nodes = 0

    def write(self, node: Any, symbols: Symbols, place: str, since: Callable[[float], Term]) -> Term:
        """Return the formula of a tree. `symbols` gives that of a name, and `since` of a time having come."""
        if node is None:
            raise ModelError(f"{place} has no formula; give it one")
        self._nodes = self._nodes + 1 if self._depth else 0
        self._depth += 1
        if self._depth > DEEPEST:
            raise ModelError(f"{place} is defined in terms of itself, or nests over {DEEPEST} deep")
        term = self._term(node, symbols, place, since)
        self._depth -= 1
        if max(map(len, term[:3])) > LONGEST or self._nodes > _MOST_NODES:
            raise ModelError(f"{place} is too long once its functions and rules are written out")
        return term

    def moment(self, trigger: Any, write: Callable[[Any], Term]) -> float | None:
        """Return when a trigger turns true, if it only waits for a fixed time."""
        found = self._with_time(trigger, write)
        return found[1] if found and found[0] in ("GT", "GEQ", "EQ") else None

    def _with_time(self, node: Any, write: Callable[[Any], Term]) -> tuple[str, float] | None:
        """Return the relation and the time, if a tree compares the time with a fixed one."""
        relation = self._kinds.get(node.getType(), "").removeprefix("RELATIONAL_")
        sides = _operands(node, False)
        timed = [self._kinds.get(side.getType()) == "NAME_TIME" for side in sides]
        if relation not in _MIRRORED or sorted(timed) != [False, True]:
            return None
        if (time := write(sides[timed[0]]).value) is None:
            return None
        relation = relation if timed[0] else _MIRRORED[relation]
        return relation, signs.AT_ONCE if time == 0 and relation in ("GT", "LEQ") else time

    def _term(self, node: Any, symbols: Symbols, place: str, since: Callable[[float], Term]) -> Term:
        kind = self._kinds.get(node.getType(), "")
        if node.isNumber() or kind == "NAME":
            term = signs.constant(node.getValue()) if node.isNumber() else symbols(node.getName())
            if not math.isfinite(term.value or 0):
                refuse(
                    f"{node.getName() or 'a number'} in {place}, whose value is {term.value}", "give it one"
                )
            return term
        if kind in ("NAME_TIME", "FUNCTION_DELAY"):
            refuse(f"{'dependence on time' if kind == 'NAME_TIME' else 'a delay'} in {place}")

        def write(child: Any) -> Term:
            return self.write(child, symbols, place, since)

        if kind.startswith("RELATIONAL_") and (timed := self._with_time(node, write)) and timed[0] != "EQ":
            parts = [since(timed[1])]
            term = parts[0] if timed[0].startswith("G") else signs.plain(f"(not {parts[0].text})")
        elif kind == "FUNCTION":
            name, arguments = node.getName(), list(map(write, _operands(node, False)))
            body, bound = self._definition(name, arguments, place)
            return self.write(body, bound, place, since)
        else:
            parts = list(map(write, _operands(node, kind in _CHAINS)))
            term = _applied(kind, parts, node.getName(), place)
        if all(part.value is not None for part in parts) and math.isfinite(
            value := self._evaluate(term.text)
        ):
            return signs.constant(value, term.text, limit=all(part.shape == "limit" for part in parts))
        return term

    def _definition(self, name: str, arguments: list[Term], place: str) -> tuple[Any, Symbols]:
        function = self._functions.get(name)
        if function is None or function.getNumArguments() != len(arguments):
            raise ModelError(f"{place} calls {name!r} with {len(arguments)} argument(s), which is undefined")
        bound = {function.getArgument(index).getName(): part for index, part in enumerate(arguments)}

        def symbols(symbol: str) -> Term:
            if symbol not in bound:
                raise ModelError(f"the function {name!r} uses {symbol!r}, which is not among its arguments")
            return bound[symbol]

        return function.getBody(), symbols


def _applied(kind: str, parts: list[Term], name: str | None, place: str) -> Term:
    texts = [part.text for part in parts]
    match kind, parts:
        case ("PLUS" | "TIMES" | "FUNCTION_MIN" | "FUNCTION_MAX", [only]):
            return only
        case ("PLUS" | "TIMES", [_, *_]):
            return signs.added(parts) if kind == "PLUS" else signs.multiplied(parts)
        case ("MINUS", [only]):
            return signs.negated(only)
        case ("MINUS" | "DIVIDE", [left, right]):
            return signs.subtracted(left, right) if kind == "MINUS" else signs.divided(left, right)
        case ("FUNCTION_PIECEWISE", _):
            if len(parts) % 2 == 0:
                refuse(f"a piecewise with no otherwise in {place}", "add one")
            return signs.chosen(parts[1::2], parts[::2])
        case ("FUNCTION_MIN" | "FUNCTION_MAX", [_, *_]):
            return signs.plain(f"{kind[9:].lower()}({', '.join(texts)})")
        case ("LOGICAL_XOR", _):
            return signs.plain(f"({' * '.join(f'(-1 if {text} else 1)' for text in texts) or 1} < 0)")
    if kind in _CHAINS:
        operator, empty = _CHAINS[kind]
        return signs.plain(f"({f' {operator} '.join(texts) or empty})")
    if kind.startswith("RELATIONAL_") and len(parts) > 1:
        return signs.plain(f"({f' {_RELATIONS[kind[11:]]} '.join(texts)})")
    if (kind, len(parts)) not in _TEMPLATES:
        refuse(f"the function {name or kind.lower()!r} of {len(parts)} argument(s) in {place}")
    return signs.plain(_TEMPLATES[kind, len(parts)].format(*texts))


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
