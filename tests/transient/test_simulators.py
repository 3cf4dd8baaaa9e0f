"""Paths from the user's own function."""

import math

import numpy as np
import pytest
from scipy import stats
from statistical import assert_agrees

import steadysim as ss
from steadysim.transient import At, Average, Direct, Discounted, PointMass, PoissonPoints, RandomEndpoint


def arrivals(until, rng):
    """A Poisson process of rate 2, whose mean at t is 2 t."""
    count = rng.poisson(2 * until)
    return np.append(0, np.sort(rng.uniform(0, until, count))), {"n": np.arange(count + 1)}


@pytest.mark.parametrize(
    ("weight", "scheme", "truth"),
    [
        (Discounted(rate=0.5), "auto", 8),
        (Discounted(rate=0.5), PoissonPoints(intensity=2), 8),
        (Discounted(rate=0.5), PointMass(start=3), 8),
        (Discounted(rate=0.5), RandomEndpoint(stats.expon(scale=4)), 8),
        (Average(until=3), RandomEndpoint(), 3),
        (At(time=3), "auto", 6),
        (stats.poisson(2), PointMass(), 4),
    ],
)
def test_means(weight, scheme, truth):
    assert_agrees(
        ss.time_integral(arrivals, "n", weight, scheme=scheme, rtol=0.05, rng=1), truth, within=0.11
    )


@pytest.mark.parametrize(
    ("weight", "value"),
    [(Average(until=10), 0.9), (At(time=1), 3), (At(time=4), 0), (stats.randint(0, 5), 1.8)],
)
def test_ties_and_a_path_that_runs_past_its_end(weight, value):
    def fixed(until, rng):
        return [0, 1, 1, 1, 4, 12], [0, 1, 2, 3, 0, 99]

    with pytest.warns(ss.SteadyStateWarning, match="no variation"):
        found = ss.time_integral(fixed, None, weight, scheme=Direct(), replications=20)
    assert found.estimate == pytest.approx(value)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (None, "must return \\(times, values\\)"),
        (([0, 1], [1]), "one value per time"),
        (([1, 2], [1, 1]), "begin with the time 0"),
        (([0, 2, 1], [1, 1, 1]), "times\\[2\\] is 1"),
        (([0, 1], [1, math.nan]), "values\\[1\\] is nan"),
        (([0], ["a"]), "must be numbers"),
        (([0], {"m": [1]}), "unknown measure 'n'"),
    ],
)
def test_bad_paths(path, message):
    with pytest.raises(ValueError, match=message):
        ss.time_integral(lambda until, rng: path, "n", At(time=3))


def test_ctrl_c_keeps_the_work_so_far():
    calls = iter(range(1500))

    def impatient(until, rng):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return arrivals(until, rng)

    with pytest.raises(ss.Interrupted) as caught:
        ss.time_integral(impatient, "n", At(time=3), replications=10**6, rng=1)
    assert 100 < caught.value.result.replications <= 1500
    assert_agrees(caught.value.result, 6)
