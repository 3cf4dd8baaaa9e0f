"""Approximate products with N, the inverse of I - moves, for an iterative method to refine."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, TypeAlias, cast

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph, linalg

from steadysim._typing import Floats, Integers
from steadysim.models.graphs.matrices import Sparse, entry_rows, row_sums, with_entries, without_diagonal
from steadysim.solvers.elimination import banded_order, eliminate
from steadysim.solvers.system import UnsolvedError

# "N" multiplies a column by N, and "T" a row.
Side: TypeAlias = Literal["N", "T"]
Preconditioner: TypeAlias = Callable[[Floats, Side], Floats]

# A chain is too wide for LU factors beyond this. They fill in little if it is also thin: if the square of its
# width is at most so many times its size, as for a few layers of a grid in two dimensions.
_WIDEST_DIRECT = 1500
_THIN = 4
_MOST_FACTOR_ENTRIES = 1.5e8
_COARSEST = 1000
_GROUP_SIZE = 4


def system_matrix(moves: Sparse) -> Sparse:
    """Return I - moves."""
    return scipy.sparse.eye_array(moves.shape[0], format="csr") - moves


def factors_to_try(moves: Sparse) -> list[bool]:
    """Return whether to use LU factors, for each attempt in turn. Where they are dear, they come second."""
    width = int((banded_order(moves)[1] - np.arange(moves.shape[0])).max())
    return (
        [False] if width > _WIDEST_DIRECT else [True] if width**2 <= _THIN * moves.shape[0] else [False, True]
    )


def sparse_lu(moves: Sparse) -> Preconditioner | None:
    """Return LU factors, cut short if memory demands, or None if they break down."""
    matrix = system_matrix(moves).tocsc()
    try:
        factors = linalg.spilu(
            matrix,
            drop_tol=0,
            fill_factor=min(40, _MOST_FACTOR_ENTRIES / matrix.nnz),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # a pivot cancelled to zero
        return None
    return _solver(factors)


def gauss_seidel(matrix: Sparse) -> Preconditioner:
    """Return one forward and one backward sweep, for a matrix with a unit diagonal."""
    # Factorising a triangle in its own order adds no entries, and yields a compiled triangular solve.
    lower, upper = (
        _solver(linalg.splu(part.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1))
        for part in (scipy.sparse.tril(matrix), scipy.sparse.triu(matrix).T)
    )

    def sweep(vector: Floats, side: Side) -> Floats:
        first, second = (lower, upper) if side == "N" else (upper, lower)
        return second(first(vector, "N"), "T")

    return sweep


def multilevel(moves: Sparse, stops: Floats, visits: Floats, sweep: Preconditioner) -> Preconditioner:
    """Return a cycle of sweeps and aggregation (Horton and Leutenegger 1994), given a guess at the visits.

    Sweeps settle the fast moves. The slow ones are settled by a smaller walk between groups of states.
    """
    groups = _groups(moves)
    count = int(groups.max()) + 1
    if count >= 0.9 * stops.size:
        return sweep

    def group_sums(values: Floats) -> Floats:
        return np.asarray(np.bincount(groups, values), dtype=np.float64)

    visits = np.maximum(visits / visits.max(), 1e-100)
    rows = entry_rows(moves)
    flows = without_diagonal(
        scipy.sparse.csr_array(
            (moves.data * visits[rows], (groups[rows], groups[moves.indices])), shape=(count, count)
        )
    )
    stopping = group_sums(visits * stops)
    leaving = row_sums(flows) + stopping
    coarse = _coarse_inverse(
        with_entries(flows, flows.data / leaving[entry_rows(flows)]), stopping / leaving, leaving
    )
    visits_per_stay = visits / leaving[groups]

    def cycle(vector: Floats, side: Side) -> Floats:
        operator = moves if side == "N" else moves.T
        values = sweep(vector, side)
        residual = vector - values + operator @ values
        if side == "N":
            values += coarse(group_sums(visits_per_stay * residual), side)[groups]
        else:
            values += visits_per_stay * coarse(group_sums(residual), side)[groups]
        return values + sweep(vector - values + operator @ values, side)

    return cycle


def _coarse_inverse(moves: Sparse, stops: Floats, visits: Floats) -> Preconditioner:
    try:
        walk = eliminate(moves, stops) if stops.size <= _COARSEST else None
    except UnsolvedError:  # the trap is an artefact of the guess, and names no state of the chain
        walk = None
    if walk is None:
        return multilevel(moves, stops, visits, gauss_seidel(system_matrix(moves)))

    def solve(vector: Floats, side: Side) -> Floats:
        if side == "N":
            return walk.totals(vector)
        values, scale = walk.visits(vector, np.ones(vector.size))
        return values / scale

    return solve


def _groups(moves: Sparse) -> Integers:
    """Label small groups of states, joining most states to the target of one of their likeliest moves."""
    rng = np.random.default_rng(0)
    rows = entry_rows(moves)
    strength = moves.data * rng.uniform(1, 2, moves.nnz)
    best = np.zeros(moves.shape[0])
    np.maximum.at(best, rows, strength)
    best[rng.random(best.size) < 1 / _GROUP_SIZE] = np.inf
    joined = strength == best[rows]
    links = scipy.sparse.csr_array(
        (strength[joined], (rows[joined], moves.indices[joined])), shape=moves.shape
    )
    return csgraph.connected_components(links, directed=False)[1].astype(np.int64)


def _solver(factors: linalg.SuperLU[np.float64]) -> Preconditioner:
    # The published stubs lack the argument that transposes.
    return cast(Preconditioner, factors.solve)
