import itertools
import math
import pickle
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statistical import assert_agrees, assert_coverage, quietly

import steadysim as ss
from steadysim.short_runs import processor


def job(rng):
    duration = rng.exponential()
    return duration, duration


def cycle(rng):
    length = rng.exponential()
    return (length * length, length), length


def broken(rng):
    raise ZeroDivisionError("in the user's code")


def scripted(outcomes):
    remaining = iter(outcomes)
    return lambda rng: next(remaining)


@pytest.mark.parametrize(
    ("rule", "mean"), [("completed", 0.959572), ("unbiased", 1), ("finish_last", 1.191914)]
)
def test_the_three_rules_have_their_known_means(rule, mean):
    with quietly():
        found = ss.within_budget(job, budget=5, rule=rule, processors=20_000, rng=1)
    assert abs(found.estimate - mean) < 4 * found.standard_error < 0.025
    assert found.reliable == (rule == "unbiased")


def test_pooling_completed_replications_converges_to_the_wrong_value():
    seen = []

    def recorded(rng):
        seen.append((rng, rng.exponential()))
        return seen[-1][1], seen[-1][1]

    found = ss.within_budget(recorded, budget=2, processors=10_000, rng=2)
    pooled = []
    for _, calls in itertools.groupby(seen, lambda call: call[0]):
        values = np.array([value for _, value in calls])
        pooled += values[values.cumsum() <= 2].tolist()
    # The completed work is t - 1 + exp(-t) on average, in t replications.
    assert np.mean(pooled) == pytest.approx((1 + math.exp(-2)) / 2, abs=0.015)
    assert_agrees(found, 1, within=0.05)


@given(
    costs=st.lists(st.integers(1, 9), min_size=25, max_size=25),
    budget=st.integers(1, 24),
    rule=st.sampled_from(["completed", "unbiased", "finish_last"]),
)
def test_each_rule_takes_the_replications_it_should(costs, budget, rule):
    fitting = int((np.cumsum(costs) <= budget).sum())
    taken = {"completed": fitting, "unbiased": max(1, fitting), "finish_last": fitting + 1}[rule]
    with quietly():
        found = ss.within_budget(scripted(enumerate(costs, 1)), budget=budget, rule=rule)
    assert found.replications == taken
    assert found.estimate == pytest.approx((taken + 1) / 2 if taken else 0)


def test_rounding_does_not_cost_a_replication():
    with quietly():
        assert ss.within_budget(lambda rng: (rng.random(), 0.1), budget=0.3).replications == 3


def test_a_long_stream_matches_the_textbook_interval():
    values = 1e6 + np.random.default_rng(3).normal(size=5000)
    found = ss.within_budget(scripted((value, 1) for value in values), budget=5000)
    assert found.estimate == pytest.approx(values.mean(), rel=1e-14)
    assert found.standard_error == pytest.approx(values.std(ddof=1) / math.sqrt(5000))
    assert found.replication_variance == pytest.approx(values.var(ddof=1))


def test_the_taylor_correction_matches_its_formula():
    rng = np.random.default_rng(4)
    costs = rng.uniform(0.5, 1.5, 300)
    values = np.column_stack([costs + rng.normal(size=300), 1e-6 * (2 + costs + rng.random(300))])
    options = {"budget": costs.sum() - 0.01, "f": lambda m: m[0] ** 2 * m[1], "rule": "finish_last"}
    plain, corrected = (
        ss.within_budget(scripted(zip(values, costs, strict=True)), correct_bias=flag, **options)
        for flag in (False, True)
    )
    (x, y), c = values.mean(axis=0), np.cov([*values.T, costs])
    gradient, hessian = np.array([2 * x * y, x * x]), np.array([[2 * y, 2 * x], [2 * x, 0]])
    bias = (costs.mean() / 2 * (hessian * c[:2, :2]).sum() + gradient @ c[:2, 2]) / options["budget"]
    assert plain.estimate == pytest.approx(x * x * y, rel=1e-12)
    assert plain.estimate - corrected.estimate == pytest.approx(bias, rel=1e-4)
    assert plain.standard_error == pytest.approx(math.sqrt(gradient @ c[:2, :2] @ gradient / 300), rel=1e-4)


def test_the_two_terms_cancel_for_a_ratio():
    ratio = {"budget": 2000, "f": lambda m: m[0] / m[1], "rng": 5}
    with quietly():
        completed = ss.within_budget(cycle, **ratio)
        finished = ss.within_budget(cycle, rule="finish_last", **ratio)
    # The bias of complete cycles is -E[(Y - 2τ)τ] / t = -2 / t.
    assert completed.bias == pytest.approx(-2 / 2000, rel=0.5)
    assert abs(finished.bias) < 0.02 * abs(completed.bias)


def test_the_correction_removes_the_bias_of_finishing_on_many_processors():
    options = {"budget": 20, "rule": "finish_last", "processors": 5000, "rng": 6}
    with pytest.warns(ss.SteadyStateWarning, match="correct_bias=True"):
        assert ss.within_budget(job, **options).estimate > 1.035
    assert_agrees(ss.within_budget(job, correct_bias=True, **options), 1, within=0.015)


def test_the_correction_removes_the_bias_of_curvature():
    def noisy(rng):
        return rng.normal(), rng.uniform(0.5, 1.5)

    with quietly():
        runs = [ss.within_budget(noisy, budget=25, f=np.square, correct_bias=True, rng=k) for k in range(600)]
    corrected = np.array([run.estimate for run in runs])
    assert np.mean([run.bias for run in runs]) == pytest.approx(1 / 25, rel=0.1)
    assert abs(corrected.mean()) < 4 * corrected.std() / math.sqrt(600) < 0.3 / 25


@pytest.mark.parametrize(("budget", "processors"), [(200, 1), (40, 5), (3, 40)])
def test_intervals_cover(budget, processors):
    with quietly():
        runs = [ss.within_budget(job, budget=budget, processors=processors, rng=k) for k in range(400)]
    assert_coverage(runs, 1)
    spread = np.std([run.estimate for run in runs])
    assert math.sqrt(np.mean([run.standard_error**2 for run in runs])) == pytest.approx(spread, rel=0.15)


def test_vectors_without_a_function_give_a_result():
    result = ss.within_budget(lambda rng: (rng.normal([1, 5]), 1), budget=1000, processors=3, rng=7)
    assert list(result) == ["value[0]", "value[1]"]
    assert_agrees(result["value[1]"], 5, within=0.02)
    assert ss.Result.from_json(result.to_json())["value[0]"] == result["value[0]"]


def test_seconds_charges_by_the_clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(processor, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def timed(rng):
        duration = rng.exponential()
        clock.now += duration
        return duration

    options = {"rule": "finish_last", "correct_bias": True, "processors": 3, "rng": 8}
    by_clock, by_cost = (
        ss.within_budget(timed, seconds=500, **options),
        ss.within_budget(job, budget=500, **options),
    )
    assert by_clock.replications == by_cost.replications
    assert by_clock.estimate == pytest.approx(by_cost.estimate, rel=1e-10)


def test_the_real_clock_allows_at_least_one_replication():
    with quietly():
        found = ss.within_budget(lambda rng: 7, seconds=1e-12)
    assert (found.estimate, found.replications) == (7, 1)


def test_executors_change_nothing():
    options = {"budget": 10, "processors": 700, "rng": 9}
    alone = ss.within_budget(job, **options)
    with ProcessPoolExecutor(2) as processes, ThreadPoolExecutor(2) as threads:
        assert ss.within_budget(job, executor=processes, **options) == alone
        assert ss.within_budget(lambda rng: job(rng), executor=threads, **options) == alone
        with pytest.raises(TypeError, match="top level of a module"):
            ss.within_budget(lambda rng: job(rng), executor=processes, **options)
        for executor in (None, threads, processes):
            with pytest.raises(ZeroDivisionError, match="user's code") as caught:
                ss.within_budget(broken, executor=executor, **options)
            assert "in broken" in "".join(traceback.format_exception(caught.value))
    assert pickle.loads(pickle.dumps(alone)) == alone


def test_an_interruption_keeps_the_replications_so_far():
    def outcomes():
        yield from ((value, 1) for value in range(100))
        raise KeyboardInterrupt

    with pytest.raises(ss.Interrupted) as caught:
        ss.within_budget(scripted(outcomes()), budget=1000)
    assert caught.value.result.estimate == pytest.approx(49.5)


def test_a_function_at_the_edge_of_its_domain_has_no_interval():
    with pytest.warns(ss.SteadyStateWarning, match="not finite near"):
        found = ss.within_budget(scripted([(-1, 1), (1, 1)] * 32), budget=64, f=math.sqrt, correct_bias=True)
    assert (found.estimate, found.standard_error) == (0, math.inf)


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        ([(1, 0)], "must be positive"),
        ([(1, -1.0)], "must be positive"),
        ([(1, math.nan)], "must be finite"),
        ([1.0], r"must return \(value, cost\)"),
        ([(math.nan, 1)], "must be finite"),
        ([("1", 1)], "real number"),
        ([([[1]], 1)], "flat sequence"),
        ([(1, 1), ([1, 2], 1)], "keep to one shape"),
        (itertools.repeat((1, 1e-300)), "same unit"),
    ],
)
def test_bad_outcomes(outcomes, message):
    with pytest.raises(ValueError, match=message):
        ss.within_budget(scripted(outcomes), budget=10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"budget": 1, "seconds": 1},
        {"budget": 0},
        {"budget": 1, "rule": "all"},
        {"budget": 1, "processors": 0},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=r"budget|rule|processors"):
        ss.within_budget(job, **options)
