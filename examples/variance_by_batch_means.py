"""The variance of M/M/1 sojourn times by batch means: the experiment of Muñoz and Glynn (1997).

The variance is a function of two means, so each of three point estimators can be paired with each of
two estimators of variability. Usage: python variance_by_batch_means.py [replications]
"""

import sys
import warnings

import numpy as np

import steadysim as ss

LOAD, VARIANCE = 0.8, 25.0
# Customers and batches. Every batch is a whole number of blocks.
DESIGNS = [(25_000, 5), (25_000, 20), (75_000, 10), (150_000, 5), (150_000, 20)]
BLOCK = 1250
POINTS, VARIABILITIES = ["classical", "batch_means", "jackknife"], ["batch_means", "jackknife"]


def block_moments(rng: np.random.Generator, customers: int) -> np.ndarray:
    """Return the mean sojourn and mean squared sojourn of each block, starting in the steady state."""
    service, gaps = rng.standard_exponential((2, customers))
    service[0] /= 1 - LOAD
    # Lindley's recursion for the waits, as a random walk less its running minimum.
    walk = np.append(0.0, np.cumsum(service[:-1] - gaps[1:] / LOAD))
    sojourns = (walk - np.minimum.accumulate(walk) + service).reshape(-1, BLOCK)
    return np.column_stack([sojourns.mean(axis=1), np.vecdot(sojourns, sojourns) / BLOCK])


def variance(means: np.ndarray) -> float:
    return means[1] - means[0] ** 2


def errors_and_half_widths(moments: np.ndarray, batches: int) -> list[float]:
    # The point does not depend on the variability, nor the width on the point, so three calls give all six.
    found = [
        ss.batch_means(
            moments, variance, batches=batches, point=point, variability=kind, confidence_level=0.9
        )
        for point, kind in zip(POINTS, ["batch_means", *VARIABILITIES], strict=True)
    ]
    return [one.estimate - VARIANCE for one in found] + [one.half_width for one in found[1:]]


def experiment(replications: int) -> np.ndarray:
    """Return three errors and two half-widths for each design and replication."""
    rng = np.random.default_rng(1997)
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SteadyStateWarning)
        for _ in range(replications):
            moments = block_moments(rng, max(DESIGNS)[0])
            rows.append([errors_and_half_widths(moments[: size // BLOCK], m) for size, m in DESIGNS])
    return np.swapaxes(rows, 0, 1)


if __name__ == "__main__":
    print("customers batches point          bias  coverage of 90% intervals (mean half-width)")
    print(f"{'':38}{VARIABILITIES[0]:16}{VARIABILITIES[1]}")
    outcomes = experiment(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
    for (size, batches), outcome in zip(DESIGNS, outcomes, strict=True):
        for point, error in zip(POINTS, outcome.T[:3], strict=True):
            cells = [f"{np.mean(abs(error) <= half):.3f} ({half.mean():.2f})" for half in outcome.T[3:]]
            print(f"{size:9,} {batches:7} {point:12} {error.mean():6.2f}  {'    '.join(cells)}")
