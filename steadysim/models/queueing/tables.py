"""A network as the core takes it: first as picklable arguments, and then built."""

from __future__ import annotations

import math
import zlib
from typing import Any

import numpy as np

from steadysim import _core
from steadysim._core import queueing, replications
from steadysim.dists.base import CoreLaw
from steadysim.models.engine import Window
from steadysim.models.queueing.columns import CounterColumns
from steadysim.models.queueing.parts import Fork, Shortest, staff_range
from steadysim.models.queueing.station import Station
from steadysim.models.queueing.topology import StationClass, Topology
from steadysim.models.queueing.weighted import Weighted
from steadysim.models.schedule import Schedule

Arguments = dict[str, Any]

_UNLIMITED = 2**32 - 1
_NO_SERVICE, _UNIT_GAPS = CoreLaw("constant"), CoreLaw("exponential")
# Times tie if they are within this fraction of the shortest fixed time: far above rounding errors.
_TIE = 2.0**-32


def structure(topology: Topology) -> Arguments:
    """Return the arguments of the core's network that no run changes, and those of its parts."""
    tolerance, pools = _tolerance(topology), {name: index for index, name in enumerate(topology.pools)}
    routes, routers = _routes(topology)
    streams = _stream_names(topology)
    days: dict[int, int] = {}
    for pair in topology.pairs:
        days[pair.day] = min(days.get(pair.day, _UNLIMITED), streams[pair.index])
    count = len(topology.classes)
    ranks = [
        sorted({pair.priority for pair in topology.pairs[s * count : (s + 1) * count]})
        for s in range(len(topology.stations))
    ]
    lines = [{priority: line for line, priority in enumerate(each)} for each in ranks]
    return {
        "stations": [_station(station, pools, tolerance) for station in topology.stations],
        "pairs": [
            _pair(pair)
            | {
                "routes": routes[pair.index],
                "line": lines[pair.station][pair.priority],
                "stream_name": streams[pair.index],
                "volume_stream_name": days[pair.day],
                "population": int(topology.population[pair.index]),
            }
            for pair in topology.pairs
        ],
        "routers": routers,
        "pools": [_pool(topology, name) for name in pools],
        "schedules": _schedules(topology),
        "capacity": int(min(float(topology.options.get("system_capacity", math.inf)), _UNLIMITED)),
        "tolerance": tolerance,
        "random_ties": "ties" in topology.options,
        "sojourn_target": float(topology.options.get("sojourn_target", 0)) + tolerance,
    }


def observed(network: Arguments, columns: CounterColumns, weighted: Weighted | None) -> Arguments:
    """Return those arguments, with what a run keeps."""
    pairs = list(network["pairs"])
    for (index, kind), bins in columns.bins.items():
        pairs[index] = pairs[index] | {kind: bins}
    window = columns.window or Window(np.empty(0))
    marks = {
        "edges": window.edges[window.periodic :],
        "looks": window.looks,
        "periodic": window.periodic,
        "drain": window.drain,
        "stagger": window.stagger,
    }
    if weighted:
        weights = [weight._asdict() for weight in weighted.weights]
        controls = {"weights": weights, "innovations": weighted.innovations, "first": columns.first_reserved}
        network = network | {"controls": controls}
    return network | {
        "pairs": pairs,
        "occupancies": columns.occupancies,
        "window": marks,
        "readout": columns.readout(),
    }


def _name_of(topology: Topology, index: int) -> tuple[str, str]:
    pair = topology.pairs[index]
    return topology.names[pair.station], topology.classes[pair.customer_class]


def _stream_names(topology: Topology) -> dict[int, int]:
    """Return a distinct number for each pair from its names, so that designs share their random numbers."""
    owners: dict[int, int] = {}
    for name, index in sorted((_name_of(topology, pair.index), pair.index) for pair in topology.pairs):
        number = zlib.crc32(ascii(name).encode()) % queueing.STREAM_NAMES
        while owners.setdefault(number, index) != index:
            number = (number + 1) % queueing.STREAM_NAMES
    return {index: number for number, index in owners.items()}


def _station(station: Station, pools: dict[str, int], tolerance: float) -> Arguments:
    failures = station.failures
    return {
        "servers": int(min(station._most_servers, _UNLIMITED)),
        "capacity": min(station.capacity or _UNLIMITED, _UNLIMITED),
        "discipline": queueing.Discipline[station.discipline],
        "blocks": station._blocks,
        "shift_change": queueing.Interruption[station.shift_change],
        "preemption": queueing.Interruption[station.preemption or "finish"],
        "uptime": failures and failures.uptime._law,
        "repair": failures and failures.repair._law,
        "fails_when_idle": failures is not None and failures.when == "always",
        "needs": [[(pools[name], units) for name, units in each.items()] for each in station.needs],
        "keeps": [pools[name] for name in station.keeps],
        "releases": [pools[name] for name in station.releases],
        "wait_target": (station.wait_target or 0.0) + tolerance,
        "sharing_limit": min(station.sharing_limit or _UNLIMITED, _UNLIMITED),
    }


def _pair(pair: StationClass) -> Arguments:
    return {
        "interarrivals": _UNIT_GAPS if pair.rate else pair.arrivals and pair.arrivals._law,
        "service": pair.service._law if pair.service else _NO_SERVICE,
        "patience": pair.patience and pair.patience._law,
        "batch": pair.batch and pair.batch._law,
        "volume": pair.volume and pair.volume._law,
        "baulking": pair.baulking or (),
        "priority": pair.priority,
    }


def _routes(topology: Topology) -> tuple[list[list[Arguments]], list[Arguments]]:
    """Return each pair's routes by fate, and the routers that they lead to."""
    way_out = len(topology.pairs)
    rows = [
        [{"targets": [way_out] * bool(rest), "chances": [rest] * bool(rest)} for rest in rests]
        for rests in topology.remainders.T.tolist()
    ]
    routers: list[Arguments] = []
    turns: dict[object, int] = {}
    # In the order of their names, one random number picks the same route however a design lists them.
    for route in sorted(topology.routes, key=lambda each: [_name_of(topology, end) for end in each.targets]):
        target, router = route.targets[0], route.router
        if router is not None:
            if isinstance(router, Shortest):
                kind, detail = f"fewest_{router.count}", router.choices or len(route.targets)
            elif isinstance(router, Fork):
                kind, detail = "fork", way_out if route.then is None else route.then
            else:
                kind, detail = "round_robin", turns.setdefault((topology.row_name(route), router), len(turns))
            routers.append({"kind": queueing.RouterKind[kind], "pairs": route.targets, "detail": detail})
            target = way_out + len(routers)
        rows[route.origin][route.fate]["targets"].append(target)
        rows[route.origin][route.fate]["chances"].append(route.chance)
    return rows, routers


def _pool(topology: Topology, name: str) -> Arguments:
    pool, users = topology.pools[name], topology.users[name]
    ranks = [(*pool.prefers, topology.names[index]).index(topology.names[index]) for index in users]
    return {"size": staff_range(pool.size)[2], "users": list(zip(users, ranks, strict=True))}


def _schedules(topology: Topology) -> list[Arguments]:
    subjects: dict[str, list[object]] = {
        "units": [pool.size for pool in topology.pools.values()],
        "servers": [station.servers for station in topology.stations],
        "arrival_rate": [pair.rate for pair in topology.pairs],
    }
    return [
        {
            "subject": queueing.Subject[subject],
            "index": index,
            # No path holds as many customers as the most units, so that many servers are unlimited.
            "values": [queueing.MOST_UNITS if value == math.inf else value for value in each.values],
            "ends": each._ends,
        }
        for subject, candidates in subjects.items()
        for index, each in enumerate(candidates)
        if isinstance(each, Schedule)
    ]


def _tolerance(topology: Topology) -> float:
    """Return how close two times must be to tie, or 0 if ties have no chance."""
    if "atoms" not in topology.features:
        return 0.0
    atoms = np.concatenate(
        [*(time._atoms for time in topology.times), *(each.durations for each in topology.schedules)]
    )
    means = [time.mean for time in topology.times if time.mean > 0]
    return _TIE * float(min([*means, atoms[atoms > 0].min(initial=math.inf)]))


def build(network: Arguments, events: Arguments | None) -> _core.Model:
    """Return the event model with these further arguments, or without them the lockstep model."""
    laws: dict[int, queueing.Law] = {}

    def built(kind: Any, arguments: Arguments) -> Any:
        return kind(**{name: part(name, value) for name, value in arguments.items()})

    def part(name: str, value: Any) -> Any:
        if isinstance(value, CoreLaw):
            # Pairs share their laws, whose tables may be large.
            return laws.get(id(value)) or laws.setdefault(id(value), value.built())
        if name == "bins":
            return replications.CountBins(*value)
        if isinstance(value, dict):
            return built(_PARTS[name], value)
        if name in _PARTS and isinstance(value, list):
            return [built(_PARTS[name], each) for each in value]
        return value

    whole = built(queueing.Network, network)
    return (
        queueing.LockstepModel(network=whole)
        if events is None
        else queueing.EventModel(network=whole, **events)
    )


_PARTS: dict[str, Any] = {
    "stations": queueing.Station,
    "pairs": queueing.StationClass,
    "routes": queueing.Routes,
    "routers": queueing.Router,
    "pools": queueing.Pool,
    "schedules": queueing.Schedule,
    "occupancies": queueing.Occupancy,
    "controls": queueing.Controls,
    "weights": queueing.Weight,
    "innovations": queueing.Innovation,
    "window": queueing.Window,
    "readout": _core.Readout,
    **dict.fromkeys(("waits", "abandoned_waits", "sojourns", "network_sojourns"), queueing.Bins),
}
