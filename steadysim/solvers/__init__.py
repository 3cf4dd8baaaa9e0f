"""Answers for finite Markov chains by linear algebra, without simulation."""

from steadysim.solvers.long_run import ExactMeasure, Solution, exact

__all__ = ["ExactMeasure", "Solution", "exact"]
