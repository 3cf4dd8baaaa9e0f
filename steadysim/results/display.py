"""Tables of estimates, as plain text and as HTML."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice
from typing import TYPE_CHECKING, Any

from steadysim import _checks
from steadysim.estimators.estimate import NOT_MATH, Estimate
from steadysim.results.alerts import warning_lines

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 100
# The marks in the last column of a table.
CHOSEN, NOT_RELIABLE = "<- chosen", "not reliable"
_BOLD, _ALARMING = ' style="font-weight: bold"', ' style="font-weight: bold; color: #d62728"'


def as_text(
    estimates: Mapping[str, Estimate], level: float, facts: Sequence[str], heading: str = "measure"
) -> str:
    """Return an aligned table, then the facts, then the warnings."""
    return text_table(_rows(estimates, level, heading), _footer(estimates, facts))


def as_html(
    estimates: Mapping[str, Estimate], level: float, facts: Sequence[str], heading: str = "measure"
) -> str:
    """Return the same for a notebook."""
    return html_table(_rows(estimates, level, heading), _footer(estimates, facts))


def text_table(rows: Sequence[Sequence[str]], footer: Sequence[str], *, labels: int = 1) -> str:
    """Return rows of so many `labels`, then pairs of a value and its interval, and then a mark."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    values = range(labels, len(widths) - 1, 2)
    lines = [
        "  ".join(
            (cell.rjust if i in values else cell.ljust)(widths[i]) for i, cell in enumerate(row)
        ).rstrip()
        for row in rows
    ]
    return "\n".join([*lines, *footer])


def html_table(
    rows: Sequence[Sequence[str]], footer: Sequence[str], *, lead: str = "", alarming: bool = False
) -> str:
    """Return rows, of which the first is the head, for a notebook. A `lead` comes before them."""

    def row(cells: Sequence[str], tag: str) -> str:
        style = _ALARMING if NOT_RELIABLE in cells[-1] else _BOLD if CHOSEN in cells[-1] else ""
        return f"<tr{style}>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, body = row(rows[0], "th"), "".join(row(cells, "td") for cells in rows[1:])
    table = f'<table style="white-space: nowrap"><thead>{head}</thead><tbody>{body}</tbody></table>'
    first = f"<p{_ALARMING if alarming else _BOLD}>{escape(lead)}</p>" if lead else ""
    lines = "<br>".join(map(escape, footer))
    return f"<div {NOT_MATH}>{first}{table}<p>{lines}</p></div>"


def figures(found: Estimate) -> tuple[str, str]:
    """Return an estimate and its interval as cells."""
    value, low, high = found._rounded()
    return value, "exact" if found._is_exact() else found._margin() or f"[{low}, {high}]"


def as_frame(estimates: Iterable[Estimate], labels: Any, heading: str) -> pd.DataFrame:
    """Return a pandas DataFrame with a row for each estimate."""
    pandas = _checks.optional_module("pandas", purpose="to_frame()", install="pandas")
    columns = ["estimate", "standard_error", "low", "high", "half_width", "reliable"]
    rows = [
        (found.estimate, found.standard_error, *found.confidence_interval(), found.half_width, found.reliable)
        for found in estimates
    ]
    frame: pd.DataFrame = pandas.DataFrame(rows, pandas.Index(labels, name=heading), columns)
    return frame


def _rows(estimates: Mapping[str, Estimate], level: float, heading: str) -> list[tuple[str, str, str, str]]:
    rows = [(heading, "estimate", f"{100 * level:g}% interval", "")]
    for name, found in islice(estimates.items(), MOST_ROWS):
        shown = name if name.isprintable() else repr(name)
        rows.append((shown, *figures(found), "" if found.reliable else NOT_RELIABLE))
    return rows


def _footer(estimates: Mapping[str, Estimate], facts: Sequence[str]) -> list[str]:
    hidden = len(estimates) - MOST_ROWS
    more = [f"and {hidden:,} more measures; see to_frame()"] if hidden > 0 else []
    return [*more, *facts, *(f"warning: {line}" for line in warning_lines(estimates))]
