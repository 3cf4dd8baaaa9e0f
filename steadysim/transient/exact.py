"""The same integrals for finite chains, without simulation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.models.base import Model
from steadysim.models.chain.model import as_chain, chain_data
from steadysim.solvers import transient
from steadysim.transient import laws
from steadysim.transient.weights import law_of, total_of

_MOST_ATOMS = 10**6


def exact_integral(chain: Model, measure: str, weight: Any) -> float:
    """Return the value that `time_integral` estimates, for a finite chain, by linear algebra.

    Discounting solves the resolvent equation; other weights use uniformization (Jensen 1953). The chain
    may have any number of closed classes.

    Parameters
    ----------
    chain : CTMC, DTMC or PopulationModel
        A population model is solved as its `to_ctmc()`.
    measure : str
        One of its rewards.
    weight : Discounted, Average, At or SciPy distribution
        A SciPy distribution is summed or integrated numerically, leaving out a tail of 1e-15.

    Returns
    -------
    float
        The expected integral from the initial state.

    Examples
    --------
    >>> import steadysim as ss
    >>> from steadysim.transient import Discounted, exact_integral
    >>> bulb = ss.CTMC([[0, 1], [0, 0]], rewards={"lit": [1, 0]})
    >>> exact_integral(bulb, "lit", Discounted(rate=1))
    0.5
    """
    law, chain = law_of("weight", weight), as_chain(chain)
    data = chain_data(chain)
    if isinstance(law, laws.ExponentialLaw):
        return transient.discounted(chain, measure, law.rate) * (law.rate * total_of(weight))
    if isinstance(law, laws.UniformLaw):
        return transient.average(chain, measure, law.until)
    if isinstance(law, laws.Instant):
        return transient.value_at(chain, measure, law.low)
    horizon = float(law.time_at(np.array([laws.LEAST_TAIL]))[0])
    mean_at = transient.mean_function(chain, measure, horizon)
    if data.discrete:
        times = _lattice(math.floor(law.low), horizon + 1)
        return _weighted_sum(mean_at, times[:-1], -np.diff(law.tail_from(times)))
    if law.discrete:
        assert isinstance(law, laws.SciPyLaw)
        if listed := law.distribution.listed_atoms(law.low):
            return _weighted_sum(mean_at, *listed)
        times = _lattice(law.low, horizon)
        return _weighted_sum(mean_at, times, -np.diff(law.tail(times + 0.5), prepend=1.0))
    return _quadrature(mean_at, law, float(data.exit_rates.max()))


def _lattice(low: float, high: float) -> Floats:
    if high - low > _MOST_ATOMS:
        raise ModelError(
            f"the weight spreads over {high - low:.3g} whole times, too many to sum; use time_integral"
        )
    return low + np.arange(math.floor(high - low + 1e-9) + 1.0)


def _weighted_sum(mean_at: Callable[[float], float], times: Floats, weights: Floats) -> float:
    return math.fsum(
        weight * mean_at(time) for time, weight in zip(times, weights, strict=True) if weight > 0
    )


def _quadrature(mean_at: Callable[[float], float], law: laws.Law, fastest: float) -> float:
    """Integrate over tail probabilities, with breaks at every time scale on which the chain may change."""
    from scipy.integrate import quad

    scales = law.tail(np.logspace(-2, 39, 42, base=4, dtype=float) / fastest) if fastest else np.empty(0)
    breaks = np.unique([*scales, *10.0 ** np.arange(-12, 0, 2)])
    value: float = quad(
        lambda tail: mean_at(float(law.time_at(np.array([tail]))[0])),
        0,
        1,
        points=breaks[(breaks > 1e-13) & (breaks < 1 - 1e-13)],
        epsabs=1e-13 * max(abs(mean_at(time)) for time in law.time_at(np.linspace(0.01, 0.99, 9))),
        epsrel=1e-9,
        limit=500,
    )[0]
    return value
