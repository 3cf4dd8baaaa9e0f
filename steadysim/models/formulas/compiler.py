"""Compiles the nodes of a graph to the registers and instructions of a program in the core."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from steadysim._core import population
from steadysim._core.population import Program
from steadysim.models.formulas.graph import CODES, Graph


class Registers:
    """The code that works out the `roots`. The counters fill the first registers, then constants and results.

    What the nodes `early` need comes first among the results, so that it can be worked out alone.
    """

    def __init__(self, graph: Graph, counters: int, roots: Sequence[int], early: Sequence[int] = ()) -> None:
        self._graph, self._counters, nodes = graph, counters, graph.nodes
        needed = graph.needed_by([graph.one, *roots, *early])
        self._constants = [node for node in needed if nodes[node].operation == "number"]
        self.early = dict.fromkeys(node for node in graph.needed_by(early) if nodes[node].operands)
        self.results = [*self.early, *(n for n in needed if nodes[n].operands and n not in self.early)]
        filled = [*range(counters), *self._constants, *self.results]
        self.of_node = dict(zip(filled, range(len(filled)), strict=True))

    def code(self) -> tuple[Any, ...]:
        """Return a program's first arguments: its number of counters, its constants and its instructions."""
        graph, instructions = self._graph, []
        for node in self.results:
            operation, operands, _ = graph.nodes[node]
            parts = (*operands, graph.one, graph.one)[:3]
            instructions.append([CODES[operation], *(self.of_node[part] for part in parts)])
        constants = np.array([graph.nodes[node].value for node in self._constants])
        return self._counters, constants, np.array(instructions, dtype=np.uint32)

    def numbers(self, nodes: Sequence[int]) -> np.typing.NDArray[np.uint32]:
        """Return the registers of some nodes."""
        return np.array([self.of_node[node] for node in nodes], dtype=np.uint32)


def evaluator(graph: Graph, counters: int, nodes: Sequence[int]) -> tuple[Any, ...]:
    """Return the arguments of `build_program` for a program that only evaluates some nodes."""
    registers, none = Registers(graph, counters, nodes), np.empty(0, dtype=np.uint32)
    # A program must have a transition, so this one has a rate of 1 and changes nothing.
    idle = np.array([[0, *registers.numbers([graph.one] * 2)]], dtype=np.uint32), np.ones(1)
    changes = np.zeros(2, dtype=np.uint32), none, np.empty(0)
    return *registers.code(), *idle, *changes, registers.numbers(nodes), none, none, None


def build_program(arrays: tuple[Any, ...]) -> Program:
    """Return the core's program. Its last argument, the effects, comes as arguments too."""
    arguments: list[Any] = [*arrays[:-1], arrays[-1] and population.Effects(*arrays[-1])]
    return Program(*arguments)
