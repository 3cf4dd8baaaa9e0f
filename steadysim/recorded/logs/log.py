"""From a table to the runs to analyze: which columns, which rows, and what to doubt about them."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadysim._typing import Floats, Integers
from steadysim.errors import DataError
from steadysim.recorded.foreign import Zoned
from steadysim.recorded.logs import convert, names
from steadysim.recorded.logs.mixing import Examiner
from steadysim.recorded.logs.roles import choose_columns
from steadysim.recorded.logs.table import Column, take
from steadysim.recorded.logs.values import Values
from steadysim.recorded.series import Level, Record, Tally, read_record

_MOST_GROUPS, _MOST_RUNS = 1000, 10_000
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average|avg)\b.{0,20}")
# The name by which the stretches under a repeated header can be told apart, unless a column has it.
_BLOCK = "block"


@dataclass(frozen=True)
class LogRequest:
    """Which columns the user wants, and in what roles."""

    columns: Sequence[str] = ()
    time: str | None = None
    by: Sequence[str] = ()
    replication: str | None = None
    skip_blank: bool = False
    pool: bool = False
    # Leave out any rows that the file itself marks as a warm-up.
    drop_tuning: bool = True

    @property
    def named(self) -> list[str]:
        """Every column that is named."""
        return [name for name in (*self.columns, self.time, *self.by, self.replication) if name is not None]


@dataclass
class Group:
    """The rows of each run behind one result, and reasons not to trust it."""

    runs: list[Integers]
    doubts: list[str]


class Log:
    """The `groups` of a table, by their labels. `notes` gains a line for everything skipped or assumed."""

    def __init__(self, values: Values, request: LogRequest, notes: list[str]) -> None:
        self._values, self._request, self._notes, table = values, request, notes, values.table
        self._times = functools.cache(self._read_times)
        self._refuse_summary()
        self._own = len(values.names)
        if table.blocks and _BLOCK not in map(names.folded, values.names):
            table.columns.append(Column(_BLOCK))
            table.columns[-1].add(
                np.searchsorted(table.blocks, np.arange(table.rows), side="right").astype(float) + 1
            )
            values.names.append(_BLOCK)
        self.clock = None if request.time is None else values.find(request.time)
        self._by = [values.find(name) for name in request.by]
        self._run = [] if request.replication is None else [values.find(request.replication)]
        self._keys = self._by + self._run
        self._kept = np.ones(table.rows, bool)
        for rows in table.tuning if request.drop_tuning else []:
            self._kept[rows.start : rows.stop] = False
            notes.append(
                f"left out as the file's own warm-up: {len(rows):,} rows from {values.place(rows.start)}"
            )
        if not self._kept.any():
            raise DataError("the file has no rows after its own warm-up; give --warmup 0 to analyze those")

        longest = max((run for runs in self._split().values() for run in runs), key=len)
        taken = [*self._keys, *([] if self.clock is None else [self.clock])]
        columns = choose_columns(values, range(self._own), request.columns, taken, longest, notes)
        self._chosen = columns.measures
        for index in columns.clocks if self.clock is None and not request.columns else []:
            if values.is_dated(index) or re.search(r"time|^t$|clock|now", names.bare(values.names[index])):
                notes.append(f"each row counts once; to weight by time, give --time {values.names[index]!r}")
                break
        # The clock by which the order of the rows is checked, even if it weights nothing.
        ordering = self.clock if self.clock is not None else next(iter(columns.clocks), None)
        self._join_blocks(ordering)
        self._series = {values.names[index]: values.numbers(index) for index in self._chosen}
        if len(self._series) < len(self._chosen):
            raise DataError("two columns have the same heading; rename one, or give --column its number")
        self._check_cells()
        examiner = Examiner(values, columns.labels, self._series, ordering, timed=self.clock is not None)
        self.groups = {
            label: Group(runs, [] if (doubts := examiner.doubts(runs, notes)) and request.pool else doubts)
            for label, runs in self._split().items()
        }

    def _refuse_summary(self) -> None:
        table = self._values.table
        for column in table.columns:
            last = column.cell(table.rows - 1)
            if _SUMMARY.fullmatch(last) and sum((part == last.encode()).sum() for part in column.texts) == 1:
                place = self._values.place(table.rows - 1)
                raise DataError(f"{place} is a summary ({last!r}), not an observation; remove it")

    def _split(self) -> dict[str, list[Integers]]:
        """Return the rows that are kept, by group and by run."""
        groups = {"": np.flatnonzero(self._kept)}
        for index in self._by:
            heading = f"{self._values.names[index]}=" * (len(self._by) > 1)
            groups = {
                f"{outer}{', ' * bool(outer)}{heading}{label}": own
                for outer, rows in groups.items()
                for label, own in self._parted(index, rows, _MOST_GROUPS // len(groups), "--by").items()
            }
        if not self._run:
            return {label: [rows] for label, rows in groups.items()}
        return {
            label: list(self._parted(self._run[0], rows, _MOST_RUNS, "--replication").values())
            for label, rows in groups.items()
        }

    def _parted(self, index: int, rows: Integers, most: int, option: str) -> dict[str, Integers]:
        labels, codes = self._values.labels(index, rows)
        if len(labels) > most:
            raise DataError(
                f"column {self._values.names[index]!r} has {len(labels):,} values, and {option} takes at "
                f"most {most:,} here; choose a column that names the systems or the runs"
            )
        parts = np.split(rows[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum()[:-1])
        return dict(zip(labels, parts, strict=True))

    def _join_blocks(self, ordering: int | None) -> None:
        """Drop the first row under a repeated header if it is the last row again, as LAMMPS writes it."""
        table = self._values.table
        if not table.blocks or self._own in self._keys:
            return
        clock = self._values.readings(0) if ordering == 0 else None
        starts = np.array(table.blocks)
        twice = starts[:0] if clock is None else starts[clock[starts] == clock[starts - 1]]
        self._kept[twice] = False
        self._notes.append(
            f"joined {len(starts) + 1:,} blocks under the same header"
            + f", less {len(twice):,} first rows that repeat a step" * bool(len(twice))
            + f"; --by {_BLOCK} or --replication {_BLOCK} takes them apart"
            * (len(self._values.names) > self._own)
        )

    def _check_cells(self) -> None:
        """Refuse a bad cell in any column that is used, and refuse or drop the blank ones."""
        values, blanks, none = self._values, {}, np.zeros_like(self._kept)
        for index in (*self._chosen, *([] if self.clock is None else [self.clock])):
            dated = index == self.clock and values.is_dated(index)
            if dated:
                kinds = values.dates(index)[0].kinds
                bad, blanks[index] = kinds == convert.BAD, kinds == convert.BLANK
            elif np.isfinite(values.numbers(index)).all():
                bad = blanks[index] = none
            else:
                bad, blanks[index] = np.isinf(values.numbers(index)), np.isnan(values.numbers(index))
            if (bad := bad & self._kept).any():
                expected = "a date" if dated else "a finite number"
                values.refuse(
                    index,
                    int(bad.argmax()),
                    f"is not {expected} like the others; correct the cell, or remove the row",
                )
        for index in self._keys:
            labels, codes = values.labels(index, np.arange(values.table.rows))
            blanks[index] = np.array([not label for label in labels])[codes]
        for index, blank in blanks.items():
            if count := np.count_nonzero(blank := blank & self._kept):
                if not self._request.skip_blank:
                    problem = (
                        "is not a value"
                        if values.table.columns[index].cell(int(blank.argmax()))
                        else "is empty or NaN"
                    )
                    values.refuse(
                        index,
                        int(blank.argmax()),
                        f"{problem} ({count:,} such in the column); fill it in, or give --skip-blank to "
                        "leave them out",
                    )
                self._notes.append(f"skipped {count:,} blank cells of {values.names[index]!r}")
        self._kept &= ~np.all(
            [blanks.pop(index) for index in self._chosen if index not in (self.clock, *self._keys)]
            or [False],
            axis=0,
        )
        for blank in blanks.values():
            self._kept &= ~blank
        if not self._kept.any():
            raise DataError("every row has a blank where a value is needed; choose other columns")

    def records(self, group: Group, end: Any) -> list[Record]:
        """Return a group's runs, ready for analysis. A measure with no value in the group is left out."""
        series = {
            name: own
            for name, own in self._series.items()
            if any(np.isfinite(take(own, rows)).any() for rows in group.runs)
        }
        times = None if self.clock is None else self._times(self.clock)
        return [
            _record(
                {name: take(own, rows) for name, own in series.items()},
                times and (take(times[0], rows), times[1]),
                end,
            )
            for rows in group.runs
        ]

    def _read_times(self, index: int) -> tuple[NDArray[Any], bool]:
        """Return the times of all rows, and whether they are dates with a zone."""
        values = self._values
        if not values.is_dated(index):
            exact = values.whole_numbers(index)
            return values.numbers(index) if exact is None else exact, False
        dates = values.dates(index)[0]
        first = dates.kinds[self._kept.argmax()]
        if (unlike := (dates.kinds != first) & self._kept).any():
            values.refuse(
                index,
                int(unlike.argmax()),
                "differs from the first row in having a time zone; give all or none one",
            )
        return dates.ticks.view("M8[us]"), first == convert.ZONED


def _record(series: dict[str, Floats], clock: tuple[NDArray[Any], bool] | None, end: Any) -> Record:
    """Return one run. A blank is no observation: with a clock, the value before it goes on holding."""
    known = {name: ~np.isnan(own) for name, own in series.items()}
    complete = all(mask.all() for mask in known.values())
    if clock is None and complete:
        return read_record(series, None, None)
    if clock is None:
        # The rows serve as the clock that lines the series up.
        tallies = {
            name: Tally(own[known[name]], times=np.flatnonzero(known[name])) for name, own in series.items()
        }
        rows = len(next(iter(known.values())))
        return replace(read_record(tallies, None, rows), start=0.0, clock=None)
    times, wrap = clock[0], Zoned if clock[1] else np.asarray
    if complete:
        return read_record(series, wrap(times), end)
    levels = {name: Level(own[known[name]], times=wrap(times[known[name]])) for name, own in series.items()}
    return read_record(levels, None, end)
