"""Whether a network can have a steady state, as far as that is known beforehand."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from steadysim._core.queueing import MOST_CUSTOMERS
from steadysim.dists import Distribution
from steadysim.errors import NoSteadyStateError, SimulationError
from steadysim.models.queueing import features, pool_loads
from steadysim.models.queueing.parts import staff_range
from steadysim.models.queueing.restarts import endless_services
from steadysim.models.queueing.routing import SERVED
from steadysim.models.queueing.topology import closure
from steadysim.models.queueing.traffic import ROUNDING, Traffic
from steadysim.models.schedule import Schedule

# A line this long, at a station that may be overloaded, shows that it is.
_HOPELESS_LINE = 2**15
FINITE_RUNS = "For a run of limited length, or a class that is served first, use replicate(model, until=...)"


def require_steady_state(traffic: Traffic) -> None:
    """Raise NoSteadyStateError if the structure rules out a steady state."""
    checks = [_infinite_means]
    if traffic.topology.allows(features.STABILITY_CHECK):
        checks += [endless_services]
        checks += [_several_outcomes] if traffic.topology.closed else [traps, _overloads]
    for check in checks:
        if problem := next(check(traffic), None):
            raise NoSteadyStateError(problem)


def require_room(traffic: Traffic) -> None:
    """Raise SimulationError if, by Little's law, a long run would hold more customers than a path may."""
    topology = traffic.topology
    if topology.allows(features.STABILITY_CHECK) and not topology.closed:
        served = traffic.work(traffic.flows)
        # Their number varies by about its root, as it does with unlimited servers.
        if (total := served.sum()) + 4 * math.sqrt(total) > MOST_CUSTOMERS:
            raise SimulationError(
                f"about {total:,.0f} customers would be in service at once, and a path may hold only "
                f"{MOST_CUSTOMERS:,}; {topology.label(int(served.argmax()))} has the most: scale the "
                "model down"
            )


def crowd_limit(traffic: Traffic) -> int:
    """Return how many customers a path may hold: fewer if only running can show it to be stable."""
    topology, offered = traffic.topology, traffic.offered
    if not topology.allows(features.STABILITY_CHECK) or topology.closed or offered is None:
        return MOST_CUSTOMERS
    if not any(map(traffic.may_wait, range(len(topology.stations)))) and topology.allows(features.ONE_WAY):
        return MOST_CUSTOMERS
    holds_all = topology.flags(
        p for p in topology.pairs if traffic.active[p.index] and not traffic.leaky[p.index]
    )
    if topology.allows(features.LOADS_DECIDE) and (
        not traffic.leaky.any() or (traffic.loads_of(offered)[holds_all] < 1).all()
    ):
        return MOST_CUSTOMERS
    # A backlog may last for a whole period, or a whole repair.
    pause = max((schedule.period for schedule in topology.schedules), default=0.0)
    pause += sum(station.failures.repair.mean for station in topology.stations if station.failures)
    usual = sum(
        offered[pair.index]
        * min(pause + sum(time.mean for time in (pair.service, pair.patience) if time), 1e100)
        * _surge(pair.volume)
        + (pair.batch.mean * _surge(pair.batch) if pair.batch else 0)
        for pair in topology.pairs
    )
    # A trace may be overloaded for much of a pass.
    usual += sum(np.size(each._law.parameters) for each in topology.distributions if each._is_trace)
    room = sum(station.capacity or 0 for station in topology.stations)
    return int(min(MOST_CUSTOMERS, _HOPELESS_LINE + room + 8 * usual))


def _surge(size: Distribution | None) -> float:
    """Return how many times its mean a batch or a daily volume may be, even once in a very long run."""
    return 1.0 if size is None else min(float(size._upper_quantiles(np.array([1e-12]))[0]) / size.mean, 1e100)


def _infinite_means(traffic: Traffic) -> Iterator[str]:
    topology = traffic.topology
    for pair in topology.pairs:
        failures = topology.stations[pair.station].failures
        times = {
            "gap between arrivals": pair.arrivals,
            "service time": pair.service,
            "repair": failures.repair if failures else None,
        }
        for role, time in times.items():
            if time is not None and time.mean == math.inf and topology.visited[pair.index]:
                yield (
                    f"the mean {role} at {topology.label(pair.station)} is infinite, so there is no "
                    "steady state; cut off the distribution's tail"
                )


def traps(traffic: Traffic) -> Iterator[str]:
    """Yield in words each place from which customers can never leave."""
    topology = traffic.topology
    ways_out = (topology.exits[SERVED] > 0) | (traffic.leaky & topology.exits[SERVED + 1 :].any(axis=0))
    ways_out |= topology.matrix(topology.routes, tasks=True) @ traffic.leaky > 0
    for index in np.flatnonzero(topology.routed & ~closure(topology.graph.T.tocsr(), ways_out)).tolist():
        yield (
            f"customers who reach {topology.label(topology.pairs[index].station)} can never leave, so its "
            "load is infinite; let some row of the routing add up to less than 1"
        )


def _never_baulking(traffic: Traffic) -> list[float]:
    """Return the rate at which customers who may baulk still join each pair's line, however long it is."""
    return [
        pair.inflow * (1 - pair.baulking[-1])
        if pair.baulking
        and 0 < max(pair.baulking) < 1
        and not (traffic.may_lose(pair) or traffic.may_abandon(pair))
        else 0.0
        for pair in traffic.topology.pairs
    ]


def _overloads(traffic: Traffic) -> Iterator[str]:
    topology, flows = traffic.topology, traffic.flows + _never_baulking(traffic)
    loads = traffic.loads_of(flows)
    # With nothing random, a server can be busy all the time and still keep up.
    limit = 1 + ROUNDING if traffic.deterministic else 1 - ROUNDING
    bound = "at least " if traffic.leaky.any() or not topology.allows(features.LOADS_DECIDE) else ""
    cause = "work arrives at least as fast as it can be done, so the line grows without bound"
    work = traffic.work(flows)
    for index in np.argsort(-loads, kind="stable").tolist():
        station = topology.stations[index]
        mean = staff_range(station.servers)[1]
        up = traffic.servers[index] / mean if station.failures and not station.needs else 1.0
        most = up * mean + pool_loads.overtime(traffic, station.servers, [index])
        if station.failures and isinstance(station.servers, Schedule):
            # Repairs may all fall off duty, and work in overtime never fails.
            most += (1 - up) * mean
            most = (
                most
                if station.shift_change in ("overtime", "resample")
                else min(most, up * station._most_servers)
            )
        if loads[index] >= limit and work[index] >= limit * most:
            over = " on average over its schedule" if isinstance(station.servers, Schedule) else ""
            yield (
                f"{topology.label(index)} has load {bound}{work[index] / (up * mean):.4g}{over}: {cause}; "
                f"it needs {math.floor(work[index] / up * (1 + ROUNDING)) + 1:,} or more servers, faster "
                f"service, a capacity, or patience. {FINITE_RUNS}"
            )
    for subject, remedy, busy, on_duty, overtime in pool_loads.demands(traffic):
        if busy > 0 and busy >= limit * (on_duty + overtime):
            load = f"has load at least {busy / on_duty:.4g}" if on_duty else "can never serve anyone"
            yield f"{subject} {load}: {cause}; it needs {remedy}. {FINITE_RUNS}"


def _several_outcomes(traffic: Traffic) -> Iterator[str]:
    (labels, final), topology = traffic.components, traffic.topology
    if len(set(labels[topology.routed & final])) == 1:
        return
    for start in np.flatnonzero((topology.population > 0) & ~final).tolist():
        if len(set(labels[closure(topology.graph, np.arange(len(labels)) == start) & final])) > 1:
            yield (
                f"customers from {topology.label(topology.pairs[start].station)} end up for good in one of "
                "several separate circuits, so the long run depends on chance; start them inside the "
                "circuits"
            )
