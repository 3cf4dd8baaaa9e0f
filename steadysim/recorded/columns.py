"""Sums the series of one or more runs into the columns that the estimators read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from steadysim import _checks
from steadysim._core import series as core
from steadysim._typing import Floats
from steadysim.errors import DataError
from steadysim.estimators.sums import Histogram, Layout, Ratio
from steadysim.recorded.series import Record

_MOST_BINS = 512
_SAMPLE = 16_384


class SeriesColumns:
    """Column 0 is the clock. Each series then has its weight and total, and each ratio two plain totals."""

    def __init__(self, runs: Sequence[Record], ratios: Mapping[str, tuple[str, str]]) -> None:
        self._runs, self._ratios = runs, ratios
        first = runs[0]
        measures = {}
        for index, (name, track) in enumerate(first.tracks.items()):
            typical = np.sort(track.sample(first.start + first.length // 2, first.end, 63))
            offset = float(typical[len(typical) // 2]) if len(typical) and not track.per_time else 0.0
            measures[name] = Ratio(2 * index + 2, 0 if track.per_time else 2 * index + 1, offset)
        for index, (name, pair) in enumerate(ratios.items(), len(measures)):
            if name in first.tracks or not isinstance(pair, tuple | list) or len(pair) != 2:
                raise DataError(f"ratios must map new names to (numerator, denominator), unlike {name!r}")
            for part in pair:
                if not isinstance(part, str) or part not in first.tracks:
                    raise DataError(f"ratio {name!r}: {_checks.unknown_name('series', part, first.tracks)}")
            measures[str(name)] = Ratio(2 * index + 2, 2 * index + 1)
        self.layout = Layout(measures)

    def totals(self, edges: Sequence[Floats]) -> Floats:
        """Return the totals between each run's edges, shaped (stretches, runs, columns)."""
        found = np.stack([self.of_run(*pair) for pair in zip(self._runs, edges, strict=True)], axis=1)
        return check_size(found)

    def of_run(self, run: Record, edges: Floats) -> Floats:
        """Return the totals between one run's edges, shaped (stretches, columns)."""
        columns, plain = [np.diff(edges)], {}
        for name in self._runs[0].tracks:
            offset = self.layout.ratios[name].offset
            weights, totals = (
                core.totals(*run.tracks[name].stretches(edges, run.end), offset).reshape(-1, 2).T
            )
            columns += [weights, totals]
            with np.errstate(over="ignore", invalid="ignore"):
                plain[name] = totals + offset * weights
        for numerator, denominator in self._ratios.values():
            columns += [plain[denominator], plain[numerator]]
        return np.column_stack(columns)

    def histograms(self, edges: Sequence[Floats]) -> tuple[Layout, list[Floats]]:
        """Return the layout with each series' histogram, and the further columns that hold them."""
        histograms, blocks = {}, []
        column = 1 + 2 * len(self.layout.ratios)
        pairs = list(zip(self._runs, edges, strict=True))
        for name in self._runs[0].tracks:
            size = 1 + _SAMPLE // len(pairs)
            sample = np.concatenate([run.tracks[name].sample(own[0], own[-1], size) for run, own in pairs])
            if not len(sample):
                continue
            bins = _bin_edges(np.sort(sample))
            weights, least, greatest = zip(
                *(core.histogram(*run.tracks[name].stretches(own, run.end), bins) for run, own in pairs),
                strict=True,
            )
            lower, upper = np.min(least, axis=0), np.max(greatest, axis=0)
            if (occupied := lower <= upper).any():
                histograms[name] = Histogram(column, lower[occupied], upper[occupied])
                blocks.append(
                    np.reshape(weights, (len(pairs), -1, len(lower))).swapaxes(0, 1)[:, :, occupied]
                )
                column += int(occupied.sum())
        return Layout(self.layout.ratios, histograms), blocks


def check_size(totals: Floats) -> Floats:
    """Return `totals` if they can be added up without overflow."""
    if not (np.abs(totals) < 1e300).all():
        raise DataError("the values are too large to add up (beyond 1e300); express them in a larger unit")
    return totals


def _bin_edges(ordered: Floats) -> Floats:
    """Return edges at quantiles of a sample, closer in the tails. A repeated value gets a bin to itself."""
    shares = np.sin(np.linspace(0, np.pi / 2, _MOST_BINS)) ** 2
    rows = np.unique(np.round(shares * (len(ordered) - 1)).astype(np.int64))
    edges, repeats = np.unique(ordered[rows], return_counts=True)
    return np.union1d(edges, np.nextafter(edges[repeats > 1], np.finfo(float).max))
