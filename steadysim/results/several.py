"""The results of several designs or parameters, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from steadysim import _checks
from steadysim._storage import Document
from steadysim.errors import UnknownNameError
from steadysim.estimators.estimate import Estimate
from steadysim.results import curves, display
from steadysim.results.alerts import warning_lines
from steadysim.results.result import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PANELS, _LONGEST_LABEL = 6, 60


def label(key: object) -> str:
    """Return a key as it is shown."""
    text = str(key) if str(key).isprintable() else repr(str(key))
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."


@dataclass(frozen=True, eq=False, repr=False)
class Results(Mapping[Any, Result], Document, kind="results"):
    """A frozen mapping to `Result`."""

    _keys: tuple[Any, ...]
    _results: tuple[Result, ...]

    _heading: ClassVar[str] = "design"

    def __post_init__(self) -> None:
        if len(self._keys) != len(self._results):
            raise ValueError("every result needs a name")

    def _index(self, key: object) -> int:
        try:
            return self._keys.index(key)
        except ValueError:
            raise UnknownNameError(
                f"unknown {self._heading} {key!r:.80}; choose from {_checks.listing(self)}"
            ) from None

    def __getitem__(self, key: Any) -> Result:
        return self._results[self._index(key)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def to_frame(self) -> pd.DataFrame:
        """Return a pandas DataFrame with a row for each key and measure."""
        pandas = _checks.optional_module("pandas", purpose="to_frame()", install="pandas")
        rows = [(key, name) for key, result in self.items() for name in result]
        frame = display.as_frame((self[key][name] for key, name in rows), range(len(rows)), "")
        levels = [pandas.Index([row[i] for row in rows], tupleize_cols=False) for i in (0, 1)]
        return frame.set_axis(pandas.MultiIndex.from_arrays(levels, names=[self._heading, "measure"]))

    def plot(self, measures: str | Iterable[str] | None = None) -> Figure:
        """Draw each measure's estimates with their intervals: as a curve, if the keys are numbers."""
        return self._draw(measures)

    def _measures(self) -> list[str]:
        return [name for name in next(iter(self._results), ()) if all(name in each for each in self._results)]

    def _draw(
        self,
        measures: str | Iterable[str] | None,
        *,
        beside: Sequence[Result] | None = None,
        limits: Sequence[tuple[str, float]] = (),
        chosen: object = None,
    ) -> Figure:
        known = self._measures()
        names = _checks.selection(known[:_PANELS] if measures is None else measures, known)
        columns = [(f"by {self._heading}", self._results)]
        columns += [] if beside is None else [(f"minus that of {label(self._keys[0])}", tuple(beside))]
        panels = {name: [(what, [each[name] for each in own]) for what, own in columns] for name in names}
        marked = self._keys.index(chosen) if chosen is not None and chosen in self._keys else None
        return curves.draw_designs(self._keys, list(map(label, self._keys)), panels, limits, marked)

    def _columns(self) -> list[tuple[str, list[Result | None]]]:
        """Return the table's columns of estimates, each with its heading."""
        return [("estimate", list(self._results))]

    def _facts(self) -> list[str]:
        return []

    def _labelled(self) -> dict[str, Estimate]:
        """Return every estimate in the table, by a name that tells it from the others."""
        return {
            f"{name} of {label(key)}" + (f" {heading}" if place else ""): found
            for place, (heading, column) in enumerate(self._columns())
            for key, result in zip(self, column, strict=True)
            for name, found in (result or {}).items()
        }

    def _table(self, chosen: object = None) -> tuple[list[tuple[str, ...]], list[str]]:
        columns, level = self._columns(), f"{100 * self._results[0].confidence_level:g}% interval"
        cells = [(name, index) for name in self._measures() for index in range(len(self))]
        rows = [
            ("measure", self._heading, *(text for heading, _ in columns for text in (heading, level)), "")
        ]
        for name, index in cells[: display.MOST_ROWS]:
            found = [result and result[name] for _, column in columns for result in [column[index]]]
            figures = [
                text
                for each in found
                for text in (display.figures(each) if isinstance(each, Estimate) else ("", ""))
            ]
            marks = [display.CHOSEN] * (chosen is not None and self._keys[index] == chosen)
            mark = " ".join(marks + [display.NOT_RELIABLE] * (not self._results[index][name].reliable))
            rows.append((label(name) * (index == 0), label(self._keys[index]), *figures, mark))
        hidden = len(cells) - display.MOST_ROWS
        more = [f"and {hidden:,} more rows; see to_frame()"] * (hidden > 0)
        return rows, [
            *more,
            *self._facts(),
            *(f"warning: {line}" for line in warning_lines(self._labelled())),
        ]

    def __repr__(self) -> str:
        return display.text_table(*self._table(), labels=2) if self._results else ""

    def _repr_html_(self) -> str:
        return display.html_table(*self._table()) if self._results else ""
