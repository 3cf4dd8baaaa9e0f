"""Cuts a Markov model's cycle into phases."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from steadysim._core import drivers
from steadysim._core.short_runs import passages
from steadysim._streams import Streams
from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.models.base import Model
from steadysim.models.engine import Engine, Jumps, Request
from steadysim.models.graphs.matrices import Sparse
from steadysim.models.graphs.structure import reachable_states
from steadysim.short_runs.phases import KnownPhase, Phase, Phases
from steadysim.short_runs.regeneration import LONGEST_CYCLE, finishing, lower

# How long a path is watched for cuts out of order, where the states cannot be listed.
_WATCHED_VALUES = 2**20


def chain_phases(model: Model, measure: str, states: Iterable[Any]) -> Phases:
    """Cut a Markov model's cycle at the given states, for `cyclic_regenerative`.

    Phase i runs from ``states[i]`` until the path first reaches the next state, and the last phase
    back to the first. One that is a single holding time becomes a `KnownPhase`; the others are
    sampled in compiled code.

    Parameters
    ----------
    model : CTMC, DTMC or PopulationModel
        Its initial state plays no part, except that the cuts must be reachable from it.
    measure : str
        One of the model's measures.
    states : iterable
        Distinct states, each given as for the `regeneration_state` of `steady_state`. Every cycle from
        the first must reach all the others, for the first time in this order.

    Returns
    -------
    Phases
        A sequence of phases, which can also sample whole cycles.

    Raises
    ------
    ModelError
        If a cycle can skip a state or take them out of order. This is decided from the transitions, or
        for a population model with too many states to list, by watching up to 131,072 events.

    Examples
    --------
    The idle time of a queue is one holding time, so only its busy periods need sampling:

    >>> import steadysim as ss
    >>> queue = ss.CTMC([[0, 1, 0], [2, 0, 1], [0, 2, 0]], rewards={"jobs": [0, 1, 2]})
    >>> phases = ss.chain_phases(queue, "jobs", [0, 1])
    >>> phases[0]
    KnownPhase(reward=0.0, length=1.0)
    >>> round(ss.cyclic_regenerative(phases, budget=1e6, rng=1).estimate, 2)
    0.57
    """
    lowered = _Lowered(model, measure)
    engine = lowered.engine
    if (jumps := engine.jumps) is None:
        raise ModelError("chain_phases needs a Markov model: a CTMC, a DTMC or a PopulationModel")
    if isinstance(states, str | Mapping) or not isinstance(states, Iterable):
        raise TypeError(f"states must be a list of states, not {states!r:.80}")
    cuts = [_state(engine, index, given) for index, given in enumerate(states)]
    if not cuts or len({tuple(cut.tolist()) for cut in cuts}) < len(cuts):
        raise ModelError("states must list at least one state, and none of them twice")

    if (graph := jumps.graph(cuts)) is None:
        _check_path(model, engine, cuts)
    else:
        _check_transitions(*graph, engine, cuts)
    phases = [
        _single_holding(jumps, origin, goal) or Phase(_Passage(lowered, origin, goal))
        for origin, goal in zip(cuts, [*cuts[1:], cuts[0]], strict=True)
    ]
    return Phases(phases, whole_cycle=Phase(_Passage(lowered, cuts[0], cuts[0])))


class _Lowered:
    """A model's engine, shared by its phases. It pickles as the model's own description."""

    def __init__(self, model: Model, measure: str) -> None:
        self._model, self._measure = model, measure

    @cached_property
    def engine(self) -> Engine:
        return lower(self._model, self._measure)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Lowered, (self._model, self._measure)


class _Passage:
    """Samples the reward and the time from one state to the first arrival at another."""

    def __init__(self, lowered: _Lowered, origin: Floats, goal: Floats) -> None:
        self._lowered, self._origin, self._goal = lowered, origin, goal

    def __call__(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        engine, key = self._lowered.engine, next(Streams(rng).keys("passages"))
        with finishing(engine, self._goal):
            rows = passages(engine.core, None, key, self._origin, self._goal, size, LONGEST_CYCLE)
        return rows[1::2], rows[::2]

    def __repr__(self) -> str:
        describe = self._lowered.engine.messages.describe
        return f"<from {describe(self._origin)} to {describe(self._goal)}>"


def _state(engine: Engine, index: int, given: object) -> Floats:
    try:
        return engine.regeneration.state(given)
    except ModelError as error:
        text = str(error).replace("regeneration_state", f"states[{index}]")
        raise ModelError(text.removesuffix(", or leave the choice to steadysim")) from None


def _single_holding(jumps: Jumps, origin: Floats, goal: Floats) -> KnownPhase | None:
    """Return the phase's exact means, if every way out of `origin` leads to `goal`."""
    # In discrete time the holding time is geometric, and its mean has the same form.
    rates, targets, (reward_rate,) = jumps.out_of(origin)
    leaving = (targets != origin).any(axis=1)
    if not leaving.any() or (targets[leaving] != goal).any():
        return None
    length = 1 / float(rates[leaving].sum())
    return KnownPhase(reward=float(reward_rate) * length, length=length)


def _check_transitions(weights: Sparse, states: list[int], engine: Engine, cuts: Sequence[Floats]) -> None:
    # Staying put is part of a holding time, not a return.
    moves = weights - scipy.sparse.diags_array(weights.diagonal())
    for index in range(len(states) - 1):
        out_of_turn = [0, *range(index + 2, len(states))]
        barred = [states[other] for other in out_of_turn]
        open_rows = np.ones(weights.shape[0])
        open_rows[[*barred, states[index + 1]]] = 0
        open_rows[states[index]] = 1
        within = (scipy.sparse.diags_array(open_rows) @ moves).tocsr()
        within.eliminate_zeros()
        entered = np.isin(barred, within[reachable_states(within, states[index])].indices)
        if entered.any():
            raise _out_of_order(engine, cuts, index, out_of_turn[int(entered.argmax())])


def _check_path(model: Model, engine: Engine, cuts: Sequence[Floats]) -> None:
    tracer = model._engine(Request("states"))
    width = tracer.core.columns + 1
    # The check is no part of any estimate, and a fixed seed gives the same answer every time.
    key = next(Streams(0).keys("order"))
    with finishing(tracer, cuts[0]):
        rows = drivers.path(tracer.core, None, key, cuts[0], np.inf, _WATCHED_VALUES // max(width, 8))
    numbers = {tuple(cut.tolist()): index for index, cut in enumerate(cuts)}
    phase, previous = 0, 0
    for state in rows.reshape(-1, width)[:, 2:].tolist():
        reached = numbers.get(tuple(state), -1)
        if reached == (phase + 1) % len(cuts):
            phase = reached
        elif reached > phase or (reached == 0 and previous != 0):
            raise _out_of_order(engine, cuts, phase, reached)
        previous = reached


def _out_of_order(engine: Engine, cuts: Sequence[Floats], phase: int, reached: int) -> ModelError:
    origin, goal, early = (engine.messages.describe(cuts[index]) for index in (phase, phase + 1, reached))
    return ModelError(
        f"from {origin} a path can reach {early} before {goal}, so cycles do not pass through the states in "
        "this order; reorder them, or leave out those that a cycle can skip"
    )
