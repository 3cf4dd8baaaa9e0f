"""Goals of a queueing network, whose importance is a number present."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from steadysim._core.rare import MOST_GOALS
from steadysim.errors import ModelError
from steadysim.models.engine import ModelFactory, Request
from steadysim.models.formulas.compiler import build_program, evaluator
from steadysim.models.formulas.goals import GoalColumns
from steadysim.models.formulas.graph import Graph
from steadysim.models.goals import Goal, Goals, Question
from steadysim.models.population.goals import population_goals
from steadysim.models.queueing.engine import lower
from steadysim.models.queueing.markovian import DENOMINATOR, NUMERATOR, as_population
from steadysim.models.queueing.measures import LEVELS, Measure
from steadysim.models.queueing.topology import Topology
from steadysim.models.queueing.traffic import Traffic

# What happens only when a station is crowded.
_OF_CROWDS = ("loss", "baulking", "abandonment", "delay_probability", "wait", "wait_all", "queue_length")
# A short run of a million events sees about fifty breakdowns of a server that lasts for this many services.
_MOST_SERVICES = 1e4


class _Counts(GoalColumns):
    """Formulas in the numbers present: `jobs` in all, and at a station its name, with or without `.jobs`."""

    def read(self, argument: str, formula: object) -> int:
        if isinstance(formula, str):
            for name in sorted(
                (name for name in self.names if name.endswith(".jobs")), key=len, reverse=True
            ):
                formula = formula.replace(name, f"_{self.names[name]}")
        return super().read(argument, formula)


def queue_goals(traffic: Traffic, catalogue: Mapping[str, Measure], question: Question) -> Goals:
    """Return the goals of a question about a queueing model."""
    topology = traffic.topology
    # A path's position ends with the number by which the tasks of forks outnumber their customers.
    count, extra_tasks = len(topology.classes), len(topology.pairs)

    def reader(graph: Graph) -> _Counts:
        present = [
            graph.combine("add", range(s * count, (s + 1) * count)) for s in range(len(topology.stations))
        ]
        names = {"jobs": graph.combine("add", present)}
        if "Fork" in topology.features:
            names["jobs"] = graph.apply("subtract", names["jobs"], extra_tasks)
        for name, node in zip(topology.names, present, strict=True):
            names |= {name: node, f"{name}.jobs": node, f"_{node}": node} if name else {}
        return _Counts(graph, names, question.importance)

    measure = None if question.measure is None else catalogue[question.measure]
    earnable = not question.conditions or measure is None or measure.quantity in LEVELS
    if earnable and (counts := as_population(topology, measure)):
        above, below = (name if name in counts.rewards else None for name in (NUMERATOR, DENOMINATOR))
        return population_goals(counts._network, replace(question, measure=above, denominator=below), reader)
    graph = Graph(extra_tasks + 1)
    columns = reader(graph)
    parts: dict[str, Any] = {}
    if question.conditions:
        earned = () if question.measure is None else (question.measure,)
        engine = lower(traffic, catalogue, Request("reward_rates", earned, copied=True))
        columns.first = engine.core.columns
        parts = {"numerators": (1,) * len(earned), "conditions": columns.conditions(question.conditions)}
    else:
        assert measure is not None
        stations = sorted({pair.station for pair in measure.pairs})
        if topology.schedules:
            raise ModelError(
                'method="rare_event" is not for models with schedules; use first_passage(within=...)'
            )
        pieces = {
            f"at {s}": replace(measure, pairs=tuple(pair for pair in measure.pairs if pair.station == s))
            for s in stations
            if measure.quantity in _OF_CROWDS
        }
        known = {"whole": measure, **pieces}
        engine = lower(traffic, known, Request("long_run", tuple(known), copied=True))
        ratios = engine.layout.ratios
        pursued = {s: ratios[f"at {s}"].numerator for s in stations if f"at {s}" in ratios}
        for station, column in list(pursued.items())[:MOST_GOALS]:
            given = question.importance
            columns.importances.append(
                columns.names[topology.names[station] or "jobs"]
                if given is None
                else columns.read("importance", given)
            )
            columns.goals.append(Goal(column, 0))
        if pursued:
            parts = {"numerators": tuple(pursued.values()), "denominator": ratios["whole"].denominator}
    jobs = tuple(name for name, each in catalogue.items() if each.quantity == "jobs")
    return Goals(
        lower=lambda: engine,
        integrals=engine.core.columns,
        terminals=len(columns.nodes),
        goals=tuple(columns.goals),
        monitor=ModelFactory(
            build_program,
            evaluator(graph, extra_tasks + 1, [*columns.nodes, *columns.importances]),
        ),
        settling=lambda _: (lower(traffic, catalogue, Request("long_run", jobs, copied=True)), jobs),
        unguided=_rare_breakdown(topology),
        **parts,
    )


def _rare_breakdown(topology: Topology) -> str:
    """Name any breakdown that trials would meet too seldom, since importances count only customers."""
    for pair in topology.pairs:
        failures = topology.stations[pair.station].failures
        if failures and pair.service and failures.uptime.mean > _MOST_SERVICES * pair.service.mean:
            return f"a rare breakdown at {topology.label(pair.station)}"
    return ""
