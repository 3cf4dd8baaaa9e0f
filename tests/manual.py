"""The manual's snippets, and a way to run commands as its reader would."""

import os
import re
import subprocess
import sysconfig
from pathlib import Path

import steadysim

ROOT = Path(__file__).parent.parent


def snippets(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert found
    return found


def run(*command, cwd):
    environment = os.environ | {
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]]),
        "PYTHONPATH": str(Path(steadysim.__file__).parents[1]),
        "CFLAGS": "-O0 -g0",
        "CMAKE_GENERATOR": "Ninja",
    }
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
