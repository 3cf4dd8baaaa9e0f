# The public names. `__init__.py` reads this file, and imports each on first use.
from . import dists, transient
from . import errors as errors
from . import interop as interop
from . import short_runs as short_runs
from .decisions import (
    Comparison,
    Decision,
    Sensitivities,
    compare,
    plan_staffing,
    select_best,
    sensitivities,
    smallest,
)
from .errors import (
    DataError,
    DeadlockError,
    Interrupted,
    ModelError,
    NoSteadyStateError,
    SimulationError,
    SteadyStateWarning,
)
from .estimators.estimate import Estimate
from .estimators.intervals import ConfidenceInterval
from .models.base import Model
from .models.chain import CTMC, DTMC
from .models.custom import CustomModel
from .models.population import Event, PopulationModel, Reaction, Transition
from .models.queueing import (
    Failures,
    Fork,
    Pool,
    Queue,
    QueueingNetwork,
    RoundRobin,
    Shortest,
    Station,
)
from .models.schedule import PoissonArrivals, Schedule
from .native import get_cmake_dir, get_include
from .recorded import (
    CycleAccumulator,
    Level,
    Recorder,
    Tally,
    analyze,
    analyze_replications,
    batch_means,
    regenerative,
)
from .results.distribution import ValueDistribution
from .results.profile import Profile
from .results.result import Result
from .run.rare.passage import PassageEstimate, first_passage
from .run.replicate import replicate
from .run.sample import SamplePath, sample_path
from .run.steady import steady_state
from .short_runs import (
    BudgetEstimate,
    CyclicEstimate,
    Expansions,
    HorizonResult,
    KnownPhase,
    Phase,
    Phases,
    chain_phases,
    cyclic_regenerative,
    expansions,
    fixed_horizon,
    within_budget,
)
from .solvers import ExactMeasure, Solution, exact, exact_passage
from .transient import IntegralEstimate, time_integral

__version__: str

__all__ = [
    "CTMC",
    "DTMC",
    "BudgetEstimate",
    "Comparison",
    "ConfidenceInterval",
    "CustomModel",
    "CycleAccumulator",
    "CyclicEstimate",
    "DataError",
    "DeadlockError",
    "Decision",
    "Estimate",
    "Event",
    "ExactMeasure",
    "Expansions",
    "Failures",
    "Fork",
    "HorizonResult",
    "IntegralEstimate",
    "Interrupted",
    "KnownPhase",
    "Level",
    "Model",
    "ModelError",
    "NoSteadyStateError",
    "PassageEstimate",
    "Phase",
    "Phases",
    "PoissonArrivals",
    "Pool",
    "PopulationModel",
    "Profile",
    "Queue",
    "QueueingNetwork",
    "Reaction",
    "Recorder",
    "Result",
    "RoundRobin",
    "SamplePath",
    "Schedule",
    "Sensitivities",
    "Shortest",
    "SimulationError",
    "Solution",
    "Station",
    "SteadyStateWarning",
    "Tally",
    "Transition",
    "ValueDistribution",
    "analyze",
    "analyze_replications",
    "batch_means",
    "chain_phases",
    "compare",
    "cyclic_regenerative",
    "dists",
    "exact",
    "exact_passage",
    "expansions",
    "first_passage",
    "fixed_horizon",
    "get_cmake_dir",
    "get_include",
    "plan_staffing",
    "regenerative",
    "replicate",
    "sample_path",
    "select_best",
    "sensitivities",
    "smallest",
    "steady_state",
    "time_integral",
    "transient",
    "within_budget",
]
