"""What the methods that follow a model's cycles share: lowering it, and cycles that do not end."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from steadysim import _checks
from steadysim._core.short_runs import Unfinished
from steadysim._typing import Floats
from steadysim.errors import ModelError, SimulationError
from steadysim.models.base import Model, require_model
from steadysim.models.chain import MarkovChain
from steadysim.models.engine import Engine, Request, Settled
from steadysim.models.population.engine import PopulationEngine
from steadysim.run.pursuit import LARGEST_CHUNK, SMALLEST_CHUNK, share

# The most events in one cycle, and the most cycles in one replication of a fixed horizon.
LONGEST_CYCLE = 5_000_000
MOST_CYCLES = 2_000_000
# Lanes idle while the last of them finishes, so a chunk gives each several items.
_FEWEST_PER_LANE = 8
_CHUNKS_WANTED = 64


def lower(model: Model, measure: str) -> Engine:
    """Return the engine that traces `measure` in real simulated time."""
    known = require_model(model).measures
    if not isinstance(measure, str):
        raise TypeError(f"measure must be one name, from {_checks.listing(known)}, not {measure!r}")
    return model._engine(Request("levels", _checks.selection(measure, known)))


def lower_regenerating(model: Model, measure: str) -> Engine:
    """Return the engine of a model whose initial state begins a cycle, as far as can be told beforehand."""
    engine = lower(model, measure)
    if engine.regenerates == "never":
        raise ModelError(
            "this method needs cycles from the initial state, and the model has none: "
            f"{engine.why_not_regenerative}; use steady_state() or time_integral()"
        )
    if isinstance(model, MarkovChain) and model.initial not in (recurrent := model._recurrent()):
        raise ModelError(
            f"cycles begin at the initial state, but the chain can leave state {model.initial} for good; "
            f"set initial= to a state that it keeps returning to, such as {recurrent[0]}"
        )
    if isinstance(engine, PopulationEngine) and not engine.diagnostician.may_recur(engine.start):
        raise ModelError(
            f"cycles begin at the initial state, but paths can leave {engine.describe(engine.start)} for "
            "good; start the model in a state that it keeps returning to"
        )
    return engine


@contextmanager
def finishing(engine: Engine, home: Floats) -> Iterator[None]:
    """Turn the core's faults, and its failures to reach `home`, into errors in the user's terms."""
    try:
        with engine.explaining():
            yield
    except (Unfinished, Settled) as stop:
        cause = stop.args[0] if isinstance(stop, Unfinished) else "at_rest"
        raise _unfinished(cause, engine.describe(home)) from None


def _unfinished(cause: str, home: str) -> Exception:
    if cause == "too_many":
        return ValueError(
            f"one replication holds at most {MOST_CYCLES:,} cycles; shorten time=, or use steady_state(), "
            "since bias no longer matters in a run that long"
        )
    remedy = "begin cycles at a state that is visited often, or use steady_state() or time_integral()"
    if cause == "too_long":
        return SimulationError(
            f"a path took {LONGEST_CYCLE:,} events, the most for one cycle, without reaching {home}; {remedy}"
        )
    return SimulationError(f"a path came to rest for good, so its cycle never ends at {home}; {remedy}")


def chunk_sizes(items: int, events_each: float, engine: Engine) -> Iterator[int]:
    """Divide replications or cycles into chunks, in a way that does not depend on the workers."""
    work = items * events_each * engine.cost
    chunk_work = min(max(work / _CHUNKS_WANTED, 4 * SMALLEST_CHUNK), LARGEST_CHUNK)
    chunks = min(math.ceil(work / chunk_work), math.ceil(items / (_FEWEST_PER_LANE * engine.core.lanes)))
    return (share(items, chunks, index) for index in range(chunks))
