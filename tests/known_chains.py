"""Chains whose answers are known."""

import numpy as np
import scipy.sparse

from steadysim.models.chain import CTMC


def birth_death(size, up, down, *, initial=0):
    """The birth-death chain on the `size` states 0 to size - 1; the reward "x" is the state.

    `up` and `down` are numbers, or give the rates across each of the size - 1 links.
    """
    diagonals = [np.full(size - 1, rate, dtype=float) for rate in (up, down)]
    rates = scipy.sparse.diags_array(diagonals, offsets=[1, -1], shape=(size, size))
    return CTMC(rates, rewards={"x": np.arange(size)}, initial=initial)


def reference_chain():
    """Birth-death on 0 to 10, up at rate 0.5 and down at rate 1, from 0. The mean of "x" is 0.9946262824."""
    return birth_death(11, 0.5, 1.0)
