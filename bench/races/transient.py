"""Discounted costs: variance times time for each scheme, and for a Numba loop with a cut horizon."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np

import steadysim as ss
from bench.chains import single_server
from bench.harness import Figure, rates
from steadysim.transient import Discounted, PointMass, PoissonPoints, RandomEndpoint

ROOM, LOAD = 10, 0.5
WEIGHT_LEFT = 1e-6
SCHEMES = [RandomEndpoint(), PointMass(), PointMass(points=8), PoissonPoints(intensity=2), "auto"]


@numba.njit(fastmath=True)
def by_hand(rng: np.random.Generator, rate: float, replications: int) -> tuple[float, float]:
    """Return the mean and the variance of the discounted jobs, integrated exactly over each stay."""
    horizon = -math.log(WEIGHT_LEFT) / rate
    first = second = 0.0
    for _ in range(replications):
        jobs, clock, discount, area = 0, 0.0, 1.0, 0.0
        while clock < horizon:
            up = LOAD if jobs < ROOM else 0.0
            total = up + (1.0 if jobs > 0 else 0.0)
            clock += rng.standard_exponential() / total
            later = math.exp(-rate * min(clock, horizon))
            area += jobs * (discount - later)
            discount = later
            jobs += 2 * (rng.random() * total < up) - 1
        first += area / rate
        second += (area / rate) ** 2
    return first / replications, (second - first**2 / replications) / (replications - 1)


def numba_loop(rate: float, events: float) -> Callable[[], float]:
    """Its work is precision: one over the variance of its estimate."""
    rng = np.random.Generator(np.random.SFC64(1))
    by_hand(rng, rate, 2)
    # The chain takes about one step per unit time.
    replications = max(2, int(events * rate / -math.log(WEIGHT_LEFT)))
    return lambda: replications / by_hand(rng, rate, replications)[1]


def ours(rate: float, scheme: Any, events: float) -> Callable[[], float]:
    """The whole call is timed, the pilot included."""
    chain, weight = single_server(ROOM, LOAD), Discounted(rate=rate)
    options = {"scheme": scheme, "events": events, "workers": 1, "rng": 1}
    return lambda: ss.time_integral(chain, "jobs", weight, **options).standard_error ** -2


def figures(events: float = 6e7) -> Iterator[Figure]:
    for rate in (0.1, 0.001):
        *speeds, loop = rates(*(ours(rate, scheme, events) for scheme in SCHEMES), numba_loop(rate, events))
        title = f"Discounted at {rate}"
        for name, speed in zip([*SCHEMES, "a Numba loop cut at 1e-6"], [*speeds, loop], strict=True):
            yield Figure(f"{title}, variance x time of {name}", 1e6 / speed, " us")
        *fixed, auto = speeds
        yield Figure(f"{title}, variance x time of auto over the best", max(fixed) / auto, "x", at_most=1.25)
        yield Figure(f"{title}, auto against the Numba loop", auto / loop, "x", at_least=3)
