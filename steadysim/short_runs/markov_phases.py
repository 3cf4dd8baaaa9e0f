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
from steadysim.models.base import Model, require_model
from steadysim.models.chain import MarkovChain
from steadysim.models.engine import Engine, Request
from steadysim.models.matrices import Sparse
from steadysim.models.population.engine import PopulationEngine
from steadysim.models.population.model import PopulationModel
from steadysim.models.structure import reachable_states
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
    if not isinstance(require_model(model), MarkovChain | PopulationModel):
        raise ModelError("chain_phases needs a Markov model: a CTMC, a DTMC or a PopulationModel")
    engine = lowered.engine
    if isinstance(states, str | Mapping) or not isinstance(states, Iterable):
        raise TypeError(f"states must be a list of states, not {states!r:.80}")
    cuts = [_state(engine, index, given) for index, given in enumerate(states)]
    if not cuts or len({tuple(cut.tolist()) for cut in cuts}) < len(cuts):
        raise ModelError("states must list at least one state, and none of them twice")

    _check_order(model, engine, cuts)
    phases = [
        _single_stay(model, engine, measure, origin, goal) or Phase(_Passage(lowered, origin, goal))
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
        describe = self._lowered.engine.describe
        return f"<from {describe(self._origin)} to {describe(self._goal)}>"


def _state(engine: Engine, index: int, given: object) -> Floats:
    try:
        return engine.state(given)
    except ModelError as error:
        text = str(error).replace("regeneration_state", f"states[{index}]")
        raise ModelError(text.removesuffix(", or leave the choice to steadysim")) from None


def _single_stay(
    model: Model, engine: Engine, measure: str, origin: Floats, goal: Floats
) -> KnownPhase | None:
    """Return the phase's exact means, if every way out of `origin` leads to `goal`."""
    if isinstance(model, MarkovChain):
        # In discrete time the stay is geometric, and its mean has the same form.
        row = model._weights[[int(origin[0])]]
        rates, level = row.data, model._reward_rate(measure)[int(origin[0])]
        changes = row.indices[:, None] - origin
    else:
        assert isinstance(engine, PopulationEngine)
        evaluator = engine.diagnostician.evaluator
        if error := evaluator.fault(origin):
            raise error
        (rates,), ((level,),) = evaluator(origin[None])
        rates, changes = rates[rates > 0], engine.network.stoichiometry[np.flatnonzero(rates > 0)].toarray()
    leaving = changes.any(axis=1)
    if not leaving.any() or (origin + changes[leaving] != goal).any():
        return None
    length = 1 / float(rates[leaving].sum())
    return KnownPhase(reward=float(level) * length, length=length)


def _check_order(model: Model, engine: Engine, cuts: Sequence[Floats]) -> None:
    if isinstance(model, MarkovChain):
        states = [int(cut[0]) for cut in cuts]
        if transient := np.setdiff1d(states, model._recurrent()).tolist():
            raise ModelError(
                f"the chain can leave state {transient[0]} for good, so no cycle passes through it"
            )
        _check_transitions(model._weights, states, engine, cuts)
        return
    assert isinstance(engine, PopulationEngine)
    space = engine.diagnostician.space
    if space is None or not space.complete:
        _check_path(model, engine, cuts)
    else:
        states = [int((space.states == cut).all(axis=1).argmax()) for cut in cuts]
        _check_transitions(space.rates, states, engine, cuts)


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
    origin, goal, early = (engine.describe(cuts[index]) for index in (phase, phase + 1, reached))
    return ModelError(
        f"from {origin} a path can reach {early} before {goal}, so cycles do not pass through the states in "
        "this order; reorder them, or leave out those that a cycle can skip"
    )
