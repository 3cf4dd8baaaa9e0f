"""Exact expectations over a finite or discounted horizon, from a chain's initial state.

The chain may have any number of closed classes. X(t) is the reward per unit time at t: for a transition
reward, its expected rate. In a DTMC a step takes one unit of time, over which X is constant.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.models.base import Model
from steadysim.models.chain import chain_data
from steadysim.models.chain.data import ChainData
from steadysim.models.graphs.matrices import Sparse, row_sums, with_entries
from steadysim.solvers import equations
from steadysim.solvers.system import UnsolvedError

# Work is counted in entries of a sparse product. A call costs about _CALL of them, and one pays for
# about _DENSE_GAIN multiplications in a dense product.
_MOST_WORK = 5e10
_CALL = 5000
_DENSE_GAIN = 10
_MOST_SHARED_STEPS = 10**6
# Beyond this a discount factor is zero in floating point.
_STEEPEST_DISCOUNT = 700.0


def discounted(chain: Model, measure: str, rate: float) -> float:
    """Return the expected integral of ``exp(-rate * t) * X(t)`` over all time, from the resolvent.

    Examples
    --------
    >>> from steadysim.models.chain import CTMC
    >>> from steadysim.solvers.transient import discounted
    >>> discounted(CTMC([[0, 1], [0, 0]], rewards={"alive": [1, 0]}), "alive", 1.0)
    0.5
    """
    rate = _checks.positive("rate", rate)
    data = chain_data(chain)
    rates, reward, start = _reachable_part(data, measure)
    # Discounting whole steps by exp(-rate) is the resolvent of P - I at exp(rate) - 1.
    clock = math.expm1(min(rate, _STEEPEST_DISCOUNT)) if data.discrete else rate
    return float(equations.at_exponential_time(rates, reward, clock)[start]) / rate


def average(chain: Model, measure: str, until: float) -> float:
    """Return the expected average of X from time 0 to `until`, by uniformization (Jensen 1953).

    Examples
    --------
    >>> from steadysim.models.chain import DTMC
    >>> from steadysim.solvers.transient import average
    >>> round(average(DTMC([[0, 1], [1, 0]], rewards={"heads": [0, 1]}), "heads", 2.5), 6)
    0.4
    """
    return over_horizon(chain_data(chain), measure, _checks.positive("until", until))[1]


def value_at(chain: Model, measure: str, time: float) -> float:
    """Return the expected value of X at `time`, by uniformization (Jensen 1953).

    Examples
    --------
    >>> from steadysim.models.chain import CTMC
    >>> from steadysim.solvers.transient import value_at
    >>> round(value_at(CTMC([[0, 1], [0, 0]], rewards={"alive": [1, 0]}), "alive", 1.0), 6)
    0.367879
    """
    return over_horizon(chain_data(chain), measure, _checks.non_negative("time", time))[0]


def mean_function(chain: Model, measure: str, horizon: float) -> Callable[[float], float]:
    """Return the expected value of X as a function of time, for many calls up to `horizon`."""
    data = chain_data(chain)
    step, speed, reward, start = _uniformized(data, measure)
    if speed * horizon > _MOST_SHARED_STEPS or speed * horizon * (step.nnz + _CALL) > _MOST_WORK:
        return partial(value_at, chain, measure)
    means = np.empty(len(poisson_weights(speed * horizon)) + 1)
    for count in range(len(means)):
        means[count], reward = reward[start], np.asarray(step @ reward)

    def mean_at(time: float) -> float:
        if data.discrete:
            return float(means[math.floor(time)])
        weights = poisson_weights(speed * time)
        return float(weights @ means[: len(weights)])

    return mean_at


def poisson_weights(mean: float, *, far: bool = False) -> Floats:
    """Return the Poisson probabilities from 0 on, leaving out a tail under 1e-40, or if `far` 1e-300."""
    # They are built outward from the mode, so that none underflows early.
    mode, last = (
        math.floor(mean),
        math.ceil(mean + (40 * math.sqrt(mean) + 170 if far else 14 * math.sqrt(mean) + 30)),
    )
    below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights: Floats = np.concatenate([below, [1.0], above])
    return weights / float(weights.sum())


def _uniformized(chain: ChainData, measure: str) -> tuple[Sparse, float, Floats, int]:
    """Return the matrix of one step, the steps per unit time, the reward and the initial state's place."""
    rates, reward, start = _reachable_part(chain, measure)
    if chain.discrete:
        states = np.sort(chain.reachable)
        return chain.weights[states][:, states], 1.0, reward, start
    return *uniformize(rates), reward, start


def uniformize(rates: Sparse) -> tuple[Sparse, float]:
    """Return the matrix of one step, and the steps per unit time."""
    exits = row_sums(rates)
    speed = float(exits.max())
    if speed == 0:
        return rates, speed
    staying = scipy.sparse.diags_array((speed - exits) / speed, format="csr")
    return with_entries(rates, rates.data / speed) + staying, speed


def _reachable_part(chain: ChainData, measure: str) -> tuple[Sparse, Floats, int]:
    """Return the rates and the reward on the reachable states, and the place of the initial one."""
    reward = chain.reward_rate(measure)
    states = np.sort(chain.reachable)
    return equations.rates_among(chain, states), reward[states], int(np.searchsorted(states, chain.initial))


def over_horizon(chain: ChainData, measure: str, time: float) -> tuple[float, float]:
    """Return the expected value at `time` and the expected average up to it."""
    step, speed, reward, start = _uniformized(chain, measure)
    final, mean = after_time(step, speed, reward, time, discrete=chain.discrete)
    return float(final[start]), float(mean[start])


def after_time(
    step: Sparse, speed: float, reward: Floats, time: float, *, discrete: bool, most: float = math.inf
) -> tuple[Floats, Floats]:
    """Return the same from every state, in at most so many operations. `reward` may have several columns."""
    steps = speed * time
    if steps == 0:
        return reward, reward
    stepping_work = steps * (step.nnz + _CALL)
    squaring_work = (math.log2(steps + 1) + 10) * (len(reward) ** 3 / _DENSE_GAIN + 50 * _CALL)
    if min(stepping_work, squaring_work) > min(_MOST_WORK, most / _DENSE_GAIN):
        raise UnsolvedError(
            f"a horizon of {time:g} is {steps:.3g} steps of a chain with {len(reward):,} states, too many "
            "to solve exactly; shorten it, or ask for the long run"
        )
    if stepping_work <= squaring_work:
        return _by_stepping(step, reward, steps, discrete=discrete, far=True)
    return _by_squaring(step, reward, steps, discrete=discrete)


def _step_weights(steps: float, *, discrete: bool, far: bool) -> tuple[Floats, Floats]:
    """Return, for each k, the chance of ending after k steps and the share of time spent after k steps."""
    if discrete:
        counts = np.arange(math.floor(steps) + 1)
        return (counts == counts[-1]).astype(float), np.minimum(steps - counts, 1) / steps
    ending = poisson_weights(steps, far=far)
    # Given n steps, each of the n + 1 stretches between them has the same expected length.
    return ending, np.cumsum((ending / np.arange(1, len(ending) + 1))[::-1])[::-1]


def _by_stepping(
    step: Sparse, reward: Floats, steps: float, *, discrete: bool, far: bool = False
) -> tuple[Floats, Floats]:
    """Return, from every state, the final value and the average. `reward` may have several columns."""
    final, mean = np.zeros(reward.shape), np.zeros(reward.shape)
    for ending, share in zip(*_step_weights(steps, discrete=discrete, far=far), strict=True):
        if ending:
            final += ending * reward
        mean += share * reward
        reward = np.asarray(step @ reward)
    return final, mean


def _by_squaring(step: Sparse, reward: Floats, steps: float, *, discrete: bool) -> tuple[Floats, Floats]:
    """Return the same as `_by_stepping`, by doubling a short stretch: for stiff chains and long horizons."""
    if discrete:
        count, power, stretch = math.floor(steps), step.toarray(), reward
        rest = (steps - count) / steps
    else:
        count, rest = 2 ** max(math.floor(math.log2(steps)), 0), 0.0
        power, shares = _by_stepping(step, np.eye(len(reward)), steps / count, discrete=False)
        stretch = shares @ reward
    # `power` spans `length` stretches and `stretch` is the average over them. Each binary digit of
    # `count` puts that span in front of the horizon built so far.
    final, mean = reward, rest * reward
    for digit in range(count.bit_length()):
        length = 1 << digit
        if count & length:
            final, mean = power @ final, (1 - rest) * (length / count) * stretch + power @ mean
        stretch = (stretch + power @ stretch) / 2
        power = power @ power
        # Otherwise the rounding in each row sum would double with every squaring.
        power /= power.sum(axis=1, keepdims=True)
    return final, mean
