"""Seeds, threads, interrupts and the progress bar."""

import _thread
import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from known_chains import birth_death, reference_chain
from statistical import assert_agrees

import steadysim as ss
from steadysim.run.progress import Progress

CHAIN = reference_chain()


def run(rng, **options):
    return ss.steady_state(CHAIN, events=2 * 10**6, rng=rng, **options)


@pytest.mark.parametrize(
    "rng", [0, 7, np.int64(8), 2**100, None, np.random.default_rng(1), np.random.SeedSequence(1)]
)
def test_any_kind_of_seed_replays_and_leaves_numpy_alone(rng):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    result = run(rng)
    assert run(result.seed).to_json() == result.to_json()
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_different_seeds_share_no_stream():
    generator, children = np.random.default_rng(1), np.random.SeedSequence(1).spawn(2)
    seeds = [0, 7, 8, None, None, generator, generator, *children]
    times = np.concatenate([run(seed, holding_times="sampled")._sums.groups[:, 0] for seed in seeds])
    assert len(np.unique(times)) == len(times)


@pytest.mark.parametrize("method", ["regenerative", "batch_means"])
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_keeps_the_work_so_far(method, workers, monkeypatch):
    def interrupt(self, done, expected):
        if done > 10**7:
            monkeypatch.undo()
            threading.Timer(0.01, _thread.interrupt_main).start()

    monkeypatch.setattr(Progress, "update", interrupt)
    with pytest.raises(ss.Interrupted) as caught:
        ss.steady_state(CHAIN, events=10**13, method=method, workers=workers, rng=1)
    assert caught.value.result.events > 10**7
    assert_agrees(caught.value.result["x"], 0.9946262824, within=0.01)
    assert not any(thread.name.startswith("steadysim") for thread in threading.enumerate())


def test_ctrl_c_reaches_into_a_cycle_that_does_not_end(monkeypatch):
    monkeypatch.setattr("steadysim.run.long_run._PATIENCE", 2**50)
    threading.Timer(0.2, _thread.interrupt_main).start()
    chain = birth_death(101, 0.5, 1)
    with pytest.raises(ss.Interrupted) as caught:
        ss.steady_state(chain, regeneration_state=100, rng=1, workers=1)
    assert caught.value.result is None


def test_the_bar_shows_only_when_wanted(capsys):
    run(1)
    assert capsys.readouterr().err == ""
    run(1, progress=True)
    assert "events" in capsys.readouterr().err


def test_calls_from_several_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda seed: run(seed, workers=2).to_json(), range(8)))
    assert together == [run(seed).to_json() for seed in range(8)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_after_a_run_is_safe():
    expected = run(1, workers=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(ss.steady_state, CHAIN, events=2 * 10**6, rng=1, workers=2).result(60) == expected
