import os
import shutil
import subprocess
import sys
from pathlib import Path

import steadysim


def python(code, *flags, cwd, **environment):
    command = [sys.executable, *flags, "-c", code]
    return subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True)


def test_a_source_folder_without_the_core_says_what_to_do(tmp_path):
    ignored = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(steadysim.__file__).parent, tmp_path / "steadysim", ignore=ignored)
    (tmp_path / "CMakeLists.txt").touch()
    assert "pip install -e ." in python("import steadysim", "-S", "-E", cwd=tmp_path).stderr


def test_the_baseline_build_can_be_forced(tmp_path):
    code = "import steadysim; print(steadysim._core.isa())"
    assert python(code, cwd=tmp_path, STEADYSIM_ISA="baseline").stdout.strip() == "baseline"
    assert "set it to baseline" in python(code, cwd=tmp_path, STEADYSIM_ISA="sse9").stderr


def test_importing_loads_no_extra(tmp_path):
    loaded = python("import sys, steadysim; print(*sys.modules)", cwd=tmp_path).stdout.split()
    assert "steadysim" in loaded
    assert not {"pandas", "matplotlib", "dask", "libsbml", "numba", "tqdm", "scipy.stats"} & set(loaded)
