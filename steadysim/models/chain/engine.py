"""Lowers a finite chain to the core's alias tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from steadysim import _checks, _core
from steadysim._core import audit
from steadysim._core.chain import Chain
from steadysim._typing import Floats, Integers
from steadysim.errors import ModelError
from steadysim.estimators.sums import Layout, Ratio
from steadysim.models.chain.data import ChainData
from steadysim.models.engine import (
    Absorbed,
    Certainty,
    Controls,
    Diagnostics,
    Engine,
    Exploration,
    Jumps,
    Messages,
    ModelFactory,
    Proofs,
    Regeneration,
    Request,
    Variant,
)
from steadysim.models.graphs.invariants import fixed_means
from steadysim.models.graphs.matrices import Sparse, entry_rows


@dataclass(frozen=True, eq=False)
class _Questions:
    """Answers a run's questions about a chain."""

    chain: ChainData
    measures: tuple[str, ...]
    # The states that a run may come back to.
    states: Integers
    # By number of columns: the jump chain, and its table of holding times and reward rates.
    factories: dict[int, ModelFactory]
    rows: dict[int, Floats]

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

    def require_recurrent_start(self) -> None:
        """Raise if the initial state is transient."""
        if self.chain.initial not in (recurrent := self.chain.recurrent):
            raise ModelError(
                f"cycles begin at the initial state, but the chain can leave state {self.chain.initial} for "
                f"good; set initial= to a state that it keeps returning to, such as {recurrent[0]}"
            )

    def certainty(self, measure: str) -> Certainty:
        """Return what is sure of a measure: it is constant if all reachable states have one reward."""
        constant = np.ptp(self.chain.reward_rate(measure)[self.chain.reachable]) == 0
        return Certainty.AT_START | (Certainty.CONSTANT if constant else Certainty.NONE)

    def jumps_out_of(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rates out of a state (in discrete time, the chances), their targets and its rewards."""
        row = self.chain.weights[[int(state[0])]]
        rewards = [self.chain.reward_rate(name)[int(state[0])] for name in self.measures]
        return row.data, row.indices[:, None].astype(float), np.array(rewards)

    def graph(self, states: list[Floats]) -> tuple[Sparse, list[int]]:
        """Return the weights and the numbers of these states, which must be recurrent."""
        numbers = [int(state[0]) for state in states]
        if transient := np.setdiff1d(numbers, self.chain.recurrent).tolist():
            raise ModelError(
                f"the chain can leave state {transient[0]} for good, so no cycle passes through it"
            )
        return self.chain.weights, numbers

    def dispersed_starts(self, origin: Floats, generator: np.random.Generator, count: int) -> Floats:
        """Return the two ends of the chain, the states at either end of its rarest jumps, and random ones."""
        chosen = [self.states.min(), self.states.max(), *self._around_rare_jumps[: count // 2]]
        others = generator.choice(self.states, count - len(chosen))
        return np.unique(np.array([*chosen, *others], dtype=float))[:, None]

    @cached_property
    def _around_rare_jumps(self) -> Integers:
        """States that are hard to enter, by turns with those that have a rare exit, as a trap must."""
        weights, rates = self.chain.weights, self.chain.exit_rates
        inside = np.zeros(self.chain.size)
        inside[self.states] = 1 / rates[self.states]
        entering = np.asarray(inside @ weights)[self.states]
        rarest = np.minimum.reduceat(np.append(weights.data, 0), weights.indptr[:-1])[self.states]
        by_turns = [_least(chances, 8) for chances in (entering, rarest * inside[self.states])]
        return self.states[np.column_stack(by_turns).ravel()]

    def extreme_states(self, columns: int, weights: Sequence[Mapping[int, float]]) -> Floats:
        """Return the states where one visit adds most to each combination of columns, up and down."""
        rows = self.rows[columns][self.states]
        found = set()
        with np.errstate(all="ignore"):
            for combination in weights:
                rate = sum(weight * (rows[:, k] if k else 1.0) for k, weight in combination.items() if weight)
                excess = np.nan_to_num(rate * rows[:, 0])
                found |= {excess.argmax(), excess.argmin()}
        return self.states[sorted(found)].astype(float)[:, None]

    def audited(self, columns: int) -> tuple[_core.Model, audit.Jumps]:
        """Return the jump chain with so many columns, and its jumps."""
        weights = self.chain.weights
        arrays = (
            index.view(np.uint32) if index.itemsize == 4 else index
            for index in (weights.indptr, weights.indices)
        )
        return self.factories[columns].core, audit.chain_jumps(
            next(arrays), next(arrays), weights.data, self.rows[columns]
        )

    def jump_name(self, entry: int) -> str:
        """Return one of the chain's entries in words."""
        weights = self.chain.weights
        source = np.searchsorted(weights.indptr, entry, side="right") - 1
        return f"the jump from state {source} to state {weights.indices[entry]}"

    def shows_every_regime(self, sample: Callable[[], Floats]) -> bool:
        """Say whether the sample holds every state."""
        return len(np.unique(sample())) == len(self.states)


def lower_chain(chain: ChainData, request: Request) -> Engine:
    """Return the engine for one run."""
    long_run = request.output == "long_run"
    states = chain.recurrent if long_run else chain.reachable
    rewards = {name: chain.reward_rate(name) for name in request.measures}
    if long_run and len(states) == 1:
        raise Absorbed(
            {name: float(reward[states[0]]) for name, reward in rewards.items()},
            f"the chain ends in the absorbing state {states[0]}, so this is simply that state's reward",
        )
    if request.output == "states":
        rewards = {"state": np.arange(chain.size, dtype=float)}
    jumps, holding_times = _steps(chain, request, states)
    sampled = request.holding_times == "sampled" and not chain.discrete

    offsets = dict.fromkeys(rewards, 0.0)
    constants: dict[str, tuple[float, float]] = {}
    ranges = {
        name: (float(reward[states].min()), float(reward[states].max())) for name, reward in rewards.items()
    }
    if long_run:
        for name in rewards:
            low, high = ranges[name]
            offsets[name] = float(np.clip(0, low, high))
            if low == high:
                constants[name] = (offsets[name], 0.0)
        rewards = {name: reward - offsets[name] for name, reward in rewards.items() if name not in constants}
        if not sampled:
            for name, (mean, error) in fixed_means(jumps, holding_times, rewards, states).items():
                constants[name] = (mean + offsets[name], error + float(np.spacing(abs(offsets[name]))))
                del rewards[name]

    tables = [np.column_stack([holding_times, *rewards.values()])]
    if isinstance(request.control_variates, tuple):
        tables.append(np.column_stack([tables[0], *_controls(chain, request.control_variates)]))

    def factories(steps: Sparse, rows: list[Floats]) -> dict[int, ModelFactory]:
        return {
            each.shape[1]: ModelFactory(Chain, steps.indptr, steps.indices, steps.data, each, sampled)
            for each in rows
        }

    audited = own = factories(jumps, tables)
    if jumps is not chain.weights:
        true_times = _steps(chain, Request(request.output), states)[1]
        tables = [np.column_stack([true_times, each[:, 1:]]) for each in tables]
        audited = factories(chain.weights, tables)
    plain, *controlled = own.values()
    ask = _Questions(chain, request.measures, states, audited, {each.shape[1]: each for each in tables})
    exploration = Exploration(
        ask.audited,
        counted=False,
        size=len(states),
        jump_name=ask.jump_name,
        dispersed_starts=ask.dispersed_starts,
        extreme_states=ask.extreme_states if long_run else None,
        remedy=lambda: ", or solve it with exact()" if long_run else ", or solve it with exact_integral()",
    )
    return Engine(
        factory=plain,
        layout=Layout({name: Ratio(column, 0, offsets[name]) for column, name in enumerate(rewards, 1)}),
        start=np.array([float(states[0])]),
        cost=1 + len(rewards) // 8,
        regeneration=Regeneration(state=ask.state, require_recurrent_start=ask.require_recurrent_start),
        messages=Messages(ask.describe),
        proofs=Proofs(constants, ranges, ask.certainty),
        diagnostics=Diagnostics(exploration=exploration),
        controls=Controls(
            tuple(Variant(each, 1 + max(own) // 8, required=True) for each in controlled),
            ask.shows_every_regime,
        ),
        jumps=Jumps(ask.jumps_out_of, ask.graph),
    )


def _least(values: Floats, count: int) -> Integers:
    """Return the places of the smallest values, in rising order, without sorting them all."""
    places = np.flatnonzero(values <= np.partition(values, min(count, len(values)) - 1)[:count].max())
    return places[np.argsort(values[places], kind="stable")[:count]]


def _controls(chain: ChainData, functions: tuple[object, ...]) -> Iterator[Floats]:
    """Yield the generator applied to each test function, whose long-run mean is zero."""
    weights = chain.weights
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


def _steps(chain: ChainData, request: Request, states: Integers) -> tuple[Sparse, Floats]:
    """Return the weights of each state's possible steps, and the mean time that a step from it takes."""
    exit_rates = chain.exit_rates
    if chain.discrete:
        if request.uniformization_rate is not None:
            raise ModelError("a DTMC already takes one step per unit time; leave out uniformization_rate")
        return chain.weights, exit_rates
    fastest = int(states[np.argmax(exit_rates[states])])
    if request.sampler == "jump" or exit_rates[fastest] == 0:
        with np.errstate(divide="ignore", over="ignore"):
            return chain.weights, 1 / exit_rates
    rate = float(request.uniformization_rate or exit_rates[fastest])
    if rate < exit_rates[fastest] * (1 - 1e-12):
        raise ModelError(
            f"uniformization_rate={rate:g} is below the exit rate {exit_rates[fastest]:g} of state "
            f"{fastest}; raise it, or leave it out"
        )
    jumps = (chain.weights + scipy.sparse.diags_array(np.maximum(rate - exit_rates, 0))).tocsr()
    jumps.eliminate_zeros()
    return jumps, np.full(chain.size, 1 / rate)
