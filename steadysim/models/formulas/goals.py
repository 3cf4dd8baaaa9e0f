"""The columns and goals of a rare-event question that is put in formulas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from steadysim.models.formulas.distances import Distances
from steadysim.models.formulas.graph import Graph
from steadysim.models.formulas.parser import parse
from steadysim.models.goals import Goal


@dataclass
class GoalColumns:
    """Collects the nodes of a question's columns after time, in a graph that it adds to."""

    graph: Graph
    names: Mapping[str, int]
    importance: Any
    # The columns before the first that is added here.
    first: int = 1
    nodes: list[int] = field(default_factory=list)
    importances: list[int] = field(default_factory=list)
    goals: list[Goal] = field(default_factory=list)
    # The conditions, each as a whole.
    formulas: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.distances = Distances(self.graph)

    def read(self, argument: str, formula: object) -> int:
        """Return the node of one of the user's arguments."""
        if not isinstance(formula, str):
            raise TypeError(
                f"{argument} must be a formula in a string, such as 'n >= 10', not {formula!r:.80}"
            )
        return parse(formula, self.graph, self.names, argument)

    def add(self, node: int) -> int:
        """Add a column, and return its number."""
        self.nodes.append(node)
        return self.first + len(self.nodes) - 1

    def pursue(self, node: int, ways: Sequence[int], *, own_importance: bool = True) -> tuple[int, ...]:
        """Add columns that sum to a node, with a goal for each way to make it nonzero."""
        graph, family = self.graph, len(self.goals)
        importances = [graph.apply("subtract", graph.zero, way) for way in ways] or [graph.zero]
        if self.importance is not None and own_importance:
            importances, ways = [self.read("importance", self.importance)], ()
        columns = tuple(map(self.add, self.distances.split(node, ways)))
        self.goals += [Goal(column, family) for column in columns]
        self.importances += importances
        return columns

    def conditions(self, given: Mapping[str, Any]) -> tuple[tuple[int, ...], ...]:
        """Add the terminals of a passage."""
        nodes = {name: self.read(name, formula) for name, formula in given.items()}
        self.formulas += nodes.values()
        return tuple(
            self.pursue(node, self.distances.ways(node, True), own_importance=name == "target")
            for name, node in nodes.items()
        )
