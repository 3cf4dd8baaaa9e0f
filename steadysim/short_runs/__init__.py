"""Estimators for runs so short, or so many, that bias decides whether the answer is right."""

from steadysim.short_runs.budget import BudgetEstimate, within_budget
from steadysim.short_runs.constants import Expansions, Prediction, expansions
from steadysim.short_runs.cyclic import CyclicEstimate, cyclic_regenerative
from steadysim.short_runs.horizon import HorizonResult, Split, fixed_horizon
from steadysim.short_runs.markov_phases import chain_phases
from steadysim.short_runs.phases import KnownPhase, Phase, Phases

__all__ = [
    "BudgetEstimate",
    "CyclicEstimate",
    "Expansions",
    "HorizonResult",
    "KnownPhase",
    "Phase",
    "Phases",
    "Prediction",
    "Split",
    "chain_phases",
    "cyclic_regenerative",
    "expansions",
    "fixed_horizon",
    "within_budget",
]
