"""Requests that are natural to make, and hard for a search."""

import math
import pickle

import known_queues as known
import numpy as np
import pytest
from known_requests import REQUESTS, day_by_interval
from statistical import assert_agrees, quietly

import steadysim as ss
from steadysim.dists import Deterministic, Exponential, Gamma, Uniform

ONE = Exponential(mean=1)
CENTRE = ss.Queue(arrivals=Exponential(rate=2), service=Exponential(mean=4), wait_target=1 / 3)


def outcome(decision):
    return decision.choice, decision.decided


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", REQUESTS, ids=lambda each: each.__name__)
def test_generated_requests(kind, seed):
    request = kind(np.random.default_rng(seed))
    decision = request.decide(events=3e7, rng=seed)
    assert request.is_right(decision.choice) or not decision.decided
    assert decision.decided or request.close


@pytest.mark.parametrize("most", [19, 100, 10**6])
@pytest.mark.parametrize(("use", "choice"), [(0.6, 11), (0.75, None)])
def test_bounds_that_pull_in_opposite_directions(most, use, choice):
    bounds = {"service_level": 0.75, "utilization": use}
    found = ss.smallest(lambda n: CENTRE.replace(servers=n), range(1, most + 1), at_least=bounds, rng=1)
    assert outcome(found) == (choice, True)


def test_a_measure_that_falls_and_rises_again_is_noticed():
    def cost(n):
        return lambda rng: rng.normal(min(abs(n - 4) + 0.2, abs(n - 25) / 4 + 0.5), 0.1)

    found = ss.smallest(cost, range(1, 41), at_most={"value": 0.4}, rng=1)
    assert outcome(found) == (4, True)
    assert "both rises and falls" in found.reason


def test_a_nearly_overloaded_candidate_does_not_hold_the_search_up():
    found = ss.smallest(lambda n: known.mmc(1.999, n), range(1, 9), at_most={"wait": 1}, events=5e6, rng=1)
    assert outcome(found) == (3, True)


def test_a_rare_loss_is_solved_or_accelerated():
    found = ss.smallest(lambda n: known.mmc(0.5, capacity=n), range(1, 200), at_most={"loss": 1e-9}, rng=1)
    assert outcome(found) == (29, True)
    assert known.erlang_b(1, 9) > 5e-7 > known.erlang_b(1, 10)
    found = ss.smallest(
        lambda n: known.mg1(1, Uniform(low=0, high=2), servers=n, capacity=n),
        range(8, 13),
        at_most={"loss": 5e-7},
        rng=1,
    )
    assert outcome(found) == (10, True)


def test_candidates_that_cannot_be_built_fail_at_either_end():
    found = ss.smallest(
        lambda n: CENTRE.replace(servers=n, capacity=12), range(1, 50), at_most={"wait": 0.05}, rng=1
    )
    waits = {
        n: known.erlang_a(8, n, 0, 12)["queue_length"] / (2 * (1 - known.erlang_a(8, n, 0, 12)["loss"]))
        for n in (10, 11)
    }
    assert waits[10] > 0.05 > waits[11]
    assert outcome(found) == (11, True)
    assert "capacity=12 is below servers=25" in found.failures[25]
    assert "25 failed: capacity=12" in str(found)
    for opened in (pickle.loads(pickle.dumps(found)), ss.Decision.from_json(found.to_json())):
        assert opened.failures == found.failures

    station = ss.Station(arrivals=Exponential(rate=0.1), service=ONE, needs={"crew": 2})
    found = ss.smallest(
        lambda n: ss.QueueingNetwork({"a": station}, pools={"crew": n}),
        range(1, 9),
        at_most={"a.wait": 0.2},
        rng=1,
    )
    assert (*outcome(found), list(found.failures)) == (2, True, [1])


def test_only_a_few_in_the_middle_have_a_long_run():
    def line(n):
        stations = {
            "a": ss.Station(arrivals=Exponential(rate=1), service=Exponential(mean=20), servers=n),
            "b": ss.Station(service=Exponential(mean=70), servers=100 - n),
        }
        return ss.QueueingNetwork(stations, routing={"a": {"b": 1}})

    found = ss.smallest(line, range(1, 100), at_most={"a.utilization": 0.81, "b.utilization": 0.99}, rng=1)
    assert outcome(found) == (25, True)


def test_valid_candidates_among_many_that_are_not():
    def in_pairs(staff):
        return known.mmc(8, staff / 2)

    def contending(n):
        return known.mmc(8, n, 1 / (1 + 0.02 * (n - 1) + 0.0005 * n * (n - 1)))

    for build, choice in [(in_pairs, 22), (contending, 15)]:
        assert outcome(ss.smallest(build, range(1, 1001), at_most={"wait": 0.1}, rng=1)) == (choice, True)
    beyond_count = ss.smallest(lambda n: known.mmc(1e6, n), range(1, 10**5), at_most={"wait": 1}, rng=1)
    assert "were not tried" in beyond_count.reason


def test_the_last_candidates_do_not_hold_the_search_up():
    def lots(size):
        return ss.Queue(arrivals=Gamma(shape=size, mean=size), service=Deterministic(value=5 + size / 2))

    assert outcome(ss.smallest(lots, range(1, 300), at_most={"sojourn": 14.5}, events=2e7, rng=1)) == (
        13,
        True,
    )
    bounds = {"at_most": {"loss": 1e-6}, "at_least": {"utilization": 0.3}}
    found = ss.smallest(lambda n: known.mmc(20, n, capacity=n), range(1, 1000), **bounds, events=5e7, rng=1)
    assert known.erlang_b(20, 44) > 1e-6 > known.erlang_b(20, 45)
    assert outcome(found) == (45, True)


def test_a_bound_that_no_servers_can_help_is_given_up_soon():
    """Those who come just before the end cannot leave in time."""
    model = day([1, 2, 3, 2], service=Exponential(mean=3), sojourn_target=12)
    with pytest.warns(ss.SteadyStateWarning, match="even with ample servers"):
        assert (
            ss.plan_staffing(model, every=60, until=240, at_least={"on_time": 0.96}, events=2e7, rng=1).choice
            is None
        )


def test_a_buffer_that_deadlocks_fails():
    def loop(room):
        stations = {name: ss.Station(service=ONE, capacity=room, when_full="block") for name in "ab"}
        stations["c"] = ss.Station(service=ONE)
        routing = {"a": {"b": 1}, "b": {"a": 0.5, "c": 0.5}, "c": {"a": 1}}
        return ss.QueueingNetwork(stations, routing=routing, population={"c": 4})

    with quietly():
        found = ss.smallest(loop, [1, 2, 3], at_least={"a.throughput": 0.1}, rng=1)
    assert outcome(found) == (3, True)
    assert "deadlock" in found.failures[2]


def test_an_undefined_measure_meets_no_bound():
    def shop(opens):
        return known.mmc(1, ss.Schedule([0, 3], [opens, 99]))

    found = ss.smallest(shop, [20, 2], at_most={"wait": 100}, until=10, rng=1)
    assert outcome(found) == (2, True)
    assert "undefined" in found.failures[20]


def test_a_mistake_in_every_candidate_is_still_an_error():
    with pytest.raises(ss.ModelError, match="did you mean 'wait'"):
        ss.smallest(lambda n: known.mmc(0.5, n), range(1, 500), at_most={"wiat": 1})


def day(rates, durations=60, **options):
    arrivals = ss.PoissonArrivals(rate=ss.Schedule(rates, durations), volume=options.pop("volume", None))
    return ss.Queue(arrivals=arrivals, **{"service": ONE} | options)


def assert_holds(plan, model, name, limit, sign, **options):
    """Check a roster on a run of its own."""
    assert plan.decided, plan.reason
    run = ss.replicate if "until" in options else ss.steady_state
    with quietly():
        profile = run(model, name, **options, events=4e6, rng=2).profile(name)
    assert all(sign * (each.estimate - limit) > -4 * each.standard_error for each in profile)


def test_somebody_is_there_in_the_last_hour():
    model, options = (
        day(np.array([10, 10, 10, 4]) / 60, service=Exponential(mean=15)),
        {"every": 60, "until": 240},
    )
    with quietly():
        plan = ss.plan_staffing(model, **options, at_most={"wait": 20}, rng=1)
    assert min(plan.choice.values) > 0
    assert_holds(plan, model.replace(servers=plan.choice), "wait", 20, -1, **options)


@pytest.mark.parametrize(
    ("model", "every", "level", "most"),
    [
        (day([0.05, 0.15, 0.075], batch=40, wait_target=0.1), 60, 0.8, 60),
        (day([40, 120, 60], 3, volume=Gamma(shape=4, mean=1), wait_target=0.1), 3, 0.95, 330),
    ],
    ids=["batches", "busy days"],
)
def test_the_ceiling_is_found(model, every, level, most):
    options = {"every": every, "until": 3 * every}
    plan = ss.plan_staffing(model, **options, at_least={"service_level": level}, rtol=0.1, rng=1)
    assert max(plan.choice.values) <= most
    assert_holds(plan, model.replace(servers=plan.choice), "service_level", level, 1, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"discipline": "ps", "sharing_limit": 9},
        {"failures": ss.Failures(uptime=Exponential(mean=20), repair=Deterministic(value=1))},
    ],
    ids=["sharing", "failures"],
)
def test_stations_that_allow_only_so_many_servers(options):
    model = day([2, 5], 10, **options)
    plan = ss.plan_staffing(model, every=10, at_most={"sojourn": 1.3}, rtol=0.05, rng=1)
    assert_holds(plan, model.replace(servers=plan.choice), "sojourn", 1.3, -1, every=10)


def test_a_pool_that_is_needed_four_at_a_time():
    arrivals = ss.PoissonArrivals(rate=ss.Schedule([1, 3], 5))
    model = ss.QueueingNetwork(
        {"a": ss.Station(arrivals=arrivals, service=ONE, needs={"crew": 4})}, pools={"crew": 4}
    )
    options = {"station": "crew", "every": 5, "until": 10, "rng": 1}
    plan = ss.plan_staffing(model, at_most={"a.queue_length": 0.3}, **options)
    assert outcome(plan) == (ss.Schedule([8, 20], 5), True)
    assert day_by_interval([1, 3], 5, [2, 5], 1, 0, finish=True)[0].max() < 0.3
    assert day_by_interval([1, 3], 5, [2, 4], 1, 0, finish=True)[0].max() > 0.3


def test_a_roster_with_a_bound_that_calls_for_fewer_servers():
    def plan(use):
        bounds = {"at_most": {"delay_probability": 0.25}, "at_least": {"utilization": use}}
        return ss.plan_staffing(day([2, 9], 12), every=12, **bounds, rtol=0.05, rng=1)

    assert (plan(0.3).choice.values, plan(0.3).decided) == ((5, 12), True)
    with pytest.warns(ss.SteadyStateWarning, match="those from 0.* may not have 'utilization'"):
        assert not plan(0.6).decided


def test_a_close_choice_uses_the_events_that_it_is_given():
    designs = {rate: known.mmc(0.95, 1, rate) for rate in (1, 1.001, 1.002)}
    with quietly():
        found = ss.select_best(designs, "sojourn", tolerance=0.01, events=10**7, rng=1)
    assert found.decided or found.events > 0.95e7


def test_the_display_leads_with_the_answer():
    bounds = {"service_level": 0.75, "utilization": 0.6}
    found = ss.smallest(lambda n: CENTRE.replace(servers=n), range(9, 20), at_least=bounds, rng=1)
    lines, page = str(found).splitlines(), found._repr_html_()
    assert lines[0].startswith("choice 11, decided")
    assert [line.split()[0] for line in lines if line.endswith("<- chosen")] == ["11", "11"]
    assert page.index("choice 11") < page.index("<table")
    # Control variates explain all of a utilization's variation.
    assert str(found.results[10]["utilization"]) == "0.8 (exact)"
    assert_agrees(found.results[11]["utilization"], 8 / 11)
    with quietly():
        short = ss.smallest(lambda n: known.mmc(0.99, n), [1], at_most={"wait": 99}, events=9999, rng=1)
    assert "NOT DECIDED" in str(short).splitlines()[0]
    assert "NOT RELIABLE" in str(short)
    assert short._repr_html_().count("color:") == 2
    assert not math.isnan(short.results[1]["wait"].estimate)
