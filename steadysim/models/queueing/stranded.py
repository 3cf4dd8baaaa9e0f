"""Customers who stay for longer than any run, and so are never counted on leaving.

Where room is limited and the line is not first come, first served, an overload strands some of them: at the
bottom of a "lifo" line, or in a class that is hardly ever reached. They still make up much of the mean wait.
"""

from __future__ import annotations

from dataclasses import replace

from steadysim._core.queueing import Counter
from steadysim.models.queueing.measures import DURATIONS, Column, Measure, counter_of
from steadysim.models.queueing.traffic import Traffic


def may_strand(measure: Measure, traffic: Traffic) -> bool:
    """Say whether a wait or sojourn may leave such customers out. In unlimited room they would pile up."""
    topology = traffic.topology
    limits = {"capacity", "system_capacity", "baulking", "Shortest"}
    limited = topology.closed or not topology.features.isdisjoint(limits)
    stations = [topology.stations[pair.station] for pair in measure.pairs]
    unfair = any(each.discipline in ("lifo", "priority") or each.needs for each in stations)
    # The time of a task whose sibling goes unserved is in no total.
    counted = not ("Fork" in topology.features and traffic.leaky.any())
    return measure.quantity in DURATIONS and limited and unfair and counted


def by_littles_law(measure: Measure, traffic: Traffic) -> Column | None:
    """Return a column with the same long-run total as a wait or sojourn, which counts time as it passes."""
    topology = traffic.topology
    if measure.station is None:
        # Everyone who spends time in the network must leave it served, and as the class that is measured.
        fed = {target for route in topology.routes for target in (*route.targets, route.then)}
        leaks = any(p.patience or (traffic.leaky[p.index] and p.index in fed) for p in measure.pairs)
        changes = "class changes" in topology.features and len(measure.pairs) < topology.visited.sum()
        return None if leaks or changes else replace(measure, quantity="jobs").columns(topology)[0]
    level = replace(measure, quantity="jobs" if measure.quantity == "sojourn" else "queue_length")
    abandoned = () if measure.quantity == "wait_all" else _total(measure, Counter.ABANDONED_WAIT, -1)
    return level.columns(topology)[0] + abandoned


def uncounted_time(measure: Measure) -> tuple[Column, Column]:
    """Return the time present that no finished visit accounts for, and all the time present."""
    levels = (Counter.WAITING, Counter.IN_SERVICE, Counter.BLOCKED)
    present = tuple(term for level in levels for term in _total(measure, level, 1))
    return present + _total(measure, Counter.SOJOURN, -1) + _total(
        measure, Counter.ABANDONED_WAIT, -1
    ), present


def _total(measure: Measure, counter: Counter, weight: float) -> Column:
    return tuple((counter_of(pair.index, counter), weight) for pair in measure.pairs)
