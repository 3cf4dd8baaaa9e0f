"""Every scheme against exact means, and against the variances of Glynn's formulas."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_chains import birth_death, reference_chain
from scipy import stats
from statistical import assert_agrees, assert_coverage, quietly

import steadysim as ss
from steadysim.transient import (
    At,
    Average,
    Direct,
    Discounted,
    PointMass,
    PoissonPoints,
    RandomEndpoint,
    exact_integral,
)

CHAIN = reference_chain()
TENTH = Discounted(rate=0.1)
# Under an exponential weight of rate 0.1: the mean, and the variances of a whole path and of one point.
MEAN, PATH_VARIANCE, POINT_VARIANCE = 0.7411394158, 0.257211, 1.284433


def run(weight, scheme="auto", *, rng=1, model=CHAIN, **options):
    return ss.time_integral(model, "x", weight, scheme=scheme, rng=rng, workers=1, **options)


def variance_of(weight, scheme, **options):
    """The mean `replication_variance` of several runs, with its standard error."""
    runs = [run(weight, scheme, replications=25_000, rng=seed, **options) for seed in range(24)]
    variances = [found.replication_variance for found in runs]
    return ss.Estimate(np.mean(variances), stats.sem(variances))


@pytest.mark.parametrize(
    ("scheme", "normalize", "variance"),
    [
        (PoissonPoints(intensity=2), False, 1.174071),
        (PoissonPoints(intensity=2), True, 0.899428),
        (PointMass(), False, POINT_VARIANCE),
        (PointMass(), True, POINT_VARIANCE),
        (RandomEndpoint(), False, 1.585357),
        (RandomEndpoint(), True, 0.781654),
        (PointMass(points=4), True, (POINT_VARIANCE + 3 * PATH_VARIANCE) / 4),
        (PointMass(start=70), True, PATH_VARIANCE),
    ],
    ids=str,
)
def test_reference_means_and_variances(scheme, normalize, variance):
    assert_agrees(run(TENTH, scheme, normalize=normalize, replications=400_000), 10 * MEAN, within=0.012)
    assert_agrees(variance_of(TENTH, scheme, normalize=normalize), 100 * variance, within=0.06)


def test_a_distribution_is_not_scaled_like_a_discount():
    assert_agrees(run(stats.expon(scale=10), replications=200_000), MEAN, within=0.015)
    # A gamma of shape 1 is the same law, but takes the route of any SciPy distribution.
    assert_agrees(variance_of(stats.gamma(1, scale=10), RandomEndpoint()), 0.781654, within=0.06)


SCHEMES = [
    "auto",
    PoissonPoints(intensity=0.7),
    PointMass(),
    PointMass(start=3, points=3),
    RandomEndpoint(),
    RandomEndpoint(stats.expon(scale=25)),
    RandomEndpoint(stats.lomax(4, scale=40)),
    RandomEndpoint(stats.geom(0.05)),
]
WEIGHTS = {
    "discounted": TENTH,
    "average": Average(until=20),
    "at": At(time=5),
    "gamma": stats.gamma(3, scale=2),
    "window": stats.uniform(2, 6),
    "poisson": stats.poisson(4),
    "atoms": stats.rv_discrete(values=([0, 1.5, 3, 7], [0.1, 0.2, 0.3, 0.4])),
}


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("weight", WEIGHTS.values(), ids=WEIGHTS)
def test_every_scheme_is_unbiased_for_every_weight(weight, scheme):
    found = run(weight, scheme, normalize=False, replications=30_000)
    assert_agrees(found, exact_integral(CHAIN, "x", weight), within=0.08)


@pytest.mark.parametrize("scheme", [Direct(), PointMass(start=3), RandomEndpoint()], ids=str)
@pytest.mark.parametrize("name", ["average", "at", "window", "atoms"])
def test_weight_at_the_very_time_of_a_jump_goes_to_the_new_state(name, scheme):
    chain = ss.DTMC([[0.1, 0.9, 0], [0, 0.1, 0.9], [0.9, 0, 0.1]], rewards={"x": [1, 5, 0]})
    found = run(WEIGHTS[name], scheme, model=chain, replications=30_000)
    assert_agrees(found, exact_integral(chain, "x", WEIGHTS[name]), within=0.05)


@pytest.mark.parametrize(
    ("weight", "scheme"),
    [
        (TENTH, PointMass(stats.gamma(0.5, scale=10))),
        (TENTH, PointMass(stats.expon(scale=15), start=4, points=2)),
        (Average(until=20), PointMass(stats.expon(scale=15))),
        (stats.poisson(4), PointMass(stats.geom(0.2, loc=-1), start=2)),
        (TENTH, RandomEndpoint(ss.dists.Exponential(rate=0.07))),
        (stats.Uniform(a=1, b=4), Direct()),
        (stats.Binomial(n=9, p=0.4), Direct()),
    ],
)
def test_other_laws(weight, scheme):
    found = run(weight, scheme, normalize=False, replications=60_000)
    assert_agrees(found, exact_integral(CHAIN, "x", weight), within=0.05)


def test_reference_average_and_value():
    assert_agrees(run(Average(until=20), Direct(), rtol=0.002), 0.8099811823, within=0.005)
    assert_agrees(run(At(time=5), rtol=0.003), 0.7510803350, within=0.007)


def test_poisson_weights_over_uniformized_steps_lower_the_variance():
    jumps = run(At(time=5), replications=200_000)
    steps = run(At(time=5), Direct(), sampler="uniformized", replications=200_000)
    assert_agrees(steps, 0.7510803350, within=0.012)
    assert steps.replication_variance < 0.8 * jumps.replication_variance
    for scheme in ("auto", RandomEndpoint(), PointMass(start=2)):
        assert_agrees(run(At(time=5), scheme, sampler="uniformized"), 0.7510803350)
    assert_agrees(run(TENTH, sampler="uniformized", uniformization_rate=3), 10 * MEAN)


@pytest.mark.parametrize(
    "scheme", [PoissonPoints(intensity=2), PointMass(points=2), RandomEndpoint()], ids=str
)
@pytest.mark.parametrize("normalize", [False, True])
def test_strata_and_pairs_do_no_harm(scheme, normalize):
    def efficiency(**options):
        found = run(TENTH, scheme, normalize=normalize, replications=400_000, **options)
        assert_agrees(found, 10 * MEAN, within=0.015)
        return found.efficiency

    # A variance from this many replications is good to about 1%.
    plain, proportional = efficiency(), efficiency(strata=8, allocation="proportional")
    assert proportional > 0.95 * plain
    assert efficiency(strata=8) > 0.95 * proportional
    assert efficiency(antithetic=True) > 0.95 * plain
    if not normalize and scheme == RandomEndpoint():
        assert proportional > 1.5 * plain


def test_strata_at_given_times_get_their_probabilities():
    found = run(TENTH, RandomEndpoint(), strata=[5, 20], allocation="proportional", replications=10_000)
    expected = -np.diff([1, math.exp(-0.5), math.exp(-2), 0]) * 10_000
    assert np.abs(found.allocation - expected).max() <= 2
    assert found.replications == 10_000
    # The last of three points is before t with probability F(t)**3.
    found = run(TENTH, PointMass(points=3), strata=[10], allocation="proportional", replications=10_000)
    assert abs(found.allocation[0] - 10_000 * (1 - math.exp(-1)) ** 3) <= 2
    assert_agrees(found, 10 * MEAN)


@pytest.mark.parametrize(
    ("weight", "scheme", "options"),
    [
        (Average(until=20), Direct(), {}),
        (TENTH, PoissonPoints(intensity=2), {}),
        (TENTH, PointMass(), {}),
        (TENTH, RandomEndpoint(), {}),
        (TENTH, RandomEndpoint(), {"normalize": False}),
        (TENTH, RandomEndpoint(), {"strata": 5, "normalize": False}),
        (TENTH, RandomEndpoint(), {"antithetic": True, "normalize": False}),
        (TENTH, "auto", {"replications": None, "rtol": 0.04}),
    ],
    ids=str,
)
def test_coverage(weight, scheme, options):
    truth = exact_integral(CHAIN, "x", weight)
    with quietly():
        runs = [run(weight, scheme, rng=seed, **{"replications": 1500, **options}) for seed in range(200)]
    assert_coverage(runs, truth)
    # Nor are the intervals too wide: the errors are as large as claimed.
    scores = [(found.estimate - truth) / found.standard_error for found in runs]
    assert abs(np.std(scores) - 1) < 4 / math.sqrt(2 * len(runs))


@pytest.mark.parametrize("rate", [0.1, 0.001])
def test_auto_picks_an_efficient_scheme(rate):
    weight = Discounted(rate=rate)
    found = run(weight, events=2e7)
    rivals = [run(weight, scheme, events=5e6) for scheme in (RandomEndpoint(), PointMass(points=8))]
    assert found.efficiency > 0.8 * max(rival.efficiency for rival in rivals)
    assert found.scheme in found.candidates
    # With the pilot's events counted against it.
    assert min(rival.standard_error**2 * rival.events for rival in rivals) > 0.7 * (
        found.standard_error**2 * found.events
    )
    assert_agrees(found, exact_integral(CHAIN, "x", weight), within=0.01)


def test_auto_leaves_its_default_when_another_is_better():
    # Evaluating a SciPy law at every jump costs far more than sampling a few points from it.
    found = run(stats.gamma(3, scale=20), replications=40_000)
    assert found.candidates[found.scheme] > 2 * found.candidates["RandomEndpoint()"]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(2, 6), st.floats(0.2, 3), st.floats(0.05, 2), st.sampled_from(SCHEMES[:5]))
def test_agrees_with_the_resolvent(size, up, rate, scheme):
    chain, weight = birth_death(size, up, 1.0), Discounted(rate=rate)
    assert_agrees(run(weight, scheme, model=chain, replications=20_000), exact_integral(chain, "x", weight))
