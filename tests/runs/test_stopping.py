import numpy as np
import pytest
from known_chains import birth_death, reference_chain
from statistical import assert_agrees, assert_coverage, quietly

import steadysim as ss
from steadysim.estimators.interim import InterimEstimate
from steadysim.run import runner
from steadysim.safeguards.stopping import StoppingRule

METHODS = ["regenerative", "batch_means"]
CHAIN = reference_chain()
MEAN = 0.9946262824


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("options", "target"),
    [({}, 0.01), ({"rtol": 0.002}, 0.002), ({"atol": 0.003}, 0.003), ({"rtol": 1e-9, "atol": 0.004}, 0.004)],
)
def test_precision_is_reached_without_much_to_spare(method, options, target):
    result = ss.steady_state(CHAIN, method=method, control_variates=False, rng=1, **options)
    assert result.converged
    assert 0.7 * target < result["x"].half_width <= target


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("limit", [10**4, 10**5, 10**7])
def test_limits_on_events_and_time_are_met_with_little_overshoot(method, limit):
    with quietly():
        assert limit <= ss.steady_state(CHAIN, events=limit, method=method, rng=1).events < 1.05 * limit
        assert limit <= ss.steady_state(CHAIN, time=limit, method=method, rng=1).time < 1.05 * limit


@pytest.mark.parametrize("cycles", [1, 2, 17, 1000, 1_234_567])
def test_the_number_of_cycles_is_exact(cycles):
    with quietly():
        result = ss.steady_state(CHAIN, cycles=cycles, regeneration_state=0, rng=1)
    assert (result.method, result.cycles) == ("regenerative", cycles)
    # The mean cycle is 3.998 long, with a deviation of less than 4 under mean holding times.
    assert abs(result.time / cycles - 3.998046875) < 16 / np.sqrt(cycles)


def test_the_first_condition_met_ends_the_run():
    assert ss.steady_state(CHAIN, rtol=0.05, events=10**12, rng=1).events < 10**6
    with pytest.warns(ss.SteadyStateWarning, match="precision not reached"):
        result = ss.steady_state(CHAIN, rtol=1e-7, events=10**6, rng=1)
    assert not result.converged
    assert result["x"].reliable


@pytest.mark.parametrize("method", METHODS)
def test_seconds_end_a_run_that_nothing_else_would(method):
    with quietly():
        result = ss.steady_state(CHAIN, rtol=1e-12, seconds=0.05, method=method, rng=1)
    assert result.events > 0
    assert not result.converged


def test_relative_precision_on_a_zero_mean_ends_at_the_cap(monkeypatch):
    monkeypatch.setattr(runner, "CAP", 10**7)
    monkeypatch.setattr(runner, "FAR_CAP", 10**9)
    chain = ss.CTMC(birth_death(5, 1, 1).rates, rewards={"x": [-2, -1, 0, 1, 2]})
    with pytest.warns(ss.SteadyStateWarning, match="give atol"):
        result = ss.steady_state(chain, rtol=0.01, control_variates=False, rng=1)
    assert not result.converged
    assert 10**7 <= result.events < 1.01 * 10**7


def test_a_precision_within_reach_may_pass_the_cap(monkeypatch):
    monkeypatch.setattr(runner, "CAP", 10**6)
    result = ss.steady_state(CHAIN, rtol=0.002, control_variates=False, rng=1)
    assert result.converged
    assert result.events > 10**6


def test_a_constant_measure_holds_nothing_up():
    chain = ss.CTMC(CHAIN.rates, rewards={"x": np.arange(11), "none": np.zeros(11)})
    result = ss.steady_state(chain, rng=1)
    assert result.converged
    assert result["none"].confidence_interval() == (0, 0)


def test_long_runs_spread_over_more_paths():
    result = ss.steady_state(CHAIN, events=3 * 10**8, method="batch_means", rng=1)
    assert result._sums.paths > 32
    assert_agrees(result["x"], MEAN, within=0.002)


def test_many_measures_do_not_keep_a_run_from_ending():
    size = 300
    rates = np.random.default_rng(1).random((size, size)) * (1 - np.eye(size))
    chain = ss.CTMC(rates, rewards={f"p{state}": row for state, row in enumerate(np.eye(size))})
    for method in METHODS:
        result = ss.steady_state(chain, rtol=0.05, method=method, rng=1)
        assert result.converged
        assert result.events < 3 * 10**6


@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_on_a_busy_queue(method):
    queue = birth_death(201, 0.9, 1)
    runs = (ss.steady_state(queue, rtol=0.05, method=method, rng=seed, workers=1) for seed in range(120))
    assert_coverage([run["x"] for run in runs], 9 - 201 * 0.9**201 / (1 - 0.9**201))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": -1}, "rtol"),
        ({"rtol": 0}, "must be positive"),
        ({"atol": np.nan}, "atol"),
        ({"events": 1.5}, "events"),
        ({"time": 0}, "time"),
        ({"seconds": "1"}, "seconds"),
        ({"confidence_level": 95}, "such as 0.95"),
        ({"method": "batch"}, "batch_means"),
        ({"sampler": None}, "sampler"),
        ({"holding_times": "exact"}, "holding_times"),
        ({"workers": 0}, "workers"),
        ({"cycles": 5, "method": "batch_means"}, "cycles"),
        ({"regeneration_state": 11}, "regeneration_state"),
        ({"uniformization_rate": 2}, "uniformized"),
        ({"uniformization_rate": 1, "sampler": "uniformized"}, "below the exit rate 1.5"),
        ({"rng": -1}, "rng"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ss.steady_state(CHAIN, **options)


def test_a_long_pilot_does_not_lengthen_the_run():
    class Narrowing:
        """Its half-width is 1% after a million events of its own."""

        cost, stalled, events = 1.0, False, 0

        def extend(self, request):
            self.events += request.events
            running.context.effort.events += request.events
            yield

        def outlook(self):
            return running.context.rule.outlook(
                [InterimEstimate(ss.Estimate(1, 10 / 1.96 / self.events**0.5))]
            )

        def result(self):
            return self.events

    with runner.Runner(StoppingRule(rtol=0.01), runner.Options(rng=1)) as running:
        running.context.effort.events = 10**7
        assert 0.99e6 < running.finish(Narrowing(), afresh=True) < 1.2e6
