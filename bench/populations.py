"""Population models for the benchmarks: the very ones whose long run the tests check."""

import warnings

from known_populations import immigration_death, kanban, oscillator, ring

import steadysim as ss

__all__ = ["immigration_death", "kanban", "oscillator", "ring", "run"]


def run(model: str, events: int) -> int:
    """Simulate a small or a large network, for measuring memory in a process of its own."""
    built = oscillator() if model == "oscillator" else ring(1000)
    warnings.simplefilter("ignore", ss.SteadyStateWarning)
    return ss.steady_state(built, events=events, workers=1, control_variates=False, rng=1).events
