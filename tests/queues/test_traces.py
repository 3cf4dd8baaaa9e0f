"""The long run of a model with a trace is an average over whole passes through it."""

import known_queues as known
import numpy as np
import pytest
from statistical import assert_agrees, assert_coverage, assert_same_bits, quietly

import steadysim as ss
from steadysim.dists import Deterministic, Exponential, Sequential
from steadysim.safeguards.stopping import StoppingRule

ONE = Exponential(rate=1)


def two_regimes(first, second, length):
    return Sequential(values=[first] * length + [second] * length)


def gm1_wait(gap):
    """Return the mean wait of D/M/1 with service of mean 1, from the root of its equation."""
    root = 0.5
    for _ in range(1000):
        root = np.exp(-gap * (1 - root))
    return root / (1 - root)


def test_a_long_trace_of_service_times():
    model = known.mg1(0.5, two_regimes(0.8, 1.6, 100_000))
    assert_agrees(ss.steady_state(model, "utilization", rng=1)["utilization"], 0.6, within=0.025)


def test_decisions_see_the_whole_of_a_trace_of_gaps():
    desk = ss.Queue(arrivals=two_regimes(2.0, 1.25, 20_000), service=ONE)
    scan = ss.compare({1: desk, 2: desk.replace(servers=2)}, "wait", rtol=0.05, rng=1)
    assert_agrees(scan[1]["wait"], (gm1_wait(2) + gm1_wait(1.25)) / 2, within=0.05)
    found = ss.smallest(lambda n: desk.replace(servers=n), range(1, 5), at_most={"wait": 0.5}, rng=1)
    assert (found.choice, found.decided) == (2, True)


def test_intervals_cover_on_random_traces():
    """Each trace is a slow wave of its own length, and its mean gives the utilization."""
    estimates = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        length = int(10 ** rng.uniform(1, 3.3))
        values = rng.exponential(size=length) * (1.5 + np.sin(np.linspace(0, 2 * np.pi, length) + seed))
        model = known.mg1(0.3, Sequential(values=values / values.mean()))
        estimates.append(ss.steady_state(model, "utilization", rtol=0.02, rng=seed)["utilization"])
    assert_coverage(estimates, 0.3)


def test_traces_of_one_length_stay_in_step():
    """Each long service is followed by a long gap, so nobody waits unless the two are shifted."""
    work = np.random.default_rng(1).exponential(size=500) + 0.1
    model = ss.Queue(arrivals=Sequential(values=np.roll(work, 1) * 1.25), service=Sequential(values=work))
    result = ss.steady_state(model, ["sojourn", "utilization"], rtol=0.002, rng=1)
    assert_agrees(result["sojourn"], work.mean(), within=0.005)
    assert_agrees(result["utilization"], 0.8, within=0.005)


def test_traces_that_drift_apart_slowly_are_flagged():
    model = ss.Queue(
        arrivals=two_regimes(1.0, 3.0, 5000), service=Sequential(values=[0.5] * 5000 + [1.5] * 5001)
    )
    with pytest.warns(ss.SteadyStateWarning, match="positions of the .* against the .*fit each other"):
        assert not ss.steady_state(model, "sojourn", events=4e6, rng=1)["sojourn"].reliable


def test_a_run_too_short_for_its_trace_is_flagged():
    model = known.mg1(0.5, two_regimes(0.8, 1.6, 100_000))
    for run in (ss.steady_state, lambda each, *names, **limits: ss.compare({1: each}, *names, **limits)[1]):
        with pytest.warns(ss.SteadyStateWarning, match="the 200,000 values of the service times"):
            assert not run(model, "utilization", events=1e6, rng=1)["utilization"].reliable


def test_a_trace_that_affects_no_measure_is_not_waited_for():
    stations = {
        "a": ss.Station(arrivals=Exponential(rate=0.5), service=ONE),
        "b": ss.Station(service=two_regimes(0.8, 1.6, 100_000)),
    }
    model = ss.QueueingNetwork(stations, routing={"a": {"b": 1}})
    assert_agrees(ss.steady_state(model, "a.jobs", events=1e6, rng=1)["a.jobs"], 1, within=0.05)


@pytest.mark.parametrize("role", ["patience", "batch", "uptime", "repair", "volume"])
def test_every_kind_of_trace_is_gone_through(role):
    trace, never = two_regimes(1, 3, 3000), Deterministic(value=1e9)
    model, name, truth = {
        "patience": (ss.Queue(arrivals=ONE, service=never, patience=trace), "queue_length", 2),
        "batch": (known.mmc(0.2, batch=trace), "throughput", 0.4),
        "uptime": (
            known.mmc(0.1, failures=ss.Failures(uptime=trace, repair=ONE, when="always")),
            "availability",
            2 / 3,
        ),
        "repair": (
            known.mmc(0.1, failures=ss.Failures(uptime=ONE, repair=trace, when="always")),
            "availability",
            1 / 3,
        ),
        "volume": (
            ss.Queue(arrivals=ss.PoissonArrivals(rate=ss.Schedule([0.2], 1), volume=trace), service=ONE),
            "throughput",
            0.4,
        ),
    }[role]
    assert_agrees(ss.steady_state(model, name, rtol=0.02, rng=1)[name], truth, within=0.05)


def test_a_comparison_is_not_biased_by_fixed_times():
    designs = {
        gap: ss.Queue(arrivals=Deterministic(value=gap), service=Deterministic(value=1)) for gap in (7, 3)
    }
    scan = ss.compare(designs, "utilization", rng=1)
    for gap in designs:
        assert_agrees(scan[gap]["utilization"], 1 / gap, within=0.001)


def test_a_rare_loss_is_not_accelerated_on_part_of_a_trace():
    model = known.mg1(0.5, two_regimes(0.6, 1.0, 300), capacity=8)
    with pytest.warns(ss.SteadyStateWarning, match="too short to average over the 600 values"):
        assert not ss.steady_state(model, "loss", method="rare_event", events=3e6, rng=1)["loss"].reliable


def test_staggered_paths_replay():
    model = known.mg1(0.5, two_regimes(0.8, 1.6, 2000))
    with quietly():
        assert_same_bits(lambda workers: ss.steady_state(model, events=1e6, rng=1, workers=workers))


def test_no_loss_in_the_calm_part_of_a_trace_is_not_negligible():
    """Ten servers lose nobody in the first 90,000 services, and about half in the last 10,000."""
    desk = ss.Queue(arrivals=ONE, service=Sequential(values=[1] * 90_000 + [20] * 10_000))
    found = ss.smallest(
        lambda n: desk.replace(servers=n, capacity=n), [10, 30], at_most={"loss": 0.01}, rng=1
    )
    assert (found.choice, found.decided) == (30, True)


@pytest.mark.parametrize("gaps", [Deterministic(value=24.01), ss.dists.Normal(mean=24, sd=0.15)], ids=repr)
def test_regular_arrivals_slip_round_the_day(gaps):
    """A third of them come while nobody is on duty, and wait for 4 on average."""
    shifts = ss.Schedule([np.inf, 0, np.inf], durations=8)
    model = ss.Queue(arrivals=gaps, service=ONE, servers=shifts)
    assert_agrees(ss.steady_state(model, "sojourn", rtol=0.02, rng=1)["sojourn"], 7 / 3, within=0.06)


def test_two_regular_streams_slip_against_each_other():
    """Each comes during the other's service with chance 1 / 10, and then waits for half of it."""
    arrivals = {"x": Deterministic(value=10), "y": Deterministic(value=10.001)}
    model = ss.Queue(arrivals=arrivals, service=ss.dists.Uniform(low=0.999, high=1.001))
    assert_agrees(ss.steady_state(model, "wait", rtol=0.03, rng=1)["wait"], 0.05, within=0.1)


def two_alignments(**features):
    """The mean sojourn is 2.85 while the gap of 1 follows the service of 2.9, and otherwise 1.9."""
    return ss.Queue(arrivals=Sequential(values=[1, 3]), service=Sequential(values=[0.9, 2.9]), **features)


def test_customers_who_baulk_move_two_traces_through_their_alignments():
    found = ss.steady_state(two_alignments(baulking=[1e-5]), "sojourn", rtol=0.06, events=10**9, rng=1)
    assert_agrees(found["sojourn"], (2.85 + 1.9) / 2, within=0.13)


@pytest.mark.parametrize("features", [{"baulking": [1e-9]}, {"patience": Exponential(mean=1e9)}])
def test_traces_that_too_few_customers_have_parted_are_flagged(features):
    with quietly():
        found = ss.steady_state(two_alignments(**features), "sojourn", events=10**5, rng=1)["sojourn"]
    assert any("positions of" in text for text in found.warnings)


def test_a_limit_on_seconds_that_is_far_off_leaves_the_bits_alone(monkeypatch):
    model, results = known.mg1(0.5, Sequential(values=[1, 0.5, 2])), []
    for elapsed in 0.001, 3:
        monkeypatch.setattr(StoppingRule, "elapsed", lambda _, elapsed=elapsed: elapsed)
        results.append(ss.steady_state(model, "sojourn", rtol=0.02, seconds=60, rng=1))
    assert results[0]["sojourn"].estimate == results[1]["sojourn"].estimate
