"""What is known of a measure before any simulation: its value, or that no interval for it can be trusted."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from steadysim.models.engine import Certainty, Request
from steadysim.models.queueing import features
from steadysim.models.queueing.measures import DURATIONS, PER_RUN, Measure
from steadysim.models.queueing.restarts import moments_with_restarts
from steadysim.models.queueing.routing import SERVED
from steadysim.models.queueing.topology import StationClass
from steadysim.models.queueing.traffic import Traffic

CONGESTION = ("wait", "wait_all", "sojourn", "jobs", "queue_length")
USUALLY_MET = ("service_level", "on_time")
_SHARES = (
    "delay_probability",
    "service_level",
    "on_time",
    "utilization",
    "availability",
    "loss",
    "baulking",
    "abandonment",
)


def constants(
    measures: Mapping[str, Measure], traffic: Traffic, *, long_run: bool
) -> dict[str, tuple[float, float]]:
    """Return the measures that the model's construction fixes, each with its value and rounding error."""
    found = {}
    for name, measure in measures.items():
        if _is_impossible(measure, traffic):
            found[name] = (0.0, 0.0)
        elif long_run and (value := _constant(measure, traffic)) is not None:
            found[name] = (value, 1e-12 * value if measure.quantity == "throughput" else 0.0)
    return found


def _is_impossible(measure: Measure, traffic: Traffic) -> bool:
    """Say whether a measure counts something that can never happen."""
    if not traffic.topology.allows(features.IMPOSSIBLE_EVENTS):
        return False
    match measure.quantity:
        case "loss":
            return not any(map(traffic.may_lose, measure.pairs))
        case "abandonment":
            return not any(map(traffic.may_abandon, measure.pairs))
        case "wait" | "wait_all" | "queue_length" | "delay_probability":
            return not any(traffic.may_wait(pair.station) for pair in measure.pairs)
    return not measure.pairs and measure.quantity != "availability"


def _constant(measure: Measure, traffic: Traffic) -> float | None:
    if not traffic.topology.allows(features.EXACT_CONSTANTS):
        return None
    pairs = [pair for pair in measure.pairs if traffic.active[pair.index]]
    waits = any(traffic.may_wait(pair.station) for pair in pairs)
    if not pairs:
        return 0.0
    match measure.quantity:
        case "delay_probability" if waits and _holds_everyone(pairs, traffic):
            return 1.0
        case "delay_probability":
            return None if waits else 0.0
        case "wait" | "queue_length" if not waits or _all_balk(pairs):
            return 0.0
        case "jobs" if _holds_everyone(pairs, traffic):
            return float(traffic.topology.population.sum())
        case "sojourn" if measure.station is not None and (not waits or _all_balk(pairs)):
            ends = {end for pair in pairs if pair.service for end in pair.service.support}
            return ends.pop() if len(ends) == 1 else None
        case "queue_length" | "utilization" if _holds_everyone(pairs, traffic):
            total = float(traffic.topology.population.sum())
            servers = traffic.topology.stations[pairs[0].station]._most_servers
            return total - servers if measure.quantity == "queue_length" else min(total / servers, 1.0)
        case "jobs" | "utilization" if not waits and all(p.service and p.service.mean == 0 for p in pairs):
            return 0.0
        case "throughput" if _paced(traffic):
            exits = traffic.topology.exits[SERVED]
            shares = [1.0 if measure.station is not None else exits[pair.index] for pair in pairs]
            return math.fsum(traffic.flows[[pair.index for pair in pairs]] * shares)
    return None


def certainty(traffic: Traffic, measure: Measure, request: Request) -> Certainty:
    """Return what is sure of a measure that has no known mean."""
    topology, found = traffic.topology, Certainty.NONE
    if not topology.allows(features.IMPOSSIBLE_EVENTS):
        return found
    by_class = len(measure.pairs) < topology.visited.sum()
    whole = measure.station is None and not (by_class and "class changes" in topology.features)
    if (topology.closed and measure.quantity == "jobs" and whole) or _is_impossible(measure, traffic):
        found |= Certainty.CONSTANT
    if request.output == "long_run":
        return (
            Certainty.CONSTANT
            if traffic.deterministic and topology.allows(features.EXACT_CONSTANTS)
            else found
        )
    if not any(0 in time._atoms for time in topology.times) and topology.allows(
        features.NO_CHANCE_OF_ITS_OWN
    ):
        found |= Certainty.AT_START
    if traffic.deterministic or _is_booked(
        traffic, measure, drain=bool(request.window and request.window.drain)
    ):
        found |= Certainty.ALL_PATHS
    return found


def _is_booked(traffic: Traffic, measure: Measure, *, drain: bool) -> bool:
    """Say whether a total of customers is fixed, because they come by appointment."""
    topology = traffic.topology
    if measure.quantity not in PER_RUN or any(
        each._random for p in topology.sources for each in (p.arrivals, p.batch) if each
    ):
        return False
    fed = {target for route in topology.routes for target in (*route.targets, route.then)}
    from_outside = measure.station is None or not any(pair.index in fed for pair in measure.pairs)
    all_get_through = drain and not traffic.leaky.any() and (from_outside or traffic.fixed_routes)
    return all_get_through or (measure.quantity == "arrived" and from_outside)


def _holds_everyone(pairs: list[StationClass], traffic: Traffic) -> bool:
    return traffic.topology.closed and len(pairs) == traffic.active.sum()


def _all_balk(pairs: list[StationClass]) -> bool:
    return all(pair.patience is not None and pair.patience.mean == 0 for pair in pairs)


def _paced(traffic: Traffic) -> bool:
    """Say whether arrivals come like clockwork and all get through, which fixes the throughputs."""
    topology = traffic.topology
    regular = all(pair.arrivals and pair.arrivals.variance == 0 for pair in topology.sources)
    return regular and not topology.closed and not traffic.leaky.any()


def incurable(measures: Mapping[str, Measure], traffic: Traffic) -> dict[str, str]:
    """Return why heavy tails make some measures' intervals untrustworthy.

    In a single-server queue with an unbounded line, moment k of the wait is finite only if moment
    k + 1 of the service time is (Kiefer and Wolfowitz 1956), and the average wait obeys a central
    limit theorem only if the fourth is.
    """
    topology = traffic.topology
    found: dict[str, str] = {}
    pairs = [pair for pair in topology.pairs if traffic.active[pair.index] and pair.service]
    for pair in sorted(pairs, key=_fewest_moments):
        if _fewest_moments(pair) >= 4:
            break
        assert pair.service is not None
        label, moments = topology.label(pair.station), pair.service.finite_moments
        congestion, other = None, None
        if moments < 4 and _line_is_unbounded(pair.station, traffic):
            congestion = _congestion_warning(
                f"service time at {label}", moments, topology.stations[pair.station]._most_servers
            )
        if _fewest_moments(pair) < 2:
            role = "service time" if moments < 2 else "gap between arrivals"
            other = (
                f"the {role} at {label} has infinite variance, so averages settle too erratically for an "
                "interval; cut off the distribution's tail"
            )
        reached = topology.downstream(np.arange(len(topology.stations)) == pair.station)
        for name, measure in measures.items():
            if _is_above(measure, pair, traffic):
                continue
            if congestion and measure.quantity in CONGESTION and measure.station in (None, pair.station):
                found.setdefault(name, congestion)
            elif other and (measure.station is None or reached[measure.station]):
                found.setdefault(name, other)
    for pair in pairs:
        failures = topology.stations[pair.station].failures
        # Each of these brings work, or stops it, in lumps that act on the line as a long service does.
        for role, size in {
            "repair": failures and failures.repair,
            "batch": pair.batch,
            "volume": pair.volume,
        }.items():
            if size and size.finite_moments < 4 and _line_is_unbounded(pair.station, traffic):
                servers = topology.stations[pair.station]._most_servers if role == "repair" else 1
                text = _congestion_warning(
                    f"{role} at {topology.label(pair.station)}", size.finite_moments, servers
                )
                for name, measure in measures.items():
                    if measure.quantity in CONGESTION and measure.station in (None, pair.station):
                        found.setdefault(name, text)
        if (moments := moments_with_restarts(topology, pair)) < 4:
            text = (
                f'with preemption="restart", the time to finish a service at {topology.label(pair.station)} '
                f"has only {math.ceil(moments) - 1} finite moments, and an interval for the mean wait needs "
                '4; say preemption="resume", or cut off the tail of its distribution'
            )
            for name, measure in measures.items():
                behind = any(p.station == pair.station and p.priority >= pair.priority for p in measure.pairs)
                if behind and measure.quantity in CONGESTION and _line_is_unbounded(pair.station, traffic):
                    found.setdefault(name, text)
    return found


def follows_flows(measure: Measure, traffic: Traffic) -> bool:
    """Say whether a measure's long run is set by the arrivals alone, however long the lines may grow."""
    topology = traffic.topology
    lossless = topology.allows(features.LOADS_DECIDE) and not (topology.closed or traffic.leaky.any())
    return lossless and measure.quantity in ("throughput", "utilization", "availability")


def range_of(measure: Measure) -> tuple[float, float]:
    """Return the least and greatest value that a measure can have."""
    return 0.0, 1.0 if measure.quantity in _SHARES else math.inf


def unit_of(measure: Measure, traffic: Traffic) -> float:
    """Return the size against which a measure can be negligible: a customer, a service time, all arrivals."""
    if measure.quantity in DURATIONS:
        return min((pair.service.mean for pair in measure.pairs if pair.service), default=0.0)
    if measure.quantity == "throughput":
        return sum(pair.inflow for pair in traffic.topology.sources)
    return 1.0


def _is_above(measure: Measure, pair: StationClass, traffic: Traffic) -> bool:
    """Say whether a measure is of customers who interrupt those of a pair, and so never notice them."""
    topology = traffic.topology
    alone = (
        topology.stations[pair.station].preemption
        and topology.allows(features.ONE_WAY)
        and not topology.routes
    )
    return bool(alone) and all(
        p.station == pair.station and p.priority < pair.priority for p in measure.pairs
    )


def _fewest_moments(pair: StationClass) -> float:
    return min(time.finite_moments for time in (pair.arrivals, pair.service) if time)


def _line_is_unbounded(station: int, traffic: Traffic) -> bool:
    topology = traffic.topology
    if topology.closed or not topology.stations[station]._has_line or not traffic.may_wait(station):
        return False
    return not all(traffic.leaky[pair.index] for pair in topology.at(station))


def _congestion_warning(subject: str, moments: float, servers: float) -> str:
    if moments < 2:
        verdict = "does not exist" if servers == 1 else "does not exist unless servers are to spare"
        problem = f"has infinite variance, so the mean wait {verdict}"
    else:
        problem = f"has only {moments:g} finite moments, and an interval for the mean wait needs 4"
    return f"the {subject} {problem}; cut off the distribution's tail, or give a capacity"
