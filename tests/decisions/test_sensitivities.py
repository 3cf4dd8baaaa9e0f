"""Derivatives by likelihood ratios."""

import pickle

import known_populations as known
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statistical import assert_agrees, assert_same_bits

import steadysim as ss
from steadysim import Reaction, Transition
from steadysim.models.population import derivatives


def test_a_single_server():
    found = ss.sensitivities(known.tunable_server(1, 2), rng=1)
    assert found["arrival"].method == "likelihood ratios over cycles"
    assert_agrees(found["arrival"]["n"], 2, within=0.025)
    assert_agrees(found["service"]["n"], -1, within=0.025)
    assert_agrees(found["arrival"]["served"], 1, within=0.025)
    assert_agrees(found["service"]["served"], 0)


@pytest.mark.parametrize("sparse", [False, True])
def test_dimers(sparse, monkeypatch):
    monkeypatch.setattr(derivatives, "prefers_sparse", lambda *_: sparse)
    steps = [Reaction("2P -> P2", "k"), Reaction("P2 -> 2P", 0.01)]
    rewards = {"mass": "P + 2 * P2", "cost": "k * (P + 2 * P2)"}
    model = ss.PopulationModel(
        {"P": 100, "P2": 0}, steps, parameters={"k": 0.0005, "idle": 1}, rewards=rewards
    )
    found = ss.sensitivities(model, rtol=0.02, rng=1)
    assert_agrees(found["k"]["P2"], 11_424.52, within=0.045)
    assert_agrees(found["k"]["cost"], 100, within=1e-9)
    assert found["k"]["mass"].estimate == found["idle"]["P2"].estimate == found["idle"]["P2"].half_width == 0


def test_batches_serve_where_no_state_recurs():
    found = ss.sensitivities(known.cascade(6), ["X0", "X5"], rtol=0.05, rng=1)
    assert found["birth"].method == "likelihood ratios over batches"
    for (parameter, name), truth in {("birth", "X0"): 1, ("birth", "X5"): 1, ("k5", "X5"): -3}.items():
        assert_agrees(found[parameter][name], truth, within=0.11)
    assert_agrees(found["k2"]["X5"], 0)


FORMULAS = [
    "a * n^b / (b^2 + n^b) + 0.3",
    "exp(-a * n / 4) + log(1 + b)",
    "sqrt(a * n + b) / a",
    "max(a, n) / min(b, 1 + n)",
    "(a if n > 1 else b^a) + abs(n - a)",
    "sqrt(a * n) + 1 / (a - b)^2",
]


@settings(max_examples=8)
@given(st.sampled_from(FORMULAS), st.sampled_from(FORMULAS), st.sampled_from(FORMULAS))
def test_formulas_against_differences_of_exact_means(up, down, reward):
    steps = [Transition(up, {"n": 1}, when="n < 4"), Transition(down, {"n": -1})]
    model = ss.PopulationModel({"n": 0}, steps, parameters={"a": 1.6, "b": 0.7}, rewards={"r": reward})
    found = ss.sensitivities(model, "r", events=1e6, rng=1)
    for name, value in model.parameters.items():
        low, high = (
            ss.exact(model.replace(parameters={name: value + h}).to_ctmc())["r"].mean for h in (-1e-5, 1e-5)
        )
        assert_agrees(found[name]["r"], (high - low) / 2e-5)
        assert found[name]["r"].standard_error < 0.05


@pytest.mark.parametrize(
    ("extra", "value", "message"),
    [
        (Transition(1, {"n": -1}, when="n > p"), 3, "moves a guard"),
        (Transition("floor(p * n)", {"n": -1}), 0.3, "moves a guard"),
        (Transition("p * n", {"n": -2}), 0, "switches a rate on"),
        (Transition("max(0, n + p - 2) * 0.1", {"n": -1}), 1, "kink|switches"),
        (Transition("p + n", {"n": 1}, when="n < 2"), 0, "switches a rate on"),
        (Transition("min(n, p)", {"n": -1}), 2, "kink"),
    ],
)
def test_what_likelihood_ratios_cannot_see_is_refused(extra, value, message):
    plain = known.tunable_server()
    model = plain.replace(transitions=[*plain.transitions, extra], parameters={"p": value})
    with pytest.raises(ss.ModelError, match=f"'p' .*({message}).*compare"):
        ss.sensitivities(model, "n", rng=1)
    assert ss.sensitivities(model, "n", parameters="arrival", rtol=0.1, rng=1)["arrival"]["n"].estimate > 0


def test_a_transition_that_never_fired_is_no_silent_zero():
    plain = known.tunable_server()
    model = plain.replace(
        transitions=[*plain.transitions, Transition("p", {"n": 1})], parameters={"p": 1e-12}
    )
    with pytest.warns(ss.SteadyStateWarning, match="fired too seldom"):
        found = ss.sensitivities(model, "n", events=1e6, rng=1)
    assert [found[name]["n"].reliable for name in found] == [True, True, False]


def test_they_replay_print_plot_and_save():
    def run(**options):
        return ss.sensitivities(known.tunable_server(), rtol=0.05, rng=1, **options)

    assert_same_bits(lambda workers: run(workers=workers).to_json())
    found = run()
    assert pickle.loads(pickle.dumps(found)) == ss.Sensitivities.from_json(found.to_json()) == found
    assert "derivative" in str(found)
    assert len(found.plot().axes) == 2
    assert found.to_frame().index.names == ["parameter", "measure"]


def test_a_mean_that_the_pilot_finds_exactly_still_has_derivatives():
    steps = [ss.Transition("on", {"x": 1}, when="x == 0"), ss.Transition("off", {"x": -1})]
    switch = ss.PopulationModel({"x": 0}, steps, parameters={"on": 1, "off": 3})
    found = ss.sensitivities(switch, rtol=0.02, rng=1)
    assert_agrees(found["on"]["x"], 3 / 16, within=0.05)
    assert_agrees(found["off"]["x"], -1 / 16, within=0.05)
