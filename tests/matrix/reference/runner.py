"""One run of a model, from its first event to its last."""

import math

import numpy as np

import steadysim as ss

from .agenda import EPS, OUTSIDE, ROUTED, Agenda
from .chance import Chance
from .deadlock import is_deadlocked
from .flow import Flow
from .measures import Report, Run
from .routes import split
from .shifts import Shifts
from .state import Pool, Station, for_class
from .tally import Window

MOST_EVENTS = 200_000
INSTANTS_BETWEEN_CHECKS = 100


class Deadlock(Exception):
    """A drain can never finish."""


class TooLong(Exception):
    """A run has more than MOST_EVENTS events."""


def simulate(model, *, until, warmup=0, drain=False, every=None, at=None, rng=None):
    """Make one run of a Queue or a QueueingNetwork, and return it as a Run."""
    runner = Runner(model, until, Chance(np.random.default_rng(rng)))
    runner.run()
    if drain:
        runner.drain()
    return runner.report(Window(warmup, until, drain, every, at))


class Runner:
    def __init__(self, model, until, chance):
        self.model, self.until, self.chance = model, until, chance
        self.is_network = isinstance(model, ss.QueueingNetwork)
        self.classes = model.classes or (None,)
        specs = model.stations if self.is_network else {"queue": model}
        pools = {name: Pool(name, spec) for name, spec in model.pools.items()} if self.is_network else {}
        self.pools = list(pools.values())
        self.stations = [
            Station(index, name, spec, self.classes, pools, chance)
            for index, (name, spec) in enumerate(specs.items())
        ]
        self.agenda = Agenda(chance, model.ties == "random")
        self.flow = Flow(model, self.stations, self.agenda, chance)
        self.shifts = Shifts(self.stations, self.pools, self.agenda, self.flow.service, until)
        self.events = 0

    def start(self):
        population = {split(key): count for key, count in getattr(self.model, "population", {}).items()}
        for station in self.stations:
            for index, cls in enumerate(self.classes):
                arrivals = for_class(station.spec.arrivals, cls)
                if arrivals is not None:
                    self.plan_arrival(station, index, self.chance.arrival_times(arrivals, self.until))
                for _ in range(population.get((station.name, cls), 0)):
                    self.flow.enter(station, cls)

    def plan_arrival(self, station, index, times):
        time = next(times, math.inf)
        if time < self.until - EPS:
            self.agenda.add(time, OUTSIDE, self.bring, (station, index, times), order=(station.index, index))

    def bring(self, stream):
        station, index, _ = stream
        cls = self.classes[index]
        for _ in range(round(next(station.batches[cls])) if cls in station.batches else 1):
            self.flow.enter(station, cls)
        self.plan_arrival(*stream)

    def play_instant(self):
        while self.agenda.due:
            event = self.agenda.pop()
            self.events += event.kind != ROUTED
            if self.events > MOST_EVENTS:
                raise TooLong(f"more than {MOST_EVENTS:,} events by time {self.agenda.now:g}")
            event.action(event.subject)
        for staffed in (*self.stations, *self.pools):
            staffed.record(self.agenda.now)

    def run(self):
        self.start()
        self.play_instant()
        while self.agenda.next_time() < self.until - EPS:
            self.agenda.advance()
            self.play_instant()

    def drain(self):
        instants = 0
        while self.flow.present:
            # Failures and retrials can go on for ever around a deadlock, so the events need not run out.
            looks = instants % INSTANTS_BETWEEN_CHECKS == 0
            if self.agenda.next_time() == math.inf or (looks and is_deadlocked(self.stations)):
                names = ", ".join(station.name for station in self.stations if station.present)
                raise Deadlock(f"some of the customers at {names} can never leave")
            self.agenda.advance()
            self.play_instant()
            instants += 1

    def report(self, window):
        run = Run(self.events, self.chance.used, is_deadlocked(self.stations))
        report = Report(run, window, self.model.classes)
        for station in self.stations:
            visits = [visit for visit in self.flow.visits if visit.station is station]
            report.add_station(f"{station.name}." if self.is_network else "", station, visits)
        for pool in self.pools:
            report.add_pool(pool)
        report.add_customers(self.flow.customers, self.model.sojourn_target, self.is_network)
        return run
