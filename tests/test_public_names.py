"""Programs keep working: saved/public_names.json records the released interface, and only ever grows."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from public_names import breaks, parameters, record

import steadysim as ss

RELEASED = json.loads((Path(__file__).parent / "saved" / "public_names.json").read_text())


def test_no_released_name_is_removed_or_narrowed():
    now = record()
    assert len(RELEASED) > 300
    assert [name for name in RELEASED if name not in now] == []
    assert {name: faults for name in RELEASED if (faults := breaks(RELEASED[name], now[name]))} == {}


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, None),
        (lambda a=0, b=1, c=2: 0, None),
        (lambda a, b=1: 0, "c is gone"),
        (lambda a, *, b=1, c=2: 0, "b is passed differently"),
        (lambda a, x=0, b=1, *, c=2: 0, "b is passed differently"),
        (lambda a, b, *, c=2: 0, "the default of b has changed"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
    ],
)
def test_the_comparison_tells_narrowing_from_widening(function, fault):
    assert breaks(parameters(lambda a, b=1, *, c=2: 0), parameters(function)) == ([fault] if fault else [])


def test_the_package_introduces_each_name_once():
    listed = re.findall(r"(?<=[:,])\s+(\w+)(?=,|\n)", ss.__doc__[ss.__doc__.index("- Queues") :])
    assert sorted(listed) == sorted(ss.__all__)


def test_released_modules_need_no_import_of_their_own():
    program = "import steadysim as ss; ss.short_runs.fixed_horizon, ss.errors.ModelError, ss.interop"
    subprocess.run([sys.executable, "-c", program], check=True)
