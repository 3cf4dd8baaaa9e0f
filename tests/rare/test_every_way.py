"""Events that come about in several ways, in models that can be listed and in those that cannot."""

import math

import known_populations as known
import known_queues as queues
import known_rare
import numpy as np
import pytest
from known_rare import in_a_crowd
from statistical import assert_agrees, assert_right_or_flagged, assert_same_bits, quietly

import steadysim as ss
from steadysim import Transition
from steadysim.dists import Exponential


def parts(count, failure, *others, **rewards):
    steps = [Transition(f"{failure} * ({count} - d)", {"d": 1}), Transition(1, {"d": -1}), *others]
    return ss.PopulationModel({"d": 0}, steps, rewards=rewards)


def bursty_buffer():
    steps = [Transition("2 if on else 0.2", {"n": 1}, when="n < 25"), Transition(1, {"n": -1})]
    steps += [Transition(1e-7, {"on": 1}, when="on == 0"), Transition(0.3, {"on": -1})]
    return ss.PopulationModel({"n": 0, "on": 0}, steps, rewards={"full": "n == 25"})


def detour():
    steps = [Transition(1, {"k": 1}, when="away == 0"), Transition(0.01, {"away": 1}, when="away == 0")]
    return ss.PopulationModel({"k": 0, "away": 0}, [*steps, Transition(0.1, {"away": -1})])


PROBLEMS = {
    "shortcut": known_rare.Problem(
        parts(5, 0.003, Transition(7e-15, set={"d": 5})), "d == 5", 1.6499e-8, passage={"within": 580}
    ),
    "graded cost": known_rare.Problem(parts(4, 1e-6, cost="(d >= 2) * 10 ** (6 * (d - 2))"), "cost", 6.0e-11),
    "graded reward": known_rare.Problem(
        parts(3, 1e-7), "d == 3", 1.5e14, passage={"reward": "(d == 1) + 1e7 * (d == 2)"}
    ),
    "bursts": known_rare.Problem(bursty_buffer(), "full", ss.exact(bursty_buffer())["full"].mean),
    "detour": known_rare.Problem(detour(), "k == 5", 5.5, passage={}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_small_model_is_solved(name):
    problem = PROBLEMS[name]
    assert problem.run(rng=1).method == "exact"
    assert problem.answer(rng=1)[0].estimate == pytest.approx(problem.truth, rel=1e-4, abs=0)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_hidden_in_a_crowd_is_simulated(name):
    problem = known_rare.replace(PROBLEMS[name], model=in_a_crowd(PROBLEMS[name].model, pace=1))
    found, events = problem.answer(rtol=0.05, rng=1)
    assert_agrees(found, problem.truth, within=0.12)
    assert 0 < events < 1e7


@pytest.mark.parametrize("family", [*known_rare.SMALL, *known_rare.LARGE], ids=lambda each: each.__name__)
def test_generated_problems(family):
    problem = family(np.random.default_rng(1), 8)
    with quietly():
        found, _ = problem.answer(rtol=0.1, events=4 * 10**6, rng=1)
    assert_agrees(found, problem.truth, within=0.3)


@pytest.mark.parametrize("loads", [(0.3, 0.3), (0.8, 0.5), (0.5, 0.8)])
def test_the_loss_at_the_second_of_two_queues(loads):
    room = round(math.log(1e-9, loads[1]))
    first = ss.Station(arrivals=Exponential(rate=1), service=Exponential(mean=loads[0]))
    second = ss.Station(service=Exponential(mean=loads[1]), capacity=room)
    model = ss.QueueingNetwork({"a": first, "b": second}, routing={"a": {"b": 1}})
    found = ss.steady_state(model, "b.loss", rtol=0.05, events=1e7, rng=1)["b.loss"]
    # By Burke's theorem, the first queue's departures are a Poisson stream.
    assert_agrees(found, (1 - loads[1]) * loads[1] ** room / (1 - loads[1] ** (room + 1)), within=0.11)


def test_infinitely_many_states_are_cut_off_where_they_cease_to_matter():
    result = ss.steady_state(known.in_series(2, 3, 40), "crowded", rng=1)
    assert result.method == "finite state projection"
    assert_agrees(result["crowded"], 2 * 0.5**40 - 3.0**-40, within=1e-5)
    assert "is rare" not in str(result)
    assert ss.Result.from_json(result.to_json()) == result
    assert result.apply(lambda means: 2 * means["crowded"]).estimate == 2 * result["crowded"].estimate
    assert len(result.plot().axes) == 1


def test_a_second_well_far_down_the_list_is_not_cut_off():
    """Beyond a barrier of 1e-40 lies a well so deep that nearly all time is spent there."""
    steps = [
        Transition("1 if 40 <= n < 100 else 0.1", {"n": 1}),
        Transition("0.1 if 40 < n <= 100 else 1", {"n": -1}),
    ]
    model = ss.PopulationModel({"n": 0}, steps, rewards={"rare": "n == 7"})
    weights = np.cumprod([1, *[0.1] * 40, *[10] * 60, *[0.1] * 30])
    assert_agrees(ss.steady_state(model, "rare", rng=1)["rare"], weights[7] / weights.sum(), within=1e-5)


def test_a_toggle_switch_with_no_bounds():
    """The model of Gardner, Cantor and Collins (2000), with the rates and the result that QComp gives."""
    steps = [Transition(f"30 / (1 + {other} ** 10)", {own: 1}) for own, other in ("ab", "ba")]
    model = ss.PopulationModel({"a": 10, "b": 0}, [*steps, *(Transition(own, {own: -1}) for own in "ab")])
    found = ss.first_passage(model, "b > 10", within=10, rng=1)
    assert (found.estimate, found.reliable) == (pytest.approx(5.17e-8, rel=2e-3), True)
    assert ss.exact_passage(model, "b > 10", within=10) == pytest.approx(found.estimate, rel=1e-5)


def test_parts_of_the_model_that_do_not_matter_add_no_states():
    model = parts(3, 1e-4)
    others = [Transition(rate, {"x": change}) for rate, change in [("9 + d", 1), ("x", -1)]]
    wider = model.replace(initial={"d": 0, "x": 0}, transitions=[*model.transitions, *others])
    assert ss.first_passage(wider, "d == 3", rng=1) == ss.first_passage(model, "d == 3", rng=1)


def test_a_chance_that_is_hardly_rare_costs_no_more_than_plain_runs():
    """Many short excursions fit in the horizon, as with a watchdog timer, so trying each is no gain."""
    steps = [Transition(1, {"t": 1}, when="t == 0"), Transition(1, {"t": -1}), Transition(2e-5, {"d": 1})]
    small = ss.PopulationModel({"t": 0, "d": 0}, [*steps, Transition("1e-9 * t", {"d": 1})])
    found = ss.first_passage(in_a_crowd(small, pace=1), "d >= 1", within=50, rtol=0.1, rng=1)
    assert_agrees(found, -math.expm1(-1e-3), within=0.22)
    assert found.events < 100 * (1.96 / 0.1) ** 2 / 1e-3


def test_a_crowd_that_really_drives_the_failures():
    """Sixty users switch on and off, each with a counter, and the load that they make wears the parts."""

    def model(groups):
        size, names = 60 // groups, [f"u{index}" for index in range(groups)]
        steps = [Transition(f"0.02 * ({size} - {name})", {name: 1}) for name in names]
        steps += [Transition(f"0.08 * {name}", {name: -1}) for name in names]
        steps += [
            Transition(f"1e-5 * ({' + '.join(names)}) ** 2 / 10", {"d": 1}, when="d < 3"),
            Transition(1, {"d": -1}),
        ]
        return ss.PopulationModel(dict.fromkeys([*names, "d"], 0), steps, rewards={"down": "d == 3"})

    found = ss.steady_state(model(60), "down", rtol=0.1, rng=1)["down"]
    assert_agrees(found, ss.exact(model(1))["down"].mean, within=0.22)


def test_a_slow_mode_that_paths_cannot_be_taken_through_is_not_passed_over():
    steps = [Transition(1e-9, {"off": 1}, when="off == 0"), Transition(1e-9, {"off": -1})]
    steps += [Transition("1e-3 * (3 - d) * (1 - off)", {"d": 1}), Transition(1, {"d": -1})]
    small = ss.PopulationModel({"d": 0, "off": 0}, steps, rewards={"down": "d == 3"})
    with quietly():
        found = ss.steady_state(in_a_crowd(small), "down", method="rare_event", rtol=0.1, events=4e6, rng=1)
    assert_right_or_flagged(found["down"], ss.exact(small)["down"].mean)


def test_same_bits_in_a_crowd():
    model = in_a_crowd(known.spare_parts(), pace=1)
    assert_same_bits(lambda workers: ss.steady_state(model, "down", rtol=0.1, rng=1, workers=workers))


ONE = Exponential(mean=1)
NETWORKS = {
    "impatient": ss.QueueingNetwork(
        {
            "a": ss.Station(arrivals=Exponential(rate=1.5), service=ONE, servers=2, capacity=4, patience=ONE),
            "b": ss.Station(service=ONE, capacity=3, baulking=[0, 0.3]),
        },
        routing={"a": {"b": 0.6}, "b": {"b": 0.2, "a": 0.1}},
    ),
    "closed": ss.QueueingNetwork(
        {
            "a": ss.Station(service=ONE, servers=2, discipline="ps"),
            "b": ss.Station(service=ONE, discipline="lifo"),
        },
        routing={"a": {"b": 1}, "b": {"a": 1}},
        population={"a": 5},
    ),
    "open": ss.QueueingNetwork(
        {
            "a": ss.Station(arrivals=Exponential(rate=0.3), service=ONE),
            "b": ss.Station(service=ONE, servers=math.inf),
        },
        routing={"a": {"b": 0.5, "a": 0.2}},
    ),
    "lone": queues.mmc(1.5, 2, capacity=6),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_as_counts_has_the_same_measures(name):
    model = NETWORKS[name]
    simulated = ss.steady_state(model, list(model.measures), events=2e6, control_variates=False, rng=1)
    counted = [each for each in model.measures if model._goals(ss.models.goals.Question(each)).markov]
    assert len(counted) > 0.7 * len(model.measures)
    for measure in counted:
        solved = ss.steady_state(model, measure, method="rare_event", rng=1)[measure]
        assert_agrees(simulated[measure], solved.estimate, within=0.05)


def barriers(count, lost):
    """Forty parts fail far faster once every barrier has."""
    walls, names = [f"b{index}" for index in range(count)], [f"x{index}" for index in range(40)]
    steps = [Transition(0.05, {name: 1}, when=f"{name} == 0") for name in walls]
    steps += [
        Transition(f"1e-4 + 0.2 * ({lost.join(walls)})", {name: 1}, when=f"{name} == 0") for name in names
    ]
    steps += [Transition(1, {name: -1}) for name in [*walls, *names]]
    lumped = [
        Transition(f"0.05 * ({count} - b)", {"b": 1}),
        Transition("b", {"b": -1}),
        Transition("x", {"x": -1}),
    ]
    lumped.append(Transition(f"(1e-4 + 0.2 * (b == {count})) * (40 - x)", {"x": 1}))
    large = ss.PopulationModel(
        dict.fromkeys([*walls, *names], 0), steps, rewards={"d": f"{'+'.join(names)} >= 7"}
    )
    return large, ss.PopulationModel({"b": 0, "x": 0}, lumped, rewards={"d": "x >= 7"})


@pytest.mark.parametrize("options", [{}, {"within": 20}])
@pytest.mark.parametrize(("count", "lost"), [(5, " and "), (10, " and "), (12, " * ")])
def test_a_common_cause_behind_many_barriers(count, lost, options):
    large, small = barriers(count, lost)
    with quietly():
        found = ss.first_passage(large, "d", **options, rtol=0.1, events=2e6, rng=1)
    assert_right_or_flagged(found, known_rare.passage_truth(small.to_ctmc(), "d", **options))
    assert found.reliable or count > 5


@pytest.mark.parametrize("factor", ["1", "n"], ids=["ruin", "branching"])
def test_paths_that_run_off_for_good(factor):
    steps = [Transition(f"2 * {factor}", {"n": 1}), Transition(factor, {"n": -1})]
    model = ss.PopulationModel({"n": 30}, steps)
    assert_agrees(ss.first_passage(model, "n == 0", ever=True, rng=1), 2.0**-30, within=1e-5)
    assert ss.exact_passage(model, "n == 0", ever=True) == pytest.approx(2.0**-30, rel=1e-6, abs=0)


def test_a_mean_is_not_cut_off_where_paths_begin_to_drift_away():
    """One path in a billion gets past 30, and then takes for ever, or nearly, to die out."""

    def colony(growth, most):
        births = Transition(f"n * (0.5 if n < 30 else {growth})", {"n": 1}, when=f"n < {most}")
        return ss.PopulationModel({"n": 1}, [births, Transition("n", {"n": -1})])

    sizes = np.arange(1, 100_001)
    truth = (np.cumprod(np.append(1, np.where(sizes[:-1] < 30, 0.5, 1.002))) / sizes).sum()
    assert ss.exact_passage(colony(1.002, 100_000), "n == 0") == pytest.approx(truth, rel=1e-6)
    for growth, most in [(1.002, 100_000), (2, 10**15)]:
        with pytest.warns(ss.SteadyStateWarning):
            assert not ss.first_passage(colony(growth, most), "n == 0", events=1e6, rng=1).reliable


@pytest.mark.parametrize("seed", range(3))
def test_splitting_is_not_believed_where_a_rare_breakdown_may_cause_the_event(seed):
    """By the chain of customers and broken servers the loss is 3.087e-6, two thirds of it during repairs."""
    failures = ss.Failures(uptime=Exponential(rate=1e-7), repair=Exponential(rate=1e-4))
    farm = queues.mmc(1.5, 3, capacity=20, failures=failures)
    with quietly():
        found = ss.steady_state(farm, "loss", method="rare_event", rtol=0.2, events=10**7, rng=seed)
    assert_right_or_flagged(found["loss"], 3.087e-6)
