"""Services that begin again when they are interrupted, and so may take very long or never end."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from steadysim.dists import Distribution
from steadysim.models.queueing.topology import StationClass, Topology
from steadysim.models.queueing.traffic import Traffic
from steadysim.models.schedule import Schedule

# Tails are followed this far, as in the tables of quantiles. No run could meet anything rarer.
_LEAST_CHANCE = 1e-18


def endless_services(traffic: Traffic) -> Iterator[str]:
    """Yield in words each place where restarts leave a service without a finite mean length."""
    topology = traffic.topology
    for pair in topology.pairs:
        station, label = topology.stations[pair.station], topology.label(pair.station)
        if not traffic.active[pair.index] or pair.service is None:
            continue
        if station.shift_change == "restart" and isinstance(staff := station.servers, Schedule):
            step = max(length for length, count in zip(staff.durations, staff.values, strict=True) if count)
            if _longest(pair.service) > step * (1 + 1e-9):
                yield (
                    f'with shift_change="restart", a service at {label} that is longer than {step:g}, the '
                    "longest step with staff, never ends, and its distribution allows that; say "
                    'shift_change="resume", cut off the tail, or use replicate(model, until=...)'
                )
        if moments_with_restarts(topology, pair) <= 1:
            yield (
                f'with preemption="restart", the longest services at {label} are interrupted so often that '
                'the mean time to finish one is infinite; say preemption="resume", or cut off the tail'
            )


def moments_with_restarts(topology: Topology, pair: StationClass) -> float:
    """Return how many moments the time to finish a pre-empted service has, or infinity if that is unknown.

    At one server, a service of length s that is interrupted at the rate r takes about exp(r s) attempts
    (Asmussen, Fiorini, Lipsky, Rolski and Sheahan 2008). So moment k is finite if E exp(k r s) is.
    """
    station = topology.stations[pair.station]
    always_interrupted = station.servers == 1 and not (
        station.needs or station.capacity or "system_capacity" in topology.options
    )
    if station.preemption != "restart" or not always_interrupted or pair.service is None:
        return math.inf
    rate = sum(
        other.inflow
        for other in topology.at(pair.station)
        if other.priority < pair.priority
        and other.arrivals is not None
        and other.arrivals._memoryless
        and not (other.rate or other.batch or other.baulking)
    )
    if rate == 0 or pair.service.support[1] < math.inf:
        return math.inf
    return -math.log(_LEAST_CHANCE) / (rate * _longest(pair.service))


def _longest(time: Distribution) -> float:
    if time.support[1] < math.inf:
        return time.support[1]
    return float(time._upper_quantiles(np.array([_LEAST_CHANCE]))[0])
