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
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from known_chains import birth_death
from scipy import stats
from statistical import assert_agrees, assert_same_bits, quietly

import steadysim as ss
from steadysim import Transition

PUBLISHED = [
    (known.spare_parts(), "down", {}, 4.6311813e9),
    (known.spare_parts(), "down", {"within": 1000}, 2.1511155e-7),
    (known.epidemic(50, 17), "I == 0", {}, 103.56182),
    (known.epidemic(50, 17), "I == 0", {"within": 20}, 0.14254947),
    (known.epidemic(200, 67), "I == 0", {}, 2_094_842.1),
    (known.schloegl(), "X >= 560", {}, 50_307.635),
]


@pytest.fixture(params=["solved", "simulated"])
def either_way(request):
    if request.param == "simulated":
        request.getfixturevalue("unsolved")
    return request.param


@pytest.mark.parametrize(("model", "target", "options", "truth"), PUBLISHED)
def test_published_values(model, target, options, truth):
    found = ss.first_passage(model, target, **options, rng=1)
    assert (found.estimate, found.method, found.events) == (pytest.approx(truth, rel=1e-7), "exact", 0)
    assert str(found).endswith("(exact)")
    assert pickle.loads(pickle.dumps(found)) == found
    assert ss.exact_passage(model, target, **options) == pytest.approx(truth, rel=1e-7)


@pytest.mark.parametrize(("model", "target", "options", "truth"), PUBLISHED[:5])
@pytest.mark.usefixtures("unsolved")
def test_published_values_by_simulation(model, target, options, truth):
    found = ss.first_passage(model, target, **options, rtol=0.05, rng=1)
    assert_agrees(found, truth, within=0.12)
    assert (found.method, found.converged) == ("plain" if 0.1 < truth < 200 else "importance sampling", True)


def test_stiff_rates_lose_no_digits():
    mean = step = Fraction(0)
    for _ in range(12):
        mean += (step := (1 + step) * 10**8)
    chain = birth_death(13, 1e-8, 1).replace(rewards={"n": np.arange(13)})
    assert ss.exact_passage(chain, "n == 12") == pytest.approx(float(mean), rel=1e-12)
    ruin = ss.exact_passage(chain.replace(initial=1), "n == 12", before="n == 0")
    assert ruin == pytest.approx((1e8 - 1) / (1e96 - 1), rel=1e-12)
    assert ss.exact_passage(chain, "n == 12", within=1e9) == pytest.approx(1e9 / float(mean), rel=1e-6)


@pytest.mark.usefixtures("unsolved")
@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 2**32), st.booleans())
def test_every_form_on_random_chains(seed, discrete):
    rng = np.random.default_rng(seed)
    weights, cost = rng.uniform(0.05, 1, (5, 5)) * (discrete | ~np.eye(5, dtype=bool)), rng.random(5)
    weights /= weights.sum(axis=1, keepdims=True) if discrete else 1
    chain = (ss.DTMC if discrete else ss.CTMC)(weights, rewards={"x": np.arange(5), "cost": cost})
    generator = weights - np.diag(weights.sum(axis=1))

    def avoiding(time):
        return by_time(5, time, stop=2)[0] * (np.arange(5) != 2)

    def avoiding_then(time):
        return by_time(4, time, stop=2)[:, 4]

    def by_time(count, time, stop=-1):
        stopped = generator * ((np.arange(5) < count) & (np.arange(5) != stop))[:, None]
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
        ({"within": (1, 3)}, by_time(5, 1)[0] @ by_time(4, 2)[:, 4]),
        ({"within": (2.5, 2.5)}, by_time(5, 2.5)[0, 4]),
        ({"within": (1.5, 3.5), "before": "x == 2"}, avoiding(1.5) @ avoiding_then(2)),
    ]:
        assert ss.exact_passage(chain, "x == 4", **options) == pytest.approx(truth)
        assert_agrees(ss.first_passage(chain, "x == 4", **options, rtol=0.05, rng=1), truth, within=0.13)


@pytest.mark.parametrize(
    "options",
    [{}, {"reward": "n"}, {"before": "n == 0"}, {"within": 30}, {"within": (20, 30)}],
    ids=lambda each: str(list(each)),
)
@pytest.mark.parametrize("start", [1, 6])
@pytest.mark.usefixtures("unsolved")
def test_every_form_when_rare(options, start):
    model = known.single_server(0.25, 1).replace(initial={"n": start})
    chain = birth_death(40, 0.25, 1).replace(rewards={"n": np.arange(40)}, initial=start)
    truth = ss.exact_passage(chain, "n >= 14", **options)
    for each in (model, chain):
        found = ss.first_passage(each, "n >= 14", **options, rtol=0.1, rng=1)
        assert_agrees(found, truth, within=0.25)
        assert found.method != "plain"


@pytest.mark.parametrize(
    ("level", "options"),
    [(3, {}), (3, {"reward": "jobs"}), (10, {}), (10, {"within": 20}), (2, {"within": (5, 6)})],
)
@pytest.mark.parametrize("by_counts", [True, False])
def test_a_queue(level, options, by_counts):
    chain = birth_death(40, 0.25, 1).replace(rewards={"jobs": np.arange(40)})
    # A room that is never filled makes this a network whose counts are not known to be a chain.
    room = {} if by_counts else {"system_capacity": 99}
    model = ss.QueueingNetwork({"a": ss.Station(**queues.mmc(0.25)._arguments)}, **room)
    found = ss.first_passage(model, f"jobs >= {level}", **options, rtol=0.15, rng=1)
    assert (found.events == 0) == by_counts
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


def test_targets_that_hold_at_once_or_may_never(either_way):
    branching = ss.PopulationModel({"n": 1}, [Transition("2 * n", {"n": 1}), Transition("n", {"n": -1})])
    fork = ss.CTMC([[0, 1, 3, 0], [0] * 4, [0] * 4, [1, 0, 0, 0]], rewards={"x": np.arange(4)})
    doubtful = [(branching, "n >= 9"), (fork, "x == 1"), (fork, "x == 3")]
    doubtful += [(known.spare_parts(), "a > 4")] * (either_way == "solved")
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
@pytest.mark.usefixtures("unsolved")
def test_weights_stay_even_across_a_level_stretch(level, options):
    """Most paths wander there, so the likeliest one alone is a poor guide."""
    up = np.r_[np.full(4, 0.01), np.full(level, 0.98), np.full(4, 0.01)]
    rates, places = np.diag(up, 1) + np.diag(np.ones(len(up)), -1), np.arange(len(up) + 1)
    chain = ss.CTMC(rates, rewards={"top": places == len(up), "foot": places == 0}, initial=1)
    found = ss.first_passage(chain, "top", **options, rtol=0.02, rng=1)
    assert_agrees(found, ss.exact_passage(chain, "top", **options), within=0.05)
    assert found.events < 2e6


@pytest.mark.usefixtures("unsolved")
def test_a_sure_thing_has_a_lower_bound():
    found = ss.first_passage(known.single_server(), "n >= 1", within=1000, rng=1)
    assert 0.98 < found.confidence_interval().low < found.estimate == found.confidence_interval().high == 1


def test_certain_extinction_points_here():
    with pytest.warns(ss.SteadyStateWarning, match="first_passage"):
        ss.steady_state(known.epidemic(20, 5), rng=1)


@pytest.mark.usefixtures("unsolved")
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


@pytest.mark.parametrize("loop", [Transition(1, {}, when="x > 0"), Transition(1, set={"x": "x"})])
def test_the_chance_of_ever_getting_there_though_the_ends_loop(either_way, loop):
    steps = [Transition(1, {"x": 1}, when="x == 0"), Transition(3, {"x": 2}, when="x == 0"), loop]
    model = ss.PopulationModel({"x": 0}, steps)
    assert_agrees(ss.first_passage(model, "x == 1", ever=True, rtol=0.03, rng=1), 0.25, within=0.07)
    assert ss.exact_passage(model, "x == 1", ever=True) == 0.25


def test_two_rare_ends_compete(either_way):
    """The gambler's ruin: paths linger in the middle, and come to rest at the top or the bottom."""
    steps = [Transition("1 if n < 4 else 1e-3", {"n": 1}, when="0 < n < 8")]
    steps.append(Transition("1 if n > 4 else 2e-3", {"n": -1}, when="0 < n < 8"))
    odds = np.cumprod([1, *(2e-3 / 1,) * 3, 2e-3 / 1e-3, *(1 / 1e-3,) * 3])
    found = ss.first_passage(ss.PopulationModel({"n": 4}, steps), "n == 8", ever=True, rtol=0.03, rng=1)
    assert_agrees(found, odds[:4].sum() / odds.sum(), within=0.07)


def test_an_interval_with_no_end(either_way):
    """It is up at time 2 or later unless it has been scrapped by then, or is down and then scrapped."""
    chain = ss.CTMC([[0, 1, 0], [2, 0, 1], [0, 0, 0]], rewards={"up": [1, 0, 0]})
    truth = scipy.linalg.expm(2 * np.array([[-1, 1], [2, -3]]))[0] @ [1, 2 / 3]
    assert_agrees(ss.first_passage(chain, "up", within=(2, math.inf), rtol=0.03, rng=1), truth, within=0.07)


@pytest.mark.filterwarnings("ignore::steadysim.SteadyStateWarning")
def test_a_step_into_both_conditions_counts_only_from_the_opening(either_way):
    line = ss.DTMC(np.eye(3, k=1) + np.diag([0, 0, 1]), rewards={"x": [0, 1, 2]})
    for opening, truth in [(2, 1), (2.5, 0), (3, 0)]:
        found = ss.first_passage(
            line, "x == 2", before="x == 2", within=(opening, 9), events=1e5, rng=1, atol=0.1
        )
        assert found.estimate == truth


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"ever": True, "within": 1}, "leave it out"),
        ({"ever": True, "reward": "a"}, "one or the other"),
        ({"within": (2, 1)}, "earlier time first"),
        ({"within": (1, 2, 3)}, "pair of times"),
        ({"within": (-1, 2)}, "start of within"),
    ],
)
def test_arguments_that_do_not_fit_together(options, problem):
    for function in (ss.first_passage, ss.exact_passage):
        with pytest.raises(ValueError, match=problem):
            function(known.spare_parts(), "down", **options)


def test_a_chance_that_takes_many_steps_in_a_short_time_keeps_its_digits():
    counter = ss.PopulationModel({"n": 0}, [Transition(1, {"n": 1})])
    assert ss.exact_passage(counter, "n == 60", within=1) == pytest.approx(
        stats.poisson.sf(59, 1), rel=1e-9, abs=0
    )
