"""A network's transitions as arrays. All its programs share them, as a large network's take a while."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
import scipy.sparse

from steadysim._typing import Integers
from steadysim.models.formulas.graph import Graph
from steadysim.models.graphs.matrices import Sparse

_CONSTANT, _LINEAR, _PRODUCT, _GATED = range(4)


class Steps:
    """Rates and changes, over a graph or any that extends it."""

    def __init__(
        self, graph: Graph, counters: int, rates: Sequence[int], changes: Sequence[Mapping[int, int]]
    ) -> None:
        self._graph, self._counters, self.rates, self.changes = graph, counters, rates, changes

    @cached_property
    def stoichiometry(self) -> Sparse:
        """The changes, with a row for each transition."""
        starts = np.cumsum([0, *map(len, self.changes)])
        counters = np.fromiter(chain.from_iterable(self.changes), np.int64)
        amounts = np.fromiter(chain.from_iterable(change.values() for change in self.changes), float)
        matrix = scipy.sparse.csr_array((amounts, counters, starts), shape=(len(self.rates), self._counters))
        # SciPy would sort them in place at some later time, and the order of changes decides a path's bits.
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def forms(self) -> np.typing.NDArray[np.float64]:
        """A row for each rate: the core's kind, the nodes of two operands, and a constant factor."""
        return np.fromiter(chain.from_iterable(map(self._form, self.rates)), float).reshape(-1, 4)

    @cached_property
    def operands(self) -> Integers:
        """The nodes of each rate's two operands."""
        return self.forms[:, 1:3].astype(np.int64)

    @cached_property
    def needed(self) -> list[int]:
        """The nodes that those are made of."""
        return self._graph.needed_by(np.unique(self.operands).tolist())

    @cached_property
    def order(self) -> Integers:
        """The transitions as programs have them. Neighbours with one change need not be told apart."""
        # Equal changes have equal sums under any weights, and others nearly never.
        weights = np.random.default_rng(0).integers(2**20, size=self._counters).astype(float)
        _, firsts, labels = np.unique(self.stoichiometry @ weights, return_index=True, return_inverse=True)
        return np.lexsort((firsts[labels], self.forms[:, 0]))

    @cached_property
    def ordered_changes(self) -> Sparse:
        """The stoichiometry with its rows in that order."""
        return self.stoichiometry[self.order]

    @cached_property
    def touched(self) -> Sparse:
        """A 1 for each counter that a transition changes."""
        return abs(self.stoichiometry.sign())

    def _form(self, node: int) -> tuple[int, int, int, float]:
        nodes, one, scale = self._graph.nodes, self._graph.one, 1.0
        operation, operands, value = nodes[node]
        if operation == "number":
            return _CONSTANT, one, one, value
        if operation == "multiply" and (factor := nodes[operands[0]]).operation == "number":
            scale, node = factor.value, operands[1]
            operation, operands, _ = nodes[node]
        if operation == "multiply":
            return _PRODUCT, operands[0], operands[1], scale
        if operation == "less_equal" and operands[::2] == (one, one) and operands[1] < self._counters:
            return _GATED, operands[1], one, scale
        return _LINEAR, node, one, scale
