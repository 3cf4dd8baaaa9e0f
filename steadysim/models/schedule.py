"""Things that change by the clock."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from steadysim import _checks
from steadysim._described import Described
from steadysim._typing import Floats
from steadysim.dists import Distribution, Exponential
from steadysim.dists.families import plain_numbers
from steadysim.dists.foreign import as_distribution
from steadysim.errors import ModelError

MOST_STEPS = 10**6
# A common period is at most this many times the longest, which allows for a weekly and a yearly one.
_MOST_REPEATS = 64
# Periods fit if they do to this relative error. The core joins times that are within ten times as much.
_FIT = 1e-12
_SHORTEST_STEP = 1e-9


class Schedule(Described):
    """A value that is constant for a while, then changes, and in the end repeats.

    Parameters
    ----------
    values : array_like
        The value in each step: a rate, or a number of servers. It may be 0, and for servers ``math.inf``.
    durations : float or array_like
        How long the steps last: one length for all, or one for each.

    Attributes
    ----------
    values, durations : tuple of float
    period : float
        The sum of the durations.

    Examples
    --------
    >>> import steadysim as ss
    >>> ss.Schedule([5, 11, 7], durations=8).period
    24.0
    """

    values: tuple[float, ...]
    durations: tuple[float, ...]
    period: float

    def __init__(self, values: ArrayLike, durations: ArrayLike) -> None:
        levels = plain_numbers("values", values, finite=False)
        if len(levels) > MOST_STEPS:
            raise ModelError(f"a schedule has at most {MOST_STEPS:,} steps, not {len(levels):,}")
        if isinstance(durations, numbers.Real):
            durations = np.full(len(levels), _checks.positive("durations", durations, ModelError))
        lengths = plain_numbers("durations", durations)
        if len(lengths) != len(levels):
            raise ModelError(
                f"there are {len(levels)} values but {len(lengths)} durations; give one for each"
            )
        if max(lengths.max(), levels[levels < math.inf].max(initial=0)) > _checks.LARGEST_VALUE:
            raise ModelError("values and durations must be below 1e100; change the unit of time")
        period = math.fsum(lengths)
        if lengths.min() <= _SHORTEST_STEP * period:
            raise ModelError(
                f"durations[{lengths.argmin()}] is {lengths.min():g}; each must be over a billionth of the "
                "period"
            )
        steps = tuple(
            int(value) if value.is_integer() and value < 2**53 else value for value in levels.tolist()
        )
        times = tuple(lengths.tolist())
        self._describe(
            {"values": steps, "durations": times[0] if len(set(times)) == 1 else times},
            values=steps,
            durations=times,
            period=period,
        )

    @classmethod
    def from_arrivals(cls, times: Any, *, period: Any, every: Any) -> Self:
        """Count the arrival rate in each part of a period, from a log of arrival times.

        The log is taken to run without a gap over whole periods, from that of its first arrival to that of
        its last.

        Parameters
        ----------
        times : array_like
            Numbers, whose periods count from 0. Or dates, on their own wall clock, whose periods count
            from midnight and whose weeks begin on Monday.
        period, every : float or timedelta
            The length of the period, and of each step. With dates, give both as durations, such as
            ``datetime.timedelta(hours=1)``, or as numbers of hours. The schedule is then in hours.

        Returns
        -------
        Schedule

        Examples
        --------
        >>> import steadysim as ss
        >>> ss.Schedule.from_arrivals([0.5, 1.2, 1.7, 2.1, 3.3, 3.4, 3.9], period=2, every=1).values
        (1, 2.5)
        """
        moments, dated = _moments(times)
        length, width = (
            _span(name, value, dated=dated) for name, value in [("period", period), ("every", every)]
        )
        edges = np.append(0, interval_ends(length, width, ModelError))
        if np.abs(moments).max() > 2**53 * length:
            raise ModelError(f"period={length:g} is too short for times of this size; use one unit for both")
        cycles, phases = np.divmod(moments, length)
        counts = np.bincount(np.searchsorted(edges[1:-1], phases, side="right"), minlength=len(edges) - 1)
        durations = np.where(np.isclose(np.diff(edges), width, rtol=1e-9, atol=0), width, np.diff(edges))
        return cls(counts / durations / (np.ptp(cycles) + 1), durations)

    @property
    def _ends(self) -> Floats:
        """When each step ends. Extended precision keeps a long schedule's last end at its period."""
        ends = np.cumsum(np.array(self.durations, dtype=np.longdouble)).astype(float)
        return np.append(ends[:-1], self.period)

    @property
    def _longest_gap(self) -> tuple[float, float]:
        """When the longest stretch of zeros first begins after a value that is not zero, and its length."""
        ends, busy = self._ends, np.flatnonzero(self.values)
        if not len(busy):
            return 0.0, 0.0
        starts = ends[busy] - np.array(self.durations)[busy]
        gaps = np.append(starts[1:], starts[0] + self.period) - ends[busy]
        longest = int(gaps.argmax())
        return float(ends[busy][longest]), float(gaps[longest]) * (len(busy) < len(ends))

    @property
    def _mean(self) -> float:
        return math.fsum(np.multiply(self.values, self.durations)) / self.period


class PoissonArrivals(Described):
    """Arrivals at random, at a rate that may change by the clock. They are exact across each change.

    Parameters
    ----------
    rate : float or Schedule
        The mean arrivals per unit time.
    volume : distribution, optional
        A factor on the rate, drawn afresh for each period of the schedule: busy days and quiet days. Classes
        and stations that are given one and the same `PoissonArrivals` have the same factor on each day.

    Examples
    --------
    >>> import steadysim as ss
    >>> ss.PoissonArrivals(rate=ss.Schedule([4, 10, 6], durations=8))
    PoissonArrivals(rate=Schedule(values=(4, 10, 6), durations=8.0))
    """

    rate: float | Schedule
    volume: Distribution | None

    def __init__(self, *, rate: float | Schedule, volume: Any = None) -> None:
        if not isinstance(rate, Schedule):
            if not isinstance(rate, numbers.Real):
                raise ModelError("rate must be a number, or a Schedule([rates], durations=...)")
            rate = _checks.positive("rate", rate, ModelError)
            if volume is not None:
                raise ModelError(
                    f"volume is drawn once a period, so give one: rate=Schedule([{rate:g}], durations=...)"
                )
        factor = None if volume is None else as_distribution("volume", volume)
        mean = (rate._mean if isinstance(rate, Schedule) else rate) * (factor.mean if factor else 1)
        if not 0 < mean < math.inf:
            raise ModelError(f"the mean rate of arrivals must be positive and finite, not {mean:g}")
        arguments = {"rate": rate, "volume": factor}
        self._describe(arguments, **arguments, _gaps=Exponential(rate=mean))

    # Gaps at the mean rate, which is all that the traffic equations need.
    _gaps: Exponential


def interval_ends(length: float, width: float, error: type[ValueError] = ValueError) -> Floats:
    """Return the ends of intervals of this width that fill `length`. The last may be shorter."""
    if length / width > MOST_STEPS:
        raise error(
            f"every={width:g} makes more than {MOST_STEPS:,} intervals of a period or run; choose a longer "
            "one"
        )
    return np.append(width * np.arange(1, math.ceil(length / width * (1 - _SHORTEST_STEP))), length)


def common_period(schedules: Iterable[Schedule]) -> float:
    """Return the time after which all of these repeat together."""
    periods = sorted({schedule.period for schedule in schedules}, reverse=True)
    repeats = 1
    for period in periods[1:]:
        ratio = periods[0] / period
        fraction = Fraction(ratio).limit_denominator(_MOST_REPEATS)
        repeats = math.lcm(repeats, fraction.denominator)
        if abs(fraction / Fraction(ratio) - 1) > _FIT or repeats > _MOST_REPEATS:
            raise ModelError(
                f"the schedules' periods ({_checks.listing(periods)}) have no common multiple within "
                f"{_MOST_REPEATS} of the longest, so the model has no periodic long run; make them fit, or "
                "use replicate(model, until=...)"
            )
    return repeats * periods[0]


def least_of(schedules: list[Schedule]) -> Schedule:
    """Return the least of some schedules at each time."""
    period = common_period(schedules)
    repeats = [round(period / each.period) for each in schedules]
    if sum(count * len(each.values) for count, each in zip(repeats, schedules, strict=True)) > MOST_STEPS:
        raise ModelError(f"together the schedules have more than {MOST_STEPS:,} steps")
    ends = [
        np.add.outer(each.period * np.arange(count), each._ends).ravel()
        for count, each in zip(repeats, schedules, strict=True)
    ]
    edges = np.unique(np.concatenate([[0], *ends]))
    edges = edges[np.append(np.diff(edges) > 2 * _SHORTEST_STEP * period, True)]
    middles = (edges[1:] + edges[:-1]) / 2
    values = [np.take(each.values, np.searchsorted(each._ends, middles % each.period)) for each in schedules]
    return Schedule(np.min(values, axis=0), np.diff(edges))


def _moments(times: Any) -> tuple[Floats, bool]:
    """Return numbers, or dates as hours from a Monday's midnight, and which they were."""
    try:
        given = np.asarray(times)
    except ValueError:
        given = np.empty(0)
    if given.dtype.kind == "O" and given.ndim == 1 and all(hasattr(each, "tzinfo") for each in given):
        given = np.array(
            [each.replace(tzinfo=None) if each == each else "NaT" for each in given], dtype="M8[us]"
        )
    dated = given.dtype.kind == "M"
    if dated:
        given = (given.astype("M8[us]") - np.datetime64("1970-01-05")) / np.timedelta64(1, "h")
    if given.dtype.kind not in "iuf" or given.ndim != 1 or len(given) == 0:
        raise ModelError("times must be a non-empty, flat sequence of numbers or dates; parse any text first")
    if len(bad := np.flatnonzero(~np.isfinite(given))):
        raise ModelError(f"times[{bad[0]}] is missing or infinite; drop such rows")
    return given.astype(float), dated


def _span(name: str, value: Any, *, dated: bool) -> float:
    if isinstance(value, np.timedelta64) or hasattr(value, "total_seconds"):
        if not dated:
            raise ModelError(f"the times are plain numbers, so {name} must be a number in their unit")
        value = (
            value / np.timedelta64(1, "h")
            if isinstance(value, np.timedelta64)
            else value.total_seconds() / 3600
        )
    return _checks.positive(name, value, ModelError)
