"""What one cell may hold: a number with either decimal mark, or a date in either order."""

from __future__ import annotations

import datetime as dt
import math
import re

_LONGEST = 400
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_MISSING = re.compile(
    r"(?i)[-+]?(nan|inf|infinity)|na|n/a|nat|null|none|missing|<na>|[-?.]|#[a-z/0]+[!?]|#n/a"
)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2009\u2019\uff0e\uff0c", "-   '.,")
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_MONTHS = ["january", "february", "march", "april", "may", "june"]
_MONTHS += ["july", "august", "september", "october", "november", "december"]
_DATE = re.compile(
    r"(?i)(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-./ ]) ?(?P<b>\d\d?|[a-z]{3,9})(?:[-./ ]|[,.] )(?P<c>\d{1,4})"
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)


def number(cell: str, decimal: str) -> float | None:
    """Return the finite number in `cell`, or None. A duration such as 1:02:03 is in seconds."""
    if len(cell) > _LONGEST:
        return None
    cell = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    if _NUMBERS[decimal].fullmatch(cell):
        value = float(cell.translate(_PLAIN[decimal]))
    elif match := _DURATION.fullmatch(cell):
        days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
        value = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    else:
        return _TRUTH.get(cell.lower())
    return value if math.isfinite(value) else None


def date(cell: str, order: str) -> dt.datetime | None:
    """Return the date in `cell`, or None. `order`, "dmy" or "mdy", settles one such as 01/02/2024."""
    if len(cell) > _LONGEST or (match := _DATE.fullmatch(cell.translate(_TYPOGRAPHY))) is None:
        return None
    a, b, c = match.group("a", "b", "c")
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif len(c) not in (2, 4):
        return None
    elif b.isalpha() or (a.isdigit() and (order == "dmy" or match["mark"] == ".")):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        microsecond = int((match["fraction"] or "").ljust(6, "0")[:6])
        clock = hour, minute, second, microsecond
        return dt.datetime(century + int(year), _month(month), int(day), *clock, tzinfo=_zone(match["zone"]))
    except ValueError:
        return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next((index for index, name in enumerate(_MONTHS, 1) if name.startswith(text.lower())), 0)


def _zone(text: str | None) -> dt.tzinfo | None:
    if text is None:
        return None
    return dt.UTC if text.isalpha() else dt.time.fromisoformat(f"00:00{text}").tzinfo


def is_number(cell: str) -> bool:
    """Return whether the cell is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_date(cell: str) -> bool:
    """Return whether the cell is a date in either order."""
    return date(cell, "dmy") is not None or date(cell, "mdy") is not None


def is_missing(cell: str) -> bool:
    """Return whether the cell is a common way to say that there is no value."""
    return _MISSING.fullmatch(cell) is not None


def is_data(cell: str) -> bool:
    """Return whether the cell belongs in the body of a table rather than its header."""
    return is_number(cell) or is_date(cell) or is_missing(cell)
