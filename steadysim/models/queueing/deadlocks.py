"""Whether the structure of a network lets its customers come to wait for each other in a circle."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from steadysim import _checks
from steadysim.models.queueing.topology import Topology, closure


def warning(topology: Topology) -> str | None:
    """Return the warning for a long run of a network that may deadlock, however seldom.

    The resources are the rooms of stations that block, and the pools. It takes a circle of them, each held
    by customers who wait for the next, and enough customers to exhaust all of it.
    """
    if topology.features.isdisjoint({"when_full=block", "keeps"}) or not (waits := set(_waits(topology))):
        return None
    stations, pools = topology.stations, list(topology.pools)
    # A pool may be exhausted by a single request.
    sizes = np.array([each.capacity or 1 for each in stations] + [1] * len(pools), dtype=float)
    held, awaited = np.array(sorted(waits)).T
    graph = scipy.sparse.csr_array((sizes[held], (held, awaited)), shape=(len(sizes), len(sizes)))
    labels = csgraph.connected_components(graph, connection="strong")[1]
    customers = topology.population.sum() or float(topology.options.get("system_capacity", math.inf))
    for first in np.unique(held[labels[held] == labels[awaited]]).tolist():
        last = held[awaited == first]
        if (csgraph.dijkstra(graph, indices=first)[last] + sizes[last]).min() <= customers:
            names = _checks.listing(np.array([*topology.names, *pools])[labels == labels[first]].tolist())
            return (
                f"customers who hold a place at {names} can wait for another there, so the network may "
                "deadlock in the end; this is its behaviour until then. If that matters, break the circle "
                'with when_full="lose" or an earlier release'
            )
    return None


def _waits(topology: Topology) -> Iterator[tuple[int, int]]:
    """Yield each resource that can be held while another is awaited. Pools are numbered after stations."""
    stations, count = topology.stations, len(topology.classes)
    number = {name: len(stations) + index for index, name in enumerate(topology.pools)}
    routes = [route for route in topology.served_routes if topology.routed[route.origin]]
    for index, station in enumerate(stations):
        if station._blocks:
            yield from ((index, number[name]) for name in station._pools)
    for route in routes:
        here = route.origin // count
        held = [here] * stations[here]._blocks + [number[name] for name in stations[here]._pools]
        # A customer who goes straight back has a place already.
        for there in {target // count for target in route.targets} - {here}:
            yield from ((each, there) for each in held if stations[there]._blocks)
    for name in topology.pools:
        keeping = topology.routed & [name in stations[pair.station].keeps for pair in topology.pairs]
        carried = topology.matrix(r for r in routes if name not in stations[r.origin // count].releases)
        reached = closure(carried, np.asarray(carried.T @ keeping > 0))
        for there in set((np.flatnonzero(reached) // count).tolist()):
            yield from ((number[name], number[other]) for other in stations[there]._pools)
            yield from [(number[name], there)] * stations[there]._blocks
