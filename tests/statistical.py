"""Assertions with tolerances from standard errors."""

import math
import warnings
from contextlib import contextmanager

import steadysim as ss
from steadysim import _core


def assert_agrees(found, truth, *, within=None, truth_error=0.0):
    """`found` is reliable and within 4 standard errors of `truth`.

    `within` bounds those 4 errors relative to the truth, so that a wide interval cannot pass.
    """
    tolerance = 4 * math.hypot(found.standard_error, truth_error)
    assert found.reliable, found.warnings
    assert abs(found.estimate - truth) <= tolerance + 1e-14 * abs(truth), f"{found} misses {truth}"
    assert within is None or tolerance <= within * abs(truth), f"{found} is too wide to test {truth}"


def covers(found, truth):
    low, high = found.confidence_interval()
    return low <= truth <= high


def assert_coverage(estimates, truth, level=0.95):
    """The intervals cover no less often than `level`, up to 4 binomial standard errors."""
    hits = [covers(found, truth) for found in estimates]
    floor = level - 4 * math.sqrt(level * (1 - level) / len(hits))
    assert sum(hits) / len(hits) >= floor, f"{sum(hits)} of {len(hits)} intervals cover"


@contextmanager
def quietly():
    """Let doubtful estimates through; elsewhere the tests treat their warning as an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SteadyStateWarning)
        yield


@contextmanager
def baseline_build():
    was_baseline = _core.isa() == "baseline"
    _core.use_baseline(True)
    try:
        yield
    finally:
        _core.use_baseline(was_baseline)


def assert_same_bits(run):
    """`run(workers=...)` returns the same for any number of workers and for both builds."""

    def outcome(workers):
        found = run(workers=workers)
        return found.to_json() if isinstance(found, ss.Result) else found

    first = outcome(1)
    assert outcome(2) == first
    assert outcome(5) == first
    with baseline_build():
        assert outcome(2) == first


def assert_right_or_flagged(found, truth):
    """Fail if an estimate is called reliable, and yet is about four standard errors from the truth."""
    assert not found.reliable or abs(found.estimate - truth) <= 2 * found.half_width + 1e-9 * truth, found
