"""First passages of a finite chain, by linear algebra."""

from __future__ import annotations

import math
from typing import Any

from steadysim.errors import ModelError
from steadysim.models.base import Model
from steadysim.models.chain.model import as_chain
from steadysim.models.goals import Question, never_sure, read_passage
from steadysim.models.population import PopulationModel
from steadysim.models.population.clock import WHY_NOT_MARKOV
from steadysim.solvers.listed import solve

# The jumps in ever longer lists of a population model's states.
_SIZES = (2**17, 2**22, 2**25)


def exact_passage(
    chain: Model,
    target: Any,
    *,
    within: float | tuple[float, float] | None = None,
    before: Any = None,
    ever: bool = False,
    reward: Any = None,
) -> float:
    """Return the mean time from the initial state until a condition holds, or the chance that it does.

    Neither the elimination (Grassmann, Taksar and Heyman 1985) nor the uniformization behind it subtracts,
    so a chance of 1e-100 or a time of 1e100 has all its digits.

    Parameters
    ----------
    chain : CTMC, DTMC or PopulationModel
        A population model is listed only up to the target. It may have infinitely many states, if those
        beyond the likeliest few million change the answer by less than one part in a million.
    target, within, before, ever, reward
        As for `first_passage`.

    Returns
    -------
    float
        The mean time is infinite if the target may never be reached.

    Raises
    ------
    ModelError
        If the chain is too large, or a `reward` is asked for up to a target that may never be reached.

    Examples
    --------
    >>> import steadysim as ss
    >>> pair = ss.CTMC([[0, 2e-6, 0], [1, 0, 1e-6], [0, 1, 0]], rewards={"down": [0, 1, 2]})
    >>> round(ss.exact_passage(pair, "down == 2"))
    500001500000
    """
    conditions, times = read_passage(target, within, before, ever, reward)
    model = chain if isinstance(chain, PopulationModel) else as_chain(chain)
    goals = model._goals(Question(reward, conditions))
    if goals.markov is None:
        raise ModelError(f"the model is not a chain, as {WHY_NOT_MARKOV}; simulate it instead")
    for most_jumps in [goals.markov.size] if goals.markov.size else _SIZES:
        listed = goals.listed(most_jumps, times)
        if (found := solve(goals, listed, times, math.inf)) is not None:
            if found.value == math.inf and reward is not None:
                raise never_sure("paths can get to states from which there is no way to it")
            return found.value
    if listed.distances[-1] == math.inf or not listed.rows[:, 0].all():
        # This raises the error that names the state or the effect which is not valid.
        as_chain(chain)
    raise ModelError(
        f"the answer depends on more than the likeliest {listed.size:,} states; bound the counters with "
        "when=, or simulate it with first_passage()"
    )
