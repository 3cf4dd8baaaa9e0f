import copy
import datetime as dt
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_series import ar1, mm1_jobs
from statistical import assert_agrees, quietly

import steadysim as ss

SAVED = Path(__file__).parents[1] / "saved"


def test_it_agrees_with_analyze_in_fixed_memory():
    series = ar1(np.random.default_rng(0), 300_000, 0.9, 1e18) + 1e6
    recorder = ss.Recorder()
    recorder.extend(series)
    result, whole = recorder.result(), ss.analyze(series)
    assert_agrees(result["value"], 1e6)
    assert result["value"].estimate - 1e6 == pytest.approx(
        (series[int(result.warmup) :] - 1e6).mean(), abs=1e-7
    )
    assert result["value"].half_width == pytest.approx(whole["value"].half_width, rel=0.3)
    assert result.apply(lambda m: 2 * m["value"]).half_width == pytest.approx(
        2 * result["value"].half_width, 0.01
    )
    assert len(pickle.dumps(recorder)) < 100_000


def test_a_time_weighted_queue():
    log = mm1_jobs(np.random.default_rng(0), 100_000, 0.5, 500)
    recorder = ss.Recorder(time_weighted=True)
    recorder.extend(log["values"], log["times"])
    assert_agrees(recorder.result(end=log["end"])["value"], 1, within=0.1)
    assert recorder.result().warmup > 800


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 3)), min_size=1), st.integers(0, 4))
def test_every_way_of_feeding_gives_the_integral(stays, warmup):
    values, gaps = np.array(stays).T
    times = gaps.cumsum()
    one, many = ss.Recorder(True, warmup=warmup), ss.Recorder(True, warmup=warmup)
    many.extend(values, times)
    for index, (value, time) in enumerate(zip(values, times, strict=True)):
        if index % 3 == 0:
            one.observe(value, time)
        elif index % 3 == 1:
            one.observe(int(value), time=float(time))
        else:
            one = pickle.loads(pickle.dumps(one))
            one.observe(time=time, value=value)
    with quietly():
        found = one.result(end=times[-1] + 5)
        assert found.to_json() == many.result(end=times[-1] + 5).to_json()
        whole = ss.analyze(values, times=times, end=times[-1] + 5, warmup=warmup)
    assert found["value"].estimate == pytest.approx(whole["value"].estimate, abs=1e-9)


def test_dates():
    recorder, start = ss.Recorder(time_weighted=True), dt.datetime(2024, 1, 1)
    recorder.observe(1, start)
    recorder = copy.copy(recorder)
    recorder.observe(3, start + dt.timedelta(hours=4))
    with pytest.raises(ss.DataError, match="times are dates"):
        recorder.observe(3, 1e9)
    with quietly():
        assert recorder.result(end=start + dt.timedelta(hours=10))["value"].estimate == pytest.approx(2.2)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("observe", (math.nan, 6.0), "nan"),
        ("observe", (1.0, math.inf), "inf"),
        ("observe", ("1", 6.0), "not a real number"),
        ("observe", (10**400, 6.0), "inf"),
        ("observe", ([1, 2], 6.0), "extend"),
        ("observe", (1.0,), "needs the time"),
        ("observe", (1.0, 4.0), "backwards at row 2"),
        ("extend", ([1, 2, 3], [6, 8, 7]), "backwards at row 4"),
        ("extend", ([1, None], [6, 7]), "row 1"),
    ],
)
def test_a_refused_call_changes_nothing(method, arguments, message):
    recorder = ss.Recorder(time_weighted=True)
    recorder.extend([1, 2], [0, 5])
    before = pickle.dumps(recorder)
    with pytest.raises(ss.DataError, match=message):
        getattr(recorder, method)(*arguments)
    assert pickle.dumps(recorder) == before


def test_misuse():
    with pytest.raises(ss.DataError, match="time_weighted=True"):
        ss.Recorder().observe(1.0, 2.0)
    with pytest.raises(ss.DataError, match="at least 2"):
        ss.Recorder().result()


def test_saved_accumulators_open_and_carry_on():
    recorder, cycles, fieller = pickle.loads((SAVED / "accumulators_v1.pickle").read_bytes())
    recorder.observe(9, dt.datetime(2024, 1, 1, 0, 0, 10))
    cycles.add(4, 1)
    with quietly():
        assert recorder.result()["value"].estimate == pytest.approx(19 / 7)
        assert cycles.result()["value"].estimate == pytest.approx(10 / 7)
        assert fieller.confidence_interval() == pytest.approx(
            ss.regenerative([1, 2, 3], [2, 2.1, 1.9], estimator="fieller").confidence_interval()
        )
