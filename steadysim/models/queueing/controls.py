"""Controls from the known moments of service times, gaps and routes, as columns of mean zero."""

from __future__ import annotations

from collections.abc import Iterable

from steadysim._core.queueing import COUNTERS
from steadysim.estimators.controls import MOST_CONTROLS
from steadysim.models.queueing.measures import Column, Counter, Measure
from steadysim.models.queueing.topology import Cell, Topology

# The variance of a control's fitted coefficient needs its fourth moment.
_MOMENTS_FOR_LINEAR = 4
_MOMENTS_FOR_QUADRATIC = 8
_QUADRATIC_COST = 0.6


def derive(
    topology: Topology, measures: Iterable[Measure], *, lockstep: bool
) -> list[tuple[list[Column], float]]:
    """Return sets of controls to add one after the other, each with the counted work of all up to it."""
    linear = _linear(topology, (cell for measure in measures for cell in measure.cells))
    # The linear ones are made of counters that the engines keep anyway.
    sets = [(linear, 0.0), (_quadratic(topology) if lockstep else [], _QUADRATIC_COST)]
    return [(columns, cost) for columns, cost in sets if columns]


def _linear(topology: Topology, first: Iterable[Cell]) -> list[Column]:
    """Return work done less its mean, and arrivals less their mean, for cells from `first` on."""
    controls: list[Column] = []
    for index in dict.fromkeys(cell.index for cell in (*first, *topology.cells)):
        cell = topology.cells[index]
        if not topology.visited[index] or len(controls) >= MOST_CONTROLS:
            continue
        if cell.service and cell.service.variance > 0 and cell.service.finite_moments >= _MOMENTS_FOR_LINEAR:
            work = Counter.SHARED if topology.stations[cell.station]._shares else Counter.IN_SERVICE
            controls.append(
                ((_counter(cell, work), 1.0), (_counter(cell, Counter.SERVED), -cell.service.mean))
            )
        feeding = [
            (_counter(other, Counter.SERVED), -float(topology.routing[other.station, cell.station]))
            for other in topology.cells[cell.customer_class :: len(topology.classes)]
            if topology.routing[other.station, cell.station] > 0 and topology.visited[other.index]
        ]
        gaps = cell.arrivals
        random = any(weight > -1 for _, weight in feeding) or (gaps is not None and gaps.variance > 0)
        if random and (gaps is None or gaps.finite_moments >= _MOMENTS_FOR_LINEAR):
            outside = [] if gaps is None else [(0, -1 / gaps.mean)]
            controls.append(((_counter(cell, Counter.ARRIVED), 1.0), *outside, *feeding))
    return controls[:MOST_CONTROLS]


def _quadratic(topology: Topology) -> list[Column]:
    """Return the controls of degree 2 for a lone station, where D = service / servers - gap drives W.

    They are D**2 and W D, less their means. D is drawn after W is known, so E(W D) = E(W) E(D).
    """
    cell, servers = topology.cells[0], topology.stations[0].servers
    gaps, service = cell.arrivals, cell.service
    assert gaps is not None
    assert service is not None
    variance = service.variance / servers**2 + gaps.variance
    if variance == 0 or min(gaps.finite_moments, service.finite_moments) < _MOMENTS_FOR_QUADRATIC:
        return []
    mean = service.mean / servers - gaps.mean
    return [
        (
            (_counter(cell, Counter.PUSH_SQUARED), 1.0),
            (_counter(cell, Counter.SERVED), -(variance + mean**2)),
        ),
        ((_counter(cell, Counter.WAIT_TIMES_PUSH), 1.0), (_counter(cell, Counter.WAIT), -mean)),
    ]


def _counter(cell: Cell, counter: Counter) -> int:
    return 1 + cell.index * COUNTERS + counter
