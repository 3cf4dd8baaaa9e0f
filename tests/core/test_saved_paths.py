"""A queue's saved path is taken up only by a model that it fits, and none of its indices is trusted."""

import contextlib

import numpy as np
import pytest
from statistical import assert_agrees

import steadysim as ss
from steadysim._core import Fault, drivers
from steadysim._core.accumulators import Batches
from steadysim.dists import Exponential, Lognormal
from steadysim.models.engine import Request

ONE = Exponential(rate=1)


def shifts():
    return ss.Queue(
        arrivals=ss.PoissonArrivals(rate=ss.Schedule([4, 10, 6], durations=8)),
        service=Lognormal(mean=1, sd=1.5),
        servers=ss.Schedule([6, 12, 8], durations=8),
    )


def crowded():
    """Return a network that has every kind of record most of the time."""
    busy = Exponential(rate=3)
    failures = ss.Failures(uptime=ONE, repair=ONE)
    stations = {
        "a": ss.Station(arrivals=busy, service=ONE, needs={"p": 1}, keeps=["p"], capacity=6, patience=ONE),
        "b": ss.Station(service=ONE, discipline="random", servers=2, failures=failures),
        "c": ss.Station(service=ONE, discipline="ps", sharing_limit=2),
        "d": ss.Station(service=Exponential(mean=2), capacity=1, when_full="block"),
    }
    routing = {"a": {ss.Fork(["b", "c"], then="d"): 0.8, ss.RoundRobin(["b", "c"]): 0.2}}
    return ss.QueueingNetwork(stations, routing=routing, pools={"p": ss.Schedule([5, 4], 3)})


def tandem(capacity=9):
    stations = {"a": ss.Station(arrivals=ONE, service=ONE, capacity=capacity)}
    return ss.QueueingNetwork(stations | {"b": stations["a"]}, routing={"a": {"b": 1}})


def core(model, every=None):
    return model._engine(Request("long_run", ("jobs",), every=every)).core


def run(model, saved=None, steps=300):
    return drivers.batches(model, None, (1, 2, 3), np.zeros(1), saved, Batches(model.columns, 4, 8), steps)[0]


def signed(state):
    """Return a state with the checksum that the core would give it."""
    words = state[:-1].view(np.uint64)
    salts = np.arange(1, len(words) + 1, dtype=np.uint64) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (words ^ salts) * np.uint64(0x9E3779B97F4A7C15)
    total = int(((mixed << np.uint64(29)) | (mixed >> np.uint64(35))).sum(dtype=np.uint64))
    return np.append(state[:-1], float((total * 0x94D049BB133111EB % 2**64) >> 11))


def test_shifts_by_the_hour_are_audited():
    """The audit takes up paths that were counted by the hour, in a model with one block of counters."""
    by_hour = ss.steady_state(shifts(), "wait", every=1, rtol=0.1, rng=1)
    whole = ss.steady_state(shifts(), "wait", rtol=0.02, rng=2)["wait"]
    assert len(by_hour.profile("wait")) == 24
    assert_agrees(by_hour["wait"], whole.estimate, truth_error=whole.standard_error, within=0.15)


def test_shifts_by_the_hour_are_planned():
    plan = ss.plan_staffing(shifts(), every=1, at_most={"wait": 0.3}, rtol=0.2, rng=1)
    assert len(plan.choice.values) == 24
    assert max(point.estimate for point in plan.results[plan.choice].profile("wait")) <= 0.3


@pytest.mark.parametrize(
    ("origin", "other"),
    [
        (lambda: core(shifts(), 1), lambda: core(shifts(), 8)),
        (lambda: core(shifts(), 1), lambda: core(shifts())),
        (lambda: core(shifts()), lambda: core(shifts().replace(servers=ss.Schedule([9], 24)))),
        (lambda: core(tandem()), lambda: core(tandem(capacity=2))),
    ],
)
def test_a_path_of_another_layout_is_refused(origin, other):
    saved = run(origin())
    assert run(origin(), saved).size
    with pytest.raises(ValueError, match="not a saved state"):
        run(other(), saved)


@pytest.mark.parametrize("build", [crowded, tandem])
def test_no_index_in_a_saved_path_is_trusted(build):
    """Every 32-bit field is set out of range in turn, under a valid checksum. Bounds checks see any use."""
    model = core(build(), every=1 if build is crowded else None)
    saved, refused = run(model), 0
    assert np.array_equal(signed(saved).view(np.uint64), saved.view(np.uint64))
    for field in range(2 * (len(saved) - 1)):
        damaged = saved.copy()
        damaged.view(np.uint32)[field] = 2**20 + 1
        refused += 1
        with contextlib.suppress(ValueError, Fault):
            run(model, signed(damaged), steps=100)
            refused -= 1
    assert refused > 100
