import json
from pathlib import Path

import pytest

import steadysim as ss
from steadysim import _storage

KINDS = {
    "horizon": ss.HorizonResult,
    "expansions": ss.Expansions,
    "budget": ss.BudgetEstimate,
    "cyclic": ss.CyclicEstimate,
}


def assert_keeps(now, saved):
    if isinstance(saved, dict):
        for name, value in saved.items():
            assert_keeps(now[name], value)
    else:
        assert now == saved


@pytest.mark.parametrize("name", KINDS)
def test_the_first_format_opens_whole(name):
    """Pickles hold this same text."""
    text = (Path(__file__).parents[1] / "saved" / f"short_runs_{name}_v1.json").read_text()
    opened = _storage.unpickle(text)
    assert type(opened) is KINDS[name]
    saved = json.loads(text)
    del saved["version"]
    assert_keeps(json.loads(_storage.dumps(opened)), saved)
