"""The same methods on population models and queues, against the equivalent chain or a closed form."""

import math

import pytest
from known_chains import reference_chain
from statistical import assert_agrees, assert_same_bits, quietly

import steadysim as ss
from steadysim import dists
from steadysim.models.population import engine as population_engine
from steadysim.short_runs import horizon


def counter(room=math.inf, start=0):
    arrive = ss.Transition(0.5, {"jobs": 1}, when=None if room == math.inf else f"jobs < {room}")
    return ss.PopulationModel({"jobs": start}, [arrive, ss.Transition(1, {"jobs": -1})])


@pytest.fixture(params=["lockstep", "sparse"])
def layout(request, monkeypatch):
    monkeypatch.setattr(population_engine, "prefers_sparse", lambda *_: request.param == "sparse")


@pytest.fixture(params=["lockstep", "sparse", "queue"])
def twin(request, monkeypatch):
    """The reference chain in another form."""
    if request.param == "queue":
        return ss.Queue(arrivals=dists.Exponential(rate=0.5), service=dists.Exponential(rate=1), capacity=10)
    monkeypatch.setattr(population_engine, "prefers_sparse", lambda *_: request.param == "sparse")
    return counter(10)


def test_fixed_horizon_agrees_with_the_chain(twin):
    options = {"time": 20, "replications": 100_000}
    with quietly():
        ours = ss.fixed_horizon(twin, "jobs", rng=1, **options)
        chain = ss.fixed_horizon(reference_chain(), "x", rng=2, **options)
    assert abs(ours["time_average"].estimate - 0.8099811823) < 4 * ours["time_average"].standard_error
    for name, bias in chain.bias.items():
        assert_agrees(ours.bias[name], bias.estimate, truth_error=bias.standard_error, within=0.15)


def test_expansions_agree_with_the_chain(twin):
    found = ss.expansions(twin, "jobs", cycles=1_000_000, rng=3)
    assert_agrees(found["gamma"], -3.838672964, within=0.06)
    assert_agrees(found["eta"], -289.3082528, within=0.15)


def test_same_bits(twin):
    with quietly():
        assert_same_bits(
            lambda workers: ss.fixed_horizon(
                twin, "jobs", time=50, replications=10_000, rng=4, workers=workers
            )
        )


def test_a_queue_that_is_not_markov():
    queue = ss.Queue(arrivals=dists.Exponential(rate=0.5), service=dists.Deterministic(value=1))
    with quietly():
        result = ss.fixed_horizon(queue, "jobs", time=30, replications=50_000, rng=5)
    assert_agrees(result.pooled, 0.75, within=0.015)
    assert not result["time_average"].reliable


def test_queues_without_cycles_or_time_averages_are_refused():
    service = dists.Exponential(rate=1)
    with pytest.raises(ss.ModelError, match="not all Poisson"):
        ss.expansions(ss.Queue(arrivals=dists.Deterministic(value=2), service=service), "jobs", cycles=10)
    queue = ss.Queue(arrivals=dists.Exponential(rate=0.5), service=service)
    with pytest.raises(ss.ModelError, match="wait"):
        ss.fixed_horizon(queue, "wait", time=1, replications=10)
    with pytest.raises(ss.ModelError, match="needs a Markov model"):
        ss.chain_phases(queue, "jobs", [0, 1])


@pytest.mark.usefixtures("layout")
def test_populations_that_never_come_back(monkeypatch):
    monkeypatch.setattr(horizon, "LONGEST_CYCLE", 10_000)
    options = {"time": 5, "replications": 100, "rng": 6}
    with pytest.raises(ss.ModelError, match="for good"):
        ss.fixed_horizon(counter(10, start=12), "jobs", **options)
    growing = ss.PopulationModel({"n": 0}, [ss.Transition(1, {"n": 1})])
    with pytest.raises(ss.SimulationError, match="without reaching"):
        ss.fixed_horizon(growing, "n", **options)
    dying = ss.PopulationModel({"n": 1}, [ss.Transition("0.5 * n", {"n": 1}), ss.Transition("n", {"n": -1})])
    with pytest.raises(ss.SimulationError, match="came to rest"):
        ss.fixed_horizon(dying, "n", **options)
    with pytest.raises(ss.SimulationError, match="came to rest"):
        ss.expansions(dying, "n", cycles=100, rng=6)


@pytest.mark.usefixtures("layout")
@pytest.mark.parametrize(("room", "mean"), [(10, 0.9946262824), (math.inf, 1)])
def test_phases_of_a_population_model(room, mean):
    model = counter(room)
    phases = ss.chain_phases(model, "jobs", [{"jobs": 0}, {"jobs": 1}])
    assert phases[0] == ss.KnownPhase(reward=0, length=2)
    assert_agrees(ss.cyclic_regenerative(phases, budget=5e5, rng=7), mean, within=0.025)
    with pytest.raises(ss.ModelError, match="do not pass through the states in this order"):
        ss.chain_phases(model, "jobs", [{"jobs": 0}, {"jobs": 2}])
