"""The chains that the benchmarks run."""

from __future__ import annotations

import time

import numpy as np
import scipy.sparse

import steadysim as ss


def single_server(room: int, load: float, initial: int = 0) -> ss.CTMC:
    """Return the M/M/1 queue with room for `room` jobs and service rate 1."""
    rates = scipy.sparse.diags_array([np.full(room, load), np.ones(room)], offsets=[1, -1])
    return ss.CTMC(rates, rewards={"jobs": np.arange(room + 1)}, initial=initial)


def random_rates(states: int, degree: int) -> scipy.sparse.csr_array:
    """Return the rates of a chain that jumps from each state to `degree` others at random."""
    rng = np.random.default_rng(1)
    sources = np.repeat(np.arange(states, dtype=np.int32), degree)
    targets = (sources + rng.integers(1, states, len(sources), dtype=np.int32)) % states
    return scipy.sparse.csr_array((rng.uniform(0.5, 1.5, len(sources)), (sources, targets)), (states, states))


def run(events: int, method: str) -> int:
    """Run M/M/1/1000, for a look at the memory that takes."""
    return ss.steady_state(single_server(1000, 0.9), events=events, method=method, rng=1).events


def seconds_to_first_result(states: int = 2_000_000) -> float:
    """Return how long a large chain takes to be checked, lowered and run for a million events."""
    rates = random_rates(states, 10)
    started = time.perf_counter()
    ss.steady_state(ss.CTMC(rates, rewards={"x": np.arange(states) % 7}), events=10**6, rng=1)
    return time.perf_counter() - started
