import datetime as dt
import math
import re
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_series import PROCESSES, ar1, mm1_jobs, mm1_waits, study
from statistical import assert_agrees, assert_coverage, quietly

import steadysim as ss
from steadysim._core import series as core


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def mean(values, **options):
    with quietly():
        return ss.analyze(values, **options)["value"].estimate


def test_ties_keep_their_order():
    assert mean([0, 1, 2, 3, 0], times=[0, 1, 1, 1, 4], end=10) == pytest.approx(0.9)


def test_what_follows_the_end_is_left_out():
    assert mean([1, 3, 9], times=[0, 4, 12], end=10) == pytest.approx(2.2)


def test_a_warmup_clips_the_stay_that_it_ends_in():
    assert mean([1, 3], times=[100, 104], end=110, warmup=3) == pytest.approx(19 / 7)


def test_utilization_is_a_ratio_of_means():
    log = {"capacity": [2, 0, 1], "busy": [1, 0, 1]}
    with quietly():
        result = ss.analyze(log, times=[0, 1, 2], end=3, ratios={"use": ("busy", "capacity")})
        applied = result.apply(lambda m: m["busy"] / m["capacity"])
    assert result["use"].estimate == pytest.approx(2 / 3)
    assert applied.estimate == pytest.approx(2 / 3, abs=0.01)


def test_correlation_widens_the_interval(rng):
    found = [ss.analyze(mm1_waits(rng, 100_000, 0.8))["value"] for _ in range(15)]
    assert np.median([one.half_width for one in found]) == pytest.approx(0.28, rel=0.25)
    assert_coverage(found, 4)


def test_a_short_series_says_how_much_is_needed(rng):
    with pytest.warns(ss.SteadyStateWarning, match="record about"):
        result = ss.analyze(mm1_waits(rng, 200, 0.8))
    needed = re.search(r"record about ([\d,]+) observations", result["value"].warnings[0])[1]
    assert not result["value"].reliable
    assert not result.converged
    assert 2000 <= int(needed.replace(",", "")) <= 100_000


def test_a_far_start_is_cut_and_reported(rng):
    log = mm1_jobs(rng, 100_000, 0.9, 500)
    with quietly():
        result = ss.analyze(**log)
    assert mean(**log, warmup=0) > 15
    assert abs(result["value"].estimate - 9) < 4 * 0.62
    assert 3000 < result.warmup < 15_000
    assert "warm-up" in str(result)


@pytest.mark.parametrize("wild", [1e4, 1e18, -1e200])
def test_a_wild_first_value_does_not_hide_the_transient(rng, wild):
    series = 20 * 0.998 ** np.arange(20_000) + rng.normal(size=20_000)
    usual = ss.analyze(series)
    series[0] = wild
    result = ss.analyze(series)
    assert result.warmup == pytest.approx(usual.warmup, rel=0.2)
    assert_agrees(result["value"], 0)


def test_a_swing_after_a_typical_start_is_cut(rng):
    clock = np.arange(20_000)
    result = ss.analyze(50 * np.exp(-(((clock - 1200) / 200) ** 2)) + rng.normal(size=20_000))
    assert_agrees(result["value"], 0)
    assert result.warmup > 1500


@pytest.mark.parametrize("load", [1.05, 1.5])
def test_an_overloaded_queue_drifts(rng, load):
    for _ in range(10):
        with pytest.warns(ss.SteadyStateWarning, match="drifting"):
            assert not ss.analyze(mm1_waits(rng, 50_000, load))["value"].reliable


@pytest.mark.parametrize("times", [None, np.arange(500) * 0.1])
def test_a_constant_series(times):
    with pytest.warns(ss.SteadyStateWarning, match="no variation seen"):
        result = ss.analyze([0.1] * 500, times=times)
    assert (result["value"].estimate, result.warmup) == (0.1, 0)


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e12), (1e-200, 0), (1e200, 0), (-3, -1e9)])
def test_the_half_width_follows_scale_and_ignores_offset(rng, scale, offset):
    series = ar1(rng, 20_000, 0.5)
    moved = ss.analyze(scale * series + offset)["value"]
    assert moved.half_width / abs(scale) == pytest.approx(ss.analyze(series)["value"].half_width, rel=0.01)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([], {}, "at least 2"),
        ([1], {}, "at least 2"),
        ({}, {}, "no series"),
        (3.0, {}, "must be a series"),
        ([1, math.nan, 2], {}, "nan at row 1"),
        ([1, 2, None], {}, "None at row 2"),
        ([1, "2", 3], {}, "'2' at row 1"),
        ([1, 2j], {}, "row 1"),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), {}, "masked at row 1"),
        (pd.Series([1, None, 3], dtype="Int64"), {}, "row 1"),
        ([1e308, -1e308, 1e308], {}, "too large"),
        (np.ones((5, 2)), {}, "mapping or DataFrame"),
        ({"a": [1, 2], "b": [1, 2, 3]}, {}, "differ in length"),
        ([1, 2, 3], {"times": [0, 2, 1]}, "backwards at row 2"),
        ([1, 2, 3], {"times": [0, 2]}, "3 values but 2 times"),
        ([1, 2], {"times": [1, 1]}, "covers no time"),
        ([1, 2], {"times": pd.to_datetime(["2024-01-01", None])}, "row 1"),
        ([1, 2], {"times": pd.date_range("2024", periods=2), "end": 5}, "times are dates"),
        ([1, 2], {"times": pd.date_range("2024", periods=2, tz="UTC"), "end": dt.date(2025, 1, 1)}, "zone"),
        ([1, 2, 3], {"end": 5}, "pass times"),
        ([1, 2, 3], {"warmup": 2}, "drop less"),
        ([1, 2, 3], {"warmup": 0.5}, "whole number"),
        ({"a": [1, 2]}, {"ratios": {"r": ("a", "b")}}, "unknown series 'b'"),
        ({"a": [1, 2], "b": ss.Tally([1], times=[1])}, {}, "wrap it"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(ss.DataError, match=message):
        ss.analyze(values, **options)


def test_every_container_gives_the_same(rng):
    values = rng.integers(0, 2, 2000)
    expected = ss.analyze(values.astype(float))["value"]
    forms = [values.tolist(), iter(values), pd.Series(values, index=values), np.repeat(values, 2)[::2]]
    forms += [values.astype(kind) for kind in (bool, "u1", "f2", ">f8", object, "m8[s]")]
    for form in [*forms, pd.DataFrame({"value": values})]:
        assert ss.analyze(form)["value"] == expected


def test_every_clock_gives_the_same(rng):
    values, seconds = rng.normal(size=3000), np.append(0, rng.integers(0, 200, 2999).cumsum())
    expected = ss.analyze(values, times=seconds, end=seconds[-1] + 50, warmup=600)["value"]
    # These days span a change to summer time.
    naive = pd.Timestamp("2024-03-30") + pd.to_timedelta(seconds, unit="s")
    zoned = naive.tz_localize("UTC").tz_convert(zoneinfo.ZoneInfo("Europe/Paris"))
    for times in (
        naive,
        naive.to_numpy(),
        naive.to_pydatetime(),
        pd.Series(zoned),
        list(zoned.to_pydatetime()),
    ):
        end = pd.Timestamp(list(times)[-1]) + pd.Timedelta(seconds=50)
        assert ss.analyze(values, times=times, end=end, warmup=dt.timedelta(minutes=10))["value"] == expected
    ticks = seconds + 2**60 + 1
    frame = pd.DataFrame({"at": ticks, "value": values})
    assert ss.analyze(frame, times="at", end=ticks[-1] + 50, warmup=600)["value"] == expected


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 5)), min_size=1), st.floats(0, 0.9))
def test_time_weighted_means_are_integrals(stays, share):
    values, lengths = np.array([*stays, (1, 1)]).T
    ends = lengths.cumsum()
    cut = share * ends[-1]
    weights = np.clip(ends - cut, 0, lengths)
    found = mean(values, times=ends - lengths, end=ends[-1], warmup=cut)
    assert found == pytest.approx(values @ weights / weights.sum(), abs=1e-9)


def test_customers_and_time_in_one_result_obey_littles_law(rng):
    gaps, service = rng.exponential([[2], [1]], (2, 100_000))
    arrivals = gaps.cumsum()
    departures = np.maximum.accumulate(arrivals - service.cumsum() + service) + service.cumsum()
    times = np.append(arrivals, departures)
    order = times.argsort(kind="stable")
    result = ss.analyze(
        {
            "sojourn": ss.Tally(departures - arrivals, times=arrivals),
            "rate": ss.Tally(np.ones(len(arrivals)), times=arrivals, per_time=True),
            "jobs": ss.Level(np.where(order < len(arrivals), 1, -1).cumsum(), times=times[order]),
        }
    )
    for name, truth in {"sojourn": 2, "rate": 0.5, "jobs": 1}.items():
        assert_agrees(result[name], truth, within=0.1)
    assert result["jobs"].estimate == pytest.approx(
        result["rate"].estimate * result["sojourn"].estimate, 1e-3
    )
    assert_agrees(result.quantile("sojourn", 0.9), 2 * math.log(10), within=0.1)
    assert result.quantile("jobs", 0.8).confidence_interval() == (2, 2)


def test_functions_and_quantiles_survive_saving(rng):
    series = ar1(rng, 100_000, 0.8)
    result = ss.Result.from_json(ss.analyze({"x": series, "x2": series**2}).to_json())
    assert_agrees(result.apply(lambda m: m["x2"] - m["x"] ** 2), 1, within=0.06)
    assert_agrees(result.quantile("x", 0.975), 1.959964, within=0.05)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.lists(st.floats(-9, 9)))
def test_the_core_bins_as_numpy_does(edges, values):
    edges, values = np.unique(edges), np.array(values + edges)
    weights = core.histogram(values, None, np.array([0, len(values)]), edges)[0]
    expected = np.bincount(np.searchsorted(edges, values, side="right"), minlength=len(edges) + 1)
    assert weights.tolist() == expected.tolist()


def test_the_core_refuses_bounds_outside_the_values():
    with pytest.raises(ValueError, match="bounds"):
        core.totals(np.ones(3), None, np.array([0, 4]), 0.0)


@pytest.mark.parametrize("runs", [3, 40])
def test_replications_cover_from_a_far_start(rng, runs):
    def analyzed():
        return ss.analyze_replications(ar1(rng, 3000 + 10 * run, 0.9, 20) for run in range(runs))

    with quietly():
        results = [analyzed() for _ in range(60)]
    assert_coverage([result["value"] for result in results], 0)
    assert 30 < np.median([result.warmup for result in results]) < 300
    assert np.mean([result.converged for result in results]) > 0.9


def test_replications_that_disagree_are_flagged(rng):
    with pytest.warns(ss.SteadyStateWarning):
        found = ss.analyze_replications([rng.normal(level, 1, 5000) for level in range(4)])["value"]
    assert found.half_width > 1


def test_replications_have_their_own_times():
    with quietly():
        result = ss.analyze_replications([[1, 3], [5]], times=[[0, 1], [7]], end=[2, 13], warmup=0)
    assert result["value"].estimate == pytest.approx(34 / 8)
    with pytest.raises(ss.DataError, match=r"run 1: .* row 0"):
        ss.analyze_replications([[1, 2], [math.nan, 2]])


@pytest.mark.parametrize(
    ("name", "size", "coverage", "half_width"),
    [
        ("mm1_0.9", 20_000, 0.91, 5.5),
        ("mm1_0.9_from_300", 20_000, 0.88, 6.5),
        ("normal", 2000, 0.95, 1.3 * 1.96 / 2000**0.5),
        ("ar+0.9", 10_000, 0.95, 1.3 * 1.96 * (19 / 10_000) ** 0.5),
        ("ar-0.9", 10_000, 0.95, 1.3 * 1.96 / (19 * 10_000) ** 0.5),
        ("coin_0.01", 10_000, 0.95, 1.3 * 1.96 * (0.0099 / 10_000) ** 0.5),
    ],
)
def test_coverage(name, size, coverage, half_width):
    runs = 250
    found = study(PROCESSES[name], size, runs)
    assert found.coverage >= coverage - 4 * math.sqrt(coverage * (1 - coverage) / runs)
    assert found.half_width <= half_width
    assert name.startswith("mm1") or found.flagged <= 0.05
    assert found.cut > 0.95 if "from" in name else found.cut < 0.05
