"""Control variates: columns of known mean zero, regressed out of the measures.

The coefficients applied to a fold of groups are fitted on the other folds, so the fit adds no bias
and its error shows in the residuals. The outcome is again `Sums`, which every estimator can read.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steadysim._typing import Flags, Floats
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import InterimEstimate
from steadysim.estimators.means import centred, ratio_residuals, read_means
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Layout, Ratio, Sums

_FOLDS = 16
GROUPS_PER_CONTROL = 8
MOST_CONTROLS = 32
# A control is left out if fewer groups than this carry its variance, as when its moments do not exist.
_LEAST_EVIDENCE = 5.0
# Directions this much weaker than the strongest are collinearity plus rounding.
_RANK_TOLERANCE = 1e-10
# Controls must win by this much, to allow for error in the variances and in the counted work.
MARGIN = 1.15
# A control's mean, or their joint correction, is not believed beyond this many standard errors.
_MOST_DEVIATION = 4.0


def controlled_numerators(sums: Sums, controls: Sequence[int]) -> tuple[Floats, Floats]:
    """Return each ratio's numerators less their fit on the columns `controls`, and the fit's coefficients.

    The first is shaped (groups, ratios), and the second, from all folds together, (ratios, columns).
    """
    layout, groups = sums.layout, sums.groups
    numerators, coefficients = groups[:, layout.numerators], np.zeros((len(layout.ratios), groups.shape[1]))
    offered = np.array(controls[: len(groups) // GROUPS_PER_CONTROL], dtype=np.int64)
    times, denominators = groups[:, :1], groups[:, layout.denominators]
    known = denominators.sum(axis=0) > 0
    if len(groups) >= 2 * _FOLDS and times.sum() > 0 and known.any():
        targets = centred(numerators[:, known], denominators[:, known])
        usable = offered[_usable(groups[:, offered], targets, times, sums)]
        fit, coefficients[np.ix_(known, usable)] = _fitted(targets, times, groups[:, usable])
        numerators[:, known] = _allow_for_fit(numerators[:, known] - fit, denominators[:, known], len(usable))
    return numerators, coefficients


def _is_balanced(mean: Floats | float, error: Floats | float, evidence: Floats | float) -> Flags:
    """Say whether something of mean zero has been seen on both sides of it.

    A control is the difference between some events and their expected number. If a kind of event has not come
    at all, only the expectation shows, and a fit can use it to explain away whatever went with it. Residuals
    that all have one sign put the mean at least the root of their evidence from 0, in standard errors
    (Hölder's inequality), so the fewer groups carry the variance, the less deviation is allowed.
    """
    return np.asarray(np.abs(mean) <= np.fmin(_MOST_DEVIATION, 0.75 * np.sqrt(evidence)) * error)


def improved(controlled: Estimate, before: InterimEstimate, lowest: float, highest: float) -> Estimate | None:
    """Return a controlled estimate with its gain, if it is in range, near the plain one and worth using."""
    plain = before.plain
    near = _is_balanced(controlled.estimate - plain.estimate, plain.standard_error, before.evidence)
    tighter = plain.standard_error**2 > MARGIN * controlled.standard_error**2
    if not (near and tighter and lowest <= controlled.estimate <= highest):
        return None
    return replace(controlled, variance_reduction=(plain.standard_error / controlled.standard_error) ** 2)


def estimate_share(sums: Sums, chosen: Floats, total: Floats, level: float) -> InterimEstimate:
    """Estimate a share of a histogram from each group's totals, under the layout's controls if they help."""
    controls = sums.groups[:, list(sums.layout.controls)]
    groups = np.column_stack([sums.groups[:, 0], chosen, total, controls])
    own = replace(sums, layout=Layout({"": Ratio(1, 2)}), groups=groups)
    plain = read_means(own, level)[""]
    if controls.size == 0 or plain.diagnostics:
        return plain
    numerators = controlled_numerators(own, range(3, groups.shape[1]))[0]
    fitted = with_numerators(own, {"": numerators[:, 0]}, sums.layout.least_error)
    controlled = read_means(fitted, level)[""]
    better = None if controlled.diagnostics else improved(controlled.plain, plain, 0, 1)
    return plain if better is None else replace(controlled, plain=better)


def _allow_for_fit(numerators: Floats, weights: Floats, controls: int) -> Floats:
    """Spread the groups out a little, keeping their total.

    Each fold's noise is in the others' coefficients, which correlates their errors. That adds about
    controls / groups to the variance, and more in proportion to the kurtosis.
    """
    residuals = centred(numerators, weights)
    extra = np.nan_to_num(controls / (3 * spread(residuals).evidence))
    return np.asarray(numerators + residuals * (np.sqrt(1 + extra) - 1))


def with_numerators(sums: Sums, numerators: dict[str, Floats], plain_share: float) -> Sums:
    """Return sums in which the named ratios have new numerators, in columns of their own at the end.

    Each also gets a share of its plain residuals, taken from far-off groups. That leaves the
    estimate as it is, and puts a floor under its error and that of any function of the means.
    """
    ratios = dict(sums.layout.ratios)
    added: list[Floats] = []
    for name, controlled in numerators.items():
        ratio = ratios[name]
        plain, weights = sums.groups[:, ratio.numerator], sums.groups[:, ratio.denominator]
        residuals = centred(plain, weights)
        ratios[name] = Ratio(sums.groups.shape[1] + len(added), ratio.denominator, ratio.offset)
        added.append(controlled + plain_share * np.roll(residuals, len(residuals) // 2))
    layout = replace(sums.layout, ratios=ratios)
    return replace(sums, layout=layout, groups=np.column_stack([sums.groups, *added]))


def _usable(controls: Floats, targets: Floats, weights: Floats, sums: Sums) -> Flags:
    if controls.size == 0:
        return np.zeros(0, dtype=bool)
    means, residuals = ratio_residuals(controls, weights)
    found = spread(residuals, paths=sums.paths, units=sums.units)
    # One long cycle may dominate measure and control alike, and is then just what the control removes.
    of_measures = spread(targets).evidence
    plausible = found.evidence >= np.fmin.reduce(of_measures / 3, initial=_LEAST_EVIDENCE)
    return np.asarray(plausible & _is_balanced(means, found.standard_error, found.evidence))


def _fitted(targets: Floats, weights: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """Return what the controls explain of each centred target, fold by fold, and their coefficients."""
    if controls.size == 0:
        return np.zeros_like(targets), np.zeros((targets.shape[1], 0))
    basis, recipe = _orthonormal(centred(controls, weights))
    offsets = (recipe * (controls.sum(axis=0) / weights.sum())[:, None]).sum(axis=0)
    # The basis has sums of zero; the controls themselves are that plus their chance means.
    originals = basis + weights * offsets

    rank = basis.shape[1]
    edges = np.arange(_FOLDS) * len(basis) // _FOLDS
    grams = np.add.reduceat(basis[:, :, None] * basis[:, None, :], edges)
    folds = np.searchsorted(edges, np.arange(len(basis)), side="right") - 1
    fits, overall = [], []
    # A few targets at a time keep the products in the processor's cache.
    for block in np.array_split(targets, 1 + targets.shape[1] // 64, axis=1):
        products = np.add.reduceat(basis[:, :, None] * block[:, None, :], edges)
        coefficients = _solve((1 + 1e-10) * np.eye(rank) - grams, products.sum(axis=0) - products)
        fits.append((originals[:, :, None] * coefficients[folds]).sum(axis=1))
        overall.append((recipe[:, :, None] * products.sum(axis=0)).sum(axis=1).T)
    return np.hstack(fits), np.vstack(overall)


# These two stand in for LAPACK, whose last bits depend on the processor and its number of threads.


def _orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """Return an orthonormal basis by modified Gram-Schmidt, and the matrix that makes it from `columns`."""
    size, scale = len(columns), np.abs(columns).max(axis=0)
    rows = np.vstack([columns, np.eye(len(scale))]).T / scale[:, None]
    kept = []
    for index, row in enumerate(rows):
        length = np.sqrt((row[:size] ** 2).sum())
        if length > _RANK_TOLERANCE:
            row /= length
            later = rows[index + 1 :]
            later -= (later[:, :size] * row[:size]).sum(axis=1, keepdims=True) * row
            kept.append(index)
    return rows[kept, :size].T, rows[kept, size:].T


def _solve(matrices: Floats, sides: Floats) -> Floats:
    """Solve a stack of positive definite systems by Gauss-Jordan elimination."""
    size = matrices.shape[1]
    both = np.concatenate([matrices, sides], axis=2)
    for pivot in range(size):
        row = both[:, pivot] / np.maximum(both[:, pivot, pivot, None], 1e-10)
        both -= both[:, :, pivot, None] * row[:, None, :]
        both[:, pivot] = row
    return both[:, :, size:]
