"""What runs on a worker."""

from __future__ import annotations

import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from steadysim import _core

# The outcome of each chunk of a job, and the seconds that they took together.
Outcome: TypeAlias = tuple[list[Any], float]

# A worker keeps the models of its latest runs, so that each is unpickled and built only once.
_MODELS_KEPT = 4
_models: dict[str, _core.Model | None] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Parcel:
    """A pickled blueprint, or the path of a file that holds it, under a name unique to one run."""

    name: str
    content: bytes | None
    path: str = ""


class ParcelMissing(Exception):
    """The worker has not got the model, and cannot read its file."""


def run_chunks(
    task: Callable[..., Any],
    core: _core.Model | None,
    cancellation: _core.Cancellation | None,
    chunks: list[tuple[Any, ...]],
) -> Outcome:
    """Run a job on a model at hand."""
    started = time.perf_counter()
    return [task(core, cancellation, *arguments) for arguments in chunks], time.perf_counter() - started


def run_parcel(task: Callable[..., Any], parcel: Parcel, chunks: list[tuple[Any, ...]]) -> Outcome:
    """Run a job in another process."""
    with _lock:
        core = _models.pop(parcel.name) if parcel.name in _models else _unpack(parcel)
        _models[parcel.name] = core
        if len(_models) > _MODELS_KEPT:
            del _models[next(iter(_models))]
    return run_chunks(task, core, None, chunks)


def _unpack(parcel: Parcel) -> _core.Model | None:
    try:
        content = Path(parcel.path).read_bytes() if parcel.content is None else parcel.content
    except OSError:
        raise ParcelMissing from None
    blueprint = pickle.loads(content)
    return None if blueprint is None else blueprint.core
