"""A choice, with the runs that it rests on."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from steadysim._storage import Document
from steadysim.decisions.bounds import Bound
from steadysim.errors import SteadyStateWarning
from steadysim.models.schedule import Schedule
from steadysim.results import alerts, curves, display
from steadysim.results.profile import Profile
from steadysim.results.several import Results, label

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Decision(Document, kind="decision"):
    """What `select_best`, `smallest` and `plan_staffing` return.

    Attributes
    ----------
    choice
        A design's name, a candidate, or a `Schedule` of servers; or None if none was found to do.
    decided : bool
        Whether the choice holds with the confidence asked for.
    results : mapping
        The last `Result` of each design that was run. Runs stop when their outcome is clear, so these
        estimates are a little biased towards that outcome.
    reason : str
        What was shown, or why it could not be.
    events : int
        Over all runs.
    seed : int
        Pass it as `rng` to replay the decision.
    """

    choice: Any
    decided: bool
    results: Results
    reason: str
    events: int
    seed: int
    _bounds: tuple[Bound, ...] = ()
    _failures: tuple[Any, ...] = ()

    @property
    def failures(self) -> dict[Any, str]:
        """The reason why each candidate that was tried, and is not among the `results`, could not be run."""
        return dict(self._failures)

    def plot(self) -> Figure:
        """Draw each design's estimates against the bounds, or a roster above its profiles."""
        limits = [(bound.measure, bound.limit) for bound in self._bounds]
        if profiles := self._profiles():
            return curves.draw_roster(self.choice.values, [0, *self.choice._ends], profiles, limits)
        return self._shown()._draw(None, limits=limits, chosen=as_key(self.choice))

    def _profiles(self) -> dict[str, Profile]:
        """Return those of a roster's last run."""
        roster = self.choice
        return (
            dict(self.results[roster]._profiles)
            if isinstance(roster, Schedule) and roster in self.results
            else {}
        )

    def _shown(self) -> Results:
        """Return the results worth a look: of a search, those around the choice."""
        keys, results = self.results._keys, self.results._results
        if not self._bounds:
            return self.results
        place = keys.index(key) if (key := as_key(self.choice)) in keys else len(keys)
        near = slice(max(place - 2, 0), place + 2)
        return Results(keys[near], results[near])

    def _table(self) -> tuple[list[tuple[str, ...]], list[str]]:
        if not (profiles := self._profiles()):
            rows, footer = self._shown()._table(chosen=as_key(self.choice)) if self.results else ([("",)], [])
            failures = list(self.failures.items())
            notes = [
                f"{label(key)} failed: {reason}"
                for key, reason in dict([*failures[:1], *failures[-1:]]).items()
            ]
            more = [f"and {len(failures) - 2:,} more; see .failures"] * (len(failures) > 2)
            return rows, [*footer, *notes, *more]
        first = next(iter(profiles.values()))
        level = f"{100 * first.confidence_level:g}% interval"
        rows = [("from", "servers", *(text for name in profiles for text in (label(name), level)), "")]
        for index, time in enumerate(first.times[: display.MOST_ROWS].tolist()):
            figures = (text for profile in profiles.values() for text in display.figures(profile[index]))
            points = [profile[index] for profile in profiles.values()]
            doubted = any(not (each.reliable or math.isnan(each.estimate)) for each in points)
            rows.append(
                (f"{time:.10g}", str(self.choice.values[index]), *figures, display.NOT_RELIABLE * doubted)
            )
        return rows, []

    def to_frame(self) -> pd.DataFrame:
        """Return a pandas DataFrame with a row for each design and measure."""
        return self.results.to_frame()

    def _announce(self, *, unfinished: bool) -> None:
        """Warn if the work was `unfinished`, or else as a run of the chosen design alone would."""
        if unfinished:
            warnings.warn(
                f"not decided: {self.reason}", SteadyStateWarning, stacklevel=alerts.callers_level()
            )
        elif (key := as_key(self.choice)) in self.results._keys:
            alerts.announce(Results((key,), (self.results[key],))._labelled())

    def _lines(self) -> list[str]:
        shown = list(self.choice.values) if isinstance(self.choice, Schedule) else self.choice
        verdict = "decided" if self.decided else "NOT DECIDED"
        return [f"choice {shown!r}, {verdict}: {self.reason}", f"{self.events:,} events, seed {self.seed}"]

    def __repr__(self) -> str:
        (first, last), (rows, footer) = self._lines(), self._table()
        rows = [
            (*row[:-1], row[-1].replace(display.NOT_RELIABLE, display.NOT_RELIABLE.upper())) for row in rows
        ]
        return f"{first}\n" + display.text_table(rows, [*footer, last], labels=2)

    def _repr_html_(self) -> str:
        (first, last), (rows, footer) = self._lines(), self._table()
        return display.html_table(rows, [*footer, last], lead=first, alarming=not self.decided)


def as_key(candidate: object) -> Hashable:
    """Return a candidate as a key: itself, or its repr if it cannot be one."""
    try:
        hash(candidate)
    except TypeError:
        return repr(candidate)
    return candidate
