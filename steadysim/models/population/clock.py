"""Population models that change by the clock: their long run, and the model that an audit runs instead."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steadysim import _core
from steadysim._core.population import WholePeriods
from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.models.engine import Engine, ModelFactory, Request
from steadysim.models.formulas.graph import Graph
from steadysim.models.population.effects import Timetable
from steadysim.models.population.network import Network
from steadysim.models.population.transitions import Transition
from steadysim.models.schedule import Schedule, common_period

WHY_NOT_MARKOV = "it changes by the clock"
# The exponential stages that stand in for a period, and for the wait until a timed event.
_PERIOD_STAGES, _EVENT_STAGES = 64, 16


def for_request(network: Network, request: Request) -> Network:
    """Refuse what a model with a clock cannot do, and give it its period if the long run is wanted."""
    if request.sampler != "jump" or isinstance(request.control_variates, tuple):
        raise ModelError(
            f'sampler="uniformized" and test functions do not apply to this model, as {WHY_NOT_MARKOV}; '
            "leave them out"
        )
    if request.output != "long_run":
        return network
    courses = [line.course for line in network.effects.timelines]
    schedules = [course for course in courses if isinstance(course, Schedule)]
    if len(schedules) < len(courses):
        raise ModelError(
            "the model has an event at a fixed time, which a run towards the long run might never reach; use "
            "replicate(model, until=...), or start the model as it is after the event"
        )
    if request.every is not None:
        raise ModelError(
            "a population model has a profile only over runs of limited length; use replicate(model, "
            "until=..., warmup=..., every=...)"
        )
    return replace(network, effects=replace(network.effects, period=common_period(schedules)))


def in_whole_periods(engine: Engine) -> Engine:
    """Return an engine for the long run whose totals leave out the period under way."""
    return replace(engine, factory=ModelFactory(_whole_periods, engine.factory))


def _whole_periods(inner: ModelFactory) -> _core.Model:
    return WholePeriods(inner.core)


def stand_in(network: Network) -> Network:
    """Return a Markov model much like this one, in which each timeline's coordinate counts Erlang stages."""
    graph, lines = network.graph.copy(), network.effects.timelines
    start, rates, changes = network.initial.copy(), list[int](), list[dict[int, int]]()
    staged: dict[int, int] = {}
    for line in lines:
        values, rate = _stages(line)
        last, pace = graph.number(len(values) - 1), graph.number(rate)
        start[line.counter], staged[line.counter] = 0, _lookup(graph, line.counter, values, 0)
        rates.append(graph.apply("less", line.counter, last, pace))
        changes.append({line.counter: 1})
        if isinstance(line.course, Schedule):
            rates.append(graph.apply("equal", line.counter, last, pace))
            changes.append({line.counter: 1 - len(values)})
    effects = network.effects
    moved = graph.substituted([*network.rates, *network.measures.values(), *effects.nodes], staged)
    effects = replace(
        effects,
        assignments={
            index: {counter: moved[node] for counter, node in each.items()}
            for index, each in effects.assignments.items()
        },
        events=tuple(
            event._replace(
                condition=moved[event.condition],
                assignments={counter: moved[node] for counter, node in event.assignments.items()},
            )
            for event in effects.events
        ),
        timelines=(),
        period=0.0,
    )
    return replace(
        network,
        graph=graph,
        initial=start,
        transitions=(*network.transitions, *(Transition(1, name="the clock") for _ in rates)),
        rates=(*(moved[rate] for rate in network.rates), *rates),
        changes=(*network.changes, *changes),
        measures={name: moved[node] for name, node in network.measures.items()},
        effects=effects,
    )


def _stages(line: Timetable) -> tuple[Floats, float]:
    """Return the value in each stage, and the rate at which they pass."""
    if not isinstance(line.course, Schedule):
        return np.append(np.zeros(_EVENT_STAGES), 1.0), min(_EVENT_STAGES / line.course, 1e100)
    (ends, values), period = line.steps, line.course.period
    if len(values) > _PERIOD_STAGES:
        stages = values[np.searchsorted(ends, (np.arange(_PERIOD_STAGES) + 0.5) * period / _PERIOD_STAGES)]
    else:
        counts = np.rint(np.diff(ends, prepend=0) * _PERIOD_STAGES / period).astype(int)
        stages = np.repeat(values, np.maximum(counts, 1))
    return stages, len(stages) / period


def _lookup(graph: Graph, counter: int, values: Floats, first: int) -> int:
    """Return the node that is `values[counter - first]`."""
    if not len(cuts := np.flatnonzero(np.diff(values)) + 1):
        return graph.number(float(values[0]))
    cut = int(cuts[len(cuts) // 2])
    below, above = (
        _lookup(graph, counter, values[:cut], first),
        _lookup(graph, counter, values[cut:], first + cut),
    )
    return graph.apply(
        "choose", graph.apply("less", counter, graph.number(first + cut), graph.one), below, above
    )
