"""Where the start-up transient of one long series ends.

An eager rule does harm: it cuts off an early busy spell that belongs to the steady state, and leaves
a mean too low with an interval too narrow. So nothing is cut unless the series starts somewhere that
its second half never goes.
"""

from __future__ import annotations

import math

import numpy as np

from steadysim._typing import Floats

# Fewer observations or batches than this can give no evidence of a transient.
FEWEST_BATCHES = 16
# A start is out of place beyond both this multiple of the farthest later batch and this many deviations.
_BEYOND_RANGE = 1.3
_BEYOND_DEVIATIONS = 4.0
# The same for a swing that follows a start at a typical value, as in an epidemic.
_SWING_BEYOND_RANGE = 5.0
# Part of a transient is hidden in the noise, so the cut goes this far past where it was last seen.
_MARGIN = 1.5


def find_warmup(numerators: Floats, denominators: Floats) -> tuple[int, bool]:
    """Return how many batches to cut, at most half, and whether the series settled in its first quarter."""
    count = len(numerators)
    half = count // 2
    weight = denominators[half:].sum()
    if count < FEWEST_BATCHES or weight == 0:
        return 0, True
    residuals = numerators - numerators[half:].sum() / weight * denominators
    rounding = 1e-9 * float(np.abs(numerators[half:]).max())
    # Scaled by the second half alone, so that a wild first value hides nothing.
    scale = float(np.abs(residuals[half:]).max()) + rounding or float(np.abs(residuals).max()) or 1.0
    with np.errstate(over="ignore"):
        residuals = np.clip(np.where(np.abs(residuals) > rounding, residuals / scale, 0.0), -1e100, 1e100)

    limits = _limits(residuals[half:])
    cut = _early_swing(residuals, max(limits[1]))
    while cut <= half and (excursion := _leading_excursion(residuals[cut:], limits)):
        cut += excursion
    return min(math.ceil(_MARGIN * cut), half), cut <= count // 4


def _window_means(residuals: Floats, size: int) -> Floats:
    return np.asarray(residuals[: len(residuals) // size * size].reshape(-1, size).mean(axis=1))


def _limits(reference: Floats) -> dict[int, tuple[float, float]]:
    """Return, for windows of doubling size, how far below and above zero a mean is out of place."""
    limits = {}
    size = 1
    while len(reference) >= 8 * size:
        means = _window_means(reference, size)
        least = _BEYOND_DEVIATIONS * math.sqrt(means @ means / (len(means) - 1))
        limits[size] = max(least, -_BEYOND_RANGE * means.min()), max(least, _BEYOND_RANGE * means.max())
        size *= 2
    return limits


def _leading_excursion(residuals: Floats, limits: dict[int, tuple[float, float]]) -> int:
    """Return the batches until the first return to the mean, if the first window of any size is off."""
    for size, (below, above) in limits.items():
        lead = residuals[:size].mean()
        side = 1.0 if lead > 0 else -1.0
        if abs(lead) <= (above if lead > 0 else below):
            continue
        # A transient is there from the start and lasts, unlike a busy spell or an outlier.
        parts = _window_means(residuals[:size], max(1, size // 4))
        if side * min(parts[0], np.median(parts), key=lambda mean: side * mean) >= abs(lead) / 2:
            returned = np.flatnonzero(side * _window_means(residuals, size) <= 0)
            return int(returned[0]) * size if len(returned) else len(residuals)
    return 0


def _early_swing(residuals: Floats, limit: float) -> int:
    """Return the end of the last three batches running, in the first eighth, that are far out of range."""
    far = np.abs(residuals[: len(residuals) // 8]) > limit * _SWING_BEYOND_RANGE / _BEYOND_RANGE
    lasting = np.flatnonzero(far[2:] & far[1:-1] & far[:-2])
    return int(lasting[-1]) + 2 if len(lasting) else 0
