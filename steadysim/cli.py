"""The `steadysim` command."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from steadysim import __version__, _checks
from steadysim.errors import DataError, SteadyStateWarning
from steadysim.recorded.analysis import analyze
from steadysim.recorded.logs.log import Dialect, Log, typed_amount, typed_duration
from steadysim.results.alerts import warning_lines
from steadysim.results.result import Result

_REFUSED = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0 with a result, reliable or not, and 2 without."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A heading may hold characters that the terminal lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    notes: list[str] = []
    try:
        try:
            result = _analyze(options, notes)
        finally:
            for note in notes:
                print(f"note: {note}", file=sys.stderr)
        print(result.to_json() if options.json else result, flush=True)
        for line in warning_lines(result) if options.json else ():
            print(f"warning: {line}", file=sys.stderr)
        if options.plot:
            _save_plot(result, options.plot)
    except BrokenPipeError:
        # The reader has had enough. Python would complain again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        return _refuse(f"{error.filename or 'input or output'}: {error.strerror or error}")
    except MemoryError:
        return _refuse("the file does not fit in memory; feed it to a steadysim.Recorder in parts")
    except (ValueError, ImportError) as error:
        return _refuse(str(error))
    return 0


def _refuse(message: str) -> int:
    print(f"steadysim: error: {message}", file=sys.stderr)
    return _REFUSED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="steadysim", description="Long-run means with honest intervals.")
    parser.add_argument("--version", action="version", version=f"steadysim {__version__}")
    summary = "estimate the long-run mean of each column of a log"
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "analyze", help=summary, description=f"{summary.capitalize()}."
    )
    add = command.add_argument
    add("file", metavar="FILE", help="a CSV or other delimited text file, or - for standard input")
    add("--column", action="append", default=[], help="a heading or number; may be repeated (default: all)")
    add(
        "--time",
        metavar="COLUMN",
        help="weight by time: each value holds from this column's time to the next",
    )
    add("--end", help="the time until which the last value holds (default: the last time)")
    add(
        "--warmup", type=_warmup, default="auto", help="auto, rows, or with --time an amount (500, 15min, 2h)"
    )
    add("--confidence", type=_confidence, default=0.95, help="such as 0.9 or 90%% (default: 0.95)")
    add("--json", action="store_true", help="print JSON that Result.from_json reads")
    add("--plot", metavar="FILE", help="also save a picture (.png, .svg, .pdf); needs Matplotlib")
    add = command.add_argument_group("for files that are ambiguous").add_argument
    add("--encoding", help="such as cp1251 or shift_jis")
    add("--delimiter", type=_delimiter, help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dates", choices=["dmy", "mdy"], help="whether 01/02/2024 has the day or the month first")
    return parser


def _warmup(text: str) -> Any:
    for amount in ("auto" if text == "auto" else None, typed_amount(text), typed_duration(text)):
        if amount is not None:
            return amount
    raise argparse.ArgumentTypeError(f"must be auto, a number, or a duration such as 15min, not {text!r}")


def _confidence(text: str) -> float:
    level = (typed_amount(text.removesuffix("%")) or 0) / (100 if text.endswith("%") else 1)
    if not 0 < level < 1:
        raise argparse.ArgumentTypeError(f"must be a share such as 0.95 or 95%, not {text!r}")
    return level


def _delimiter(text: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError(f"must be one character, tab or space, not {text!r}")
    return delimiter


def _analyze(options: argparse.Namespace, notes: list[str]) -> Result:
    if options.time is None and options.end is not None:
        raise DataError("--end is the time until which the last value holds, so it needs --time")
    if options.time is None and not isinstance(options.warmup, str | int | float):
        raise DataError("a --warmup in units of time needs --time; otherwise give a number of rows")
    if options.file == "-" and sys.stdin is None:
        raise DataError("standard input is closed; name a file")
    data = sys.stdin.buffer.read() if options.file == "-" else Path(options.file).read_bytes()
    dialect = Dialect(options.encoding, options.delimiter, options.decimal, options.dates)
    log = Log(data, options.column, options.time, dialect, notes)
    end = None if options.end is None else log.moment(options.end)
    with warnings.catch_warnings():
        # The printed result carries them.
        warnings.simplefilter("ignore", SteadyStateWarning)
        return analyze(
            log.series, times=log.times, end=end, warmup=options.warmup, confidence_level=options.confidence
        )


def _save_plot(result: Result, path: str) -> None:
    _checks.optional_module("matplotlib", purpose="--plot", install="matplotlib").use("agg")
    from matplotlib import pyplot

    figure = result.plot()
    try:
        figure.savefig(path, dpi=150, format=Path(path).suffix[1:].lower() or "png")
    except RuntimeError as error:
        raise DataError(f"cannot save {path}: {error}") from None
    finally:
        pyplot.close(figure)
