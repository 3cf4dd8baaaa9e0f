"""Long runs that look steady although they are not: filling rooms, stranded customers, deadlocks to come."""

import math

import pytest
from scipy import stats
from statistical import assert_agrees, quietly

import steadysim as ss
from steadysim.dists import Deterministic, Exponential

ONE = Exponential(rate=1)


@pytest.mark.parametrize("limit", [{"capacity": 3000}, {"patience": Deterministic(value=300)}], ids=str)
def test_no_decision_rests_on_a_room_that_is_not_yet_full(limit):
    """With a load of 10.5, any ten servers must turn away at least 0.5 / 10.5 of the customers."""
    desk = ss.Queue(arrivals=Exponential(rate=10.5), service=ONE, **limit)
    bound = {"loss" if "capacity" in limit else "abandonment": 0.01}
    found = ss.smallest(lambda n: desk.replace(servers=n), range(1, 21), at_most=bound, rng=1)
    assert (found.choice, found.decided) == (11, True)


def test_a_class_is_served_in_full_only_until_the_room_is_full():
    """All together are M/M/1/K at a load of 1.2, so each class loses a sixth."""
    arrivals = dict.fromkeys("ab", Exponential(rate=0.6))
    desk = ss.Queue(arrivals=arrivals, service=ONE, capacity=2000, discipline="priority")
    assert_agrees(ss.steady_state(desk, "throughput[a]", rng=1)["throughput[a]"], 0.5, within=0.03)


def test_an_overload_by_blocking_is_found_whatever_is_measured():
    """With no room between them, two stations of speed 1 carry only 2/3."""
    stations = {
        "a": ss.Station(arrivals=Exponential(rate=0.7), service=ONE),
        "b": ss.Station(service=ONE, capacity=1, when_full="block"),
    }
    line = ss.QueueingNetwork(stations, routing={"a": {"b": 1}})
    with quietly():
        found = ss.steady_state(line, "throughput", events=10**6, rng=1)["throughput"]
    assert not found.reliable
    assert "overloaded" in found.warnings[0]
    with pytest.raises(ss.NoSteadyStateError):
        ss.steady_state(line, "throughput", rng=1)


def test_long_stays_must_have_begun_to_end():
    service = {"a": ONE, "b": Deterministic(value=5000)}
    model = ss.Queue(arrivals=dict.fromkeys("ab", ONE), service=service, servers=math.inf)
    assert_agrees(ss.steady_state(model, "throughput", rng=1)["throughput"], 2, within=0.02)


def switching(chance, population):
    """Customers who take 1 or 2 for a visit, and change between the two with some chance."""
    station = ss.Station(service={"x": ONE, "y": Exponential(mean=2)}, servers=math.inf)
    routing = {"a[x]": {"a[x]": 1 - chance, "a[y]": chance}, "a[y]": {"a[y]": 1 - chance, "a[x]": chance}}
    return ss.QueueingNetwork({"a": station}, routing=routing, population={"a[x]": population})


def test_the_classes_of_a_closed_network_must_have_mixed():
    found = ss.steady_state(switching(0.1, 1000), "a.throughput", rng=1)["a.throughput"]
    assert_agrees(found, 1000 / 1.5, within=0.02)
    with pytest.warns(ss.SteadyStateWarning, match="between the parts of the network"):
        ss.steady_state(switching(1e-7, 100), "a.throughput", events=10**5, rng=1)


def test_those_buried_in_a_full_line_count_in_the_wait():
    """The mean is that of M/M/1/100 at a load of 2, whatever the order of service."""
    last_first = ss.Queue(arrivals=Exponential(rate=2), service=ONE, capacity=100, discipline="lifo")
    result = ss.steady_state(last_first, ["wait", "sojourn"], rng=1)
    assert_agrees(result["wait"], 98, within=0.02)
    assert_agrees(result["sojourn"], 99, within=0.02)
    both = ss.compare({1: last_first, 2: last_first.replace(discipline="fifo")}, "wait", atol=1, rng=1)
    assert_agrees(both.difference(1, 2)["wait"], 0)


def test_a_server_that_wears_out_is_followed_through_its_life():
    """Each service is followed by a gap of 1, and has a tenth of its length in repairs."""
    failures = ss.Failures(uptime=ss.dists.Normal(mean=1e4, sd=1e3), repair=Deterministic(value=1e3))
    model = ss.Queue(arrivals=ONE, service=ONE, capacity=1, failures=failures)
    assert_agrees(ss.steady_state(model, "throughput", rng=1)["throughput"], 1 / 2.1, within=0.02)
    with pytest.warns(ss.SteadyStateWarning, match="the life of a server"):
        ss.steady_state(model, "throughput", events=10**5, rng=1)


def test_a_starved_class_counts_in_the_wait():
    """Fifteen machines keep one repairer busy all the time, whichever of them comes first."""
    stations = {
        "t": ss.Station(service=ONE, servers=math.inf),
        "c": ss.Station(service=ONE, discipline="priority"),
    }
    shop = ss.QueueingNetwork(
        stations, routing={"t": {"c": 1}, "c": {"t": 1}}, population={"t[a]": 10, "t[b]": 5}
    )
    assert_agrees(ss.steady_state(shop, "c.wait", rng=1)["c.wait"], 13, within=0.03)


def test_a_station_starved_of_its_pool_counts_in_the_sojourn():
    """The worker is always busy. The first line holds 19 on average, and the second is full."""
    stations = {
        "a": ss.Station(arrivals=Exponential(rate=2), service=ONE, capacity=20, needs={"p": 1}),
        "b": ss.Station(arrivals=ONE, service=ONE, capacity=10, needs={"p": 1}),
    }
    model = ss.QueueingNetwork(stations, pools={"p": ss.Pool(1, prefers=["a", "b"])})
    assert_agrees(ss.steady_state(model, "sojourn", rng=1)["sojourn"], 29, within=0.03)


def test_a_sojourn_that_cannot_count_the_stranded_is_flagged():
    stations = {
        "a": ss.Station(arrivals=Exponential(rate=5), service=ONE, capacity=20, discipline="lifo"),
        "b": ss.Station(service=Exponential(rate=2), capacity=50),
    }
    model = ss.QueueingNetwork(stations, routing={"a": {"b": 1}})
    with pytest.warns(ss.SteadyStateWarning, match="stay for longer than the run"):
        result = ss.steady_state(model, ["sojourn", "a.sojourn"], events=10**6, rng=1)
    assert not result["sojourn"].reliable
    assert_agrees(result["a.sojourn"], 19.75, within=0.02)


@pytest.mark.parametrize(
    "more",
    [
        {"patience": {"x": ONE}},
        {"failures": ss.Failures(uptime=Exponential(mean=3), repair=ONE)},
        {"preemption": "restart"},
        {"servers": ss.Schedule([2, 0], durations=[3, 1]), "shift_change": "resume"},
    ],
    ids=lambda more: next(iter(more)),
)
def test_littles_law_gives_the_mean_of_those_who_leave(more):
    arrivals = dict.fromkeys("xy", Exponential(rate=0.3))
    model = ss.Queue(arrivals=arrivals, service=ONE, capacity=4, discipline="priority", **more)
    names = ["wait", "sojourn", "wait[y]", *["wait_all"] * ("patience" in more)]
    counted = ss.replicate(model, names, warmup=100, until=4000, replications=300, rng=1)
    for name, found in ss.steady_state(model, names, rng=2).items():
        assert_agrees(found, counted[name].estimate, truth_error=counted[name].standard_error, within=0.04)


def rework(**options):
    stations = {
        "a": ss.Station(arrivals=Exponential(mean=2), service=ONE, capacity=20, when_full="block"),
        "b": ss.Station(service=ONE, capacity=20, when_full="block"),
    }
    return ss.QueueingNetwork(stations, routing={"a": {"b": 1}, "b": {"a": 0.1}}, **options)


def test_a_circle_that_may_deadlock_gives_a_warning():
    with pytest.warns(ss.SteadyStateWarning, match="'a', 'b' can wait for another there"):
        assert_agrees(ss.steady_state(rework(), "throughput", rng=1)["throughput"], 0.5, within=0.03)
    stations = {
        "a": ss.Station(arrivals=ONE, service=ONE, needs={"bed": 1}, keeps=["bed"]),
        "b": ss.Station(service=ONE, needs={"bed": 1}),
    }
    with pytest.warns(ss.SteadyStateWarning, match="'bed' can wait for another there"):
        ss.steady_state(
            ss.QueueingNetwork(stations, routing={"a": {"b": 1}}, pools={"bed": 30}), "jobs", rng=1
        )


def test_a_circle_that_cannot_fill_gives_none():
    assert not ss.steady_state(rework(system_capacity=39), "throughput", rng=1)["throughput"].warnings


def test_heavy_tails_of_repairs_and_batches_are_flagged():
    failures = ss.Failures(uptime=Exponential(mean=100), repair=stats.pareto(1.8, scale=0.1))
    for more, role in [({"failures": failures}, "repair"), ({"batch": stats.zipf(2.9)}, "batch")]:
        model = ss.Queue(arrivals=Exponential(mean=5), service=ONE, **more)
        with pytest.warns(ss.SteadyStateWarning, match=f"the {role} at the queue has infinite variance"):
            assert not ss.steady_state(model, "wait", events=10**5, rng=1)["wait"].reliable


def test_a_class_does_not_notice_the_heavy_tail_of_one_that_it_interrupts():
    model = ss.Queue(
        arrivals={"a": Exponential(mean=2), "b": Exponential(mean=100)},
        service={"a": ONE, "b": stats.pareto(1.8, scale=0.1)},
        discipline="priority",
        preemption="resume",
    )
    assert_agrees(ss.steady_state(model, "wait[a]", rng=1)["wait[a]"], 1, within=0.03)


@pytest.mark.parametrize(
    "gaps", [Deterministic(value=0.1), ss.dists.Sequential(values=[0.1, 0, 0.2])], ids=repr
)
@pytest.mark.parametrize("events", [50_000, 2_000_000])
def test_clockwork_is_neither_filling_nor_surer_than_its_ends_allow(gaps, events):
    """Two servers take two of every three customers."""
    model = ss.Queue(
        arrivals=gaps, service=Deterministic(value=3 * 0.1), servers=2, capacity=2, wait_target=0
    )
    with quietly():
        found = ss.steady_state(model, "loss", events=events, rng=1)["loss"]
    if found.reliable:
        assert_agrees(found, 1 / 3, within=0.01)
    else:
        # Batches that each hold whole cycles are all the same, which a rare event would also explain.
        assert found.estimate == pytest.approx(1 / 3)
        assert ["no variation seen" in text for text in found.warnings] == [True]


def test_baulking_that_levels_off_does_not_hide_an_overload():
    model = ss.Queue(arrivals=Exponential(rate=2), service=ONE, baulking=[0, *[0.9] * 10, 0.4])
    with pytest.raises(ss.NoSteadyStateError, match=r"load at least 1\.2"):
        ss.steady_state(model, "wait", rng=1)
    # Nobody joins a line of two, so the last value never applies.
    assert_agrees(ss.steady_state(model.replace(baulking=[0, 0, 1, 0]), "jobs", rng=1)["jobs"], 10 / 7)
