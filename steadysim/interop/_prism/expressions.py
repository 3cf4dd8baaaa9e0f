"""Checks the types of PRISM's expressions, and writes them as formulas."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from steadysim import _checks
from steadysim.errors import ModelError
from steadysim.interop._foreign import Names
from steadysim.interop._prism.syntax import Tree, refuse_at
from steadysim.models.formulas.graph import Graph
from steadysim.models.formulas.parser import LONGEST, parse

DEEPEST = 100
# Formulas that use each other can double in length at each step, so all that is written has a limit too.
_MOST_WRITTEN = 2**27

_WORD = re.compile(r"\b[A-Za-z_]\w*")

Type = Literal["bool", "int", "double"]
Renaming = Mapping[str, str]
_AS_WRITTEN: Renaming = {}
# Each function's number of arguments (0 for two or more), its formula, and its type if that is always one.
_FUNCTIONS: dict[str, tuple[int, str, Type | None]] = {
    "min": (0, "min({all})", None),
    "max": (0, "max({all})", None),
    "floor": (1, "floor({0})", "int"),
    "ceil": (1, "ceil({0})", "int"),
    "round": (1, "floor({0} + 0.5)", "int"),
    "pow": (2, "({0} ** {1})", None),
    "mod": (2, "({0} - {1} * floor({0} / {1}))", "int"),
    "log": (2, "(log({0}) / log({1}))", "double"),
}
_TYPES: dict[str, Type] = {
    "int": "int",
    "bool": "bool",
    "double": "double",
    "rate": "double",
    "prob": "double",
}


class Typed(NamedTuple):
    """A formula that can be an operand as it stands, its type, and whether it reads no variable."""

    text: str
    type: Type
    fixed: bool = True


def _number(value: float, type: Type) -> Typed:
    text = repr(float(value)).removesuffix(".0")
    return Typed(f"({text})" if text.startswith("-") else text, type)


class Scope:
    """A file's constants, formulas and variables. Real constants become parameters where they can."""

    def __init__(self, declarations: list[Tree], given: Mapping[str, object], names: Names) -> None:
        self._names, self._given = names, given
        self._constants = {str(each.parts[1]): each for each in declarations if each.kind == "constant"}
        self._formulas = {
            str(each.parts[0]): each.parts[1] for each in declarations if each.kind == "formula"
        }
        self.variables: dict[str, Typed] = {}
        self.parameters: dict[str, float] = {}
        self._known: dict[tuple[str, int], Typed] = {}
        self._depth = self._written = 0
        self._graph = Graph(0)
        # Constants that shape the states, which no later change of a parameter could reach.
        self._structural = True
        for name in given:
            if name not in self._constants:
                raise ModelError(f"in constants: {_checks.unknown_name('constant', name, self._constants)}")
        if missing := [
            name for name, each in self._constants.items() if not (each.parts[2] or name in given)
        ]:
            raise ModelError(
                f"the file leaves {_checks.listing(missing)} undefined; give a value, as in "
                f"constants={{{missing[0]!r}: ...}} or --set {missing[0]}=..."
            )

    def open_parameters(self) -> None:
        """From here on, keep constants as parameters, unless they have been used already."""
        self._structural = False

    def write(self, tree: Tree, wanted: Type, what: str, renaming: Renaming = _AS_WRITTEN) -> str:
        """Return the formula of an expression that must be of some type."""
        return self._as(wanted, self.typed(tree, renaming), what, tree.line).text

    def value(self, tree: Tree, wanted: Type, what: str, renaming: Renaming = _AS_WRITTEN) -> float:
        """Return the value of an expression that must be constant."""
        found = self._as(wanted, self.typed(tree, renaming), what, tree.line)
        return self._evaluated(found, what, tree.line)

    def typed(self, tree: Tree, renaming: Renaming = _AS_WRITTEN) -> Typed:
        """Return the formula of an expression of any type."""
        self._depth += 1
        if self._depth > DEEPEST:
            refuse_at(tree.line, f"this is defined in terms of itself, or nests over {DEEPEST} deep")
        found = self._name(tree, renaming) if tree.kind == "name" else self._compound(tree, renaming)
        self._depth, self._written = self._depth - 1, self._written + len(found.text)
        if len(found.text) > LONGEST or self._written > _MOST_WRITTEN:
            refuse_at(tree.line, "this is too long once its formulas are written out")
        return found

    def _as(self, wanted: Type, found: Typed, what: str, line: int) -> Typed:
        if found.type != wanted and (found.type, wanted) != ("int", "double"):
            refuse_at(
                line, f"{what} must be {'a number' if wanted == 'double' else wanted}, not {found.type}"
            )
        return found

    def _evaluated(self, found: Typed, what: str, line: int) -> float:
        if not found.fixed:
            refuse_at(line, f"{what} must be constant, but reads a variable")
        nodes = {name: self._graph.number(value) for name, value in self.parameters.items()}
        value = self._graph.value(parse(found.text, self._graph, nodes, f"{what} at line {line}"))
        if value is None or (found.type == "int" and not (value.is_integer() and abs(value) < 2**51)):
            refuse_at(line, f"{what} must be a whole number within 2**51, not {value}")
        return value

    def _name(self, tree: Tree, renaming: Renaming) -> Typed:
        name = str(tree.parts[0])
        # Formulas are written out before a module is renamed, so the renaming applies within them.
        if name not in self._formulas:
            name, renaming = renaming.get(name, name), {}
        if name in self.variables:
            return self.variables[name]
        key = name, id(renaming) if renaming else 0
        if key not in self._known:
            if name in self._formulas:
                self._known[key] = self.typed(self._formulas[name], renaming)
            elif name in self._constants:
                self._known[key] = self._constant(name)
            elif name in self._names:
                refuse_at(tree.line, f"a range or an initial value must be constant, but this reads {name!r}")
            else:
                refuse_at(tree.line, _checks.unknown_name("name", name, self._names))
        return self._known[key]

    def _constant(self, name: str) -> Typed:
        declared, _, tree = self._constants[name].parts
        wanted, what = _TYPES[declared.parts[0] if declared else "int"], f"the constant {name!r}"
        if name in self._given:
            found, line = _given(what, self._given[name], wanted), self._constants[name].line
        else:
            structural, self._structural = self._structural, self._structural or wanted != "double"
            found, line = self._as(wanted, self.typed(tree), what, tree.line), tree.line
            self._structural = structural
        value = self._evaluated(found, what, line)
        if wanted != "double":
            # It must follow any parameter that it was worked out from.
            return found._replace(type=wanted) if self._reads_parameter(found) else _number(value, wanted)
        if self._reads_parameter(found):
            return found._replace(type=wanted)
        if self._structural:
            return _number(value, wanted)
        self.parameters[self._names[name]] = value
        return Typed(self._names[name], wanted)

    def _reads_parameter(self, found: Typed) -> bool:
        return not self.parameters.keys().isdisjoint(_WORD.findall(found.text))

    def _compound(self, tree: Tree, renaming: Renaming) -> Typed:
        kind, parts, line = tree
        if kind == "truth":
            return Typed("1" if parts[0] == "true" else "0", "bool")
        if kind == "number":
            if not math.isfinite(float(parts[0])):
                refuse_at(line, f"{parts[0]:.40} is too large a number")
            return _number(float(parts[0]), "int" if parts[0].isdigit() else "double")
        words = [str(part) for part in parts if not isinstance(part, Tree)]
        trees = [part for part in parts if isinstance(part, Tree)]
        if words == ["func"] and trees[0].kind == "name":
            words, trees = [str(trees[0].parts[0])], trees[1:]
        operands = [self.typed(each, renaming) for each in trees]
        text, found = self._operation(kind, words, operands, line)
        return Typed(text, found, all(each.fixed for each in operands))

    def _operation(self, kind: str, words: list[str], operands: list[Typed], line: int) -> tuple[str, Type]:
        def require(wanted: Type, some: list[Typed] = operands) -> Type:
            for each in some:
                self._as(wanted, each, f"each operand of this {words[0] if kind == 'call' else kind}", line)
            return "double" if any(each.type == "double" for each in some) else some[0].type

        def alike(some: list[Typed]) -> Type:
            return require("bool" if some[0].type == "bool" else "double", some)

        texts = [each.text for each in operands]
        match kind:
            case "minus" | "not":
                return f"({'-' if kind == 'minus' else 'not '}{texts[0]})", require(
                    "double" if kind == "minus" else "bool"
                )
            case "any" | "all":
                return f"({(' or ' if kind == 'any' else ' and ').join(texts)})", require("bool")
            case "sum" | "product":
                chain = "".join(f" {word} {text}" for word, text in zip(words, texts[1:], strict=True))
                found = require("double")
                return f"({texts[0]}{chain})", "double" if "/" in words else found
            case "choice":
                require("bool", operands[:1])
                return f"({texts[1]} if {texts[0]} else {texts[2]})", alike(operands[1:])
            case "call":
                if words[0] not in _FUNCTIONS:
                    refuse_at(line, _checks.unknown_name("function", words[0], _FUNCTIONS))
                count, template, always = _FUNCTIONS[words[0]]
                if len(texts) != count if count else len(texts) < 2:
                    refuse_at(
                        line, f"{words[0]} takes {count or 'two or more'} argument(s), not {len(texts)}"
                    )
                found = require("int" if words[0] == "mod" else "double")
                return template.format(*texts, all=", ".join(texts)), always or found
        if len(operands) > DEEPEST:
            refuse_at(line, f"this nests over {DEEPEST} deep")
        # The other operators apply in pairs, from the left.
        left = operands[0]
        for index, right in enumerate(operands[1:]):
            if kind in ("equality", "relation"):
                alike([left, right]) if kind == "equality" else require("double", [left, right])
                left = Typed(
                    f"({left.text} {'==' if words[index] == '=' else words[index]} {right.text})", "bool"
                )
            else:
                symbol = {"implication": "<=", "equivalence": "==", "power": "**"}[kind]
                found = require("double" if kind == "power" else "bool", [left, right])
                left = Typed(f"({left.text} {symbol} {right.text})", found)
        return left.text, left.type


def _given(what: str, value: object, wanted: Type) -> Typed:
    if wanted == "bool":
        if not isinstance(value, bool | np.bool_):
            raise ModelError(f"{what} is a bool, so give it true or false, not {value!r:.80}")
        return _number(bool(value), wanted)
    number = _checks.real(what, value, ModelError)
    if wanted == "int" and not (isinstance(value, numbers.Real) and number.is_integer()):
        raise ModelError(f"{what} is an int, so give it a whole number, not {value!r}")
    return _number(number, wanted)
