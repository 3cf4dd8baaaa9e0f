import numpy as np
import pytest
from known_populations import immigration_death, kanban, reactions, single_server, toggle_switch
from statistical import assert_agrees

import steadysim as ss
from steadysim import PopulationModel, Reaction, Transition
from steadysim.models.engine import Request

# Every diagnosis must come within this many events.
PROMPTLY = {"events": 2 * 10**7, "rng": 1}


@pytest.mark.parametrize(
    ("model", "diagnosis"),
    [
        (reactions({"X": 10}, ("2X -> 3X", 1)), "'X' is an explosion"),
        (reactions({"X": 0}, ("0 -> X", 1)), "'X' has no end"),
        (reactions({"X": 1}, ("X -> 2X", 1)), "'X' has no end"),
        (single_server(1.02, 1), "'n' has no end"),
        (single_server(1, 1), "'n' has no end"),
        (reactions({"A": 0, "B": 0}, ("0 -> A", 5), ("A -> B", 1)), "'B' has no end.*tally"),
        (reactions({"X": 1}, ("X -> 2X", 1.01), ("X -> 0", 1)), r"\(X=0\), but in others.*no end"),
        (reactions({"A": 5, "B": 5}, ("A + B -> 2A", 1), ("A + B -> 2B", 1)), "no single steady state"),
        (reactions({"S": 999, "I": 1}, ("S + I -> 2I", 0.002), ("I -> 0", 1)), "no single steady state"),
        (
            reactions(
                {"S": 1, "A": 0, "X": 0}, ("S -> A", 1), ("S -> 0", 1), ("A -> A + X", 3), ("X -> 0", 1)
            ),
            "among the states around.*no single steady state",
        ),
        (
            reactions(
                {"S": 1, "A": 0, "B": 0, "C": 0, "D": 0},
                *[(equation, 1) for equation in ("S -> A", "S -> C", "A -> B", "B -> A", "C -> D", "D -> C")],
            ),
            "no single steady state",
        ),
        (
            PopulationModel(
                {"a": 0, "b": 0},
                [Transition(1, {"a": 1}), Transition(2, {"a": -1, "b": 1}), Transition(0.9, {"b": -1})],
            ),
            "'b' has no end",
        ),
    ],
    ids=range(12),
)
def test_no_steady_state(engine, model, diagnosis):
    with pytest.raises(ss.NoSteadyStateError, match=diagnosis):
        ss.steady_state(model, **PROMPTLY)


@pytest.mark.parametrize(
    ("model", "name", "mean"),
    [
        (immigration_death(20_000, 1), "X", 20_000),
        (single_server(0.97, 1), "n", 0.97 / 0.03),
        (
            PopulationModel({"n": 0}, [Transition(2, {"n": 1}, when="n < 50000"), Transition(1, {"n": -1})]),
            "n",
            49_999,
        ),
        (
            PopulationModel(
                {"fuel": 100_000, "n": 0},
                [Transition(3, {"fuel": -1, "n": 1}), Transition(1, {"n": 1}), Transition(2, {"n": -1})],
            ),
            "n",
            1,
        ),
    ],
    ids=["far", "heavy", "capped", "fuelled"],
)
def test_a_long_way_to_the_steady_state_is_not_growth(model, name, mean):
    assert_agrees(ss.steady_state(model, name, rtol=0.05, rng=1)[name], mean, within=0.12)


@pytest.mark.parametrize(
    "model",
    [
        reactions({"X": 5}, ("X -> 2X", 1), ("X -> 0", 2)),
        reactions({"X": 100}, ("X -> 2X", 0.1), ("X -> 0", 0.11)),
        reactions({"X": 0}, ("X -> 2X", 1), ("X -> 0", 2)),
        reactions({"X": 30_000}, ("X -> 0", 1)),
        PopulationModel({"X": 3}, [Reaction("X -> 0", 1), Transition(1, {})]),
    ],
    ids=["quick", "slow", "at once", "large", "ticking"],
)
def test_absorption(engine, model):
    with pytest.warns(ss.SteadyStateWarning, match=r"absorbing state \(X=0\)"):
        result = ss.steady_state(model, rng=1)
    assert (result.method, result["X"].estimate) == ("absorbed", 0)
    assert result.events < PROMPTLY["events"]


def test_species_that_die_out_beside_others_are_exactly_zero():
    rules = ("A -> B", 1), ("B -> C", 2), ("0 -> Y", 1), ("Y -> 0", 1), ("A -> A + Y", 1)
    model = reactions(
        {"A": 3, "B": 0, "C": 0, "Y": 0}, *rules, rewards={"all": "A + B + C", "gone": "B == 0"}
    )
    result = ss.steady_state(model, ["A", "B", "Y", "all", "gone"], rng=1)
    assert [result[name].estimate for name in ("A", "B", "all", "gone")] == [0, 0, 3, 1]
    assert_agrees(result["Y"], 1, within=0.03)


def test_extinction_that_takes_very_long_is_said_to():
    logistic = reactions({"X": 100}, ("X -> 2X", 2), ("X -> 0", 1), ("2X -> X", 0.002))
    with pytest.warns(ss.SteadyStateWarning, match="may take very long"):
        assert ss.steady_state(logistic, rng=1)["X"].estimate == 0


@pytest.mark.parametrize(
    ("rate", "step", "problem"),
    [
        ("5 - X", 2, r"negative or not a number in the state \(X=6\)"),
        ("sqrt(3 - X)", 2, r"negative or not a number in the state \(X=4\)"),
        ("min(log(3 - X), 5) ** 2", 2, r"negative or not a number in the state \(X=4\)"),
        ("exp(X)", 1000, r"inf in the state \(X=1000\)"),
    ],
)
def test_a_bad_rate_names_its_transition_and_state(engine, rate, step, problem):
    model = PopulationModel({"X": 0}, [Transition(10, {}), Transition(rate, {"X": step}, name="up")])
    if "log" in rate:
        model = PopulationModel({"X": 4}, model.transitions)
    for use in (ss.steady_state, lambda model: ss.sample_path(model, events=10**4), PopulationModel.to_ctmc):
        with pytest.raises(ss.SimulationError, match=rf"transitions\[1\] \(up: .*{problem}"):
            use(model)


def test_a_disabled_transition_is_never_at_fault(engine):
    steps = [Transition("log(3 - X) * 0 + 2.5 - X", {"X": 1}, when="X < 3"), Transition("1 / X", {"X": -1})]
    weights = np.cumprod([1, 2.5 * 1, 1.5 * 2, 0.5 * 3])
    found = ss.steady_state(PopulationModel({"X": 0}, steps), rng=1)["X"]
    assert_agrees(found, weights @ np.arange(4) / weights.sum(), within=0.03)


def test_a_bad_reward_names_its_state(engine):
    model = immigration_death(1, 1, start=3, rewards={"inverse": "1 / X"})
    with pytest.raises(ss.SimulationError, match=r"'inverse' is inf in the state \(X=0\)"):
        ss.steady_state(model, rng=1)
    assert_agrees(ss.steady_state(model, "X", rng=1)["X"], 1)


def test_a_path_does_not_run_into_an_explosion_for_ever(engine):
    model = reactions({"X": 10}, ("2X -> 3X", 1))
    assert ss.sample_path(model, events=100, rng=1)["X"][-1] == 110
    with pytest.raises(ss.SimulationError, match="explosion"):
        ss.sample_path(model, time=10, rng=1)


def test_counts_never_become_inexact(engine):
    with pytest.raises(ss.SimulationError, match=r"'X' reached 2\*\*53"):
        ss.steady_state(PopulationModel({"X": 2**52}, [Transition(1, {"X": 10**12})]), rng=1)


def crowded_switch():
    """A toggle switch beside so many busy counters that no two paths are ever in the same state."""
    switch, others = toggle_switch(), [f"Y{index}" for index in range(8)]
    steps = [Reaction(*rule) for name in others for rule in [(f"0 -> {name}", 30), (f"{name} -> 0", 1)]]
    initial = {**switch.initial, **dict.fromkeys(others, 30)}
    return PopulationModel(initial, [*switch.transitions, *steps], parameters=switch.parameters)


def schloegl():
    """Wells near 850 and 5,600, with a start below both."""
    return reactions(
        {"X": 0}, ("2X -> 3X", 1.5e-3), ("3X -> 2X", 1e-6 / 6), ("0 -> X", 2000), ("X -> 0", 3.5)
    )


def silenced_gene():
    """Off half the time, in a state that a path leaves at its very next event."""
    rules = ("on -> on + X", 50), ("X -> 0", 1), ("on -> off", 1e-7), ("off -> on", 1e-7)
    return reactions({"X": 0, "on": 1, "off": 0}, *rules)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", [toggle_switch, crowded_switch, schloegl, silenced_gene])
@pytest.mark.usefixtures("unsolved")
def test_a_switch_that_rarely_flips_is_not_trusted(engine, model, seed):
    name = model().measures[0]
    with pytest.warns(ss.SteadyStateWarning):
        found = ss.steady_state(model(), name, rtol=0.02, events=10**6, rng=seed)[name]
    assert not found.reliable


def test_a_switch_that_flips_often_is_trusted():
    result = ss.steady_state(toggle_switch(25), rng=1)
    assert result.converged
    assert_agrees(result.apply(lambda m: m["A"] / m["B"]), 1, within=0.05)


def test_dispersed_starts_can_be_reached():
    model = kanban(2)
    chain = model.to_ctmc()
    reachable = set(zip(*(chain.rewards[name] for name in model.initial), strict=True))
    engine = model._engine(Request("long_run", model.measures))
    dispersed = engine.diagnostics.exploration.dispersed_starts(engine.start, np.random.default_rng(1), 14)
    assert len(set(map(tuple, dispersed))) > 7
    assert set(map(tuple, dispersed)) <= reachable
