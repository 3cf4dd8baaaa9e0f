"""Goals of a population model, whose importance is the distance from making a formula true."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from steadysim._core import audit
from steadysim._core.rare import MOST_GOALS
from steadysim.errors import ModelError
from steadysim.models.engine import Engine, ModelFactory, Request
from steadysim.models.formulas.compiler import build_program
from steadysim.models.formulas.distances import MOST_WAYS
from steadysim.models.formulas.goals import GoalColumns
from steadysim.models.formulas.graph import Graph
from steadysim.models.goals import Goals, Markov, Question
from steadysim.models.population.clock import WHY_NOT_MARKOV
from steadysim.models.population.engine import lower_population
from steadysim.models.population.lumping import lumpings, may_surprise
from steadysim.models.population.network import Network
from steadysim.models.population.program import lower, lower_jumps
from steadysim.models.population.transitions import Transition


def population_goals(
    network: Network, question: Question, reader: Callable[[Graph], GoalColumns] | None = None
) -> Goals:
    """Return the goals of a question about a population model. A `reader` may know other names."""
    if (timed := bool(network.effects.timelines)) and not question.conditions:
        raise ModelError(
            f'method="rare_event" does not apply to this model, as {WHY_NOT_MARKOV}; leave it out, or ask '
            "first_passage() for the chance within a time"
        )
    network = replace(network, graph=network.graph.copy())
    graph, names = network.graph, {**network.measures, **network.names}
    columns = reader(graph) if reader else GoalColumns(graph, names, question.importance)
    numerators, offset = list[int](), 0.0
    if question.typical is not None:
        numerators, offset = _measure(columns, network, question)
    elif question.measure is not None:
        earned = network.measures.get(question.measure) if reader or not question.conditions else None
        numerators = [columns.add(columns.read("reward", question.measure) if earned is None else earned)]
    denominator = columns.add(network.measures[question.denominator]) if question.denominator else 0
    integrals = 1 + len(columns.nodes)
    conditions = columns.conditions(question.conditions)
    nodes = [*columns.nodes, *columns.importances]
    labels = [
        f"{'formula' if index < len(columns.nodes) else 'importance'} {index + 1}"
        for index in range(len(nodes))
    ]
    network = replace(network, measures=dict(zip(labels, nodes, strict=True))).sliced()
    # The parts of a split formula each read all of it, and its distances too.
    formulas = [*columns.formulas, *columns.nodes[: (integrals - 1) * (question.typical is None)]]
    formulas += [
        names[name]
        for name in (question.measure, question.denominator)
        if name and question.typical is not None
    ]

    def restarted() -> Network:
        earned = columns.nodes[0] if numerators else graph.one
        return _restarting(network, graph.combine("add", columns.nodes[integrals - 1 :]), earned)

    def settling(counters: Sequence[int]) -> tuple[Engine, tuple[str, ...]]:
        watched = {network.counters[index]: index for index in counters} or {
            label: network.measures[label] for label in labels[len(columns.nodes) :] or labels
        }
        own = replace(restarted() if conditions else network, measures=watched)
        return lower_population(own, Request("long_run", tuple(watched), holding_times="mean")), tuple(
            watched
        )

    holding_times = "sampled" if question.sampled else "mean"
    return Goals(
        lower=lambda: lower_population(
            network, Request("reward_rates", tuple(labels), holding_times=holding_times)
        ),
        integrals=integrals,
        terminals=1 + len(columns.nodes) - integrals,
        goals=tuple(columns.goals),
        numerators=tuple(numerators),
        denominator=denominator,
        offset=offset,
        conditions=conditions,
        markov=None
        if timed
        else Markov(
            jumps=ModelFactory(_jumps, lower_jumps(network, nodes).arrays),
            start=network.initial,
            changed=network.changed,
            signed=not all(graph.non_negative[node] for node in columns.nodes[: integrals - 1]),
            lumpings=partial(lumpings, network, formulas),
            # The conditions in a translated queue only turn customers away.
            may_surprise=(lambda states: False) if reader else partial(may_surprise, network, formulas),
        ),
        settling=settling,
        restarting=lambda: lower_population(
            restarted(), Request("reward_rates", ("earned",), holding_times="mean")
        ),
    )


def _restarting(network: Network, target: int, earned: int) -> Network:
    """Return the model that goes from the target straight back to its initial state."""
    graph, initial = network.graph.copy(), network.initial.tolist()
    # That step should take next to no time, so it is as quick as all those from the start together.
    rate = graph.number(float(lower(network, network.rates).evaluate(network.initial[None]).sum()) or 1.0)
    *rates, earned = (graph.apply("equal", target, graph.zero, each) for each in (*network.rates, earned))
    back = {counter: graph.number(initial[counter]) for counter in range(len(network.own_counters))}
    return replace(
        network,
        graph=graph,
        transitions=(*network.transitions, Transition(1, set={network.counters[0]: int(initial[0])})),
        rates=(*rates, graph.apply("not_equal", target, graph.zero, rate)),
        changes=(*network.changes, {}),
        effects=replace(network.effects, assignments={**network.effects.assignments, len(rates): back}),
        measures={"earned": earned},
    ).restricted(["earned"])


def _jumps(arrays: tuple[Any, ...]) -> Any:
    return audit.population_jumps(build_program(arrays))


def _measure(columns: GoalColumns, network: Network, question: Question) -> tuple[list[int], float]:
    """Add a measure term by term, so that a rare term is pursued even beside a common one."""
    assert question.measure is not None
    assert question.typical is not None
    graph, distances, whole = network.graph, columns.distances, network.measures[question.measure]
    terms = list(_terms(graph, whole))
    usual = lower(network, terms).evaluate(question.typical[None])[0].tolist()
    numerators, offset = list[int](), 0.0
    for term, value in zip(terms, usual, strict=True):
        factors = [each for each in graph.factors(term) if graph.value(each) is None]
        switches = all(map(distances.is_logical, factors))
        if not factors:
            offset += value
        elif (value == 0 or switches) and len(columns.goals) + MOST_WAYS <= MOST_GOALS:
            offset += value
            numerators += columns.pursue(
                graph.apply("subtract", term, graph.number(value)), distances.ways(term, not value)
            )
        else:
            numerators.append(columns.add(term))
    return numerators, offset


def _terms(graph: Graph, node: int) -> Iterator[int]:
    waiting = [(node, 1.0)]
    for count, (node, sign) in enumerate(waiting):
        operation, operands, _ = graph.nodes[node]
        if operation in ("add", "subtract") and count < 2 * MOST_GOALS:
            waiting += [(operands[0], sign), (operands[1], sign if operation == "add" else -sign)]
        else:
            yield graph.apply("multiply", graph.number(sign), node)
