"""Long-run means of recorded series, with the warm-up and the batch size chosen from the data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import DataError
from steadysim.estimators.interim import Diagnostic
from steadysim.estimators.means import read_means
from steadysim.estimators.periods import Grid, find_period, period_edges, whole_periods, without_cycle
from steadysim.estimators.repeats import copied_lag, twin_paths
from steadysim.estimators.series import SHORT_BATCHES, Batching, Extent, plan_batches
from steadysim.estimators.sums import Layout, Sums, Timeline, regroup
from steadysim.estimators.warmup import FEWEST_BATCHES, find_warmup
from steadysim.recorded.columns import SeriesColumns
from steadysim.recorded.inputs import warmup_amount
from steadysim.recorded.series import Record, read_record
from steadysim.results.alerts import announce
from steadysim.results.result import Result

_TIMELINE_BATCHES = 256
# The grids on which a cycle is confirmed. They share no factor, so they cannot mistake it in the same way.
_FINER_GRIDS = (4125, 16_807)
# With fewer rows than this to a period, the cycle is only that of the recording.
_ROWS_PER_PERIOD = 3


def analyze(
    values: Any,
    *,
    times: Any = None,
    end: Any = None,
    warmup: Any = "auto",
    ratios: Mapping[str, tuple[str, str]] | None = None,
    confidence_level: float = 0.95,
) -> Result:
    """Estimate the long-run mean of recorded output, allowing for its correlation and its start.

    The interval comes from batch means, with the batch size set by the correlation time (Geyer 1992)
    and an adjustment for skewness (Willink 2005). A periodic series is batched in whole periods, and
    slow movement widens the interval. A series that drifts, stands still, repeats itself or is too short
    is marked as not reliable, with advice.

    Parameters
    ----------
    values : array_like, mapping or DataFrame
        One series, whose measure is ``"value"``, or several by name. A series may be a `Tally` or a
        `Level`, which has its own times. Durations are read as seconds. Any frame that Narwhals knows
        will do (pandas, Polars, Arrow, Dask and more), as will an xarray Dataset.
    times : array_like or str, optional
        Numbers or datetimes, or the name of the column, index or coordinate that holds them. Each value
        then holds from its time to the next, and means are weighted by time.
    end : number or datetime, optional
        When the record ends; by default at the last time. Anything later is left out.
    warmup : "auto", number or timedelta
        What to drop from the start: observations or, with times, time since the first (seconds, for
        datetimes). "auto" cuts only on evidence of a transient.
    ratios : mapping, optional
        Further measures, each the total of one series over that of another, such as
        ``{"utilization": ("busy", "capacity")}``.
    confidence_level : float, default 0.95
        The level of the intervals.

    Returns
    -------
    Result
        Its `warmup` is what was dropped.

    Raises
    ------
    DataError
        For a value that is missing or not a number, or a time out of order. Rows count from 0.

    Examples
    --------
    >>> import numpy as np, steadysim as ss
    >>> noise = np.random.default_rng(1).normal(size=20_000)
    >>> result = ss.analyze(5 + 40 * 0.99 ** np.arange(20_000) + noise)
    >>> round(result["value"].estimate, 1), result.warmup > 400
    (5.0, True)
    """
    return analyze_records([read_record(values, times, end)], warmup, ratios, confidence_level)


def analyze_replications(
    runs: Iterable[Any],
    *,
    times: Any = None,
    end: Any = None,
    warmup: Any = "auto",
    ratios: Mapping[str, tuple[str, str]] | None = None,
    confidence_level: float = 0.95,
) -> Result:
    """Estimate long-run means from several independent runs of one system.

    The warm-up is judged on the average of the runs, as Welch (1983) proposed, and the same amount is
    dropped from each. Runs may differ in length, and count in proportion to it.

    Parameters
    ----------
    runs : iterable
        Each is what `analyze` takes as `values`. The rows of a 2-D array are runs.
    times : sequence of array_like, or str, optional
        The times of each run, or the name of the column that holds them.
    end : number or datetime, or a sequence of them, optional
        One end for all runs, or one for each.
    warmup, ratios, confidence_level
        As for `analyze`.

    Returns
    -------
    Result
        Its `warmup` is what was dropped from each run.

    Examples
    --------
    >>> import numpy as np, steadysim as ss
    >>> runs = np.random.default_rng(1).exponential(2, size=(10, 3000))
    >>> round(ss.analyze_replications(runs)["value"].estimate, 1)
    2.0
    """
    if isinstance(runs, Mapping | str) or hasattr(type(runs), "columns") or not np.iterable(runs):
        raise DataError("runs must be a list with one series, mapping or DataFrame for each run")
    listed = list(runs)
    if not listed:
        raise DataError("there are no runs; pass at least one")
    checked: list[Record] = []
    arguments = zip(
        listed, _per_run("times", times, len(listed)), _per_run("end", end, len(listed)), strict=True
    )
    for index, own in enumerate(arguments):
        try:
            checked.append(read_record(*own))
        except DataError as error:
            raise DataError(f"run {index}: {error}") from None
        if _kinds(checked[-1]) != _kinds(checked[0]):
            names = _checks.listing(checked[0].tracks)
            raise DataError(f"run {index} must have the series of run 0 ({names}), each of the same kind")
    return analyze_records(checked, warmup, ratios, confidence_level)


def _per_run(name: str, value: Any, runs: int) -> list[Any]:
    if isinstance(value, str) or not np.iterable(value):
        return [value] * runs
    if len(listed := list(value)) != runs:
        raise DataError(f"{name} needs one entry for each of the {runs:,} runs, not {len(listed):,}")
    return listed


def _kinds(run: Record) -> dict[str, tuple[bool, ...]]:
    return {name: (track.times is None, track.held, track.per_time) for name, track in run.tracks.items()}


def analyze_records(
    runs: Sequence[Record], warmup: Any, ratios: Mapping[str, tuple[str, str]] | None, level: float
) -> Result:
    """Do the work of `analyze` and `analyze_replications` on checked runs."""
    level = _checks.fraction("confidence_level", level)
    clock, shortest = runs[0].clock, min(run.length for run in runs)
    unit = clock.unit if clock else "observations"
    cut = warmup_amount(warmup, timed=clock is not None)
    automatic = cut is None
    events = sum(_observations(run) for run in runs)
    if cut is None and events < FEWEST_BATCHES:
        cut = 0.0
    if cut is not None and (shortest <= cut if clock else shortest < cut + 2):
        raise DataError(f"a warm-up of {cut:g} leaves too little of the {shortest:g} {unit}; drop less")
    if not isinstance(ratios, Mapping | None):
        raise TypeError(
            f"ratios must map names to pairs of series, such as {{'r': ('a', 'b')}}, not {ratios!r:.80}"
        )
    columns = SeriesColumns(runs, ratios or {})

    def short_edges(skip: float, length: float | None = None) -> list[Floats]:
        count = SHORT_BATCHES if clock else min(SHORT_BATCHES, int((length or shortest) - skip))
        return [run.edges(skip, length or run.length, count) for run in runs]

    edges = short_edges(0, shortest) if cut is None else short_edges(cut)
    batches = columns.totals(edges)
    unsettled: set[str] = set()
    uneven = any(run.length > shortest for run in runs)
    if cut is None:
        dropped, unsettled = choose_warmup(batches.sum(axis=1), columns.layout)
        cut = float(edges[0][dropped] - runs[0].start)
        if cut or uneven:
            edges = short_edges(cut)
            batches = columns.totals(edges)
    abreast = columns.totals(short_edges(cut, shortest)) if uneven else batches

    period = _period(runs, columns, abreast, cut, shortest)
    without = None
    if period:
        if automatic:
            # A part of a period would tilt the mean towards its own time of the cycle.
            odd = max(0.0, shortest - cut - period * whole_periods(shortest - cut, period))
            cut += odd * (odd > 1e-6 * period) if clock else math.floor(odd + 1e-6)
            edges = short_edges(cut)
            batches = columns.totals(edges)
        pairs = zip(batches.swapaxes(0, 1), edges, strict=True)
        without = np.stack([without_cycle(own, columns.layout, at, period) for own, at in pairs], axis=1)

    length = sum(run.length for run in runs)
    extent = Extent(length / len(runs), unit if len(runs) == 1 else f"{unit} per run")
    batching = plan_batches(batches, columns.layout, extent, unsettled, without)
    batching.warnings.update(_copies(runs))
    if period:
        count = min(batching.groups, whole_periods(shortest - cut, period))
        bounds = [period_edges(own[0], own[-1], period, count) for own in edges]
        bounds = bounds if clock else [own.round() for own in bounds]
        totals = columns.totals(bounds)
    else:
        bounds = [own[np.arange(batching.groups + 1) * len(batches) // batching.groups] for own in edges]
        totals = regroup(batches, batching.groups)
    layout, histograms = columns.histograms(bounds)
    early = regroup(columns.totals(short_edges(0, cut)).sum(axis=1), 64) if cut else batches[:0, 0]
    return conclude(
        np.concatenate([totals, *histograms], axis=2),
        layout,
        batching,
        timeline(early, batches.sum(axis=1)),
        events=events,
        time=length if clock else 0.0,
        warmup=float(cut),
        period=period,
        confidence_level=level,
        _calendar=clock.calendar(runs[0].start) if clock and len(runs) == 1 else None,
    )


def _period(
    runs: Sequence[Record], columns: SeriesColumns, short: Floats, cut: float, length: float
) -> float | None:
    """Return the period of any cycle in the sum of the runs, given their `short` batches side by side."""
    first = runs[0]
    rows = math.inf if first.clock else int(length - cut)

    def grids() -> Iterator[Grid]:
        # Most series have no cycle, and never need the finer ones.
        yield Grid(short.sum(axis=1), first.edges(cut, length, len(short)), len(short) == rows)
        for count in (int(min(finest, rows)) for finest in _FINER_GRIDS):
            totals = sum(columns.of_run(run, run.edges(cut, length, count)) for run in runs)
            yield Grid(np.asarray(totals), first.edges(cut, length, count), count == rows)

    period = find_period(grids(), columns.layout)
    spacing = first.length / max(1, *(len(track.values) for track in first.tracks.values()))
    return period if period and period >= _ROWS_PER_PERIOD * spacing else None


def _copies(runs: Sequence[Record]) -> dict[str, str]:
    """Return a warning for each series that repeats itself, or is the same in two runs as far as both go."""
    found = {}
    for name in runs[0].tracks:
        series = [run.tracks[name].values for run in runs]
        # The second half, because independent runs may start with the same fixed transient.
        size = min(map(len, series))
        if len(runs) > 1 and twin_paths(
            np.column_stack([own[max(size // 2, size - 4096) : size] for own in series])
        ):
            found[name] = (
                "some runs are copies of one another; give each run a seed of its own, and pass it once"
            )
        elif lag := max(map(copied_lag, series)):
            found[name] = (
                f"the values repeat exactly after {lag:,} rows, so there are fewer observations than it "
                "seems; remove the copy, or check that the seed is not set again during the run"
            )
    return found


def _observations(run: Record) -> int:
    """Count the rows; series that share their times share their rows."""
    if run.clock is None:
        return int(run.length)
    return sum({id(track.times): len(track.values) for track in run.tracks.values()}.values())


def choose_warmup(batches: Floats, layout: Layout) -> tuple[int, set[str]]:
    """Return the batches that the slowest measure needs cut, and the measures that never settle."""
    found = {
        name: find_warmup(batches[:, ratio.numerator], batches[:, ratio.denominator])
        for name, ratio in layout.ratios.items()
    }
    return max(cut for cut, _ in found.values()), {
        name for name, (_, settled) in found.items() if not settled
    }


def timeline(early: Floats, kept: Floats) -> Timeline:
    """Return what a plot shows, from the batches of the warm-up and those after it."""
    return Timeline(np.concatenate([early, regroup(kept, _TIMELINE_BATCHES)]), len(early))


def conclude(groups: Floats, layout: Layout, batching: Batching, history: Timeline, **facts: Any) -> Result:
    """Return the result for totals shaped (batches, runs, columns), and announce its warnings."""
    runs, columns = groups.shape[1:]
    sums = Sums(layout, groups.swapaxes(0, 1).reshape(-1, columns), runs, batching.units)
    estimates, widening = {}, {}
    for name, interim in read_means(sums, facts["confidence_level"]).items():
        if (error := batching.slow_errors.get(name, 0.0)) > interim.plain.standard_error:
            widening[name] = error / interim.plain.standard_error
            interim = replace(interim, plain=replace(interim.plain, standard_error=error))
        if name in batching.warnings and not interim.flat and math.isfinite(interim.plain.estimate):
            interim = interim.doubted(Diagnostic(batching.warnings[name]))
        estimates[name] = interim.estimate()
    converged = all(found.reliable for found in estimates.values())
    result = Result(
        estimates,
        method="batch_means",
        converged=converged,
        _sums=sums,
        _timeline=history,
        _widening=widening,
        **facts,
    )
    announce(result)
    return result
