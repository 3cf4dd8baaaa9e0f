"""Sparse LU and preconditioned BiCGSTAB (van der Vorst 1992), for chains too wide to eliminate.

A small residual alone proves little when a chain mixes slowly. But N has no negative entry, so one more
solve turns a residual into a bound on the error, and an answer is returned only if that bound is small.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Literal, TypeAlias, cast

import numpy as np
import scipy.sparse
from scipy.sparse import linalg

from steadysim._typing import Floats
from steadysim.models.matrices import Sparse
from steadysim.solvers.elimination import banded_order
from steadysim.solvers.system import UnsolvedError

TOLERANCE = 1e-6

_EPSILON = float(np.finfo(np.float64).eps)
# The factors of a chain this narrow, such as a grid in two dimensions, fill in little.
_WIDEST_DIRECT = 1500
_MOST_FACTOR_ENTRIES = 1.5e8
# One solve takes at most _MOST_ITERATIONS iterations, and fewer if they would visit over _MOST_WORK entries.
_MOST_ITERATIONS = 5000
_MOST_WORK = 1e10
_RESTARTS = 8
_SWEEPS = 30
_RARE_START = 1e4

_Side: TypeAlias = Literal["N", "T"]
_Preconditioner: TypeAlias = Callable[[Floats, _Side], Floats]


class Iteration:
    """A `StoppedWalk` solved by refining an approximate inverse."""

    def __init__(self, moves: Sparse, stops: Floats) -> None:
        size = stops.size
        self._stops = stops
        self._matrix: Sparse = scipy.sparse.eye_array(size, format="csr") - moves
        narrow = (banded_order(moves)[1] - np.arange(size)).max() <= _WIDEST_DIRECT
        factors = _lu_factors(self._matrix) if narrow else None
        self.method = "direct" if factors else "iterative"
        self._precondition = _solver(factors) if factors else _gauss_seidel(self._matrix)
        work = self._matrix.nnz + (factors.nnz if factors else self._matrix.nnz)
        self._iterations = int(min(_MOST_ITERATIONS, _MOST_WORK / work))

    def totals(self, gains: Floats) -> Floats:
        """Return N @ gains, with an error below `TOLERANCE` of its largest entry."""
        values, residual = self._solve(gains, np.zeros(gains.size), "N")
        largest = np.abs(values).max()
        if not self._most_jumps * (np.abs(residual).max() + _EPSILON * largest) <= TOLERANCE * largest:
            raise self._unsolved()
        return values

    def visits(self, start: Floats, stays: Floats) -> tuple[Floats, float]:
        """Return start @ N and the scale 1. The errors add to less than `TOLERANCE` of the total time."""
        guess, restarts = self._rough_visits(start)
        if guess.max() > _RARE_START * restarts:
            raise self._unsolved(int(guess.argmax()))
        values = np.abs(self._solve(start, guess / restarts, "T")[0])
        values = self._polish(start, values)
        residual = np.abs(start - values @ self._matrix) + _EPSILON * values
        time = values @ stays
        remaining = self._upper_bound(np.maximum(stays, time / values.sum()))
        if remaining is None or not residual @ remaining <= TOLERANCE * time:
            raise self._unsolved(int(values.argmax()) if values.max() > 1 else None)
        return values, 1.0

    def _rough_visits(self, start: Floats) -> tuple[Floats, float]:
        """Estimate the visits, and the restarts, of a walk that starts again whenever it stops."""
        values = np.ones(start.size)
        for _ in range(_SWEEPS if self.method == "iterative" else 2):
            residual = (values @ self._stops) * start - values @ self._matrix
            values = np.abs(values + self._precondition(residual, "T"))
            values /= values.max()
        return values, float(values @ self._stops)

    def _polish(self, start: Floats, values: Floats) -> Floats:
        """Relax until rare states balance too, since BiCGSTAB fills them with noise from common ones."""
        for _ in range(self._iterations // 10):
            residual = start - values @ self._matrix
            if (np.abs(residual) <= 1e-10 * values + 1e-280).all():
                break
            values = np.abs(values + self._precondition(residual, "T"))
        return values

    @cached_property
    def _most_jumps(self) -> float:
        bound = self._upper_bound(np.ones(self._stops.size))
        if bound is None:
            raise self._unsolved()
        return float(bound.max())

    def _upper_bound(self, gains: Floats) -> Floats | None:
        """Return a vector no smaller than N @ gains, for positive gains, if one can be found."""
        values, residual = self._solve(gains, np.zeros(gains.size), "N", enough=gains.min() / 10)
        shortfall = ((np.abs(residual) + _EPSILON * np.abs(values)) / gains).max()
        return values / (1 - shortfall) if shortfall < 0.9 else None

    def _solve(self, target: Floats, values: Floats, side: _Side, enough: float = 0) -> tuple[Floats, Floats]:
        """Improve `values` until the residual is rounding, or `enough`, or stalls. Return both."""
        matrix = self._matrix.T if side == "T" else self._matrix
        used = 0

        def precondition(vector: Floats) -> Floats:
            nonlocal used
            used += 1
            return self._precondition(vector, side)

        inverse = linalg.LinearOperator(matrix.shape, precondition, dtype=np.float64)
        residual = target - matrix @ values
        for _ in range(_RESTARTS):
            error = np.abs(residual).max()
            goal = max(enough, 8 * _EPSILON * np.abs(values).max())
            left = self._iterations - used // 2
            if error <= goal or left <= 0:
                break
            # BiCGSTAB's tests for breakdown are absolute, so it is given a residual of size 1.
            with np.errstate(all="ignore"):
                rtol = max(goal / error / 10, 1e-9)
                change = linalg.bicgstab(matrix, residual / error, rtol=rtol, maxiter=left, M=inverse)[0]
                better = values + error * change
                smaller = target - matrix @ better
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


def _lu_factors(matrix: Sparse) -> linalg.SuperLU[np.float64] | None:
    """Factorise completely if memory allows, and else incompletely; None if a pivot cancels."""
    try:
        return linalg.spilu(
            matrix.tocsc(),
            drop_tol=0,
            fill_factor=min(40, _MOST_FACTOR_ENTRIES / matrix.nnz),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None


def _solver(factors: linalg.SuperLU[np.float64]) -> _Preconditioner:
    # The published stubs lack the argument that transposes.
    return cast(_Preconditioner, factors.solve)


def _gauss_seidel(matrix: Sparse) -> _Preconditioner:
    """Return one forward and one backward sweep, for a matrix with a unit diagonal."""
    # Factorising a triangle in its own order adds no entries, and yields a compiled triangular solve.
    lower, upper = (
        _solver(linalg.splu(part.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1))
        for part in (scipy.sparse.tril(matrix), scipy.sparse.triu(matrix).T)
    )

    def sweep(vector: Floats, side: _Side) -> Floats:
        first, second = (lower, upper) if side == "N" else (upper, lower)
        return second(first(vector, "N"), "T")

    return sweep
