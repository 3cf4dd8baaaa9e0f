"""One place where customers wait and are served."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, TypeAlias, TypeVar

from steadysim import _checks
from steadysim._core.queueing import MOST_CUSTOMERS, MOST_FAILING_SERVERS
from steadysim._described import Described, Replaceable
from steadysim.dists import Deterministic, Distribution
from steadysim.dists.families import plain_numbers
from steadysim.dists.foreign import as_distribution
from steadysim.errors import ModelError
from steadysim.models.queueing.parts import Failures, checked_names, checked_staff, staff_range
from steadysim.models.schedule import PoissonArrivals, Schedule

_T = TypeVar("_T")
# One for everyone, or one for each class of customers.
ByClass: TypeAlias = _T | Mapping[str, _T | None] | None
Discipline: TypeAlias = Literal["fifo", "lifo", "random", "priority", "ps"]
Preemption: TypeAlias = Literal["resume", "restart", "resample"]
ShiftChange: TypeAlias = Literal["finish", "overtime", "resume", "restart", "resample"]

INTERRUPTIONS = ("resume", "restart", "resample")
# Arguments with these values are left out, so that they are no feature and models of any release are equal.
_DEFAULTS = {"shift_change": "finish", "when_full": "lose"}


class _Default(int):
    """A number that can be told from the same one given by the user."""


_ONE_BY_DEFAULT = _Default(1)


class StationAttributes:
    """The arguments that a `Queue` shares with a `Station`."""

    arrivals: ByClass[Distribution | PoissonArrivals]
    service: ByClass[Distribution]
    servers: float | Schedule
    capacity: int | None
    patience: ByClass[Distribution]
    discipline: str
    shift_change: str
    wait_target: float | None
    baulking: ByClass[tuple[float, ...]]
    batch: ByClass[Distribution]
    priorities: Mapping[str, float] | None
    preemption: str | None
    failures: Failures | None
    sharing_limit: int | None


class Station(Described, Replaceable, StationAttributes):
    """A station of a `QueueingNetwork`.

    It takes the arguments of `Queue`, but for `sojourn_target` and `ties`, and has them as attributes.
    `arrivals`, which here means arrivals from outside the network, may be left out.

    Parameters
    ----------
    when_full : {"lose", "block"}
        With "block", a customer who was served elsewhere and finds no room keeps that server until there
        is some: first blocked, first moved. Arrivals from outside are lost all the same.
    needs : mapping, or list of mappings, optional
        The units of the network's pools that a service takes, all at once, as in ``{"nurses": 1}``. A list
        gives alternatives, in order of preference. `servers` is then unlimited by default.
    keeps, releases : list of str, optional
        Pools whose units the customer holds beyond this service, and pools whose units, kept earlier, are
        given back at its end. Leaving the network gives back everything.

    Examples
    --------
    >>> import steadysim as ss
    >>> ss.Station(service=ss.dists.Exponential(mean=4), servers=3)
    Station(service=Exponential(mean=4.0), servers=3, discipline='fifo')
    """

    when_full: str
    needs: tuple[Mapping[str, int], ...]
    keeps: tuple[str, ...]
    releases: tuple[str, ...]
    _default_servers: bool

    def __init__(
        self,
        *,
        service: Any,
        arrivals: Any = None,
        servers: float | Schedule = _ONE_BY_DEFAULT,
        capacity: float | None = None,
        patience: Any = None,
        discipline: Discipline = "fifo",
        shift_change: ShiftChange = "finish",
        wait_target: float | None = None,
        baulking: Any = None,
        batch: Any = None,
        priorities: Mapping[str, float] | None = None,
        preemption: Preemption | None = None,
        failures: Failures | None = None,
        sharing_limit: int | None = None,
        when_full: Literal["lose", "block"] = "lose",
        needs: Mapping[str, int] | Sequence[Mapping[str, int]] | None = None,
        keeps: Iterable[str] | None = None,
        releases: Iterable[str] | None = None,
    ) -> None:
        if service is None:
            raise ModelError("service must be a distribution, such as dists.Exponential(mean=1)")
        if not isinstance(failures, Failures | None):
            raise ModelError("failures must be a Failures(uptime=..., repair=...)")
        defaulted = servers is _ONE_BY_DEFAULT
        if defaulted and _needs(needs):
            servers = math.inf
        unlimited = capacity is None or (isinstance(capacity, numbers.Real) and capacity == math.inf)
        arguments: dict[str, Any] = {
            "arrivals": _by_class("arrivals", arrivals, _gaps),
            "service": _by_class("service", service, as_distribution, optional=False),
            "servers": checked_staff("servers", servers),
            "capacity": None if unlimited else _checks.count("capacity", capacity, ModelError),
            "patience": _by_class("patience", patience, as_distribution),
            "discipline": _checks.choice(
                "discipline", discipline, ("fifo", "lifo", "random", "priority", "ps"), ModelError
            ),
            "shift_change": _checks.choice(
                "shift_change", shift_change, ("finish", "overtime", *INTERRUPTIONS), ModelError
            ),
            "wait_target": None
            if wait_target is None
            else _checks.non_negative("wait_target", wait_target, ModelError),
            "baulking": _by_class("baulking", baulking, _chances),
            "batch": _by_class("batch", batch, _batch),
            "priorities": _priorities(priorities),
            "preemption": None
            if preemption is None
            else _checks.choice("preemption", preemption, INTERRUPTIONS, ModelError),
            "failures": failures,
            "sharing_limit": None
            if sharing_limit is None
            else _checks.count("sharing_limit", sharing_limit, ModelError),
            "when_full": _checks.choice("when_full", when_full, ("lose", "block"), ModelError),
            "needs": _needs(needs),
            "keeps": () if keeps is None else checked_names("keeps", keeps),
            "releases": () if releases is None else checked_names("releases", releases),
        }
        views: dict[str, Any] = {
            key: MappingProxyType(value) for key, value in arguments.items() if isinstance(value, dict)
        }
        given = {key: value for key, value in arguments.items() if value not in ((), _DEFAULTS.get(key))}
        views["needs"] = tuple(map(MappingProxyType, arguments["needs"]))
        self._describe(given, **(arguments | views), _default_servers=defaulted)
        if problem := self._conflict():
            raise ModelError(problem)

    def _given(self) -> dict[str, Any]:
        # The default number of servers depends on `needs`, so a copy must work it out afresh.
        return {
            key: each
            for key, each in self._arguments.items()
            if key != "servers" or not self._default_servers
        }

    def _saved_arguments(self) -> dict[str, Any]:
        return self._given()

    def _conflict(self) -> str | None:
        """Return why the arguments make no sense together, if they do not."""
        room, most, given = self.capacity, self._most_servers, self._arguments
        scheduled = isinstance(self.servers, Schedule)
        if room is not None and room < most < math.inf and not scheduled:
            return (
                f"capacity={room} is below servers={most}; capacity counts those in service too, so for "
                f"{room} places to wait, say capacity={room + most}"
            )
        if self._shares:
            for name in ("patience", "wait_target", "shift_change", "failures", "needs", "releases"):
                if name in given:
                    return f'{name} does not apply under discipline="ps"; leave out {name}, or the discipline'
        conflicts = [
            (
                self.sharing_limit is not None and (not self._shares or self.sharing_limit < most),
                'sharing_limit needs discipline="ps", and must be at least the number of servers',
            ),
            ("shift_change" in given and not scheduled, "shift_change needs servers=Schedule(...)"),
            (
                self.batch is not None and self.arrivals is None,
                "batch is for arrivals from outside; give arrivals",
            ),
            (
                self._blocks and room is None,
                'when_full="block" needs a capacity, or the station is never full',
            ),
            (
                bool(self.priorities or self.preemption) and self.discipline != "priority",
                'priorities and preemption need discipline="priority"',
            ),
            (
                self.failures is not None and most > MOST_FAILING_SERVERS,
                "servers that fail each have an age, so give a fixed number of them or a schedule, of at "
                f"most {MOST_FAILING_SERVERS:,}",
            ),
            (
                not set(self._pools) >= set(self.keeps),
                "a station keeps only units that it takes; list them in needs too",
            ),
        ]
        return next((text for found, text in conflicts if found), None)

    @property
    def _shares(self) -> bool:
        return self.discipline == "ps"

    @property
    def _has_line(self) -> bool:
        return not self._shares or self.sharing_limit is not None

    @property
    def _blocks(self) -> bool:
        return self.when_full == "block"

    @property
    def _pools(self) -> tuple[str, ...]:
        """The pools that it may use."""
        return tuple(sorted({pool for each in self.needs for pool in each}))

    @property
    def _most_servers(self) -> float:
        return staff_range(self.servers)[2]


def for_class(given: ByClass[_T], name: str) -> _T | None:
    """Return what applies to one class of customers."""
    return given.get(name) if isinstance(given, Mapping) else given


def checked_name(kind: str, name: object) -> str:
    """Return the name of a station or class, which must not make the names of measures ambiguous."""
    if not isinstance(name, str) or not name or "[" in name or "]" in name:
        raise ModelError(f"the name of a {kind} must be a non-empty string without [ or ], not {name!r}")
    return str(name)


def _by_class(
    role: str, given: object, check: Callable[[str, Any], _T], *, optional: bool = True
) -> ByClass[_T]:
    if not isinstance(given, Mapping):
        return None if given is None else check(role, given)
    if not given:
        raise ModelError(f"{role} names no class of customers; give one value for all, or one for each class")
    return {
        checked_name("class", name): None if value is None and optional else check(f"{role}[{name!r}]", value)
        for name, value in given.items()
    }


def _gaps(place: str, given: object) -> Distribution | PoissonArrivals:
    if isinstance(given, PoissonArrivals):
        return given
    if isinstance(given, Schedule):
        raise ModelError(f"{place} cannot be a bare schedule; say PoissonArrivals(rate=Schedule(...))")
    time = as_distribution(place, given)
    if time.mean == 0:
        raise ModelError(f"{place} gives the gaps between arrivals, which cannot all be 0")
    return time


def _chances(place: str, given: Any) -> tuple[float, ...]:
    if callable(given):
        raise ModelError(
            f"{place} is a list of chances by the number present, such as [f(n) for n in range(20)]"
        )
    chances = plain_numbers(place, given)
    if chances.max() > 1:
        raise ModelError(f"{place}[{chances.argmax()}] is a probability, so it cannot be {chances.max():g}")
    return tuple(chances.tolist())


def _batch(place: str, given: object) -> Distribution:
    if isinstance(given, numbers.Real):
        given = Deterministic(value=_checks.count(place, given, ModelError))
    size = as_distribution(place, given)
    if not size._whole or not 0 < size.mean <= MOST_CUSTOMERS:
        raise ModelError(
            f"{place} must be a distribution on whole numbers, with a mean above 0 and at most "
            f"{MOST_CUSTOMERS:,}, such as dists.Empirical(values=[1, 2, 5]) or scipy.stats.geom(0.5)"
        )
    return size


def _priorities(given: object) -> dict[str, float] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not given:
        raise ModelError("priorities must map each class to a number, lowest first, as in {'a': 0, 'b': 1}")
    return {
        checked_name("class", k): _checks.real(f"priorities[{k!r}]", v, ModelError) for k, v in given.items()
    }


def _needs(given: object) -> tuple[dict[str, int], ...]:
    alternatives = [given] if isinstance(given, Mapping) else () if given is None else given
    if not isinstance(alternatives, list | tuple) or not all(
        isinstance(each, Mapping) and each for each in alternatives
    ):
        raise ModelError(
            "needs must map pools to units, as in {'nurses': 1}, or list several such alternatives"
        )
    return tuple(
        {
            checked_name("pool", pool): _checks.count(f"needs[{pool!r}]", units, ModelError)
            for pool, units in each.items()
        }
        for each in alternatives
    )
