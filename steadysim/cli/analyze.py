"""`steadysim analyze`: the long-run means in a log."""

from __future__ import annotations

import argparse
import os
import stat
import sys
import warnings
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import IO, Any

from steadysim.errors import DataError, SteadyStateWarning
from steadysim.recorded.analysis import analyze_records
from steadysim.recorded.logs import typed
from steadysim.recorded.logs.formats import Dialect, read_table
from steadysim.recorded.logs.log import Log, LogRequest
from steadysim.recorded.logs.names import SECONDS
from steadysim.recorded.logs.source import Source
from steadysim.recorded.logs.values import Values
from steadysim.results.result import Result
from steadysim.run.progress import Progress

SUMMARY = "estimate the long-run mean of each column of a log"


def add_arguments(command: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    add = command.add_argument
    add(
        "file",
        metavar="FILE",
        help="delimited text or JSON Lines (plain, gzip, bzip2 or xz), Parquet or xlsx; - for standard input",
    )
    add(
        "--column",
        action="append",
        default=[],
        help="a heading or number; may be repeated (default: all measures)",
    )
    add(
        "--time",
        metavar="COLUMN",
        help="weight by time: each value holds from this column's time to the next",
    )
    add("--end", help="the time until which the last value holds (default: the last time)")
    add(
        "--warmup", type=_warmup, default="auto", help="auto, rows, or with --time an amount (500, 15min, 2h)"
    )
    add(
        "--time-unit",
        choices=list(SECONDS),
        help="what the --time column counts, for a --warmup such as 15min",
    )
    add(
        "--by", action="append", default=[], metavar="COLUMN", help="a result for each value; may be repeated"
    )
    add("--replication", metavar="COLUMN", help="the column that tells independent runs apart")
    add("--pool", action="store_true", help="take the rows as one series, even if they look like several")
    add("--skip-blank", action="store_true", help="leave out blank and missing values, and count them")
    add("--sheet", help="the name or number of a workbook's sheet")
    add = command.add_argument_group("for files that are ambiguous").add_argument
    add("--encoding", help="such as cp1251 or shift_jis")
    add("--delimiter", type=_delimiter, help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dates", choices=["dmy", "mdy"], help="whether 01/02/2024 has the day or the month first")


def _warmup(text: str) -> Any:
    for amount in ("auto" if text == "auto" else None, typed.amount(text), typed.duration(text)):
        if amount is not None:
            return amount
    raise argparse.ArgumentTypeError(f"must be auto, a number, or a duration such as 15min, not {text!r}")


def _delimiter(text: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError(f"must be one character, tab or space, not {text!r}")
    return delimiter


def execute(options: argparse.Namespace, notes: list[str]) -> dict[str, Result]:
    """Return a result for each group, or one labelled "" if there are no groups."""
    if options.time is None and options.time_unit is not None:
        raise DataError("--time-unit is the unit of the clock, so it needs --time")
    if options.time is None and options.end is not None:
        raise DataError("--end is the time until which the last value holds, so it needs --time")
    if options.time is None and isinstance(options.warmup, typed.Duration):
        raise DataError("a --warmup in units of time needs --time; otherwise give a number of rows")
    if options.file == "-" and sys.stdin is None:
        raise DataError("standard input is closed; name a file")
    request = LogRequest(
        options.column,
        options.time,
        options.by,
        options.replication,
        options.skip_blank,
        options.pool,
        drop_tuning=options.warmup == "auto",
    )
    dialect = Dialect(options.encoding, options.delimiter, options.decimal, options.dates, options.sheet)
    with nullcontext(sys.stdin.buffer) if options.file == "-" else open(options.file, "rb") as stream:
        values = _read(stream, dialect, request, notes)
    log = Log(values, request, notes)
    warmup, end = options.warmup, None
    if log.clock is not None and options.end is not None:
        end = typed.moment(options.end, values, log.clock)
    if log.clock is not None and isinstance(warmup, typed.Duration):
        warmup = typed.on_clock(warmup, values, log.clock, options.time_unit, notes)

    results = {}
    for label, group in log.groups.items():
        try:
            # The printed result carries the warnings.
            with warnings.catch_warnings(action="ignore", category=SteadyStateWarning):
                results[label] = _doubted(
                    analyze_records(log.records(group, end), warmup, None, options.confidence), group.doubts
                )
        except DataError as error:
            if len(log.groups) == 1:
                raise
            notes.append(f"no result for {label!r}: {error}")
    if not results:
        raise DataError("no group has a result; give --by a column with fewer values")
    return results


def _read(stream: IO[bytes], dialect: Dialect, request: LogRequest, notes: list[str]) -> Values:
    size = 0
    with suppress(OSError):
        facts = os.fstat(stream.fileno())
        size = facts.st_size if stat.S_ISREG(facts.st_mode) else 0
    source = Source(stream)
    with Progress(None) as progress:

        def report(rows: int) -> None:
            progress.update(rows, rows * size // max(source.taken, 1))

        return Values(read_table(source, dialect, request.named, notes, report), dialect)


def _doubted(result: Result, doubts: list[str]) -> Result:
    """Put the file's faults in place of any warnings, which they would cause."""
    if not doubts:
        return result
    estimates = {
        name: replace(found, warnings=tuple(doubts), reliable=False) for name, found in result.items()
    }
    return replace(result, estimates=estimates, converged=False)
