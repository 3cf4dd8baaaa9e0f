import math

import ciw
import known_queues as known
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statistical import assert_agrees, assert_coverage, assert_same_bits, quietly

import steadysim as ss
from steadysim._core import drivers
from steadysim.dists import Deterministic, Empirical, Exponential, Gamma, Lognormal, Uniform
from steadysim.models.engine import Request

KEY = (1, 2, 3)


def fixed(value):
    return Deterministic(value=value)


def everything():
    return ss.QueueingNetwork(
        {
            "desk": ss.Station(
                arrivals={"urgent": Gamma(shape=2.5, mean=3), "routine": Exponential(rate=0.8)},
                service=Empirical(values=[0.5, 1, 2.5]),
                patience={"routine": Uniform(low=0, high=4)},
                servers=2,
                capacity=6,
                discipline="priority",
            ),
            "lab": ss.Station(service=Lognormal(mean=0.7, sd=0.7), discipline="ps"),
        },
        routing={"desk": {"lab": 0.6}, "lab": {"desk": 0.2}},
    )


def test_a_network_with_no_closed_form_agrees_with_ciw():
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Gamma(2, 0.4), None],
        service_distributions=[ciw.dists.Uniform(0.5, 2.5), ciw.dists.Gamma(0.5, 1.6)],
        routing=[[0.0, 0.6], [0.2, 0.0]],
        number_of_servers=[2, 1],
        reneging_time_distributions=[ciw.dists.Uniform(0, 4), None],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(12_000)
    records = sorted(simulation.get_all_records(), key=lambda record: record.arrival_date)[200:]
    served = [record for record in records if record.record_type == "service"]
    series = {
        "a.wait": [record.waiting_time for record in served if record.node == 1],
        "b.wait": [record.waiting_time for record in served if record.node == 2],
        "a.abandonment": [record.record_type == "renege" for record in records if record.node == 1],
    }
    ours = ss.QueueingNetwork(
        {
            "a": ss.Station(
                arrivals=Gamma(shape=2, scale=0.4),
                service=Uniform(low=0.5, high=2.5),
                servers=2,
                patience=Uniform(low=0, high=4),
            ),
            "b": ss.Station(service=Gamma(shape=0.5, scale=1.6)),
        },
        routing={"a": {"b": 0.6}, "b": {"a": 0.2}},
    )
    result = ss.steady_state(ours, list(series), events=2_000_000, rng=1)
    for name, values in series.items():
        means = [batch.mean() for batch in np.array_split(np.array(values), 30)]
        assert_agrees(result[name], np.mean(means), truth_error=stats.sem(means), within=0.4)


@pytest.mark.parametrize("servers", [1, 3])
def test_lanes_agree_with_events(servers):
    queue = ss.Queue(
        arrivals=Empirical(values=[0.1, 0.2, 0.6]),
        service=Empirical(values=np.array([0.1, 0.2, 0.3]) * servers),
        servers=servers,
    )
    names = queue.measures[:-2]
    assert queue._engine(Request("long_run", names)).core.lanes > 1
    assert known.event_driven(queue)._engine(Request("long_run", names)).core.lanes == 1
    lanes, events = (
        ss.steady_state(q, names, events=2_000_000, rng=1) for q in (queue, known.event_driven(queue))
    )
    for name in names:
        assert_agrees(
            lanes[name], events[name].estimate, truth_error=events[name].standard_error, within=0.04
        )


@pytest.mark.parametrize("unit", [1, 0.1, 1e-7, 3.3e9])
@pytest.mark.parametrize("servers", [1, 3])
def test_at_a_tie_departures_come_first(unit, servers):
    line = {
        "a": ss.Station(
            arrivals=fixed(unit), service=fixed(unit * servers), servers=servers, capacity=servers
        ),
        "b": ss.Station(service=fixed(unit * 7), servers=7, capacity=7),
        "c": ss.Station(service=fixed(unit), capacity=1),
    }
    network = ss.QueueingNetwork(line, routing={"a": {"b": 1}, "b": {"c": 1}})
    result = ss.steady_state(network, ["loss", "a.loss", "sojourn"], events=500_000, rng=1)
    assert result["loss"].estimate == result["a.loss"].estimate == 0
    assert result["sojourn"].estimate == pytest.approx(unit * (servers + 8), rel=1e-10)


def test_ties_do_not_drift_in_an_endless_busy_period():
    result = ss.steady_state(ss.Queue(arrivals=fixed(0.1), service=fixed(0.3), capacity=2), events=5e6, rng=1)
    assert result["wait"].estimate == pytest.approx(0.3, rel=1e-10)
    assert result["loss"].estimate == pytest.approx(2 / 3, rel=1e-4)


def test_a_server_freed_just_in_time_beats_impatience():
    queue = ss.Queue(arrivals=fixed(0.1), service=fixed(0.2), patience=fixed(0.3))
    assert ss.steady_state(queue, "wait", rng=1)["wait"].estimate == pytest.approx(0.3, rel=1e-9)


def test_a_slowly_filling_line_is_not_declared_lossless():
    queue = ss.Queue(arrivals=fixed(1), service=fixed(1.000001), capacity=100)
    with pytest.warns(ss.SteadyStateWarning, match="still filling up"):
        ss.steady_state(queue, "loss", events=100_000, rng=1)


def test_short_services_survive_long_gaps():
    queue = known.mg1(1e-9, Exponential(rate=1e9), capacity=5)
    result = ss.steady_state(queue, ["sojourn", "utilization"], events=200_000, rng=1)
    assert_agrees(result["sojourn"], 1e-9, within=0.02)
    assert_agrees(result["utilization"], 1e-18, within=0.03)


def test_regeneration_needs_all_other_streams_poisson():
    def queue(second):
        return ss.Queue(arrivals={"a": Uniform(low=1, high=5), "b": second}, service=Exponential(mean=0.5))

    one, two = queue(Exponential(rate=0.5)), queue(Gamma(shape=2, mean=2))
    cycles, batches = (ss.steady_state(one, events=1e6, method=m, rng=1) for m in ("auto", "batch_means"))
    assert cycles.method == "regenerative"
    assert_agrees(cycles["throughput[a]"], 1 / 3, within=0.01)
    assert_agrees(
        cycles["wait"], batches["wait"].estimate, truth_error=batches["wait"].standard_error, within=0.06
    )
    assert ss.steady_state(two, "wait", events=1e5, rng=1).method == "batch_means"
    with pytest.raises(ss.ModelError, match="not Poisson"):
        ss.steady_state(two, method="regenerative")


@pytest.mark.parametrize("method", ["regenerative", "batch_means"])
@pytest.mark.parametrize(
    "model", [known.mmc(0.7), known.mmc(2, 3), everything()], ids=["one", "three", "network"]
)
def test_same_bits_everywhere(model, method):
    with quietly():
        assert_same_bits(
            lambda workers: ss.steady_state(model, events=3e5, method=method, rng=1, workers=workers)
        )


def test_two_designs_share_their_random_numbers():
    def arrival_times(servers):
        path = ss.sample_path(known.mg1(1, Lognormal(mean=0.8, sd=1), servers=servers), time=200, rng=1)
        return path.times[1:][np.diff(path["jobs"]) > 0]

    assert arrival_times(1) == pytest.approx(arrival_times(2), rel=1e-12)


def test_a_path_starts_empty_with_a_whole_gap_to_go():
    path = ss.sample_path(ss.Queue(arrivals=fixed(2), service=fixed(3)), events=4)
    assert path.times.tolist() == [0, 2, 4, 5, 6]
    assert path["jobs"].tolist() == [0, 1, 2, 1, 2]


def test_levels_add_up_to_the_long_run_totals():
    names = ("jobs", "desk.queue_length[routine]", "desk.utilization", "lab.utilization[urgent]")
    engine = everything()._engine(Request("reward_rates", names))
    assert engine.regeneration.where == "never"
    rows = drivers.path(engine.core, None, KEY, engine.start, math.inf, 400_000).reshape(-1, 6)
    truths = ss.steady_state(everything(), names, events=2e6, rng=1)
    for column, name in enumerate(names, 2):
        means = [np.average(part[:, column], weights=part[:, 1]) for part in np.array_split(rows, 50)]
        assert_agrees(truths[name], np.mean(means), truth_error=stats.sem(means), within=0.06)
    assert known.mmc(5)._engine(Request("reward_rates", ("jobs",))).regeneration.where == "at_start"
    with pytest.raises(ss.ModelError, match="counted over customers"):
        known.mmc(5)._engine(Request("reward_rates", ("wait",)))


@pytest.mark.parametrize("model", [everything(), known.mmc(2, 3)], ids=["events", "lanes"])
def test_damaged_saved_states_are_refused(model):
    engine = model._engine(Request("long_run", model.measures))
    saved = drivers.survey(engine.core, None, KEY, engine.start, None, 1, 1001)[0]
    assert drivers.survey(engine.core, None, KEY, engine.start, saved, 1, 1000)[1] > 0
    for damaged in (saved[:-1], saved[:0], np.full_like(saved, np.nan), -1 - saved):
        with pytest.raises(ValueError, match="not a saved state"):
            drivers.survey(engine.core, None, KEY, engine.start, damaged, 1, 1000)


TIMES = st.sampled_from(
    [Exponential(mean=0.3), fixed(0.1), Empirical(values=[0, 0.1, 0.4]), Gamma(shape=0.5, mean=0.2)]
)
STATIONS = st.builds(
    ss.Station,
    arrivals=st.just({"x": Exponential(rate=0.5), "y": Exponential(rate=0.3)}),
    service=TIMES,
    servers=st.sampled_from([1, 2, math.inf]),
    discipline=st.sampled_from(["fifo", "priority", "ps"]),
    capacity=st.sampled_from([None, 2, 3]),
)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(STATIONS, STATIONS, st.floats(0, 1), st.floats(0, 0.3))
def test_littles_law_holds_exactly_over_whole_cycles(a, b, onward, back):
    network = ss.QueueingNetwork({"a": a, "b": b}, routing={"a": {"b": onward}, "b": {"a": back, "b": 0.1}})
    with quietly():
        result = ss.steady_state(network, cycles=2000, control_variates=False, rng=1)
    m = {name: found.estimate for name, found in result.items()}
    for name in ("a.{}", "b.{}", "a.{}[x]", "b.{}[y]"):
        flow = m[name.format("throughput")]
        assert m[name.format("jobs")] == pytest.approx(flow * m[name.format("sojourn")], rel=1e-9)
        if name.format("wait") in m:
            assert m[name.format("queue_length")] == pytest.approx(flow * m[name.format("wait")], rel=1e-9)
    assert m["jobs"] == pytest.approx(m["a.jobs[x]"] + m["a.jobs[y]"] + m["b.jobs"])
    if "loss" not in m:
        assert m["jobs"] == pytest.approx(m["throughput"] * m["sojourn"], rel=1e-9)


@pytest.mark.parametrize(
    ("queue", "wait"),
    [(known.mmc(0.9), 9), (known.mg1(0.7, Lognormal(mean=1, sd=2)), 35 / 6)],
    ids=["mm1", "mg1"],
)
def test_intervals_cover(queue, wait):
    assert_coverage(
        [ss.steady_state(queue, "wait", rtol=0.05, rng=seed, workers=1)["wait"] for seed in range(60)], wait
    )
