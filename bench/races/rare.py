"""Rare events and first passages to 5%, by default and on one thread."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import known_populations as known
import known_queues as queues
from known_rare import in_a_crowd, separate_parts

import steadysim as ss
from bench.harness import Figure, in_new_process


def timed(call: Callable[..., Any], seeds: int) -> tuple[float, str]:
    """Return the mean seconds, and what the last run did."""
    started = time.perf_counter()
    found = [call(rtol=0.05, rng=seed, workers=1) for seed in range(seeds)][-1]
    estimate = next(iter(found.values())) if isinstance(found, ss.Result) else found
    detail = f"{found.method}, {found.events:.2g} events; gain {estimate.variance_reduction:.2g}"
    return (time.perf_counter() - started) / seeds, detail


def events(count: float) -> int:
    queue = queues.mg1(0.7, ss.dists.Uniform(low=0, high=2), capacity=40)
    return ss.steady_state(queue, "loss", method="rare_event", events=count, rng=1).events


def cases() -> dict[str, Callable[..., Any]]:
    """Return five models that can be listed, and three that cannot."""
    parts, series = known.spare_parts(), known.in_series(2, 3, 40)
    line = [ss.Transition(1, {"n0": 1}), ss.Transition(2, {"n5": -1})]
    line += [ss.Transition(4, {f"n{i}": -1, f"n{i + 1}": 1}) for i in range(5)]
    six = ss.PopulationModel({f"n{i}": 0 for i in range(6)}, line, rewards={"high": "n5 >= 15"})
    return {
        "Spare parts, unavailability of 4e-10": partial(ss.steady_state, parts, "down"),
        "M/M/1/60, loss of 1.5e-10": partial(ss.steady_state, queues.mmc(0.7, capacity=60), "loss"),
        "Two queues in series, 1.8e-12": partial(ss.steady_state, series, "crowded"),
        "Extinction of an epidemic among 200": partial(ss.first_passage, known.epidemic(200, 67), "I == 0"),
        "Schloegl's model, from one well to the other": partial(
            ss.first_passage, known.schloegl(), "X >= 560"
        ),
        "Too large to list: 5 of 40 parts down": partial(
            ss.steady_state, separate_parts(40, 1e-3, 5)[0], "down"
        ),
        "Too large to list: spare parts in a crowd, within 100": partial(
            ss.first_passage, in_a_crowd(parts), "down", within=100
        ),
        "Too large to list: the last of six queues, 3e-5": partial(
            ss.steady_state, six, "high", method="rare_event"
        ),
    }


def figures() -> Iterator[Figure]:
    for name, call in cases().items():
        timed(call, 1)
        seconds, detail = timed(call, 3)
        yield Figure(name, seconds, " s", detail)
    short, long = (in_new_process(__name__, f"events({count})")[1] for count in (3e6, 3e7))
    yield Figure(
        "Peak memory of splitting, 10 times the events",
        long / short,
        "x",
        f"{long:.0f} against {short:.0f} MB",
        at_most=1.1,
    )
