"""The measures, worked out after the run from the records of its visits and customers."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from .agenda import EPS
from .state import BAULKED, BLOCKED, GAVE_UP, GONE, LOST, OUT, SERVED, STALLED, WAITING, WORKING
from .tally import Sum, spells

OBSERVATIONS = ("wait", "wait_all", "sojourn")
LEVELS = ("jobs", "queue_length", "utilization", "blocked", "availability")


@dataclass
class Run:
    events: int
    by_chance: bool
    deadlocked: bool
    totals: dict = field(default_factory=dict)
    profiles: dict = field(default_factory=dict)
    values: dict = field(default_factory=dict)


class Report:
    """Fill in a Run. A class of None stands for all the classes together."""

    def __init__(self, run, window, classes):
        self.run = run
        self.window = window
        self.classes = [None, *classes]
        self.time = Sum.of_history(window, [(0.0, 1)])
        self.one = Sum.of_ones(window)

    def new_sums(self):
        return defaultdict(lambda: Sum(self.window))

    def put(self, prefix, measure, cls, top, bottom):
        name = prefix + measure + ("" if cls is None else f"[{cls}]")
        self.run.totals[name] = (top.total, bottom.total)
        if self.window.intervals:
            self.run.profiles[name] = list(zip(top.by_interval, bottom.by_interval, strict=True))
        elif self.window.probes and measure in LEVELS:
            self.run.profiles[name] = list(zip(top.at_times, bottom.at_times, strict=True))
        if measure in OBSERVATIONS:
            self.run.values[name] = top.values

    def put_all(self, prefix, cls, sums, denominators):
        for measure, bottom in denominators.items():
            self.put(prefix, measure, cls, sums[measure], bottom)

    def add_station(self, prefix, station, visits):
        on_duty = Sum.of_history(self.window, station.duty_history)
        for cls in self.classes:
            sums = self.new_sums()
            for visit in visits:
                if cls in (None, visit.cls):
                    self.count_visit(sums, visit)
            denominators = {
                "wait": sums["waits"],
                "wait_all": sums["all waits"],
                "sojourn": sums[SERVED],
                "delay_probability": sums["joined"],
                **dict.fromkeys([LOST, BAULKED, GAVE_UP, "service_level"], sums["arrived"]),
                **dict.fromkeys(["jobs", "queue_length", "blocked", "throughput"], self.time),
                **dict.fromkeys(["arrived", SERVED], self.one),
            }
            if math.inf not in station.sizes:
                denominators["utilization"] = on_duty
            self.put_all(prefix, cls, sums, denominators)
        if station.servers:
            self.put(prefix, "availability", None, Sum.of_history(self.window, station.up_history), self.time)

    def count_visit(self, sums, visit):
        came, spec = visit.came, visit.station.spec
        sums["arrived"].count(came, came)
        self.count_leaving(sums, visit)
        if visit.fate in (LOST, BAULKED):
            return
        sums["joined"].count(came, came)
        sums["delay_probability"].count(came, came, int(visit.delayed))

        wait = 0.0
        for start, end, (state, speed) in spells(visit.history):
            if state != GONE:
                sums["jobs"].hold(start, end)
            if state in (WAITING, STALLED):
                sums["queue_length"].hold(start, end)
                wait += end - start
            elif state == WORKING:
                sums["utilization"].hold(start, end, speed)
            elif state == BLOCKED:
                sums["blocked"].hold(start, end)

        interruptible = spec.preemption or spec.failures or spec.shift_change not in ("finish", "overtime")
        known = visit.ended if interruptible else visit.began
        if known is not None:
            sums["wait"].count(came, known, wait)
            sums["waits"].count(came, known)
        if visit.fate == GAVE_UP:
            known = visit.left
        if known is not None:
            sums["wait_all"].count(came, known, wait)
            sums["all waits"].count(came, known)
        if is_within(came, visit.began, spec.wait_target):
            sums["service_level"].count(came, visit.began)

    def count_leaving(self, sums, stay):
        """Count the end of a visit, or of a customer's time in the network."""
        if stay.fate is None:
            return
        sums[stay.fate].count(stay.came, stay.left)
        if stay.fate == SERVED:
            sums["sojourn"].count(stay.came, stay.left, stay.left - stay.came)
            if self.window.covers(stay.left):
                sums["throughput"].count(stay.left, stay.left)

    def add_customers(self, customers, target, is_network):
        for cls in self.classes:
            sums = self.new_sums()
            for customer in customers:
                if cls in (None, customer.first_cls):
                    sums["arrived"].count(customer.came, customer.came)
                leaves = customer.fate is not None and cls in (None, customer.cls)
                if leaves and customer.fate == SERVED and is_within(customer.came, customer.left, target):
                    sums["on_time"].count(customer.came, customer.left)
                if not is_network:
                    continue
                if leaves:
                    sums["left"].count(customer.came, customer.left)
                    self.count_leaving(sums, customer)
                for start, end, present in spells(customer.history):
                    if present is not OUT and cls in (None, present):
                        sums["jobs"].hold(start, end)
            denominators = {"on_time": sums["arrived"]}
            # A single queue has the other measures from its station.
            if is_network:
                denominators |= {
                    "sojourn": sums[SERVED],
                    **dict.fromkeys([LOST, BAULKED, GAVE_UP], sums["left"]),
                    **dict.fromkeys(["jobs", "throughput"], self.time),
                    **dict.fromkeys(["arrived", SERVED], self.one),
                }
            self.put_all("", cls, sums, denominators)

    def add_pool(self, pool):
        used = Sum.of_history(self.window, pool.use_history)
        self.put(f"{pool.name}.", "utilization", None, used, Sum.of_history(self.window, pool.duty_history))


def is_within(start, end, target):
    return end is not None and target is not None and end - start <= target + EPS
