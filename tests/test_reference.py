"""docs/reference.md lists every public name, with the signature that it really has."""

import inspect
import re
from pathlib import Path

import pytest

import steadysim as ss

PAGE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
MODULES = [ss, ss.dists, ss.transient, ss.short_runs, ss.interop]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}


def test_every_public_name_is_listed():
    assert [name for name in PUBLIC if not re.search(rf"`(steadysim\.)?{name}[`(]", PAGE)] == []


@pytest.mark.parametrize(("name", "shown"), re.findall(r"^\| `(\w+)(\(.*?\))` \|", PAGE, re.MULTILINE))
def test_signatures_are_the_real_ones(name, shown):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    assert shown == str(bare).replace("'", '"')
