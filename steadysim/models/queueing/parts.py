"""Small descriptions that stations and networks take as arguments."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from steadysim import _checks
from steadysim._core.queueing import MOST_UNITS
from steadysim._described import Described
from steadysim.dists import Distribution
from steadysim.dists.foreign import as_distribution
from steadysim.errors import ModelError
from steadysim.models.schedule import Schedule


class Failures(Described):
    """Each server fails and is repaired by itself. A job in hand waits for the repair, and resumes.

    Parameters
    ----------
    uptime, repair : distribution
        The time to the next failure, and the time that a repair takes.
    when : {"busy", "always"}
        Whether a server ages only while it works, or also while it is idle or off duty.

    Examples
    --------
    >>> import steadysim as ss
    >>> ss.Failures(uptime=ss.dists.Exponential(mean=10), repair=ss.dists.Deterministic(value=2)).when
    'busy'
    """

    uptime: Distribution
    repair: Distribution
    when: str

    def __init__(self, *, uptime: Any, repair: Any, when: Literal["busy", "always"] = "busy") -> None:
        up, down = as_distribution("uptime", uptime), as_distribution("repair", repair)
        if up.mean == 0:
            raise ModelError("uptime cannot always be 0, or no work would ever be done")
        arguments = {
            "uptime": up,
            "repair": down,
            "when": _checks.choice("when", when, ("busy", "always"), ModelError),
        }
        self._describe(arguments, **arguments)


class Pool(Described):
    """Units, such as nurses or beds, that several stations share. A plain number or `Schedule` serves too.

    Parameters
    ----------
    size : int or Schedule
        When it falls, units in use finish their work first.
    prefers : sequence of str, optional
        The stations that a freed unit goes to, in order, ahead of any others. Between stations of equal
        standing it takes the highest priority, and then the longest wait.

    Examples
    --------
    >>> import steadysim as ss
    >>> ss.Pool(2, prefers=["b", "a"])
    Pool(size=2, prefers=('b', 'a'))
    """

    size: int | Schedule
    prefers: tuple[str, ...]

    def __init__(self, size: int | Schedule, *, prefers: Iterable[str] | None = None) -> None:
        staff = checked_staff("size", size)
        if staff_range(staff)[2] > MOST_UNITS:
            raise ModelError(f"a pool's size is at most {MOST_UNITS:,}; leave out one that is unlimited")
        order = () if prefers is None else checked_names("prefers", prefers)
        self._describe({"size": staff, "prefers": order or None}, size=staff, prefers=order)


class Router(Described):
    """A target of a route that stands for several stations."""

    stations: tuple[str, ...]

    def _route(self, stations: Iterable[str], **others: Any) -> None:
        names = checked_names("stations", stations)
        if not names:
            raise ModelError(f"{type(self).__name__} needs at least one station")
        self._describe({"stations": names, **others}, stations=names, **others)


class Shortest(Router):
    """A target of a route: whichever of some stations has the fewest present. Ties are settled at random.

    Parameters
    ----------
    stations : sequence of str
    choices : int, optional
        Look at only so many of them, drawn at random without replacement.
    count : {"present", "waiting"}
        Whether those in service count.

    Examples
    --------
    >>> import steadysim as ss
    >>> routing = {"door": {ss.Shortest(["a", "b", "c"], choices=2): 1}}
    """

    choices: int | None
    count: str

    def __init__(
        self,
        stations: Iterable[str],
        choices: int | None = None,
        *,
        count: Literal["present", "waiting"] = "present",
    ) -> None:
        self._route(
            stations,
            choices=None if choices is None else _checks.count("choices", choices, ModelError),
            count=_checks.choice("count", count, ("present", "waiting"), ModelError),
        )
        if (self.choices or 0) > len(self.stations):
            raise ModelError(
                f"choices={choices} is more than the {len(self.stations)} stations to choose from"
            )


class RoundRobin(Router):
    """A target of a route: each of some stations in turn. All classes that take the route share the turn.

    Examples
    --------
    >>> import steadysim as ss
    >>> routing = {"door": {ss.RoundRobin(["a", "b", "b"]): 1}}
    """

    def __init__(self, stations: Iterable[str]) -> None:
        self._route(stations)


class Fork(Router):
    """A target of a route: one task at each of some stations, at the same time.

    A task is a single visit, so it does not follow its station's routes. The network's measures count the
    customer once. If a task is turned away or gives up, so has the customer, once the others are over.

    Parameters
    ----------
    stations : sequence of str
    then : str, optional
        Where the customer goes when all tasks are done; by default, out of the network.

    Examples
    --------
    >>> import steadysim as ss
    >>> routing = {"triage": {ss.Fork(["x-ray", "blood test"], then="doctor"): 1}}
    """

    then: str | None

    def __init__(self, stations: Iterable[str], then: str | None = None) -> None:
        if not isinstance(then, str | None):
            raise ModelError(f"then must be the name of one station, not {then!r}")
        self._route(stations, then=then)


def checked_names(place: str, given: object) -> tuple[str, ...]:
    """Return a list of names as a tuple."""
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str | set) else (None,)
    if not all(isinstance(name, str) for name in names):
        raise ModelError(f"{place} must be a list of names, such as ['a', 'b'], not {given!r}")
    return tuple(map(str, names))


def checked_staff(place: str, given: object) -> Any:
    """Return a positive whole number, infinity, or a schedule of such numbers and zeros."""
    if isinstance(given, Schedule):
        if not all(isinstance(each, int) and each <= MOST_UNITS for each in set(given.values) - {math.inf}):
            raise ModelError(f"the schedule for {place} must have whole numbers of at most {MOST_UNITS:,}")
        if not any(given.values):
            raise ModelError(f"the schedule for {place} is always 0, so nobody would ever be served")
        return given
    if isinstance(given, numbers.Real) and given == math.inf:
        return math.inf
    if isinstance(given, list | tuple):
        raise ModelError(f"{place} must be a number, or for shifts a Schedule({given!r}, durations=...)")
    return _checks.count(place, given, ModelError)


def whole_teams(size: int | Schedule, units: int) -> int | Schedule:
    """Return how many teams of so many units a pool can make at each time."""
    if units > 1 and isinstance(size, Schedule):
        return Schedule(np.array(size.values) // units, size.durations)
    return size if isinstance(size, Schedule) else size // units


def staff_range(staff: float | Schedule) -> tuple[float, float, float]:
    """Return the least, mean and greatest number on duty."""
    if isinstance(staff, Schedule):
        return min(staff.values), staff._mean, max(staff.values)
    return staff, staff, staff
