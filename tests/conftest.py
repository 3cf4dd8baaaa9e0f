import os
import signal
import sys
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from steadysim.models.listing import list_states

# QuantEcon caches compiled code, and workers that fill one cache at once can corrupt it.
_NUMBA_CACHE = tempfile.TemporaryDirectory(prefix="steadysim-numba-")
os.environ["NUMBA_CACHE_DIR"] = _NUMBA_CACHE.name

# A process started in the background inherits an ignored SIGINT, under which the Ctrl-C tests would hang.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "steadysim",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("steadysim")


@pytest.fixture(autouse=True)
def _close_figures():
    """Matplotlib warns once 20 figures are open, which would fail whichever test came next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def unsolved(monkeypatch):
    """Has a small model simulated as a large one would be, though a list of its states could be solved."""
    monkeypatch.setattr("steadysim.run.rare.guides.solve", lambda *arguments: None)


@pytest.fixture
def unguided(monkeypatch):
    """Makes every list too short to reach a goal, as it is in a model with many counters that matter."""

    def short_list(*arguments, **options):
        return list_states(*arguments, **options | {"most_states": 1})

    monkeypatch.setattr("steadysim.models.goals.list_states", short_list)
