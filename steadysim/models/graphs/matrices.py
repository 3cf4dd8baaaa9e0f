"""Turn the matrices and vectors that describe a chain into checked, canonical copies."""

from __future__ import annotations

import numbers
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from steadysim._typing import Flags, Floats
from steadysim.errors import ModelError

Sparse: TypeAlias = "scipy.sparse.csr_array[np.float64, tuple[int, int]]"

# States and transitions are indexed by 32-bit integers.
LARGEST_CHAIN = 2**31 - 1

_EPSILON = float(np.finfo(np.float64).eps)
_TRANSPOSE_HINT = "The columns do add up, but rows are the from-states: pass the transpose"


def rate_matrix(rates: object) -> Sparse:
    """Check a generator and return its off-diagonal part."""
    given = _numeric("rates", rates)
    matrix = _square("rates", given)
    diagonal = matrix.diagonal()
    tolerance = _tolerance(matrix, given.dtype)
    if diagonal.any():
        without_diagonal(matrix)
    _refuse_entries("rates", matrix, matrix.data < 0, "a rate between two states must not be negative")
    exits = _finite_row_sums("rates", matrix)
    wrong = _differ(exits, -diagonal, tolerance)
    if diagonal.any() and wrong.any():
        row = int(wrong.argmax())
        if not _differ(row_sums(matrix.T), -diagonal, tolerance).any():
            remedy = _TRANSPOSE_HINT
        elif diagonal.min() >= 0 and not _differ(exits, 1 - diagonal, tolerance).any():
            remedy = "Every row adds to 1: for transition probabilities, use DTMC"
        else:
            remedy = "Each row must add to zero, or else leave the whole diagonal zero"
        raise ModelError(
            f"row {row} of rates has {diagonal[row]:.10g} on the diagonal, but its other entries "
            f"add to {exits[row]:.10g}. {remedy}"
        )
    return frozen_matrix(matrix)


def probability_matrix(probabilities: object) -> Sparse:
    """Check a stochastic matrix and return it with rounding removed from its row sums."""
    given = _numeric("probabilities", probabilities)
    matrix = _square("probabilities", given)
    rule = "a probability must not be negative (for a matrix of rates, use CTMC)"
    _refuse_entries("probabilities", matrix, matrix.data < 0, rule)
    totals = _finite_row_sums("probabilities", matrix)
    tolerance = _tolerance(matrix, given.dtype)
    wrong = _differ(totals, 1.0, tolerance)
    if wrong.any():
        row = int(wrong.argmax())
        if not _differ(row_sums(matrix.T), 1.0, tolerance).any():
            remedy = _TRANSPOSE_HINT
        elif totals[row] == 0:
            remedy = "To make the state absorbing, put 1 on its diagonal"
        else:
            remedy = "Include the probability of staying put, or divide each row by its sum"
        raise ModelError(f"row {row} of probabilities adds to {totals[row]:.10g}, not 1. {remedy}")
    # Rows that are already as close to 1 as a sum can tell stay as they are, so that a chain
    # rebuilt from its own matrix has the same bits.
    lengths = np.diff(matrix.indptr)
    totals[np.abs(totals - 1) <= (lengths + 1) * _EPSILON] = 1
    matrix.data /= np.repeat(totals, lengths)
    return frozen_matrix(matrix)


def reward(name: str, value: object, weights: Sparse, *, discrete: bool) -> Floats | Sparse:
    """Check one reward: a vector over states, or a matrix kept only where `weights` has entries."""
    label = f"rewards[{name!r}]"
    given = _numeric(label, value)
    size = weights.shape[0]
    if given.shape == (size,):
        return _state_reward(label, given)
    if given.shape != (size, size):
        raise ModelError(
            f"{label} has shape {given.shape}, but the chain has {size} states: give a vector of "
            f"length {size} (earned per unit time) or a {size} by {size} matrix (earned per transition)"
        )
    matrix = _square(label, given)
    if not discrete and 0 < matrix.nnz == np.count_nonzero(matrix.diagonal()):
        raise ModelError(
            f"{label} is zero off the diagonal, so it is never earned: a CTMC does not jump from a state "
            "to itself. Give a vector instead, holding the reward per unit time in each state"
        )
    earned = scipy.sparse.csr_array(matrix.multiply(with_entries(weights, np.ones(weights.nnz))))
    _finite_row_sums(f"{label} times the rates", weights.multiply(earned))
    return frozen_matrix(earned)


def entry_rows(matrix: Sparse) -> NDArray[np.int32]:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def with_entries(matrix: Sparse, entries: Floats) -> Sparse:
    """Return a matrix that shares the pattern of `matrix` and holds `entries`."""
    return scipy.sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def without_diagonal(matrix: Sparse) -> Sparse:
    """Drop the diagonal of `matrix`, in place, and return it."""
    matrix.data[matrix.indices == entry_rows(matrix)] = 0
    matrix.eliminate_zeros()
    return matrix


def row_sums(matrix: Any) -> Floats:
    """Return the sum of each row of a sparse matrix."""
    return np.asarray(matrix @ np.ones(matrix.shape[1]))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Make `array` read-only and return it."""
    array.flags.writeable = False
    return array


def frozen_matrix(matrix: Sparse) -> Sparse:
    """Put `matrix` in canonical form, make its arrays read-only and return it."""
    matrix.sum_duplicates()
    for array in (matrix.data, matrix.indices, matrix.indptr):
        frozen(array)
    return matrix


def _numeric(label: str, value: Any) -> Any:
    """Return `value` as a dense or sparse array of real numbers, which may share its memory."""
    if scipy.sparse.issparse(value):
        array: Any = value
    elif isinstance(value, np.ma.MaskedArray) and np.ma.getmaskarray(value).any():
        raise ModelError(f"{label} has masked entries; replace them first, for example with .filled(0)")
    else:
        try:
            array = np.asarray(value)
        except ValueError:
            raise ModelError(f"{label} is ragged: all its rows must have the same length") from None
    if array.dtype == object:
        return _from_objects(label, array)
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{label} must hold real numbers, not values of type {array.dtype}")
    return array


def _from_objects(label: str, array: NDArray[np.object_]) -> Floats:
    """Convert fractions, huge integers and the like, naming the first entry that is no number."""
    if array.ndim == 0:
        raise ModelError(f"{label} must be an array of numbers, not {type(array.item()).__name__}")
    converted = np.empty(array.shape)
    for place, item in np.ndenumerate(array):
        if not isinstance(item, numbers.Real):
            raise ModelError(f"{label}{list(place)} must be a real number, not {type(item).__name__}")
        try:
            converted[place] = float(item)
        except OverflowError:
            converted[place] = np.inf
    return converted


def _doubles(values: Any) -> Floats:
    """Copy to double precision; what does not fit becomes infinite, to be refused by its place."""
    with np.errstate(over="ignore"):
        return np.array(values, dtype=np.float64)


def _state_reward(label: str, given: Any) -> Floats:
    vector = _doubles(given if isinstance(given, np.ndarray) else given.toarray())
    bad = ~np.isfinite(vector)
    if bad.any():
        state = int(bad.argmax())
        raise ModelError(f"{label}[{state}] is {vector[state]}; every entry must be finite")
    return frozen(vector)


def _square(label: str, given: Any) -> Sparse:
    """Copy a square array to sorted rows of finite doubles, without duplicates or stored zeros."""
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise ModelError(f"{label} must be a square matrix with a row per state, but has shape {given.shape}")
    if max(given.shape[0], getattr(given, "nnz", 0)) > LARGEST_CHAIN:
        raise ModelError(f"{label} is too large: the limit is {LARGEST_CHAIN:,} states or transitions")
    try:
        matrix = _compressed_rows(given)
    except ValueError as error:
        raise ModelError(f"{label} is not a valid sparse matrix: {error}") from None
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    _refuse_entries(label, matrix, ~np.isfinite(matrix.data), "every entry must be finite")
    return matrix


def _compressed_rows(given: Any) -> Sparse:
    # Entries are widened before duplicates are added, since narrow types overflow. SciPy's own
    # astype would add them first, and in the caller's matrix.
    if isinstance(given, np.ndarray):
        rows, columns = np.nonzero(given)
        return scipy.sparse.csr_array((_doubles(given[rows, columns]), (rows, columns)), shape=given.shape)
    if given.format in ("csr", "csc"):
        arrays = (_doubles(given.data), given.indices.copy(), given.indptr.copy())
        copy = type(given)(arrays, shape=given.shape)
        copy.check_format(full_check=True)
        return scipy.sparse.csr_array(copy)
    entries = given.tocoo()
    return scipy.sparse.csr_array((_doubles(entries.data), entries.coords), shape=given.shape)


def _refuse_entries(label: str, matrix: Sparse, bad: Flags, rule: str) -> None:
    if bad.any():
        entry = int(bad.argmax())
        row = int(np.searchsorted(matrix.indptr, entry, side="right")) - 1
        raise ModelError(f"{label}[{row}, {matrix.indices[entry]}] is {matrix.data[entry]:.10g}; {rule}")


def _finite_row_sums(label: str, matrix: Any) -> Floats:
    totals = row_sums(matrix)
    bad = ~np.isfinite(totals)
    if bad.any():
        raise ModelError(f"the sum of row {bad.argmax()} of {label} overflows; use smaller numbers")
    return totals


def _tolerance(matrix: Sparse, dtype: np.dtype[Any]) -> Floats:
    """Return the relative error that rounding can explain in the sum of each row."""
    if dtype.kind == "f" and dtype.itemsize < 8:
        epsilon = float(np.finfo(dtype).eps)
    elif dtype.kind == "f" and _was_single_precision(matrix.data):
        epsilon = float(np.finfo(np.float32).eps)
    else:
        epsilon = _EPSILON
    rounding = epsilon * (2 + np.sqrt(np.diff(matrix.indptr)))
    # The floor lets through numbers that were printed to nine digits and read back.
    return np.asarray(np.clip(rounding, 1e-8, 1e-2))


def _was_single_precision(values: Floats) -> bool:
    """Tell whether `values` look like rounded single-precision numbers, widened since."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    if not np.array_equal(narrow, values):
        return False
    # Small whole numbers fit single precision without having been rounded.
    return bool(((narrow != np.rint(narrow)) | (np.abs(narrow) > 2**24)).any())


def _differ(totals: Floats, expected: Floats | float, tolerance: Floats) -> Flags:
    with np.errstate(over="ignore"):
        return np.asarray(np.abs(totals - expected) > tolerance * np.abs(expected))
