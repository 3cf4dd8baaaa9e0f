"""What every command does with its results."""

from __future__ import annotations

import argparse
import json
import os
import re
import sys
import warnings
from pathlib import Path

from steadysim import _checks
from steadysim.errors import DataError
from steadysim.recorded.logs import typed
from steadysim.results.alerts import warning_lines
from steadysim.results.plot import DEFAULT_PANELS
from steadysim.results.profile import draw_profiles
from steadysim.results.result import Result


def add_arguments(command: argparse.ArgumentParser) -> None:
    """Describe the options that all commands have."""
    add = command.add_argument
    add("--confidence", type=_confidence, default=0.95, help="such as 0.9 or 90%% (default: 0.95)")
    add("--json", action="store_true", help="print JSON that Result.from_json reads")
    add("--plot", metavar="FILE", help="also save a picture (.png, .svg, .pdf); needs Matplotlib")


def _confidence(text: str) -> float:
    level = (typed.amount(text.removesuffix("%")) or 0) / (100 if text.endswith("%") else 1)
    if not 0 < level < 1:
        raise argparse.ArgumentTypeError(f"must be a share such as 0.95 or 95%, not {text!r}")
    return level


def show(results: dict[str, Result], options: argparse.Namespace) -> None:
    """Print the results, which are labelled by their groups if there are any, and save their plots."""
    _print(results, options)
    for number, (label, result) in enumerate(results.items() if options.plot else (), 1):
        _save_plot(result, _plot_path(options.plot, number, label) if options.by else options.plot)


def _print(results: dict[str, Result], options: argparse.Namespace) -> None:
    if not options.by:
        result = results[""]
        tables = [result.to_json()] if options.json else [result, *result._profiles.values()]
        print(*tables, sep="\n\n", flush=True)
    elif options.json:
        print(
            json.dumps({label: json.loads(result.to_json()) for label, result in results.items()}), flush=True
        )
    else:
        heading = f"{options.by[0]} " * (len(options.by) == 1)
        print("\n\n".join(f"{heading}{label!r}\n{result}" for label, result in results.items()), flush=True)
    for label, result in results.items() if options.json else ():
        for line in warning_lines(result):
            print(f"warning: {f'{label!r}: ' if options.by else ''}{line}", file=sys.stderr)


def _plot_path(path: str, number: int, label: str) -> str:
    """Return the file for one group's plot. Its label comes from the log, so only letters are kept."""
    base, suffix = os.path.splitext(path)
    words = "-".join(re.findall(r"\w+", label))
    return f"{base}-{number}-{words[:40]}{suffix}"


def _save_plot(result: Result, path: str) -> None:
    _checks.optional_module("matplotlib", purpose="--plot", install="matplotlib").use("agg")
    from matplotlib import pyplot

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        profiles = list(result._profiles.values())[:DEFAULT_PANELS]
        figure = draw_profiles(profiles) if profiles else result.plot()
    if len(result) > DEFAULT_PANELS:
        print(
            f"note: the picture shows the first {DEFAULT_PANELS} of {len(result)} measures", file=sys.stderr
        )
    for warning in caught:
        print(f"note: {warning.message}", file=sys.stderr)
    try:
        figure.savefig(path, dpi=150, format=Path(path).suffix[1:].lower() or "png")
    except RuntimeError as error:
        raise DataError(f"cannot save {path}: {error}") from None
    finally:
        pyplot.close(figure)
