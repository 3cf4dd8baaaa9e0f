"""Arguments of a network that can have no effect.

One is refused if ignoring it would answer another question than the one asked. If the answer is right all the
same, there is only a warning, since programs that give such an argument must keep working.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from itertools import chain

from steadysim.errors import ModelError
from steadysim.models.queueing import routing
from steadysim.models.queueing.parts import Fork
from steadysim.models.queueing.routing import SERVED, Row
from steadysim.models.queueing.topology import Topology

# The caller of a model's constructor is this many frames up.
_USER = 4


def require_effect(topology: Topology, rows: Mapping[str, Row]) -> None:
    """Raise ModelError for an argument that would be ignored, or warn of one that is only needless."""
    for problems in (_batches(topology), _routes_of_tasks(topology, rows), _one_sided_preemption(topology)):
        if problem := next(problems, None):
            raise ModelError(problem)
    for text in chain(_needless(topology), _for_nobody(topology, rows)):
        warnings.warn(text, stacklevel=_USER)


def _batches(topology: Topology) -> Iterator[str]:
    for pair in topology.pairs:
        batch, name = topology.stations[pair.station].batch, topology.classes[pair.customer_class]
        if (
            isinstance(batch, Mapping)
            and batch.get(name)
            and not pair.arrivals
            and topology.routed[pair.index]
        ):
            yield (
                f"batch[{name!r}] at {topology.label(pair.station)} is for arrivals from outside, but that "
                "class only comes there by a route, one at a time; leave it out"
            )


def _routes_of_tasks(topology: Topology, rows: Mapping[str, Row]) -> Iterator[str]:
    """Find rows of a station that has only tasks, other than one that repeats where their fork goes on."""
    if "Fork" not in topology.features:
        return
    whole: set[str | None] = set()
    onward: dict[str, set[str | None]] = {}
    for target in (target for row in rows.values() for target in row):
        if isinstance(target, Fork):
            whole.add(target.then)
            for name in target.stations:
                onward.setdefault(name, set()).add(target.then)
        else:
            whole.update(routing.names_in(target))
    entered = {name.partition("[")[0] for name in whole if name}
    entered |= {topology.names[pair.station] for pair in topology.pairs if topology.routed[pair.index]}
    for origin, row in rows.items():
        (station, _), fate = routing.origin_of(origin, topology.names)
        taken = {target for target, chance in row.items() if chance > 0}
        if (
            station in onward
            and station not in entered
            and taken - (onward[station] if fate == SERVED else set())
        ):
            yield (
                f"nobody takes routing[{origin!r}], since only the tasks of a fork come to {station!r} and a "
                "task follows no route; say where the customer goes on with Fork(..., then=...)"
            )


def _ranks(topology: Topology, station: int) -> set[float]:
    return {pair.priority for pair in topology.at(station)}


def _partners(topology: Topology, station: int) -> set[int]:
    """Return a station and those with which it shares a pool."""
    return {station}.union(*(topology.users[name] for name in topology.stations[station]._pools))


def _idle_preemptors(topology: Topology) -> Iterator[int]:
    """Yield the stations with `preemption` whose customers can neither interrupt nor be interrupted."""
    ranks = {i: _ranks(topology, i) for i, station in enumerate(topology.stations) if station.preemption}
    for index, own in ranks.items():
        if len(own) == 1 and all(ranks.get(other, own) <= own for other in _partners(topology, index)):
            yield index


def _one_sided_preemption(topology: Topology) -> Iterator[str]:
    for index in _idle_preemptors(topology):
        for other in sorted(_partners(topology, index)):
            if _ranks(topology, other) - _ranks(topology, index):
                yield (
                    f"preemption at {topology.label(index)} would have no effect, since it reaches another "
                    f'station only if that has it too; give {topology.label(other)} discipline="priority" '
                    "and preemption, or leave it out"
                )


def _needless(topology: Topology) -> Iterator[str]:
    for index in _idle_preemptors(topology):
        yield (
            f"preemption at {topology.label(index)} has no effect, since all who compete there have one "
            "rank; give them different priorities, or leave it out"
        )
    if topology.closed and "sojourn_target" in topology.options:
        yield "sojourn_target has no effect, since nobody leaves a closed network; leave it out"


def _for_nobody(topology: Topology, rows: Mapping[str, Row]) -> Iterator[str]:
    """Find arguments for customers who never come to the station in question."""
    named = {routing.origin_of(origin, topology.names)[0] for origin in rows}
    for pair in (pair for pair in topology.pairs if not topology.visited[pair.index]):
        name, patience = topology.classes[pair.customer_class], topology.stations[pair.station].patience
        given = {
            "patience": isinstance(patience, Mapping) and patience.get(name),
            "routing": name and (topology.names[pair.station], name) in named,
        }
        for argument in filter(given.get, given):
            yield (
                f"the {argument} of class {name!r} at {topology.label(pair.station)} has no effect, since "
                "that class never comes there; check the routes, or leave it out"
            )
    fed = {target for route in topology.routes for target in (*route.targets, route.then)}
    for index, station in enumerate(topology.stations):
        if station._blocks and not any(pair.index in fed for pair in topology.at(index)):
            yield (
                f'when_full="block" at {topology.label(index)} has no effect, since no route leads there '
                "and arrivals from outside are lost; leave it out"
            )
