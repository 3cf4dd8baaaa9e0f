"""Families of random models with exact answers. Each takes a generator and the decades that rates span."""

import math
from dataclasses import dataclass
from typing import Any

import known_queues
import numpy as np
import scipy.sparse
from scipy.special import logsumexp

import steadysim as ss
from steadysim import Reaction, Transition, transient
from steadysim.dists import Empirical, Exponential, Hyperexponential


@dataclass(frozen=True)
class Problem:
    """A long-run mean; or a time integral by `weight`, a finite run's mean `until`, or a first `passage`.

    For any other question, `ask` takes the options of a run and returns an estimate, with its events.
    """

    model: Any
    measure: str
    truth: float
    weight: Any = None
    until: float | None = None
    passage: dict | None = None
    ask: Any = None

    def answer(self, **options):
        if self.ask is not None:
            return self.ask(**options)
        found = self.run(**options)
        return found[self.measure] if isinstance(found, ss.Result) else found, found.events

    def run(self, **options):
        if self.passage is not None:
            return ss.first_passage(self.model, self.measure, **self.passage, **options)
        if self.until is not None:
            return ss.replicate(self.model, self.measure, until=self.until, **options)
        if self.weight is not None:
            return ss.time_integral(self.model, self.measure, self.weight, **options)
        return ss.steady_state(self.model, self.measure, **options)


def spanning(rng, decades, size=None, top=1.0):
    """Numbers whose logarithms are uniform over so many decades below `top`."""
    return top * 10 ** -rng.uniform(0, decades, size)


def solved(model, measure="x"):
    chain = model.to_ctmc() if isinstance(model, ss.PopulationModel) else model
    return Problem(model, measure, ss.exact(chain)[measure].mean)


def ladder(up, down):
    """The stationary distribution of a birth-death chain."""
    logs = np.append(0, np.cumsum(np.log(up) - np.log(down)))
    return np.exp(logs - logsumexp(logs))


def block_chain(rng, decades):
    sizes = rng.integers(2, 31, rng.integers(2, 5))
    firsts = np.append(0, np.cumsum(sizes))
    rates, reward = np.zeros((firsts[-1], firsts[-1])), np.zeros(firsts[-1])
    for index, size in enumerate(sizes):
        inside, speed = slice(firsts[index], firsts[index + 1]), spanning(rng, 0.75 * decades, top=1e3)
        links = rng.uniform(0.2, 1, (size, size)) * (rng.random((size, size)) < 0.3)
        rates[inside, inside] = speed * (links + np.roll(np.eye(size), 1, axis=1))
        reward[inside] = rng.uniform(0, 10) + rng.random(size)
        following = (index + 1) % len(sizes)
        target = firsts[following] + rng.integers(sizes[following])
        rates[firsts[index] + rng.integers(size), target] = speed * spanning(rng, 0.75 * decades)
    np.fill_diagonal(rates, 0)
    return ss.CTMC(rates, rewards={"x": reward})


def blocks(rng, decades):
    """Two to four blocks of states, each with its own speed and reward, and one slow exit."""
    return solved(block_chain(rng, decades))


def sparse_chain(rng, decades):
    """Up to 150 states with three jumps each, at unrelated rates."""
    size = int(rng.integers(5, 151))
    rates = np.zeros((size, size))
    for targets in (np.roll(np.arange(size), -1), *rng.integers(size, size=(2, size))):
        rates[np.arange(size), targets] = spanning(rng, decades, size)
    np.fill_diagonal(rates, 0)
    return solved(ss.CTMC(rates, rewards={"x": rng.uniform(0, 10, size)}))


def vast_reward(rng, decades):
    """A line of states whose seldom-reached end costs about as much as all the others together."""
    load = rng.uniform(0.2, 0.9)
    top = max(2, round(math.log(spanning(rng, decades, top=0.1)) / math.log(load)))
    chances = ladder(np.full(top, load), np.ones(top))
    reward = np.append(np.arange(top), spanning(rng, 2, top=10) / chances[-1])
    rates = scipy.sparse.diags_array([np.full(top, load), np.ones(top)], offsets=[1, -1])
    return Problem(ss.CTMC(rates, rewards={"x": reward}), "x", float(chances @ reward))


def double_well(rng, decades):
    """A line of states with a barrier of many likely steps between two wells."""
    # Crossing n states takes n**2 steps, which is a time scale of its own.
    size = int(rng.integers(20, 25 + 12 * decades))
    x = np.linspace(-1.25, 1.25, size)
    potential = math.log(10) * rng.uniform(0, decades) * ((x * x - 1) ** 2 + rng.uniform(-0.15, 0.15) * x)
    up, down = np.exp(-np.diff(potential) / 2), np.exp(np.diff(potential) / 2)
    rates, reward = scipy.sparse.diags_array([up, down], offsets=[1, -1]), np.arange(size, dtype=float)
    chain = ss.CTMC(rates, rewards={"x": reward}, initial=int(rng.integers(size)))
    return Problem(chain, "x", float(ladder(up, down) @ reward))


def large_chain(rng, decades):
    """Over 100,000 states in two or three unequal blocks, with few and weak links between them.

    Flows into and out of every state balance, so its chance is in proportion to its mass.
    """
    sizes = np.append(100_000, (10 ** rng.uniform(1, 4.7, rng.integers(1, 3))).astype(int))
    firsts = np.append(0, np.cumsum(sizes))
    sources, targets, flows, masses, rewards = [], [], [], [], []
    for first, size in zip(firsts[:-1], sizes, strict=True):
        states = first + np.arange(size)
        sources += [states, states]
        targets += [np.roll(states, 1), rng.permutation(states)]
        flows += [np.ones(2 * size)]
        masses.append(
            rng.uniform(0.5, 1.5, size) * spanning(rng, 1, top=min(sizes[0] / size, 10 ** (decades / 2)))
        )
        rewards.append(rng.uniform(1, 10) + rng.random(size))
        if first:
            # The links carry this share of the smaller block's steps, in as few as 3 of its states.
            share = spanning(rng, 0.75 * decades, top=0.1)
            count = max(3, round(share * size))
            here, there = rng.choice(states, count), rng.integers(sizes[0], size=count)
            sources += [here, there]
            targets += [there, here]
            flows += [np.full(2 * count, 2 * share * size / count)]
    source, target, flow, mass, reward = map(np.concatenate, (sources, targets, flows, masses, rewards))
    moves = source != target
    rates = scipy.sparse.csr_array(((flow / mass[source])[moves], (source[moves], target[moves])))
    return Problem(ss.CTMC(rates, rewards={"x": reward}), "x", float(mass @ reward / mass.sum()))


def gene(on, off, transcription=50.0):
    rules = [("off -> on", on), ("on -> off", off), ("on -> on + M", transcription), ("M -> 0", 1)]
    return ss.PopulationModel({"off": 1, "on": 0, "M": 0}, [Reaction(*rule) for rule in rules])


def two_state_gene(rng, decades):
    """A gene that switches on and off."""
    (on, off), transcription = spanning(rng, decades, 2), rng.uniform(2, 50)
    return Problem(gene(on, off, transcription), "M", transcription * on / (on + off))


def environments(rng, decades):
    """An unbounded counter whose birth rate follows two to four environments."""
    count = int(rng.integers(2, 5))
    births, switches = rng.uniform(1, 30, count), spanning(rng, 0.75 * decades, count)
    steps = [Reaction("X -> 0", 1)]
    for index in range(count):
        steps.append(Reaction(f"E{index} -> E{index} + X", births[index]))
        steps.append(Reaction(f"E{index} -> E{(index + 1) % count}", switches[index]))
    model = ss.PopulationModel({"X": 0, **{f"E{index}": int(index == 0) for index in range(count)}}, steps)
    return Problem(model, "X", float(births @ (1 / switches) / (1 / switches).sum()))


def bounded_counters(bounds, rules):
    """Counters from zero, and for each rule a change and a rate; a change out of bounds is disabled."""
    steps = []
    for change, rate in rules:
        guard = " and ".join(f"{name} < {bounds[name]}" for name, amount in change.items() if amount > 0)
        steps.append(Transition(rate, change, when=guard or None))
    return ss.PopulationModel(dict.fromkeys(bounds, 0), steps)


def three_counters(rng, decades):
    """Three bounded counters with nine random linear rates."""
    bounds = dict(zip("abc", rng.integers(2, 7, 3).tolist(), strict=True))
    changes = [{name: amount} for name in bounds for amount in (1, -1)]
    changes += [
        {"abc"[i]: int(rng.choice([-1, 1])) for i in rng.choice(3, rng.integers(2, 4), False)}
        for _ in range(3)
    ]
    rules = []
    for change in changes:
        constant, slope = spanning(rng, 0.75 * decades, 2, top=100)
        rules.append((change, f"{constant} + {slope * rng.integers(2)} * {rng.choice(list(bounds))}"))
    return solved(bounded_counters(bounds, rules), "a")


def breakdowns(arrival, room, failure, repair):
    steps = [
        Transition(arrival, {"n": 1}, when=f"n < {room}"),
        Transition("up", {"n": -1}),
        Transition(failure, {"up": -1}),
        Transition(repair, {"up": 1}, when="up == 0"),
    ]
    return ss.PopulationModel({"n": 0, "up": 1}, steps)


def outage_model(rng, decades):
    repair = spanning(rng, 0.6 * decades)
    return breakdowns(
        rng.uniform(0.2, 0.8),
        int(rng.integers(10, 101)),
        repair * spanning(rng, 0.4 * decades, top=0.3),
        repair,
    )


def outages(rng, decades):
    """A queue whose server fails seldom, and then for long."""
    return solved(outage_model(rng, decades), "n")


def schloegl(rng, decades):
    """An unbounded autocatalytic reaction with two wells, at a volume that sets the barrier between them."""
    volume = 0.5 * rng.uniform(0.2, decades)
    low, middle, high = volume * np.array([rng.uniform(1, 4), rng.uniform(14, 20), rng.uniform(36, 44)])
    # The drift is -(x - low) (x - middle) (x - high).
    constants = [low * middle * high, low * middle + low * high + middle * high, low + middle + high]
    rules = zip(("0 -> X", "X -> 0", "2X -> 3X", "3X -> 2X"), [*constants, 1], strict=True)
    x = np.arange(math.ceil(3 * high + 50.0))
    chances = ladder(constants[0] + constants[2] * x * (x - 1), (x + 1) * (constants[1] + x * (x - 1)))
    model = ss.PopulationModel({"X": int(rng.choice([0, high]))}, [Reaction(*rule) for rule in rules])
    return Problem(model, "X", float(chances @ np.arange(len(chances))))


def overflow_penalty(rng, decades):
    """Two unbounded queues in series, with a vast penalty while the second is very long."""
    first, second = rng.uniform(0.2, 0.7, 2)
    level = max(1, round(math.log(spanning(rng, decades, top=0.1)) / math.log(second)))
    weight = spanning(rng, 2, top=10)
    steps = [
        Transition(1, {"a": 1}),
        Transition(1 / first, {"a": -1, "b": 1}),
        Transition(1 / second, {"b": -1}),
    ]
    rewards = {"cost": f"a + b + {weight / second**level} * (b >= {level})"}
    model = ss.PopulationModel({"a": 0, "b": 0}, steps, rewards=rewards)
    return Problem(model, "cost", first / (1 - first) + second / (1 - second) + weight)


def thinning_network(rng, decades):
    """A Jackson network in which each station is fed by a share of the one before."""
    count = int(rng.integers(2, 6))
    loads, shares = (
        rng.uniform(0.2, 0.9, count),
        spanning(rng, min(decades, 2.9) / (count - 1) ** (decades < 2), count - 1, top=0.8),
    )
    flows = np.append(1, np.cumprod(shares))
    stations = {
        f"s{i}": ss.Station(
            arrivals=None if i else Exponential(rate=1), service=Exponential(mean=loads[i] / flows[i])
        )
        for i in range(count)
    }
    routing = {f"s{i}": {f"s{i + 1}": shares[i]} for i in range(count - 1)}
    return Problem(ss.QueueingNetwork(stations, routing=routing), "jobs", float((loads / (1 - loads)).sum()))


def rare_classes(rng, decades):
    """Classes that come seldom and stay long, at unlimited servers or sharing one."""
    rates = np.append(1, spanning(rng, decades, rng.integers(1, 4)))
    loads = rng.dirichlet(np.ones(len(rates))) * rng.uniform(0.3, 0.8)
    arrivals = {f"c{i}": Exponential(rate=rate) for i, rate in enumerate(rates)}
    service = {f"c{i}": Exponential(mean=mean) for i, mean in enumerate(loads / rates)}
    if rng.random() < 0.5:
        return Problem(ss.Queue(arrivals=arrivals, service=service, servers=math.inf), "jobs", loads.sum())
    return Problem(
        ss.Queue(arrivals=arrivals, service=service, discipline="ps"), "jobs", loads.sum() / (1 - loads.sum())
    )


def rare_long_service(rng, decades):
    """One server, whose rare long jobs hold a fair part of the second moment."""
    chance = spanning(rng, decades, top=0.3)
    mean = math.sqrt(spanning(rng, min(decades, 2), top=10) / chance)
    service = Hyperexponential(probabilities=[1 - chance, chance], rates=[1, 1 / mean])
    rate = rng.uniform(0.3, 0.8) / service.mean
    wait = rate * (service.variance + service.mean**2) / (2 * (1 - rate * service.mean))
    return Problem(ss.Queue(arrivals=Exponential(rate=rate), service=service), "wait", wait)


def rare_catastrophe(rng, decades):
    """A discounted, averaged or final cost of a queue that seldom breaks, and then costs a great deal."""
    horizon, failure = rng.uniform(5, 50), spanning(rng, decades, top=0.1)
    plain = breakdowns(rng.uniform(0.3, 0.9), 10, failure, spanning(rng, 2))
    cost = f"1 + n + {spanning(rng, 2, top=1) / failure} * (1 - up)"
    model = ss.PopulationModel(plain.initial, plain.transitions, rewards={"cost": cost})
    weight = [
        transient.Discounted(rate=1 / horizon),
        transient.Average(until=horizon),
        transient.At(time=horizon),
    ][rng.integers(3)]
    return Problem(model, "cost", transient.exact_integral(model.to_ctmc(), "cost", weight), weight)


def sticky_states(rng, decades):
    """A discrete chain with a few states that are seldom entered and seldom left."""
    size, traps = int(rng.integers(5, 41)), int(rng.integers(1, 5))
    weights = np.zeros((size + traps, size + traps))
    weights[:size, :size] = rng.random((size, size)) ** 4
    for trap in range(size, size + traps):
        weights[rng.integers(trap), trap] = spanning(rng, decades)
        weights[trap, [trap, rng.integers(size)]] = 1, spanning(rng, decades)
    reward = np.append(rng.uniform(0, 2, size), rng.uniform(0, 20, traps))
    return solved(ss.DTMC(weights / weights.sum(axis=1, keepdims=True), rewards={"x": reward}))


def common_cause(rng, decades):
    """Machines that fail singly, and all at once in a shock that also takes the repair crew away."""
    count = int(rng.integers(3, 31))
    steps = [
        Transition(f"{spanning(rng, 1, top=1 / count)} * ({count} - down) * crew", {"down": 1}),
        Transition("crew", {"down": -1}),
        Transition(spanning(rng, decades, top=0.1), {"crew": -1}),
        Transition(f"{spanning(rng, 1, top=10)} * (1 - crew) * ({count} - down)", {"down": 1}),
        Transition(spanning(rng, 0.6 * decades), {"crew": 1}, when="crew == 0"),
    ]
    return solved(ss.PopulationModel({"down": 0, "crew": 1}, steps), "down")


def closed_detour(rng, decades):
    """A closed network in which a rare route leads to a slow server. The truth is by mean value analysis."""
    count, share = int(rng.integers(2, 13)), spanning(rng, decades, top=0.5)
    demands = rng.uniform(0.3, 1.5, 3)
    means = demands / [1, 1 - share, share]
    stations = {
        name: ss.Station(service=Exponential(mean=mean)) for name, mean in zip("abc", means, strict=True)
    }
    routing = {"a": {"b": 1 - share, "c": share}, "b": {"a": 1}, "c": {"a": 1}}
    lengths = np.zeros(3)
    for present in range(1, count + 1):
        lengths = present * demands * (1 + lengths) / (demands @ (1 + lengths))
    return Problem(
        ss.QueueingNetwork(stations, routing=routing, population={"a": count}), "a.jobs", lengths[0]
    )


def rota(rng, decades):
    """Return a desk with room for 40 whose shifts differ vastly in length, and its forward equations."""
    steps = int(rng.integers(2, 6))
    durations = spanning(rng, 0.6 * decades, steps, top=10 ** (0.5 + 0.35 * decades))
    servers = np.append(rng.integers(1, 9), rng.integers(0, 9, steps - 1))
    # An interrupted customer never gives up, which these equations cannot say. So the impatient get no
    # shifts.
    patience_rate = spanning(rng, 0.4 * decades) * rng.integers(2)
    servers = np.full(steps, servers[0]) if patience_rate else servers
    rates = rng.uniform(0.3, 1.3, steps) * (servers + 0.5)
    model = ss.Queue(
        arrivals=ss.PoissonArrivals(rate=ss.Schedule(rates, durations)),
        service=Exponential(mean=1),
        servers=ss.Schedule(servers, durations),
        patience=Exponential(rate=patience_rate) if patience_rate else None,
        capacity=40,
        shift_change="resume",
    )
    passage, integrals = known_queues.forward(rates, servers, durations, patience_rate, room=40)
    return model, passage, integrals.sum(axis=0) @ np.arange(41) / durations.sum()


def uneven_shifts(rng, decades):
    """The periodic long run of such a desk."""
    model, passage, jobs = rota(rng, decades)
    start = np.linalg.matrix_power(passage, 2**24)[0]
    return Problem(model, "jobs", float(start @ jobs / start.sum()))


def one_day(rng, decades):
    """Its first period, from empty."""
    model, _, jobs = rota(rng, decades)
    return Problem(model, "jobs", float(jobs[0]), until=model.servers.period)


def rare_busy_days(rng, decades):
    """Unlimited servers, and a daily volume that is seldom, but then vastly, above the usual."""
    chance = spanning(rng, 0.65 * decades, top=0.3)
    volume = Empirical(values=[1, 1 + spanning(rng, 2) / chance], probabilities=[1 - chance, chance])
    rates, day = rng.uniform(0, 2, 3), rng.uniform(1, 10)
    arrivals = ss.PoissonArrivals(rate=ss.Schedule(rates / day, day / 3), volume=volume)
    model = ss.Queue(arrivals=arrivals, service=Exponential(mean=day / 10), servers=math.inf)
    return Problem(model, "jobs", rates.mean() * volume.mean / 10)


FAMILIES = {
    "chain": [blocks, sparse_chain, vast_reward, double_well, large_chain],
    "population": [two_state_gene, environments, three_counters, outages, schloegl, overflow_penalty],
    "queue": [thinning_network, rare_classes, rare_long_service],
    "schedule": [uneven_shifts, one_day, rare_busy_days],
    "time integral": [rare_catastrophe],
    # Written once the method was settled, to test it on models that had no part in shaping it.
    "held out": [sticky_states, common_cause, closed_detour],
}
