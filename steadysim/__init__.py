"""Long-run means of random systems, with confidence intervals that cover."""

from steadysim import _load  # noqa: F401
from steadysim.errors import (
    DataError,
    Interrupted,
    ModelError,
    NoSteadyStateError,
    SimulationError,
    SteadyStateWarning,
)
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.intervals import ConfidenceInterval
from steadysim.models.chain import CTMC, DTMC
from steadysim.models.custom import CustomModel
from steadysim.models.population import *  # noqa: F403
from steadysim.models.queueing import *  # noqa: F403
from steadysim.native import get_cmake_dir, get_include
from steadysim.recorded import *  # noqa: F403
from steadysim.results.result import Result
from steadysim.run.sample import SamplePath, sample_path
from steadysim.run.steady import steady_state
from steadysim.short_runs import *  # noqa: F403
from steadysim.solvers import ExactMeasure, Solution, exact
from steadysim.transient import *  # noqa: F403

__version__ = "0.1.0"

__all__ = [
    "CTMC",
    "DTMC",
    "ConfidenceInterval",
    "CustomModel",
    "DataError",
    "Estimate",
    "ExactMeasure",
    "Interrupted",
    "ModelError",
    "NoSteadyStateError",
    "Result",
    "SamplePath",
    "SimulationError",
    "Solution",
    "SteadyStateWarning",
    "exact",
    "get_cmake_dir",
    "get_include",
    "sample_path",
    "steady_state",
]
