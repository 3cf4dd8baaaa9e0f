"""Population models for the benchmarks: the very ones whose long run the tests check."""

import runpy
from pathlib import Path

import steadysim as ss

# By path, because some installed packages claim the name "tests".
_KNOWN = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "known_populations.py"))
immigration_death, kanban, oscillator, ring = (
    _KNOWN[name] for name in ("immigration_death", "kanban", "oscillator", "ring")
)


def run(model: str, events: int) -> int:
    """Simulate a small or a large network, for measuring memory in a process of its own."""
    built = oscillator() if model == "oscillator" else ring(1000)
    return ss.steady_state(built, events=events, workers=1, control_variates=False, rng=1).events
