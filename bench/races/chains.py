"""Finite chains against a Numba loop and QuantEcon; threads; memory; set-up; a quick answer."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
import quantecon
import scipy.sparse

import steadysim as ss
from bench.chains import single_server
from bench.harness import Figure, in_new_process, rates, ratio, seconds
from bench.populations import kanban

ROOM, LOAD = 1000, 0.9


@numba.njit
def by_hand(rng: np.random.Generator, steps: int) -> float:
    jobs, clock, area = 0, 0.0, 0.0
    for _ in range(steps):
        up = LOAD if jobs < ROOM else 0.0
        total = up + (1.0 if jobs > 0 else 0.0)
        stay = rng.standard_exponential() / total
        clock += stay
        area += jobs * stay
        jobs += 2 * (rng.random() * total < up) - 1
    return area / clock


def numba_loop(steps: int = 5 * 10**7) -> Callable[[], float]:
    """The loop with NumPy's fastest generator, compiled beforehand."""
    rng = np.random.Generator(np.random.SFC64(1))
    by_hand(rng, 10)
    return lambda: (by_hand(rng, steps), steps)[1]


def quantecon_chain(chain: ss.CTMC, steps: int = 10**7) -> Callable[[], float]:
    """The jump chain in QuantEcon's sparse form, which is its faster one here; states only."""
    jumps = quantecon.MarkovChain(scipy.sparse.csr_matrix(chain.rates / chain.rates.sum(axis=1)[:, None]))
    jumps.simulate(10, init=0)
    rng = np.random.Generator(np.random.SFC64(1))
    return lambda: len(jumps.simulate_indices(steps, init=0, random_state=rng))


def ours(model: Any, events: int, measures: str | None = None, **options: Any) -> Callable[[], float]:
    options = {"workers": 1, "control_variates": False, "rng": 1, **options}
    return lambda: ss.steady_state(model, measures, events=events, **options).events


def figures() -> Iterator[Figure]:
    queue = single_server(ROOM, LOAD)
    cycles, batches, loop, rival = rates(
        ours(queue, 5 * 10**8, method="regenerative"),
        ours(queue, 5 * 10**8, method="batch_means"),
        numba_loop(),
        quantecon_chain(queue),
    )
    yield ratio("M/M/1/1000, regenerative, against a Numba loop", cycles, loop, "steps/s", at_least=2.5)
    yield ratio("M/M/1/1000, regenerative, against QuantEcon", cycles, rival, "steps/s", at_least=6)
    yield ratio("M/M/1/1000, batch means, against QuantEcon", batches, rival, "steps/s", at_least=10)

    factory = kanban(3).to_ctmc()
    speeds = rates(ours(factory, 2 * 10**8, "enter"), quantecon_chain(factory))
    yield ratio("Kanban chain of 58,400 states, against QuantEcon", *speeds, "steps/s", at_least=5)

    for method in ("regenerative", "batch_means"):
        speeds = rates(*(ours(queue, 10**9, method=method, workers=workers) for workers in (2, 1)), rounds=2)
        yield ratio(f"Two threads against one, {method}", *speeds, "steps/s", at_least=1.8)
        short, long = (in_new_process("bench.chains", f"run({n}, {method!r})")[1] for n in (10**7, 10**10))
        detail = f"{long:.0f} MB against {short:.0f} MB"
        yield Figure(
            f"Peak memory, 1e10 against 1e7 events, {method}", long / short, "x", detail, at_most=1.05
        )

    ready, peak = in_new_process("bench.chains", "seconds_to_first_result()")
    yield Figure("Chain of 2M states and 20M transitions: time to a first result", ready, " s", at_most=10)
    yield Figure("The same: peak memory, input included", peak / 1024, " GB", at_most=2)

    quick = seconds(lambda: ss.steady_state(single_server(10, 0.5), rtol=0.01, rng=1), rounds=20)
    yield Figure("A 1% answer for M/M/1/10, model building included", 1000 * quick, " ms", at_most=20)
    started = time.perf_counter()
    in_new_process("steadysim", "0")
    yield Figure("Starting Python and importing steadysim", time.perf_counter() - started, " s")
