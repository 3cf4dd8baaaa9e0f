"""Customers, their visits, stations, servers and pools, each with the record that the measures need."""

import math
from collections import Counter
from collections.abc import Mapping

import steadysim as ss

# A visit is in one of these states. One that is STALLED has a server, and waits for its repair.
WAITING, WORKING, STALLED, BLOCKED, GONE = "waiting", "working", "stalled", "blocked", "gone"

# These are the fates of visits and customers. Each is also the name of its measure, and of its routing row.
SERVED, LOST, BAULKED, GAVE_UP = "served", "loss", "baulking", "abandonment"

# This takes the place of the class of a customer who has left, and no class can be mistaken for it.
OUT = object()


def for_class(argument, cls):
    return argument.get(cls) if isinstance(argument, Mapping) else argument


def note(history, now, value):
    if not history or history[-1][1] != value:
        history.append((now, value))


class Customer:
    def __init__(self, cls, now):
        self.cls = self.first_cls = cls
        self.came = now
        self.left = None
        self.fate = None
        self.history = [(now, cls)]
        self.kept = Counter()
        self.fork = None


class Tasks:
    """The progress of one customer's fork."""

    def __init__(self, count, then):
        self.open = count
        self.then = then
        self.fates = set()


class Visit:
    def __init__(self, number, customer, station, now):
        self.number = number
        self.customer = customer
        self.station = station
        self.cls = customer.cls
        self.rank = station.ranks[self.cls]
        self.came = now
        self.began = self.ended = self.left = None
        self.fate = None
        self.delayed = False
        self.state = None
        self.speed = 0
        self.history = []
        self.work = self.remaining = None
        self.turn = None
        self.server = None
        self.units = {}
        self.end = self.give_up = None
        self.bound_for = None

    def become(self, state, now, speed=0):
        if self.state == WORKING:
            self.remaining -= self.speed * (now - self.history[-1][0])
        self.state, self.speed = state, speed
        self.history.append((now, (state, speed)))


class Server:
    """Servers are told apart only at a station with failures."""

    def __init__(self, station, number):
        self.station = station
        self.number = number
        self.up = True
        self.visit = None
        self.ready_since = 0.0
        self.uptime = None
        self.ageing_since = None
        self.failure = None


class Staffed:
    """A station or a pool, with a number on duty that may follow a schedule."""

    def __init__(self, size):
        self.schedule = size if isinstance(size, ss.Schedule) else None
        self.sizes = size.values if self.schedule else (size,)
        self.on_duty = self.sizes[0]
        self.steps = 0
        self.stepping = self.schedule is not None
        self.duty_history = []

    def most_on_duty(self):
        return max(self.sizes) if self.stepping else self.on_duty


class Pool(Staffed):
    def __init__(self, name, spec):
        super().__init__(spec.size)
        self.name = name
        self.prefers = list(spec.prefers or ())
        self.used = 0
        self.use_history = []

    def standing(self, station):
        return self.prefers.index(station.name) if station.name in self.prefers else math.inf

    def record(self, now):
        note(self.use_history, now, self.used)
        note(self.duty_history, now, max(self.on_duty, self.used))


class Station(Staffed):
    def __init__(self, index, name, spec, classes, pools, chance):
        super().__init__(spec.servers)
        self.index = index
        self.name = name
        self.spec = spec
        self.capacity = math.inf if spec.capacity is None else spec.capacity
        self.shared = spec.discipline == "ps"
        self.blocks = getattr(spec, "when_full", "lose") == "block"
        needs = getattr(spec, "needs", ()) or [{}]
        self.alternatives = [{pools[pool]: count for pool, count in need.items()} for need in needs]
        self.pools = {pool for need in self.alternatives for pool in need}
        self.keeps = [pools[pool] for pool in getattr(spec, "keeps", ())]
        self.releases = [pools[pool] for pool in getattr(spec, "releases", ())]

        if spec.discipline != "priority":
            self.ranks = dict.fromkeys(classes, 0)
        else:
            self.ranks = spec.priorities or {cls: rank for rank, cls in enumerate(classes)}

        def sources(argument):
            given = {cls: for_class(argument, cls) for cls in classes}
            return {cls: chance.draws(each) for cls, each in given.items() if each is not None}

        self.services, self.patiences = sources(spec.service), sources(spec.patience)
        self.batches = sources(spec.batch)
        self.servers = []
        if spec.failures:
            self.servers = [Server(self, number) for number in range(int(max(self.sizes)))]
            self.uptimes = chance.draws(spec.failures.uptime)
            self.repairs = chance.draws(spec.failures.repair)
        self.up_history = []

        self.present = 0
        # Those whom a change of shift has interrupted stand in a line of their own, ahead of every rank.
        self.interrupted = []
        self.line_of = {rank: [] for rank in sorted(set(self.ranks.values()))}
        self.lines = [self.interrupted, *self.line_of.values()]
        self.with_crew = []
        self.with_old_crew = []
        self.held_up = []

    def is_full(self):
        return self.present >= self.capacity

    def first_line(self):
        for line in self.lines:
            if line:
                return line
        return None

    def foremost(self):
        visit = self.first_line()[0]
        return visit.rank, visit.number

    def free_servers(self):
        """Return how many more services may begin, which is negative if too many are under way."""
        if self.shared:
            return (self.spec.sharing_limit or math.inf) - sum(v.state == WORKING for v in self.with_crew)
        free = self.on_duty - len(self.with_crew)
        for server in self.servers:
            free -= server.number < self.on_duty and not server.up and server.visit is None
        return free

    def alternative(self, without=()):
        """Return the units that a service would take if these visits were interrupted, or None."""
        if self.free_servers() + sum(visit.station is self for visit in without) < 1:
            return None
        for need in self.alternatives:
            if all(
                pool.used - sum(visit.units.get(pool, 0) for visit in without) + count <= pool.on_duty
                for pool, count in need.items()
            ):
                return need
        return None

    def record(self, now):
        crew = self.on_duty if self.shared else max(self.on_duty, len(self.with_crew))
        note(self.duty_history, now, crew + len(self.with_old_crew))
        if self.servers:
            note(self.up_history, now, sum(server.up for server in self.servers) / len(self.servers))
