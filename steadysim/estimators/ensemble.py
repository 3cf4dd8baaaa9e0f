"""Batch means over independent paths: where the warm-up ends, and whether the paths have mixed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import fdtri, ndtri, stdtrit

from steadysim._typing import Flags, Floats
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.estimators.means import ratio_residuals, read_means
from steadysim.estimators.spread import normalized
from steadysim.estimators.sums import Layout, Sums, Timeline, regroup

# Per path: the batches that are checked for correlation, and the longer ones that give the variance.
_SHORT_BATCHES = 16
_LONG_BATCHES = 4
_MOST_GROUPS = 512
# The chance that one checkpoint of a sound run raises a given alarm, over all measures.
_FALSE_ALARM = 1e-3
# Neighbouring short batches this correlated mean that a path spans about 60 correlation times.
_MOST_CORRELATION = 0.15
# The same about each path's own mean, where a random walk in 16 batches has 0.75 and noise has -0.06.
_WANDERING = 0.5
# A number of customers that moves by less than this share of itself has settled.
_STILL = 1e-3

_DRIFTING = Diagnostic(
    "still drifting at the end of the run: the model may grow without a steady state, or start far from "
    "it; check its stability, start nearer the long-run values, or run longer"
)
_WARMING_UP = Diagnostic(
    "the start-up transient fills much of the run; run longer, or start in a typical state"
)
_FILLING = Diagnostic(
    "the number of customers has not settled, so this may yet change: the system may be overloaded, or "
    "still filling up; check its stability, or run longer"
)
_DISAGREEING = Diagnostic(
    "independent paths disagree, as when a model seldom switches between regimes, or never; run longer"
)
_CORRELATED = Diagnostic(
    "the run is too short for the model's memory, so its batches are correlated; run longer", 3
)


@dataclass(frozen=True)
class Ensemble:
    """What batch means found."""

    interims: dict[str, InterimEstimate]
    sums: Sums
    timeline: Timeline
    # The mean simulated time dropped from a path.
    warmup: float
    # No measure shows a transient, correlated batches or paths that disagree.
    mixed: bool


def read_ensemble(
    batches: Floats, layout: Layout, level: float, crowds: Sequence[int] = (), least_warmup: float = 0.0
) -> Ensemble:
    """Estimate every ratio from totals shaped (batches, paths, columns), after removing warm-up.

    The columns `crowds` count customers. Until those have settled no ratio has, however steady it looks:
    an overloaded queue loses nobody while its room is filling. At least the time `least_warmup` is removed.
    """
    paths, columns = batches.shape[1:]
    diagnostics: list[tuple[Diagnostic, Flags]] = []
    cut, filling = len(batches) // 16, False
    if layout.ratios and len(batches) >= 16:
        numerators, denominators = batches[:, :, layout.numerators], batches[:, :, layout.denominators]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            cut, unsettled, drifting = _find_warmup(numerators, denominators)
            if crowds:
                own_cut, filling = _check_crowds(batches[:, :, list(crowds)], batches[:, :, :1])
                cut = max(cut, own_cut)
            known_cut = int(np.searchsorted(batches[:, :, 0].mean(axis=1).cumsum(), least_warmup)) + 1
            filling |= known_cut > len(batches) // 4
            cut = max(cut, min(known_cut, len(batches) // 4))
            correlated, disagreeing = _check_mixing(
                regroup(numerators[cut:], _SHORT_BATCHES), regroup(denominators[cut:], _SHORT_BATCHES)
            )
        # In order of precedence: each of these faults also sets off the tests after it.
        diagnostics = [
            (_DRIFTING, drifting),
            (_WARMING_UP, unsettled),
            (_DISAGREEING, disagreeing),
            (_CORRELATED, correlated),
        ]
    elif layout.ratios:
        diagnostics = [(_CORRELATED, np.ones(len(layout.ratios), dtype=bool))]

    kept = regroup(batches[cut:], max(1, min(_SHORT_BATCHES, _MOST_GROUPS // paths)))
    sums = Sums(layout, kept.swapaxes(0, 1).reshape(-1, columns), paths, _LONG_BATCHES)
    interims = read_means(sums, level)
    mixed = True
    for index, (name, interim) in enumerate(interims.items()):
        own = [diagnostic for diagnostic, applies in diagnostics if applies[index] and not interim.flat]
        if found := [*own, *[_FILLING] * filling]:
            interims[name], mixed = interim.doubted(found[0]), False
    warmup = float(batches[:cut, :, 0].sum()) / paths
    return Ensemble(interims, sums, Timeline(batches.sum(axis=1), cut), warmup, mixed)


def shared_swings(sums: Sums) -> dict[str, float]:
    """Return how far some estimates depend on where the run ends in a cycle that all its paths share.

    Paths that start alike stay in phase for long if the model has a regular cycle, so the errors from their
    last, partial cycles add up. An F test for an effect of the batch's number shows whether they do.
    """
    layout, paths = sums.layout, sums.paths
    if paths < 2 or (count := len(sums.groups) // paths) < 2 or not layout.ratios:
        return {}
    residuals = ratio_residuals(sums.groups[:, layout.numerators], sums.groups[:, layout.denominators])[1]
    z, scale = normalized(residuals.reshape(paths, count, -1))
    common = z.mean(axis=0)
    threshold = fdtri(count - 1, count * (paths - 1), 1 - _FALSE_ALARM / len(layout.ratios))
    in_phase = paths * common.var(axis=0, ddof=1) > threshold * z.var(axis=0, ddof=1).mean(axis=0)
    swings = paths * scale * np.ptp(common.cumsum(axis=0), axis=0)
    return {name: float(swings[index]) for index, name in enumerate(layout.ratios) if in_phase[index]}


def _find_warmup(numerators: Floats, denominators: Floats) -> tuple[int, Flags, Flags]:
    """Return the batches to cut, the measures that have not settled by half way, and those drifting.

    The first sixteenth always goes, which unlike a cut fitted to the data cannot bias the rest. Each
    window of doubling length is compared with the second half, path by path, and the cut moves to the
    end of the window after the last one that differs.
    """
    count, paths, measures = numerators.shape
    edges = [0, count // 16, count // 8, count // 4, count // 2]
    half, three_quarters = edges[-1], 3 * count // 4
    late_mean = numerators[half:].sum(axis=(0, 1)) / denominators[half:].sum(axis=(0, 1))
    z, scale = normalized(numerators - late_mean * denominators)
    threshold = -stdtrit(paths - 1, _FALSE_ALARM / (8 * measures))
    rounding = 1e-10 * np.abs(numerators).max(axis=(0, 1)) / scale

    def differs(window: slice, reference: slice) -> Flags:
        share = denominators[window].sum(axis=(0, 1)) / denominators[reference].sum(axis=(0, 1))
        reference_totals = z[reference].sum(axis=0)
        gaps = z[window].sum(axis=0) - share * reference_totals
        # A window in which a rare event happens not to occur has no variance of its own.
        variance = np.maximum(gaps.var(axis=0, ddof=1), share * reference_totals.var(axis=0, ddof=1))
        error = np.sqrt(variance / paths)
        # Identical paths of a periodic model still differ by what one batch can hold.
        error = np.where(
            error > rounding, error, np.maximum(np.abs(z[reference]).max(axis=(0, 1)) / 2, rounding)
        )
        return np.asarray(np.abs(gaps.mean(axis=0)) > threshold * error)

    early = [differs(slice(start, end), slice(half, None)) for start, end in pairwise(edges)]
    last = max((index for index, found in enumerate(early) if found.any()), default=-1)
    drifting = early[-1] & differs(slice(half, three_quarters), slice(three_quarters, None))
    return edges[min(last + 2, len(edges) - 1)], early[-1], drifting


def _check_crowds(counts: Floats, times: Floats) -> tuple[int, bool]:
    """Return the batches to cut, and whether some count still drifts or wanders like a random walk."""
    times = np.broadcast_to(times, counts.shape)
    cut, unsettled, _ = _find_warmup(counts, times)
    counts, times = regroup(counts[cut:], _SHORT_BATCHES), regroup(times[cut:], _SHORT_BATCHES)
    # Identical paths with a short period differ from batch to batch only by where the batches end in it.
    varied = np.ptp(counts, axis=1).any(axis=0)
    # Without noise even the effect of a batch's ends is significant, so a change must also be of some size.
    levels = counts.sum(axis=1) / times.sum(axis=1)
    moved = np.ptp(levels, axis=0) > _STILL * levels.mean(axis=0)
    return cut, bool((moved & (unsettled | (varied & _wanders(_residuals(counts, times))))).any())


def _residuals(numerators: Floats, denominators: Floats) -> Floats:
    measures = numerators.shape[2]
    residuals = ratio_residuals(numerators.reshape(-1, measures), denominators.reshape(-1, measures))[1]
    return normalized(residuals)[0].reshape(numerators.shape)


def _wanders(z: Floats) -> Flags:
    """Say for which measures the batches of a path are strongly correlated about its own mean."""
    own = z - z.mean(axis=0)
    return np.asarray((own[1:] * own[:-1]).sum(axis=(0, 1)) > _WANDERING * (own * own).sum(axis=(0, 1)))


def _check_mixing(numerators: Floats, denominators: Floats) -> tuple[Flags, Flags]:
    """Return the measures whose batches are correlated, and those on which the paths disagree."""
    count, paths, measures = numerators.shape
    z = _residuals(numerators, denominators)
    squares = (z * z).sum(axis=(0, 1))
    correlation = (z[1:] * z[:-1]).sum(axis=(0, 1)) / squares * count / (count - 1)
    noise = -ndtri(0.025 / measures) / math.sqrt(paths * (count - 1))

    halves = regroup(z, 2)
    between = (halves.sum(axis=0) ** 2).sum(axis=0) / (paths - 1)
    within = ((halves[0] - halves[1]) ** 2).sum(axis=0) / paths
    disagreeing = between > within * fdtri(paths - 1, paths, 1 - _FALSE_ALARM / measures)
    # Paths that are merely short wander apart, and are correlated about their own means too. Paths in
    # different regimes are steady about theirs.
    return (correlation > _MOST_CORRELATION + noise) | disagreeing, disagreeing & ~_wanders(z)
