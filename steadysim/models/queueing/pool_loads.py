"""Lower bounds on the work that pools must do, and upper bounds on what their staff can get done."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from steadysim.errors import ModelError
from steadysim.models.queueing.parts import staff_range, whole_teams
from steadysim.models.queueing.topology import StationClass, Topology
from steadysim.models.queueing.traffic import Traffic
from steadysim.models.schedule import Schedule, common_period, least_of


class Demand(NamedTuple):
    """The mean number of something that is sure to be busy, against the mean number on duty."""

    # What is in demand and how to get more of it, in words.
    subject: str
    remedy: str
    busy: float
    on_duty: float
    # The most that can be busy beyond that, because work in hand is finished after a step down.
    overtime: float


def demands(traffic: Traffic) -> Iterator[Demand]:
    """Yield the demand on each pool, on each station's teams, and on pools that stand in for each other."""
    topology = traffic.topology
    work = traffic.work(traffic.flows).tolist()
    for name in topology.pools:
        sizes = {
            each.get(name, 0) for index in topology.users[name] for each in topology.stations[index].needs
        }
        for team in sorted(sizes - {0} | {1}):
            yield _on_pools(traffic, work, [name], team)
    for index, station in enumerate(topology.stations):
        if len(station.needs) == 1 and (teams := _teams(topology, index)) is not None:
            subject = f"{topology.label(index)}, which needs its staff and pools all at once,"
            remedy = f"{math.floor(work[index]) + 1:,} or more whole teams on duty together"
            yield Demand(
                subject, remedy, work[index], staff_range(teams)[1], overtime(traffic, teams, [index])
            )
    groups = {station._pools for station in topology.stations if len(station.needs) > 1}
    for names in sorted(groups | {tuple(topology.pools)} if groups else ()):
        yield _on_pools(traffic, work, names, 1)


def _on_pools(traffic: Traffic, work: list[float], names: Collection[str], team: int) -> Demand:
    """Count in teams of so many units, since units that are too few to make one are of no use to it."""
    topology = traffic.topology

    def teams(needs: Mapping[str, int]) -> int:
        return sum(needs.get(name, 0) // team for name in names)

    users = sorted({index for name in names for index in topology.users[name]})
    busy = math.fsum(work[index] * min(map(teams, topology.stations[index].needs)) for index in users)
    sizes = [whole_teams(topology.pools[name].size, team) for name in names]
    if not any(isinstance(size, Schedule) for size in sizes):
        # Kept units stay busy through a step down for longer than any bound on overtime allows for.
        busy += math.fsum(traffic.kept_work(name, team) for name in names)
    subject = f"pool{'s' * (len(names) > 1)} {' and '.join(map(repr, names))}"
    return Demand(
        subject + f", taken {team} at a time," * (team > 1),
        f"{team * (math.floor(busy * (1 + 1e-12)) + 1):,} or more units",
        busy,
        sum(staff_range(size)[1] for size in sizes),
        sum(overtime(traffic, size, users) for size in sizes),
    )


def _teams(topology: Topology, index: int) -> float | Schedule | None:
    """Return how many services a station could have under way at each time, if that can be worked out."""
    station = topology.stations[index]
    needs = station.needs[0].items()
    staff: list[float | Schedule] = [whole_teams(topology.pools[name].size, units) for name, units in needs]
    if station.shift_change != "overtime":
        staff.append(station.servers)
    schedules = [each for each in staff if isinstance(each, Schedule)]
    fixed = min((each for each in staff if not isinstance(each, Schedule)), default=math.inf)
    try:
        return least_of([*schedules, Schedule([fixed], common_period(schedules))]) if schedules else fixed
    except ModelError:
        return None


def overtime(traffic: Traffic, staff: float | Schedule, stations: list[int]) -> float:
    """Return a bound on the work per unit time that these stations get done beyond their staff's hours."""
    topology = traffic.topology
    pairs = [pair for index in stations for pair in topology.at(index)]
    rules = {
        rule
        for i in stations
        for rule in (topology.stations[i].shift_change, topology.stations[i].preemption)
    }
    if "resample" in rules and not all(pair.service and pair.service._memoryless for pair in pairs):
        # Long services may be swapped for short ones, so their mean says nothing.
        return math.inf
    own = topology.stations[stations[0]]
    rule = own.shift_change if own.servers is staff else "finish"
    if not isinstance(staff, Schedule) or own._shares or rule not in ("finish", "overtime"):
        return 0.0
    if math.inf in staff.values:
        return math.inf
    values = np.array(staff.values)
    leaving = values.sum() if rule == "overtime" else np.maximum(values - np.roll(values, -1), 0).sum()
    return float(leaving * max(map(_work_left, pairs), default=0.0) / staff.period) if leaving else 0.0


def _work_left(pair: StationClass) -> float:
    """Return a bound on the mean rest of a service that is under way at a given time (Lorden 1970)."""
    service = pair.service
    assert service is not None
    if service._memoryless or service.mean == 0:
        return service.mean
    if service._is_trace:
        # The bound is for independent times, and a trace may put its longest just before every step.
        return service.support[1]
    return min(service.support[1], service.mean + service.variance / service.mean)
