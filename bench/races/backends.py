"""A compiled step function against the same loop by hand, and executors against threads."""

from __future__ import annotations

import pickle
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numba
import numpy as np
from distributed import Client, LocalCluster

import steadysim as ss
from bench.chains import single_server
from bench.harness import Figure, rates, ratio, seconds
from bench.races.chains import LOAD, ROOM, numba_loop, ours
from steadysim._core.accumulators import Cycles

POINTER = numba.types.CPointer(numba.float64)
JOB_SECONDS = 30


@numba.cfunc(numba.float64(POINTER, POINTER, POINTER, numba.types.voidptr))
def step(state: Any, levels: Any, draws: Any, _: Any) -> float:
    jobs = state[0]
    up = LOAD if jobs < ROOM else 0.0
    total = up + (1.0 if jobs > 0 else 0.0)
    levels[0] = jobs
    state[0] = jobs + (2 * (draws[0] * total < up) - 1)
    return draws[1] / total


def figures() -> Iterator[Figure]:
    custom = ss.CustomModel(step, initial=[0], measures="jobs", uniforms=1, exponentials=1)
    speed, loop = rates(ours(custom, 10**8), numba_loop())
    yield ratio("CustomModel (Numba) for M/M/1, against the Numba loop", speed, loop, "steps/s", at_least=0.3)

    queue = single_server(ROOM, LOAD)
    threads = rates(ours(queue, 3 * 10**9, workers=2), rounds=2)[0]
    with ProcessPoolExecutor(2) as pool:
        speed = rates(ours(queue, 3 * 10**9, workers=None, executor=pool), rounds=1)[0]
    yield ratio("A pool of two processes against two threads", speed, threads, "steps/s")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        speed = rates(ours(queue, int(JOB_SECONDS * threads), workers=None, executor=client), rounds=1)[0]
        yield ratio(
            "Two Dask workers against two threads, 30 s job", speed, threads, "steps/s", at_least=0.85
        )
        started = time.perf_counter()
        for future in [client.submit(abs, number) for number in range(500)]:
            future.result()
        yield Figure("Cost of one Dask job that does nothing", (time.perf_counter() - started) * 2, " ms")

    total, chunk = Cycles(2, 256, [1], [0]), Cycles(2, 256, [1], [0])
    chunk.add(np.ones((1000, 2)))
    sent = pickle.dumps(chunk)
    merge = seconds(lambda: [total.merge(pickle.loads(sent)) for _ in range(1000)]) * 1000
    yield Figure("Unpickling and merging one chunk's sums", merge, " us", f"{len(sent):,} bytes")
