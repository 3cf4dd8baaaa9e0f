"""Differences between designs, and the choice of the best."""

import math
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor

import known_populations as populations
import known_queues as known
import pytest
from known_chains import birth_death
from statistical import assert_agrees, assert_coverage, assert_same_bits, quietly

import steadysim as ss
from steadysim.dists import Exponential, Lognormal


def shop(order="abc", speed=1):
    stations = {
        "a": ss.Station(arrivals=Exponential(rate=1), service=Lognormal(mean=0.6, sd=0.5)),
        "b": ss.Station(service=Exponential(mean=1.5 / speed)),
        "c": ss.Station(service=Exponential(mean=2)),
    }
    chances = {"a": 0.1, "b": 0.4, "c": 0.3}
    return ss.QueueingNetwork({k: stations[k] for k in order}, routing={"a": {k: chances[k] for k in order}})


def test_a_scan_has_erlangs_differences():
    scan = ss.compare(
        {n: known.mmc(3, n) for n in (4, 5, 6)}, ["wait", "throughput", "loss"], rtol=0.02, rng=1
    )
    assert scan.converged
    for a, b in [(5, 4), (6, 4), (6, 5)]:
        truth = known.mmc_measures(3, a)["wait"] - known.mmc_measures(3, b)["wait"]
        assert_agrees(scan.difference(a, b)["wait"], truth, within=0.05 if b == 4 else 0.1)
    saved = scan.difference(5, 4)
    assert saved["wait"].half_width <= 0.02 * abs(saved["wait"].estimate)
    assert saved.apply(lambda m: 2 * m["wait"]).estimate == pytest.approx(
        2 * saved["wait"].estimate, rel=1e-4
    )
    assert (saved["loss"].estimate, saved["loss"].standard_error) == (0, 0)
    assert_agrees(saved["throughput"], 0)
    assert_agrees(scan[4]["wait"], known.mmc_measures(3, 4)["wait"], within=0.05)


@pytest.mark.parametrize("until", [None, 50])
def test_identical_designs_differ_by_exactly_zero_in_whatever_order_they_are_listed(until):
    designs = {"one": shop(), "same": shop(), "reordered": shop("cab")}
    with quietly():
        found = ss.compare(designs, until=until, events=10**6, rng=1)
    assert {(each.estimate, each.half_width) for each in found.difference("same", "one").values()} == {(0, 0)}
    assert {each.estimate for each in found.difference("reordered", "one").values()} == {0}


@pytest.mark.parametrize("until", [None, 100])
def test_runs_stay_in_step(until):
    found = ss.compare(
        {"now": shop(), "faster": shop("cba", 1.02)},
        ["sojourn", "a.wait"],
        until=until,
        drain=bool(until),
        events=3e6,
        rng=1,
    )
    independent = math.hypot(*(each["sojourn"].standard_error for each in found.values()))
    gain = found.difference("faster", "now")
    assert gain["sojourn"].standard_error < independent / 10
    assert gain["a.wait"].estimate == 0 < gain["a.wait"].half_width < 0.05


def test_runs_that_share_the_lanes_of_a_vector_stay_in_step():
    """Runs end at different events, so a lane that went straight on would lose its partner."""
    designs = {
        speed: birth_death(13, 0.8, speed).replace(rewards={"jobs": list(range(13))}) for speed in (1, 1.02)
    }
    found = ss.compare(designs, "jobs", until=5, events=10**6, rng=1)
    independent = math.hypot(*(each["jobs"].standard_error for each in found.values()))
    assert found.difference(1.02, 1)["jobs"].standard_error < independent / 4


def test_a_difference_that_is_seldom_seen_is_allowed_for():
    """Room for 17 loses 3.8e-6 of arrivals, so most short runs see the two designs behave alike."""
    designs = {"small": known.mmc(0.5, capacity=17), "large": known.mmc(0.5)}
    truth = known.erlang_a(0.5, 1, 0, 17)["jobs"] - 1
    runs = [
        ss.compare(designs, "jobs", until=550, warmup=50, replications=300, rng=seed) for seed in range(30)
    ]
    assert_coverage([each.difference("small", "large")["jobs"] for each in runs], truth)


def test_every_kind_of_design():
    designs = {"slow": populations.tunable_server(), "fast": populations.tunable_server(service=1.5)}
    assert_agrees(ss.compare(designs, "n", rng=1).difference("fast", "slow")["n"], -0.5, within=0.03)
    chains = {rate: birth_death(6, rate, 1) for rate in (0.5, 1)}
    name = chains[1].measures[0]
    truth = ss.exact(chains[1])[name].mean - ss.exact(chains[0.5])[name].mean
    assert_agrees(ss.compare(chains, name, rng=1).difference(1, 0.5)[name], truth, within=0.03)
    mixed = {"ours": known.mmc(2, math.inf), "theirs": lambda rng: {"arrived": rng.poisson(12)}}
    found = ss.compare(mixed, "arrived", until=5, replications=4000, rng=1)
    assert_agrees(found.difference("theirs", "ours")["arrived"], 2, within=0.2)


def test_functions_share_their_generator():
    found = ss.compare(
        {k: lambda rng, k=k: k * rng.exponential() for k in (1, 1.1)}, replications=2000, rng=1
    )
    assert_agrees(found.difference(1.1, 1)["value"], 0.1, within=0.1)


def test_a_periodic_long_run_is_observed_over_whole_periods():
    found = ss.compare(
        {"a": known.shifts(), "b": known.shifts().replace(patience=Exponential(rate=1))},
        "jobs",
        rtol=0.05,
        rng=1,
    )
    assert found["a"].warmup % 24 == 0
    # With patience as long as a service, the number present is that at unlimited servers.
    assert_agrees(found.difference("a", "b")["jobs"], 7.163888 - 20 / 3, within=0.12)


def test_what_the_pilot_doubts_is_doubted():
    rare = ss.Failures(uptime=Exponential(mean=1e8), repair=Exponential(mean=1e4))
    with pytest.warns(ss.SteadyStateWarning, match="a repair as long as"):
        found = ss.compare(
            {"a": known.mmc(0.5), "b": known.mmc(0.5, failures=rare)}, "jobs", events=2e6, rng=1
        )
    assert not found.difference("b", "a")["jobs"].reliable


def test_same_bits_anywhere():
    def run(**options):
        return ss.compare({1: shop(), 2: shop(speed=2)}, "sojourn", rtol=0.1, rng=1, **options).to_json()

    assert_same_bits(run)
    with ProcessPoolExecutor(2) as pool:
        assert run(executor=pool) == run()


def test_a_comparison_prints_plots_and_saves():
    found = ss.compare({"<b>$a$": shop(), ("b", 2): shop(speed=2)}, ["sojourn", "jobs"], rtol=0.05, rng=1)
    assert "minus <b>$a$" in str(found)
    assert "<b>" not in found._repr_html_()
    assert found.to_frame().shape[0] == 4
    found.plot().canvas.draw()
    for opened in (pickle.loads(pickle.dumps(found)), ss.Comparison.from_json(found.to_json())):
        assert opened.difference(("b", 2), "<b>$a$") == found.difference(("b", 2), "<b>$a$")
    with pytest.raises(KeyError, match="unknown design 'c'"):
        found.difference("c", "d")


def test_errors_name_the_design():
    with pytest.raises(ss.NoSteadyStateError, match="The design was 'b'"):
        ss.compare({"a": known.mmc(0.5), "b": known.mmc(2)})
    bad = ss.PopulationModel({"n": 0}, [ss.Transition("3 - 2 * n", {"n": 1})])
    with pytest.raises(ss.SimulationError, match=r"(?s)negative.*The design was 'b'"):
        ss.compare({"a": populations.tunable_server(), "b": bad}, until=9, rng=1)
    with pytest.raises(ss.ModelError, match="no measure in common"):
        ss.compare({"a": known.mmc(0.5), "b": bad})


@pytest.mark.parametrize(
    "decide",
    [
        lambda design: ss.compare({1: design, 2: lambda rng: 0.0}, rtol=1e-9),
        lambda design: ss.select_best({1: design, 2: lambda rng: 1 - rng.random()}, "value", tolerance=1e-9),
        lambda design: ss.smallest(lambda _: design, [1], at_most={"value": 0.5}, rtol=1e-9, rng=1),
    ],
)
def test_ctrl_c_keeps_the_work(decide):
    calls = iter(range(200))

    def design(rng):
        if next(calls, None) is None:
            signal.raise_signal(signal.SIGINT)
        return rng.random()

    with pytest.raises(ss.Interrupted) as stop:
        decide(design)
    assert getattr(stop.value.result, "results", stop.value.result)[1].cycles >= 32


def test_the_best_is_chosen_and_the_hopeless_are_dropped_early():
    designs = {rate: known.mmc(1, 1, rate) for rate in (1.5, 2.0, 2.02)} | {"pair": known.mmc(1, 2, 1.3)}
    decision = ss.select_best(designs, "sojourn", tolerance=0.002, rng=1)
    # The sojourns are 2, 1, 0.98 and 0.903.
    assert (decision.choice, decision.decided) == ("pair", True)
    assert ss.select_best(designs, "sojourn", tolerance=0.01, maximize=True, rng=1).choice == 1.5

    def noisy(mean, draw):
        return lambda rng: mean + rng.standard_normal(3)[draw]

    found = ss.select_best(
        {"a": noisy(0, 0), "b": noisy(0.1, 1), "c": noisy(5, 2)}, "value", tolerance=0.1, rng=1
    )
    assert found.results["c"].cycles < found.results["b"].cycles / 2


def test_the_chance_of_a_right_choice_is_as_promised():
    designs = {k: lambda rng, k=k: 0.4 * (k != 2) + rng.exponential(size=4)[k] for k in range(4)}
    right = [
        ss.select_best(designs, "value", tolerance=0.4, confidence_level=0.9, rng=seed).choice == 2
        for seed in range(30)
    ]
    assert sum(right) / 30 >= 0.9 - 4 * math.sqrt(0.09 / 30)


def test_ties_end_and_limits_leave_it_open():
    assert ss.select_best(
        {"a": shop(), "b": shop(), "c": shop("cba")}, "sojourn", tolerance=0.05, rng=1
    ).decided
    precise = ss.select_best({"a": shop(), "b": shop(speed=2)}, "sojourn", tolerance=1, rtol=0.01, rng=1)
    assert precise.results["b"]["sojourn"].half_width <= 0.01 * precise.results["b"]["sojourn"].estimate
    designs = {k: lambda rng, k=k: rng.random(2)[k] for k in range(2)}
    with pytest.warns(ss.SteadyStateWarning, match="not decided"):
        assert not ss.select_best(designs, "value", tolerance=1e-4, events=400, rng=1).decided


def test_replace_merges_mappings_and_resets_with_none():
    model = populations.tunable_server().replace(
        parameters={"service": 3}, initial={"n": 2}, rewards={"x": "2 * n"}
    )
    assert (dict(model.parameters), model.initial["n"], model.measures) == (
        {"arrival": 0.5, "service": 3},
        2,
        ("n", "x", "served"),
    )
    assert shop().replace(
        stations={"b": shop().stations["b"].replace(service=Exponential(mean=0.75))}
    ) == shop(speed=2)
    assert known.mmc(1, 3, capacity=5).replace(capacity=None, servers=None) == known.mmc(1)
    chain = ss.CTMC([[0, 1], [2, 0]], rewards={"up": [1, 0]}).replace(
        rates=[[0, 1], [3, 0]], rewards={"x": [0, 4]}
    )
    assert {name: each.mean for name, each in ss.exact(chain).items()} == pytest.approx({"up": 0.75, "x": 1})
    with pytest.raises(TypeError, match="did you mean 'servers'"):
        known.mmc(1).replace(server=2)
