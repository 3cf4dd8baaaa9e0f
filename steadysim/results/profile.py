"""A measure by interval, or at chosen times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import numpy as np

from steadysim._storage import Stored
from steadysim._typing import Floats
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.profiles import Points
from steadysim.results import curves, display
from steadysim.results.plot import finish

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Sequence[Estimate], Stored, kind="profile"):
    """What `Result.profile` returns: an `Estimate` for each interval or time.

    Each interval is for its own point, not for all at once. A point at which nothing was observed, such as
    the wait in an hour with no arrivals, is NaN.

    Attributes
    ----------
    name : str
        The measure.
    times : numpy.ndarray
        When each interval starts, or the times asked for.
    end : float or None
        When the last interval ends; None for values at chosen times.
    confidence_level : float
    warnings : tuple of str
        Doubts about the measure itself, which apply to every point.

    Examples
    --------
    >>> import steadysim as ss
    >>> decay = ss.PopulationModel({"X": 100}, [ss.Reaction("X -> 0", 1)])
    >>> profile = ss.replicate(decay, until=3, at=[0, 1, 3], rtol=0.002, rng=1).profile("X")
    >>> [round(point.estimate) for point in profile], profile.sd.round()
    ([100, 37, 5], array([0., 5., 2.]))
    """

    name: str
    times: Floats
    end: float | None
    confidence_level: float
    _points: Points
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.times.shape != self._points.values.shape:
            raise ValueError("every point needs a time")
        self.times.flags.writeable = self._points.sd.flags.writeable = False

    @property
    def sd(self) -> Floats:
        """The standard deviation of each point between runs.

        For a long run it is that between periods, as it would be if they were independent.
        """
        return self._points.sd

    def __len__(self) -> int:
        return len(self.times)

    @overload
    def __getitem__(self, index: int) -> Estimate: ...
    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...
    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        found = self._points.estimate(range(len(self))[index], self.confidence_level)
        return found._warned(*self.warnings, reliable=not self.warnings)

    def plot(self) -> Figure:
        """Draw the estimates with their confidence band, and at chosen times the spread between runs too."""
        return draw_profiles([self])

    def to_frame(self) -> pd.DataFrame:
        """Return a pandas DataFrame with one row per time."""
        return display.as_frame(self, self.times, "time").assign(sd=self.sd)

    def _by_time(self) -> dict[str, Estimate]:
        shown = self.times[: display.MOST_ROWS].tolist()
        return {f"{time:.10g}": self[index] for index, time in enumerate(shown)}

    def _facts(self) -> list[str]:
        more = f", the first {display.MOST_ROWS} of {len(self):,}" if len(self) > display.MOST_ROWS else ""
        return [
            f"{self.name!r} {'at each time' if self.end is None else 'in the interval from each time'}{more}"
        ]

    def __repr__(self) -> str:
        return display.as_text(self._by_time(), self.confidence_level, self._facts(), "time")

    def _repr_html_(self) -> str:
        return display.as_html(self._by_time(), self.confidence_level, self._facts(), "time")


def draw_profiles(profiles: Sequence[Profile]) -> Figure:
    """Return a panel for each: steps if it is by interval, or else a curve through its times."""
    titles = [[(each.name, "over time" if each.end is None else "by interval")] for each in profiles]
    figure, grid = curves.panel_grid(titles, 3.6 if len(profiles) == 1 else 2.0)
    for (axes,), profile in zip(grid, profiles, strict=True):
        points, times = profile[:], profile.times
        if profile.end is None:
            values = profile._points.values
            spread = np.maximum(values - profile.sd, profile._points.lowest), values + profile.sd
            axes.fill_between(
                times, *spread, color="#666666", alpha=0.13, linewidth=0, label="± one sd between runs"
            )
            curves.draw_curve(axes, points, times)
        else:
            curves.draw_steps(axes, points, np.append(times, profile.end))
    grid[-1][0].set_xlabel("time")
    return finish(figure)
