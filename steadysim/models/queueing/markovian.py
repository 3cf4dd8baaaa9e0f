"""A queueing network with exponential times as a population model, whose paths are far cheaper to copy."""

from __future__ import annotations

from steadysim.models.population import PopulationModel, Transition
from steadysim.models.queueing import features
from steadysim.models.queueing.measures import Measure
from steadysim.models.queueing.topology import Topology


def as_population(topology: Topology, name: str, measure: Measure) -> PopulationModel | None:
    """Return a population model in which a share of unserved arrivals is a reward, if there is one."""
    fed = {target for route in topology.routes for target in route.targets}
    if not (
        topology.allows(features.COUNTS_SUFFICE)
        and all(time._memoryless for time in topology.times)
        and measure.quantity in ("loss", "abandonment")
        # Arrivals from other stations would make the denominator random too.
        and measure.station not in fed
    ):
        return None
    steps, unserved = [], {"loss": ["0"], "abandonment": ["0"]}

    def send(rate: str, leaving: dict[str, int], target: int) -> None:
        here, room = f"n{target}", topology.stations[target].capacity
        full = "0" if room is None or here in leaving else f"{here} >= {room}"
        steps.append(Transition(rate, {**leaving, here: leaving.get(here, 0) + 1}, when=f"not {full}"))
        steps.extend([Transition(rate, leaving, when=full)] * bool(leaving))
        unserved["loss"] += [f"{rate} * ({full})"] * (measure.station in (None, target))

    for pair, station in zip(topology.pairs, topology.stations, strict=True):
        assert pair.service is not None
        here, servers = f"n{pair.index}", min(station._most_servers, 2**53)
        serving = f"{1 / pair.service.mean!r} * min({here}, {servers})"
        if pair.arrivals:
            send(repr(pair.inflow), {}, pair.index)
        for route in (route for route in topology.routes if route.origin == pair.index):
            send(f"{route.chance!r} * {serving}", {here: -1}, route.targets[0])
        steps.append(Transition(f"{float(topology.remainders[0, pair.index])!r} * {serving}", {here: -1}))
        if pair.patience:
            steps.append(
                Transition(rate := f"{1 / pair.patience.mean!r} * max({here} - {servers}, 0)", {here: -1})
            )
            unserved["abandonment"] += [rate] * (measure.station in (None, pair.index))
    inflow = sum(pair.inflow for pair in measure.pairs)
    share = " + ".join(f"{term} / {inflow!r}" for term in unserved[measure.quantity])
    return PopulationModel({f"n{pair.index}": 0 for pair in topology.pairs}, steps, rewards={name: share})
