import pickle
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from known_chains import birth_death, reference_chain
from numpy.testing import assert_allclose

from steadysim.errors import ModelError, NoSteadyStateError, SteadyStateWarning
from steadysim.models.chain import CTMC, DTMC
from steadysim.solvers import elimination, equations, exact, preconditioners


def constants(measure):
    return [measure.mean, measure.variance_constant, measure.bias_constant, measure.mse_constant]


def side_by_side(*parts):
    """Independent copies of chains, run at once; "x" is the sum of theirs."""
    rates = reduce(lambda a, b: sp.kronsum(b, a, format="csr"), [part.rates for part in parts])
    total = reduce(np.add.outer, [part.rewards["x"] for part in parts]).ravel()
    return CTMC(rates, rewards={"x": total, "full": total == total.max()})


@pytest.fixture(params=["gth", "direct", "iterative"])
def method(request, monkeypatch):
    """Shrink the budgets, so that a small chain takes the route of a large one."""
    if request.param != "gth":
        monkeypatch.setattr(elimination, "_MOST_OPERATIONS", 0)
    if request.param == "direct":
        monkeypatch.setattr(preconditioners, "_THIN", np.inf)
    if request.param == "iterative":
        monkeypatch.setattr(preconditioners, "_WIDEST_DIRECT", 0)
    return request.param


def test_a_thick_chain_is_iterated_first_and_factored_only_if_that_fails(monkeypatch):
    monkeypatch.setattr(elimination, "_MOST_OPERATIONS", 0)
    part = birth_death(7, 0.8, 1)
    chain, truth = side_by_side(*[part] * 4), 4 * exact(part)["x"].mean
    assert exact(chain).method == "iterative"
    monkeypatch.setattr(preconditioners, "multilevel", lambda *_: lambda vector, side: 0 * vector)
    solution = exact(chain)
    assert solution.method == "direct"
    assert_allclose(solution["x"].mean, truth, 1e-9)


def test_reference_chain(method):
    solution = exact(reference_chain())
    assert solution.method == method
    assert_allclose(constants(solution["x"]), [0.9946262824, 21.39530768, -3.838672964, -289.3082528], 1e-9)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("rates", "weights"),
    [
        ([[-0.3, 0.1, 0.2], [1, -1, 0], [1, 0, -1]], [10, 1, 2]),
        ([[-1, 1, 0], [0, -2, 2], [4, 0, -4]], [4, 2, 1]),
        ([[-1, 1, 0], [0, -1, 1], [0, 2, -2]], [0, 2, 1]),
        ([[0, 1, 0], [1, 0, 0], [0, 0, 0]], [1, 1, 0]),
        ([[0, 1e9, 0], [0, 0, 1e-9], [1, 0, 0]], [1e-9, 1e9, 1]),
        ([[-1, 1], [0, 0]], [0, 1]),
        ([[0]], [1]),
    ],
)
def test_small_chains_at_any_scale(rates, weights, scale):
    solution = exact(CTMC(np.array(rates) * scale, rewards={}))
    assert_allclose(solution.stationary, np.array(weights) / sum(weights), rtol=1e-14)


def test_absorption():
    # The deficit until absorption is 3 times an exponential time with mean 1/2.
    solution = exact(CTMC([[0, 2], [0, 0]], rewards={"x": [4, 7], "jumps": [[0, 1], [0, 0]]}))
    assert_allclose(constants(solution["x"]), [7, 0, -1.5, 4.5])
    assert_allclose(constants(solution["jumps"]), [0, 0, 1, 1])
    still = exact(CTMC([[0]], rewards={"x": [5], "jumps": [[0]]}))
    assert (constants(still["x"]), constants(still["jumps"])) == ([5, 0, 0, 0], [0, 0, 0, 0])


def test_periodic_chain():
    # The centred sum alternates between -1/2 and 0.
    solution = exact(DTMC([[0, 1], [1, 0]], rewards={"x": [0, 1]}))
    assert solution.stationary.tolist() == [0.5, 0.5]
    assert_allclose(constants(solution["x"]), [0.5, 0, -1 / 4, 1 / 8], atol=1e-15)


def test_a_poisson_count_has_variance_equal_to_its_rate():
    chain = CTMC(3 * np.roll(np.eye(4), 1, axis=1), rewards={"jumps": np.ones((4, 4))})
    assert_allclose(constants(exact(chain)["jumps"]), [3, 3, 0, 0], atol=1e-14)


def moments(chain, mean, time):
    """E Y and E Y**2 for Y = reward by `time` less mean * time, from their own backward equations."""
    weights, reward = chain._data.weights.toarray(), chain.rewards["x"]
    zero = np.zeros_like(weights)
    rate, jump = (reward, zero) if reward.ndim == 1 else (zero[0], reward.toarray())
    if isinstance(chain, DTMC):
        gain = jump + (rate - mean)[:, None]
        same, first, second = weights, weights * gain, weights * gain**2
    else:
        same = weights - np.diag(weights.sum(axis=1))
        first, second = weights * jump + np.diag(rate - mean), weights * jump**2
    step = np.block([[same, zero, zero], [first, same, zero], [second, 2 * first, same]])
    flow = np.linalg.matrix_power(step if isinstance(chain, DTMC) else scipy.linalg.expm(step), time)
    return flow[:, : chain.size].sum(axis=1).reshape(3, -1)[1:, chain.initial]


@pytest.mark.parametrize("model", [CTMC, DTMC])
@pytest.mark.parametrize("axes", [1, 2], ids=["state", "transition"])
@settings(derandomize=True, max_examples=25, deadline=None)
@given(size=st.integers(2, 6), transient=st.integers(0, 2), seed=st.integers(0, 2**32))
def test_constants_match_the_moments_at_a_late_time(model, axes, size, transient, seed):
    rng = np.random.default_rng(seed)
    size += transient
    weights = rng.uniform(0.2, 1, (size, size))
    weights[transient:, :transient] = 0
    if model is DTMC:
        weights /= weights.sum(axis=1, keepdims=True)
    else:
        np.fill_diagonal(weights, 0)
    chain = model(weights, rewards={"x": rng.normal(1, 2, (size,) * axes)}, initial=rng.integers(size))
    mean, variance, bias, mse = constants(exact(chain)["x"])
    for time in (150, 300):
        assert_allclose(moments(chain, mean, time), [bias, variance * time + mse], rtol=1e-9, atol=1e-9)


def test_tiny_probabilities_keep_their_digits():
    weights = [Fraction(1, 1000**state) for state in range(21)]
    stationary = exact(birth_death(21, 1, 1000)).stationary
    assert_allclose(stationary, [float(weight / sum(weights)) for weight in weights], rtol=1e-14)
    assert_allclose(stationary[20], 9.99e-61, rtol=1e-14)


def test_a_measure_and_its_complement_have_one_variance():
    top = np.arange(21) == 20
    solution = exact(CTMC(birth_death(21, 1, 1000).rates, rewards={"top": top, "rest": ~top}))
    # Visits to the top are rare, and last an exponential time with mean 1/1000.
    assert_allclose([measure.variance_constant for measure in solution.values()], 2e-63, rtol=5e-3)


@pytest.mark.parametrize("upward", [False, True])
@pytest.mark.parametrize("load", [1e-12, 1e-3, 0.9])
def test_long_queue_whose_probabilities_underflow(load, upward):
    size = 30_000
    solution = exact(birth_death(size, *((1, load) if upward else (load, 1))))
    stationary = solution.stationary[::-1] if upward else solution.stationary
    assert_allclose(stationary, (1 - load) * load ** np.arange(size), rtol=1e-10, atol=1e-280)
    assert_allclose(solution["x"].variance_constant, 2 * load * (1 + load) / (1 - load) ** 4, rtol=1e-10)


def test_a_mode_far_from_both_ends():
    # Infinitely many servers: Poisson, with autocorrelation exp(-t).
    measure = exact(birth_death(60_000, 20_000, np.arange(1, 60_000)))["x"]
    assert_allclose(constants(measure)[:3], [20_000, 40_000, -20_000], rtol=1e-10)


@pytest.mark.parametrize("link", [1e-9, 1e-18, 1e-100])
def test_nearly_decomposable_line(link):
    solution = exact(birth_death(4, [1, link, 1], [1, link, 1]))
    assert_allclose(solution.stationary, 0.25, rtol=1e-14)
    assert_allclose(solution["x"].variance_constant, 2 / link + 2.25, rtol=1e-12)


def test_wells_too_deep_for_floating_point_are_refused():
    up = np.repeat([1e-3, 1], 200)
    with pytest.raises(ModelError, match="beyond floating point"):
        exact(birth_death(401, up, up[::-1]))


def test_independent_queues_by_every_method(method):
    parts = [birth_death(12, 0.9, 1), birth_death(10, 30, 10), birth_death(9, 0.002, 0.1)]
    solution, alone = exact(side_by_side(*parts)), [exact(part) for part in parts]
    assert solution.method == method
    assert solution.residual < 1e-13
    product = reduce(np.kron, [part.stationary for part in alone])
    assert_allclose(solution.stationary, product, rtol=1e-7)
    assert_allclose(constants(solution["x"])[:3], sum(np.array(constants(s["x"])[:3]) for s in alone), 1e-9)


def test_a_wide_chain_is_iterated_and_resolves_rare_states():
    part = birth_death(5, 1, 4)
    solution, alone = exact(side_by_side(*[part] * 7)), exact(part)
    assert solution.method == "iterative"
    assert_allclose(solution["full"].mean, alone.stationary[-1] ** 7, rtol=1e-7)
    assert_allclose(constants(solution["x"])[:3], 7 * np.array(constants(alone["x"])[:3]), rtol=1e-9)


@pytest.mark.parametrize("method", ["iterative"], indirect=True)
def test_iteration_copes_with_time_scales_far_apart(method):
    parts = [birth_death(20, 0.9, 1), birth_death(20, 1000, 700), birth_death(20, 0.001, 0.008)]
    solution = exact(side_by_side(*parts))
    assert_allclose(solution.stationary, reduce(np.kron, [exact(part).stationary for part in parts]), 1e-6)


def test_a_transient_start_by_every_method(method):
    # Both parts only fall, so the integral of "x" is a sum of independent exponential terms.
    parts = [birth_death(30, 0, rate) for rate in (1, 4)]
    both = side_by_side(*parts)
    measure = exact(CTMC(both.rates, rewards=both.rewards, initial=both.size - 1))["x"]
    levels = np.arange(30)
    bias, variance = levels.sum() * (1 + 1 / 4), levels @ levels * (1 + 1 / 16)
    assert_allclose(constants(measure), [0, 0, bias, bias**2 + variance], rtol=1e-9)


@pytest.mark.parametrize("method", ["direct", "iterative"], indirect=True)
def test_a_small_residual_is_not_taken_for_a_right_answer(method):
    chain = side_by_side(birth_death(2, 1e-17, 3e-17), birth_death(20, 1, 2))
    with pytest.raises(ModelError, match="could not be solved to within"):
        exact(chain)


@pytest.mark.parametrize("method", ["iterative"], indirect=True)
def test_a_mean_lost_in_the_solvers_noise_is_flagged(method):
    solution = exact(side_by_side(*[birth_death(12, 1, 1000)] * 3))
    with pytest.warns(SteadyStateWarning, match="too rare"):
        assert solution["full"].mean < 1e-15


def test_refusals(monkeypatch):
    with pytest.raises(NoSteadyStateError, match=r"\{1\}, \{2\}"):
        exact(CTMC([[-4, 1, 3], [0, 0, 0], [0, 0, 0]], rewards={}))
    with pytest.raises(ModelError, match="or a PopulationModel, not ndarray"):
        exact(np.eye(2))
    with pytest.raises(ModelError, match="variance_constant of 'x' overflows"):
        _ = exact(CTMC([[0, 1], [1, 0]], rewards={"x": [0, 1e200]}))["x"].variance_constant
    monkeypatch.setattr(equations, "MOST_STATES", 10)
    with pytest.raises(ModelError, match="11 states and 20 transitions is too large"):
        exact(reference_chain())


def test_a_solution_is_a_frozen_picklable_mapping(method):
    solution = exact(CTMC([[0, 1], [3, 0]], rewards={"uptime": [1, 0]}))
    assert (list(solution), "other" in solution, solution.get("other")) == (["uptime"], False, None)
    with pytest.raises(ModelError, match=r"^unknown measure 'uptim'; did you mean 'uptime'"):
        solution["uptim"]
    with pytest.raises(AttributeError):
        solution["uptime"].mean = 1
    with pytest.raises(ValueError, match="read-only"):
        solution.stationary[0] = 1
    expected = constants(solution["uptime"])
    assert constants(pickle.loads(pickle.dumps(solution))["uptime"]) == expected
    assert constants(pickle.loads(pickle.dumps(solution["uptime"]))) == expected
