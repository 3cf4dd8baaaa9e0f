"""The chains that the benchmarks run."""

from __future__ import annotations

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
