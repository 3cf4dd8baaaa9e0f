import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_chains import birth_death, reference_chain
from statistical import assert_agrees, assert_coverage, quietly

import steadysim as ss


def exponential(mean, rate):
    def sample(rng, size):
        lengths = rng.exponential(mean, size)
        return rate * lengths, lengths

    return ss.Phase(sample)


def in_a_row(*phases):
    return ss.Phase(lambda rng, size: np.sum([phase.sample(rng, size) for phase in phases], axis=0))


# The rate is 9/7. The variance per unit time is 36/49 at the best shares, against 152/49 for whole cycles.
PHASES = [ss.KnownPhase(reward=0, length=2), exponential(1, 5), exponential(4, 1)]
WHOLE = in_a_row(exponential(2, 0), *PHASES[1:])


def test_the_cyclic_method_wins_by_the_predicted_ratio():
    found = ss.cyclic_regenerative(PHASES, whole_cycle=WHOLE, budget=1e7, rng=1)
    assert_agrees(found, 9 / 7, within=0.001)
    assert found.method == "cyclic"
    assert found.allocation == pytest.approx((0, 13 / 15, 2 / 15), abs=0.005)
    assert found.samples[1] / found.samples[2] == pytest.approx(13 / 2, rel=0.05)
    assert found.variance_ratio == pytest.approx(36 / 152, rel=0.07)
    assert found.time == pytest.approx(1e7, rel=0.002)
    # Two percent of the time went on whole cycles.
    assert found.standard_error**2 * 0.98e7 == pytest.approx(36 / 49, rel=0.01)
    standard = ss.cyclic_regenerative([WHOLE], budget=1e7, rng=1)
    assert standard.standard_error**2 * 1e7 == pytest.approx(152 / 49, rel=0.02)


def test_intervals_cover_and_the_variance_is_real():
    runs = [ss.cyclic_regenerative(PHASES, budget=5000, rng=seed) for seed in range(500)]
    assert_coverage(runs, 9 / 7)
    assert np.var([run.estimate for run in runs]) * 5000 == pytest.approx(36 / 49, rel=4 * (2 / 500) ** 0.5)


@pytest.mark.parametrize(("allocation", "shares"), [("equal", (1, 1)), ([1, 3], (1, 3)), ([0, 9, 1], (9, 1))])
def test_other_allocations(allocation, shares):
    found = ss.cyclic_regenerative(PHASES, budget=1e6, allocation=allocation, rng=2)
    shares = np.array(shares) / sum(shares)
    assert found.allocation == pytest.approx((0, *shares))
    assert np.array(found.samples[1:]) / sum(found.samples) == pytest.approx(shares, abs=1e-3)
    variance = (np.array([676, 64]) / 49 / shares).sum() * (shares @ [1, 4]) / 49
    assert found.standard_error**2 * 1e6 == pytest.approx(variance, rel=0.05)


def test_negatively_correlated_phases_lose_to_whole_cycles():
    # A cycle earns U and then 1 - 0.8 U, each in unit time: var Z = 0.04 / 12, against 1.8² / 12 / 2.
    first = ss.Phase(lambda rng, size: (rng.random(size), np.ones(size)))
    second = ss.Phase(lambda rng, size: (1 - 0.8 * rng.random(size), np.ones(size)))
    whole = ss.Phase(lambda rng, size: (1 + 0.2 * rng.random(size), np.full(size, 2)))
    found = ss.cyclic_regenerative([first, second], whole_cycle=whole, budget=1e6, rng=3)
    assert found.method == "whole_cycles"
    assert found.variance_ratio == pytest.approx(40.5, rel=0.05)
    assert_agrees(found, 0.55, within=4e-4)
    forced = ss.cyclic_regenerative([first, second], whole_cycle=whole, budget=1e6, allocation=[5, 4], rng=3)
    assert forced.method == "cyclic"
    assert (forced.standard_error / found.standard_error) ** 2 == pytest.approx(40.5, rel=0.02)


@given(
    st.lists(st.tuples(st.floats(0.01, 100), st.floats(-5, 5)), min_size=1, max_size=4), st.floats(1e-3, 1e4)
)
def test_the_budget_is_spent_and_the_rate_lies_among_the_phases(parts, budget):
    with quietly():
        found = ss.cyclic_regenerative([exponential(*part) for part in parts], budget=budget, rng=4)
    means, rates = np.array(parts).T
    assert budget <= found.time * (1 + 1e-9) <= 1.5 * budget + 15 * means.sum()
    assert rates.min() - 1e-9 <= found.estimate <= rates.max() + 1e-9
    assert sum(found.allocation) == pytest.approx(1)


def test_degenerate_phases():
    known = ss.cyclic_regenerative([PHASES[0], ss.KnownPhase(reward=6, length=1)], budget=1)
    assert (known.estimate, known.standard_error, known.method) == (2, 0, "exact")
    fee = ss.Phase(lambda rng, size: (rng.random(size), np.zeros(size)))
    steady = ss.Phase(lambda rng, size: (np.ones(size), np.ones(size)))
    assert_agrees(
        ss.cyclic_regenerative([fee, steady, exponential(1, 0)], budget=1e4, rng=5), 0.75, within=0.03
    )
    with pytest.raises(ss.DataError, match="length 0"):
        ss.cyclic_regenerative([fee, PHASES[0]], budget=10)
    with pytest.warns(ss.SteadyStateWarning, match="too few samples"):
        assert not ss.cyclic_regenerative(PHASES, budget=1, rng=1).reliable


def test_a_large_constant_rate_does_not_swamp_the_variance():
    phases = [ss.KnownPhase(reward=2e9, length=2), exponential(1, 1e9 + 5), exponential(4, 1e9 + 1)]
    found = ss.cyclic_regenerative(phases, budget=1e5, rng=6)
    assert found.standard_error**2 * 1e5 == pytest.approx(36 / 49, rel=0.3)


def test_an_interruption_keeps_the_samples_so_far():
    def impatient(rng, size):
        if size > 5000:
            raise KeyboardInterrupt
        return PHASES[1].sample(rng, size)

    with pytest.raises(ss.Interrupted) as caught:
        ss.cyclic_regenerative([PHASES[0], ss.Phase(impatient)], budget=1e5, rng=7)
    assert_agrees(caught.value.result, 5 / 3, within=0.05)


@pytest.mark.parametrize(
    ("phases", "options", "message"),
    [
        ([], {}, "at least one phase"),
        ([print], {}, r"phases\[0\] must be Phase"),
        (PHASES, {"allocation": "best"}, "must be one of"),
        (PHASES, {"allocation": [1, 0]}, "positive weight"),
        (PHASES, {"allocation": [1, 1, 1]}, "positive weight"),
        (PHASES, {"budget": 1e300}, "unit of the phases"),
        ([ss.Phase(lambda rng, size: rng.random(size))], {}, r"must return \(rewards, lengths\)"),
        ([ss.Phase(lambda rng, size: -rng.random((2, size)))], {}, "must not be negative"),
    ],
)
def test_bad_input(phases, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ss.cyclic_regenerative(phases, **{"budget": 100, **options})


def test_a_chain_cut_at_its_idle_state():
    phases = pickle.loads(pickle.dumps(ss.chain_phases(reference_chain(), "x", [0, 1])))
    assert phases[0] == ss.KnownPhase(reward=0, length=2)
    found = ss.cyclic_regenerative(phases, budget=4e6, rng=8)
    assert_agrees(found, 0.9946262824, within=0.01)
    # The idle time carries 4 α² of the variance of a cycle, and half of its length.
    cycle_variance = 21.39530768 * 3.998046875
    variance = (cycle_variance - 4 * 0.9946262824**2) * 1.998046875 / 3.998046875**2
    assert found.standard_error**2 * 0.98 * 4e6 == pytest.approx(variance, rel=0.08)
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize("kind", [ss.CTMC, ss.DTMC])
def test_a_tour_with_detours(kind):
    weights = np.zeros((5, 5))
    for source, target, weight in [
        (0, 1, 2),
        (1, 2, 1),
        (2, 1, 3),
        (2, 3, 1),
        (3, 2, 1),
        (3, 4, 2),
        (4, 0, 5),
    ]:
        weights[source, target] = weight / 8
    if kind is ss.DTMC:
        weights += np.diag(1 - weights.sum(axis=1))
    chain = kind(weights, rewards={"x": [3, 1, 0, 2, 7]})
    phases = ss.chain_phases(chain, "x", [0, 1, 3, 4])
    assert [type(phase) for phase in phases] == [ss.KnownPhase, ss.Phase, ss.Phase, ss.KnownPhase]
    assert phases[0] == ss.KnownPhase(reward=12, length=4)
    found = ss.cyclic_regenerative(phases, budget=2e6, rng=9)
    assert_agrees(found, ss.exact(chain)["x"].mean, within=0.01)
    assert found.variance_ratio < 1


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([0, 2], "from state 0 a path can reach state 0 before state 2"),
        ([0, 2, 1], "before state 2"),
        ([0, 1, 2], "from state 1 a path can reach state 0 before state 2"),
        ([0, 0], "none of them twice"),
        ([], "at least one"),
        ([0, 11], r"states\[1\]"),
    ],
)
def test_cuts_must_be_passed_in_order(states, message):
    with pytest.raises(ss.ModelError, match=message):
        ss.chain_phases(reference_chain(), "x", states)


def test_a_transient_cut_is_refused():
    with pytest.raises(ss.ModelError, match="leave state 0 for good"):
        ss.chain_phases(birth_death(3, 1.0, [0.0, 1.0]), "x", [0, 1])
