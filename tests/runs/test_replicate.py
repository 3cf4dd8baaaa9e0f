"""Runs of limited length, of every kind of model and of the user's own function."""

import math
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import known_descriptions
import known_populations as populations
import known_queues as queues
import numpy as np
import pytest
import scipy.linalg
import simpy
from scipy import stats
from statistical import assert_agrees, assert_coverage, assert_same_bits, quietly

import steadysim as ss
from steadysim.dists import Deterministic, Exponential, Sequential
from steadysim.models.population import engine

RATES = np.array([[0, 2, 0], [1, 0, 0.5], [0, 3, 0]])
CHAIN = ss.CTMC(RATES, rewards={"x": [0, 1, 5]})


def immigration():
    return populations.reactions({"X": 0}, ("0 -> X", 1), ("X -> 0", 0.1))


def test_a_chain_by_interval_and_after_a_warm_up():
    generator = RATES - np.diag(RATES.sum(axis=1))

    def mean(start, end):
        block = np.block([[generator, np.array([[0], [1], [5]])], [np.zeros((1, 4))]])
        return (scipy.linalg.expm(end * block)[0, 3] - scipy.linalg.expm(start * block)[0, 3]) / (end - start)

    result = ss.replicate(CHAIN, until=1.5, warmup=0.25, every=0.5, rtol=0.005, rng=1)
    assert_agrees(result["x"], mean(0.25, 1.5), within=0.011)
    profile = result.profile("x")
    assert (profile.times.tolist(), profile.end) == ([0.25, 0.75, 1.25], 1.5)
    for found, start, end in zip(profile, profile.times, [0.75, 1.25, 1.5], strict=True):
        assert_agrees(found, mean(start, end), within=0.02)
        assert found.half_width <= 0.005 * max(point.estimate for point in profile)


def test_a_discrete_chain_at_each_step():
    steps = np.array([[0.5, 0.5], [0.2, 0.8]])
    profile = ss.replicate(ss.DTMC(steps, rewards={"x": [0, 1]}), until=3, at=range(4), rng=1).profile("x")
    assert profile[0].estimate == profile[0].standard_error == 0
    for step in (1, 2, 3):
        assert_agrees(profile[step], np.linalg.matrix_power(steps, step)[0, 1], within=0.03)


@pytest.mark.parametrize("sparse", [False, True])
def test_mean_and_sd_trajectories_match_the_stochastic_test_suite(sparse, monkeypatch):
    monkeypatch.setattr(engine, "prefers_sparse", lambda *_: sparse)
    profile = ss.replicate(immigration(), until=50, at=[10, 50], replications=40_000, rng=1).profile("X")
    for found, truth in zip(profile, [6.321206, 9.93262], strict=True):
        assert_agrees(found, truth, within=0.01)
    assert profile.sd == pytest.approx([2.514201, 3.151606], rel=0.016)


def test_a_population_that_dies_out():
    result = ss.replicate(
        populations.reactions({"X": 3}, ("X -> 0", 1)), until=40, every=20, quantiles=True, rng=1
    )
    assert_agrees(result["X"], 3 / 40, within=0.022)
    assert_agrees(result.distribution("X").pmf(2), 0.5 / 40, within=0.05)
    low, high = result.profile("X")[1].confidence_interval()
    assert low == 0 < 3 * math.exp(-20) / 20 < high < 0.01 * 3 / 20


@pytest.mark.parametrize("method", ["regenerative", "batch_means"])
def test_a_counter_s_long_run_distribution(method):
    result = ss.steady_state(immigration(), quantiles=True, method=method, events=4e6, rng=1)
    for k in (5, 10, 16):
        assert_agrees(result.distribution("X").pmf(k), stats.poisson.pmf(k, 10), within=0.04)
    assert result.quantile("X", 0.95).estimate == 15


def test_large_counts_share_their_bins():
    model = populations.immigration_death(1500, 1, start=1500)
    found = ss.replicate(model, until=6, warmup=3, quantiles=True, replications=200, rng=1).distribution(
        model.measures[0]
    )
    low, high = found.cdf(1510).confidence_interval()
    assert 0.1 < low < stats.poisson.cdf(1510, 1500) < high < 0.98
    with pytest.raises(ss.DataError, match="together with its neighbours"):
        found.pmf(1500)


def test_a_custom_model():
    (model,) = known_descriptions.custom_model()
    name = model.measures[0]
    integral = ss.time_integral(model, name, ss.transient.Average(until=5), rtol=0.03, rng=2)
    found = ss.replicate(model, name, until=5, rtol=0.03, rng=1)[name]
    assert_agrees(found, integral.estimate, truth_error=integral.standard_error, within=0.1)


def test_a_rare_costly_failure_is_not_overlooked():
    chain = ss.CTMC([[0, 1, 1e-9], [1, 0, 0], [0, 0, 0]], rewards={"cost": [1, 2, 1e9]})
    with pytest.warns(ss.SteadyStateWarning, match="state 2"):
        result = ss.replicate(chain, until=10, every=5, events=1e6, rng=1)
    assert not result.profile("cost")[0].reliable


APPOINTMENTS = ss.Queue(arrivals=Sequential(values=[1, 1, 1, 1, 100]), service=Deterministic(value=2.5))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        # Services begin at 1, 3.5, 6 and 8.5, after waits of 0, 1.5, 3 and 4.5.
        (
            {"until": 7},
            {
                "wait": 1.5,
                "sojourn": 3.25,
                "arrived": 4,
                "served": 2,
                "utilization": 6 / 7,
                "throughput": 2 / 7,
            },
        ),
        (
            {"until": 7, "drain": True},
            {"wait": 2.25, "sojourn": 4.75, "served": 4, "utilization": 6 / 7, "throughput": 2 / 7},
        ),
        ({"until": 7, "warmup": 2.5}, {"wait": 2.25, "sojourn": 3.25, "arrived": 2, "utilization": 1}),
        ({"until": 3.5, "warmup": 1.5, "drain": True}, {"wait": 2.25, "arrived": 2, "served": 2, "jobs": 2}),
    ],
)
def test_what_counts_within_a_window(options, expected):
    with quietly():
        result = ss.replicate(APPOINTMENTS, **options)
    assert {name: result[name].estimate for name in expected} == pytest.approx(expected)
    assert all(found.reliable for found in result.values())


def test_a_customer_belongs_to_the_interval_of_arrival():
    result = ss.replicate(APPOINTMENTS, until=6, every=2, drain=True)
    assert [point.estimate for point in result.profile("wait")] == pytest.approx([0, 2.25, 4.5])
    assert [point.estimate for point in result.profile("arrived")] == [1, 2, 1]
    assert [point.estimate for point in result.profile("throughput")] == [0, 0.5, 0]
    at = ss.replicate(APPOINTMENTS, until=12, at=[0, 1, 3.5, 4, 12])
    assert [(point.estimate, point.standard_error) for point in at.profile("jobs")] == [
        (0, 0),
        (1, 0),
        (2, 0),
        (3, 0),
        (0, 0),
    ]
    with pytest.raises(ss.DataError, match="use every="):
        at.profile("wait")


def test_booked_arrivals_are_exact_beside_random_service():
    clinic = ss.Queue(arrivals=Deterministic(value=1), service=Exponential(mean=0.8))
    result = ss.replicate(clinic, until=8.5, drain=True, rtol=0.02, rng=1)
    assert result["arrived"].estimate == result["served"].estimate == 8
    assert result.converged


def test_many_unfinished_earn_a_note():
    with pytest.warns(ss.SteadyStateWarning, match="drain=True"):
        assert ss.replicate(queues.mmc(2), "wait", until=20, rng=1)["wait"].reliable


def test_a_class_served_first_has_a_wait_under_overload():
    desk = ss.Queue(
        arrivals={"a": Exponential(rate=0.5), "b": Exponential(rate=0.8)},
        service=Exponential(mean=1),
        discipline="priority",
    )
    assert_agrees(ss.replicate(desk, "wait[a]", until=3000, warmup=300, rng=1)["wait[a]"], 2, within=0.022)


def test_pooled_and_own_means_differ_as_they_should():
    """A batch of n waits (n - 1) / 2 on average, and n is 1 or 3."""
    model = ss.Queue(
        arrivals=Sequential(values=[1, 100]),
        batch=ss.dists.Empirical(values=[1, 3]),
        service=Deterministic(value=1),
    )
    for average, truth in [("customers", 0.75), ("replications", 0.5)]:
        result = ss.replicate(model, "wait", until=10, every=5, average=average, rng=1)
        assert_agrees(result["wait"], truth, within=0.022)
        assert_agrees(result.profile("wait")[0], truth, within=0.022)


def test_the_distribution_of_waits():
    waits = ss.steady_state(queues.mmc(0.5), "wait", quantiles=True, rng=1).distribution("wait")
    for x in (0, 1, 3.3):
        assert_agrees(waits.sf(x), math.exp(-x / 2) / 2, within=0.08)
    with pytest.raises(ss.DataError, match="not a count"):
        waits.pmf(1)


def test_intervals_cover():
    runs = [
        ss.replicate(queues.shifts(), "jobs", until=24, rtol=0.05, rng=seed, workers=1)["jobs"]
        for seed in range(100)
    ]
    assert_coverage(runs, 6.834278)


@pytest.mark.parametrize(
    "model", [queues.shifts(), immigration(), CHAIN], ids=["queue", "population", "chain"]
)
def test_runs_replay_and_save(model):
    def run(workers):
        with quietly():
            return ss.replicate(
                model, until=24, every=6, quantiles=True, replications=3000, rng=1, workers=workers
            )

    assert_same_bits(run)
    result, name = run(1), model.measures[0]
    opened = ss.Result.from_json(result.to_json())
    assert list(opened.profile(name)) == list(result.profile(name))
    assert opened.apply(lambda m: 2 * m[name]).estimate == pytest.approx(2 * result[name].estimate, rel=1e-3)
    assert result.cycles == 3000
    assert len(result.profile(name).to_frame()) == 4


def test_memory_does_not_grow_with_the_runs():
    def peak(replications):
        tracemalloc.start()
        ss.replicate(CHAIN, until=1, every=0.1, replications=replications, rng=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(10**6) < 1.5 * peak(10**4)


def test_each_picture_is_drawn():
    pytest.importorskip("matplotlib").use("Agg")
    day = ss.replicate(
        queues.shifts(), ["wait", "jobs"], until=24, every=2, quantiles=True, replications=500, rng=1
    )
    course = ss.replicate(immigration(), until=50, at=range(51), rng=1).profile("X")
    for picture in (day.profile("wait"), day.distribution("jobs"), day.distribution("wait"), course):
        (axes,) = picture.plot().axes
        assert axes.collections
    assert axes.lines[0].get_ydata().tolist() == [point.estimate for point in course]


def bank(rng):
    """Five customers, all there at the start, for one teller."""
    env, waits = simpy.Environment(), []
    teller = simpy.Resource(env)

    def customer():
        with teller.request() as request:
            yield request
            waits.append(env.now)
            yield env.timeout(rng.exponential())

    for _ in range(5):
        env.process(customer())
    env.run()
    return {"wait": np.mean(waits), "late": env.now > 5, "closing": env.now}


def test_a_simpy_model_runs_to_a_precision():
    result = ss.replicate(bank, rtol=0.05, rng=1)
    for name, truth in {"wait": 2, "late": stats.gamma.sf(5, 5), "closing": 5}.items():
        assert_agrees(result[name], truth, within=0.11)
    assert result.cycles < 3000
    assert list(ss.replicate(bank, "wait", replications=100, rng=1)) == ["wait"]


def test_a_function_gives_the_same_bits_anywhere():
    def run(**options):
        return ss.replicate(bank, replications=100, rng=1, **options).to_json()

    with ProcessPoolExecutor(1, mp_context=get_context("fork")) as pool:
        assert run(executor=pool) == run(workers=3) == run()


def test_a_constant_output_is_not_waited_for():
    with pytest.warns(ss.SteadyStateWarning, match="'tellers': every call gave one value"):
        assert ss.replicate(lambda rng: {"x": rng.uniform(1, 2), "tellers": 3}, rng=1).cycles < 5000


def test_an_interrupt_keeps_the_calls_so_far():
    calls = iter(range(10**6))

    def simulate(rng):
        if next(calls) == 50:
            raise KeyboardInterrupt
        return rng.random()

    with pytest.raises(ss.Interrupted) as caught:
        ss.replicate(simulate, rng=1)
    assert caught.value.result.cycles == 50


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ss.replicate(CHAIN), TypeError, "until=24"),
        (lambda: ss.replicate(CHAIN, until=1, warmup=1), ValueError, "less than until"),
        (lambda: ss.replicate(CHAIN, until=1, at=[2]), ValueError, "lie from"),
        (lambda: ss.replicate(CHAIN, until=1, at=[1], every=1), ValueError, "not both"),
        (lambda: ss.replicate(CHAIN, until=1, every=1e-9), ValueError, "intervals"),
        (lambda: ss.replicate(CHAIN, until=1, drain=True), ss.ModelError, "only to queues"),
        (lambda: ss.replicate(CHAIN, until=1e15, seconds=0.1), ss.SimulationError, "a single run"),
        (lambda: ss.replicate(CHAIN, until=1, rng=1).profile("x"), ss.DataError, "no profile"),
        (lambda: ss.replicate(bank, until=1), ValueError, "until= is for a steadysim model"),
        (lambda: ss.replicate(bank, "waits"), ss.ModelError, "did you mean 'wait'"),
        (lambda: ss.replicate(lambda rng: [1, 2]), TypeError, "mapping from names"),
        (lambda: ss.replicate(lambda rng: math.nan), ss.DataError, "call 1 .* nan for 'value'"),
        (lambda: ss.replicate(lambda rng: {str(rng.integers(2)): 1}, rng=1), ss.DataError, "returned no"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_point_that_no_run_bears_on_allows_for_a_whole_reward():
    decay = ss.CTMC([[0, 1], [0, 0]], rewards={"alive": [1, 0]})
    found = ss.replicate(decay, until=14, warmup=5, at=[5, 14], replications=50_000, rng=1)
    last = found.profile("alive")[1]
    assert (last.estimate, last.confidence_interval().high) == (0, pytest.approx(3 / 50_000, rel=0.01))
