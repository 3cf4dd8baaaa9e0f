"""Long-run means of rare measures, by simulation. No importance function is given unless a test says so."""

import math
from concurrent.futures import ProcessPoolExecutor

import known_populations as known
import known_queues as queues
import numpy as np
import pytest
from known_chains import birth_death
from statistical import assert_agrees, assert_coverage, assert_right_or_flagged, assert_same_bits, quietly

import steadysim as ss
from steadysim import Transition
from steadysim.dists import Deterministic, Exponential, Gamma, Uniform

UNAVAILABILITY = 4.0831867e-10
pytestmark = pytest.mark.usefixtures("unsolved")


@pytest.mark.parametrize(
    "model", [known.spare_parts(), known.spare_parts().to_ctmc()], ids=["population", "chain"]
)
def test_spare_parts(model):
    result = ss.steady_state(model, "down", rng=1)
    assert_agrees(result["down"], UNAVAILABILITY, within=0.021)
    assert result.method == "importance sampling"
    assert result["down"].variance_reduction > 1e4
    assert "'down' is rare: a plain run would need about" in str(result)
    assert ss.Result.from_json(result.to_json()).to_json() == result.to_json()
    assert len(result.plot().axes) == 1


def test_intervals_cover_and_the_work_does_not_grow_with_rarity():
    runs = [ss.steady_state(known.spare_parts(), "down", rtol=0.1, rng=seed, workers=1) for seed in range(25)]
    assert_coverage([each["down"] for each in runs], UNAVAILABILITY)
    rarer = ss.steady_state(known.spare_parts(1e-30), "down", rtol=0.1, rng=1)
    assert_agrees(rarer["down"], ss.exact(known.spare_parts(1e-30).to_ctmc())["down"].mean, within=0.21)
    assert rarer.events < 2 * np.median([each.events for each in runs])


def test_two_queues_in_series():
    result = ss.steady_state(known.in_series(2, 3, 40), "crowded", rtol=0.1, rng=1)
    assert_agrees(result["crowded"], 1.8189894e-12, within=0.21)
    assert result.method == "importance sampling"


def test_a_loss_of_one_in_ten_billion():
    assert_agrees(
        ss.steady_state(queues.mmc(0.7, capacity=60), "loss", rtol=0.1, rng=1)["loss"],
        1.5240656e-10,
        within=0.21,
    )


@pytest.mark.parametrize(
    ("model", "name", "truth"),
    [
        # Erlang's loss formula holds for any service time. The second of these is never empty.
        (queues.mg1(1, Gamma(shape=3, mean=1), servers=11, capacity=11), "loss", queues.erlang_b(1, 11)),
        (queues.mg1(12, Uniform(low=0, high=2), servers=33, capacity=33), "loss", queues.erlang_b(12, 33)),
        (
            queues.mg1(1, Gamma(shape=1 + 1e-9, mean=1), servers=10),
            "wait",
            queues.mmc_measures(1, 10)["wait"],
        ),
    ],
    ids=["cycles", "no cycles", "wait"],
)
def test_queues_are_split_as_they_are(model, name, truth):
    result = ss.steady_state(model, name, method="rare_event", rtol=0.2, rng=1)
    assert result.method == "splitting"
    assert_agrees(result[name], truth, within=0.45)


def test_regular_arrivals():
    """Takacs's formula for the loss of GI/M/c/c."""
    servers, transforms = 7, np.exp(-0.6 * np.arange(1, 8))
    truth = 1 / sum(math.comb(servers, j) * np.prod(1 / transforms[:j] - 1) for j in range(servers + 1))
    model = ss.Queue(arrivals=Deterministic(value=0.6), service=Exponential(mean=1), servers=7, capacity=7)
    assert_agrees(
        ss.steady_state(model, "loss", method="rare_event", rtol=0.1, rng=1)["loss"], truth, within=0.21
    )


def test_a_chain_is_guided_and_keeps_its_weights_in_range():
    chain = birth_death(200, 0.4, 1).replace(rewards={"top": np.arange(200) == 199})
    assert_agrees(ss.steady_state(chain, "top", rtol=0.05, rng=1)["top"], 0.6 * 0.4**199, within=0.11)


def test_each_way_has_a_guide_of_its_own():
    steps = [
        Transition(0.3, {"q": 1}),
        Transition(1, {"q": -1}),
        Transition(1e-5, {"p": 1}),
        Transition(1, {"p": -1}),
    ]
    model = ss.PopulationModel({"q": 0, "p": 0}, steps, rewards={"bad": "max(q / 19, p / 2) >= 1"})
    result = ss.steady_state(model, "bad", rtol=0.05, rng=1)
    assert_agrees(result["bad"], 0.3**19 + 1e-10, within=0.11)


def test_rare_and_common_measures_together():
    rewards = {"up": "1 - (a >= 3 or b >= 3)", "cost": "a + 1e6 * (a >= 3 or b >= 3)"}
    model = known.spare_parts().replace(rewards=rewards)
    exact, result = ss.exact(model.to_ctmc()), ss.steady_state(model, method="rare_event", rng=1)
    assert list(result) == list(model.measures)
    for name in ("a", "down", "cost"):
        assert_agrees(result[name], exact[name].mean, within=0.03)
    assert (
        abs(1 - result["up"].estimate - UNAVAILABILITY)
        < 4 * result["up"].standard_error
        < 0.3 * UNAVAILABILITY
    )
    assert_agrees(result.apply(lambda m: m["down"] / m["a"]), UNAVAILABILITY / exact["a"].mean, within=0.04)


def test_what_is_common_stays_plain():
    assert ss.steady_state(known.single_server(), "n", method="rare_event", rng=1).method == "regenerative"


def test_an_importance_function_can_be_given(unguided):
    model = known.single_server(0.3, 1, rewards={"high": "floor(n / 15)"})
    with pytest.warns(ss.SteadyStateWarning, match="could not reach.*importance="):
        found = ss.steady_state(model, "high", method="rare_event", importance="0 * n", events=2e5, rng=1)
    assert not found["high"].reliable
    result = ss.steady_state(model, "high", importance="n", rtol=0.1, rng=1)
    assert_agrees(result["high"], 0.3**15, within=0.21)
    assert result.method == "splitting"


def test_a_few_ancestors_are_not_trusted(unguided):
    with pytest.warns(ss.SteadyStateWarning):
        result = ss.steady_state(known.in_series(2, 2, 40), "crowded", method="rare_event", events=3e5, rng=1)
    assert not result["crowded"].reliable


def test_one_method_alone_is_not_believed(unguided):
    """Splitting climbs the calm way, and cannot see that the buffer nearly always fills in a burst."""
    steps = [Transition("2 if on else 0.3", {"n": 1}, when="n < 20"), Transition(1, {"n": -1})]
    steps += [Transition(1e-7, {"on": 1}, when="on == 0"), Transition(0.2, {"on": -1})]
    model = ss.PopulationModel({"n": 0, "on": 0}, steps, rewards={"full": "n == 20"})
    with quietly():
        found = ss.steady_state(model, "full", method="rare_event", rtol=0.1, events=1e7, rng=1)["full"]
    assert_right_or_flagged(found, ss.exact(model)["full"].mean)


def test_no_reliable_estimate_falls_under_what_the_listed_states_give(monkeypatch):
    """Here the guides are led astray, and balanced jumps favour the shortcut, which adds next to nothing."""
    steps = [
        Transition("0.003 * (5 - k)", {"k": 1}),
        Transition(1, {"k": -1}),
        Transition(7e-15, set={"k": 5}),
    ]
    monkeypatch.setattr("steadysim.run.rare.pilot.Pilot._try_guides", lambda *arguments: None)
    monkeypatch.setattr("steadysim.run.rare.pilot._FLOORS", (0.01,))
    monkeypatch.setattr("steadysim.run.rare.levels.Ladder.climb", lambda *arguments, **options: None)
    with pytest.warns(ss.SteadyStateWarning):
        found = ss.first_passage(ss.PopulationModel({"k": 0}, steps), "k == 5", within=580, events=1e6, rng=1)
    assert found.estimate == pytest.approx(1.6499e-8, rel=0.05)


def test_same_bits_anywhere():
    for model, name in [(known.spare_parts(), "down"), (known.in_series(4, 5, 12), "crowded")]:
        assert_same_bits(
            lambda workers, m=model, n=name: ss.steady_state(m, n, rtol=0.1, rng=1, workers=workers)
        )
    with ProcessPoolExecutor(2) as pool:
        there = ss.steady_state(known.spare_parts(), "down", rtol=0.03, rng=1, executor=pool)
    assert there == ss.steady_state(known.spare_parts(), "down", rtol=0.03, rng=1)


def test_a_rare_long_stay_that_dilutes_the_event_is_not_passed_over():
    """Plain paths never meet the pause, yet it takes nine tenths of the time."""
    steps = [
        ss.Transition("1e-3 * (3 - down)", {"down": 1}, when="paused == 0"),
        ss.Transition(1, {"down": -1}),
        ss.Transition(1e-12, {"paused": 1}, when="paused + down == 0"),
        ss.Transition(1e-13, {"paused": -1}),
    ]
    model = ss.PopulationModel({"down": 0, "paused": 0}, steps, rewards={"out": "down == 3"})
    found = ss.steady_state(model, "out", method="rare_event", rtol=0.05, rng=1)["out"]
    assert_agrees(found, ss.exact(model)["out"].mean, within=0.11)


@pytest.mark.parametrize(
    "model",
    [
        ss.CTMC([[0, 1], [0, 0]], rewards={"a": [1, 0], "b": [0, 1]}),
        ss.PopulationModel({"a": 1, "b": 0}, [ss.Reaction("a -> b", 1)]),
    ],
)
def test_a_model_that_comes_to_rest_gives_every_measure(model):
    with pytest.warns(ss.SteadyStateWarning, match="absorbing state"):
        found = ss.steady_state(model, ["a", "b"], method="rare_event", rng=1)
    assert (found.method, found["a"].estimate, found["b"].estimate) == ("absorbed", 0, 1)
