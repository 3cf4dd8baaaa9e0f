"""Preconditioned BiCGSTAB (van der Vorst 1992), for chains too wide to eliminate.

A small residual alone proves little when a chain mixes slowly. But N has no negative entry, so one more
solve turns a residual into a bound on the error, and an answer is returned only if that bound is small.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import linalg

from steadysim._typing import Floats
from steadysim.models.graphs.matrices import Sparse
from steadysim.solvers import preconditioners
from steadysim.solvers.preconditioners import Preconditioner, Side
from steadysim.solvers.system import UnsolvedError

_T = TypeVar("_T")

TOLERANCE = 1e-6
# States that are visited less than this, against the commonest, are not solved for their own digits.
RAREST = 1e-40

_EPSILON = float(np.finfo(np.float64).eps)
# One solve takes at most _MOST_ITERATIONS iterations, and fewer if that times the moves exceeds _MOST_WORK.
_MOST_ITERATIONS = 200
_MOST_WORK = 3e9
_RESTARTS = 8
_SWEEPS = 30
_POLISHES = 4
# A walk that visits one state this often before it stops had better be stopped there.
_TRAPPED = 1e4


class Iteration:
    """A `StoppedWalk` solved by the first approximate inverse that can be refined far enough."""

    def __init__(self, moves: Sparse, stops: Floats) -> None:
        self._attempts = (
            _Refinement(moves, stops, factors=each) for each in preconditioners.factors_to_try(moves)
        )
        self._attempt = next(self._attempts)

    @property
    def method(self) -> str:
        """The name of the latest attempt."""
        return self._attempt.method

    def totals(self, gains: Floats) -> Floats:
        """Return N @ gains, with an error below `TOLERANCE` of its largest entry."""
        return self._solved(lambda: self._attempt.totals(gains))

    def visits(self, start: Floats, stays: Floats) -> tuple[Floats, float]:
        """Return start @ N and the scale 1. The errors add to less than `TOLERANCE` of the total time."""
        return self._solved(lambda: self._attempt.visits(start, stays))

    def _solved(self, solve: Callable[[], _T]) -> _T:
        try:
            return solve()
        except UnsolvedError as error:
            # A trap calls for another root, whatever the inverse.
            if error.trap is not None or (following := next(self._attempts, None)) is None:
                raise
        self._attempt = following
        return solve()


class _Refinement:
    """Refines LU `factors`, or else a multilevel cycle."""

    def __init__(self, moves: Sparse, stops: Floats, *, factors: bool) -> None:
        self._moves, self._stops = moves, stops
        self._matrix = preconditioners.system_matrix(moves)
        self._factors = preconditioners.sparse_lu(moves) if factors else None
        self._sweep = self._factors or preconditioners.gauss_seidel(self._matrix)
        self._inverse: Preconditioner | None = None
        self._iterations = int(min(_MOST_ITERATIONS, _MOST_WORK / self._matrix.nnz))
        self.method = "direct" if self._factors else "iterative"

    def totals(self, gains: Floats) -> Floats:
        most_jumps = self._most_jumps
        values, residual = self._solve(gains, np.zeros(gains.size), "N")
        largest = np.abs(values).max()
        if not most_jumps * (np.abs(residual).max() + _EPSILON * largest) <= TOLERANCE * largest:
            raise self._unsolved()
        return values

    def visits(self, start: Floats, stays: Floats) -> tuple[Floats, float]:
        values, restarts = self._rough_visits(start)
        if values.max() > _TRAPPED * restarts:
            raise self._unsolved(int(values.argmax()))
        self._adapt(values)
        values = np.abs(self._solve(start, values / restarts, "T")[0])
        if values.max() > _TRAPPED:
            raise self._unsolved(int(values.argmax()))
        remaining = self._upper_bound(np.maximum(stays, values @ stays / values.sum()))
        values = self._polish(start, values)
        residual = np.abs(start - values @ self._matrix) + _EPSILON * values
        if not residual @ remaining <= TOLERANCE * (values @ stays):
            raise self._unsolved()
        return values, 1.0

    def _rough_visits(self, start: Floats) -> tuple[Floats, float]:
        """Estimate the visits, and the restarts, of a walk that starts again whenever it stops."""
        values = np.ones(start.size)
        for _ in range(2 if self._factors else _SWEEPS):
            residual = (values @ self._stops) * start - values @ self._matrix
            values = np.abs(values + self._sweep(residual, "T"))
            values /= values.max()
        return values, float(values @ self._stops)

    def _adapt(self, visits: Floats) -> Preconditioner:
        """Fit the approximate inverse to the latest guess at the visits."""
        self._inverse = self._factors or preconditioners.multilevel(
            self._moves, self._stops, visits, self._sweep
        )
        return self._inverse

    def _polish(self, start: Floats, values: Floats) -> Floats:
        """Balance rare states too, which a solve fills with the rounding of common ones."""
        for _ in range(_POLISHES):
            units = np.maximum(values, RAREST * values.max())
            if (np.abs(start - values @ self._matrix) <= 1e-11 * units).all():
                break
            for _ in range(1 if self._factors else _SWEEPS // 3):
                values = np.abs(values + self._sweep(start - values @ self._matrix, "T"))
            units = np.maximum(values, RAREST * values.max())
            self._adapt(units)
            values = np.abs(self._solve(start, values, "T", units=units)[0])
        return values

    @cached_property
    def _most_jumps(self) -> float:
        return float(self._upper_bound(np.ones(self._stops.size)).max())

    def _upper_bound(self, gains: Floats) -> Floats:
        """Return a vector no smaller than N @ gains, for positive gains."""
        values, residual = self._solve(gains, np.zeros(gains.size), "N", enough=gains.min() / 10)
        shortfall = float(((np.abs(residual) + _EPSILON * np.abs(values)) / gains).max())
        if not shortfall < 0.9:
            raise self._unsolved()
        return values / (1 - shortfall)

    def _solve(
        self, target: Floats, values: Floats, side: Side, *, enough: float = 0, units: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """Improve `values` until the residual, in `units`, is rounding, or `enough`, or stalls.

        Return the values and that residual.
        """
        matrix = self._matrix.T if side == "T" else self._matrix
        inverse = self._inverse or self._adapt(self._rough_visits(np.full(target.size, 1 / target.size))[0])
        calls = 0

        def precondition(vector: Floats) -> Floats:
            nonlocal calls
            calls += 1
            return inverse(vector * units, side) / units

        def multiply(vector: Floats) -> Floats:
            return np.asarray(matrix @ (vector * units), dtype=np.float64) / units

        scaled = linalg.LinearOperator(matrix.shape, multiply, dtype=np.float64)
        guide = linalg.LinearOperator(matrix.shape, precondition, dtype=np.float64)
        residual = (target - matrix @ values) / units
        for _ in range(_RESTARTS):
            error = np.abs(residual).max()
            goal = max(enough, 8 * _EPSILON * np.abs(values / units).max())
            left = self._iterations - calls // 2
            if error <= goal or left <= 0:
                break
            rtol = max(goal / error / 10, 1e-8)
            with np.errstate(all="ignore"):
                # BiCGSTAB's tests for breakdown are absolute, so it is given a residual of size 1.
                change = linalg.bicgstab(scaled, residual / error, rtol=rtol, maxiter=left, M=guide)[0]
                better = values + error * change * units
                smaller = (target - matrix @ better) / units
            if not np.abs(smaller).max() < error:
                break
            values, residual = better, smaller
        return values, residual

    def _unsolved(self, trap: int | None = None) -> UnsolvedError:
        return UnsolvedError(
            f"the chain's equations could not be solved to within {TOLERANCE:g}: it is too large to "
            f"eliminate, and mixes too slowly for the {self.method} solver. Merge or drop states, or "
            "bring the fastest and slowest rates closer together",
            trap,
        )
