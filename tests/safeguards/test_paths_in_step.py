"""Paths that all start alike can share an error, which their spread does not show."""

import math

import pytest
from statistical import assert_agrees, assert_coverage, quietly

import steadysim as ss
from steadysim.dists import Exponential, Normal


def ageing(life):
    """The age is uniform over a life, in the last tenth of which births are six times as fast."""
    steps = [
        ss.Transition(1, {"age": 1}),
        ss.Transition(f"1 + 5 * (age >= {0.9 * life})", {"x": 1}),
        ss.Reaction("x -> 0", 1),
        ss.Transition(1, {"y": 1}),
        ss.Reaction("y -> 0", 1),
    ]
    renewal = ss.Event(when=f"age >= {life}", set={"age": 0})
    return ss.PopulationModel({"x": 0, "y": 0, "age": 0}, steps, events=[renewal])


@pytest.mark.parametrize("life", [1000, 10_000])
def test_a_long_run_averages_over_whole_lives(life):
    with quietly():
        found = [ss.steady_state(ageing(life), "x", rtol=0.03, rng=seed)["x"] for seed in range(8)]
    assert_coverage(found, 1.5)
    assert sum(each.reliable for each in found) > len(found) / 2


def test_an_age_that_is_still_rising_is_named_for_the_measures_that_it_feeds():
    with pytest.warns(ss.SteadyStateWarning, match="'x': some counters have not settled.*'age'"):
        found = ss.steady_state(ageing(10**6), ["x", "y"], events=10**6, rng=1)
    assert not found["x"].reliable
    assert not any("not settled" in text for text in found["y"].warnings)


@pytest.mark.parametrize("events", [300, 1000])
def test_a_few_events_do_not_pass_for_the_long_run(events):
    """All but one of the customers end up at the slower station."""
    stations = {name: ss.Station(service=Normal(mean=mean, sd=2)) for name, mean in [("a", 60), ("b", 61)]}
    model = ss.QueueingNetwork(stations, routing={"a": {"b": 1}, "b": {"a": 1}}, population={"a": 50})
    with quietly():
        assert not ss.steady_state(model, "a.jobs", events=events, rng=1)["a.jobs"].reliable


@pytest.mark.parametrize("customers", [1, 5])
def test_a_class_that_is_left_for_good_plays_no_part(customers):
    """In the end this is a machine-repair model, with a mean repair five times the mean uptime."""
    stations = {
        "a": ss.Station(service={"x": Exponential(mean=1), "y": Exponential(mean=5)}),
        "b": ss.Station(service=Exponential(mean=1), servers=math.inf),
    }
    routing = {"a[x]": {"b": 1 - 1e-4, "b[y]": 1e-4}, "a[y]": {"b": 1}, "b": {"a": 1}}
    model = ss.QueueingNetwork(stations, routing=routing, population={"a[x]": customers})
    idle = 1 / sum(math.perm(customers, k) * 5**k for k in range(customers + 1))
    found = ss.steady_state(model, "a.throughput", rng=0)["a.throughput"]
    assert_agrees(found, (1 - idle) / 5, within=0.03)


def shop(order):
    """It sells 100 a day, and is out of stock for two days after each `order` is sold."""
    steps = [ss.Transition(100, {"stock": -1}), ss.Transition("refill", {"stock": order}, when="stock == 0")]
    return ss.PopulationModel(
        {"stock": order}, steps, parameters={"refill": 0.5}, rewards={"out": "stock == 0"}
    )


def test_the_mean_round_a_loop_is_known_before_any_path_has_been_round():
    assert ss.steady_state(shop(5000), "out", rng=1)["out"].estimate == pytest.approx(2 / 52)
    found = ss.compare({"small": shop(2500), "large": shop(5000)}, "out", rng=1)
    assert found.difference("large", "small")["out"].estimate == pytest.approx(2 / 52 - 2 / 27)
    with quietly():
        slope = ss.sensitivities(shop(50_000), "out", events=10**6, rng=1)["refill"]["out"]
    assert not slope.reliable or abs(slope.estimate + 500 / 251**2) < 4 * slope.standard_error


def test_compared_machines_are_seen_at_every_age():
    def machine(uptime):
        failures = ss.Failures(
            uptime=Normal(mean=uptime, sd=uptime / 50), repair=ss.dists.Deterministic(value=10), when="always"
        )
        return ss.Queue(arrivals=Exponential(rate=0.5), service=Exponential(mean=1), failures=failures)

    found = ss.compare({500: machine(500), 800: machine(800)}, "availability", rtol=0.006, rng=1)
    assert_agrees(found[500]["availability"], 500 / 510, within=2e-4)


@pytest.mark.parametrize(
    "uptime", [ss.dists.Weibull(shape=0.7, scale=1000), ss.dists.Gamma(shape=2, mean=10_000)], ids=repr
)
def test_servers_do_not_stay_new(uptime):
    failures = ss.Failures(uptime=uptime, repair=Exponential(mean=24), when="always")
    model = ss.Queue(
        arrivals=Exponential(rate=10), service=Exponential(mean=1), servers=100, failures=failures
    )
    found = ss.steady_state(model, "availability", rng=0)["availability"]
    assert_agrees(found, uptime.mean / (uptime.mean + 24), within=0.03)


def test_a_closed_network_feels_only_the_mean_of_a_skewed_think_time():
    """The truth is from mean value analysis."""
    think = ss.dists.Hyperexponential(probabilities=[0.99, 0.01], rates=[1 / 800, 1 / 20800])
    stations = {
        "up": ss.Station(service=think, servers=math.inf),
        "shop": ss.Station(service=Exponential(mean=1)),
    }
    model = ss.QueueingNetwork(
        stations, routing={"up": {"shop": 1}, "shop": {"up": 1}}, population={"up": 500}
    )
    present = 0.0
    for machines in range(1, 501):
        stay = 1 + present
        present = machines * stay / (1000 + stay)
    assert_agrees(ss.steady_state(model, "shop.sojourn", rtol=0.05, rng=0)["shop.sojourn"], stay, within=0.1)
