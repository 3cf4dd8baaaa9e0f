"""Runs chunks on the calling thread, a pool of threads or the user's executor, always in order."""

from __future__ import annotations

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from itertools import islice
from typing import Any, Self, TypeVar

from steadysim import _checks
from steadysim.models.engine import Blueprint
from steadysim.run.backends import Arguments, Backend, Job, Threads, backend_for

_T = TypeVar("_T")
_MOST_WORKERS = 2**16
_MOST_THREADS = 4096
_JOBS_PER_WORKER = 3
_MOST_CHUNKS_PER_JOB = 256


class Scheduler:
    """Calls ``task(core, cancellation, *arguments)`` for each chunk. Use it in a `with` block.

    A task is a pure, importable function of picklable arguments, so where it runs changes no result.
    `core` is what the blueprint builds, or None without one. The task hands `cancellation` on to the core.
    """

    def __init__(self, blueprint: Blueprint | None, workers: int | None, executor: Executor | None) -> None:
        if workers is not None:
            workers = _checks.count("workers", workers)
            most = _MOST_THREADS if executor is None else _MOST_WORKERS
            if workers > most:
                raise ValueError(f"workers must be at most {most:,}, not {workers:,}")
        self._blueprint = blueprint
        self._local = executor is None
        self._backend: Backend = (
            Threads(blueprint, workers or _available_cores())
            if executor is None
            else backend_for(executor, blueprint, workers, _available_cores())
        )
        self._chunk_seconds = float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._backend.close()

    def use(self, blueprint: Blueprint) -> None:
        """Run later chunks on another model."""
        if blueprint is not self._blueprint:
            self._blueprint = blueprint
            self._backend.use(blueprint)

    def map(self, task: Callable[..., _T], chunks: Iterable[Arguments]) -> Iterator[_T]:
        """Yield each chunk's outcome in order. Chunks still running when the caller stops are called off."""
        source = iter(chunks)
        waiting = deque(islice(source, 2))
        if self._local and (self._backend.workers == 1 or len(waiting) == 1):
            core = None if self._blueprint is None else self._blueprint.core
            for remaining in (waiting, source):
                for arguments in remaining:
                    yield task(core, None, *arguments)
            return
        # Only a few jobs are ever outstanding, so memory does not grow with the run.
        jobs: deque[Job] = deque()
        try:
            while True:
                try:
                    self._top_up(jobs, task, waiting, source)
                    if not jobs:
                        return
                    outcomes, seconds = self._backend.outcome(jobs[0])
                except BrokenExecutor as error:
                    waiting.extendleft(reversed([arguments for job in jobs for arguments in job.chunks]))
                    jobs.clear()
                    self._carry_on_locally(error)
                    continue
                jobs.popleft()
                self._chunk_seconds = seconds / len(outcomes)
                yield from outcomes
        finally:
            if jobs:
                self._backend.call_off(jobs)

    def _top_up(
        self,
        jobs: deque[Job],
        task: Callable[..., Any],
        waiting: deque[Arguments],
        source: Iterator[Arguments],
    ) -> None:
        """Submit jobs until the workers have enough. How chunks are bundled into jobs changes no result."""
        workers = self._backend.workers
        size = int(min(self._backend.job_seconds / max(self._chunk_seconds, 1e-6) + 1, _MOST_CHUNKS_PER_JOB))
        while len(jobs) < _JOBS_PER_WORKER * workers:
            waiting.extend(islice(source, max(0, 2 * workers * size - len(waiting))))
            if not waiting:
                return
            # Jobs shrink towards the end, so that the workers finish together.
            count = min(size, -(-len(waiting) // (2 * workers)))
            jobs.append(Job(task, [waiting.popleft() for _ in range(count)]))
            self._backend.submit(jobs[-1])

    def _carry_on_locally(self, error: BrokenExecutor) -> None:
        if self._local:
            raise error
        message = f"the executor broke ({error}); the run goes on in this process, with the same result"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        self._backend.close()
        self._backend, self._local = Threads(self._blueprint, _available_cores()), True


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
