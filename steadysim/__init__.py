"""Long-run means of random systems, with confidence intervals that cover.

Most work needs only these names:

- Queues: Queue, QueueingNetwork, Station, Pool, Schedule, PoissonArrivals, dists
- Markov models: CTMC, DTMC, PopulationModel, Reaction, Transition
- Questions: steady_state, replicate, first_passage, time_integral, exact, analyze
- Decisions: compare, smallest, select_best, plan_staffing
- Answers: Result, Estimate, SteadyStateWarning

The others are for special needs:

- Parts of models: Failures, Fork, RoundRobin, Shortest, Event, CustomModel, Model
- Further questions: sensitivities, sample_path, exact_passage, transient
- Recorded output: analyze_replications, batch_means, regenerative, Recorder, Level, Tally, CycleAccumulator
- Short runs: fixed_horizon, within_budget, expansions, cyclic_regenerative, chain_phases, Phase, KnownPhase,
  Phases
- What the functions return: ConfidenceInterval, Profile, ValueDistribution, Comparison, Decision,
  Sensitivities, PassageEstimate, IntegralEstimate, SamplePath, Solution, ExactMeasure, HorizonResult,
  BudgetEstimate, Expansions, CyclicEstimate
- Errors: ModelError, NoSteadyStateError, SimulationError, DeadlockError, DataError, Interrupted
- Building on the core: get_include, get_cmake_dir
"""

from steadysim import _load  # noqa: F401

# isort: split
import lazy_loader

__version__ = "0.2.0"

# The names are listed in `__init__.pyi`. Each is imported on first use, and with it only the parts of SciPy
# that it needs.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("errors", "interop", "short_runs")]
