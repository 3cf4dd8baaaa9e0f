"""Goals of a finite chain, whose importance is distance in its graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from steadysim._core import audit
from steadysim._typing import Flags, Floats
from steadysim.errors import ModelError
from steadysim.models.chain.data import ChainData
from steadysim.models.chain.engine import lower_chain
from steadysim.models.engine import Engine, ModelFactory, Request
from steadysim.models.formulas.compiler import build_program, evaluator
from steadysim.models.formulas.goals import GoalColumns
from steadysim.models.formulas.graph import Graph
from steadysim.models.goals import Goal, Goals, Question
from steadysim.models.graphs import structure
from steadysim.models.graphs.matrices import Sparse, entry_rows, row_sums, with_entries

# Even the likeliest jump out of a state takes a path this far, so that distance also counts steps.
_STEP = 0.01
# A state whose reward is within this factor of the largest belongs to a goal apart from the others.
_VAST = 100.0
# A tilt is refined by so many sweeps, or products in all, or until no state's value moves by this share.
_MOST_SWEEPS, _MOST_PRODUCTS, _SETTLED = 2048, 2**24, 1e-3
# The log of a tilt is kept within this, so that a tilted rate is a normal float.
_FURTHEST = 200.0


def values_of(chain: ChainData, argument: str, given: Any) -> Floats:
    """Return a value for each state, from a reward's name, a formula in the rewards' names, or a vector."""
    if isinstance(given, str) and given in chain.rewards:
        if argument != "reward" and not isinstance(chain.rewards[given], np.ndarray):
            raise ModelError(f"{argument} must be about states, but the reward {given!r} is earned at jumps")
        return chain.reward_rate(given)
    if isinstance(given, str):
        vectors = {
            name: each
            for name, each in chain.rewards.items()
            if isinstance(each, np.ndarray) and name in given
        }
        graph = Graph(len(vectors) + 1)
        node = GoalColumns(graph, {name: index for index, name in enumerate(vectors)}, None).read(
            argument, given
        )
        states = np.column_stack([*vectors.values(), np.zeros(chain.size)])
        values = build_program(evaluator(graph, len(vectors) + 1, [node])).evaluate(states).ravel()
    else:
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError, OverflowError):
            values = np.empty(0)
    if values.shape != (chain.size,) or not np.isfinite(values).all():
        raise ModelError(
            f"{argument} must give a finite number for each of the {chain.size:,} states: as a reward's "
            "name, a formula in those names, or a vector"
        )
    return values


def passage_sets(chain: ChainData, conditions: Mapping[str, Any]) -> tuple[list[Flags], Flags, Flags]:
    """Return where each condition holds, where the target can still come first, and where paths may go."""
    sets = [values_of(chain, name, given) != 0 for name, given in conditions.items()]
    return sets, *structure.passage_states(chain.weights, chain.initial, sets[0], np.any(sets, axis=0))


def chain_goals(chain: ChainData, question: Question) -> Goals:
    """Return the goals of a question about a chain."""
    offset, reach = 0.0, None
    if question.conditions:
        sets, hopeful, met = passage_sets(chain, question.conditions)
        earned = [] if question.measure is None else [values_of(chain, "reward", question.measure)]
        # A path that can no longer succeed ends as one that met the second condition does.
        aims = [sets[0], ~hopeful] if (met & ~hopeful).any() else sets[:1]
        payoffs, reach = [each.astype(float) for each in aims], (bool(hopeful[chain.initial]), len(aims) == 1)
        ends = ~hopeful if len(aims) > 1 else _well(chain, chain.initial)
    else:
        assert question.measure is not None
        assert question.typical is not None
        reward = chain.reward_rate(question.measure)
        offset = float(reward[int(question.typical[0])])
        excess = np.zeros(chain.size)
        excess[chain.recurrent] = reward[chain.recurrent] - offset
        vast = _VAST * np.abs(excess) > np.abs(excess).max()
        aims = [each for each in (vast, ~vast & (excess != 0)) if each.any()]
        earned, payoffs = [excess * each for each in aims], []
        ends = _well(chain, int(question.typical[0]))
    lengths = _lengths(chain)
    nearness = [-_distances(lengths, each) for each in aims]
    importances = list(nearness)
    if question.importance is not None and aims:
        importances[0] = values_of(chain, "importance", question.importance)
    columns = [*earned, *payoffs, *importances]
    own = replace(chain, rewards={f"column {index}": each for index, each in enumerate(columns, 1)})
    names, weights = tuple(own.rewards), chain.weights
    watched = names[len(names) - len(aims) :]
    with np.errstate(divide="ignore", over="ignore"):
        rows = np.column_stack([1 / chain.exit_rates, *columns])
    first = 1 + len(earned) * bool(payoffs)
    return Goals(
        engine=lower_chain(
            own, Request("reward_rates", names, holding_times="sampled" if question.sampled else "mean")
        ),
        integrals=1 + len(earned),
        terminals=len(payoffs),
        goals=tuple(Goal(first + index, index) for index in range(len(aims))),
        numerators=tuple(range(1, 1 + len(earned))),
        offset=offset,
        conditions=tuple((first + index,) for index in range(len(payoffs))),
        jumps=ModelFactory(_jumps, weights.indptr, weights.indices, weights.data, rows),
        tilt=_tilt(chain, nearness[0], aims[0], ends) if aims else np.empty(0),
        discrete=chain.discrete,
        settling=lambda: (lower_chain(own, Request("long_run", watched, holding_times="mean")), watched),
        reach=lambda: reach,
        restarting=lambda: _restarting(chain, aims[0], *earned),
    )


def _restarting(chain: ChainData, target: Flags, earned: Floats | float = 1.0) -> Engine:
    """Return the chain that goes from the target straight back to its initial state."""
    ends, rate = np.flatnonzero(target), 1.0 if chain.discrete else chain.exit_rates.max()
    back = scipy.sparse.csr_array(
        (np.full(len(ends), rate), (ends, np.full(len(ends), chain.initial))), shape=chain.weights.shape
    )
    weights = scipy.sparse.csr_array(scipy.sparse.diags_array(1.0 - target) @ chain.weights + back)
    weights.eliminate_zeros()
    weights.sort_indices()
    closed = replace(chain, weights=weights, rewards={"earned": np.where(target, 0.0, earned)})
    return lower_chain(closed, Request("reward_rates", ("earned",), holding_times="mean"))


def _jumps(starts: Any, targets: Any, weights: Floats, rows: Floats) -> Any:
    return audit.chain_jumps(starts.astype(np.uint32), targets.astype(np.uint32), weights, rows)


def _lengths(chain: ChainData) -> Sparse:
    """Return the graph reversed, each jump as long as the log of its odds against the likeliest beside it."""
    weights = chain.weights
    likeliest = weights.max(axis=1).toarray().ravel()
    odds = np.log(likeliest[entry_rows(weights)]) - np.log(weights.data)
    return with_entries(weights, odds + _STEP).T.tocsr()


def _distances(lengths: Sparse, aim: Flags) -> Floats:
    if not aim.any():
        return np.zeros(len(aim))
    found = csgraph.dijkstra(lengths, indices=np.flatnonzero(aim), min_only=True)
    return np.asarray(np.minimum(found, 1 + found[np.isfinite(found)].max()))


def _well(chain: ChainData, state: int) -> Flags:
    """Return the loop that the likeliest jumps lead to from a state, or where they stop."""
    weights, order = chain.weights, dict[int, int]()
    while state not in order and len(order) < _MOST_SWEEPS:
        order[state] = len(order)
        row = slice(*weights.indptr[state : state + 2])
        if row.stop > row.start:
            state = int(weights.indices[row][weights.data[row].argmax()])
    return np.isin(np.arange(chain.size), list(order)[order.get(state, -1) :])


def _tilt(chain: ChainData, nearness: Floats, aim: Flags, ends: Flags) -> Floats:
    """Return by what factor each jump changes the chance of getting to `aim` before `ends`.

    With the true chances, all paths would have one weight. The likeliest path alone misses the many ways
    across a level stretch, whose weights then have a heavy tail, so its guess is averaged over next states.
    """
    weights, origins = chain.weights, entry_rows(chain.weights)
    guess = np.exp(np.clip(nearness[weights.indices] - nearness[origins], -_FURTHEST, _FURTHEST))
    # Half of the paths go on from an end, so that the chance is positive there and on its far side.
    chances = weights.data / row_sums(weights)[origins] * np.where(ends, 0.5, 1.0)[origins]
    step, correction = with_entries(weights, chances * guess), np.ones(chain.size)
    for _ in range(min(_MOST_SWEEPS, _MOST_PRODUCTS // max(weights.nnz, 1))):
        before, averaged = correction, np.asarray(step @ correction)
        correction = np.where(aim, 1.0, np.clip(averaged, 1e-100, 1e100))
        if np.abs(correction / before - 1).max() < _SETTLED:
            break
    tilt = guess * correction[weights.indices] / correction[origins]
    return np.asarray(np.clip(tilt, *np.exp([-_FURTHEST, _FURTHEST])))
