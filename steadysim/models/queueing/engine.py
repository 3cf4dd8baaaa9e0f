"""Lowers a queueing network to one of the core's two models."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steadysim import _core
from steadysim._core import queueing
from steadysim._typing import Floats
from steadysim.dists.base import Law
from steadysim.errors import ModelError, NoSteadyStateError, SimulationError
from steadysim.estimators.sums import Histogram, Layout, Ratio
from steadysim.models.engine import Blueprint, Engine, Request, Variant
from steadysim.models.queueing import certainties, controls
from steadysim.models.queueing.histograms import Grid, grids
from steadysim.models.queueing.measures import LEVELS, TIME, Column, Measure
from steadysim.models.queueing.topology import Topology
from steadysim.models.queueing.traffic import Traffic

_UNLIMITED = 2**32 - 1
_NO_BINS = (0, 0, 0, 0)
_NO_SERVICE = Law("constant")
# Times tie if they are within this fraction of the shortest fixed time: far above rounding errors.
_TIE = 2.0**-32
_EVENT_COST = 14.0


@dataclass(kw_only=True, eq=False)
class QueueEngine(Engine):
    """A queueing network, ready to run."""

    traffic: Traffic
    long_run: bool

    def describe(self, state: Floats) -> str:
        """Return the one state at which queues regenerate."""
        return "the empty system"

    def explain(self, kind: str, index: int, value: float, state: Floats) -> Exception:
        """Return the exception for a fault in the core."""
        if kind != "crowded":
            return SimulationError(
                "a time was drawn that is too large to hold; cut off the distribution's tail"
            )
        topology = self.traffic.topology
        label = topology.label(index)
        text = f"{value:,.0f} customers are present, more than a path may hold; {label} has the most"
        if self.long_run and not topology.stations[index].capacity and self.traffic.may_wait(index):
            return NoSteadyStateError(f"{text}, and seems overloaded: give it more servers or a capacity")
        return SimulationError(f"{text}: scale the model down, or shorten the run")

    def shows_every_regime(self, sample: Callable[[], Floats]) -> bool:
        """Say whether nobody can be lost or abandon, which a run might never see."""
        topology = self.traffic.topology
        return not any(cell.patience or topology.stations[cell.station].capacity for cell in topology.cells)

    def starts_surely(self) -> bool:
        """Say yes: every level is a function of the state."""
        return True

    def may_jump_at_start(self) -> bool:
        """Say whether some gaps or services take no time."""
        times = [time for cell in self.traffic.topology.cells for time in (cell.arrivals, cell.service)]
        return any(time is not None and 0 in time._atoms for time in times)

    def never_changes(self, measure: str) -> bool:
        """Say whether the measure is a closed network's population, or a line that never forms."""
        if self.traffic.topology.closed:
            return measure == "jobs"
        stations = range(len(self.traffic.topology.stations))
        return measure == "queue_length" and not any(map(self.traffic.may_wait, stations))

    def has_one_path(self) -> bool:
        """Say whether every time and every route is fixed."""
        return self.traffic.deterministic

    def is_constant(self, measure: str) -> bool:
        """Say whether nothing is random, and no line can be filling too slowly to notice."""
        return self.traffic.deterministic and not self.traffic.fills_slowly


@dataclass
class _Columns:
    """The columns of a run, and the counters for histograms that they call for."""

    counters: int
    count: int = 0
    terms: list[tuple[int, int, float]] = field(default_factory=list)
    # By cell and by what is observed there: 0 for waits, 1 for sojourns, 2 for times in the network.
    bins: dict[tuple[int, int], tuple[int, int, int, int]] = field(default_factory=dict)
    _numbers: dict[Column, int] = field(default_factory=dict)

    def add(self, column: Column) -> int:
        """Append a column and return its number."""
        self.terms += [(self.count, counter, weight) for counter, weight in column]
        self.count += 1
        return self.count - 1

    def shared(self, column: Column) -> int:
        """Return the number of a column, appending it if it is new."""
        if column not in self._numbers:
            self._numbers[column] = self.add(column)
        return self._numbers[column]

    def histogram(self, measure: Measure, grid: Grid, topology: Topology) -> Histogram:
        """Append a column for each bin."""
        observed = 2 if measure.station is None else int(measure.quantity == "sojourn")
        places = [(c.index, observed) for c in measure.cells if observed < 2 or topology.exits[c.station]]
        # All ways out of the network count one class's journeys in the same bins.
        owners = {place: place[0] % len(topology.classes) if observed == 2 else place[0] for place in places}
        firsts = {owners[place]: self.bins[place][0] for place in places if place in self.bins}
        for place in places:
            if owners[place] not in firsts:
                firsts[owners[place]] = self.counters
                self.counters += grid.count
            self.bins[place] = grid.for_core(firsts[owners[place]])
        numbers = [self.add(tuple((first + i, 1.0) for first in firsts.values())) for i in range(grid.count)]
        return Histogram(numbers[0], *grid.ends())


def lower(traffic: Traffic, known: Mapping[str, Measure], request: Request) -> QueueEngine:
    """Return the engine for one run."""
    if request.sampler != "jump":
        raise ModelError(
            'sampler="uniformized" applies only to Markov models; leave it out, or write a queue with '
            "exponential times as a PopulationModel"
        )
    if isinstance(request.control_variates, tuple):
        raise ModelError('a queueing model takes no test functions; use control_variates="auto" or False')
    topology, long_run = traffic.topology, request.goal == "long_run"
    measures = {name: known[name] for name in request.measures}
    coordinates = tuple(name or "jobs" for name in topology.names) if request.goal == "states" else ()
    if coordinates:
        measures = {name: Measure("jobs", s, tuple(topology.at(s))) for s, name in enumerate(coordinates)}
    columns = _Columns(1 + len(topology.cells) * queueing.COUNTERS)
    columns.shared(TIME)

    constants: dict[str, tuple[float, float]] = {}
    if long_run:
        traffic.require_steady_state()
        for name, measure in measures.items():
            if (value := certainties.constant(measure, traffic)) is not None:
                constants[name] = (value, 1e-12 * value if measure.quantity == "throughput" else 0.0)
        ratios = {
            name: Ratio(*map(columns.shared, measure.columns(topology)))
            for name, measure in measures.items()
            if name not in constants
        }
        chosen = grids(measures, topology) if request.quantiles else {}
        layout = Layout(
            ratios, {name: columns.histogram(measures[name], chosen[name], topology) for name in chosen}
        )
    else:
        layout = Layout(
            {name: Ratio(columns.add(_level(name, measures[name], topology))) for name in measures}
        )

    home, home_cell, why_not = _home(topology, long_run=long_run)
    lockstep = long_run and _suits_lockstep(topology)
    most_customers = traffic.crowd_limit() if long_run else queueing.MOST_CUSTOMERS
    cost = _cost(topology, lockstep=lockstep, histograms=len(columns.bins))

    def blueprint() -> Blueprint:
        return Blueprint(
            _build, *_network(topology, columns), most_customers, None if lockstep else (home, home_cell)
        )

    plain, controlled = blueprint(), []
    if request.control_variates and layout.ratios:
        for more, extra_cost in controls.derive(topology, measures.values(), lockstep=lockstep):
            for column in more:
                columns.add(column)
            controlled.append(Variant(blueprint(), cost + extra_cost))
    return QueueEngine(
        blueprint=plain,
        controlled=tuple(controlled),
        layout=layout,
        start=np.zeros(1),
        cost=cost,
        regenerates="never" if home == "never" else "at_start",
        why_not_regenerative=why_not,
        constants=constants,
        cautions=certainties.cautions(measures, traffic) if long_run else {},
        fewest_events=certainties.fewest_services(measures, traffic) * (1 if lockstep else 2),
        coordinates=coordinates,
        traffic=traffic,
        long_run=long_run,
    )


def _level(name: str, measure: Measure, topology: Topology) -> Column:
    if measure.quantity not in LEVELS:
        raise ModelError(
            f"{name!r} is counted over customers, so it has no value at each instant; here, choose among "
            "jobs, queue_length and utilization, or use steady_state()"
        )
    return measure.columns(topology)[0]


def _home(topology: Topology, *, long_run: bool) -> tuple[str, int, str]:
    """Return when paths regenerate, in the core's terms, and otherwise why they do not."""
    if topology.closed:
        return "never", 0, "a closed network never empties"
    with_memory = [cell for cell in topology.sources if cell.arrivals and not cell.arrivals._memoryless]
    if not with_memory:
        return "emptied", 0, ""
    if not long_run:
        return "never", 0, "its arrivals are not all Poisson, so the empty start is not a regeneration point"
    if len(with_memory) == 1:
        return "arrival", with_memory[0].index, ""
    return "never", 0, "two or more streams of arrivals are not Poisson, so it never forgets its past"


def _suits_lockstep(topology: Topology) -> bool:
    station = topology.stations[0]
    return (
        len(topology.cells) == 1
        and not topology.routing.any()
        and station.servers <= queueing.MOST_LOCKSTEP_SERVERS
        and station.capacity is None
        and topology.cells[0].patience is None
        and not station._shares
    )


def _cost(topology: Topology, *, lockstep: bool, histograms: int) -> float:
    if not lockstep:
        return _EVENT_COST + (2 if histograms else 0) + 2 * math.log2(1 + len(topology.cells) / 4)
    cell = topology.cells[0]
    draws = sum(1 if time._memoryless else 2.5 for time in (cell.arrivals, cell.service) if time)
    return draws + topology.stations[0].servers / 2 + histograms


def _network(topology: Topology, columns: _Columns) -> tuple[Any, ...]:
    """Return the arguments of `_build` that describe the network."""
    stations = []
    for index, station in enumerate(topology.stations):
        weights = np.append(topology.routing[index], topology.exits[index])
        targets = np.flatnonzero(weights)
        servers, capacity = (int(min(n or math.inf, _UNLIMITED)) for n in (station.servers, station.capacity))
        population = int(topology.population[index])
        stations.append((servers, capacity, station.discipline, population, targets, weights[targets]))
    cells = [
        (
            cell.arrivals and cell.arrivals._law,
            cell.service._law if cell.service else _NO_SERVICE,
            cell.patience and cell.patience._law,
            *(columns.bins.get((cell.index, observed), _NO_BINS) for observed in range(3)),
        )
        for cell in topology.cells
    ]
    readout = columns.count, columns.counters, *np.array(columns.terms).T
    return stations, cells, readout, _tolerance(topology)


def _tolerance(topology: Topology) -> float:
    """Return how close two times must be to tie, or 0 if ties have no chance."""
    times = {id(t): t for cell in topology.cells for t in (cell.arrivals, cell.service, cell.patience) if t}
    atoms = np.concatenate([time._atoms for time in times.values()])
    if len(atoms) == 0:
        return 0.0
    means = [time.mean for time in times.values() if time.mean > 0]
    return _TIE * float(min([*means, atoms[atoms > 0].min(initial=math.inf)]))


def _build(
    stations: list[tuple[Any, ...]],
    cells: list[tuple[Any, ...]],
    readout: tuple[Any, ...],
    tolerance: float,
    most_customers: int,
    home: tuple[str, int] | None,
) -> _core.Model:
    distinct = {id(law): law for cell in cells for law in cell[:3] if law}
    laws = {key: queueing.Law(*law) for key, law in distinct.items()}
    network = queueing.Network(
        [queueing.Station(*station) for station in stations],
        [
            queueing.Cell(laws.get(id(gaps)), laws.get(id(service)), laws.get(id(patience)), *columns)
            for gaps, service, patience, *columns in cells
        ],
        queueing.Readout(*readout),
        tolerance,
        most_customers,
    )
    return queueing.LockstepModel(network) if home is None else queueing.EventModel(network, *home)
