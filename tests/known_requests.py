"""Random requests for a decision about Markovian queues, each with a judge that knows the exact answer."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import known_queues as queues
import numpy as np
import scipy.sparse
from scipy.integrate import simpson
from scipy.sparse.linalg import expm_multiply

import steadysim as ss
from steadysim.dists import Exponential

ONE = Exponential(mean=1)
# A call is close if a measure that decides it is within this share of its bound.
CLOSE = 0.02


class Request(NamedTuple):
    decide: Callable[..., Any]
    is_right: Callable[[Any], bool]
    close: bool = False


def stationary(load, servers, room, patience=0.0, batch=1):
    """The chances of each number present, from the flow across each cut."""
    weights = [1.0]
    for present in range(1, room + 1):
        leaving = min(present, servers) + patience * max(present - servers, 0)
        weights.append(load / batch * sum(weights[-batch:]) / leaving)
    return np.array(weights) / sum(weights)


def means(load, servers, room=None, patience=0.0, batch=1):
    """The exact measures, or None if there is no long run."""
    if servers < 1 or (room is None and not patience and load >= servers) or (room or math.inf) < servers:
        return None
    chances = stationary(load, servers, room or 4000, patience, batch)
    present = np.arange(len(chances))
    line, busy = chances @ np.maximum(present - servers, 0), chances @ np.minimum(present, servers)
    found = {"jobs": line + busy, "queue_length": line, "utilization": busy / servers, "loss": chances[-1]}
    return found | {"abandonment": patience * line / load, "wait": line / busy}


def impatient(rng):
    """Each family gives a design and its exact measures by size, those that fall, and a size that works."""
    load, patience = rng.uniform(2, 12), rng.uniform(0.3, 2)
    room = math.ceil(load) + int(rng.integers(6, 14))
    centre = queues.mmc(load, patience=Exponential(rate=patience))
    return (
        lambda n: centre.replace(servers=n, capacity=room),
        lambda n: means(load, n, room, patience),
        ["abandonment", "queue_length", "loss"],
        math.ceil(load),
    )


def pooled(rng):
    load, team = rng.uniform(1, 5), int(rng.integers(2, 5))
    station = ss.Station(arrivals=Exponential(rate=load), service=ONE, needs={"crew": team})

    def exact(n):
        found = means(load, n // team)
        return found and {
            "a.wait": found["wait"],
            "a.jobs": found["jobs"],
            "crew.utilization": load * team / n,
        }

    return (
        lambda n: ss.QueueingNetwork({"a": station}, pools={"crew": n}),
        exact,
        ["a.wait"],
        team * math.ceil(load + 0.4),
    )


def with_classes(rng):
    """Cobham's formula, which holds for several servers if all classes have one rate of service."""
    urgent, routine = rng.uniform(0.5, 4, 2)
    load, rates = urgent + routine, {"urgent": Exponential(rate=urgent), "routine": Exponential(rate=routine)}

    def exact(n):
        if load >= n:
            return None
        first = queues.erlang_c(load, n) / (n - urgent)
        return {"wait[urgent]": first, "wait[routine]": first / (1 - load / n), "utilization": load / n}

    return (
        lambda n: ss.Queue(arrivals=rates, service=ONE, servers=n, discipline="priority"),
        exact,
        ["wait[urgent]", "wait[routine]"],
        math.ceil(load + 0.5),
    )


def in_batches(rng):
    load, batch = rng.uniform(1, 6), int(rng.integers(2, 9))
    return (
        lambda n: queues.mmc(load / batch, n, batch=batch),
        lambda n: means(load, n, batch=batch),
        ["wait", "queue_length"],
        math.ceil(1.3 * load),
    )


def in_a_room(rng):
    load = rng.uniform(0.3, 0.8)
    return (
        lambda n: queues.mmc(load, capacity=n),
        lambda n: means(load, 1, n),
        ["loss"],
        int(rng.integers(2, 25)),
    )


FAMILIES = [impatient, pooled, with_classes, in_batches, in_a_room]


def fewest(rng):
    design, exact, lowered, least = FAMILIES[rng.integers(len(FAMILIES))](rng)
    candidates, typical = range(1, int(rng.choice([30, 60, 300]))), exact(least + int(rng.integers(4)))
    names = rng.choice(lowered, rng.integers(1, len(lowered) + 1), replace=False).tolist()
    bounds = {
        "at_most": {name: float(typical[name] * rng.uniform(0.6, 1.6)) for name in names},
        "at_least": {},
    }
    if rng.integers(2):
        use = next(name for name in typical if name.endswith("utilization"))
        bounds["at_least"] = {use: float(min(typical[use] * rng.uniform(0.6, 1.1), 0.95))}
    answer, close = None, False
    for size in (each for each in candidates[:80] if exact(each)):
        found = exact(size)
        slacks = [1 - found[name] / limit for name, limit in bounds["at_most"].items()]
        slacks += [
            (found[name] - limit) / min(limit, 1 - limit) for name, limit in bounds["at_least"].items()
        ]
        close |= abs(min(slacks)) < CLOSE
        if min(slacks) >= 0:
            answer = size
            break
    return Request(
        lambda **options: ss.smallest(design, candidates, **bounds, **options),
        lambda choice: choice == answer,
        close,
    )


def best(rng):
    design, exact, lowered, least = FAMILIES[rng.integers(len(FAMILIES) - 1)](rng)
    name, sizes = lowered[0], (least + rng.choice(6, rng.integers(2, 5), replace=False)).tolist()
    values = {size: exact(size)[name] for size in sizes}
    maximize = bool(rng.integers(2))
    first, second = sorted(values.values(), reverse=maximize)[:2]
    tolerance = float(max(abs(first - second), 0.05 * first) * rng.uniform(0.3, 1.2))
    options = {"tolerance": tolerance, "maximize": maximize}
    return Request(
        lambda **more: ss.select_best({size: design(size) for size in sizes}, name, **options, **more),
        lambda choice: abs(values[choice] - first) < tolerance,
        abs(first - second) < tolerance,
    )


def day_by_interval(rates, width, servers, batch, patience, *, finish):
    """The mean line and number busy in each interval from empty, by the forward equations.

    When servers leave, their jobs go back to the line, unless they `finish` them.
    """
    most, longest = max(servers) + 1, 150
    busy, line = np.divmod(np.arange(most * longest), longest)
    chances, found = np.eye(1, most * longest)[0], []
    for rate, staff in zip(rates, servers, strict=True):

        def settled(busy, line, staff=staff):
            serving = np.maximum(np.minimum(busy + line, staff), busy * finish)
            return serving * longest + np.clip(busy + line - serving, 0, longest - 1)

        moves = [(rate / batch + 0 * busy, busy, line + batch), (busy, np.maximum(busy - 1, 0), line)]
        moves.append((patience * line, busy, np.maximum(line - 1, 0)))
        into = sum(
            scipy.sparse.csr_array(
                (speed, (settled(*to), np.arange(len(busy)))), shape=(len(busy),) * 2, dtype=float
            )
            for speed, *to in moves
        )
        start = np.bincount(settled(busy, line), chances, len(busy))
        course = expm_multiply(into - scipy.sparse.diags_array(into.sum(axis=0)), start, 0, width, num=41)
        chances = course[-1]
        found.append(simpson(course, dx=1 / 40, axis=0) @ np.column_stack([line, busy]))
    return np.array(found).T


def roster(rng):
    rates, width, team = rng.uniform(1, 7, rng.integers(2, 5)), rng.uniform(2, 5), int(rng.integers(4))
    batch, patience = int(rng.choice([1, 1, 3, 6])), float(rng.choice([0, 0.5])) * (team > 0)
    shares = {"a": 0.3, "b": 0.7} if rng.integers(2) else {"a": 1}
    station = {
        "arrivals": {
            k: ss.PoissonArrivals(rate=ss.Schedule(share * rates / batch, width))
            for k, share in shares.items()
        },
        "service": ONE,
        "batch": batch,
        "patience": Exponential(rate=patience) if patience else None,
    }
    if team:
        model = ss.QueueingNetwork({"s": ss.Station(**station, needs={"crew": team})}, pools={"crew": team})
    else:
        model = ss.QueueingNetwork(
            {"s": ss.Station(**station, servers=ss.Schedule([1], 1), shift_change="resume")}
        )
    bounds = {"s.queue_length": rng.uniform(0.1, 1.5)}
    bounds |= {"s.jobs": rates.max() + rng.uniform(0.3, 1.5)} if rng.integers(2) else {}
    options = {
        "station": "crew" if team else "s",
        "every": width,
        "until": width * len(rates),
        "at_most": bounds,
    }

    def is_right(choice):
        servers = [each // max(team, 1) for each in choice.values]
        line, busy = day_by_interval(rates, width, servers, batch, patience, finish=team > 0)
        return line.max() <= bounds["s.queue_length"] and (line + busy).max() <= bounds.get(
            "s.jobs", math.inf
        )

    return Request(lambda **more: ss.plan_staffing(model, **options, **more), is_right)


REQUESTS = [fewest, best, roster]
