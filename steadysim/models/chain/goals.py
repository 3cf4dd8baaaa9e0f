"""Goals of a finite chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from steadysim._core import audit
from steadysim._typing import Flags, Floats
from steadysim.errors import ModelError
from steadysim.models.chain.data import ChainData
from steadysim.models.chain.engine import lower_chain
from steadysim.models.engine import Engine, ModelFactory, Request
from steadysim.models.formulas.compiler import build_program, evaluator
from steadysim.models.formulas.goals import GoalColumns
from steadysim.models.formulas.graph import Graph
from steadysim.models.goals import Goal, Goals, Markov, Question
from steadysim.models.graphs import structure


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


def chain_goals(chain: ChainData, question: Question) -> Goals:
    """Return the goals of a question about a chain. Their importances come from a guide, unless given."""
    offset, payoffs = 0.0, list[Flags]()
    if question.conditions:
        sets = [values_of(chain, name, given) != 0 for name, given in question.conditions.items()]
        earned = [] if question.measure is None else [values_of(chain, "reward", question.measure)]
        # A path that can no longer succeed ends as one that met the second condition does.
        misses = np.any([~structure.leading_to(chain.weights, sets[0]), *sets[1:]], axis=0)
        payoffs = [sets[0], misses] if misses.any() else sets[:1]
    else:
        assert question.measure is not None
        reward = chain.reward_rate(question.measure)
        offset = 0.0 if question.typical is None else float(reward[int(question.typical[0])])
        earned = [reward - offset]
    importances = [np.zeros(chain.size)] * max(len(payoffs), 1)
    if question.importance is not None:
        importances[0] = values_of(chain, "importance", question.importance)
    columns = [*earned, *(each.astype(float) for each in payoffs), *importances]
    own = replace(chain, rewards={f"column {index}": each for index, each in enumerate(columns, 1)})
    weights, holding_times = chain.weights, "sampled" if question.sampled else "mean"
    with np.errstate(divide="ignore", over="ignore"):
        rows = np.column_stack([1 / chain.exit_rates, *columns])
    first = 1 + len(earned) * bool(payoffs)

    def restarted() -> ChainData:
        return _restarting(chain, np.any(payoffs, axis=0), *earned)

    def settling(_: Sequence[int]) -> tuple[Engine, tuple[str, ...]]:
        # States are numbered in no promised order, but a mean of the numbers still shows where paths are.
        numbered = replace(restarted() if payoffs else chain, rewards={"state": np.arange(float(chain.size))})
        return lower_chain(numbered, Request("long_run", ("state",), holding_times="mean")), ("state",)

    return Goals(
        lower=lambda: lower_chain(
            own, Request("reward_rates", tuple(own.rewards), holding_times=holding_times)
        ),
        integrals=1 + len(earned),
        terminals=len(payoffs),
        goals=tuple(Goal(first + index, index) for index in range(len(importances))),
        numerators=(1,) * len(earned),
        offset=offset,
        conditions=tuple((first + index,) for index in range(len(payoffs))),
        markov=Markov(
            jumps=ModelFactory(_jumps, weights.indptr, weights.indices, weights.data, rows),
            start=np.array([float(chain.initial)]),
            discrete=chain.discrete,
            signed=any(each.min() < 0 for each in earned),
            size=weights.nnz + chain.size,
        ),
        settling=settling,
        restarting=lambda: lower_chain(
            restarted(), Request("reward_rates", ("earned",), holding_times="mean")
        ),
    )


def _restarting(chain: ChainData, target: Flags, earned: Floats | float = 1.0) -> ChainData:
    """Return the chain that goes from the target straight back to its initial state."""
    ends, rate = np.flatnonzero(target), 1.0 if chain.discrete else chain.exit_rates.max()
    back = scipy.sparse.csr_array(
        (np.full(len(ends), rate), (ends, np.full(len(ends), chain.initial))), shape=chain.weights.shape
    )
    weights = scipy.sparse.csr_array(scipy.sparse.diags_array(1.0 - target) @ chain.weights + back)
    weights.eliminate_zeros()
    weights.sort_indices()
    return replace(chain, weights=weights, rewards={"earned": np.where(target, 0.0, earned)})


def _jumps(starts: Any, targets: Any, weights: Floats, rows: Floats) -> Any:
    return audit.chain_jumps(starts.astype(np.uint32), targets.astype(np.uint32), weights, rows)
