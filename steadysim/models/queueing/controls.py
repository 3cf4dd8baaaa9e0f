"""Controls from the known moments of times and routes, as columns of mean zero."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from steadysim._core.queueing import WEIGHTS, Counter
from steadysim._typing import Flags
from steadysim.estimators.regression import MOST_CONTROLS
from steadysim.models.queueing import features, weighted
from steadysim.models.queueing.measures import Column, Measure, counter_of
from steadysim.models.queueing.topology import StationClass, Topology
from steadysim.models.queueing.traffic import Traffic
from steadysim.models.queueing.weighted import MOMENTS_FOR_DRAWS, Weighted

_MOMENTS_FOR_SQUARES = 8
# Weighted controls keep this many places for themselves, if they can weigh every measured station.
_RESERVED = 12
# The counted work of weighted controls: for an event, and in lanes for a customer and one weight.
_EVENT_COST, _LANE_COST = 3.0, 0.4
_CURVED = ("delay_probability", "service_level")


class ControlSet(NamedTuple):
    """Controls to add to those before, with the counted work of them all."""

    columns: list[Column]
    cost: float = 0.0
    weighted: Weighted | None = None


def derive(
    traffic: Traffic,
    network: dict[str, Any],
    measures: Collection[Measure],
    relevant: Flags,
    *,
    lockstep: bool,
    long_run: bool,
    histograms: bool,
) -> list[ControlSet]:
    """Return sets of controls for the core's `network`, whose `relevant` stations affect the measures."""
    topology = traffic.topology
    if not topology.allows(features.WEIGHTED_CONTROLS):
        return []
    first = [pair for measure in measures for pair in measure.pairs]
    # These are made of counters that the engines keep anyway, but the ends of a finite run would bias them.
    linear = _linear(topology, first) if long_run else []
    if lockstep:
        more = weighted.in_lanes(traffic, curved=histograms or any(m.quantity in _CURVED for m in measures))
        squares = _squares(topology) if more.columns else []
        richer = ControlSet(more.columns + squares, _LANE_COST * (len(more.weights) + 0.5), more)
    else:
        measured = topology.flags(first)
        if measured.sum() <= WEIGHTS:
            del linear[MOST_CONTROLS - _RESERVED :]
        covered = topology.allows(features.WORK_CONTROL & features.ARRIVAL_CONTROL - {"failures"})
        more = weighted.by_events(
            traffic,
            network,
            measured,
            relevant,
            constant=not (linear and covered),
            most=MOST_CONTROLS - len(linear),
        )
        richer = ControlSet(more.columns, _EVENT_COST, more)
    return [each for each in (ControlSet(linear), richer) if each.columns]


def _linear(topology: Topology, first: Iterable[StationClass]) -> list[Column]:
    """Return work done, arrivals and abandonments less their means, for pairs from `first` on."""
    controls: list[Column] = []
    feeds = topology.graph.tocsc()
    for index in dict.fromkeys(pair.index for pair in (*first, *topology.pairs)):
        pair = topology.pairs[index]
        if not topology.visited[index] or len(controls) >= MOST_CONTROLS:
            continue
        if (
            topology.allows(features.WORK_CONTROL)
            and pair.service
            and pair.service.variance > 0
            and pair.service.finite_moments >= MOMENTS_FOR_DRAWS
        ):
            work = Counter.SHARED if topology.stations[pair.station]._shares else Counter.IN_SERVICE
            controls.append(
                (
                    (counter_of(pair.index, work), 1.0),
                    (counter_of(pair.index, Counter.SERVED), -pair.service.mean),
                )
            )
        column = feeds[:, [index]].tocoo()
        feeding = [
            (counter_of(other, Counter.SERVED), -chance)
            for other, chance in zip(column.row.tolist(), column.data.tolist(), strict=True)
            if topology.visited[other]
        ]
        interarrivals = pair.arrivals
        random = any(weight > -1 for _, weight in feeding) or (
            interarrivals is not None and interarrivals.variance > 0
        )
        if (
            topology.allows(features.ARRIVAL_CONTROL)
            and random
            and all(
                each.finite_moments >= MOMENTS_FOR_DRAWS
                for each in (interarrivals, pair.batch, pair.volume)
                if each
            )
        ):
            outside = [] if interarrivals is None else [(0, -pair.inflow)]
            controls.append(((counter_of(pair.index, Counter.ARRIVED), 1.0), *outside, *feeding))
        if topology.allows(features.PATIENCE_CONTROL) and pair.patience and pair.patience._memoryless:
            waiting = counter_of(pair.index, Counter.WAITING), -1 / pair.patience.mean
            controls.append(((counter_of(pair.index, Counter.ABANDONED), 1.0), waiting))
    return controls[:MOST_CONTROLS]


def _squares(topology: Topology) -> list[Column]:
    """Return the square of the increment in Lindley's recursion, less its mean."""
    pair, servers = topology.pairs[0], topology.stations[0]._most_servers
    assert pair.arrivals is not None
    assert pair.service is not None
    if min(pair.arrivals.finite_moments, pair.service.finite_moments) < _MOMENTS_FOR_SQUARES:
        return []
    terms = {
        Counter.INCREMENT_SQUARED: 1.0,
        Counter.SERVED: -pair.service.variance / servers**2,
        Counter.ARRIVED: -pair.arrivals.variance,
    }
    return [tuple((counter_of(pair.index, counter), weight) for counter, weight in terms.items())]
