"""Lowers a queueing network to one of the core's two models."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from steadysim import _checks, _core
from steadysim._core import queueing
from steadysim._core.queueing import Counter
from steadysim._typing import Flags
from steadysim.errors import DeadlockError, ModelError, NoSteadyStateError, SimulationError
from steadysim.estimators import profiles
from steadysim.estimators.sums import Histogram, Layout, Ratio
from steadysim.models.engine import (
    Controls,
    Diagnostics,
    Engine,
    Exploration,
    Fault,
    Messages,
    ModelFactory,
    Proofs,
    Regeneration,
    Request,
    Runs,
    Variant,
    Window,
)
from steadysim.models.occupancy import QUEUE_OCTAVES, CountGrid, count_grids
from steadysim.models.queueing import certainties, controls, deadlocks, features, stability, stranded, tables
from steadysim.models.queueing.audit import ForcedEvents
from steadysim.models.queueing.columns import CounterColumns
from steadysim.models.queueing.histograms import grids
from steadysim.models.queueing.measures import (
    DURATIONS,
    LEVELS,
    OCCUPANCIES,
    PER_RUN,
    TIME,
    Column,
    Measure,
    counter_of,
)
from steadysim.models.queueing.topology import Topology
from steadysim.models.queueing.traces import Traces
from steadysim.models.queueing.traffic import Traffic
from steadysim.models.schedule import common_period, interval_ends

_EVENT_COST = 14.0
_MOST_CROWDS = 16
# Servers have filled up once the number in service is short by this share of its standard deviation.
_STILL_FILLING = 0.01
_TAIL_CHANCES = np.geomspace(0.999, 1e-12, 200)
_NO_REGENERATION = {"regeneration": queueing.Regeneration.never, "regeneration_pair": 0}


def lower(traffic: Traffic, known: Mapping[str, Measure], request: Request) -> Engine:
    """Return the engine for one run."""
    topology, long_run = traffic.topology, request.output == "long_run"
    window = _window(traffic, request)
    measures = {name: known[name] for name in request.measures}
    coordinates = tuple(name or "jobs" for name in topology.names) if request.output == "states" else ()
    if coordinates:
        measures = {name: Measure("jobs", s, tuple(topology.at(s))) for s, name in enumerate(coordinates)}
    constants = certainties.constants(measures, traffic, long_run=long_run) if long_run or window else {}
    varying = {name: measure for name, measure in measures.items() if name not in constants}
    timed = grids(measures, topology) if request.quantiles else {}
    counted = _count_grids(varying, traffic) if request.quantiles else {}

    relevant = relevant_stations(topology, measures.values())
    traces = Traces(traffic, relevant)
    passes = traces.columns if long_run else []
    network = tables.structure(topology)
    network["most_customers"] = stability.crowd_limit(traffic) if long_run else queueing.MOST_CUSTOMERS

    # Lanes keep no histogram of a count, nor of the waits of those who give up.
    beyond_lanes = counted or any(measures[name].quantity == "wait_all" for name in timed)
    lockstep = long_run and _suits_lanes(topology) and not (beyond_lanes or request.copied)
    plain = topology.allows(features.PLAIN_EVENTS) and not (timed or counted or window or request.copied)
    sets = []
    if request.control_variates and varying and not (window and len(window.times)):
        circumstances = {"lockstep": lockstep, "long_run": long_run, "histograms": bool(timed)}
        sets = controls.derive(traffic, network, varying.values(), relevant, **circumstances)
    weighted = sets[-1].weighted if sets else None
    # Every variant has the same counters, so that one can take over the paths of another.
    reserved = queueing.WEIGHTS * len(weighted.innovations) if weighted else 0
    columns = CounterColumns(topology, window, lean=lockstep or plain, reserved=reserved)
    columns.shared(TIME)
    for column in passes:
        columns.add(column)
    # The estimates stand for the long run, though those of a comparison come from runs over a window.
    steady = long_run or bool(window and window.steady)
    uncounted: dict[str, Ratio] = {}
    if long_run or window:
        ratios = {name: _ratio(columns, measure) for name, measure in varying.items()}
        for name, measure in varying.items():
            if lockstep or not steady or not stranded.may_strand(measure, traffic):
                continue
            if present := stranded.by_littles_law(measure, traffic):
                ratios[name] = Ratio(columns.shared(present), ratios[name].denominator)
            if not present or (window and window.by_interval):
                uncounted[name] = Ratio(*map(columns.shared, stranded.uncounted_time(measure)))
    else:
        ratios = {
            name: Ratio(columns.add(_reward_rate(name, each, topology))) for name, each in measures.items()
        }
    watched = _crowds(traffic, relevant, varying.values(), lockstep=lockstep) if long_run and varying else ()
    crowds = tuple(map(columns.shared, watched))
    overall = columns.count
    histograms: dict[str, Histogram] = {
        name: columns.histogram(measures[name], grid) for name, grid in timed.items()
    }
    histograms |= {name: columns.occupancy(measures[name], grid) for name, grid in counted.items()}
    points = _profiles(columns, varying)
    runs = _runs(columns, varying) if request.output == "runs" else None

    regeneration, in_core = _regeneration(topology, long_run=long_run)
    cost = _cost(topology, lockstep=lockstep, histograms=len(columns.bins), occupancies=len(counted))

    def factory(kept: CounterColumns) -> ModelFactory:
        events = None if lockstep else {**in_core, "plain": plain}
        weighs = weighted if kept.count > unweighted else None
        return ModelFactory(tables.build, tables.observed(network, kept, weighs), events)

    unweighted = columns.count + sum(len(each.columns) for each in sets if not each.weighted)
    factories, controlled = {columns.count: factory(columns)}, []
    for each in sets:
        for column in each.columns:
            columns.add(column)
        factories[columns.count] = factory(columns)
        controlled.append(Variant(factories[columns.count], cost + each.cost))

    @cache
    def audited(width: int) -> tuple[_core.Model, None]:
        """Return a model with the first columns of the run's, which are never held back by a window."""
        if window is None:
            return factories[width].core, None
        return factory(columns.without_window(width)).core, None

    # With nothing random, a deadlock comes in the first pass through the network's cycle or never.
    at_risk = steady and not traffic.deterministic
    exploration = Exploration(
        audited,
        forced_events=ForcedEvents(
            traffic,
            tuple(p for p in topology.pairs if relevant[p.station]),
            columns,
        ),
        congestion={
            name: [pair.index for pair in measure.pairs]
            for name, measure in measures.items()
            if measure.quantity in certainties.CONGESTION and not lockstep
        },
        drained={
            name: float(measure.quantity == "sojourn")
            for name, measure in measures.items()
            if measure.quantity in DURATIONS and window and window.drain
        },
        columns=overall if window and not controlled else 0,
    )
    changes = np.unique(np.concatenate([[], *(schedule._ends for schedule in topology.schedules)]))
    return Engine(
        factory=next(iter(factories.values())),
        layout=Layout(ratios, histograms),
        profiles=points,
        start=np.zeros(1),
        cost=cost,
        coordinates=coordinates,
        window=window,
        runs=runs,
        regeneration=regeneration,
        messages=Messages(lambda state: "the empty system", partial(_explain, traffic, long_run=long_run)),
        proofs=Proofs(
            constants,
            {name: certainties.range_of(measure) for name, measure in measures.items()},
            lambda name: certainties.certainty(traffic, measures[name], request),
        ),
        diagnostics=Diagnostics(
            incurable=certainties.incurable(measures, traffic) if long_run else {},
            exploration=exploration,
            crowds=crowds,
            least_warmup=_filling_time(topology) if lockstep else 0.0,
            schedule_changes=changes,
            latest_change=max([0.0, *changes[-1:], *(t.mean for t in topology.times if not t._memoryless)]),
            caution=deadlocks.warning(topology) if at_risk else None,
            uncounted=uncounted,
            per_customer=frozenset(name for name, measure in varying.items() if measure.per_customer),
            shares=tuple(
                name for name, measure in measures.items() if measure.quantity in certainties.USUALLY_MET
            ),
            units={name: certainties.unit_of(measure, traffic) for name, measure in measures.items()},
        ),
        controls=Controls(tuple(controlled), lambda sample: topology.allows(features.ONE_REGIME)),
        recurrences=traces.recurrences if long_run and traces.exist else None,
    )


def relevant_stations(topology: Topology, measures: Iterable[Measure]) -> Flags:
    """Return the stations that can affect these measures."""
    measured = topology.flags(pair for measure in measures for pair in measure.pairs)
    return np.ones_like(measured) if topology.closed else topology.upstream(measured)


def _crowds(
    traffic: Traffic, relevant: Flags, measures: Iterable[Measure], *, lockstep: bool
) -> Iterator[Column]:
    """Yield columns of the number of customers, each for a group of the relevant pairs."""
    topology, levels = traffic.topology, [Counter.WAITING, Counter.IN_SERVICE, Counter.BLOCKED]
    if all(certainties.follows_flows(each, traffic) for each in measures):
        levels = [Counter.IN_SERVICE]
    # Lanes count a whole service when it begins, which does not show servers filling up. See `_filling_time`.
    levels = [level for level in levels if not (lockstep and level is Counter.IN_SERVICE)]
    pairs = [pair.index for pair in topology.pairs if relevant[pair.station] and topology.visited[pair.index]]
    for first in range(min(len(pairs), _MOST_CROWDS) if levels else 0):
        yield tuple((counter_of(pair, level), 1.0) for pair in pairs[first::_MOST_CROWDS] for level in levels)


def _filling_time(topology: Topology) -> float:
    """Return how long a lone station that starts empty takes to come near its usual number in service.

    With unlimited servers, that number is short at time t by the arrival rate times the mean of (service -
    t)+.
    """
    pair, servers = topology.pairs[0], topology.stations[0]._most_servers
    assert pair.service is not None
    times = pair.service._upper_quantiles(_TAIL_CHANCES)
    rate = min(pair.inflow, servers / pair.service.mean) if pair.service.mean else 0.0
    short = rate * np.cumsum((np.diff(times) * _TAIL_CHANCES[:-1])[::-1])[::-1]
    return float(times[np.count_nonzero(short > _STILL_FILLING * math.sqrt(servers))])


def _suits_lanes(topology: Topology) -> bool:
    """Say whether a recursion over customers can run the network."""
    if not topology.allows(features.LINDLEY) or {"patience", "capacity"} <= topology.features:
        return False
    station, arrivals = topology.stations[0], topology.pairs[0].arrivals
    servers, places = station._most_servers, station.capacity or station._most_servers
    # The tournament for many servers or a waiting room cannot settle ties of arrivals with departures.
    ties = arrivals is not None and len(arrivals._atoms) > 0
    return (
        servers
        <= places
        <= (min(servers, queueing.MOST_SORTED_SERVERS) if ties else queueing.MOST_LOCKSTEP_PLACES)
    )


def _window(traffic: Traffic, request: Request) -> Window | None:
    """Refuse what the model cannot do, and return the window of a finite run or of one period."""
    topology = traffic.topology
    if request.sampler != "jump":
        raise ModelError(
            'sampler="uniformized" applies only to Markov models; leave it out, or write a queue with '
            "exponential times as a PopulationModel"
        )
    if isinstance(request.control_variates, tuple):
        raise ModelError('a queueing model takes no test functions; use control_variates="auto" or False')
    drains = request.window is not None and request.window.drain
    if drains and (topology.closed or any(stability.traps(traffic))):
        raise ModelError(
            "some customers can never leave this network, so it cannot drain; leave out drain=True"
        )
    if request.output != "long_run":
        return request.window
    period = common_period(topology.schedules) if topology.schedules else 0.0
    stability.require_steady_state(traffic)
    stability.require_room(traffic)
    if not period:
        return None
    edges = np.append(0, interval_ends(period, request.every or period))
    return Window(edges, by_interval=request.every is not None, periodic=True)


def _ratio(columns: CounterColumns, measure: Measure, point: int | None = None) -> Ratio:
    above, below = measure.columns(columns.topology)
    if measure.quantity in PER_RUN:
        assert columns.window is not None
        edges = columns.window.edges
        # The time of a run is fixed, so as a share of itself it counts the runs.
        below = ((0, 1 / float(edges[-1] - edges[0] if point is None else edges[point + 1] - edges[point])),)
    return Ratio(columns.shared(above, point), columns.shared(below, point))


def _profiles(columns: CounterColumns, measures: Mapping[str, Measure]) -> dict[str, profiles.ProfileColumns]:
    window, found = columns.window, {}
    for name, measure in measures.items():
        if window and len(window.times) and (window.by_interval or measure.quantity in LEVELS):
            points = Layout(
                {str(point): _ratio(columns, measure, point) for point in range(len(window.times))}
            )
            found[name] = profiles.ProfileColumns(points.numerators, points.denominators)
    return found


def _runs(columns: CounterColumns, measures: Mapping[str, Measure]) -> Runs:
    assert columns.window is not None
    topology, unfinished = columns.topology, {}
    for name, measure in measures.items():
        if measure.quantity in DURATIONS and not (columns.window.drain or topology.closed):
            unfinished[name] = columns.shared(
                tuple((counter_of(p.index, Counter.UNFINISHED), 1.0) for p in measure.pairs)
            )
    return Runs(columns.count, unfinished=unfinished)


def _count_grids(measures: Mapping[str, Measure], traffic: Traffic) -> dict[str, CountGrid]:
    most = {
        name: sum(map(traffic.most_present, {pair.station for pair in measure.pairs}))
        for name, measure in measures.items()
        if measure.quantity in OCCUPANCIES
    }
    return count_grids(most, QUEUE_OCTAVES)


def _explain(traffic: Traffic, fault: Fault, *, long_run: bool) -> Exception:
    topology, station = traffic.topology, fault.place
    if fault.kind == "deadlock":
        names = _checks.listing(topology.names[int(index)] for index in fault.state)
        return DeadlockError(
            f"deadlock among stations {names}: {fault.value:,.0f} customers each wait for room, a server or "
            "a unit that "
            'another of them holds; break the circle with when_full="lose", more room, or an earlier release'
        )
    if fault.kind != "crowded":
        return SimulationError("a time was drawn that is too large to hold; cut off the distribution's tail")
    label = topology.label(station)
    text = f"{fault.value:,.0f} customers are present, more than a path may hold; {label} has the most"
    if long_run and not topology.stations[station].capacity:
        blocked = "" if traffic.may_wait(station) else ", or is held up by those after it"
        blocked += ", unless it has deadlocked" * bool(deadlocks.warning(topology))
        if traffic.may_wait(station) or not topology.allows(features.LOADS_DECIDE):
            return NoSteadyStateError(
                f"{text}, and seems overloaded{blocked}: give it more servers or a capacity. "
                f"{stability.FINITE_RUNS}"
            )
    return SimulationError(f"{text}: scale the model down, or shorten the run")


def _reward_rate(name: str, measure: Measure, topology: Topology) -> Column:
    above, below = measure.columns(topology)
    if measure.quantity not in LEVELS or below != TIME:
        over = "the time on duty" if measure.quantity in LEVELS else "customers"
        raise ModelError(
            f"{name!r} is counted over {over}, so it has no value at each instant; for a day or any run of "
            "limited length use replicate(model, until=...), and for the long run steady_state()"
        )
    return above


def _regeneration(topology: Topology, *, long_run: bool) -> tuple[Regeneration, dict[str, Any]]:
    """Return where paths regenerate, and the same as arguments of the core's event model."""
    with_memory = [pair for pair in topology.sources if pair.arrivals and not pair.arrivals._memoryless]
    if topology.closed:
        why_never = "a closed network never empties"
    elif others := topology.features - features.REGENERATION_AT_EMPTY:
        why_never = f"with {', '.join(sorted(others))}, an empty system still remembers its past"
    elif topology.schedules and (with_memory or not long_run):
        why_never = "it changes by the clock"
    elif not with_memory:
        return Regeneration("at_start"), {
            "regeneration": queueing.Regeneration.emptied,
            "regeneration_pair": 0,
        }
    elif not long_run:
        why_never = "its arrivals are not all Poisson, so the empty start is not a regeneration point"
    elif len(with_memory) == 1:
        in_core = {"regeneration": queueing.Regeneration.arrival, "regeneration_pair": with_memory[0].index}
        return Regeneration("at_start"), in_core
    else:
        why_never = "two or more streams of arrivals are not Poisson, so it never forgets its past"
    return Regeneration("never", why_never), _NO_REGENERATION


def _cost(topology: Topology, *, lockstep: bool, histograms: int, occupancies: int) -> float:
    if not lockstep:
        return (
            _EVENT_COST + (2 if histograms else 0) + occupancies + 2 * math.log2(1 + len(topology.pairs) / 4)
        )
    pair = topology.pairs[0]
    draws = sum(
        1 if time._memoryless else 2.5 for time in (pair.arrivals, pair.service, pair.patience) if time
    )
    servers, room = topology.stations[0]._most_servers, 3 * ("capacity" in topology.features)
    return draws + min(0.35 + servers / 6.5, 4 + math.log2(servers)) + room + histograms
