"""The queueing models that users build."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

from steadysim._described import Described
from steadysim.errors import ModelError
from steadysim.models.base import Model
from steadysim.models.engine import Engine, Request
from steadysim.models.queueing import topology
from steadysim.models.queueing.engine import lower
from steadysim.models.queueing.measures import Measure, catalogue
from steadysim.models.queueing.station import Discipline, Station, Times
from steadysim.models.queueing.traffic import Traffic


class QueueingModel(Described, Model):
    """What `Queue` and `QueueingNetwork` share."""

    _traffic: Traffic

    @cached_property
    def _catalogue(self) -> dict[str, Measure]:
        return catalogue(self._traffic)

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures that apply to this model."""
        return tuple(self._catalogue)

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes of customers, highest priority first; empty if there are none."""
        return tuple(filter(None, self._traffic.topology.classes))

    def _engine(self, request: Request) -> Engine:
        return lower(self._traffic, self._catalogue, request)


class Queue(QueueingModel):
    """One line and its servers.

    Parameters
    ----------
    arrivals : distribution or mapping
        The gaps between arrivals, from `steadysim.dists` or SciPy. For several classes of customers,
        a mapping from each class's name to its gaps, highest priority first.
    service : distribution or mapping
        The service times: the same for all, or by class.
    servers : int or math.inf, default 1
        How many customers can be served at once.
    capacity : int, optional
        The most customers present, those in service included. Whoever finds no room is lost.
    patience : distribution or mapping, optional
        How long a customer waits before giving up. A class left out of a mapping never does.
    discipline : {"fifo", "priority", "ps"}
        First come, first served; by class, without interrupting a service; or processor sharing, in
        which n customers are each served at the rate ``min(1, servers / n)``.

    Notes
    -----
    The measures are `wait` and `sojourn` (of customers served), `delay_probability` (of those who
    find room), `jobs`, `queue_length`, `utilization`, `throughput`, and `loss` and `abandonment`
    (fractions of arrivals). Each class has its own too, as in ``"wait[urgent]"``. Infinitely many
    servers have no utilization, and processor sharing has no measures of waiting.

    A first-come, first-served queue with one class, at most 64 servers and neither capacity nor
    patience runs by the recursions of Lindley (1952) and Kiefer and Wolfowitz (1955), and each of its
    events is a whole customer.

    Examples
    --------
    >>> import steadysim as ss
    >>> from steadysim import dists
    >>> desk = ss.Queue(arrivals=dists.Exponential(rate=1.5), service=dists.Exponential(mean=1), servers=2)
    >>> round(ss.steady_state(desk, "wait", rtol=0.005, rng=1)["wait"].estimate, 1)
    1.3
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
        arrivals: Any,
        service: Any,
        servers: float = 1,
        capacity: float | None = None,
        patience: Any = None,
        discipline: Discipline = "fifo",
    ) -> None:
        if arrivals is None:
            raise ModelError("arrivals must be a distribution of gaps, such as dists.Exponential(rate=1)")
        station = Station(
            arrivals=arrivals,
            service=service,
            servers=servers,
            capacity=capacity,
            patience=patience,
            discipline=discipline,
        )
        vars(self).update(vars(station), _traffic=Traffic(topology.connect({"": station}, {}, {})))


class QueueingNetwork(QueueingModel):
    """Stations between which customers move at random.

    Parameters
    ----------
    stations : mapping from str to Station
        At most 2,000. A customer keeps one class throughout.
    routing : mapping, optional
        ``{"a": {"b": 0.7}}`` sends a customer served at "a" to "b" with probability 0.7. The remainder
        leave, as do those who find no room or give up.
    population : mapping from str to int, optional
        For a closed network, which has no arrivals: how many customers start at each station.

    Notes
    -----
    Each station has the measures of a `Queue`, per visit, as in ``"a.wait"`` and ``"a.wait[urgent]"``.
    The whole network has `jobs`, and if it is open `sojourn` and `throughput`, of the customers who
    leave after being served. With a capacity or patience anywhere, it has `loss` or `abandonment` too.

    Examples
    --------
    >>> import steadysim as ss
    >>> from steadysim import dists
    >>> shop = ss.QueueingNetwork(
    ...     {
    ...         "make": ss.Station(arrivals=dists.Exponential(rate=1), service=dists.Exponential(mean=0.4)),
    ...         "test": ss.Station(service=dists.Exponential(mean=0.4)),
    ...     },
    ...     routing={"make": {"test": 1}, "test": {"make": 0.2}},
    ... )
    >>> round(ss.steady_state(shop, "sojourn", rng=1)["sojourn"].estimate, 1)
    2.0
    """

    stations: Mapping[str, Station]
    routing: Mapping[str, Mapping[str, float]]
    population: Mapping[str, int]

    def __init__(
        self,
        stations: Mapping[str, Station],
        *,
        routing: Mapping[str, Mapping[str, float]] | None = None,
        population: Mapping[str, int] | None = None,
    ) -> None:
        named = topology.checked_stations(stations)
        routes = {} if routing is None else topology.checked_routing(routing, named)
        counts = {} if population is None else topology.checked_population(population, named)
        self._describe(
            {"stations": named, "routing": routes or None, "population": counts or None},
            stations=MappingProxyType(named),
            routing=MappingProxyType({origin: MappingProxyType(row) for origin, row in routes.items()}),
            population=MappingProxyType(counts),
            _traffic=Traffic(topology.connect(named, routes, counts)),
        )
