"""From a table to the series and times of a log. Every refusal names a line and a remedy."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import DataError
from steadysim.recorded.logs import cells
from steadysim.recorded.logs.table import SAMPLE, folded, read_table
from steadysim.recorded.logs.text import decode

_CLOCK_NAMES = {"time", "t", "timestamp", "date", "datetime", "clock", "now"}
_NOT_PLAIN = re.compile(r"[^-+.\deE]", re.ASCII)


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file; None leaves it to be worked out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None


class Log:
    """The chosen columns of a file. `notes` gains a line for everything skipped or assumed."""

    def __init__(
        self, data: bytes, columns: Sequence[str], time: str | None, dialect: Dialect, notes: list[str]
    ) -> None:
        wanted = [*columns, *([time] if time else [])]
        self._dialect, self._notes = dialect, notes
        self._table = read_table(decode(data, dialect.encoding, notes), dialect.delimiter, wanted, notes)
        single = self._table.names == [""]
        self._names = [
            name or ("value" if single else f"column {index}")
            for index, name in enumerate(self._table.names, 1)
        ]
        clock = None if time is None else self._find(time)
        chosen = list(dict.fromkeys(map(self._find, columns))) or self._measures(clock)
        self.series = {self._names[index]: self._numbers(index) for index in chosen}
        if len(self.series) < len(chosen):
            raise DataError("two columns have the same heading; rename one, or give --column its number")
        self._order: str | None = None
        self.times = None if clock is None else self._times(clock)

    def moment(self, text: str) -> Any:
        """Read a time that the user typed, as the file's times were read."""
        found = cells.date(text.strip(), self._order) if self._order else typed_amount(text)
        if found is None:
            raise DataError(
                f"--end must be a {'date' if self._order else 'number'} like the times, not {text!r}"
            )
        return found

    def _find(self, name: str) -> int:
        exact = [index for index, heading in enumerate(self._names) if heading == name]
        found = exact or [
            index for index, heading in enumerate(self._names) if folded(heading) == folded(name)
        ]
        if len(found) > 1:
            numbers = _checks.listing(index + 1 for index in found)
            raise DataError(f"columns {numbers} are all headed {name!r}; give the number of one")
        if found:
            return found[0]
        if name in map(str, range(1, len(self._names) + 1)):
            return int(name) - 1
        raise DataError(_checks.unknown_name("column", name, self._names))

    def _measures(self, clock: int | None) -> list[int]:
        """Return the columns of numbers, other than times and an unnamed index."""
        chosen: list[int] = []
        skipped: list[int] = []
        for index, column in enumerate(self._table.columns):
            if index == clock or not any(column):
                continue
            sample = [cell for cell in column[:: 1 + len(column) // SAMPLE] if cell]
            numeric = 2 * sum(cells.is_number(cell) or cells.is_missing(cell) for cell in sample) >= len(
                sample
            )
            unnamed = not self._table.names[index] and any(self._table.names)
            timely = folded(self._names[index]) in _CLOCK_NAMES and self._rises(column)
            if timely and clock is None:
                self._notes.append(
                    f"each row counts once; to weight by time, give --time {self._names[index]!r}"
                )
            (chosen if numeric and not unnamed and not timely else skipped).append(index)
        if skipped:
            self._notes.append(
                f"columns not analyzed: {_checks.listing(self._names[index] for index in skipped)}"
            )
        if not chosen:
            raise DataError(f"no column to analyze; give --column one of {_checks.listing(self._names)}")
        return chosen

    @staticmethod
    def _rises(column: list[str]) -> bool:
        """Tell a clock from a duration that is also called time. Dates count as a clock."""
        readings = ([cells.number(cell, mark) or 0.0 for cell in column[:SAMPLE]] for mark in ".,")
        return all(values == sorted(values) for values in readings) or not cells.is_number(column[0])

    def _numbers(self, index: int) -> Floats:
        column, stated = self._table.columns[index], self._dialect.decimal
        # Semicolons suggest a country where 1.234 may be a whole number.
        usual = stated == "." or (stated is None and self._table.delimiter != ";")
        if usual and not _NOT_PLAIN.search("".join(column)):
            try:
                values = np.array(column, dtype=float)
            except ValueError:
                values = np.array([np.nan])
            if np.isfinite(values).all():
                return values
        readings = self._read(index, cells.number, [stated] if stated else [".", ","], "a finite number")
        return np.array(readings[self._settle_decimal(index, readings)], dtype=float)

    def _settle_decimal(self, index: int, readings: dict[str, list[Any]]) -> str:
        if (row := _first_difference(readings)) is None:
            return next(iter(readings))
        others = [cell for column in self._table.columns for cell in column[:SAMPLE] if cells.is_number(cell)]
        marks = [mark for mark in ".," if all(cells.number(cell, mark) is not None for cell in others)]
        if len(marks) == 1:
            return marks[0]
        cell, semicolons = self._table.columns[index][row], self._table.delimiter == ";"
        if ("," in cell) == semicolons:
            return "," if semicolons else "."
        self._refuse(index, row, 'may have a decimal mark or a thousands mark; give --decimal "." or ","')

    def _times(self, index: int) -> Any:
        column = self._table.columns[index]
        times: Any
        if 2 * sum(map(cells.is_date, column[:SAMPLE])) >= len(column[:SAMPLE]):
            times = self._dates(index)
        else:
            times = self._numbers(index)
            # Nanoseconds since 1970 do not fit a float.
            if np.abs(times).max() < 2**63 - 1024 and all(map(str.isdecimal, column)):
                times = np.array([int(cell) for cell in column])
        if (backwards := times[1:] < times[:-1]).any():
            row = int(backwards.argmax()) + 1
            self._refuse(
                index, row, f"is before {column[row - 1]!r}; sort the rows by time, one run to a file"
            )
        return times

    def _dates(self, index: int) -> Any:
        stated = self._dialect.dates
        readings = self._read(index, cells.date, [stated] if stated else ["dmy", "mdy"], "a date")
        if (row := _first_difference(readings)) is not None:
            self._refuse(index, row, "may have the day or the month first; give --dates dmy or --dates mdy")
        self._order, dates = next(iter(readings.items()))
        for row, moment in enumerate(dates):
            if (moment.tzinfo is None) != (dates[0].tzinfo is None):
                self._refuse(
                    index, row, "differs from the first row in having a time zone; give all or none one"
                )
        return np.array(dates, dtype=object)

    def _read(
        self, index: int, parse: Callable[[str, str], Any], styles: list[str], expected: str
    ) -> dict[str, list[Any]]:
        """Return the column in each style that fits all of it."""
        column = self._table.columns[index]
        readings = {style: [parse(cell, style) for cell in column] for style in styles}
        if fitting := {style: values for style, values in readings.items() if None not in values}:
            return fitting
        row = min(readings.values(), key=lambda values: values.count(None)).index(None)
        problem = f"is not {expected} like the others" if column[row] else "is empty"
        self._refuse(index, row, f"{problem}; correct the cell, or remove the row")

    def _refuse(self, index: int, row: int, problem: str) -> NoReturn:
        cell = self._table.columns[index][row]
        shown = f"{cell!r:.60}" if cell else "the cell"
        raise DataError(
            f"line {self._table.lines[row]}, column {self._names[index]!r:.60}: {shown} {problem}"
        )


def _first_difference(readings: dict[str, list[Any]]) -> int | None:
    rows = enumerate(zip(*readings.values(), strict=True))
    return next((row for row, values in rows if values[0] != values[-1]), None)


def typed_amount(text: str) -> float | None:
    """Return a number typed on the command line, where the decimal mark is a point."""
    text = text.strip()
    if text.isdecimal() and len(text) < 20:
        return int(text)
    return None if "," in text else cells.number(text, ".")


def typed_duration(text: str) -> dt.timedelta | None:
    """Return a duration such as 90s, 15min, 2h or 1d."""
    match = re.fullmatch(r"(\d{1,8}(?:\.\d+)?) ?(s|min|h|d)", text.strip())
    seconds = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
    return dt.timedelta(seconds=float(match[1]) * seconds[match[2]]) if match else None
