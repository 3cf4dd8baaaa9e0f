import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from statistical import assert_agrees, quietly

import steadysim as ss

RNG = np.random.default_rng(0)
LENGTHS = RNG.uniform(1, 5, 200)
REWARDS = LENGTHS**2 + RNG.normal(size=200)
Z = stats.norm.ppf(0.975)


@pytest.mark.parametrize("point", ["classical", "batch_means", "jackknife"])
@pytest.mark.parametrize("variability", ["batch_means", "jackknife"])
def test_batch_means_follows_the_formulas(point, variability):
    def f(m):
        return m[0] / m[1]

    values = np.column_stack([REWARDS, LENGTHS])
    means = values.reshape(10, 20, 2).mean(axis=1)
    whole = f(values.mean(axis=0))
    terms = {
        "classical": [whole],
        "batch_means": [f(row) for row in means],
        "jackknife": [10 * whole - 9 * f(np.delete(means, i, axis=0).mean(axis=0)) for i in range(10)],
    }
    found = ss.batch_means(values, f, batches=10, point=point, variability=variability)
    assert found.estimate == pytest.approx(np.mean(terms[point]), rel=1e-12)
    assert found.half_width == pytest.approx(stats.t.ppf(0.975, 9) * stats.sem(terms[variability]), rel=1e-10)


def test_batch_means_of_one_series():
    assert ss.batch_means(LENGTHS, batches=7).estimate == pytest.approx(LENGTHS[4:].mean())
    assert ss.batch_means(LENGTHS, math.log) == ss.batch_means(LENGTHS, lambda m: math.log(m[0]))
    with pytest.warns(ss.SteadyStateWarning, match="correlated"):
        ss.batch_means(np.arange(100))
    with pytest.warns(ss.SteadyStateWarning, match="no variation"):
        ss.batch_means([0.1] * 100)
    with pytest.raises(ss.DataError, match="cannot fill"):
        ss.batch_means([1, 2, 3])
    with pytest.raises(ss.DataError, match="pass f"):
        ss.batch_means(np.ones((40, 2)))


def test_the_published_experiment():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "variance_by_batch_means.py"))
    outcomes = example["experiment"](150)
    widths = np.array([[8.18, 8.37], [6.04, 6.89], [4.52, 4.62], [3.81, 3.83], [3.14, 3.22]])
    assert (abs(outcomes[:, :, 3:].mean(axis=1) - widths) < 4 * stats.sem(outcomes[:, :, 3:], axis=1)).all()
    gaps = outcomes[:, :, 1] - outcomes[:, :, 0]
    assert (
        abs(gaps.mean(axis=1) - [-0.32, -1.47, -0.24, -0.05, -0.25]) < 4 * stats.sem(gaps, axis=1) + 0.01
    ).all()


def test_ratio_estimators_follow_the_formulas():
    n, ratio = 200, REWARDS.sum() / LENGTHS.sum()
    s = np.cov(REWARDS, LENGTHS)
    mixed, own = s[0, 1] / REWARDS.mean() / LENGTHS.mean(), s[1, 1] / LENGTHS.mean() ** 2
    error = stats.sem(REWARDS - ratio * LENGTHS) / LENGTHS.mean()
    pseudo = n * ratio - (n - 1) * (REWARDS.sum() - REWARDS) / (LENGTHS.sum() - LENGTHS)
    expected = {
        "classical": (ratio, error),
        "tin": (ratio * (1 + (mixed - own) / n), error),
        "beale": (ratio * (1 + mixed / n) / (1 + own / n), error),
        "jackknife": (pseudo.mean(), stats.sem(pseudo)),
    }
    for estimator, (value, standard_error) in expected.items():
        found = ss.regenerative(REWARDS, LENGTHS, estimator=estimator)
        assert (found.estimate, found.half_width) == pytest.approx((value, Z * standard_error), rel=1e-10)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_fiellers_ends_solve_his_equation(level):
    found = pickle.loads(pickle.dumps(ss.regenerative(REWARDS, LENGTHS, estimator="fieller")))
    statistics = [
        stats.ttest_1samp(REWARDS - end * LENGTHS, 0)[0] for end in found.confidence_interval(level)
    ]
    assert statistics == pytest.approx(stats.norm.interval(level)[::-1])
    assert found.estimate == pytest.approx(np.mean(found.confidence_interval()))


def test_fieller_can_be_unbounded():
    with pytest.warns(ss.SteadyStateWarning, match="unbounded"):
        found = ss.regenerative([1, 2, 3], [0.1, 0.1, 50], estimator="fieller")
    assert found.confidence_interval() == (-math.inf, math.inf)


@pytest.mark.parametrize("estimator", ["classical", "jackknife", "tin", "beale", "fieller"])
def test_a_mean_reward_of_zero_is_no_special_case(estimator):
    ratio = REWARDS.sum() / LENGTHS.sum()
    centered = ss.regenerative(REWARDS - ratio * LENGTHS, LENGTHS, estimator=estimator)
    assert centered.estimate + ratio == pytest.approx(
        ss.regenerative(REWARDS, LENGTHS, estimator=estimator).estimate
    )


@pytest.mark.parametrize(
    ("rewards", "lengths", "message"),
    [
        ([1], [1], "at least 2"),
        ([1, 2], [1], "one per cycle"),
        ([1, 2], [1, -1], "row 1"),
        ([1, 2], [0, 0], "length 0"),
    ],
)
def test_bad_cycles(rewards, lengths, message):
    with pytest.raises(ss.DataError, match=message):
        ss.regenerative(rewards, lengths)


def test_accumulators_merge_as_one_pass():
    lengths = np.random.default_rng(1).exponential(size=5000)
    rewards = np.column_stack([lengths**2 / 2, lengths**3 / 3])
    parts = [ss.CycleAccumulator(2, names=["age", "age2"]) for _ in range(3)]
    parts[0].add(rewards[0], lengths[0])
    parts[1].add(rewards[1:700], lengths[1:700])
    parts[2].add(rewards[700:], lengths[700:])
    with pytest.raises(ss.DataError, match="row 1"):
        parts[2].add([[1, 1], [1, math.nan]], [1, 1])
    merged = pickle.loads(pickle.dumps(sum(parts)))
    assert merged == parts[0] + parts[1] + parts[2]
    assert (parts[0].count, merged.count) == (1, 5000)
    with quietly():
        result, classical = merged.result(), ss.regenerative(rewards[:, 0], lengths)
        variance = result.apply(lambda m: m["age2"] - m["age"] ** 2)
    assert result["age"].estimate == pytest.approx(classical.estimate)
    assert result["age"].standard_error == pytest.approx(classical.standard_error)
    assert_agrees(result["age"], 1, within=0.12)
    assert abs(variance.estimate - 1) < 4 * variance.standard_error < 0.5
    with pytest.raises(ss.DataError, match="cannot merge"):
        merged + ss.CycleAccumulator(2)
