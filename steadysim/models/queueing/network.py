"""The queueing models that users build."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from steadysim import _checks
from steadysim._described import Described
from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.estimators.estimate import Estimate
from steadysim.models.base import Model
from steadysim.models.engine import Engine, Recurrence, Request
from steadysim.models.goals import Goals, Question
from steadysim.models.queueing import assembly, overview, picture
from steadysim.models.queueing.engine import lower, relevant_stations
from steadysim.models.queueing.goals import queue_goals
from steadysim.models.queueing.measures import ON_REQUEST, PER_RUN, Measure, catalogue
from steadysim.models.queueing.parts import Failures, Pool
from steadysim.models.queueing.routing import Row, checked_population, checked_routing
from steadysim.models.queueing.station import Discipline, Preemption, ShiftChange, Station, StationAttributes
from steadysim.models.queueing.traces import Traces
from steadysim.models.queueing.traffic import Traffic
from steadysim.models.schedule import Schedule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Ties: TypeAlias = Literal["departures_first", "random"]


class QueueingModel(Described, Model):
    """What `Queue` and `QueueingNetwork` share."""

    sojourn_target: float | None
    ties: str
    _traffic: Traffic

    def _value(self) -> tuple[type, Hashable]:
        # Equal arguments make different models if only one of them shares a volume between streams.
        kind, arguments = super()._value()
        return kind, (arguments, tuple(pair.day for pair in self._traffic.topology.sources))

    @cached_property
    def _catalogue(self) -> dict[str, Measure]:
        return catalogue(self._traffic)

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures that a run estimates unless told otherwise."""
        return self._measures_but(PER_RUN + ON_REQUEST)

    def _measures_but(self, quantities: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name, measure in self._catalogue.items() if measure.quantity not in quantities)

    def _select(self, measures: str | Iterable[str] | None, *, per_run: bool = False) -> tuple[str, ...]:
        if measures is None:
            return self._measures_but(ON_REQUEST) if per_run else self.measures
        names = _checks.selection(measures, self._catalogue)
        if not per_run and (totals := [name for name in names if self._catalogue[name].quantity in PER_RUN]):
            raise ModelError(f"{totals[0]!r} is a count per run, so it needs replicate(model, until=...)")
        return names

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes of customers, highest priority first; empty if there are none."""
        return tuple(filter(None, self._traffic.topology.classes))

    def _engine(self, request: Request) -> Engine:
        return lower(self._traffic, self._catalogue, request)

    def _runs(self, request: Request) -> Engine:
        return self._engine(request)

    def _goals(self, question: Question) -> Goals:
        if question.conditions and question.measure is not None:
            self._select(question.measure)
        return queue_goals(self._traffic, self._catalogue, question)

    def _recurrences(self, measures: tuple[str, ...], totals: Floats) -> list[Recurrence] | None:
        topology = self._traffic.topology
        relevant = relevant_stations(topology, [self._catalogue[name] for name in measures])
        found = Traces(self._traffic, relevant).recurrences(totals)
        return found if found or not all(each._random for each in topology.distributions) else None

    def plot(self, result: Mapping[str, Estimate] | None = None) -> Figure:
        """Draw the stations and routes, for up to 100 stations. Routes of the unserved are dashed.

        Parameters
        ----------
        result : Result, optional
            A run of this model. Its utilizations are shown, and stations at least 80% busy are marked.
        """
        return picture.draw(self._traffic.topology, result)

    def __str__(self) -> str:
        return overview.table(self._traffic)


class Queue(QueueingModel, StationAttributes):
    """One line and its servers.

    Parameters
    ----------
    arrivals : distribution, PoissonArrivals or mapping
        The gaps between arrivals, from `steadysim.dists` or SciPy. For several classes of customers,
        a mapping from each class's name to its arrivals, highest priority first.
    service : distribution or mapping
        The service times: the same for all, or by class.
    servers : int, math.inf or Schedule, default 1
        How many customers can be served at once.
    capacity : int, optional
        The most customers present, those in service included. Whoever finds no room is lost.
    patience : distribution or mapping, optional
        How long a customer waits for service to begin before giving up. A class left out never does.
    discipline : {"fifo", "lifo", "random", "priority", "ps"}
        The order of service: first come, last come, at random, or by class. Or processor sharing, in
        which n customers are each served at the rate ``min(1, servers / n)``.
    shift_change : {"finish", "overtime", "resume", "restart", "resample"}
        With "finish", jobs in hand are finished, and none starts until fewer are busy than are on duty.
        With the others a whole new crew starts at every step of the schedule. The old one finishes its
        jobs in overtime; or else the new one takes them first, and resumes, restarts or redraws them.
    wait_target, sojourn_target : float, optional
        Add `service_level` and `on_time`: the shares of all arrivals whose service begins, and who leave
        served, within so long.
    baulking : sequence of float, or mapping, optional
        The chance of not joining, by the number present. The last value repeats.
    batch : int, distribution or mapping, optional
        How many customers come at each arrival.
    priorities : mapping, optional
        With ``discipline="priority"``, a number for each class: lower first, equals in order of arrival.
    preemption : {"resume", "restart", "resample"}, optional
        A higher priority interrupts the latest to start among the lowest in service. In a network, that may
        be at another station that has `preemption` too and shares a pool.
    sharing_limit : int, optional
        Under "ps", the most who are served at once. The others wait, first come, first served.
    failures : Failures, optional
        Servers break down and are repaired.
    ties : {"departures_first", "random"}
        The order of events at one instant. "random" draws among the stations and the arrivals, as Ciw does.

    Notes
    -----
    The measures are `wait` and `sojourn` (of customers served), `delay_probability` (of those who
    join), `jobs`, `queue_length`, `utilization`, `throughput`, and `loss` and `abandonment`
    (fractions of arrivals). Arguments add `service_level`, `on_time`, `baulking` and `availability`, and
    on request `wait_all`, which takes in those who give up. Each class has its own too, as in
    ``"wait[urgent]"``. Infinitely many servers have no utilization, and processor sharing has no measures
    of waiting. `wait` is all time present but not in service, and `utilization` is time at work over time
    on duty, overtime included in both.

    A first-come, first-served queue with one class, at most 64 servers and no further arguments runs by
    the recursions of Lindley (1952) and Kiefer and Wolfowitz (1955), and each of its events is a whole
    customer.

    Examples
    --------
    >>> import steadysim as ss
    >>> from steadysim import dists
    >>> desk = ss.Queue(arrivals=dists.Exponential(rate=1.5), service=dists.Exponential(mean=1), servers=2)
    >>> round(ss.steady_state(desk, "wait", rtol=0.005, rng=1)["wait"].estimate, 1)
    1.3
    """

    def __init__(
        self,
        *,
        arrivals: Any,
        service: Any,
        servers: float | Schedule = 1,
        capacity: float | None = None,
        patience: Any = None,
        discipline: Discipline = "fifo",
        shift_change: ShiftChange = "finish",
        wait_target: float | None = None,
        sojourn_target: float | None = None,
        baulking: Any = None,
        batch: Any = None,
        priorities: Mapping[str, float] | None = None,
        preemption: Preemption | None = None,
        failures: Failures | None = None,
        sharing_limit: int | None = None,
        ties: Ties = "departures_first",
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
            shift_change=shift_change,
            wait_target=wait_target,
            baulking=baulking,
            batch=batch,
            priorities=priorities,
            preemption=preemption,
            failures=failures,
            sharing_limit=sharing_limit,
        )
        options = assembly.checked_options(sojourn_target, ties)
        self._describe(
            station._arguments | options,
            **{name: getattr(station, name) for name in StationAttributes.__annotations__},
            sojourn_target=options.get("sojourn_target"),
            ties=ties,
            _traffic=Traffic(assembly.connect({"": station}, {}, {}, {}, options)),
        )


class QueueingNetwork(QueueingModel):
    """Stations between which customers move.

    Parameters
    ----------
    stations : mapping from str to Station
        At most 2,000.
    routing : mapping, optional
        ``{"a": {"b": 0.7}}`` sends a customer served at "a" to "b" with probability 0.7, and the remainder
        leave. A row ``"a[urgent]"`` is for one class, and overrides the row "a". The rows ``"a.loss"``,
        ``"a.baulking"`` and ``"a.abandonment"`` are for those who go unserved, and who otherwise leave. A
        target ``"b[seen]"`` changes the class, and a target may also be `Shortest`, `RoundRobin` or `Fork`.
    population : mapping from str to int, optional
        For a closed network, which has no arrivals: how many customers start at each station, or with
        ``"a[x]"``, how many of a class.
    pools : mapping, optional
        Units that stations share through their `needs`: for each name a number, `Schedule` or `Pool`.
    system_capacity : int, optional
        The most customers in the whole network. Arrivals from outside beyond that are lost.
    sojourn_target : float, optional
        Adds `on_time`: the share of all arrivals who leave served within so long.
    ties : {"departures_first", "random"}
        The order of events at one instant, as for `Queue`.

    Notes
    -----
    Each station has the measures of a `Queue`, per visit, as in ``"a.wait"`` and ``"a.wait[urgent]"``, and
    `blocked` if its customers can be. Each pool has `utilization`. The whole network has `jobs`, and if it
    is open `sojourn` and `throughput`, of the customers who leave after being served. If customers can
    leave unserved, it has `loss`, `baulking` or `abandonment` too. Its measures by class go by the class
    on leaving. ``print(network)`` shows each station's load.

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
    routing: Mapping[str, Row]
    population: Mapping[str, int]
    pools: Mapping[str, Pool]
    system_capacity: int | None

    def __init__(
        self,
        stations: Mapping[str, Station],
        *,
        routing: Mapping[str, Mapping[Any, float]] | None = None,
        population: Mapping[str, int] | None = None,
        pools: Mapping[str, int | Schedule | Pool] | None = None,
        system_capacity: int | None = None,
        sojourn_target: float | None = None,
        ties: Ties = "departures_first",
    ) -> None:
        named = assembly.checked_stations(stations)
        rows = {} if routing is None else checked_routing(routing, named)
        counts = {} if population is None else checked_population(population, named, assembly.MOST_POPULATION)
        shared = {} if pools is None else assembly.checked_pools(pools)
        options = assembly.checked_options(sojourn_target, ties, system_capacity)
        self._describe(
            {
                "stations": named,
                "routing": rows or None,
                "population": counts or None,
                "pools": shared or None,
                **options,
            },
            stations=MappingProxyType(named),
            routing=MappingProxyType({origin: MappingProxyType(row) for origin, row in rows.items()}),
            population=MappingProxyType(counts),
            pools=MappingProxyType(shared),
            system_capacity=options.get("system_capacity"),
            sojourn_target=options.get("sojourn_target"),
            ties=ties,
            _traffic=Traffic(assembly.connect(named, rows, counts, shared, options)),
        )
