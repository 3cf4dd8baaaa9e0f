import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_populations import (
    KANBAN,
    dimerization,
    immigration_death,
    kanban,
    oscillator,
    reactions,
    ring,
    single_server,
    toggle_switch,
)
from statistical import assert_agrees, assert_coverage, assert_same_bits, quietly

import steadysim as ss
from steadysim import PopulationModel, Reaction, Transition
from steadysim.models.engine import Request
from steadysim.models.population import engine as lowering


def run(model, measures=None, **options):
    return ss.steady_state(
        model, measures, **{"events": 10**6, "rng": 1, "control_variates": False, **options}
    )


@pytest.mark.parametrize("method", ["regenerative", "batch_means"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"holding_times": "sampled"},
        {"sampler": "uniformized", "uniformization_rate": 12},
        {"sampler": "uniformized", "uniformization_rate": 20, "holding_times": "sampled"},
    ],
)
def test_dimers_have_no_factor_of_a_half(engine, method, options):
    model = PopulationModel({"A": 4, "B": 0}, [Reaction("2A -> B", 1, name="bind"), Reaction("B -> 2A", 1)])
    result = run(model, method=method, **options)
    assert_agrees(result["B"], 1.44, within=0.01)
    assert_agrees(result["bind"], 1.44, within=0.02)


@pytest.mark.parametrize(
    ("build", "name", "mean", "deviation"),
    [
        (lambda **given: immigration_death(1, 0.1, **given), "X", 10, 3.162278),
        (lambda **given: immigration_death(1, 0.2, batch=5, **given), "X", 25, 8.660254),
        (dimerization, "P2", 36.459172, 2.390034),
        (single_server, "n", 1, math.sqrt(2)),
    ],
)
def test_published_long_run_values(engine, build, name, mean, deviation):
    result = run(build(rewards={"square": f"{name}^2"}), events=2 * 10**6)
    assert_agrees(result[name], mean, within=0.02)
    assert_agrees(result.apply(lambda m: (m["square"] - m[name] ** 2) ** 0.5), deviation, within=0.04)


def test_kanban_with_five_cards():
    found = run(kanban(5), "enter", rtol=1e-3, events=None)["enter"]
    assert_agrees(found, KANBAN[5][1], within=0.0025)


def test_the_oscillator_has_no_start_up_bias():
    found = run(oscillator(), "A", rtol=0.01, events=None)["A"]
    assert_agrees(found, 221, within=0.03, truth_error=0.5)


def test_a_large_ring_runs_sparse_with_every_measure():
    model = ring(1000)
    assert model._engine(Request("long_run", model.measures)).core.lanes == 1
    with quietly():
        result = run(model, events=4 * 10**6)
        pair = result.apply(lambda m: m["X0"] + m["X500"])
    means = np.array([found.estimate for found in result.values()])
    errors = np.array([found.standard_error for found in result.values()])
    assert means.mean() == pytest.approx(5, rel=1e-10)
    assert 0.5 < np.mean(((means - 5) / errors) ** 2) < 1.5
    assert pair.standard_error == pytest.approx(math.hypot(errors[0], errors[500]), rel=0.4)


def test_intervals_cover():
    model = immigration_death()
    with quietly():
        assert_coverage([run(model, events=30_000, rng=seed)["X"] for seed in range(150)], 10)


RATES = [
    "{k}",
    "{k} * {a}",
    "{k} * {a} * {b}",
    "{k} * {a} * ({a} - 1)",
    "{k} / (1 + {b})",
    "min({a}, 2) * {k}",
]
RATES += ["exp(-{a} / 2) * {k}", "{k} * (3 - {b})", "{k} if {a} > {b} else 0.3", "sqrt({a} + {b}) * {k}"]
GUARDS = ["1", "{a} < {b}", "{a} + {b} != 2", "not {b} or {a} > 1"]


@st.composite
def small_models(draw):
    """Counters from 0 to 3 that can each step up and down, and some transitions of any kind."""
    counters = "ABC"[: draw(st.integers(1, 3))]
    steps = [Transition(0.5, {name: 1}, when=f"{name} < 3") for name in counters]
    steps += [Transition(0.7, {name: -1}) for name in counters]
    for index in range(draw(st.integers(1, 6))):
        words = {letter: draw(st.sampled_from(counters)) for letter in "ab"}
        change = draw(st.dictionaries(st.sampled_from(counters), st.integers(-2, 2)))
        guards = [draw(st.sampled_from(GUARDS)).format(**words)]
        guards += [f"{name} + {amount} <= 3" for name, amount in change.items() if amount > 0]
        rate = draw(st.sampled_from(RATES)).format(k=draw(st.sampled_from([0.2, 1, 3])), **words)
        steps.append(Transition(rate, change, when=" and ".join(f"({g})" for g in guards), name=f"t{index}"))
    return PopulationModel(
        dict.fromkeys(counters, 1), steps, rewards={"mix": f"A * {counters[-1]} + 1 / (1 + A)"}
    )


@settings(max_examples=25)
@given(small_models())
def test_random_models_agree_with_their_chains_on_both_engines(model):
    solved = ss.exact(model.to_ctmc())
    for sparse in (False, True):
        with mock.patch.object(lowering, "prefers_sparse", return_value=sparse), quietly():
            result = run(model, events=150_000)
        for name, found in result.items():
            # Some 300 comparisons in all, so 4.5 standard errors, taken from the exact variance.
            error = math.sqrt(solved[name].variance_constant / (0.85 * result.time))
            assert found.estimate == pytest.approx(solved[name].mean, abs=4.5 * error + 1e-12)


def test_rates_and_guards_follow_counters_that_they_do_not_change(engine):
    steps = [Reaction("0 -> G", 1), Reaction("G -> 0", 1), Reaction("X -> 0", 1), Reaction("Y -> 0", 1)]
    steps += [Transition("3 * G", {"X": 1}), Transition(2, {"Y": 1}, when="G == 0")]
    result = run(PopulationModel(dict.fromkeys("GXY", 0), steps), events=2 * 10**6)
    assert_agrees(result["X"], 3, within=0.02)
    assert_agrees(result["Y"], 2 / math.e, within=0.02)


def test_counts_in_the_billions(engine):
    model = reactions({"A": 3 * 10**9, "B": 0}, ("3A -> 3A + B", 1 / 27e27), ("B -> 0", 0.5))
    result = run(model)
    assert_agrees(result["B"], 2, within=0.02)
    assert (result["A"].estimate, result["A"].half_width) == (3e9, 0)


def test_short_stays_count_beside_long_ones(engine):
    steps = [Transition(1e-9, {"X": 1}, when="X == 0"), Transition(1e9, {"X": -1})]
    assert_agrees(run(PopulationModel({"X": 0}, steps), holding_times="sampled")["X"], 1e-18, within=0.02)


def test_conserved_quantities_and_switches_are_exact(engine):
    result = ss.steady_state(
        dimerization(rewards={"mass": "(P + 2 * P2) / 4", "parity": "P - 2 * floor(P / 2)"}), rng=1
    )
    assert [(result[name].estimate, result[name].half_width) for name in ("mass", "parity")] == [
        (25, 0),
        (0, 0),
    ]
    switch = ss.steady_state(reactions({"A": 1, "B": 0}, ("A -> B", 1), ("B -> A", 3)), rng=1)
    assert switch.converged
    assert_agrees(switch["A"], 0.75, within=1e-10)


def test_a_rare_event_is_not_taken_for_a_constant():
    with pytest.warns(ss.SteadyStateWarning, match="no variation"):
        assert not run(dimerization(rewards={"rare": "P2 == 0"}), "rare")["rare"].reliable


def test_a_tally_does_not_prevent_regeneration(engine):
    model = PopulationModel(
        {"n": 0, "done": 0}, [Transition(1, {"n": 1}), Transition(2, {"n": -1, "done": 1})]
    )
    result = run(model, "n", regeneration_state={"n": 0})
    assert result.method == "regenerative"
    assert_agrees(result["n"], 1, within=0.03)


@pytest.mark.parametrize(
    ("model", "state", "problem"),
    [
        (dimerization, 3, "must map"),
        (dimerization, {"P": 28}, "needs a count for 'P2'"),
        (dimerization, {"p": 28}, "did you mean"),
        (dimerization, {"P": 28, "P2": 30}, "not a state"),
        (lambda: ring(9), {f"X{i}": 4 for i in range(9)}, "not a state"),
    ],
)
def test_bad_regeneration_states(model, state, problem):
    with pytest.raises(ss.ModelError, match=problem):
        run(model(), regeneration_state=state)


def test_uniformization_needs_a_bound_that_holds(engine):
    assert_agrees(
        run(immigration_death(), sampler="uniformized", uniformization_rate=50)["X"], 10, within=0.02
    )
    with pytest.raises(ss.ModelError, match="uniformization_rate="):
        run(immigration_death(), sampler="uniformized")
    with pytest.raises(ss.SimulationError, match=r"total rate is 21 in the state \(X=11\)"):
        run(immigration_death(), sampler="uniformized", uniformization_rate=20)


@pytest.mark.parametrize("model", [lambda: toggle_switch(25), lambda: kanban(2)])
def test_same_bits(engine, model):
    built = model()
    with quietly():
        assert_same_bits(lambda workers: run(built, events=300_000, workers=workers, holding_times="sampled"))


def test_same_bits_in_another_process():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert run(dimerization(), executor=pool).to_json() == run(dimerization()).to_json()


def test_sample_paths(engine):
    path = ss.sample_path(dimerization(), events=5000, rng=1)
    assert path.names == ("P", "P2")
    assert (path["P"] + 2 * path["P2"] == 100).all()
    assert (np.abs(np.diff(path["P2"])) == 1).all()
    scaled = path.holding_times * (0.0005 * path["P"] * (path["P"] - 1) + 0.01 * path["P2"])
    assert scaled.mean() == pytest.approx(1, abs=4 / math.sqrt(len(scaled)))
    assert ss.sample_path(single_server(), events=5000, rng=1).states.min() == 0


@pytest.mark.parametrize("options", [{}, {"sampler": "uniformized", "uniformization_rate": 3}])
def test_a_sample_path_ends_on_absorption(engine, options):
    path = ss.sample_path(reactions({"X": 3}, ("X -> 0", 1)), time=1e6, rng=1, **options)
    assert (path["X"][-1], path.holding_times[-1]) == (0, math.inf)
    assert np.isfinite(path.holding_times[:-1]).all()


def test_published_transient_means(engine):
    dying = reactions({"X": 100}, ("X -> 2X", 0.1), ("X -> 0", 0.11))
    for model, name, time, mean in [(dying, "X", 50, 60.65307), (dimerization(), "P2", 10, 23.892864)]:
        found = ss.time_integral(model, name, ss.transient.At(time=time), replications=2000, rng=1)
        assert_agrees(found, mean, within=0.04)
