"""Builds the downstream examples outside the checkout, from what the package says about itself."""

import importlib.util
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from scipy import LowLevelCallable, stats
from statistical import assert_agrees

import steadysim as ss

EXAMPLES = Path(__file__).parents[2] / "examples" / "downstream"

pytestmark = pytest.mark.skipif(not any(map(shutil.which, ["c++", "cl"])), reason="needs a compiler")


def run(*command, cwd):
    environment = os.environ | {
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]]),
        "PYTHONPATH": str(Path(ss.__file__).parents[1]),
        "CFLAGS": "-O0 -g0",
    }
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def lindley(tmp_path_factory):
    pytest.importorskip("Cython")
    folder = shutil.copytree(EXAMPLES / "cython", tmp_path_factory.mktemp("downstream") / "cython")
    run(sys.executable, "setup.py", "build_ext", "--inplace", cwd=folder)
    built = folder / f"lindley{sysconfig.get_config_var('EXT_SUFFIX')}"
    spec = importlib.util.spec_from_file_location("lindley", built)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_cython_feeds_both_accumulators(lindley):
    cycles, waits = ss.CycleAccumulator(1), ss.Recorder()
    lindley.simulate(0.6, 10**6, cycles, waits, 1)
    assert waits.count == 10**6
    assert_agrees(cycles.result()["value"], 1.5, within=0.04)
    assert_agrees(waits.result()["value"], 1.5, within=0.04)


def test_cython_exports_a_step(lindley):
    step = LowLevelCallable.from_cython(lindley, "step")
    model = ss.CustomModel(step, initial=[0], measures=["wait"], exponentials=2, parameters=[0.6])
    assert_agrees(ss.steady_state(model, rtol=0.005, rng=1)["wait"], 1.5, within=0.02)


def test_the_script_runs(lindley, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "lindley", lindley)
    runpy.run_path(str(EXAMPLES / "cython" / "main.py"))
    assert len(capsys.readouterr().out.splitlines()) == 3


def test_streams(lindley):
    def drawn(rng, index, size=50_000):
        blocks = np.empty((2, size))
        lindley.fill(*blocks, rng, index)
        return blocks

    uniforms, normals = first = drawn(1, 0)
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-4
    assert stats.kstest(normals, "norm").pvalue > 1e-4
    assert np.array_equal(drawn(1, 0, 777), first[:, :777])
    correlations = np.corrcoef([*first, *drawn(1, 1), *drawn(2, 0)]) - np.eye(6)
    assert np.abs(correlations).max() < 4 / 50_000**0.5


def test_misuse_raises_even_without_the_gil(lindley):
    cycles, waits, dated = ss.CycleAccumulator(1), ss.Recorder(), ss.Recorder(time_weighted=True)
    dated.observe(1, datetime(2020, 1, 1))
    for arguments, error, message in [
        ((0.5, 9, waits, waits, 1), TypeError, "CycleAccumulator"),
        ((0.5, 9, cycles, None, 1), TypeError, "Recorder"),
        ((0.5, 9, cycles, waits, "seed"), TypeError, "rng"),
        ((0.5, 9, cycles, dated, 1), ss.DataError, "plain numbers"),
        ((0.5, 99, ss.CycleAccumulator(2), waits, 1), ss.DataError, "dimension"),
        ((np.nan, 9, cycles, waits, 1), ss.DataError, "finite"),
    ]:
        with pytest.raises(error, match=message):
            lindley.simulate(*arguments)
    assert cycles.count == 0


def test_cmake_finds_the_headers(tmp_path):
    scripts = sysconfig.get_path("scripts")
    cmake = shutil.which("cmake", path=scripts) or "cmake"
    run(cmake, "-S", EXAMPLES / "cpp", "-G", "Ninja", f"-Dsteadysim_DIR={ss.get_cmake_dir()}", cwd=tmp_path)
    run(cmake, "--build", ".", cwd=tmp_path)
    assert_agrees(ss.Estimate(*map(float, run(tmp_path / "lindley", cwd=tmp_path).split())), 1, within=0.03)
