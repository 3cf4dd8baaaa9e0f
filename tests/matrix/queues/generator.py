"""Random queueing networks, over random mixes of every feature."""

import math

from ..recipes import Call

# Every schedule's period divides this.
PERIOD = 24
_STEPS = [[4, 4], [8, 8, 8], [3, 9], [1, 1, 2, 2], [2, 2]]


def dist(name, *positional, **named):
    return Call(f"dists.{name}", *positional, **named)


class Networks:
    """Networks with random times. Subclasses choose other times, and leave out some features."""

    without = frozenset()

    def __init__(self, rng):
        self.rng, self.richness = rng, rng.uniform(0.4, 1.8)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def has(self, feature, chance):
        return feature not in self.without and self.rng.random() < chance * self.richness

    def some(self, names, most):
        return [str(name) for name in self.rng.permutation(names)[: self.rng.integers(1, most + 1)]]

    def time(self, mean):
        mean = float(f"{mean:.2g}")
        if self.rng.random() < 0.4:
            return dist("Exponential", mean=mean)
        values = [round(mean * factor, 4) for factor in (0.5, 1, 1.5)]
        if self.has("long traces", 0.04):
            length = self.pick([2000, 6000])
            return dist("Sequential", values=[values[0]] * length + [values[2]] * length)
        return self.pick(
            [
                dist("Exponential", rate=round(1 / mean, 4)),
                dist("Deterministic", value=mean),
                dist("Uniform", low=0, high=2 * mean),
                dist("Triangular", low=0, mode=mean, high=2 * mean),
                dist("Gamma", shape=self.pick([0.7, 3]), mean=mean),
                dist("Gamma", shape=2, scale=mean / 2),
                dist("Lognormal", mean=mean, sd=self.pick([values[0], values[2]])),
                dist("FromSciPy", Call("stats.rayleigh", scale=mean)),
                dist("Weibull", shape=1.5, scale=mean),
                dist("Normal", mean=mean, sd=values[0]),
                dist(
                    "Hyperexponential", probabilities=[0.5, 0.5], rates=[round(1 / v, 4) for v in values[::2]]
                ),
                dist("Empirical", values=[0, *values[1:]], probabilities=[0.25, 0.25, 0.5]),
                dist("Sequential", values=values),
                dist("Sum", [dist("Deterministic", value=values[0]), dist("Exponential", mean=values[0])]),
                dist("Mixture", [dist("Exponential", mean=v) for v in values[::2]], probabilities=[0.5, 0.5]),
            ]
        )

    def gaps(self, rate):
        if not self.has("rates by the clock", 0.3):
            plain = self.rng.random() < 0.6
            return dist("Exponential", rate=round(rate, 3)) if plain else self.time(1 / rate)
        if self.rng.random() < 0.1:
            return Call("PoissonArrivals", rate=round(rate, 3))
        rates = self.schedule([round(rate * factor, 3) for factor in (0, 0.5, 1, 1.6)])
        volume = self.pick([None, dist("Gamma", shape=2, mean=1), dist("Empirical", values=[0.2, 1.8])])
        return Call("PoissonArrivals", rate=rates).changed(volume=volume)

    def schedule(self, choices):
        """Return a schedule that has the last of some values in one of its steps."""
        durations = self.pick(_STEPS)
        values = [self.pick(choices) for _ in durations]
        values[self.rng.integers(len(values))] = choices[-1]
        return Call("Schedule", values, durations=durations)

    def shares(self):
        """Return the chances in a routing row."""
        return self.pick([[1], [0.5], [0.3, 0.3], [0.25, 0.75]])

    def baulking(self):
        return self.pick([[0, 0.3, 0.6], [0.1], [0, 0, 0, 1]])

    def batch(self):
        return self.pick([2, dist("Empirical", values=[0, 1, 3]), dist("Sequential", values=[1, 2])])

    def by_class(self, make, *, all_classes=False):
        if not self.classes or self.rng.random() < 0.5:
            return make()
        return {name: make() for name in (self.classes if all_classes else self.some(self.classes, 3))}

    def model(self):
        self.names = list("abcd")[: self.pick([1, 1, 2, 2, 3, 4])]
        self.classes = list("xyz")[: self.pick([2, 2, 3])] if self.has("classes", 0.45) else []
        self.lone = len(self.names) == 1 and self.rng.random() < 0.6
        self.closed = len(self.names) > 1 and self.has("closed", 0.12)
        self.pools = (
            {} if self.lone or not self.has("pools", 0.35) else dict.fromkeys(self.some(list("pqr"), 3))
        )
        for name in self.pools:
            scheduled = self.has("shifts", 0.3)
            self.pools[name] = self.schedule([0, 1, 2, 3]) if scheduled else self.pick([1, 2, 3, 4])
        self.ranked = bool(self.classes or self.pools) and self.has("priorities", 0.4)
        self.stations = {name: self.station(name) for name in self.names}
        options = {
            "sojourn_target": 2.5 if not self.closed and self.has("targets", 0.2) else None,
            "ties": self.pick(["random", "departures_first"]) if self.has("random ties", 0.15) else None,
        }
        if self.lone:
            return Call("Queue", **self.stations["a"]).changed(**options)
        self.keep_units()
        routing = self.routing()
        forks = any(isinstance(t, Call) and t.name == "Fork" for row in routing.values() for t in row)
        if self.closed:
            starts = [f"{name}[{k}]" for name in "ab" for k in self.classes] or ["a", "b"]
            options["population"] = {start: self.pick([1, 2]) for start in starts[: self.pick([1, 2, 3])]}
        elif not forks and self.has("system_capacity", 0.12):
            options["system_capacity"] = self.pick([2, 5])
        return Call(
            "QueueingNetwork",
            stations={name: Call("Station", **each) for name, each in self.stations.items()},
        ).changed(routing=routing or None, pools=self.used_pools() or None, **options)

    def station(self, name):
        station, servers = {}, self.pick([1, 1, 2, 3])
        if not self.closed and (name == "a" or self.rng.random() < 0.25):
            station["arrivals"] = self.arrivals(name)
            if self.has("batch", 0.12):
                station["batch"] = self.batch()
        needs = bool(self.pools) and self.rng.random() < 0.8
        load = self.rng.uniform(0.15, 0.5 if needs else 0.85) / (2 if "batch" in station else 1)
        station["service"] = self.by_class(lambda: self.time(load * servers), all_classes=True)
        if needs:
            station["needs"] = self.needs()
        if self.has("shifts", 0.25):
            most = math.inf if self.has("unlimited servers", 0.08) else servers + 1
            station["servers"] = self.schedule([0, servers, servers, most])
        elif not needs or self.rng.random() < 0.4:
            station["servers"] = math.inf if self.has("unlimited servers", 0.06) else servers
        if self.ranked and self.rng.random() < 0.85:
            station |= self.priorities()
        elif self.has("disciplines", 0.25):
            station["discipline"] = self.pick(self.disciplines(needs))
        if station.get("discipline") != "ps":
            station |= self.line(station)
        elif self.rng.random() < 0.5 and "inf" not in repr(station.get("servers")):
            station["sharing_limit"] = servers + 1
        if self.has("capacity", 0.35):
            station["capacity"] = servers + self.pick([0, 1, 3])
            if not self.lone and (self.closed or self.has("blocking", 0.5)):
                station["when_full"] = "block"
        if not self.closed and self.has("baulking", 0.12):
            station["baulking"] = self.by_class(self.baulking)
        return station

    def disciplines(self, needs):
        return ["fifo", "lifo", "random"] + ["ps"] * (not needs)

    def arrivals(self, name):
        rate = 0.9 if name == "a" else 0.2
        if not self.classes:
            return self.gaps(rate)
        if self.rng.random() < 0.2:
            return dict.fromkeys(self.classes, self.gaps(rate / len(self.classes)))
        return {k: self.gaps(rate / len(self.classes)) for k in self.classes}

    def priorities(self):
        found = {"discipline": "priority"}
        if self.classes and self.rng.random() < 0.5:
            found["priorities"] = {name: self.pick([0, 1, 2]) for name in self.classes}
        if self.classes and self.rng.random() < 0.7:
            found["preemption"] = self.pick(["resume", "resume", "restart", "resample"])
        return found

    def line(self, station):
        """Return the features that processor sharing does without."""
        found, servers = {}, station.get("servers", math.inf)
        if isinstance(servers, Call) and self.rng.random() < 0.6:
            found["shift_change"] = self.pick(["finish", "overtime", "resume", "restart", "resample"])
        if not self.closed and self.has("patience", 0.3):
            found["patience"] = self.by_class(lambda: self.time(self.pick([0.5, 2])))
        if self.has("targets", 0.25):
            found["wait_target"] = self.pick([0, 0.5])
        if "inf" not in repr(servers) and self.has("failures", 0.18):
            when = self.pick(["busy", "always"])
            found["failures"] = Call("Failures", uptime=self.time(5), repair=self.time(1), when=when)
        return found

    def needs(self):
        def most(pool):
            size = self.pools[pool]
            return max(size.positional[0]) if isinstance(size, Call) else size

        def alternative():
            return {pool: min(self.pick([1, 1, 2]), most(pool)) for pool in self.some(list(self.pools), 2)}

        return [alternative(), alternative()] if self.rng.random() < 0.3 else alternative()

    def taken(self, station):
        needs = station.get("needs", [])
        return list(
            dict.fromkeys(p for each in (needs if isinstance(needs, list) else [needs]) for p in each)
        )

    def keep_units(self):
        if (taken := self.taken(self.stations["a"])) and len(self.names) > 1 and self.has("keeps", 0.3):
            self.stations["a"]["keeps"] = taken[:1]
            if self.stations["b"].get("discipline") != "ps" and (self.closed or self.rng.random() < 0.5):
                self.stations["b"]["releases"] = taken[:1]

    def used_pools(self):
        pools = {}
        for name, size in self.pools.items():
            if users := [each for each in self.names if name in self.taken(self.stations[each])]:
                prefers = len(users) > 1 and self.rng.random() < 0.4
                pools[name] = Call("Pool", size, prefers=self.some(users, 2)) if prefers else size
        return pools

    def target(self, choices):
        """Return a station, perhaps with another class, or a router."""
        name = self.pick(choices)
        if len(choices) > 1 and self.has("routers", 0.4):
            return self.router(choices)
        return f"{name}[{self.pick(self.classes)}]" if self.classes and self.rng.random() < 0.25 else name

    def router(self, choices):
        count = self.pick(["present", "waiting"])
        routers = [
            Call("RoundRobin", [*choices, choices[0]]),
            Call("Shortest", choices, count=count).changed(choices=self.pick([None, 1, 2])),
        ]
        tasks = [
            name for name in choices if not {"when_full", "keeps", "releases"} & set(self.stations[name])
        ]
        if len(tasks) > 1:
            then = self.pick(self.names) if self.closed else self.pick([None, self.names[-1]])
            routers += [Call("Fork", tasks[:2]).changed(then=then)] * 2
        return self.pick(routers)

    def routing(self):
        rows = {}
        for index, name in enumerate(self.names):
            later = self.names[index + 1 :]
            if later or self.closed:
                shares = [1] if self.closed else self.shares()
                # Equal routers would be one key of the built row.
                targets = {
                    repr(each): each for each in (self.target(later or self.names[:1]) for _ in shares)
                }
                rows[name] = dict(zip(targets.values(), shares, strict=False))
            elif self.has("feedback", 0.4):
                rows[name] = {self.target(self.names): 0.25}
            if self.classes and not self.closed and self.has("rows by class", 0.2):
                # A class that comes back as a later one can go round only a few times.
                rows[f"{name}[x]"] = {f"{self.pick(self.names)}[y]": 1}
            for fate, cause in {
                "loss": "capacity",
                "baulking": "baulking",
                "abandonment": "patience",
            }.items():
                if cause in self.stations[name] and later and self.has("overflow", 0.4):
                    rows[f"{name}.{fate}"] = {self.target(later): self.shares()[0]}
            if isinstance(patient := self.stations[name].get("patience"), dict) and self.has("overflow", 0.4):
                for again in [k for k in self.classes if k not in patient][:1]:
                    rows[f"{name}.abandonment"] = {f"{name}[{again}]": 1}
        return rows


class Clockwork(Networks):
    """Networks in which nothing is random, and times lie on a grid so that many events tie."""

    without = frozenset({"rates by the clock", "random ties", "feedback"})

    def __init__(self, rng):
        super().__init__(rng)
        self.richness += 0.5
        self.grid = self.pick([1, 0.5, 0.1])

    def time(self, mean, least=0):
        values = [round(mean * self.rng.uniform(0.1, 2.4) / self.grid) for _ in range(self.pick([1, 3, 7]))]
        values = [
            round(self.grid * max(value, least if index else 1), 1) for index, value in enumerate(values)
        ]
        return (
            dist("Sequential", values=values) if len(values) > 1 else dist("Deterministic", value=values[0])
        )

    def gaps(self, rate):
        return self.time(0.7 / rate)

    def shares(self):
        return [1]

    def baulking(self):
        return self.pick([[0, 0, 1], [0, 1, 0]])

    def batch(self):
        return self.pick([2, dist("Sequential", values=[1, 0, 3])])

    def disciplines(self, needs):
        return [each for each in super().disciplines(needs) if each != "random"]


class Markovian(Networks):
    """Small networks in which the numbers present are a Markov chain."""

    without = frozenset(
        {"classes", "pools", "shifts", "rates by the clock", "failures", "blocking", "targets", "random ties"}
    )

    def time(self, mean):
        return dist("Exponential", mean=float(f"{mean:.2g}"))

    def batch(self):
        return self.pick([2, dist("Empirical", values=[0, 1, 3])])

    def router(self, choices):
        return Call("Shortest", choices, count=self.pick(["present", "waiting"]))

    def station(self, name):
        station = super().station(name)
        station.pop("when_full", None)
        station.pop("capacity", None)
        if not self.closed:
            station["capacity"] = min(station["servers"], 3) + self.pick([0, 1, 2 if self.names[2:] else 6])
        return station
