import math
import pickle

import numpy as np
import pytest
from scipy import stats
from statistical import baseline_build

import steadysim as ss
from steadysim import dists

SIZE = 200_000
SIGMA = math.sqrt(math.log(5))
FAMILIES = [
    (dists.Exponential(rate=4), stats.expon(scale=0.25)),
    (dists.Uniform(low=1, high=4), stats.uniform(1, 3)),
    (dists.Triangular(low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
    (dists.Triangular(low=0, mode=0, high=5), stats.triang(0, 0, 5)),
    *((dists.Gamma(shape=k, mean=3), stats.gamma(k, scale=3 / k)) for k in (0.2, 1, 1.1, 3, 7.5, 400)),
    (dists.Lognormal(mean=1, sd=2), stats.lognorm(SIGMA, scale=5**-0.5)),
    (dists.Weibull(shape=0.6, scale=2), stats.weibull_min(0.6, scale=2)),
]
TABULATED = [
    stats.pareto(4.5),
    stats.beta(0.5, 3),
    stats.truncnorm(-1, np.inf, 1),
    stats.invgauss(0.7),
    stats.rv_histogram(([3, 0, 1], [0, 1, 2, 4]), density=False),
]


def assert_drawn_from(distribution, cdf):
    assert stats.kstest(distribution.sample(SIZE, rng=1), cdf).pvalue > 1e-4


@pytest.mark.parametrize(("ours", "theirs"), FAMILIES, ids=lambda value: type(value).__name__)
def test_a_family_matches_scipy(ours, theirs):
    assert_drawn_from(ours, theirs.cdf)
    assert (ours.mean, ours.variance) == pytest.approx((theirs.mean(), theirs.var()), rel=1e-12)
    assert ours.support == theirs.support()
    if ours.support[1] == math.inf:
        assert ours._tail_weight == pytest.approx(theirs.moment(4) / theirs.moment(2) ** 2)
    assert pickle.loads(pickle.dumps(ours)) == ours
    converted = dists.FromSciPy(theirs)
    assert converted._law.family == ours._law.family
    assert converted.sample(50, rng=1) == pytest.approx(ours.sample(50, rng=1), rel=1e-9)


def test_mixtures():
    mixed = dists.Hyperexponential(probabilities=[0.9, 0.1], rates=[2, 0.1])
    assert_drawn_from(mixed, lambda x: 1 - 0.9 * np.exp(-2 * x) - 0.1 * np.exp(-0.1 * x))
    assert (mixed.mean, mixed.variance) == pytest.approx((1.45, 20.45 - 1.45**2))
    values, counts = np.unique(dists.Empirical(values=[4, 1, 1, 0]).sample(SIZE, rng=1), return_counts=True)
    assert values.tolist() == [0, 1, 4]
    assert stats.chisquare(counts, np.array([1, 2, 1]) * SIZE / 4).pvalue > 1e-4


@pytest.mark.parametrize("theirs", TABULATED)
def test_a_table_matches_scipy(theirs):
    ours = dists.FromSciPy(theirs)
    assert ours._law.family == "cubics"
    assert_drawn_from(ours, theirs.cdf)
    assert (ours.mean, ours.variance) == pytest.approx((theirs.mean(), theirs.var()), rel=1e-7)


def test_a_table_keeps_the_far_tail():
    law = dists.FromSciPy(stats.pareto(3))._law
    far = law.parameters.sum(axis=1) >= 2**16 * (1 - 1e-9)
    assert law.weights[far].sum() == pytest.approx(2.0**-48, rel=0.1)


def test_new_style_and_shifted_distributions():
    gamma = stats.make_distribution(stats.gamma)(a=2.5) * 3 + 1
    cut = stats.truncate(stats.Normal(mu=1, sigma=1), lb=0)
    for theirs, family in [(gamma, "gamma"), (stats.Uniform(a=1, b=2), "uniform"), (cut, "cubics")]:
        ours = dists.FromSciPy(theirs)
        assert ours._law.family == family
        assert_drawn_from(ours, theirs.cdf)
    assert dists.FromSciPy(stats.expon(scale=2))._memoryless
    assert not dists.FromSciPy(stats.expon(2))._memoryless
    assert dists.FromSciPy(stats.Binomial(n=3, p=0.5))._atoms.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "theirs",
    [stats.poisson(3), stats.geom(0.01, loc=0.5), stats.rv_discrete(values=([0.5, 2], [0.3, 0.7]))(loc=1)],
)
def test_discrete_distributions(theirs):
    ours = dists.FromSciPy(theirs)
    assert (ours.mean, ours.variance) == pytest.approx((theirs.mean(), theirs.var()), rel=1e-9)
    assert abs(ours.sample(SIZE, rng=1).mean() - theirs.mean()) < 4 * theirs.std() / math.sqrt(SIZE)


@pytest.mark.parametrize(
    ("theirs", "count"),
    [
        (stats.pareto(0.9), 0),
        (stats.pareto(2), 1),
        (stats.lomax(2.5), 2),
        (stats.fisk(4), 3),
        (stats.invgamma(4.2), 4),
        (stats.lognorm(3), math.inf),
        (stats.weibull_min(0.2), math.inf),
        (stats.halfnorm(), math.inf),
    ],
)
def test_finite_moments(theirs, count):
    ours = dists.FromSciPy(theirs)
    assert ours.finite_moments == count
    assert (math.isfinite(ours.mean), math.isfinite(ours.variance)) == (count >= 1, count >= 2)


def test_both_builds_draw_the_same_bits():
    for distribution in [*(ours for ours, _ in FAMILIES), dists.FromSciPy(TABULATED[0])]:
        first = distribution.sample(2000, rng=3)
        with baseline_build():
            assert np.array_equal(distribution.sample(2000, rng=3), first)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dists.Exponential(10), "rate= or mean="),
        (lambda: dists.Exponential(rate=1, mean=1), "exactly one"),
        (lambda: dists.Exponential(rate=0), "rate must be positive"),
        (lambda: dists.Exponential(rate=1e-320), "unit of time"),
        (lambda: dists.Lognormal(1, 2), "mean=, sd="),
        (lambda: dists.Lognormal(mean=1, sd=1e200), "too extreme"),
        (lambda: dists.Uniform(low=2, high=1), "above low"),
        (lambda: dists.Triangular(low=0, mode=3, high=2), "mode must lie"),
        (lambda: dists.Hyperexponential(probabilities=[0.5, 0.4], rates=[1, 2]), "add up to 1"),
        (lambda: dists.Empirical(values=[1, math.nan]), r"values\[1\]"),
        (lambda: dists.Empirical(values=[]), "non-empty"),
        (lambda: dists.FromSciPy(stats.norm(10, 1)), "negative"),
        (lambda: dists.FromSciPy(stats.Normal(mu=10, sigma=1)), "negative"),
        (lambda: dists.FromSciPy(stats.gamma), "give it its parameters"),
        (lambda: dists.FromSciPy(stats.gamma(-1)), "not valid"),
        (lambda: dists.FromSciPy(stats.gamma([1, 2])), "single numbers"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ss.ModelError, match=message):
        build()
