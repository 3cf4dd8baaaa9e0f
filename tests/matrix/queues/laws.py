"""What must hold of every queueing network's long run, whatever its features."""

import math
from collections.abc import Mapping

import steadysim as ss

from ..case import Inapplicable


def _stations(model):
    """Return each station by the prefix of its measures."""
    return {"": model} if isinstance(model, ss.Queue) else {f"{k}.": v for k, v in model.stations.items()}


def _product(*estimates):
    """Return a product with an error that holds however the estimates are correlated."""
    value = math.prod(each.estimate for each in estimates)
    if not value or not all(each.reliable for each in estimates):
        return value, math.inf
    return value, value * sum(each.standard_error / each.estimate for each in estimates)


def _inflow(station):
    """Return the rate of customers from outside."""
    if isinstance(station.batch, Mapping):
        raise Inapplicable
    total = 0.0
    for each in station.arrivals.values() if isinstance(station.arrivals, Mapping) else [station.arrivals]:
        if not isinstance(each, ss.PoissonArrivals):
            total += 1 / each.mean if each else 0.0
        elif isinstance(rate := each.rate, ss.Schedule):
            mean = sum(v * d for v, d in zip(rate.values, rate.durations, strict=True)) / rate.period
            total += mean * (each.volume.mean if each.volume else 1)
        else:
            total += rate
    return total * (station.batch.mean if station.batch else 1)


def laws_of_the_long_run(case):
    """Little's law, the law of work, and that all who come also go."""
    found = case.ask("steady_state", case.model, events=8 * case.events, control_variates=case.chance(0.5))
    stations = _stations(case.model)
    for prefix, station in stations.items():
        throughput = found[f"{prefix}throughput"]
        if station.patience is None and f"{prefix}sojourn" in found:
            present = _product(throughput, found[f"{prefix}sojourn"])
            case.agree(f"{prefix}jobs by Little's law", found[f"{prefix}jobs"], present)
        redone = {station.preemption, station.shift_change} & {"restart", "resample"}
        if isinstance(station.servers, int) and not isinstance(station.service, Mapping) and not redone:
            factor = station.service.mean / station.servers
            case.agree(
                f"{prefix}utilization by its work", found[f"{prefix}utilization"], throughput, factor=factor
            )
    unserved = [found[name] for name in ("loss", "baulking", "abandonment") if name in found]
    if "throughput" in found and all(each.reliable for each in unserved):
        served = 1 - sum(each.estimate for each in unserved), sum(each.standard_error for each in unserved)
        inflow = sum(map(_inflow, stations.values()))
        case.agree("throughput by the arrivals", found["throughput"], served, factor=inflow)
