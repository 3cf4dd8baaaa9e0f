"""From text to a table: the delimiter, the header, and the line that each row came from."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from steadysim import _checks
from steadysim.errors import DataError
from steadysim.recorded.logs import cells

# The rows from which the delimiter and the header are judged.
SAMPLE = 400
MOST_COLUMNS = 2000
_COMMENT = re.compile(r"#+(\s|$)")
_UNIT = re.compile(r"[(\[].*[)\]]|%?|[-=+ ]+|[mu\u00b5n]?s|sec|seconds|min|minutes|h|hours|d|days")
_LONE_NUMBER = re.compile(r"(?<![\w.])\d+[.,]\d|^\d")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average|avg)\b.{0,20}")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Cells by column. A column without a heading has the name ""."""

    names: list[str]
    columns: list[list[str]]
    lines: list[int]
    delimiter: str


def folded(name: str) -> str:
    """Return a heading without the differences of case and spacing that re-saving brings."""
    return " ".join(re.split(r"[\s_-]+", name.casefold())).strip()


def read_table(text: str, delimiter: str | None, wanted: Collection[str], notes: list[str]) -> Table:
    """Split `text`. Names that are `wanted` help to find the header; what is skipped goes in `notes`."""
    if declared := re.match(r'(?i)"?sep=([^"\n])"?[,;\t]*(?=\n)', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or _find_delimiter(text, notes)
    rows = _rows(text, delimiter)
    head = list(islice(rows, SAMPLE))
    if not head:
        raise DataError("the file is empty")
    if max(len(row) for _, row in head) > MOST_COLUMNS:
        raise DataError(f"a row has over {MOST_COLUMNS:,} fields; write one observation per line")
    data = _data_columns(head)
    if not data and len(head) == 1:
        raise DataError(f"the file has no rows below line {head[0][0]}, which holds no numbers")
    if not data:
        raise DataError(
            f"no column holds numbers (line {head[-1][0]} reads {_checks.listing(head[-1][1], 4):.80}); "
            "remove any units or symbols from the cells, or name the --delimiter"
        )
    header, first = _find_header(head, data, {folded(name) for name in wanted})
    if skipped := [line for index, (line, _) in enumerate(head[:first]) if index != header]:
        notes.append(f"skipped as titles or units: line {_checks.listing(skipped)}")
    names = [""] * max(len(row) for _, row in head[first:]) if header is None else _names(head[header][1])
    table = Table(names, [[] for _ in names], [], delimiter)
    _fill(table, chain(head[first:], rows), min(max(data) + 1, len(names)), notes)
    top = table.lines[0] if header is None else head[first - 1][0] + 1
    if len(names) == 1 and (blank := table.lines[-1] + 1 - top - len(table.lines)):
        notes.append(f"lines without a value, which may be missing observations: {blank:,}")
    return table


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield each row that has anything in it, without trailing empty cells, and the line it starts on."""
    lines = io.StringIO(text)
    source = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for fields in reader:
            row = [field.strip() for field in fields]
            if reader.line_num > start and _swallows_rows(row, delimiter):
                raise csv.Error("a quotation mark opens a cell that runs on over later rows")
            while row and not row[-1]:
                row.pop()
            if row:
                yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"line {start}: {error}; check its quotation marks") from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    inner = (line.split(delimiter) for cell in row for line in cell.split("\n")[1:])
    return any(
        len(part) >= len(row) and any(cells.is_number(cell.strip()) for cell in part) for part in inner
    )


def _names(header: list[str]) -> list[str]:
    # numpy.savetxt writes the header as a comment.
    names = header[1:] if header[0] == "#" and len(header) > 1 else header
    return [names[0].lstrip("# ") or names[0], *names[1:]]


def _find_delimiter(text: str, notes: list[str]) -> str:
    # Commas come late because they also mark decimals, and spaces because they also lie within dates.
    head = text[:1_000_000]
    for delimiter in "\t;|, ":
        if delimiter not in head:
            continue
        rows: list[Row] = []
        try:
            rows.extend(islice(_rows(head, delimiter), SAMPLE))
        except DataError:
            # The full reading reports it, if this is the delimiter.
            rows = rows or [(0, line.split(delimiter)) for line in head.split("\n", SAMPLE)[:SAMPLE]]
        if not rows:
            continue
        body = [row for _, row in rows if any(map(cells.is_data, row[:MOST_COLUMNS]))]
        if delimiter == "," and _is_one_column_with_commas(rows, notes):
            return "\t"
        if delimiter == " " and len(rows[0][1]) == 1 and all(cells.is_data(" ".join(row)) for row in body):
            return "\t"
        # A single column may have the delimiter only at the ends of its lines.
        if 8 * sum(len(row) > 1 for row in body) >= len(rows) or (
            len(body) > len(rows) / 2 and delimiter != " " and head.count(delimiter) >= len(body)
        ):
            return delimiter
    return ","


def _is_one_column_with_commas(rows: list[Row], notes: list[str]) -> bool:
    """Tell rows such as 1,5 in one column from two columns of whole numbers, or say that it cannot."""
    first = next((index for index, (_, row) in enumerate(rows) if cells.is_number(row[0])), len(rows))
    body = [row for _, row in rows[first:]]
    joined = sum(len(row) > 1 and cells.is_number(",".join(row)) for row in body)
    if not joined or joined + sum(len(row) == 1 for row in body) < 0.9 * len(body):
        return False
    if not first:
        raise DataError(
            f"line {rows[0][0]}: rows such as {','.join(body[0])!r:.40} may be two columns, or one with a "
            'decimal comma; add a header, or give --delimiter "," for two and --delimiter ";" for one'
        )
    if any(len(row) > 1 for _, row in rows[first - 1 : first]):
        return False
    notes.append('read as one column with commas within its numbers; for several, give --delimiter ","')
    return True


def _data_columns(rows: list[Row]) -> list[int]:
    """Return the columns that hold numbers or dates in most rows that hold any."""
    found = [[index for index, cell in enumerate(row) if cells.is_data(cell)] for _, row in rows]
    counts = Counter(index for indices in found for index in indices)
    body = sum(map(bool, found))
    return sorted(index for index, count in counts.items() if 2 * count > body)


def _find_header(rows: list[Row], data: list[int], wanted: set[str]) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and that of the first row of the body."""

    def filled(row: list[str]) -> int:
        return sum(index < len(row) and cells.is_data(row[index]) for index in data)

    complete = next((index for index, (_, row) in enumerate(rows) if filled(row) == len(data)), len(rows) - 1)
    above = [index for index in range(complete) if not filled(rows[index][1])]
    if not above:
        return None, 0

    def is_units(index: int) -> bool:
        return all(_UNIT.fullmatch(cell) for cell in rows[index][1])

    def merit(index: int) -> tuple[int, ...]:
        names = _names(rows[index][1])
        # A line with a number in it is more likely a title, or a damaged first row.
        wordy = not any(_LONE_NUMBER.search(name) for name in names)
        return len(wanted & set(map(folded, names))), len(names) > data[-1], not is_units(index), wordy, index

    header = max(above, key=merit)
    if len(rows[header][1]) == 1 and data[-1] > 0:
        raise DataError(
            f"line {rows[header][0]} has one heading but the rows have more fields; "
            "give each column a heading, or name the --delimiter"
        )
    first = header + 1
    while first < complete and len(rows[first][1]) > data[-1] and is_units(first) and rows[first][1] != ["-"]:
        first += 1
    return header, first


def _fill(table: Table, rows: Iterator[Row], needed: int, notes: list[str]) -> None:
    width, comments = len(table.names), []
    for line, row in rows:
        if _COMMENT.match(row[0]):
            comments.append(line)
            continue
        if len(row) > width:
            raise DataError(
                f"line {line} has {len(row)} fields but the header has {width}; give each column a heading, "
                "and put quotation marks around any cell that holds the delimiter"
            )
        if len(row) < needed:
            name = table.names[len(row)] or len(row) + 1
            raise DataError(f"line {line} ends before column {name!r}; fill in or remove the row")
        table.lines.append(line)
        for column, cell in zip(table.columns, row + [""] * (width - len(row)), strict=True):
            column.append(cell)
    if comments:
        notes.append(f"skipped as comments: line {_checks.listing(comments)}")
    if not table.lines:
        raise DataError("the file has no rows below its header")
    for column in table.columns:
        if _SUMMARY.fullmatch(column[-1]) and column.count(column[-1]) == 1:
            raise DataError(
                f"line {table.lines[-1]} is a summary ({column[-1]!r}), not an observation; remove it"
            )
