"""Runs chunks on the calling thread, a pool of threads or the user's executor, always in order."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, Self, TypeVar

from steadysim import _checks, _core
from steadysim.models.engine import Blueprint

_T = TypeVar("_T")
_MOST_WORKERS = 4096


class Scheduler:
    """Calls ``task(core, cancellation, *arguments)`` for each chunk. Use it in a `with` block.

    A task is a pure, importable function of picklable arguments, so where it runs changes no result.
    `core` is what the blueprint builds, or None without one. The task hands `cancellation` on to the core.
    """

    def __init__(self, blueprint: Blueprint | None, workers: int | None, executor: Executor | None) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}"
            )
        self._workers = _available_cores() if workers is None else _checks.count("workers", workers)
        if self._workers > _MOST_WORKERS:
            raise ValueError(f"workers must be at most {_MOST_WORKERS}, not {workers}")
        self._blueprint = blueprint
        self._executor = executor
        self._pool: ThreadPoolExecutor | None = None
        self._cancellation = _core.Cancellation()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cancellation.request()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def map(self, task: Callable[..., _T], chunks: Iterable[tuple[Any, ...]]) -> Iterator[_T]:
        """Yield each chunk's outcome in order. Chunks still running when the caller stops are called off."""
        remaining = iter(chunks)
        first = list(islice(remaining, 2))
        if self._executor is None and (self._workers == 1 or len(first) == 1):
            for arguments in chain(first, remaining):
                yield task(self._core(), None, *arguments)
            return
        # Only a few chunks are ever outstanding, so memory does not grow with the run.
        pending: deque[Future[_T]] = deque()
        try:
            for arguments in chain(first, remaining):
                pending.append(self._submit(task, arguments))
                if len(pending) > 3 * self._workers:
                    yield _outcome(pending.popleft())
            while pending:
                yield _outcome(pending.popleft())
        finally:
            if pending:
                for future in pending:
                    future.cancel()
                self._cancellation.request()
                self._cancellation = _core.Cancellation()

    def _core(self) -> _core.Model | None:
        return None if self._blueprint is None else self._blueprint.core

    def _submit(self, task: Callable[..., _T], arguments: tuple[Any, ...]) -> Future[_T]:
        if self._executor is not None:
            return self._executor.submit(_run_elsewhere, task, self._blueprint, arguments)
        if self._pool is None:
            # A pool of its own for each run leaves no threads behind to trouble a later fork.
            self._pool = ThreadPoolExecutor(self._workers, thread_name_prefix="steadysim")
        return self._pool.submit(task, self._core(), self._cancellation, *arguments)


def _run_elsewhere(task: Callable[..., _T], blueprint: Blueprint | None, arguments: tuple[Any, ...]) -> _T:
    return task(None if blueprint is None else blueprint.core, None, *arguments)


def _outcome(future: Future[_T]) -> _T:
    # Waiting in slices lets Ctrl-C through on every platform.
    while True:
        try:
            return future.result(timeout=0.1)
        except TimeoutError:
            if future.done():
                return future.result()


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
