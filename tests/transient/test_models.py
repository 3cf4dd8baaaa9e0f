"""Population models and queues, most of them with no steady state."""

import math

import pytest
from known_chains import birth_death
from statistical import assert_agrees, assert_same_bits

import steadysim as ss
from steadysim import dists
from steadysim.transient import At, Average, Discounted, PointMass, PoissonPoints, exact_integral

# Means and standard deviations at times 10 and 50, from the SBML stochastic test suite (Evans, Gillespie
# and Wilkinson 2008).
SUITE = {
    "immigration": ({"X": 0}, {"0 -> X": 1, "X -> 0": 0.1}, (6.321206, 2.514201), (9.93262, 3.151606)),
    "batches": ({"X": 0}, {"0 -> 5 X": 1, "X -> 0": 0.2}, (21.616618, 8.408379), (24.998865, 8.660189)),
    "dimers": (
        {"P": 100, "X": 0},
        {"2 P -> X": 0.0005, "X -> 2 P": 0.01},
        (23.892864, 2.75588),
        (35.728851, 2.394665),
    ),
    "extinction": ({"X": 100}, {"X -> 2 X": 0.1, "X -> 0": 0.11}, (90.48374, 13.44708), (60.65307, 22.38677)),
}


def reactions(initial, constants, **options):
    return ss.PopulationModel(initial, [ss.Reaction(*item) for item in constants.items()], **options)


@pytest.mark.parametrize("case", SUITE.values(), ids=SUITE)
def test_published_means_and_deviations(case):
    initial, constants, *published = case
    for time, (mean, deviation) in zip((10, 50), published, strict=True):
        model = reactions(initial, constants, rewards={"square": f"(X - {mean}) ** 2"})
        found, square = (
            ss.time_integral(model, name, At(time=time), replications=20_000, rng=seed)
            for seed, name in enumerate(("X", "square"))
        )
        assert_agrees(found, mean, within=0.015)
        assert_agrees(square, deviation**2, within=0.06)
        assert abs(found.replication_variance - deviation**2) < 4 * square.standard_error


def test_a_population_that_dies_out():
    model = reactions({"X": 5}, {"X -> 2 X": 1, "X -> 0": 2})
    assert_agrees(ss.time_integral(model, "X", Discounted(rate=0.5), rng=1), 5 / 1.5, within=0.03)
    assert_agrees(ss.time_integral(model, "X", Average(until=4), rng=1), 1.25 * -math.expm1(-4), within=0.03)


def test_poisson_weights_on_a_population_model():
    model = ss.PopulationModel(
        {"X": 0}, [ss.Transition(0.5, {"X": 1}, when="X < 10"), ss.Transition(1, {"X": -1})]
    )
    found = ss.time_integral(model, "X", At(time=5), sampler="uniformized", uniformization_rate=2, rng=1)
    assert_agrees(found, 0.7510803350, within=0.03)


def test_populations_fixed_by_construction():
    swap = reactions({"A": 3, "B": 0}, {"A -> B": 1, "B -> A": 1}, rewards={"all": "A + B"})
    assert ss.time_integral(swap, "A", At(time=0)).estimate == 3
    found = ss.time_integral(swap, "all", Discounted(rate=0.5))
    assert (found.estimate, found.scheme) == (pytest.approx(6), "exact")
    assert ss.time_integral(reactions({"X": 0}, {"X -> 0": 1}), "X", Average(until=1)).scheme == "exact"


def test_an_explosion_is_an_error():
    with pytest.raises(ss.SimulationError, match="explo"):
        ss.time_integral(reactions({"X": 10}, {"2 X -> 3 X": 1}), "X", At(time=5), rng=1)


def overloaded(**options):
    return ss.Queue(arrivals=dists.Exponential(rate=1.5), service=dists.Exponential(rate=1), **options)


@pytest.mark.parametrize(
    ("weight", "scheme"),
    [
        (Discounted(rate=0.2), "auto"),
        (Discounted(rate=0.2), PoissonPoints(intensity=2)),
        (Average(until=10), "auto"),
        (Average(until=10), PointMass(start=4)),
        (At(time=10), "auto"),
    ],
)
def test_an_overloaded_queue(weight, scheme):
    found = ss.time_integral(overloaded(), "jobs", weight, scheme=scheme, rng=1)
    assert_agrees(found, exact_integral(birth_death(400, 1.5, 1), "x", weight), within=0.03)


def test_infinitely_many_servers_fill_up_as_theory_says():
    queue = ss.Queue(
        arrivals=dists.Exponential(rate=2), service=dists.Uniform(low=0, high=4), servers=math.inf
    )
    # The mean at t is the arrival rate times the integral of the service time's tail up to t.
    assert_agrees(ss.time_integral(queue, "jobs", At(time=2), rng=1), 3, within=0.03)
    assert ss.time_integral(queue, "jobs", At(time=0)).scheme == "exact"
    assert_same_bits(
        lambda workers: ss.time_integral(queue, "jobs", Discounted(rate=1), rng=1, workers=workers)
    )


def test_a_customers_measure_is_refused():
    with pytest.raises(ss.ModelError, match="wait"):
        ss.time_integral(overloaded(), "wait", At(time=1))


def test_queues_fixed_by_construction():
    clockwork = ss.Queue(arrivals=dists.Deterministic(value=2), service=dists.Deterministic(value=0.5))
    found = ss.time_integral(clockwork, "jobs", Average(until=7.5))
    assert (found.estimate, found.reliable) == (pytest.approx(1.5 / 7.5), True)
    assert ss.time_integral(overloaded(servers=math.inf), "queue_length", At(time=3)).scheme == "exact"


def test_a_closed_network_starts_from_its_population():
    network = ss.QueueingNetwork(
        {
            "a": ss.Station(service=dists.Exponential(rate=1)),
            "b": ss.Station(service=dists.Exponential(rate=2)),
        },
        routing={"a": {"b": 1}, "b": {"a": 1}},
        population={"a": 4},
    )
    weight = Discounted(rate=0.5)
    assert ss.time_integral(network, "jobs", weight).estimate == 8
    assert ss.time_integral(network, "a.jobs", At(time=0)).estimate == 4
    truth = exact_integral(birth_death(5, 2, 1, initial=4), "x", weight)
    assert_agrees(ss.time_integral(network, "a.jobs", weight, rtol=0.003, rng=1), truth, within=0.01)


def test_a_custom_model_whose_first_stay_is_random():
    def step(state, levels, draws, parameters):
        levels[0] = draws[0]
        return 1.0

    model = ss.CustomModel(step, initial=[0], measures=["draw"], exponentials=1)
    assert_agrees(ss.time_integral(model, "draw", At(time=0), replications=4000, rng=1), 1, within=0.07)


@pytest.mark.parametrize(
    ("weight", "truth"),
    [(Average(until=6), 2), (Average(until=2.5), 1.8), (Average(until=0.5), 1), (At(time=3), 3)],
)
def test_a_certain_course_in_discrete_time_ends_with_its_weight(weight, truth):
    alternating = ss.DTMC([[0, 1], [1, 0]], rewards={"x": [1, 3]})
    found = ss.time_integral(alternating, "x", weight, rng=1)
    assert (found.estimate, found.scheme) == (pytest.approx(truth), "exact")
