"""The rules of docs/queue-rules.md, on cases that can be worked out by hand."""

import math
import pickle

import known_queues as known
import numpy as np
import pytest
from scipy.linalg import expm
from statistical import assert_agrees, quietly

import steadysim as ss
from steadysim.dists import Deterministic, Exponential, Gamma, Lognormal, Sequential

ONE = Exponential(rate=1)


def fixed(value):
    return Deterministic(value=value)


def at_times(*times):
    """Return gaps that bring customers at these times, and no more for a long while."""
    return Sequential(values=[*np.diff([0, *times]), 1e6])


def one_run(model, names, **options):
    with quietly():
        result = ss.replicate(model, names, replications=2, **options)
    return [result[name].estimate for name in names]


def room_and_team(rooms, teams, **station):
    pools = {"room": ss.Schedule(rooms, 4), "team": ss.Schedule(teams, 4)}
    return ss.QueueingNetwork({"a": ss.Station(needs={"room": 1, "team": 1}, **station)}, pools=pools)


def test_steps_at_one_instant_are_taken_together():
    apart = room_and_team([1, 0], [0, 1], arrivals=ONE, service=ONE)
    assert one_run(apart, ["served"], until=80, rng=1) == [0]
    with pytest.raises(ss.NoSteadyStateError, match="can never serve anyone"):
        ss.steady_state(room_and_team([1, 0], [0, 1], arrivals=Exponential(rate=0.1), service=ONE))
    # There are always two whole teams, which are never idle for long.
    busy = room_and_team(
        [4, 2], [2, 4], arrivals=Exponential(rate=3), service=Exponential(mean=2), capacity=20
    )
    assert_agrees(ss.steady_state(busy, "throughput", rtol=0.003, rng=1)["throughput"], 1, within=0.01)


def test_servers_and_a_pool_step_together():
    station = ss.Station(arrivals=ONE, service=ONE, needs={"p": 1}, servers=ss.Schedule([1, 0], 4))
    model = ss.QueueingNetwork({"a": station}, pools={"p": ss.Schedule([0, 1], 4)})
    assert one_run(model, ["served"], until=80, rng=1) == [0]


def doctor(routine="resume", urgent="resume", needs=1, size=1):
    def station(name, rank, time, work, rule, units):
        return ss.Station(
            arrivals={name: at_times(*time)},
            service=fixed(work),
            needs={"doctor": units},
            discipline="priority",
            priorities={name: rank},
            preemption=rule,
        )

    stations = {
        "routine": station("r", 1, [0] * size, 10, routine, 1),
        "urgent": station("u", 0, [1], 2, urgent, needs),
    }
    return ss.QueueingNetwork(stations, pools={"doctor": size})


@pytest.mark.parametrize(("rule", "sojourn"), [("resume", 12), ("restart", 13), ("resample", 13)])
def test_preemption_reaches_through_a_pool(rule, sojourn):
    names = ["urgent.wait", "routine.wait", "routine.sojourn"]
    assert one_run(doctor(rule), names, until=50) == pytest.approx([0, 2, sojourn])


def test_preemption_takes_no_more_units_than_it_needs():
    assert one_run(doctor(needs=2, size=3), ["urgent.wait", "routine.wait"], until=50) == pytest.approx(
        [0, 4 / 3]
    )


def test_preemption_through_a_pool_is_that_of_one_station():
    stations = {
        name: ss.Station(
            arrivals={name: Exponential(rate=rate)},
            service=ONE,
            needs={"doctor": 1},
            discipline="priority",
            preemption="resume",
        )
        for name, rate in {"a": 0.3, "b": 0.4}.items()
    }
    result = ss.steady_state(ss.QueueingNetwork(stations, pools={"doctor": 1}), events=2e6, rng=1)
    assert_agrees(result["a.sojourn"], 10 / 7, within=0.02)
    assert_agrees(result["b.sojourn"], 100 / 21, within=0.04)


def test_a_service_that_is_ending_is_not_interrupted():
    model = ss.Queue(
        arrivals={"high": at_times(0, 1), "low": at_times(0)},
        service={"high": fixed(5), "low": fixed(4)},
        servers=ss.Schedule([2, 2], 4),
        discipline="priority",
        preemption="restart",
    )
    # The urgent job at time 1 restarts the other, which then has the server that is free at 5.
    assert one_run(model, ["sojourn[low]"], until=50) == [9]
    late = model.replace(arrivals={"high": at_times(0, 4), "low": at_times(0)})
    assert one_run(late, ["sojourn[low]", "wait[high]"], until=50) == [4, 0]


def calls(rate):
    return ss.PoissonArrivals(rate=ss.Schedule([rate], 480), volume=Gamma(shape=10, mean=1))


def test_one_stream_given_to_two_classes_has_one_volume():
    stream = calls(2)
    shared, separate = (
        ss.Queue(arrivals={"a": stream, "b": other}, service=ONE, servers=math.inf)
        for other in (stream, calls(2))
    )
    assert shared != separate
    for model, variance in [
        (shared, 1920 + 1920**2 / 10),
        (pickle.loads(pickle.dumps(shared.replace(servers=50))), 1920 + 1920**2 / 10),
        (separate, 1920 + 2 * 960**2 / 10),
    ]:
        found = ss.replicate(model, "arrived", until=480, every=480, replications=2000, rng=1)
        # The standard error of a standard deviation, for a gamma's excess kurtosis of 0.6.
        assert found.profile("arrived").sd[0] == pytest.approx(variance**0.5, rel=4 * (2.6 / 2000) ** 0.5 / 2)


def last_minute(**station):
    return {"arrivals": at_times(*[119] * 8), "service": fixed(10)} | station


@pytest.mark.parametrize("rule", ["finish", "overtime", "resume", "restart"])
def test_the_closing_crew_stays_on(rule):
    model = ss.Queue(**last_minute(servers=ss.Schedule([1, 4], 60), shift_change=rule))
    assert one_run(model, ["wait"], until=120, drain=True) == [5]


def test_the_closing_pools_stay_on():
    def model(needs, **pools):
        sizes = {name: ss.Schedule(values, 60) for name, values in pools.items()}
        return ss.QueueingNetwork({"a": ss.Station(**last_minute(needs=needs))}, pools=sizes)

    assert one_run(model({"p": 1}, p=[1, 4]), ["a.wait"], until=120, drain=True) == [5]
    either = model([{"p": 1}, {"q": 1}], p=[8, 0], q=[1, 4])
    assert one_run(either, ["a.wait"], until=120, drain=True) == [5]
    # Nobody is on duty at the close, so the next crew comes, and that one stays.
    assert one_run(model({"p": 1}, p=[1, 0]), ["a.wait"], until=120, drain=True) == [1 + 35]


def test_visits_that_begin_in_a_drain_belong_to_the_last_interval():
    stations = {"a": ss.Station(**last_minute(servers=8)), "b": ss.Station(service=fixed(2))}
    model = ss.QueueingNetwork(stations, routing={"a": {"b": 1}})
    result = ss.replicate(model, ["b.wait", "b.arrived"], until=120, drain=True, every=60)
    assert result.profile("b.wait")[1].estimate == result["b.wait"].estimate == 7
    assert [point.estimate for point in result.profile("b.arrived")] == [0, 8]


def test_a_look_at_the_end_is_the_same_with_a_drain():
    model = known.mmc(0.5)
    plain, drained = (
        ss.replicate(model, "jobs", until=30, at=[30], drain=drain, replications=20_000, rng=1).profile(
            "jobs"
        )[0]
        for drain in (False, True)
    )
    assert_agrees(drained, plain.estimate, truth_error=plain.standard_error, within=0.07)


def test_a_share_above_one_is_not_reliable():
    """Two customers leave on time after the warm-up, and only one comes."""
    model = ss.Queue(arrivals=at_times(3, 5), service=fixed(2), sojourn_target=3)
    with pytest.warns(ss.SteadyStateWarning, match="above 1"):
        found = ss.replicate(model, "on_time", warmup=4, until=10, replications=1, rng=1)["on_time"]
    assert (found.estimate, found.reliable) == (2, False)


def test_a_deadlock_after_the_end_is_no_error():
    station = ss.Station(service=ONE, capacity=1, when_full="block", servers=ss.Schedule([0, 1], 50))
    stations = {"in": ss.Station(arrivals=ONE, service=Lognormal(mean=1, sd=9)), "a": station, "b": station}
    model = ss.QueueingNetwork(stations, routing={"in": {"a": 1}, "a": {"b": 1}, "b": {"a": 1}})
    assert_agrees(ss.replicate(model, "arrived", until=50, rng=1)["arrived"], 50, within=0.03)


def test_a_restart_that_outlasts_every_step_has_no_long_run():
    model = known.mg1(1, Exponential(mean=0.6), servers=ss.Schedule([2, 3], 8), shift_change="restart")
    with pytest.raises(ss.NoSteadyStateError, match=r"longer than 8.*never ends"):
        ss.steady_state(model, "wait")
    assert ss.replicate(model, "wait", until=16, drain=True, rtol=0.1, rng=1).converged
    brief = model.replace(service=Exponential(mean=0.1))
    assert_agrees(ss.steady_state(brief, "throughput", rng=1)["throughput"], 1, within=0.02)


def test_restarts_by_preemption_make_tails_heavy():
    def model(service):
        return ss.Queue(
            arrivals={"a": Exponential(rate=0.4), "b": Exponential(rate=0.1)},
            service={"a": Exponential(mean=0.1), "b": service},
            discipline="priority",
            preemption="restart",
        )

    with pytest.raises(ss.NoSteadyStateError, match="mean time to finish one is infinite"):
        ss.steady_state(model(Lognormal(mean=1, sd=1)))
    with pytest.warns(ss.SteadyStateWarning, match="only 2 finite moments"):
        result = ss.steady_state(model(ONE), ["wait[a]", "wait[b]"], events=1e6, rng=1)
    assert_agrees(result["wait[a]"], 0.04 * 0.1 / 0.96, within=0.1)


@pytest.mark.parametrize("discipline", ["lifo", "random", "priority"])
def test_a_new_crew_takes_the_jobs_in_hand_first(discipline):
    model = ss.Queue(
        arrivals={"later": at_times(1, 1, 1), "first": at_times(0)},
        service=fixed(3),
        servers=ss.Schedule([1, 0, 1], [2, 1, 50]),
        shift_change="resume",
        discipline=discipline,
    )
    with quietly():
        found = ss.replicate(model, "sojourn[first]", until=40, replications=50, rng=1)
    assert found["sojourn[first]"].estimate == pytest.approx(4)


def test_a_job_that_goes_straight_back_has_its_own_place():
    station = ss.Station(arrivals=Exponential(rate=0.4), service=ONE, capacity=3, when_full="block")
    model = ss.QueueingNetwork({"a": station}, routing={"a": {"a": 0.2}})
    assert_agrees(ss.steady_state(model, "jobs", rtol=0.003, rng=1)["jobs"], 11 / 15, within=0.01)


def test_a_customer_who_leaves_gives_back_everything_at_once():
    """The large request came first, and must not lose the nurse while the bed is still being given back."""
    stations = {
        "in": ss.Station(arrivals=at_times(0), service=fixed(1), needs={"bed": 1}, keeps=["bed"]),
        "out": ss.Station(service=fixed(4), needs={"nurse": 1}),
        "large": ss.Station(arrivals=at_times(2), service=fixed(1), needs={"bed": 1, "nurse": 1}),
        "small": ss.Station(arrivals=at_times(3), service=fixed(9), needs={"nurse": 1}),
    }
    model = ss.QueueingNetwork(stations, routing={"in": {"out": 1}}, pools={"bed": 1, "nurse": 1})
    assert one_run(model, ["large.wait", "small.wait"], until=50) == [3, 3]


@pytest.mark.parametrize("needs", [{"p": 1, "q": 1}, {"q": 1, "p": 1}])
def test_freed_units_go_to_the_longest_wait_however_needs_are_listed(needs):
    stations = {
        "holder": ss.Station(arrivals=at_times(0), service=fixed(5), needs=needs),
        "early": ss.Station(arrivals=at_times(1), service=fixed(2), needs={"q": 1}),
        "late": ss.Station(arrivals=at_times(2), service=fixed(2), needs=needs),
    }
    model = ss.QueueingNetwork(stations, pools={"p": 1, "q": 1})
    assert one_run(model, ["early.wait", "late.wait"], until=50) == [4, 5]


def test_a_small_request_overtakes_a_large_one():
    stations = {
        "small": ss.Station(arrivals=at_times(0, 2), service=fixed(4), needs={"p": 1}),
        "large": ss.Station(arrivals=at_times(1), service=fixed(1), needs={"p": 2}),
    }
    assert one_run(ss.QueueingNetwork(stations, pools={"p": 2}), ["small.wait", "large.wait"], until=50) == [
        0,
        5,
    ]


def test_a_blocked_customer_keeps_its_units_and_its_sojourn_goes_on():
    stations = {
        "a": ss.Station(arrivals=at_times(0, 0), service=fixed(1), needs={"p": 1}),
        "b": ss.Station(service=fixed(6), capacity=1, when_full="block"),
    }
    model = ss.QueueingNetwork(stations, routing={"a": {"b": 1}}, pools={"p": 1})
    found = one_run(model, ["a.sojourn", "a.wait", "p.utilization"], until=20)
    assert found == pytest.approx([(1 + 7) / 2, 1 / 2, 7 / 20])


def test_the_server_that_has_been_idle_longest_takes_a_job():
    """Were both jobs given to one server, it would fail during the second."""
    failures = ss.Failures(uptime=fixed(3), repair=fixed(10))
    model = ss.Queue(arrivals=at_times(0, 5), service=fixed(2), servers=2, failures=failures)
    assert one_run(model, ["wait", "availability"], until=20) == [0, 1]


@pytest.mark.parametrize(
    ("rule", "sojourn"),
    [
        # The job of 5 begins at 0. Its server fails at 3, and is repaired at 9. It is off duty from 4 to 10.
        ("finish", 11),
        ("overtime", 12),
        ("resume", 12),
    ],
)
def test_a_repair_goes_on_off_duty(rule, sojourn):
    model = ss.Queue(
        arrivals=at_times(0),
        service=fixed(5),
        servers=ss.Schedule([1, 0, 1], [4, 6, 50]),
        shift_change=rule,
        failures=ss.Failures(uptime=fixed(3), repair=fixed(6)),
    )
    assert one_run(model, ["sojourn", "availability"], until=30) == pytest.approx([sojourn, 24 / 30])


def test_failures_and_shifts_follow_the_forward_equations():
    """One machine with room for one job works for half of each day. The state is (present, down)."""

    def generator(on_duty):
        rates = np.zeros((4, 4))
        rates[0, 2] = rates[1, 3] = 1
        rates[2, 0] = 2 * on_duty
        rates[0, 1] = rates[2, 3] = 0.3
        rates[1, 0] = rates[3, 2] = 0.5
        return rates - np.diag(rates.sum(axis=1))

    start = np.linalg.matrix_power(expm(generator(1) * 2) @ expm(generator(0) * 2), 100)[0]
    times = np.linspace(0, 2, 201)
    day = [start @ expm(generator(1) * time) for time in times]
    night = [day[-1] @ expm(generator(0) * time) for time in times]
    shares = (np.trapezoid(day, times, axis=0) + np.trapezoid(night, times, axis=0)) / 4
    model = known.mg1(
        1,
        Exponential(rate=2),
        servers=ss.Schedule([1, 0], 2),
        shift_change="resume",
        capacity=1,
        failures=ss.Failures(uptime=Exponential(rate=0.3), repair=Exponential(rate=0.5), when="always"),
    )
    result = ss.steady_state(model, ["jobs", "availability"], rtol=0.002, rng=1)
    assert_agrees(result["jobs"], shares[2:].sum(), within=0.005)
    assert_agrees(result["availability"], 0.5 / 0.8, within=0.005)


def test_availability_has_a_value_at_each_time():
    model = known.mmc(0.5, failures=ss.Failures(uptime=Exponential(rate=0.5), repair=ONE, when="always"))
    found = ss.time_integral(model, "availability", ss.transient.At(time=1), rng=1)
    assert_agrees(found, (2 + math.exp(-1.5)) / 3, within=0.025)


def test_services_that_end_together_go_on_in_order_of_arrival():
    stations = {
        "a": ss.Station(
            arrivals={"x": at_times(2), "y": at_times(1)}, service={"x": fixed(3), "y": fixed(4)}, servers=2
        ),
        "b": ss.Station(service=fixed(2)),
    }
    model = ss.QueueingNetwork(stations, routing={"a": {"b": 1}})
    assert one_run(model, ["b.wait[x]", "b.wait[y]"], until=20) == [2, 0]


def test_escalation_is_valid():
    station = ss.Station(arrivals={"new": at_times(0, 1)}, service=fixed(5), patience={"new": fixed(1)})
    model = ss.QueueingNetwork({"a": station}, routing={"a.abandonment": {"a[again]": 1}})
    assert one_run(model, ["a.wait[again]", "served"], until=20) == [3, 2]
    with pytest.raises(ss.ModelError, match="round and round"):
        model.replace(stations={"a": station.replace(patience=fixed(0))})


def test_a_schedule_may_have_unlimited_servers():
    model = ss.Queue(arrivals=ONE, service=Lognormal(mean=1, sd=1), servers=ss.Schedule([math.inf, 0], 2))
    # Half come while it is closed, and wait 1 on average.
    assert_agrees(ss.steady_state(model, rng=1)["wait"], 0.5, within=0.02)
    assert "utilization" not in model.measures
    assert "0 to unlimited" in str(model)
    for build in (lambda each: ss.PoissonArrivals(rate=each), ss.Pool):
        with pytest.raises(ss.ModelError, match=r"finite|unlimited"):
            build(model.servers)


def test_a_profile_may_have_as_many_points_as_the_manual_says():
    model = ss.Queue(arrivals=fixed(2), service=fixed(1))
    profile = ss.replicate(model, "jobs", until=190_000, every=1, replications=1).profile("jobs")
    assert [len(profile), profile[-2].estimate, profile[-1].estimate] == [190_000, 1, 0]


@pytest.mark.parametrize("options", [{}, {"discipline": "priority", "sojourn_target": 1}])
def test_the_distribution_of_all_waits(options):
    """Whoever finds the one server busy waits for the first of its end and a patience, both of rate 1."""
    model = known.mmc(1, capacity=2, patience=ONE, **options)
    result = ss.steady_state(model, ["wait", "wait_all"], quantiles=True, events=1e6, rng=1)
    for time in (0.25, 1):
        assert_agrees(result.distribution("wait_all").sf(time), math.exp(-2 * time) / 2, within=0.06)


def test_the_distribution_of_all_waits_in_a_queue_for_lanes():
    """With patience and service of one rate, the number present is Poisson, so 1 - 1/e must wait."""
    result = ss.steady_state(known.mmc(1, patience=ONE), "wait_all", quantiles=True, events=1e6, rng=1)
    assert_agrees(result.distribution("wait_all").sf(0), 1 - math.exp(-1), within=0.01)


def test_replace_works_the_default_servers_out_afresh():
    station = ss.Station(arrivals=Exponential(rate=0.9), service=ONE)
    for each in (station, pickle.loads(pickle.dumps(station))):
        pooled = each.replace(needs={"nurses": 1})
        assert pooled == ss.Station(arrivals=station.arrivals, service=ONE, needs={"nurses": 1})
        assert pooled.replace(needs=None) == station
    assert station.replace(servers=1).replace(needs={"nurses": 1}).servers == 1
    found = ss.steady_state(ss.QueueingNetwork({"a": pooled}, pools={"nurses": 3}), "a.wait", rng=1)
    assert_agrees(found["a.wait"], known.mmc_measures(0.9, 3)["wait"], within=0.03)


def pooled(pools, routing=None, **stations):
    built = {name: ss.Station(**{"service": ONE} | each) for name, each in stations.items()}
    return ss.QueueingNetwork(built, routing=routing, pools=pools)


def beds(rate, size=4):
    admit = {"arrivals": Exponential(rate=rate), "service": fixed(0.1), "needs": {"bed": 1}, "keeps": ["bed"]}
    ward = {"service": Exponential(mean=4.9), "servers": math.inf, "releases": ["bed"]}
    home = {"service": fixed(50), "servers": math.inf}
    return pooled({"bed": size}, {"a": {"b": 1}, "b": {"c": 1}}, a=admit, b=ward, c=home)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: pooled({"n": 3}, a={"arrivals": ONE, "needs": {"n": 2}}),
            "2 at a time.*load at least 1:.*4 or",
        ),
        (lambda: beds(1), "pool 'bed' has load at least 1.25:.*6 or more"),
        (
            lambda: pooled(
                {"p": 1, "q": 1},
                a={"arrivals": Exponential(rate=1.2), "needs": [{"p": 1}, {"q": 1}]},
                b={"arrivals": Exponential(rate=0.8), "needs": {"q": 1}},
            ),
            "pools 'p' and 'q'.* load at least 1:",
        ),
    ],
)
def test_an_overloaded_pool_is_refused_beforehand(build, message):
    with pytest.raises(ss.NoSteadyStateError, match=message):
        ss.steady_state(build(), events=1)


def test_a_pool_that_is_just_large_enough_is_not():
    found = ss.steady_state(beds(0.7), "bed.utilization", rng=1)["bed.utilization"]
    assert_agrees(found, 0.7 * 5 / 4, within=0.02)


def test_too_many_in_service_is_refused_beforehand():
    with pytest.raises(ss.SimulationError, match="1,200,000 customers would be in service"):
        ss.steady_state(known.mmc(1.2e6, math.inf), events=1)


def fork(**rows):
    stations = {"in": {"arrivals": ONE}, "a": {}, "b": {}, "out": {}}
    return pooled(None, rows, **stations)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: doctor(routine=None), "preemption at station 'urgent' would have no effect"),
        (lambda: doctor(urgent=None), "preemption at station 'routine' would have no effect"),
        (lambda: fork(**{"in": {ss.Fork(["a", "b"]): 1}}, a={"out": 1}), r"nobody takes routing\['a'\]"),
        (
            lambda: pooled(None, {"a[x]": {"a[y]": 1}}, a={"arrivals": {"x": ONE}, "batch": {"y": 2}}),
            r"batch\['y'\]",
        ),
    ],
)
def test_an_argument_that_would_be_ignored_is_refused(build, message):
    with pytest.raises(ss.ModelError, match=message):
        build()


def test_an_argument_that_is_only_needless_gets_a_warning():
    with pytest.warns(UserWarning, match="preemption at the queue has no effect") as caught:
        known.mmc(0.5, discipline="priority", preemption="resume")
    assert caught[0].filename == known.__file__
    with pytest.warns(UserWarning, match="sojourn_target has no effect"):
        ss.QueueingNetwork(
            {"a": ss.Station(service=ONE)}, routing={"a": {"a": 1}}, population={"a": 2}, sojourn_target=1
        )
    assert fork(**{"in": {ss.Fork(["a", "b"], then="out"): 1}}, a={"out": 1}).measures


def test_a_wait_of_exactly_x_is_not_more_than_x():
    """The wait is a walk by steps of 1 that is at least k with chance 3**-k."""
    model = ss.Queue(arrivals=fixed(2), service=ss.dists.Empirical(values=[1, 3], probabilities=[0.75, 0.25]))
    waits = ss.steady_state(model, "wait", quantiles=True, rng=1).distribution("wait")
    assert_agrees(waits.sf(1), 1 / 9, within=0.05)
    impatient = ss.Queue(arrivals=ONE, service=ONE, patience=fixed(2))
    with quietly():
        waits = ss.steady_state(impatient, "wait_all", quantiles=True, rng=1).distribution("wait_all")
        assert waits.sf(2).estimate == 0


def test_percentiles_of_a_drained_run_leave_out_the_warm_up():
    model = ss.Queue(arrivals=at_times(1, 5), service=Sequential(values=[9, 1]), servers=2)
    result = ss.replicate(model, "sojourn", until=6, warmup=4, drain=True, quantiles=True, replications=2)
    assert result.quantile("sojourn", 0.99).estimate == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(
    ("second", "routing", "text"),
    [
        ({"patience": {"y": ONE}}, {"a[x]": {"b": 1}}, "patience of class 'y'"),
        ({}, {"a[x]": {"b": 1}, "b[y]": {"a": 0.5}}, "routing of class 'y'"),
        ({"arrivals": {"x": ONE}, "capacity": 2, "when_full": "block"}, {}, "no route leads there"),
    ],
)
def test_an_argument_for_nobody_gives_a_warning(second, routing, text):
    stations = {
        "a": ss.Station(arrivals={"x": ONE, "y": ONE}, service=ONE),
        "b": ss.Station(service=ONE, **second),
    }
    with pytest.warns(UserWarning, match=text):
        ss.QueueingNetwork(stations, routing=routing)


def test_times_for_a_measure_that_has_no_value_at_them_give_a_warning():
    with pytest.warns(UserWarning, match="at= has no effect"):
        ss.replicate(known.mg1(0.5, ONE), "wait", until=3, at=[1], drain=True, replications=1000, rng=1)


def test_a_network_of_one_station_counts_those_who_give_up():
    """With patience as long as a service, the number present is Poisson, and a share 1 / e gives up."""
    model = ss.QueueingNetwork({"a": ss.Station(arrivals=ONE, service=ONE, patience=ONE)})
    assert_agrees(ss.steady_state(model, "abandonment", rng=1)["abandonment"], 1 / math.e, within=0.03)
