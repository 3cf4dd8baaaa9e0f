"""Long-run means of random systems, with confidence intervals that cover."""

from steadysim.errors import (
    DataError,
    Interrupted,
    ModelError,
    NoSteadyStateError,
    SimulationError,
    SteadyStateWarning,
)

__all__ = [
    "DataError",
    "Interrupted",
    "ModelError",
    "NoSteadyStateError",
    "SimulationError",
    "SteadyStateWarning",
]
