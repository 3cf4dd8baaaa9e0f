"""One place where customers wait and are served."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Literal, TypeAlias

from steadysim import _checks
from steadysim._described import Described
from steadysim.dists import Distribution
from steadysim.dists.foreign import as_distribution
from steadysim.errors import ModelError

# One distribution for everyone, or one for each class of customers.
Times: TypeAlias = Distribution | Mapping[str, Distribution | None] | None
Discipline: TypeAlias = Literal["fifo", "priority", "ps"]


class Station(Described):
    """A station of a `QueueingNetwork`.

    It takes the same arguments as `Queue`, and has them as attributes. Only `arrivals`, which here
    means arrivals from outside the network, may be left out.

    Examples
    --------
    >>> import steadysim as ss
    >>> ss.Station(service=ss.dists.Exponential(mean=4), servers=3)
    Station(service=Exponential(mean=4.0), servers=3, discipline='fifo')
    """

    arrivals: Times
    service: Times
    servers: float
    capacity: int | None
    patience: Times
    discipline: str

    def __init__(
        self,
        *,
        service: Any,
        arrivals: Any = None,
        servers: float = 1,
        capacity: float | None = None,
        patience: Any = None,
        discipline: Discipline = "fifo",
    ) -> None:
        if service is None:
            raise ModelError("service must be a distribution, such as dists.Exponential(mean=1)")
        room = None if capacity is None else _number_of("capacity", capacity)
        arguments: dict[str, Any] = {
            "arrivals": _times("arrivals", arrivals),
            "service": _times("service", service),
            "servers": _number_of("servers", servers),
            "capacity": None if room == math.inf else room,
            "patience": _times("patience", patience),
            "discipline": _checks.choice("discipline", discipline, ("fifo", "priority", "ps"), ModelError),
        }
        if room is not None and room < arguments["servers"] < math.inf:
            raise ModelError(
                f"capacity={room} is below servers={servers}; capacity counts those in service too, so for "
                f"{room} places to wait, say capacity={room + arguments['servers']}"
            )
        if discipline == "ps" and patience is not None:
            raise ModelError('nobody waits under discipline="ps", so nobody can give up; leave out patience')
        views = {key: MappingProxyType(value) for key, value in arguments.items() if isinstance(value, dict)}
        self._describe(arguments, **(arguments | views))

    @property
    def _shares(self) -> bool:
        return self.discipline == "ps"


def for_class(times: Times, name: str) -> Distribution | None:
    """Return the distribution that applies to one class of customers."""
    return times.get(name) if isinstance(times, Mapping) else times


def checked_name(kind: str, name: object) -> str:
    """Return the name of a station or class, which must not make the names of measures ambiguous."""
    if not isinstance(name, str) or not name or "[" in name or "]" in name:
        raise ModelError(f"the name of a {kind} must be a non-empty string without [ or ], not {name!r}")
    return str(name)


def _number_of(name: str, value: object) -> float:
    if isinstance(value, numbers.Real) and value == math.inf:
        return math.inf
    return _checks.count(name, value, ModelError)


def _times(role: str, given: object) -> Times:
    if not isinstance(given, Mapping):
        return None if given is None else _time(role, role, given)
    if not given:
        raise ModelError(f"{role} names no class of customers; give a distribution, or one for each class")
    return {
        checked_name("class", name): (
            None if value is None and role != "service" else _time(role, f"{role}[{name!r}]", value)
        )
        for name, value in given.items()
    }


def _time(role: str, place: str, given: object) -> Distribution:
    time = as_distribution(place, given)
    if role == "arrivals" and time.mean == 0:
        raise ModelError(f"{place} gives the gaps between arrivals, which cannot all be 0")
    return time
