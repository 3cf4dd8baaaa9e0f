"""Simulated chains against linear algebra, and the inputs that trip up other tools."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from known_chains import birth_death, reference_chain
from statistical import assert_agrees, assert_same_bits, quietly

import steadysim as ss
from steadysim._core import LANES, drivers, probes
from steadysim._core.chain import Chain

METHODS = ["regenerative", "batch_means"]
STAR = np.array([[-0.3, 0.1, 0.2], [1, -1, 0], [1, 0, -1]])
LOOP = np.array([[-1.0, 1, 0], [0, -2, 2], [4, 0, -4]])


def indicators(size):
    return {f"p{state}": row for state, row in enumerate(np.eye(size))}


def assert_distribution(rates, weights, **options):
    chain = ss.CTMC(rates, rewards=indicators(len(weights)))
    result = ss.steady_state(chain, rtol=0.005, rng=1, **options)
    assert result.converged
    for found, weight in zip(result.values(), weights, strict=True):
        assert_agrees(found, weight / sum(weights), within=0.011)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sampler", ["jump", "uniformized"])
@pytest.mark.parametrize("holding_times", ["mean", "sampled"])
def test_every_way_of_sampling_finds_the_mean(method, sampler, holding_times):
    options = {"method": method, "sampler": sampler, "holding_times": holding_times}
    result = ss.steady_state(reference_chain(), rtol=0.003, rng=1, **options)
    assert result.method == method
    assert_agrees(result["x"], 0.9946262824, within=0.007)


@pytest.mark.parametrize("method", METHODS)
def test_the_standard_error_is_that_of_the_variance_constant(method):
    options = {"method": method, "holding_times": "sampled", "control_variates": False}
    runs = [ss.steady_state(reference_chain(), events=10**6, rng=seed, **options) for seed in range(40)]
    # Simulated time that went into the estimate: all but the pilot's, or the warm-up.
    used = [run._sums.groups[:, 0].sum() for run in runs]
    constants = np.array([run["x"].standard_error ** 2 for run in runs]) * used
    assert abs(constants.mean() - 21.39530768) < 4 * constants.std(ddof=1) / np.sqrt(40)


@given(st.integers(0, 2**32), st.integers(2, 12), st.booleans(), st.sampled_from(METHODS))
def test_random_chains_agree_with_linear_algebra(seed, size, discrete, method):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.2, 2, (size, size)) * (rng.random((size, size)) < 0.4)
    weights += np.roll(np.eye(size), 1, axis=1)
    rewards = {"level": rng.normal(size=size), "lump": rng.normal(size=(size, size))}
    if discrete:
        weights /= weights.sum(axis=1, keepdims=True)
        chain = ss.DTMC(weights, rewards=rewards)
    else:
        np.fill_diagonal(weights, 0)
        chain = ss.CTMC(weights, rewards=rewards)
    generator = weights - np.diag(weights.sum(axis=1))
    pi = np.linalg.lstsq(np.vstack([generator.T, np.ones(size)]), np.eye(size + 1)[-1])[0]
    result = ss.steady_state(chain, atol=0.005, method=method, rng=seed)
    assert_agrees(result["level"], pi @ rewards["level"], truth_error=1e-14)
    assert_agrees(result["lump"], pi @ (weights * rewards["lump"]).sum(axis=1), truth_error=1e-14)


def test_a_chain_too_large_for_the_caches():
    size = 30_000
    # Every state has the same rates in and out, so all are equally likely.
    rates = sum(scipy.sparse.eye_array(size).tocsr()[np.arange(size) * k % size - 1] for k in (1, 7, 11))
    rates = rates - scipy.sparse.diags_array(rates.diagonal())
    chain = ss.CTMC(rates, rewards={"index": np.arange(size), "odd": np.arange(size) % 2})
    for measures in (["index"], None):
        result = ss.steady_state(chain, measures, rtol=0.002, rng=1)
        assert result.method == "batch_means"
        assert_agrees(result["index"], (size - 1) / 2, within=0.005)


def hub_and_spokes(spokes, measures):
    """Spoke i is entered at a rate in proportion to i, so it holds that share of half the time."""
    index = np.arange(spokes + 1)
    outward = index[1:] / index.sum()
    rates = scipy.sparse.block_array([[None, outward[None, :]], [np.ones((spokes, 1)), None]])
    rewards = {f"power {power}": (index / spokes) ** power for power in range(1, measures + 1)}
    return ss.CTMC(rates, rewards=rewards), outward / 2


# The larger hub has more jumps than the core can note beside a state's place in the table.
@pytest.mark.parametrize("spokes", [1000, 100_000])
@pytest.mark.parametrize("measures", [1, 2, 4])
@pytest.mark.parametrize("method", METHODS)
def test_a_state_with_very_many_jumps(spokes, measures, method):
    chain, shares = hub_and_spokes(spokes, measures)
    result = ss.steady_state(chain, rtol=0.002, method=method, rng=1)
    for name, reward in chain.rewards.items():
        assert_agrees(result[name], shares @ reward[1:], within=0.005)


def test_a_large_chain_can_be_followed_step_by_step():
    chain, shares = hub_and_spokes(100_000, 1)
    path = ss.sample_path(chain, events=1000, rng=1)
    assert not path.states[::2].any()
    assert path.states[1::2].all()
    # The chance of being at a spoke is (1 - exp(-2 t)) / 2, which discounts to a third.
    found = ss.time_integral(chain, "power 1", ss.transient.Discounted(rate=1), rtol=0.005, rng=1)
    assert_agrees(found, 2 * shares @ chain.rewards["power 1"][1:] / 3, within=0.011)


@pytest.mark.parametrize(
    "rates",
    [STAR, STAR.astype(np.float32), np.rint(10 * STAR).astype(int), STAR.tolist(), STAR * 1e12, STAR * 1e-12],
)
def test_any_number_type_and_scale(rates):
    chain = ss.CTMC(rates, rewards=indicators(3))
    result = ss.steady_state(chain, rtol=0.005, rng=1)
    for found, weight in zip(result.values(), (10, 1, 2), strict=True):
        assert_agrees(found, weight / 13, within=0.011, truth_error=1e-8)


@pytest.mark.parametrize("holding_times", ["mean", "sampled"])
@pytest.mark.parametrize(
    "rates",
    [
        LOOP,
        np.asfortranarray(LOOP),
        scipy.sparse.csr_array(LOOP),
        scipy.sparse.csc_matrix(LOOP),
        scipy.sparse.coo_array(([1, 2, 1, 3], ([0, 1, 2, 2], [1, 2, 0, 0])), shape=(3, 3)),
    ],
)
def test_any_memory_layout(rates, holding_times):
    assert_distribution(rates, (4, 2, 1), holding_times=holding_times)


def test_an_unknown_measure_suggests_the_nearest():
    chain = ss.CTMC(LOOP, rewards={"queue_length": [0, 1, 2]})
    with pytest.raises(ss.ModelError, match="did you mean 'queue_length'"):
        ss.steady_state(chain, "queue_lenght")


def test_two_closed_classes_have_no_steady_state():
    chain = ss.CTMC([[-4, 1, 3], [0, 0, 0], [0, 0, 0]], rewards=indicators(3))
    with pytest.raises(ss.NoSteadyStateError, match="closed classes"):
        ss.steady_state(chain)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("holding_times", ["mean", "sampled"])
def test_a_transient_start(method, holding_times):
    rates = [[-1, 1, 0], [0, -1, 1], [0, 2, -2]]
    result = ss.steady_state(
        ss.CTMC(rates, rewards=indicators(3)), method=method, holding_times=holding_times, rng=1
    )
    for found, truth in zip(result.values(), (0, 2 / 3, 1 / 3), strict=True):
        assert_agrees(found, truth)
    with pytest.raises(ss.ModelError, match="keeps returning"):
        ss.steady_state(ss.CTMC(rates, rewards=indicators(3)), regeneration_state=0)


@pytest.mark.parametrize(("rates", "reward"), [([[-1, 1], [0, 0]], [3, 5]), ([[0]], [5])])
@pytest.mark.parametrize("options", [{}, {"cycles": 1000}, {"sampler": "uniformized"}])
def test_an_absorbing_state_returns_at_once(rates, reward, options):
    with pytest.warns(ss.SteadyStateWarning, match="absorbing state"):
        result = ss.steady_state(ss.CTMC(rates, rewards={"x": reward}), **options)
    assert (result["x"].estimate, result["x"].half_width, result.events) == (5, 0, 0)
    assert result.apply(lambda m: m["x"] ** 2).estimate == 25


@pytest.mark.parametrize("method", METHODS)
def test_the_chain_that_always_flips(method):
    result = ss.steady_state(ss.DTMC([[0, 1], [1, 0]], rewards=indicators(2)), method=method)
    assert result.converged
    assert [found.estimate for found in result.values()] == [0.5, 0.5]


@pytest.mark.parametrize("reward", [np.eye(21)[20], 1 - np.eye(21)[20]])
def test_an_event_too_rare_to_see_is_unknown(reward):
    chain = ss.CTMC(birth_death(21, 1, 1000).rates, rewards={"full": reward})
    with pytest.warns(ss.SteadyStateWarning, match="no variation seen"):
        result = ss.steady_state(chain, rtol=0.01, events=10**7, rng=1)
    assert not result.converged
    assert not result["full"].reliable
    assert result["full"].half_width == np.inf


def test_an_event_seen_a_handful_of_times_is_not_reliable():
    chain = ss.CTMC(birth_death(3, 1e-5, 1).rates, rewards={"full": [0, 0, 1]})
    with pytest.warns(ss.SteadyStateWarning, match="too few to trust"):
        assert not ss.steady_state(chain, events=10**6, rng=1)["full"].reliable


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("holding_times", ["mean", "sampled"])
def test_a_bottleneck_never_gives_a_tight_wrong_answer(method, holding_times):
    chain = ss.CTMC(birth_death(4, [1, 1e-9, 1], [1, 1e-9, 1]).rates, rewards=indicators(4))
    with pytest.warns(ss.SteadyStateWarning, match="never reached"):
        result = ss.steady_state(
            chain, "p0", rtol=0.01, events=10**7, method=method, holding_times=holding_times, rng=1
        )
    assert not result["p0"].reliable


@pytest.mark.parametrize("method", METHODS)
def test_a_bottleneck_that_can_be_crossed_prolongs_the_run(method):
    chain = ss.CTMC(birth_death(4, [1, 1e-5, 1], [1, 1e-5, 1]).rates, rewards=indicators(4))
    found = ss.steady_state(chain, "p0", rtol=0.1, method=method, holding_times="sampled", rng=1)["p0"]
    assert_agrees(found, 0.25, within=0.25)


def test_one_rare_long_stay_is_not_overlooked():
    chain = birth_death(3, [1, 1e-9], [1, 1e-9])
    with pytest.warns(ss.SteadyStateWarning, match="state 2 was never reached"):
        assert not ss.steady_state(chain, events=10**6, holding_times="sampled", rng=1)["x"].reliable


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("holding_times", ["mean", "sampled"])
def test_rates_eighteen_orders_apart(method, holding_times):
    rates = [[0, 1e-9, 0], [1e9, 0, 1e9], [0, 1e9, 0]]
    chain = ss.CTMC(rates, rewards={"one": [0, 1, 0], "two": [0, 0, 1]})
    for found in ss.steady_state(chain, method=method, holding_times=holding_times, rng=1).values():
        assert_agrees(found, 1e-18, within=0.025)


def test_a_fast_loop_beside_a_long_stay_is_not_taken_for_exact():
    chain = ss.CTMC([[0, 1e-9, 0], [0, 0, 1e9], [1e-9, 1e9, 0]], rewards={"p0": [1, 0, 0]})
    with quietly():
        assert not ss.steady_state(chain, events=10**5, rng=1)["p0"].reliable


def test_a_huge_offset_and_a_tiny_scale_lose_nothing():
    rates, x = reference_chain().rates, np.arange(11.0)
    chain = ss.CTMC(rates, rewards={"x": x, "offset": x + 1e12, "tiny": x * 1e-200, "huge": x * 1e200})
    result = ss.steady_state(chain, events=10**6, rng=1)
    assert result["offset"].standard_error == result["x"].standard_error
    assert_agrees(result["tiny"], 0.9946262824e-200, within=0.03)
    assert_agrees(result["huge"], 0.9946262824e200, within=0.03)


@pytest.mark.parametrize("states", [3, 50_000])
def test_branches_are_resolved_far_below_one_in_a_trillion(states):
    # The first word is known, so the threshold of a branch can be put just either side of it.
    words = np.empty((1, LANES), dtype=np.uint64)
    probes.words((1, 2, 3), 0, words)
    word = int(words[0, 0])
    slot, rest = (word % 2, word) if states == 3 else divmod(2 * word, 2**64)
    for nudge, taken in [(1e-14, True), (-1e-14, False)]:
        chance = (rest / 2**64 + nudge) / 2
        weights = [chance, 1 - chance][:: 1 if slot == 0 else -1]
        levels = np.column_stack([np.ones(states), np.arange(states)])
        core = Chain([0] + [2] * states, [1, 2], weights, levels, False)
        state = drivers.path(core, None, (1, 2, 3), np.zeros(1), np.inf, 1)[-1]
        assert (state == 1 + slot) == taken


def test_a_far_off_start_is_left_behind():
    chain = birth_death(3001, 0.8, 1, initial=3000)
    for method in ("auto", *METHODS):
        result = ss.steady_state(chain, rtol=0.02, method=method, rng=1)
        assert_agrees(result["x"], 4, within=0.045)
        assert (result.warmup > 14_000) == (result.method == "batch_means")


def test_a_transient_that_fills_the_run_is_flagged():
    with pytest.warns(ss.SteadyStateWarning, match="drifting"):
        ss.steady_state(birth_death(3001, 0.8, 1, initial=3000), events=10**5, method="batch_means", rng=1)


def test_a_regeneration_state_that_is_never_revisited_is_reported():
    with pytest.warns(ss.SteadyStateWarning, match="cycle from state 100 was cut off"):
        result = ss.steady_state(birth_death(101, 0.5, 1), regeneration_state=100, events=10**6, rng=1)
    assert not result["x"].reliable


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("holding_times", ["mean", "sampled"])
@pytest.mark.parametrize("measures", [1, 5])
def test_same_bits_for_any_workers_and_build(method, holding_times, measures):
    chain = ss.CTMC(reference_chain().rates, rewards=dict(list(indicators(11).items())[:measures]))
    options = {"method": method, "holding_times": holding_times}
    assert_same_bits(
        lambda workers: ss.steady_state(chain, rtol=0.005 / (6 - measures), rng=3, workers=workers, **options)
    )


def test_a_sample_path_follows_the_chain():
    path = ss.sample_path(reference_chain(), events=200_000, rng=1)
    assert (len(path.times), path.times[0], path.states[0]) == (200_001, 0, 0)
    assert set(np.diff(path.states)) == {-1, 1}
    np.testing.assert_allclose(np.diff(path.times), path.holding_times[:-1], atol=1e-9)
    stays = path.holding_times[path.states == 2]
    assert abs(stays.mean() - 1 / 1.5) < 4 / 1.5 / np.sqrt(len(stays))
    assert abs(stays.std() - 1 / 1.5) < 4 / 1.5 * np.sqrt(2 / len(stays))


def test_a_sample_path_ends_at_its_time_or_on_absorption():
    path = ss.sample_path(reference_chain(), time=50, sampler="uniformized", rng=1)
    assert path.times[-1] <= 50 < path.times[-1] + path.holding_times[-1]
    assert 0 in np.diff(path.states)
    absorbed = ss.sample_path(ss.CTMC([[-4, 1, 3], [0, 0, 0], [0, 0, 0]], rewards={}), events=10, rng=1)
    assert (len(absorbed.states), absorbed.holding_times[-1]) == (2, np.inf)
    with pytest.raises(ValueError, match="at most"):
        ss.sample_path(reference_chain(), events=10**12)
