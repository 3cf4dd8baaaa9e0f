"""Each question gets the checks that the long run does."""

import math
import warnings
from types import SimpleNamespace

import known_families as families
import known_questions as questions
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statistical import assert_agrees, assert_coverage, assert_right_or_flagged, quietly

import steadysim as ss
from steadysim import Reaction
from steadysim.dists import Deterministic, Empirical, Exponential, Hyperexponential
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.safeguards import Inherited, derived, stopping

ONE = Exponential(rate=1)


@pytest.mark.parametrize("seed", [2, 6, 11, 23])
def test_a_control_does_not_explain_away_a_few_long_jobs(seed):
    """The truth is Cobham's formula."""
    model = ss.Queue(
        arrivals={"a": Exponential(rate=0.55), "b": Exponential(rate=4e-6)},
        service={"a": ONE, "b": Deterministic(value=440)},
        discipline="priority",
    )
    with quietly():
        found = ss.steady_state(model, "wait[a]", rtol=0.02, events=10**7, rng=seed)["wait[a]"]
    assert_agrees(found, (0.55 + 4e-6 * 440**2 / 2) / 0.45)


@pytest.mark.parametrize("as_chain", [False, True])
@pytest.mark.usefixtures("unguided")
def test_a_passage_allows_for_a_rare_detour(as_chain):
    def time_to_five(rate, **options):
        model = questions.detour_model(5, rate, rate)
        return ss.first_passage(model.to_ctmc() if as_chain else model, "done", rng=1, **options)

    with pytest.warns(ss.SteadyStateWarning, match="never reached, or too seldom"):
        assert not time_to_five(1e-7, rtol=0.02, events=10**6).reliable
    assert_agrees(time_to_five(1e-5, rtol=0.05), 10, within=0.12)


def test_an_accelerated_passage_allows_for_a_rare_pause():
    moves = [
        ss.Transition("0.2 * (1 - off)", {"n": 1}, when="n < 14"),
        ss.Transition(1, {"n": -1}),
        ss.Transition("1e-8 * (1 - off)", {"off": 1}),
        ss.Transition(1e-8, {"off": -1}),
    ]
    model = ss.PopulationModel({"n": 0, "off": 0}, moves)
    with quietly():
        found = ss.first_passage(model, "n == 14", rtol=0.02, events=3 * 10**6, rng=1)
    assert found.method != "plain"
    assert_right_or_flagged(found, ss.exact_passage(model, "n == 14"))


def test_what_lies_beyond_the_target_raises_no_alarm():
    chain = ss.CTMC([[0, 1, 0], [0, 0, 1], [1e-12, 0, 0]], rewards={"x": [0, 1, 2]})
    assert_agrees(ss.first_passage(chain, "x == 1", rng=1), 1, within=0.03)


@pytest.mark.parametrize("mutation", [1e-6, 1e-7])
def test_a_value_at_a_time_allows_for_a_rare_event_that_grows(mutation):
    model, mean = questions.mutants(5, 0.1, mutation, 1.4)
    with pytest.warns(ss.SteadyStateWarning):
        result = ss.replicate(model, "n", until=10, at=[10], rtol=0.01, events=10**6, rng=1)
    assert_right_or_flagged(result.profile("n")[0], mean(10))


def test_a_look_allows_for_a_brief_and_vast_reward():
    """The runs meet the state often enough for its time average, but hardly ever at the time asked."""
    chain = ss.CTMC([[0, 1, 0.01], [1, 0, 0], [1e4, 0, 0]], rewards={"x": [1, 2, 1e6]})
    with quietly():
        result = ss.replicate(chain, until=10, at=[10], replications=20_000, rng=1)
    assert result["x"].reliable
    truth = ss.transient.exact_integral(chain, "x", ss.transient.At(time=10))
    assert_right_or_flagged(result.profile("x")[0], truth)


def test_a_drained_run_allows_for_a_rare_long_service():
    service = Hyperexponential(probabilities=[1 - 1e-5, 1e-5], rates=[1, 1e-4])
    model = ss.Queue(arrivals=ONE, service=service, servers=math.inf)
    with pytest.warns(ss.SteadyStateWarning, match="never drawn"):
        ss.replicate(model, "sojourn", until=10, drain=True, replications=2000, rng=1)


def test_a_run_allows_for_a_rare_busy_day():
    volume = Empirical(values=[1, 1e5], probabilities=[1 - 1e-6, 1e-6])
    arrivals = ss.PoissonArrivals(rate=ss.Schedule([1], durations=10), volume=volume)
    model = ss.Queue(arrivals=arrivals, service=ONE, servers=math.inf)
    with pytest.warns(ss.SteadyStateWarning, match="a volume as high as"):
        ss.replicate(model, "arrived", until=10, replications=1500, rng=1)


def cascade():
    names = [f"X{index}" for index in range(1, 7)]
    quick = [Reaction("A -> B", 1000), Reaction("B -> A", 1000), Reaction("0 -> X1", 10)]
    slow = [Reaction(f"{a} -> {b}", 1) for a, b in zip(names, [*names[1:], "0"], strict=True)]
    return ss.PopulationModel({"A": 500_000, "B": 500_000, **dict.fromkeys(names, 0)}, quick + slow)


def test_nothing_is_negligible_while_what_feeds_it_is_in_doubt():
    with quietly():
        result = ss.steady_state(cascade(), events=2 * 10**7, rng=1)
        decision = ss.smallest(lambda _: cascade(), [1], at_most={"X6": 1}, events=4 * 10**6, rng=1)
    for index in range(1, 7):
        assert_right_or_flagged(result[f"X{index}"], 10)
    assert not decision.decided


def test_what_a_measure_feeds():
    assert cascade()._network.fed_by(["X4"]) == ["X4", "X5", "X6"]
    assert cascade()._network.fed_by(["B"]) == ["A", "B"]


def test_a_decision_warns_as_a_run_of_its_choice_would():
    def desk(servers):
        return ss.Queue(arrivals=Exponential(rate=10), service=ONE, servers=servers, discipline="lifo")

    with pytest.warns(ss.SteadyStateWarning, match="were still there at the end"):
        ss.smallest(desk, range(1, 20), at_most={"wait": 0.5}, until=8, rng=1)
    with pytest.warns(ss.SteadyStateWarning, match="were still there at the end"):
        ss.select_best({1: desk(1), 2: desk(2)}, "wait", tolerance=0.05, until=8, rng=1)


@pytest.mark.parametrize("runs", [10, 20])
def test_a_few_normal_runs_are_reliable(runs):
    with quietly():
        found = [
            ss.replicate(lambda rng: rng.normal(), replications=runs, rng=seed)["value"]
            for seed in range(1000)
        ]
    assert np.mean([each.reliable for each in found]) > 0.95
    assert_coverage([each for each in found if each.reliable], 0)


def test_a_few_runs_with_an_outlier_are_not():
    values = iter([*range(9), 100])
    with pytest.warns(ss.SteadyStateWarning, match="variance rests on"):
        ss.replicate(lambda rng: next(values), replications=10)


def test_a_station_that_next_to_nobody_reaches_holds_nothing_up():
    first = ss.Station(arrivals=ONE, service=ONE, servers=12, capacity=12)
    model = ss.QueueingNetwork({"a": first, "b": ss.Station(service=ONE)}, routing={"a.loss": {"b": 1}})
    result = ss.steady_state(model, rng=1)
    assert result.converged
    assert result.events < 3 * 10**6
    assert_agrees(result["a.jobs"], 1, within=0.02)
    assert result["b.wait"].standard_error == math.inf
    assert "next to nobody" in str(result)


def test_a_narrow_window_raises_no_alarm():
    model = ss.Queue(arrivals=Exponential(rate=0.5), service=ONE)
    found = ss.replicate(model, "jobs", warmup=480, until=480.001, replications=2000, rng=1)["jobs"]
    assert_agrees(found, 1, within=0.15)


def test_a_percentile_allows_for_what_its_mean_may_have_missed():
    with quietly():
        result = ss.steady_state(families.gene(1e-2, 1e-6), "M", quantiles=True, events=10**5, rng=1)
    widened = ss.Result({"M": ss.Estimate(50, 0.1)._widened(0.5)}, method="", _sums=result._sums)
    narrow = ss.Result({"M": ss.Estimate(50, 0.1)}, method="", _sums=result._sums)
    wide, plain = (each.distribution("M").sf(45).half_width for each in (widened, narrow))
    assert wide - plain == pytest.approx(0.5 / 50, rel=0.1)


@pytest.fixture
def clock(monkeypatch):
    """A clock on which the core's audit takes a second for each stretch that it follows."""
    now, follow = SimpleNamespace(time=0.0), ss._core.audit.follow

    def slowly(*arguments):
        now.time += 1
        return follow(*arguments)

    def tick():
        now.time += 0.01
        return now.time

    monkeypatch.setattr(ss._core.audit, "follow", slowly)
    monkeypatch.setattr(stopping.clock, "monotonic", tick)
    return now


def test_seconds_cover_the_audit(clock):
    model = families.gene(1, 1)
    assert ss.steady_state(model, "M", seconds=8, workers=1, rng=1)["M"].reliable
    assert 7 < clock.time < 8.6
    clock.time = 0.0
    with pytest.warns(ss.SteadyStateWarning, match="the time ran out before"):
        ss.steady_state(model, "M", seconds=1, workers=1, rng=1)
    assert clock.time < 2.5


def test_a_mistake_in_importance_is_an_error_even_if_it_is_not_needed():
    model = families.gene(1, 1)
    for each in (
        model,
        families.breakdowns(0.5, 5, 1, 1).to_ctmc(),
        ss.Queue(arrivals=ONE, service=ONE, servers=2),
    ):
        with pytest.raises(ss.ModelError, match="importance"):
            ss.steady_state(each, importance="no such name", events=1000)
    assert ss.steady_state(model, "M", importance="M", events=10**6, rng=1)["M"].reliable


def test_a_population_model_is_solved_exactly():
    model = ss.PopulationModel({"up": 1, "down": 0}, [Reaction("up -> down", 1), Reaction("down -> up", 3)])
    assert ss.exact(model)["up"].mean == pytest.approx(0.75)
    assert ss.exact_passage(model, "down") == pytest.approx(1)


def test_runs_are_counted_as_replications():
    with warnings.catch_warnings(action="ignore"):
        result = ss.replicate(lambda rng: rng.random(), replications=7)
    assert (result.replications, result.cycles) == (7, 7)
    assert ss.steady_state(families.gene(1, 1), "M", rng=1).replications == 0


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e3), st.floats(0, 1e3), st.booleans(), st.booleans())
def test_a_derived_estimate_is_never_surer_than_its_source(value, error, bias, own_doubt, source_doubt):
    plain = ss.Estimate(value, error)
    source = ss.Estimate(0, 1)._widened(bias)._warned(*["no"] * source_doubt, reliable=not source_doubt)
    found = derived(InterimEstimate(plain).doubted(*[Diagnostic("no")] * own_doubt), [Inherited.of(source)])
    assert found.reliable == (not own_doubt and not source_doubt) == (not found.warnings)
    assert found.half_width == pytest.approx(plain.half_width + bias, rel=1e-6, abs=1e-9)


def test_a_heavy_tail_ends_with_precision_to_spare():
    """The longest cycles always hold most of the variance. The truth is the Pollaczek-Khinchine formula."""
    model = ss.Queue(arrivals=Exponential(rate=0.3), service=ss.dists.Lognormal(mean=1, sd=2.5))
    results = [
        ss.steady_state(model, "wait", rtol=0.2, control_variates=False, rng=seed) for seed in range(4)
    ]
    for result in results:
        assert_agrees(result["wait"], 0.3 * 7.25 / 1.4)
    assert sum(result.events for result in results) < 10**8


def test_a_point_of_a_profile_that_rests_on_one_customer_is_not_trusted():
    """With unlimited servers a stay is a service, whose mean is 1 at any hour."""
    arrivals = ss.PoissonArrivals(rate=ss.Schedule([5, 0.0005], durations=4))
    model = ss.Queue(arrivals=arrivals, service=Exponential(mean=1), servers=math.inf)
    lone = []
    for seed in range(12):
        with quietly():
            result = ss.replicate(
                model, ["sojourn", "arrived"], until=8, drain=True, every=2, replications=1000, rng=seed
            )
        points = zip(result.profile("sojourn"), result.profile("arrived"), strict=True)
        lone += [stay for stay, arrived in points if round(1000 * arrived.estimate) == 1]
    assert lone
    assert not any(each.reliable for each in lone)


def test_a_share_that_a_warm_up_puts_far_above_one_is_flagged_and_not_cut():
    """Those who came during the peak give up in the quiet spell after it."""
    arrivals = ss.PoissonArrivals(rate=ss.Schedule([10, 1], durations=5))
    model = ss.Queue(arrivals=arrivals, service=Exponential(mean=1), patience=Exponential(mean=3))
    with pytest.warns(ss.SteadyStateWarning, match="above 1.*drain=True"):
        found = ss.replicate(model, "abandonment", until=10, warmup=5, replications=5000, rng=1)[
            "abandonment"
        ]
    assert not found.reliable
    assert found.estimate > 3
