"""Lowers a finite chain to the core's alias tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse

from steadysim import _checks
from steadysim._core.chain import Chain
from steadysim._typing import Floats, Integers
from steadysim.errors import ModelError
from steadysim.estimators.sums import Layout, Ratio
from steadysim.models.engine import Blueprint, Engine, Request, Settled, Variant
from steadysim.models.invariants import fixed_means
from steadysim.models.matrices import Sparse, entry_rows

if TYPE_CHECKING:
    from steadysim.models.chain import MarkovChain


@dataclass(kw_only=True, eq=False)
class ChainEngine(Engine):
    """A chain, ready to run."""

    chain: MarkovChain
    jumps: Sparse
    holding_times: Floats
    # The states that a run may come back to.
    states: Integers

    def state(self, given: object) -> Floats:
        """Return the core's form of a state number."""
        state = _checks.count("regeneration_state", given, ModelError, minimum=0)
        if state not in self.states:
            raise ModelError(
                f"regeneration_state={state} is not a state that the chain keeps returning to; choose one of "
                f"{_checks.listing(self.states[:5].tolist())}, or leave the choice to steadysim"
            )
        return np.array([float(state)])

    def describe(self, state: Floats) -> str:
        """Return a state in the user's terms."""
        return f"state {int(state[0])}"

    def starts_surely(self) -> bool:
        """Say yes: every level is a function of the state."""
        return True

    def never_changes(self, measure: str) -> bool:
        """Say whether all the states that can be reached have one reward."""
        return bool(np.ptp(self.chain._reward_rate(measure)[self.chain._reachable]) == 0)

    def scatter(self, generator: np.random.Generator, count: int) -> Floats:
        """Return the two ends of the chain, the states behind its least likely jumps, and random ones."""
        jumps = self.jumps
        inside = np.zeros(jumps.shape[0])
        inside[self.states] = 1
        with np.errstate(all="ignore"):
            # How readily each state is entered: the sum of the chances of the jumps into it.
            entering = np.asarray(np.nan_to_num(inside / jumps.sum(axis=1), posinf=0) @ jumps)[self.states]
        rare = min(count // 3, len(entering))
        chosen = [
            self.states.min(),
            self.states.max(),
            *self.states[np.argsort(entering, kind="stable")[:rare]],
        ]
        others = generator.choice(self.states, count - len(chosen), replace=len(self.states) < count)
        return np.array([*chosen, *others], dtype=float)[:, None]

    def shows_every_regime(self, sample: Callable[[], Floats]) -> bool:
        """Say whether the sample holds every state."""
        return len(np.unique(sample())) == len(self.states)

    def slowest_state(self) -> tuple[Floats, float]:
        """Return the state with the longest mean holding time, and that time."""
        state = self.states[np.argmax(self.holding_times[self.states])]
        return np.array([float(state)]), float(self.holding_times[state])


def lower_chain(chain: MarkovChain, request: Request) -> ChainEngine:
    """Return the engine for one run."""
    long_run = request.goal == "long_run"
    states = chain._recurrent() if long_run else chain._reachable
    rewards = {name: chain._reward_rate(name) for name in request.measures}
    if long_run and len(states) == 1:
        raise Settled(
            {name: float(reward[states[0]]) for name, reward in rewards.items()},
            f"the chain ends in the absorbing state {states[0]}, so this is simply that state's reward",
        )
    if request.goal == "states":
        rewards = {"state": np.arange(chain.size, dtype=float)}
    jumps, holding_times = _steps(chain, request, states)
    sampled = request.holding_times == "sampled" and not chain._discrete

    offsets = dict.fromkeys(rewards, 0.0)
    constants: dict[str, tuple[float, float]] = {}
    if long_run:
        for name, reward in rewards.items():
            low, high = reward[states].min(), reward[states].max()
            offsets[name] = float(np.clip(0, low, high))
            if low == high:
                constants[name] = (offsets[name], 0.0)
        rewards = {name: reward - offsets[name] for name, reward in rewards.items() if name not in constants}
        if not sampled:
            for name, (mean, error) in fixed_means(jumps, holding_times, rewards, states).items():
                constants[name] = (mean + offsets[name], error + float(np.spacing(abs(offsets[name]))))
                del rewards[name]

    levels = np.column_stack([holding_times, *rewards.values()])
    blueprint = partial(Blueprint, Chain, jumps.indptr, jumps.indices, jumps.data)
    controlled: tuple[Variant, ...] = ()
    if isinstance(request.control_variates, tuple):
        wider = np.column_stack([levels, *_controls(chain, request.control_variates)])
        controlled = (Variant(blueprint(wider, sampled), 1 + wider.shape[1] // 8, required=True),)
    return ChainEngine(
        chain=chain,
        blueprint=blueprint(levels, sampled),
        controlled=controlled,
        layout=Layout({name: Ratio(column, 0, offsets[name]) for column, name in enumerate(rewards, 1)}),
        start=np.array([float(states[0])]),
        cost=1 + len(rewards) // 8,
        constants=constants,
        jumps=jumps,
        holding_times=holding_times,
        states=states,
    )


def _controls(chain: MarkovChain, functions: tuple[object, ...]) -> Iterator[Floats]:
    """Yield the generator applied to each test function, whose long-run mean is zero."""
    weights = chain._weights
    sources = entry_rows(weights)
    for index, function in enumerate(functions):
        try:
            values = np.asarray(function, dtype=float)
        except (TypeError, ValueError, OverflowError):
            values = np.empty(0)
        if values.shape != (chain.size,) or not np.isfinite(values).all():
            raise ModelError(
                f"control_variates[{index}] must be a vector of {chain.size:,} finite numbers, one for each "
                "state; give a single test function as a list of one"
            )
        changes = weights.data * (values[weights.indices] - values[sources])
        yield np.bincount(sources, changes, chain.size).astype(float)


def _steps(chain: MarkovChain, request: Request, states: Integers) -> tuple[Sparse, Floats]:
    """Return the weights of each state's possible steps, and the mean time that a step from it takes."""
    exit_rates = chain._exit_rates
    if chain._discrete:
        if request.uniformization_rate is not None:
            raise ModelError("a DTMC already takes one step per unit time; leave out uniformization_rate")
        return chain._weights, exit_rates
    fastest = int(states[np.argmax(exit_rates[states])])
    if request.sampler == "jump" or exit_rates[fastest] == 0:
        with np.errstate(divide="ignore", over="ignore"):
            return chain._weights, 1 / exit_rates
    rate = float(request.uniformization_rate or exit_rates[fastest])
    if rate < exit_rates[fastest] * (1 - 1e-12):
        raise ModelError(
            f"uniformization_rate={rate:g} is below the exit rate {exit_rates[fastest]:g} of state "
            f"{fastest}; raise it, or leave it out"
        )
    jumps = (chain._weights + scipy.sparse.diags_array(np.maximum(rate - exit_rates, 0))).tocsr()
    jumps.eliminate_zeros()
    return jumps, np.full(chain.size, 1 / rate)
