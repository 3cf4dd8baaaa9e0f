"""The traffic equations, and what they say of each station."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from steadysim._typing import Flags, Floats
from steadysim.models.queueing import features
from steadysim.models.queueing.parts import Fork, RoundRobin, staff_range, whole_teams
from steadysim.models.queueing.routing import SERVED
from steadysim.models.queueing.topology import Route, StationClass, Topology, closure

ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Traffic:
    """The long run of a topology. Arrays have an entry for each pair unless they say otherwise."""

    topology: Topology

    @cached_property
    def components(self) -> tuple[np.typing.NDArray[np.int32], Flags]:
        """Each pair's strong component, and whether routes only ever lead back into that."""
        _, labels = connected_components(self.topology.graph, connection="strong")
        origins, targets = self.topology.graph.nonzero()
        leaky = [
            *labels[origins[labels[origins] != labels[targets]]],
            *labels[self.topology.exits[SERVED] > 0],
        ]
        return labels, ~np.isin(labels, leaky)

    @cached_property
    def active(self) -> Flags:
        """Whether customers keep coming."""
        topology = self.topology
        return (
            topology.with_tasks(topology.routed & self.components[1]) if topology.closed else topology.visited
        )

    @cached_property
    def _most_present(self) -> list[float]:
        """For each station, a bound on the customers that would be there at once if room were unlimited."""
        topology = self.topology
        if topology.closed and "Fork" not in topology.features:
            return [float(topology.population.sum())] * len(topology.stations)
        if not topology.allows(features.EXACT_CONSTANTS):
            return [math.inf] * len(topology.stations)
        fed = topology.flags(topology.pairs[target] for route in topology.routes for target in route.targets)
        bounds = [math.inf if fed[index] else self._overlap(index) for index in range(len(fed))]
        return [
            b if b <= s._most_servers else math.inf for b, s in zip(bounds, topology.stations, strict=True)
        ]

    def _overlap(self, station: int) -> float:
        """Return how many customers from outside can be in service at once, if none has to wait."""
        total = 0.0
        for pair in self.topology.at(station):
            assert pair.arrivals is not None
            assert pair.service is not None
            shortest, longest = pair.arrivals.support[0], pair.service.support[1]
            total += (
                max(1.0, float(np.ceil(longest / shortest * (1 - ROUNDING)))) if shortest > 0 else math.inf
            )
        return total

    def most_present(self, station: int) -> float:
        """Return a bound on the customers at a station."""
        return min(self.topology.stations[station].capacity or math.inf, self._most_present[station])

    def may_wait(self, station: int) -> bool:
        """Say whether a customer at a station may be without service."""
        described = self.topology.stations[station]
        return (
            bool(described.needs or described.failures)
            or self.most_present(station) > staff_range(described.servers)[0]
        )

    @cached_property
    def _unheld(self) -> Flags:
        """Whether customers come who have no server to be blocked at."""
        topology = self.topology
        turned_away = topology.matrix(route for route in topology.routes if route.fate != SERVED)
        return np.asarray(
            (turned_away.sum(axis=0) > 0) | [pair.arrivals is not None for pair in topology.pairs]
        )

    def may_lose(self, pair: StationClass) -> bool:
        """Say whether a customer may find no room, and be turned away."""
        station = self.topology.stations[pair.station]
        full = (station.capacity or math.inf) < self._most_present[pair.station]
        barred = pair.arrivals is not None and "system_capacity" in self.topology.options
        return barred or (full and (not station._blocks or bool(self._unheld[pair.index])))

    def may_abandon(self, pair: StationClass) -> bool:
        """Say whether a customer may run out of patience."""
        return pair.patience is not None and self.may_wait(pair.station)

    @cached_property
    def leaky(self) -> Flags:
        """Whether a customer who comes may go unserved."""
        return np.array(
            [self.may_lose(p) or self.may_abandon(p) or any(p.baulking or ()) for p in self.topology.pairs]
        )

    @cached_property
    def _sure_routes(self) -> list[Route]:
        """The routes of the served that are not left to a choice, and have no task that may go unserved."""
        topology = self.topology

        def is_sure(route: Route) -> bool:
            if isinstance(route.router, Fork):
                return not self.leaky[list(route.targets)].any()
            return route.router is None or (
                isinstance(route.router, RoundRobin) and len(topology.classes) == 1
            )

        return list(filter(is_sure, topology.served_routes))

    @cached_property
    def flows(self) -> Floats:
        """The rate of sure services: none that passes a leaky pair, or is left to a choice."""
        return self._solve(self.topology.visited & ~self.leaky, self._sure_routes)

    def kept_work(self, pool: str, team: int) -> float:
        """Return the teams of a pool's units that are sure to be held during later stations' services."""
        topology = self.topology
        stations = [topology.stations[pair.station] for pair in topology.pairs]
        taken = [
            min(each.get(pool, 0) // team for each in s.needs) if pool in s.keeps else 0 for s in stations
        ]
        if not len(sure := np.flatnonzero((self.flows > 0) & topology.routed)) or not any(taken):
            return 0.0
        # Units arrive with the customers who took them, and are carried on unless a station releases them.
        onward = topology.matrix(self._sure_routes)[sure][:, sure].T
        carried = scipy.sparse.diags_array([float(pool not in stations[index].releases) for index in sure])
        system = scipy.sparse.eye_array(len(sure)) - onward @ carried
        held = np.zeros(len(stations))
        held[sure] = np.asarray(spsolve(scipy.sparse.csc_array(system), onward @ (self.flows * taken)[sure]))
        return float(self.work(held).sum())

    def _solve(self, passable: Flags, routes: list[Route]) -> Floats:
        topology = self.topology
        flows = np.zeros(len(passable))
        if len(kept := np.flatnonzero(passable & topology.routed & ~self._circulating(routes, passable))):
            system = scipy.sparse.eye_array(len(kept)) - topology.matrix(routes)[kept][:, kept].T
            flows[kept] = spsolve(system.tocsc(), np.array([topology.pairs[index].inflow for index in kept]))
        return np.asarray(flows + passable * (topology.matrix(routes, tasks=True).T @ flows))

    def _circulating(self, routes: Iterable[Route], passable: Flags) -> Flags:
        """Return the pairs from which these routes lead only to passable pairs, for ever."""
        graph = self.topology.matrix(routes)
        return ~closure(graph.T.tocsr(), np.asarray(graph.sum(axis=1) < 1 - ROUNDING) | ~passable)

    def work(self, flows: Floats) -> Floats:
        """Return for each station the service time that `flows` brings per unit time."""
        means = [
            pair.service.mean if pair.service and flows[pair.index] else 0.0 for pair in self.topology.pairs
        ]
        return np.asarray((flows * means).reshape(len(self.topology.stations), -1).sum(axis=1))

    @cached_property
    def servers(self) -> Floats:
        """For each station, the mean servers that can work: those on duty and up, and as pools allow."""
        found, pools = [], self.topology.pools
        for station in self.topology.stations:
            count = staff_range(station.servers)[1]
            if station.failures and station.failures.uptime.mean < math.inf:
                count /= 1 + station.failures.repair.mean / station.failures.uptime.mean
            teams = sum(
                min(staff_range(whole_teams(pools[name].size, units))[1] for name, units in each.items())
                for each in station.needs
            )
            found.append(min(count, teams or math.inf))
        return np.array(found)

    def loads_of(self, flows: Floats) -> Floats:
        """Return for each station the work that `flows` brings per unit time and server."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(self.work(flows) / self.servers, posinf=math.inf)

    def pool_work(self, flows: Floats) -> dict[str, float]:
        """Return the units of each pool that `flows` keeps busy, whichever alternatives are taken."""
        found = dict.fromkeys(self.topology.pools, 0.0)
        for station, work in zip(self.topology.stations, self.work(flows).tolist(), strict=True):
            for name in station.needs[0] if station.needs else ():
                found[name] += work * min(each.get(name, 0) for each in station.needs)
        return found

    @cached_property
    def offered(self) -> Floats | None:
        """The flows if nobody went unserved, unless some would then be infinite."""
        topology = self.topology
        endless = (self._circulating(topology.served_routes, topology.visited) & topology.routed).any()
        return None if endless else self._solve(topology.visited, topology.served_routes)

    @cached_property
    def loads(self) -> Floats:
        """Each station's load from the services that are sure to come."""
        return self.loads_of(self.flows)

    @cached_property
    def visits(self) -> Floats:
        """The rate of arrivals if none were lost; for a closed network, numbers in that ratio."""
        topology = self.topology
        if not topology.closed:
            return self.flows if self.offered is None else self.offered
        # Visits between two to one pair of each circuit.
        graph = topology.matrix(topology.served_routes)
        labels, final = (
            connected_components(graph, connection="strong")[1],
            np.ones(len(topology.pairs), dtype=bool),
        )
        origins, targets = graph.nonzero()
        final[np.isin(labels, labels[origins[labels[origins] != labels[targets]]])] = False
        active = np.flatnonzero(final & topology.routed)
        roots = active[np.unique(labels[active], return_index=True)[1]]
        inner, visits = np.setdiff1d(active, roots), np.zeros(len(labels))
        visits[roots] = 1
        if len(inner):
            system = scipy.sparse.eye_array(len(inner)) - graph[inner][:, inner].T
            visits[inner] = spsolve(system.tocsc(), graph[roots][:, inner].sum(axis=0))
        return np.asarray(visits + topology.matrix(topology.served_routes, tasks=True).T @ visits)

    @cached_property
    def crossing(self) -> float:
        """For a closed network, about how many services pass while its customers cross its narrowest cut.

        Parts are joined along their busiest routes first, as in Kruskal's algorithm. The customers of the
        smaller part need the longest to cross a route that joins two.
        """
        topology, shares = self.topology, self.visits / self.visits.sum()
        routes = (scipy.sparse.diags_array(shares) @ topology.matrix(topology.served_routes)).tocoo()
        parts, slowest = np.arange(len(shares)), 0.0
        for index in np.argsort(-routes.data, kind="stable")[: np.count_nonzero(routes.data)].tolist():
            one, other = (parts[int(ends[index])] for ends in routes.coords)
            if one != other:
                slowest = max(slowest, min(shares[one], shares[other]) / routes.data[index])
                shares[one], parts[parts == other] = shares[one] + shares[other], one
        return float(max(slowest, self._longest_transient) * topology.population.sum())

    @property
    def _longest_transient(self) -> float:
        """The most services that a customer of a closed network expects at pairs that it leaves for good."""
        topology = self.topology
        if not len(passing := np.flatnonzero(topology.routed & (self.visits == 0))):
            return 0.0
        system = (
            scipy.sparse.eye_array(len(passing))
            - topology.matrix(topology.served_routes)[passing][:, passing]
        )
        return float(np.max(spsolve(system.tocsc(), np.ones(len(passing)))))

    @cached_property
    def fixed_routes(self) -> bool:
        """Whether every pair sends its customers the same way."""
        return all(
            route.chance == 1 and isinstance(route.router, Fork | None) for route in self.topology.routes
        )

    @cached_property
    def deterministic(self) -> bool:
        """Whether nothing at all is random."""
        topology = self.topology
        return (
            topology.allows(features.NO_CHANCE_OF_ITS_OWN)
            and all(route.chance == 1 for route in topology.routes)
            and not any(each._random for each in topology.distributions)
        )
