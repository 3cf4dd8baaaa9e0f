"""The exact chain of a network with one class and exponential times, whose state is the numbers present."""

import math
from collections import Counter

import numpy as np

import steadysim as ss

from ..exact import Chain


class _Network:
    def __init__(self, model):
        self.lone = isinstance(model, ss.Queue)
        self.stations = {"a": model} if self.lone else dict(model.stations)
        self.routing = {} if self.lone else model.routing
        self.room = (None if self.lone else model.system_capacity) or math.inf
        self.start = tuple(0 if self.lone else model.population.get(name, 0) for name in self.stations)
        self.place = {name: index for index, name in enumerate(self.stations)}

    def moved(self, state, name, change):
        return tuple(n + change * (index == self.place[name]) for index, n in enumerate(state))

    def waiting(self, state, name):
        station = self.stations[name]
        served = (station.sharing_limit or math.inf) if station.discipline == "ps" else station.servers
        return max(state[self.place[name]] - served, 0)

    # The next three yield (chance, the state afterwards, what was counted on the way).

    def arrive(self, state, name):
        station, present = self.stations[name], state[self.place[name]]
        chances = station.baulking or [0]
        full = present >= (station.capacity or math.inf)
        fate, turned = ("loss", 1.0) if full else ("baulking", chances[min(present, len(chances) - 1)])
        for chance, after, counts in self.go_on(state, f"{name}.{fate}", fate, state) if turned else ():
            yield turned * chance, after, [*counts, (name, "arrived"), (name, fate)]
        if turned < 1:
            delayed = [(name, "delayed")] * (present >= station.servers)
            yield 1 - turned, self.moved(state, name, 1), [(name, "arrived"), (name, "joined"), *delayed]

    def go_on(self, state, row, fate, before):
        targets = self.routing.get(row, {})
        yield 1 - sum(targets.values()), state, [("", fate), ("", "gone")]
        for target, share in targets.items():
            names = [target] if isinstance(target, str) else self.shortest(target, state, before)
            for name in names:
                for chance, after, counts in self.arrive(state, name):
                    yield share / len(names) * chance, after, counts

    def enter(self, state, name, size):
        if size == 0:
            yield 1.0, state, []
            return
        lost = [(name, "arrived"), (name, "loss"), ("", "loss"), ("", "gone")]
        for chance, after, counts in (
            self.arrive(state, name) if sum(state) < self.room else [(1, state, lost)]
        ):
            for more, last, others in self.enter(after, name, size - 1):
                yield chance * more, last, counts + others

    def shortest(self, router, state, before):
        """The choice is made before the next in line begins, so those who wait are counted as they were."""
        counts = {
            name: self.waiting(before, name) if router.count == "waiting" else state[self.place[name]]
            for name in router.stations
        }
        return [name for name, count in counts.items() if count == min(counts.values())]

    def jumps(self, state):
        for name, station in self.stations.items():
            present, waiting = state[self.place[name]], self.waiting(state, name)
            fewer, events = self.moved(state, name, -1), []
            if station.arrivals:
                sizes = (
                    [1] if station.batch is None else getattr(station.batch, "values", [station.batch.mean])
                )
                rate = 1 / station.arrivals.mean / len(sizes)
                events += [(rate, self.enter(state, name, round(size)), []) for size in sizes]
            if present:
                rate = min(present, station.servers) / station.service.mean
                events.append((rate, self.go_on(fewer, name, "served", state), [(name, "served")]))
            if waiting and station.patience:
                onward = self.go_on(fewer, f"{name}.abandonment", "abandonment", fewer)
                events.append((waiting / station.patience.mean, onward, [(name, "abandonment")]))
            for rate, outcomes, own in events:
                yield from ((rate * chance, after, own + counts) for chance, after, counts in outcomes)


def chain_of(case):
    network = _Network(case.model)
    states, generator = Chain.explored(network.start, lambda state: (j[:2] for j in network.jumps(state)))
    counted = [Counter() for _ in states]
    for rates, state in zip(counted, states, strict=True):
        for rate, _, counts in network.jumps(state):
            for key in counts:
                rates[key] += rate

    def flow(*key):
        return np.array([rates[key] for rates in counted])

    numbers = dict(zip(network.stations, np.array(states).T, strict=True))
    jobs = sum(numbers.values())
    ratios = {"jobs": (jobs, 1), "throughput": (flow("", "served"), 1)}
    ratios |= {fate: (flow("", fate), flow("", "gone")) for fate in ("loss", "baulking", "abandonment")}
    for name, station in network.stations.items():
        waiting = np.array([network.waiting(state, name) for state in states])
        own = {
            "jobs": (numbers[name], 1),
            "queue_length": (waiting, 1),
            "utilization": (np.minimum(numbers[name] / station.servers, 1), 1),
            "throughput": (flow(name, "served"), 1),
            "wait_all": (waiting, flow(name, "joined")),
        } | {fate: (flow(name, fate), flow(name, "arrived")) for fate in ("loss", "baulking", "abandonment")}
        if station.discipline != "ps":
            own["delay_probability"] = flow(name, "delayed"), flow(name, "joined")
        if station.patience is None:
            own |= {"wait": own["wait_all"], "sojourn": (numbers[name], flow(name, "joined"))}
        ratios |= {key if network.lone else f"{name}.{key}": each for key, each in own.items()}
    return Chain(generator, ratios, lambda condition: eval(condition, {}, numbers | {"jobs": jobs}))
