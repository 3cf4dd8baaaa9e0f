import ctypes
import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
from scipy import LowLevelCallable
from statistical import assert_agrees, assert_same_bits

import steadysim as ss

POINTER = numba.types.CPointer(numba.float64)
SIGNATURE = numba.float64(POINTER, POINTER, POINTER, POINTER)


def queue_step(state, levels, draws, parameters):
    jobs, arrival = state[0], parameters[0]
    total = arrival + (1.0 if jobs > 0 else 0.0)
    levels[0] = jobs
    if jobs > 0:
        levels[1] = 1.0
    state[0] = jobs + (1.0 if draws[0] * total < arrival else -1.0)
    return draws[1] / total


def autoregression(state, levels, draws, parameters):
    levels[0] = state[0] ** 2
    state[0] = 0.8 * state[0] + draws[0]
    return 1.0


@pytest.fixture(scope="module")
def compiled():
    return numba.cfunc(SIGNATURE)(queue_step)


def queue(step):
    return ss.CustomModel(
        step, initial=[0], measures=["jobs", "busy"], uniforms=1, exponentials=1, parameters=[0.5]
    )


@pytest.mark.parametrize("method", ["auto", "batch_means"])
def test_a_numba_step_runs_under_steady_state(compiled, method):
    result = ss.steady_state(queue(compiled), rtol=0.005, method=method, rng=1)
    assert result.method == method.replace("auto", "regenerative")
    assert_agrees(result["jobs"], 1, within=0.011)
    assert_agrees(result["busy"], 0.5, within=0.011)
    assert_same_bits(
        lambda workers: ss.steady_state(queue(compiled), events=10**6, method=method, rng=1, workers=workers)
    )


def test_every_form_of_step_gives_the_same_path(compiled):
    steps = [queue_step, compiled, compiled.ctypes, LowLevelCallable(compiled.ctypes)]
    paths = [ss.sample_path(queue(step), events=200, rng=1) for step in steps]
    assert set(np.diff(paths[0]["state[0]"])) == {-1, 1}
    for path in paths[1:]:
        np.testing.assert_array_equal(path.times, paths[0].times)


def test_user_data_reaches_a_compiled_step():
    doubles = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(ctypes.c_double, doubles, doubles, doubles, ctypes.c_void_p)
    def step(state, levels, draws, data):
        return ctypes.cast(data, doubles)[0]

    stay = ctypes.c_double(2.5)
    callback = LowLevelCallable(step, ctypes.cast(ctypes.pointer(stay), ctypes.c_void_p))
    assert ss.sample_path(ss.CustomModel(callback, initial=[0], measures=[]), events=2).times.tolist() == [
        0,
        2.5,
        5,
    ]


def test_a_state_that_never_recurs_gets_batch_means():
    model = ss.CustomModel(numba.cfunc(SIGNATURE)(autoregression), initial=[50], measures="x2", normals=1)
    result = ss.steady_state(model, rtol=0.005, rng=1)
    assert result.method == "batch_means"
    assert_agrees(result["x2"], 1 / (1 - 0.8**2), within=0.011)


def test_a_python_step_pickles_and_runs_in_other_processes(compiled):
    model = pickle.loads(pickle.dumps(queue(queue_step)))
    result = ss.steady_state(model, "busy", rtol=0.03, rng=1)
    assert_agrees(result["busy"], 0.5, within=0.07)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert ss.steady_state(model, "busy", rtol=0.03, rng=1, executor=pool) == result
        with pytest.raises(ss.ModelError, match="use threads"):
            ss.steady_state(queue(compiled), executor=pool)


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        (lambda *_: -1.0, ss.SimulationError, "stay of -1.0"),
        (lambda *_: math.nan, ss.SimulationError, "stay of nan"),
        (lambda *_: math.inf, ss.SimulationError, "only in transient"),
        (lambda *_: None, ss.SimulationError, "length of the stay"),
        (lambda s, levels, *_: levels.fill(np.inf) or 1.0, ss.SimulationError, "'jobs' the value inf"),
        (lambda *_: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_a_faulty_step_is_reported(step, error, message):
    with pytest.raises(error, match=message):
        ss.steady_state(queue(step), regeneration_state=[0], workers=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)}, "signature must be"),
        ({"step": 5}, "must be a function"),
        ({"initial": []}, "initial"),
        ({"initial": [[0], [1, 2]]}, "initial"),
        ({"parameters": [np.nan]}, "parameters"),
        ({"measures": ["a", "a"]}, "distinct"),
        ({"uniforms": -1}, "uniforms"),
        ({"normals": 10**9}, "at most"),
    ],
)
def test_a_bad_description_is_refused(changes, message):
    with pytest.raises(ss.ModelError, match=message):
        ss.CustomModel(**{"step": queue_step, "initial": [0], "measures": ["a"], **changes})
