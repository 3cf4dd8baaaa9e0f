"""First passages, simulated and solved."""

import math
import pickle
from fractions import Fraction

import known_descriptions
import known_populations as known
import known_queues as queues
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from known_chains import birth_death
from scipy import stats
from statistical import assert_agrees, assert_same_bits, quietly

import steadysim as ss
from steadysim import Transition

PUBLISHED = [
    (known.spare_parts(), "down", {}, 4.6311813e9, "importance sampling"),
    (known.spare_parts(), "down", {"within": 1000}, 2.1511155e-7, "importance sampling"),
    (known.epidemic(50, 17), "I == 0", {}, 103.56182, "plain"),
    (known.epidemic(50, 17), "I == 0", {"within": 20}, 0.14254947, "plain"),
    (known.epidemic(200, 67), "I == 0", {}, 2_094_842.1, "splitting"),
    (known.schloegl(), "X >= 560", {}, 50_307.635, "splitting"),
]


@pytest.mark.parametrize(("model", "target", "options", "truth", "method"), PUBLISHED)
def test_published_values(model, target, options, truth, method):
    rtol = {"splitting": 0.15}.get(method, 0.03)
    found = ss.first_passage(model, target, **options, rtol=rtol, rng=1)
    assert_agrees(found, truth, within=2.4 * rtol)
    assert (found.method, found.converged) == (method, True)
    assert pickle.loads(pickle.dumps(found)) == found
    if "X" in model.initial:
        model = model.replace(
            transitions=[Transition(t.rate, t.change, when="X < 560") for t in model.transitions]
        )
    assert ss.exact_passage(model.to_ctmc(), target, **options) == pytest.approx(truth, rel=1e-7)


def test_stiff_rates_lose_no_digits():
    mean = step = Fraction(0)
    for _ in range(12):
        mean += (step := (1 + step) * 10**8)
    chain = birth_death(13, 1e-8, 1).replace(rewards={"n": np.arange(13)})
    assert ss.exact_passage(chain, "n == 12") == pytest.approx(float(mean), rel=1e-12)
    ruin = ss.exact_passage(chain.replace(initial=1), "n == 12", before="n == 0")
    assert ruin == pytest.approx((1e8 - 1) / (1e96 - 1), rel=1e-12)
    assert ss.exact_passage(chain, "n == 12", within=1e9) == pytest.approx(1e9 / float(mean), rel=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.booleans())
def test_every_form_on_random_chains(seed, discrete):
    rng = np.random.default_rng(seed)
    weights, cost = rng.uniform(0.05, 1, (5, 5)) * (discrete | ~np.eye(5, dtype=bool)), rng.random(5)
    weights /= weights.sum(axis=1, keepdims=True) if discrete else 1
    chain = (ss.DTMC if discrete else ss.CTMC)(weights, rewards={"x": np.arange(5), "cost": cost})
    generator = weights - np.diag(weights.sum(axis=1))

    def by_time(count, time):
        stopped = generator * (np.arange(5) < count)[:, None]
        return (
            np.linalg.matrix_power(stopped + np.eye(5), int(time))
            if discrete
            else scipy.linalg.expm(stopped * time)
        )

    for options, truth in [
        ({}, np.linalg.solve(-generator[:4, :4], np.ones(4))[0]),
        ({"reward": "cost"}, np.linalg.solve(-generator[:4, :4], cost[:4])[0]),
        ({"before": "x >= 3"}, np.linalg.solve(-generator[:3, :3], generator[:3, 4])[0]),
        ({"within": 2}, by_time(4, 2)[0, 4]),
        ({"within": 2.5, "before": "x == 3"}, by_time(3, 2.5)[0, 4]),
    ]:
        assert ss.exact_passage(chain, "x == 4", **options) == pytest.approx(truth)
        assert_agrees(ss.first_passage(chain, "x == 4", **options, rtol=0.05, rng=1), truth, within=0.13)


@pytest.mark.parametrize(
    "options", [{}, {"reward": "n"}, {"before": "n == 0"}, {"within": 30}], ids=lambda each: str(list(each))
)
@pytest.mark.parametrize("start", [1, 6])
def test_every_form_when_rare(options, start):
    model = known.single_server(0.25, 1).replace(initial={"n": start})
    chain = birth_death(15, 0.25, 1).replace(rewards={"n": np.arange(15)}, initial=start)
    truth = ss.exact_passage(chain, "n >= 14", **options)
    for each in (model, chain):
        found = ss.first_passage(each, "n >= 14", **options, rtol=0.1, rng=1)
        assert_agrees(found, truth, within=0.25)
        assert found.method != "plain"


@pytest.mark.parametrize(
    ("level", "options"), [(3, {}), (3, {"reward": "jobs"}), (10, {}), (10, {"within": 20})]
)
def test_a_queue(level, options):
    chain = birth_death(14, 0.25, 1).replace(rewards={"jobs": np.arange(14)})
    found = ss.first_passage(queues.mmc(0.25), f"jobs >= {level}", **options, rtol=0.15, rng=1)
    assert_agrees(found, ss.exact_passage(chain, f"jobs >= {level}", **options), within=0.35)


def test_stations_go_by_their_names():
    one = ss.dists.Exponential(mean=1)
    stations = {"in-tray": ss.Station(arrivals=one, service=one), "b": ss.Station(service=one)}
    model = ss.QueueingNetwork(stations, routing={"in-tray": {"b": 1}})
    assert_agrees(
        ss.first_passage(model, "b >= 1", before="in-tray.jobs >= 2", rtol=0.03, rng=1), 0.5, within=0.07
    )


def test_a_custom_model_has_its_measures_as_conditions():
    (model,) = known_descriptions.custom_model()
    assert ss.first_passage(model, "wait", rng=1).estimate == 0
    # From no wait, the next customer waits with chance 1/6.
    assert_agrees(ss.first_passage(model.replace(initial=[0]), "wait", rtol=0.1, rng=1), 6, within=0.2)


def test_targets_that_hold_at_once_or_may_never():
    branching = ss.PopulationModel({"n": 1}, [Transition("2 * n", {"n": 1}), Transition("n", {"n": -1})])
    fork = ss.CTMC([[0, 1, 3, 0], [0] * 4, [0] * 4, [1, 0, 0, 0]], rewards={"x": np.arange(4)})
    doubtful = [(branching, "n >= 9"), (fork, "x == 1"), (fork, "x == 3"), (known.spare_parts(), "a > 4")]
    for model, target in doubtful:
        with pytest.raises(ss.ModelError, match=r"may never be reached.*within="):
            ss.first_passage(model, target, rng=1)
    assert (ss.exact_passage(fork, "x == 1"), ss.exact_passage(fork, "x == 1", before="x == 3")) == (
        math.inf,
        0.25,
    )
    assert_agrees(ss.first_passage(fork, "x == 1", before="x == 3", rtol=0.03, rng=1), 0.25, within=0.07)
    for target, options, truth in [
        ("x == 0", {}, 0),
        ("x == 0", {"within": 0}, 1),
        ("x == 3", {"within": 9}, 0),
        ("x", {"before": "1"}, 0),
    ]:
        found = ss.first_passage(fork, target, **options, rng=1)
        assert (found.estimate, found.standard_error, ss.exact_passage(fork, target, **options)) == (
            truth,
            0,
            truth,
        )
    with pytest.raises(ss.SimulationError, match="may never be reached"):
        ss.first_passage(branching, "n == 0", events=1e6, rng=1)


@pytest.mark.parametrize("level", [8, 16])
@pytest.mark.parametrize("options", [{}, {"before": "foot"}])
def test_weights_stay_even_across_a_level_stretch(level, options):
    """Most paths wander there, so the likeliest one alone is a poor guide."""
    up = np.r_[np.full(4, 0.01), np.full(level, 0.98), np.full(4, 0.01)]
    rates, places = np.diag(up, 1) + np.diag(np.ones(len(up)), -1), np.arange(len(up) + 1)
    chain = ss.CTMC(rates, rewards={"top": places == len(up), "foot": places == 0}, initial=1)
    found = ss.first_passage(chain, "top", **options, rtol=0.02, rng=1)
    assert_agrees(found, ss.exact_passage(chain, "top", **options), within=0.05)
    assert found.events < 2e6


def test_a_sure_thing_has_a_lower_bound():
    found = ss.first_passage(known.single_server(), "n >= 1", within=1000, rng=1)
    assert 0.98 < found.confidence_interval().low < found.estimate == found.confidence_interval().high == 1


def test_certain_extinction_points_here():
    with pytest.warns(ss.SteadyStateWarning, match="first_passage"):
        ss.steady_state(known.epidemic(20, 5), rng=1)


def test_same_bits():
    with quietly():
        assert_same_bits(
            lambda workers: ss.first_passage(
                known.spare_parts(), "down", within=99, rtol=0.05, rng=1, workers=workers
            )
        )
        assert_same_bits(
            lambda workers: ss.first_passage(queues.mmc(0.25), "jobs > 8", events=3e5, rng=1, workers=workers)
        )


def test_a_forked_customer_is_one_of_the_jobs():
    """The second customer must come before the longer of the first one's two tasks is over."""
    one = ss.dists.Exponential(mean=1)
    stations = {name: ss.Station(service=one, servers=math.inf) for name in "bc"}
    stations["a"] = ss.Station(arrivals=one, service=ss.dists.Deterministic(value=0))
    model = ss.QueueingNetwork(stations, routing={"a": {ss.Fork(["b", "c"]): 1}})
    by_tasks = ss.CTMC([[0, 0, 1, 0], [1, 0, 0, 1], [0, 2, 0, 1], [0] * 4], rewards={"x": np.arange(4)})
    found = ss.first_passage(model, "jobs >= 2", rtol=0.02, rng=1)
    assert_agrees(found, ss.exact_passage(by_tasks, "x == 3"), within=0.05)


def test_an_arrival_at_the_very_time_counts_whatever_the_rounding():
    """Three gaps of 0.1 add up to a little over 0.3."""
    gaps = ss.dists.Deterministic(value=0.1)
    model = ss.Queue(arrivals=gaps, service=ss.dists.Exponential(rate=10), servers=math.inf)
    found = ss.first_passage(model, "jobs >= 2", within=0.3, rtol=0.02, rng=1)
    assert_agrees(found, 1 - (1 - math.exp(-1)) ** 2, within=0.05)
    for weight, scheme in [
        (ss.transient.At(time=0.3), "auto"),
        (stats.randint(0, 2, loc=0.3), ss.transient.Direct()),
        (stats.randint(0, 2, loc=0.3), ss.transient.PointMass()),
    ]:
        counts = [3] if scheme == "auto" else [3, 13]
        truth = np.mean([np.exp(-np.arange(count)).sum() for count in counts])
        assert_agrees(ss.time_integral(model, "jobs", weight, scheme=scheme, rng=1), truth, within=0.03)
