"""Rare things in a queue whose count does not follow from a mean alone."""

import math

import known_queues as queues
import pytest
from scipy import integrate, stats
from statistical import assert_agrees, assert_right_or_flagged, quietly

import steadysim as ss
from steadysim.dists import Deterministic, Empirical, Exponential, Lognormal, Weibull
from steadysim.transient import Discounted


def assert_never_misleads(run, name, truth):
    for seed in range(1, 5):
        with quietly():
            found = run(rng=seed)
        assert_right_or_flagged(found[name] if name else found, truth)


def test_one_very_busy_day_in_a_year():
    def centre(volume):
        arrivals = ss.PoissonArrivals(rate=ss.Schedule([100], 24), volume=volume)
        return ss.Queue(
            arrivals=arrivals, service=Exponential(mean=1 / 12), servers=11, patience=Exponential(mean=1 / 6)
        )

    usual, busy = (
        ss.replicate(centre(Deterministic(value=factor)), "queue_length", until=24, rng=0)["queue_length"]
        for factor in (1, 3)
    )
    model = centre(Empirical(values=[1, 3], probabilities=[364 / 365, 1 / 365]))
    assert_never_misleads(
        lambda rng: ss.replicate(model, "queue_length", until=24, rtol=0.05, events=10**7, rng=rng),
        "queue_length",
        (364 * usual.estimate + busy.estimate) / 365,
    )


def test_a_new_server_that_seldom_wears_out_within_the_day():
    """After a failure, everyone who comes is there until the end."""
    failures = ss.Failures(uptime=Weibull(shape=3, scale=300), repair=Deterministic(value=48), when="always")
    model = ss.Queue(arrivals=Exponential(rate=500), service=Exponential(rate=1000), failures=failures)
    stuck = integrate.quad(lambda t: stats.weibull_min.cdf(t, 3, scale=300) * (24 - t), 0, 24)[0]
    assert_never_misleads(
        lambda rng: ss.replicate(model, "jobs", until=24, rtol=0.01, events=2 * 10**7, rng=rng),
        "jobs",
        1 + 500 / 24 * stuck,
    )


def test_a_rare_overflow_to_a_slow_station():
    stations = {
        "a": ss.Station(arrivals=Exponential(rate=5), service=Exponential(mean=1), servers=18, capacity=18),
        "b": ss.Station(service=Exponential(mean=3e4), servers=math.inf),
    }
    model, lost = ss.QueueingNetwork(stations, routing={"a.loss": {"b": 1}}), queues.erlang_b(5, 18)
    assert_never_misleads(
        lambda rng: ss.steady_state(model, "sojourn", rtol=0.01, events=10**7, rng=rng),
        "sojourn",
        1 - lost + 3e4 * lost,
    )


@pytest.mark.parametrize("limit", [{"capacity": 50}, {"baulking": [0] * 50 + [1]}], ids=["room", "baulking"])
def test_those_at_the_bottom_of_a_full_line_count(limit):
    model = ss.Queue(arrivals=Exponential(rate=2), service=Exponential(mean=1), discipline="lifo", **limit)
    assert_agrees(ss.steady_state(model, "sojourn", rng=1)["sojourn"], 49, within=0.03)


@pytest.mark.parametrize("whole_weeks", [True, False])
def test_a_customer_who_is_now_and_then_left_over_until_next_week(whole_weeks):
    durations = [120, 80, 9880]
    model = ss.Queue(
        arrivals=ss.PoissonArrivals(rate=ss.Schedule([0.25, 0, 0], durations)),
        service=Exponential(mean=10),
        servers=ss.Schedule([50, 50, 0], durations),
        shift_change="resume",
    )
    # Nobody waits while it is open, so those left over are the jobs of an M/M/infinity queue at closing.
    truth = 10 + 2.5 * (1 - math.exp(-12)) * math.exp(-8) * 9880 / 30
    run, options = (ss.steady_state, {}) if whole_weeks else (ss.replicate, {"until": 10079, "drain": True})
    assert_never_misleads(lambda rng: run(model, "sojourn", rng=rng, **options), "sojourn", truth)


def test_a_shutdown_that_few_discounted_paths_live_to_see():
    servers = ss.Schedule([1000, 0], [600, 100])
    model = ss.Queue(
        arrivals=Exponential(rate=10), service=Exponential(mean=1), servers=servers, shift_change="resume"
    )

    def extra_jobs(time):
        return 10 * time if time < 100 else 1000 * math.exp(100 - time)

    extra = integrate.quad(lambda t: extra_jobs(t) * math.exp(-0.01 * t), 0, 150, points=[100])[0]
    truth = 10 / 0.01 - 10 / 1.01 + extra * math.exp(-6) / (1 - math.exp(-7))
    assert_never_misleads(
        lambda rng: ss.time_integral(model, "jobs", Discounted(rate=0.01), rtol=0.01, events=10**7, rng=rng),
        None,
        truth,
    )


def test_a_passage_that_now_and_then_slips_past_closing():
    arrivals = ss.PoissonArrivals(rate=ss.Schedule([10, 0], [8, 160]))
    model = ss.Queue(arrivals=arrivals, service=Deterministic(value=1e7), servers=math.inf)
    truth = 5.2 + 160 * stats.poisson.cdf(51, 80)
    assert_never_misleads(lambda rng: ss.first_passage(model, "jobs >= 52", rtol=0.005, rng=rng), None, truth)


@pytest.mark.parametrize(
    "service", [Lognormal(mean=10, sd=5), Empirical(values=[5, 505], probabilities=[0.99, 0.01])]
)
@pytest.mark.parametrize("measure", ["throughput", "loss"])
def test_hundreds_of_servers_are_given_time_to_fill(service, measure):
    model = ss.Queue(arrivals=Exponential(rate=100), service=service, servers=900, capacity=900)
    found, loss = ss.steady_state(model, measure, rtol=0.03, rng=1), queues.erlang_b(1000, 900)
    assert_agrees(found[measure], loss if measure == "loss" else 100 * (1 - loss), within=0.07)
    assert found.method == "batch_means"
