import math

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from known_chains import birth_death, reference_chain
from numpy.testing import assert_allclose

from steadysim.errors import ModelError
from steadysim.models.chain import CTMC, DTMC
from steadysim.solvers.transient import average, discounted, value_at


def test_reference_chain():
    chain = reference_chain()
    found = [discounted(chain, "x", 0.1), average(chain, "x", 20), value_at(chain, "x", 5)]
    assert_allclose(found, [7.411394158, 0.8099811823, 0.7510803350], rtol=1e-9)
    assert value_at(birth_death(3, 1, 1, initial=2), "x", 0) == 2


@pytest.mark.parametrize("time", [1e-9, 0.3, 40, 1e9])
def test_several_closed_classes_and_a_transition_reward(time):
    chain = CTMC([[-4, 1, 3], [0, 0, 0], [0, 0, 0]], rewards={"won": [0, 0, 1], "jumps": np.ones((3, 3))})
    left = -math.expm1(-4 * time)
    assert_allclose(value_at(chain, "won", time), 0.75 * left, rtol=1e-12)
    assert_allclose(average(chain, "jumps", time), left / time, rtol=1e-12)
    assert_allclose(discounted(chain, "won", 1 / time), 3 * time / (4 + 1 / time), rtol=1e-12)


def test_stiff_chain():
    # The first two states mix at once, so the third is reached at rate 1e-9.
    chain = CTMC([[0, 1e9, 0], [1e9, 0, 2e-9], [0, 0, 0]], rewards={"alive": [1, 1, 0]})
    found = [value_at(chain, "alive", 1e9), average(chain, "alive", 1e9), discounted(chain, "alive", 1e-9)]
    assert_allclose(found, [math.exp(-1), 1 - math.exp(-1), 5e8], rtol=1e-11)


def test_large_chain():
    chain = birth_death(3000, 100, np.arange(1, 3000))
    found = [value_at(chain, "x", 1), average(chain, "x", 1), discounted(chain, "x", 1)]
    assert_allclose(found, [100 * (1 - math.exp(-1)), 100 * math.exp(-1), 50], rtol=1e-10)
    with pytest.raises(ModelError, match="too many to solve exactly"):
        value_at(chain, "x", 1e9)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(seed=st.integers(0, 2**32), time=st.floats(0.01, 3000), rate=st.floats(0.05, 5))
def test_random_chains_against_dense_formulas(seed, time, rate):
    rng = np.random.default_rng(seed)
    weights, reward = rng.dirichlet(np.full(4, 0.3), 4), rng.uniform(1, 2, 4)

    def found(model, matrix):
        chain = model(matrix, rewards={"x": reward}, initial=1)
        return [value_at(chain, "x", time), average(chain, "x", time), discounted(chain, "x", rate)]

    generator = weights - np.diag(np.diag(weights))
    generator -= np.diag(generator.sum(axis=1))
    flow = scipy.linalg.expm(time * np.block([[generator, reward[:, None]], [np.zeros(5)]]))[1]
    resolvent = np.linalg.solve(rate * np.eye(4) - generator, reward)[1]
    assert_allclose(found(CTMC, generator), [flow[:4] @ reward, flow[4] / time, resolvent], rtol=1e-9)

    steps, values, ahead = np.arange(3001), [], reward
    for _ in steps:
        values.append(ahead[1])
        ahead = weights @ ahead
    discounts = np.exp(-rate * steps) * (1 - math.exp(-rate)) / rate
    expected = [values[int(time)], np.clip(time - steps, 0, 1) @ values / time, discounts @ values]
    assert_allclose(found(DTMC, weights), expected, rtol=1e-9)


def test_periodic_chain_far_ahead():
    chain = DTMC([[0, 1], [1, 0]], rewards={"x": [0, 1]})
    assert [value_at(chain, "x", 10**12 + extra) for extra in (0, 1, 1.5, 2)] == [0, 1, 1, 0]


@pytest.mark.parametrize("function", [discounted, average, value_at])
def test_bad_arguments(function):
    with pytest.raises(ModelError, match="unknown measure 'y'"):
        function(reference_chain(), "y", 1)
    for number in (-1, math.nan, math.inf, "1"):
        with pytest.raises(ValueError, match="must"):
            function(reference_chain(), "x", number)
