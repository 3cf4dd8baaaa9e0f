import pickle

import numpy as np
import pytest
from known_chains import birth_death, reference_chain
from statistical import assert_agrees, assert_coverage, assert_same_bits, quietly

import steadysim as ss

REFERENCE = {
    "sigma2": 21.39530768,
    "gamma": -3.838672964,
    "eta": -289.3082528,
    "kappa": -85.16312906,
    "c": -5.688093362,
    "xi": -348.4252991,
    "a1": 73.71338149,
}


@pytest.fixture(scope="module")
def reference_run():
    return ss.expansions(reference_chain(), "x", cycles=10_000_000, rng=1)


def test_the_constants_match_the_reference(reference_run):
    assert list(reference_run) == list(REFERENCE)
    assert reference_run.cycles == 10_000_000
    assert_agrees(reference_run.mean, 0.9946262824, within=0.005)
    for name, truth in REFERENCE.items():
        assert_agrees(reference_run[name], truth, within=0.08)


@pytest.mark.parametrize("initial", [0, 2, 4])
def test_cycle_constants_agree_with_the_markov_ones(initial):
    rng = np.random.default_rng(initial)
    rates = rng.uniform(0.1, 1, (5, 5)) ** 3 * (1 - np.eye(5))
    chain = ss.CTMC(rates, rewards={"x": 1e6 + rng.normal(size=5)}, initial=initial)
    exact, found = ss.exact(chain)["x"], ss.expansions(chain, "x", cycles=1_000_000, rng=2)
    assert_agrees(found["sigma2"], exact.variance_constant, within=0.02)
    assert_agrees(found["gamma"], exact.bias_constant, within=0.2)
    assert_agrees(found["eta"], exact.mse_constant, within=0.3)


def test_predictions_match_simulation(reference_run):
    with quietly():
        measured = ss.fixed_horizon(reference_chain(), "x", time=400, replications=200_000, rng=3)
    for name, (bias, error) in reference_run.predict(400).items():
        # The next term of the bias is a few units over t², and of the error some thousands over t³.
        assert bias == pytest.approx(
            measured.bias[name].estimate, abs=4 * measured.bias[name].standard_error + 2e-4
        )
        assert error == pytest.approx(measured.mean_squared_error(name), rel=0.02)
    with pytest.raises(ValueError, match="too short"):
        reference_run.predict(5)


def test_the_verdict_and_its_absence(reference_run):
    # eta = -289.3 against xi + c² = -316.1.
    assert reference_run.verdict == "complete_cycles"
    assert reference_run.better("meketon_heidelberger", "time_average") == "time_average"
    assert "complete_cycles has the smallest" in repr(reference_run)
    with quietly():
        brief = ss.expansions(reference_chain(), "x", cycles=100, rng=1)
    assert brief.verdict == "cannot tell"
    assert brief.advice.startswith("cannot tell")


def random_levels(lengths, chances):
    """Example 4.3 of Awad and Glynn: a level of +1 or -1 holds for a cycle of an independent length.

    The cycles are the holding times of states entered from a hub that takes next to no time, so each
    length is exponential with one of the means `lengths`, or for a tuple the sum of several such.
    """
    stages = [(sign, mean, index) for sign in (1, -1) for each in lengths for index, mean in enumerate(each)]
    rates = np.zeros((len(stages) + 1,) * 2)
    entries = iter([*chances, *chances])
    for state, (_, mean, index) in enumerate(stages, 1):
        if index == 0:
            rates[0, state] = 1e9 * next(entries)
        last = state == len(stages) or stages[state][2] == 0
        rates[state, 0 if last else state + 1] = 1 / mean
    return ss.CTMC(rates, rewards={"x": [0, *(sign for sign, _, _ in stages)]})


@pytest.mark.parametrize(
    ("lengths", "chances", "moments", "winner"),
    [
        ([(0.25,) * 4], [1.0], (1, 1.25, 1.875), "meketon_heidelberger"),
        ([(0.5,), (3.0,)], [0.9, 0.1], (0.75, 2.25, 16.875), "time_average"),
    ],
)
def test_meketon_heidelberger_can_win_or_lose(lengths, chances, moments, winner):
    first, second, third = moments
    kappa = -((second / first) ** 2) / 2
    eta = -kappa - 2 * third / first / 3
    chain = random_levels(lengths, chances)
    found = ss.expansions(chain, "x", cycles=2_000_000, rng=4)
    assert_agrees(found["kappa"], kappa, within=0.1)
    assert_agrees(found["eta"], eta, within=0.1)
    assert found.better("time_average", "meketon_heidelberger") == winner

    t = 60 * first
    with quietly():
        run = ss.fixed_horizon(chain, "x", time=t, replications=100_000, rng=5)
    gap = (run.mean_squared_error("time_average") - run.mean_squared_error("meketon_heidelberger")) * t * t
    assert gap == pytest.approx(eta - kappa, rel=0.4)


def test_intervals_cover():
    chain = birth_death(4, 0.5, 1.0)
    exact = ss.exact(chain)["x"]
    with quietly():
        runs = [ss.expansions(chain, "x", cycles=20_000, rng=seed) for seed in range(400)]
    assert_coverage([run["sigma2"] for run in runs], exact.variance_constant)
    assert_coverage([run["gamma"] for run in runs], exact.bias_constant)
    assert_coverage([run["eta"] for run in runs], exact.mse_constant)


def test_discrete_time_has_its_own_constants():
    stay, leave = 0.6, 0.7
    chain = ss.DTMC([[stay, 1 - stay], [leave, 1 - leave]], rewards={"rain": [0, 1]})
    exact, found = ss.exact(chain)["rain"], ss.expansions(chain, "rain", cycles=2_000_000, rng=6)
    assert_agrees(found["sigma2"], exact.variance_constant, within=0.02)
    assert_agrees(found["gamma"], exact.bias_constant, within=0.02)
    assert_agrees(found["eta"], exact.mse_constant, within=0.1)

    # The exact errors at a long t. A path at home at time n, after k rainy days, has the chance home[n, k].
    t, reach = 2000, 40
    lengths = np.array([0, stay, *((1 - stay) * leave * (1 - leave) ** np.arange(reach - 2))])
    home = np.zeros((t + 1, t + reach))
    home[0, 0] = 1
    for n in range(1, t + 1):
        for length in range(1, min(n + 1, reach)):
            home[n, length - 1 : n] += lengths[length] * home[n - length, : n - length + 1]
    rainy, complete, through = np.arange(t + reach), np.zeros(2), np.zeros(2)
    for length in range(1, reach):
        for n in range(t - length + 1, t + 1):
            for total, ratio in [(complete, rainy / n), (through, (rainy + length - 1) / (n + length))]:
                total += lengths[length] * home[n] @ (ratio[:, None] - exact.mean) ** [1, 2]
    second_order = [(error - exact.variance_constant / t) * t * t for _, error in (complete, through)]
    assert_agrees(found["c"], complete[0] * t, within=0.02)
    assert_agrees(found["xi"], second_order[0] - (complete[0] * t) ** 2, within=0.2)
    assert_agrees(found["kappa"], second_order[1], within=0.02)
    assert_agrees(found["a1"], -through[0] * t * t, within=0.05)


def test_same_bits_and_saving(reference_run):
    assert_same_bits(
        lambda workers: ss.expansions(birth_death(4, 1, 2), "x", cycles=10**6, rng=7, workers=workers)
    )
    for copy in (ss.Result.from_json(reference_run.to_json()), pickle.loads(pickle.dumps(reference_run))):
        assert (repr(copy), copy.predict(100)) == (repr(reference_run), reference_run.predict(100))


@pytest.mark.parametrize(("levels", "cycles"), [([3, 3], 1000), ([0, 1], 1)])
def test_nothing_to_go_on(levels, cycles):
    with pytest.warns(ss.SteadyStateWarning):
        found = ss.expansions(ss.CTMC([[0, 1], [1, 0]], rewards={"x": levels}), "x", cycles=cycles, rng=1)
    assert found.verdict == "cannot tell"
    assert not found.converged


def test_an_absorbing_start_is_refused():
    with pytest.raises(ss.SimulationError, match="came to rest"):
        ss.expansions(birth_death(3, [0.0, 1.0], 1.0), "x", cycles=100)
