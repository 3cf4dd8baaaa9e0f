"""A network's structure: its classes and routes, and who can get where."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from steadysim._typing import Flags, Floats, Integers
from steadysim.dists import Distribution
from steadysim.models.queueing import features
from steadysim.models.queueing.features import Features
from steadysim.models.queueing.parts import Fork, Pool, Router
from steadysim.models.queueing.routing import FATES, SERVED
from steadysim.models.queueing.station import Station
from steadysim.models.schedule import Schedule

Graph: TypeAlias = "scipy.sparse.csr_array[np.float64]"


@dataclass(frozen=True)
class StationClass:
    """One class of customers at one station: a pair, for short."""

    index: int
    station: int
    customer_class: int
    # The gaps between arrivals from outside. If their `rate` follows a schedule, these have its mean.
    arrivals: Distribution | None
    rate: Schedule | None
    volume: Distribution | None
    # The first pair that was given the same `PoissonArrivals` with a volume, and so has the same busy days.
    day: int
    batch: Distribution | None
    service: Distribution | None
    patience: Distribution | None
    baulking: tuple[float, ...] | None
    priority: float

    @property
    def inflow(self) -> float:
        """The customers per unit time from outside."""
        return (self.batch.mean if self.batch else 1.0) / self.arrivals.mean if self.arrivals else 0.0


class Route(NamedTuple):
    """One way on from a pair: to a single pair, or through a router to some of several."""

    origin: int
    fate: int
    chance: float
    targets: tuple[int, ...]
    router: Router | None = None
    # The pair at which a fork's customer goes on, if any.
    then: int | None = None


@dataclass(frozen=True, eq=False)
class Topology:
    """Stations, classes and pairs by number. A lone queue's station, and a lone class, have the name ""."""

    names: tuple[str, ...]
    stations: tuple[Station, ...]
    classes: tuple[str, ...]
    # Station by station.
    pairs: tuple[StationClass, ...]
    routes: tuple[Route, ...]
    # Shaped (fates, pairs): the chance that no route is taken, so that the customer leaves.
    remainders: Floats
    # By pair.
    population: Integers
    pools: Mapping[str, Pool]
    # The network's own further arguments.
    options: Mapping[str, float | str]

    @cached_property
    def features(self) -> Features:
        """All that sets this network apart from one first-come, first-served station."""
        count = len(self.classes)
        structure = {
            "stations": len(self.stations) > 1,
            "classes": count > 1,
            "routing": bool(self.routes),
            "class changes": any(
                t % count != route.origin % count for route in self.routes for t in route.targets
            ),
            "overflow": any(route.fate != SERVED for route in self.routes),
            "population": self.closed,
            "pools": bool(self.pools),
            "schedules": bool(self.schedules),
            "sequences": any(time._law.family == "sequence" for time in self.distributions),
            # Times that have a probability of their own, so that events can tie.
            "atoms": any(len(time._atoms) for time in self.times),
        }
        found = {name for name, present in structure.items() if present}
        found |= {type(route.router).__name__ for route in self.routes if route.router}
        described = [self.options, *(each._arguments for each in self.stations)]
        return frozenset(found.union(*map(features.of_arguments, described)))

    def allows(self, shortcut: Features) -> bool:
        """Say whether a shortcut supports every feature of this network."""
        return self.features <= shortcut

    @cached_property
    def times(self) -> list[Distribution]:
        """Every distinct distribution of a time."""
        times = [time for pair in self.pairs for time in (pair.arrivals, pair.service, pair.patience)]
        times += [
            time for s in self.stations if s.failures for time in (s.failures.uptime, s.failures.repair)
        ]
        return list({id(time): time for time in times if time}.values())

    @property
    def distributions(self) -> list[Distribution]:
        """Those, and the sizes of batches and volumes."""
        return self.times + [size for pair in self.sources for size in (pair.batch, pair.volume) if size]

    @cached_property
    def schedules(self) -> list[Schedule]:
        """Every schedule."""
        staff = [station.servers for station in self.stations] + [pool.size for pool in self.pools.values()]
        return [
            each for each in (*staff, *(pair.rate for pair in self.sources)) if isinstance(each, Schedule)
        ]

    @cached_property
    def sources(self) -> tuple[StationClass, ...]:
        """The pairs with arrivals from outside."""
        return tuple(pair for pair in self.pairs if pair.arrivals is not None)

    @cached_property
    def users(self) -> dict[str, list[int]]:
        """The stations that may use each pool."""
        found: dict[str, list[int]] = {name: [] for name in self.pools}
        for index, station in enumerate(self.stations):
            for name in station._pools:
                found.setdefault(name, []).append(index)
        return found

    @property
    def closed(self) -> bool:
        """Whether a fixed population circulates."""
        return bool(self.population.any())

    @cached_property
    def exits(self) -> Floats:
        """Shaped (fates, pairs): the chance of then leaving the network, at once or after a fork."""
        exits = self.remainders.copy()
        for route in self.routes:
            if isinstance(route.router, Fork) and route.then is None:
                exits[route.fate, route.origin] += route.chance
        return exits

    def matrix(self, routes: Iterable[Route], *, tasks: bool = False) -> Graph:
        """Return the customers, or else the tasks, that these routes send from pair to pair.

        A router is taken to share its customers out evenly.
        """
        entries = [(route.origin, *each) for route in routes for each in _sent(route, tasks=tasks)]
        origins, targets, chances = np.array(entries, dtype=float).reshape(-1, 3).T
        places = origins.astype(np.int64), targets.astype(np.int64)
        return scipy.sparse.csr_array((chances, places), shape=(len(self.pairs), len(self.pairs)))

    @cached_property
    def graph(self) -> Graph:
        """Where customers may go from each pair, whatever their fate there."""
        return self.matrix(self.routes)

    @cached_property
    def served_routes(self) -> list[Route]:
        """The routes of those who are served."""
        return [route for route in self.routes if route.fate == SERVED]

    @cached_property
    def routed(self) -> Flags:
        """Whether whole customers, as against tasks, ever come to each pair."""
        return closure(self.graph, (self.population > 0) | [pair.arrivals is not None for pair in self.pairs])

    def with_tasks(self, pairs: Flags) -> Flags:
        """Return these pairs and those to which they send tasks."""
        return np.asarray(pairs | (self.matrix(self.routes, tasks=True).T @ pairs > 0))

    @cached_property
    def visited(self) -> Flags:
        """Whether anyone ever comes to each pair."""
        return self.with_tasks(self.routed)

    @cached_property
    def _influence(self) -> Graph:
        """Which stations can affect which. Blocking, pools and choices of station carry effects upstream."""
        count = len(self.stations)
        links = scipy.sparse.coo_array(self.graph + self.matrix(self.routes, tasks=True))
        origins, targets = links.row // len(self.classes), links.col // len(self.classes)
        if not self.allows(features.ONE_WAY):
            origins = np.arange(count, dtype=np.int32)
            targets = np.roll(origins, 1)
        return scipy.sparse.csr_array((np.ones(len(origins)), (origins, targets)), shape=(count, count))

    def downstream(self, stations: Flags) -> Flags:
        """Return these stations and all that they can affect."""
        return closure(self._influence, stations)

    def upstream(self, stations: Flags) -> Flags:
        """Return these stations and all that can affect them."""
        return closure(self._influence.T.tocsr(), stations)

    def flags(self, pairs: Iterable[StationClass]) -> Flags:
        """Return the stations that have any of these pairs."""
        flags = np.zeros(len(self.stations), dtype=bool)
        flags[[pair.station for pair in pairs]] = True
        return flags

    def at(self, station: int) -> list[StationClass]:
        """Return the pairs of a station that customers come to."""
        count = len(self.classes)
        return [
            pair for pair in self.pairs[station * count : (station + 1) * count] if self.visited[pair.index]
        ]

    def staff(self, station: int) -> list[object]:
        """Return a station's servers and the sizes of the pools that it needs, as numbers or schedules."""
        own = self.stations[station]
        return [own.servers, *(self.pools[name].size for name in own._pools)]

    def label(self, station: int) -> str:
        """Return a station in words, for messages."""
        return f"station {self.names[station]!r}" if self.names[station] else "the queue"

    def row_name(self, route: Route) -> str:
        """Return the name of the routing table's row that a route is in, without its class."""
        return self.names[self.pairs[route.origin].station] + FATES[route.fate]


def _sent(route: Route, *, tasks: bool) -> Iterator[tuple[int, float]]:
    if not isinstance(route.router, Fork):
        yield from ((target, route.chance / len(route.targets)) for target in route.targets if not tasks)
    elif tasks:
        yield from ((target, route.chance) for target in route.targets)
    elif route.then is not None:
        yield route.then, route.chance


def closure(graph: Graph, start: Flags) -> Flags:
    """Return the nodes that can be reached from `start`, those included."""
    found, pending = start.copy(), np.flatnonzero(start).tolist()
    while pending:
        node = pending.pop()
        targets = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
        pending += targets[~found[targets]].tolist()
        found[targets] = True
    return found
