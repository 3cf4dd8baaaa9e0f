import pickle

import pytest
from known_descriptions import population_model
from known_populations import KANBAN, dimerization, immigration_death, kanban, reactions, ring, single_server

import steadysim as ss
from steadysim import PopulationModel, Reaction, Transition
from steadysim.models.population.program import Evaluator

STEP = [Transition(1, {"X": 1})]


def sample():
    return population_model()[0]


def test_printing_shows_each_rate():
    assert str(sample()).splitlines() == [
        "PopulationModel",
        "  initial: A = 4, B = 0",
        "  parameters: k = 0.25",
        "  transitions:",
        "    bind: 2A -> B at rate k * A * (A - 1)",
        "    A +2, B -1 at rate B / 2 when A < 3",
        "  rewards:",
        "    mass: A + 2 * B",
    ]
    assert all(eval(repr(step)) == step for step in sample().transitions)


def test_a_model_is_immutable_and_can_be_rebuilt_from_its_attributes():
    model = sample()
    assert model.measures == ("A", "B", "mass", "bind")
    again = PopulationModel(
        model.initial, model.transitions, parameters=model.parameters, rewards=model.rewards
    )
    assert again == model == pickle.loads(pickle.dumps(model))
    assert again != dimerization()
    with pytest.raises(AttributeError, match="immutable"):
        model.initial = {}
    with pytest.raises(TypeError):
        model.transitions[0].change["A"] = 1


@pytest.mark.parametrize(
    ("equation", "rate", "change"),
    [
        ("A + A + B -> 3C", "2 * A * (A - 1) * B", {"A": -2, "B": -1, "C": 3}),
        ("2*E1 → 2 E1 + P", "2 * E1 * (E1 - 1)", {"P": 1}),
        ("0 -> X", "2", {"X": 1}),
        ("X --> ∅", "2 * X", {"X": -1}),
    ],
)
def test_mass_action(equation, rate, change):
    reaction = Reaction(equation, 2)
    assert (reaction.rate, reaction.change) == (rate, change)


@pytest.mark.parametrize("count", [3.0, 0.1 * 3 * 10, 3 - 1e-13])
def test_nearly_whole_counts_are_rounded(count):
    assert PopulationModel({"X": count}, STEP).initial == {"X": 3}


@pytest.mark.parametrize(
    ("build", "problem"),
    [
        (lambda: PopulationModel({"X": 0.3}, STEP), "'X' must be a whole number"),
        (lambda: PopulationModel({"X": -1}, STEP), "'X' must be a whole number"),
        (lambda: PopulationModel({"X": 1e30}, STEP), "'X' must be a whole number"),
        (lambda: PopulationModel({"if": 0}, STEP), "rename"),
        (lambda: PopulationModel({"a b": 0}, STEP), "rename"),
        (lambda: PopulationModel({}, STEP), "at least one counter"),
        (lambda: PopulationModel([0], STEP), "mapping"),
        (lambda: PopulationModel({"X": 0}, []), "one or more"),
        (lambda: PopulationModel({"X": 0}, ["X -> 0"]), r"transitions\[0\]"),
        (lambda: PopulationModel({"x": 0}, STEP), "did you mean 'x'"),
        (lambda: PopulationModel({"X": 0}, STEP, parameters={"X": 1}), "both a counter and a parameter"),
        (lambda: PopulationModel({"X": 0}, STEP, parameters={"k": float("nan")}), "finite"),
        (lambda: PopulationModel({"X": 0}, STEP, rewards={"X": "X"}), "two measures"),
        (lambda: PopulationModel({"X": 0}, [Transition("1 - 2", {"X": 1})]), "not be negative"),
        (lambda: reactions({"X": 0}, ("E + X -> E", 1), parameters={"E": 1}), "unknown counter 'E'"),
        (lambda: reactions({"X": 0}, ("X -> 0", "k"), parameters={"k": -1}), "not be negative"),
        (lambda: reactions({"X": 0}, ("X -> 0", "1) + (2")), "invalid syntax"),
        (lambda: Transition(-1, {"X": 1}), "not be negative"),
        (lambda: Transition(len, {"X": 1}), "not a function"),
        (lambda: Transition(1, {"X": 0.5}), "whole number"),
        (lambda: Transition(1, {"X": 1}, when=True), "formula"),
        (lambda: Reaction("A <-> B", 1), "two reactions"),
        (lambda: Reaction("0.5 A -> B", 1), "not a species"),
        (lambda: Reaction("1000000 A -> B", 1), "at most 100"),
    ],
)
def test_bad_descriptions_are_refused(build, problem):
    with pytest.raises(ss.ModelError, match=problem):
        build()


@pytest.mark.parametrize("cards", [1, 2, 3])
def test_kanban_as_a_chain(cards):
    chain = kanban(cards).to_ctmc()
    assert chain.size == KANBAN[cards][0]
    assert ss.exact(chain)["enter"].mean == pytest.approx(KANBAN[cards][1], abs=1e-9)


def test_dimerization_as_a_chain():
    solved = ss.exact(dimerization(rewards={"square": "P2^2"}).to_ctmc())
    assert solved["P2"].mean == pytest.approx(36.459172, abs=1e-6)
    assert (solved["square"].mean - solved["P2"].mean ** 2) ** 0.5 == pytest.approx(2.390034, abs=1e-6)


def test_a_long_line_of_states_is_listed_exactly():
    line = PopulationModel({"n": 0}, [Transition(1, {"n": 1}, when="n != 5000"), Transition(2, {"n": -1})])
    chain = line.to_ctmc(max_states=5001)
    assert sorted(chain.rewards["n"]) == list(range(5001))
    assert chain.rates.nnz == 10_000
    with pytest.raises(ss.ModelError, match="more than max_states=5,000"):
        line.to_ctmc(max_states=5000)


@pytest.mark.parametrize("model", [immigration_death, single_server, lambda: ring(300)])
def test_too_many_states_are_refused(model):
    with pytest.raises(ss.ModelError, match="more than max_states=20,000"):
        model().to_ctmc(max_states=20_000)


def test_a_long_line_with_an_event_is_listed_in_few_calls_and_has_no_extra_states(monkeypatch):
    calls, evaluate = [], Evaluator.__call__
    monkeypatch.setattr(Evaluator, "__call__", lambda *given: calls.append(1) or evaluate(*given))
    events = [ss.Event(when="x == 5000", set={"x": 9000}), ss.Event(when="x == 5002", set={"x": "-1"})]
    model = ss.PopulationModel({"x": 0}, [ss.Transition(1, {"x": 1}, when="x < 12000")], events=events)
    assert sorted(model.to_ctmc().rewards["x"]) == [*range(5000), *range(9000, 12001)]
    # Only the 1,024 states before the faulty event are walked singly, at two calls each.
    assert len(calls) < 2 * 1024 + 100
