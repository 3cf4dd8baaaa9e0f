import math

import numpy as np
import pytest
import scipy.stats
from known_chains import birth_death, reference_chain
from known_populations import (
    KANBAN,
    annihilation,
    annihilation_mean,
    five_servers,
    immigration_death,
    kanban,
    ring,
    single_server,
    tandem,
)
from statistical import assert_agrees, assert_coverage, assert_same_bits, quietly

import steadysim as ss
from steadysim import dists
from steadysim.models.engine import Request
from steadysim.safeguards.control_choice import ControlChoice

METHODS = ["regenerative", "batch_means"]


def busy_desk(**options):
    return ss.Queue(arrivals=dists.Exponential(rate=0.9), service=dists.Gamma(shape=0.5, mean=1), **options)


FIVE_SERVERS = ss.exact(birth_death(600, 4.5, np.minimum(np.arange(1, 600), 5)))["x"].mean
# Each model with its measure, the truth, and the least reduction in variance that is promised.
PROBLEMS = {
    "five servers": (five_servers(), "n", FIVE_SERVERS, 300),
    "annihilation": (annihilation(), "A", annihilation_mean(), 300),
    "tandem": (tandem(), "jobs", 8, 25),
    "M/G/1": (busy_desk(), "wait", 13.5, 3),
}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_variance_across_seeds_falls_as_promised_and_as_reported(problem):
    model, measure, truth, promised = PROBLEMS[problem]

    def runs(controls):
        options = {"events": 2 * 10**6, "control_variates": controls, "workers": 1}
        return [ss.steady_state(model, measure, rng=seed, **options)[measure] for seed in range(40)]

    with quietly():
        plain, controlled = runs(False), runs("auto")
    squared_errors = [
        np.mean([(found.estimate - truth) ** 2 for found in both]) for both in (plain, controlled)
    ]
    measured = squared_errors[0] / squared_errors[1]
    assert measured > promised
    # The logarithm of a ratio of two variances, each of 40 runs, has a standard error of sqrt(4 / 40).
    reported = np.median([found.variance_reduction for found in controlled])
    assert abs(math.log(reported / measured)) < 4 * math.sqrt(4 / 40)
    assert {found.variance_reduction for found in plain} == {1}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_controlled_intervals_cover(problem, method):
    model, measure, truth, _ = PROBLEMS[problem]
    with quietly():
        options = {"events": 600_000, "method": method, "workers": 1}
        found = [ss.steady_state(model, measure, rng=seed, **options)[measure] for seed in range(80)]
    assert_coverage(found, truth)
    assert np.median([estimate.variance_reduction for estimate in found]) > 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "measure", "truth"), [(single_server(), "n", 1), (immigration_death(), "X", 10)]
)
def test_a_variance_that_vanishes_leaves_a_reliable_floor(model, measure, truth, method):
    result = ss.steady_state(model, measure, rtol=1e-6, method=method, rng=1)
    assert result.events < 10**6
    assert result[measure].half_width > 0
    assert_agrees(result[measure], truth, within=1e-6)


def test_a_limit_that_was_never_reached_is_not_hidden():
    # Until a path fills the room, the controls fit perfectly and give the unbounded queue's mean of 9.
    steps = [ss.Transition(0.9, {"n": 1}, when="n < 110"), ss.Transition(1, {"n": -1})]
    model = ss.PopulationModel({"n": 0}, steps)
    with quietly():
        found = [ss.steady_state(model, events=10**6, rng=seed, workers=1)["n"] for seed in range(60)]
    assert_coverage(found, 9 - 111 * 0.9**111 / (1 - 0.9**111))
    assert sum(abs(estimate.estimate - 9) < 1e-6 for estimate in found) > 5


def test_a_rare_event_a_transient_and_growth_are_not_hidden():
    with pytest.warns(ss.SteadyStateWarning, match="no variation"):
        rare = ss.steady_state(immigration_death(rewards={"high": "X > 60"}), events=10**6, rng=1)
    assert (rare["X"].reliable, rare["high"].reliable) == (True, False)
    with pytest.warns(ss.SteadyStateWarning, match="drifting"):
        far_off = ss.steady_state(immigration_death(start=10**7), events=10**6, rng=1)
    assert far_off["X"].variance_reduction == 1
    with pytest.raises(ss.NoSteadyStateError):
        ss.steady_state(single_server(1.1, 1), rng=1)


def test_functions_of_means_benefit():
    model = five_servers(rewards={"waiting": "max(n - 5, 0)"})
    found = [
        ss.steady_state(model, events=4 * 10**6, control_variates=controls, rng=1).apply(
            lambda m: m["waiting"] / 4.5
        )
        for controls in ("auto", False)
    ]
    assert_agrees(found[0], (FIVE_SERVERS - 4.5) / 4.5)
    assert found[0].standard_error < found[1].standard_error / 10


def test_own_test_functions_may_be_collinear_or_constant():
    model = immigration_death(rewards={"cube": "X**3"}, parameters={"k": 2})
    functions = ["X", "k * X + 1", "X**2", "X**3", "X**3 - X", "7"]
    found = ss.steady_state(model, "cube", events=10**6, control_variates=functions, rng=1)["cube"]
    assert_agrees(found, 10**3 + 3 * 10**2 + 10, within=1e-6)


def test_a_test_function_need_not_exist_beyond_a_disabled_transition():
    found = ss.steady_state(single_server(), "n", events=10**6, control_variates=["sqrt(n)", "n**2"], rng=1)[
        "n"
    ]
    assert_agrees(found, 1)
    assert found.variance_reduction > 10


@pytest.mark.parametrize("sampler", ["jump", "uniformized"])
@pytest.mark.parametrize("method", METHODS)
def test_a_chain_takes_vectors(method, sampler):
    x = np.arange(11.0)
    options = {"method": method, "sampler": sampler, "control_variates": [x, x**2]}
    found = ss.steady_state(reference_chain(), events=10**7, rng=1, **options)["x"]
    assert_agrees(found, 0.9946262824)
    assert found.variance_reduction > 20


def test_a_discrete_chain_takes_vectors():
    chain = ss.DTMC([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]], rewards={"x": [0, 1, 5]})
    found = ss.steady_state(chain, events=10**5, control_variates=np.eye(3), rng=1)["x"]
    assert_agrees(found, 1.75, within=1e-6)


def test_networks_gain_from_known_means():
    exponential = dists.Exponential
    first = ss.Station(arrivals=exponential(rate=0.6), service=exponential(mean=1))
    second = ss.Station(service=exponential(mean=1), discipline="ps")
    network = ss.QueueingNetwork({"a": first, "b": second}, routing={"a": {"b": 1}, "b": {"a": 0.2}})
    result = ss.steady_state(network, ["jobs", "a.wait", "b.utilization"], events=10**7, rng=1)
    for found, truth in zip(result.values(), (6, 3, 0.75), strict=True):
        assert_agrees(found, truth, within=0.03)
        assert found.variance_reduction > 1.5


def test_controls_whose_moments_do_not_exist_are_not_made():
    def controls(service):
        engine = ss.Queue(arrivals=dists.Exponential(rate=0.3), service=service)._engine(
            Request("long_run", ("utilization", "delay_probability"), control_variates=True)
        )
        return engine.controls.variants[-1].core.columns - engine.core.columns

    assert [controls(scipy.stats.pareto(shape)) for shape in (3.5, 6.5, 9.5)] == [1, 10, 11]


def test_conserved_and_far_off_counters_get_no_controls():
    def controls(model, measures):
        engine = model._engine(Request("long_run", measures, control_variates=True))
        return [variant.core.columns - engine.core.columns for variant in engine.controls.variants]

    assert controls(ring(3), ("X0",)) == [2, 5]
    assert controls(ring(200), ("X0",)) == [17, 32]
    assert controls(ring(200), ring(200).measures) == []


@pytest.mark.parametrize("method", METHODS)
def test_controls_that_do_not_pay_are_dropped_and_the_sums_kept(method, monkeypatch):
    changes = []
    reconsider = ControlChoice.reconsider
    monkeypatch.setattr(
        ControlChoice,
        "reconsider",
        lambda *both, **more: changes.append(reconsider(*both, **more)) or changes[-1],
    )
    model = immigration_death(rewards={"even": "X == 2 * floor(X / 2)"})
    options = {"holding_times": "sampled", "method": method}
    found = ss.steady_state(model, "even", events=10**7, rng=1, **options)["even"]
    assert any(changes)
    assert found.variance_reduction == 1
    assert_agrees(found, (1 + math.exp(-20)) / 2, within=0.003)


@pytest.mark.parametrize("method", METHODS)
def test_seeds_still_replay(method):
    assert_same_bits(
        lambda workers: ss.steady_state(
            kanban(1), "enter", events=3 * 10**6, method=method, rng=1, workers=workers
        )
    )
    assert_agrees(
        ss.steady_state(kanban(2), "enter", rtol=0.002, method=method, rng=1)["enter"], KANBAN[2][1]
    )


def test_a_controlled_result_saves_plots_and_gives_quantiles():
    result = ss.steady_state(busy_desk(), "wait", events=10**7, method="batch_means", quantiles=True, rng=1)
    assert result["wait"].variance_reduction > 3
    restored = ss.Result.from_json(result.to_json())
    assert restored.quantile("wait", 0.9) == result.quantile("wait", 0.9)
    assert restored.plot() is not None


@pytest.mark.parametrize(
    ("model", "controls", "message"),
    [
        (single_server(), "yes", "list of test functions"),
        (single_server(), ["n"] * 33, "at most 32"),
        (single_server(), ["m"], r"control_variates\[0\]"),
        (single_server(), [[1, 2]], "must be a formula"),
        (reference_chain(), ["x"], "vector of 11"),
        (reference_chain(), np.arange(11), "list of one"),
        (busy_desk(), ["wait"], "no test functions"),
    ],
)
def test_bad_test_functions_are_refused(model, controls, message):
    with pytest.raises(ValueError, match=message):
        ss.steady_state(model, control_variates=controls)
