"""A measure can look steady while the system is still filling up, or never stops doing so."""

import pytest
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
