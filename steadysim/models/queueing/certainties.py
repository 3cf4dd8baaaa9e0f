"""What is known of a measure before any simulation: its value, or that no interval for it can be trusted."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from steadysim.models.queueing.measures import Measure
from steadysim.models.queueing.topology import Cell
from steadysim.models.queueing.traffic import Traffic

_CONGESTION = ("wait", "sojourn", "jobs", "queue_length")
# The relative standard error to which a run should sample the second moment, within a limit on effort.
_MOMENT_ERROR = 0.018
_MOST_SERVICES = 2.0**23


def constant(measure: Measure, traffic: Traffic) -> float | None:
    """Return the measure's long-run value if the model's construction leaves it nothing to vary by."""
    cells = [cell for cell in measure.cells if traffic.active[cell.index]]
    waits = any(traffic.may_wait(cell.station) for cell in cells)
    if not cells:
        return 0.0
    match measure.quantity:
        case "loss":
            return None if any(map(traffic.may_lose, cells)) else 0.0
        case "abandonment":
            return None if any(map(traffic.may_abandon, cells)) else 0.0
        case "delay_probability" if waits and _holds_everyone(cells, traffic):
            return 1.0
        case "delay_probability":
            return None if waits else 0.0
        case "wait" | "queue_length" if not waits or _all_balk(cells):
            return 0.0
        case "jobs" if _holds_everyone(cells, traffic):
            return float(traffic.topology.population.sum())
        case "sojourn" if measure.station is not None and (not waits or _all_balk(cells)):
            ends = {end for cell in cells if cell.service for end in cell.service.support}
            return ends.pop() if len(ends) == 1 else None
        case "queue_length" | "utilization" if _holds_everyone(cells, traffic):
            total = float(traffic.topology.population.sum())
            servers = traffic.topology.stations[cells[0].station].servers
            return total - servers if measure.quantity == "queue_length" else min(total / servers, 1.0)
        case "jobs" | "utilization" if not waits and all(c.service and c.service.mean == 0 for c in cells):
            return 0.0
        case "throughput" if _paced(traffic):
            exits = traffic.topology.exits
            shares = [1.0 if measure.station is not None else exits[cell.station] for cell in cells]
            return math.fsum(traffic.flows[[cell.index for cell in cells]] * shares)
    return None


def _holds_everyone(cells: list[Cell], traffic: Traffic) -> bool:
    return traffic.topology.closed and len(cells) == traffic.active.sum()


def _all_balk(cells: list[Cell]) -> bool:
    return all(cell.patience is not None and cell.patience.mean == 0 for cell in cells)


def _paced(traffic: Traffic) -> bool:
    """Say whether arrivals come like clockwork and all get through, which fixes the throughputs."""
    topology = traffic.topology
    regular = all(cell.arrivals and cell.arrivals.variance == 0 for cell in topology.sources)
    return regular and not topology.closed and not traffic.leaky.any()


def cautions(measures: Mapping[str, Measure], traffic: Traffic) -> dict[str, str]:
    """Return why heavy tails make some measures' intervals untrustworthy.

    In a single-server queue with an unbounded line, moment k of the wait is finite only if moment
    k + 1 of the service time is (Kiefer and Wolfowitz 1956), and the average wait obeys a central
    limit theorem only if the fourth is.
    """
    topology = traffic.topology
    found: dict[str, str] = {}
    cells = [cell for cell in topology.cells if traffic.active[cell.index] and cell.service]
    for cell in sorted(cells, key=_fewest_moments):
        if _fewest_moments(cell) >= 4:
            break
        assert cell.service is not None
        label, moments = topology.label(cell.station), cell.service.finite_moments
        congestion, other = None, None
        if moments < 4 and _line_is_unbounded(cell.station, traffic):
            congestion = _congestion_caution(label, moments, topology.stations[cell.station].servers)
        if _fewest_moments(cell) < 2:
            role = "service time" if moments < 2 else "gap between arrivals"
            other = (
                f"the {role} at {label} has infinite variance, so averages settle too erratically for an "
                "interval; cut off the distribution's tail"
            )
        reached = topology.downstream(np.arange(len(topology.stations)) == cell.station)
        for name, measure in measures.items():
            if congestion and measure.quantity in _CONGESTION and measure.station in (None, cell.station):
                found.setdefault(name, congestion)
            elif other and (measure.station is None or reached[measure.station]):
                found.setdefault(name, other)
    return found


def fewest_services(measures: Mapping[str, Measure], traffic: Traffic) -> float:
    """Return how many services it takes to pin down their second moment, on which waits depend.

    A shorter run that has met too few long services finds a short wait and a small variance at once.
    """
    if not any(measure.quantity in _CONGESTION for measure in measures.values()):
        return 0.0
    cells = [cell for cell in traffic.topology.cells if traffic.active[cell.index]]
    unbounded = {
        station for station in {cell.station for cell in cells} if _line_is_unbounded(station, traffic)
    }
    ratios = [cell.service._tail_weight for cell in cells if cell.service and cell.station in unbounded]
    return min(max(ratios, default=0.0) / _MOMENT_ERROR**2, _MOST_SERVICES)


def _fewest_moments(cell: Cell) -> float:
    return min(time.finite_moments for time in (cell.arrivals, cell.service) if time)


def _line_is_unbounded(station: int, traffic: Traffic) -> bool:
    topology = traffic.topology
    if topology.closed or topology.stations[station]._shares or not traffic.may_wait(station):
        return False
    return not all(traffic.leaky[cell.index] for cell in topology.at(station))


def _congestion_caution(label: str, moments: float, servers: float) -> str:
    if moments < 2:
        verdict = "does not exist" if servers == 1 else "does not exist unless servers are to spare"
        problem = f"has infinite variance, so the mean wait {verdict}"
    else:
        problem = f"has only {moments:g} finite moments, and an interval for the mean wait needs 4"
    return f"the service time at {label} {problem}; cut off the distribution's tail, or give a capacity"
