"""Puts a network's checked parts together, and checks that they fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from steadysim import _checks
from steadysim._core.queueing import MOST_CUSTOMERS
from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.models.queueing import ignored, routing
from steadysim.models.queueing.parts import Fork, Pool, Router, staff_range
from steadysim.models.queueing.routing import ABANDONED, BAULKED, FATES, LOST, SERVED, Place, Row
from steadysim.models.queueing.station import Station, checked_name, for_class
from steadysim.models.queueing.topology import Route, StationClass, Topology, closure
from steadysim.models.schedule import PoissonArrivals, Schedule

MOST_STATIONS = 2000
MOST_PAIRS = 10_000
MOST_POOLS = 2000
# Every customer has room to hold units of each pool that is kept.
MOST_KEPT_POOLS = 32
MOST_POPULATION = MOST_CUSTOMERS // 2
_BY_CLASS = ("service", "patience", "baulking", "batch", "priorities")


def checked_stations(stations: object) -> dict[str, Station]:
    """Return the stations by name."""
    if not isinstance(stations, Mapping) or not stations:
        raise ModelError("stations must map at least one name to a Station, as in {'desk': Station(...)}")
    if len(stations) > MOST_STATIONS:
        raise ModelError(f"a network has at most {MOST_STATIONS:,} stations, not {len(stations):,}")
    for name, station in stations.items():
        if not isinstance(station, Station):
            raise ModelError(
                f"stations[{name!r}] must be a Station, not a {type(station).__name__}; a Station takes the "
                "same arguments as a Queue"
            )
    return {checked_name("station", name): station for name, station in stations.items()}


def checked_pools(pools: object) -> dict[str, Pool]:
    """Return the pools by name."""
    if not isinstance(pools, Mapping) or len(pools) > MOST_POOLS:
        raise ModelError(f"pools must map at most {MOST_POOLS:,} names to sizes, as in {{'nurses': 3}}")
    found = {}
    for name, given in pools.items():
        try:
            found[checked_name("pool", name)] = given if isinstance(given, Pool) else Pool(given)
        except ModelError as error:
            raise ModelError(f"pools[{name!r}]: {error}") from None
    return found


def checked_options(
    sojourn_target: object, ties: object, system_capacity: object = None
) -> dict[str, float | str]:
    """Return those of a network's further arguments that are not at their defaults."""
    options: dict[str, float | str] = {}
    if sojourn_target is not None:
        options["sojourn_target"] = _checks.non_negative("sojourn_target", sojourn_target, ModelError)
    if _checks.choice("ties", ties, ("departures_first", "random"), ModelError) == "random":
        options["ties"] = "random"
    if system_capacity is not None:
        options["system_capacity"] = _checks.count("system_capacity", system_capacity, ModelError)
    return options


def connect(
    stations: Mapping[str, Station],
    rows: Mapping[str, Row],
    population: Mapping[str, int],
    pools: Mapping[str, Pool],
    options: Mapping[str, float | str],
) -> Topology:
    """Return the topology of these parts."""
    starts = {routing.place_of("population", name, stations): count for name, count in population.items()}
    classes = _classes(stations, rows, starts)
    if len(stations) * len(classes) > MOST_PAIRS:
        raise ModelError(f"the number of stations times that of classes must be at most {MOST_PAIRS:,}")
    numbers = {place: i for i, place in enumerate(Place(s, k) for s in stations for k in classes)}
    counts = np.array([starts.get(place, 0) for place in numbers], dtype=np.int64)
    days: dict[int, int] = {}
    pairs = tuple(_pair(index, len(classes), stations[s], k, days) for (s, k), index in numbers.items())
    routes, remainders = _routes(stations, rows, numbers)
    topology = Topology(
        tuple(stations), tuple(stations.values()), classes, pairs, routes, remainders, counts, pools, options
    )
    if not topology.closed and not topology.sources:
        raise ModelError("there are no customers; give arrivals, or a population for a closed network")
    for check in (_classes_fit, _pools_fit, _routes_fit, _nobody_drains, _time_passes):
        if problem := next(check(topology), None):
            raise ModelError(problem)
    ignored.require_effect(topology, rows)
    return topology


def _pair(index: int, classes: int, station: Station, name: str, days: dict[int, int]) -> StationClass:
    """Return a pair. `days` holds the first pair of each `PoissonArrivals` so far, by its identity."""
    arrivals: Any = for_class(station.arrivals, name)
    rate, volume, day = None, None, index
    if isinstance(arrivals, PoissonArrivals):
        day = days.setdefault(id(arrivals), index) if arrivals.volume else index
        rate = arrivals.rate if isinstance(arrivals.rate, Schedule) else None
        arrivals, volume = arrivals._gaps, arrivals.volume
    # Without priorities of its own, a station ranks the classes in their order.
    priority = station.priorities.get(name, math.inf) if station.priorities else index % classes
    return StationClass(
        index,
        *divmod(index, classes),
        arrivals=arrivals,
        rate=rate,
        volume=volume,
        day=day,
        batch=arrivals and for_class(station.batch, name),
        service=for_class(station.service, name),
        patience=for_class(station.patience, name),
        baulking=for_class(station.baulking, name),
        priority=priority if station.discipline == "priority" else 0.0,
    )


def _routes(
    stations: Mapping[str, Station], rows: Mapping[str, Row], numbers: Mapping[Place, int]
) -> tuple[tuple[Route, ...], Floats]:
    """Return every pair's routes, and the chances that are left over."""
    table = {routing.origin_of(name, stations): row for name, row in rows.items()}
    if unknown := [place for place, _ in table if place.customer_class and place not in numbers]:
        known = {place.customer_class for place in numbers} - {""}
        raise ModelError(f"routing: {_checks.unknown_name('class', unknown[0].customer_class, known)}")
    places = {name: routing.place_of("", name, stations) for name in _names_in(rows)}
    routes, remainders = [], np.ones((len(FATES), len(numbers)))
    for (station, k), index in numbers.items():
        for fate in range(len(FATES)):
            row = table.get((Place(station, k), fate), table.get((Place(station, ""), fate), {}))
            remainders[fate, index] = routing.exit_chance(row)
            for target, chance in row.items():
                named = (places[name] for name in routing.names_in(target))
                ends = [numbers[Place(each.station, each.customer_class or k)] for each in named]
                then = ends.pop() if isinstance(target, Fork) and target.then is not None else None
                if chance > 0:
                    router = target if isinstance(target, Router) else None
                    routes.append(Route(index, fate, chance, tuple(ends), router, then))
    return tuple(routes), remainders


def _names_in(rows: Mapping[str, Row]) -> dict[str, None]:
    return dict.fromkeys(name for row in rows.values() for target in row for name in routing.names_in(target))


def _classes(
    stations: Mapping[str, Station], rows: Mapping[str, Row], starts: Mapping[Place, int]
) -> tuple[str, ...]:
    """Return the classes by priority: an order that all arrivals agree with, then those that never arrive."""
    lists = [list(station.arrivals) for station in stations.values() if isinstance(station.arrivals, Mapping)]
    if len({name for names in lists for name in names}) > MOST_PAIRS:
        raise ModelError(f"there may be at most {MOST_PAIRS:,} classes")
    ranked = any(station.discipline == "priority" and not station.priorities for station in stations.values())
    others = [*starts, *(routing.place_of("", name, stations) for name in _names_in(rows))]
    classes = _merged(lists, strict=ranked) | {
        each.customer_class: None for each in others if each.customer_class
    }
    example = next(iter(classes), "")
    if classes and (plain := [place.station for place in starts if not place.customer_class]):
        raise ModelError(f"population[{plain[0]!r}] needs a class, as in {f'{plain[0]}[{example}]'!r}")
    for name, station in stations.items():
        where = f" at station {name!r}" if name else ""
        if classes and not isinstance(station.arrivals, Mapping | None):
            raise ModelError(f"the arrivals{where} need a class, as in arrivals={{{example!r}: ...}}")
        for role in _BY_CLASS:
            given = getattr(station, role)
            if isinstance(given, Mapping) and (unknown := [key for key in given if key not in classes]):
                hint = _checks.unknown_name("class", unknown[0], classes)
                raise ModelError(f"{role}{where}: {hint}. Classes are named in arrivals={{name: ...}}")
    return tuple(classes) or ("",)


def _merged(lists: list[list[str]], *, strict: bool) -> dict[str, None]:
    if len(lists) <= 1 or not strict:
        return dict.fromkeys(name for names in lists for name in names)
    merged: dict[str, None] = {}
    while lists := [rest for names in lists if (rest := [name for name in names if name not in merged])]:
        outranked = {name for names in lists for name in names[1:]}
        first = next((names[0] for names in lists if names[0] not in outranked), None)
        if first is None:
            raise ModelError(
                "the stations' arrivals list their classes in conflicting orders; list them highest "
                "priority first everywhere"
            )
        merged[first] = None
    return merged


def _classes_fit(topology: Topology) -> Iterator[str]:
    for pair in topology.pairs:
        if topology.visited[pair.index] and (pair.service is None or pair.priority == math.inf):
            lack = "service has no distribution" if pair.service is None else "priorities have no number"
            yield (
                f"customers of class {topology.classes[pair.customer_class]!r} come to "
                f"{topology.label(pair.station)}, but its {lack} for them"
            )


def _pools_fit(topology: Topology) -> Iterator[str]:
    pools, kept = topology.pools, {pool for station in topology.stations for pool in station.keeps}
    if len(kept) > MOST_KEPT_POOLS:
        yield f"units of at most {MOST_KEPT_POOLS} pools may be kept beyond a service"
    for index, station in enumerate(topology.stations):
        label = topology.label(index)
        for name, units in (need for each in station.needs for need in each.items()):
            if name not in pools:
                hint = _checks.unknown_name("pool", name, pools)
                yield f"the needs of {label}: {hint}. Pools are named in pools={{name: size}}"
            if units > (size := staff_range(pools[name].size)[2]):
                yield f"{label} needs {units} of pool {name!r}, which never has more than {size}"
        for name in station.releases:
            if name not in kept:
                yield f"{label} releases {name!r}, but no station keeps it; say keeps= where it is taken"
    for name, pool in pools.items():
        if name in topology.names:
            yield f"a pool and a station are both named {name!r}, so their measures would be too; rename one"
        if not topology.users[name]:
            yield f"no station needs pool {name!r}; give one needs={{{name!r}: 1}}, or leave the pool out"
        for station_name in pool.prefers:
            if station_name not in [topology.names[index] for index in topology.users[name]]:
                yield f"pool {name!r} prefers {station_name!r}, which is not a station that needs it"


def _routes_fit(topology: Topology) -> Iterator[str]:
    if "system_capacity" in topology.features and (topology.closed or "Fork" in topology.features):
        yield "system_capacity is for an open network without forks; leave it out"
    for route in topology.routes:
        origin = topology.stations[topology.pairs[route.origin].station]
        cause = {LOST: "capacity", BAULKED: "baulking", ABANDONED: "patience"}.get(route.fate)
        if cause and getattr(origin, cause) is None:
            yield f"nobody takes routing[{topology.row_name(route)!r}], since that station has no {cause}"
        for target in route.targets if isinstance(route.router, Fork) else ():
            station = topology.stations[index := topology.pairs[target].station]
            if station._blocks or station.keeps or station.releases:
                yield (
                    f"{topology.label(index)} takes the tasks of a fork, which hold no server or unit "
                    "elsewhere; leave out its when_full, keeps and releases"
                )


def _nobody_drains(topology: Topology) -> Iterator[str]:
    if not topology.closed:
        return
    if topology.sources:
        yield "a network is either open or closed; give arrivals or a population, not both"
    total, exits = int(topology.population.sum()), topology.exits
    as_task = topology.matrix(topology.routes, tasks=True).T @ topology.routed > 0
    for pair in (pair for pair in topology.pairs if topology.visited[pair.index]):
        station, label = topology.stations[pair.station], topology.label(pair.station)
        if topology.routed[pair.index] and exits[SERVED, pair.index]:
            yield (
                f"the routing from {label} adds up to {1 - exits[SERVED, pair.index]:.15g}, so the closed "
                "network would drain; make it add up to 1"
            )
        room = station.capacity or math.inf
        unheld = not station._blocks or "overflow" in topology.features
        fates = {LOST: room < total and unheld, BAULKED: pair.baulking, ABANDONED: pair.patience}
        if any(
            happens and (exits[fate, pair.index] or as_task[pair.index]) for fate, happens in fates.items()
        ):
            yield (
                f"customers would be lost at {label}, so the closed network would drain; leave out its "
                'capacity, baulking and patience, route those customers on, or say when_full="block"'
            )
        if topology.population.reshape(len(topology.stations), -1)[pair.station].sum() > room:
            yield f"more customers start at {label} than its capacity of {room}; spread the population out"


def _time_passes(topology: Topology) -> Iterator[str]:
    def takes_time(route: Route) -> bool:
        pairs = [topology.pairs[index] for index in (route.targets if isinstance(route.router, Fork) else ())]
        pair = topology.pairs[route.origin]
        own = {SERVED: pair.service, ABANDONED: pair.patience}.get(route.fate)
        return any(time and time.mean > 0 for time in (own, *(each.service for each in pairs)))

    def may_be_taken(route: Route) -> bool:
        # A row is for every class, but only some classes may give up or baulk.
        pair = topology.pairs[route.origin]
        causes = {BAULKED: any(pair.baulking or ()), ABANDONED: pair.patience is not None}
        return bool(topology.routed[route.origin]) and causes.get(route.fate, True)

    at_once = [route for route in topology.routes if may_be_taken(route) and not takes_time(route)]
    if not at_once:
        return
    turned_away = topology.matrix(route for route in at_once if route.fate != SERVED)
    labels = connected_components(turned_away, connection="strong")[1]
    for route in at_once:
        if route.fate != SERVED and labels[route.origin] in labels[list(route.targets)]:
            yield (
                f"by routing[{topology.row_name(route)!r}], customers could be turned away round and round "
                "in no time; send them through a station with unlimited servers, which delays them"
            )
    served = topology.matrix(route for route in at_once if route.fate == SERVED)
    ways_on = np.asarray(served.sum(axis=1) < 1 - 1e-12)
    if (trapped := ~closure(served.T.tocsr(), ways_on)).any():
        yield (
            f"from {topology.label(topology.pairs[int(trapped.argmax())].station)}, customers circulate for "
            "ever in no time; give some service a positive mean, or add a way out"
        )
