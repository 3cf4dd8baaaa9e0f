import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from steadysim._core.accumulators import Batches, Cycles


def cycles_of(rows, groups=8):
    accumulator = Cycles(3, groups, [1, 2], [0, 1])
    accumulator.add(rows)
    return accumulator


@given(st.integers(0, 2**32), st.lists(st.integers(0, 40), min_size=1, max_size=5))
def test_merging_cycles_equals_one_pass(seed, sizes):
    rng = np.random.default_rng(seed)
    parts = [rng.exponential(size=(size, 3)) for size in sizes]
    merged, whole = cycles_of(np.empty((0, 3))), cycles_of(np.concatenate(parts))
    for part in parts:
        merged.merge(cycles_of(part))
    assert merged.count == whole.count == sum(sizes)
    for name in ("means", "squares", "products", "groups"):
        np.testing.assert_allclose(getattr(merged, name), getattr(whole, name), rtol=1e-12, atol=1e-12)


def test_cycle_moments_are_centered():
    rows = np.random.default_rng(1).normal(size=(1000, 3))
    found = cycles_of(rows + 1e9)
    moments = np.cov(rows.T) * 999
    np.testing.assert_allclose(found.squares, moments.diagonal(), rtol=1e-6)
    np.testing.assert_allclose(found.products, [moments[1, 0], moments[2, 1]], atol=1e-3)
    np.testing.assert_allclose(found.groups, (rows + 1e9).reshape(-1, 8, 3).sum(axis=0))


@given(st.integers(0, 300))
def test_batches_hold_consecutive_totals_in_fixed_memory(count):
    rows = np.arange(2.0 * count).reshape(count, 2)
    batches = Batches(2, 8, 1)
    batches.add(rows)
    size = batches.batch_size
    assert count < 8 * size <= max(2 * count, 8)
    expected = [rows[start : start + size].sum(axis=0) for start in range(0, count, size)]
    np.testing.assert_array_equal(batches.totals, np.reshape(expected, (-1, 2)))


def test_accumulators_survive_pickling():
    batches = Batches(3, 8, 1)
    batches.add(np.ones((21, 3)))
    for accumulator in (batches, cycles_of(np.eye(3))):
        assert pickle.loads(pickle.dumps(accumulator)) == accumulator


@pytest.mark.parametrize(
    ("kind", "state"),
    [
        (Batches, (99, 1, 8, np.zeros(8))),
        (Batches, (0, 0, 8, np.zeros(8))),
        (Batches, (0, 1, 8, np.zeros(3))),
        (Cycles, (0, [5], [0], np.zeros(2), np.zeros(2), np.zeros(1), np.zeros(4))),
        (Cycles, (0, [1], [0], np.zeros(2), np.zeros(2), np.zeros(1), np.zeros(0))),
        (Cycles, (0, [], [], np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(4))),
    ],
)
def test_damaged_state_is_refused(kind, state):
    with pytest.raises(ValueError, match="inconsistent"):
        kind.__new__(kind).__setstate__(state)
