"""A compiled step function against the same loop by hand, and executors against threads."""

from __future__ import annotations

import pickle
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np
from distributed import Client, LocalCluster

import steadysim as ss
from bench.chains import single_server
from bench.harness import Figure, rates, ratio, seconds
from bench.races.chains import LOAD, METHODS, ROOM, numba_loop, ours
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
    pace = rates(ours(queue, 10**9, workers=2))[0]

    def against_threads(name: str, executor: Any, length: float, rounds: int, **options: Any) -> Figure:
        job = partial(ours, queue, int(length * pace), **options)
        speeds = rates(job(workers=None, executor=executor), job(workers=2), rounds=rounds)
        return ratio(f"{name} against two threads, {length:g} s job", *speeds, "steps/s")

    with ProcessPoolExecutor(2) as pool:
        yield against_threads("A pool of two processes", pool, 5, 2)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        for method in METHODS:
            figure = against_threads(f"Two Dask workers, {method},", client, JOB_SECONDS, 1, method=method)
            yield replace(figure, at_least=0.85)
        started = time.perf_counter()
        for future in [client.submit(abs, number) for number in range(500)]:
            future.result()
        yield Figure("Cost of one Dask job that does nothing", (time.perf_counter() - started) * 2, " ms")

    total, chunk = Cycles(2, 256, [1], [0]), Cycles(2, 256, [1], [0])
    chunk.add(np.ones((1000, 2)))
    sent = pickle.dumps(chunk)
    merge = seconds(lambda: [total.merge(pickle.loads(sent)) for _ in range(1000)]) * 1000
    yield Figure("Unpickling and merging one chunk's sums", merge, " us", f"{len(sent):,} bytes")
