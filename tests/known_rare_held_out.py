"""Random problems about rare events in population models too large to list, with exact answers.

Each answer comes from a small lumped chain or a product form, and is computed without subtraction.
"""

import numpy as np
from known_families import Problem
from known_held_out import total_until_exit

import steadysim as ss


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _chance_within(rates, horizon):
    """The chance of going from state 0 to the absorbing last state in time, by a series and squaring."""
    out = rates.sum(axis=1)
    fastest = 2 * out.max()
    squarings = max(8, int(np.ceil(np.log2(fastest * horizon))))
    jumps = fastest * horizon / 2**squarings
    step = rates / fastest + np.diag(1 - out / fastest)  # the diagonal is at least a half
    term = total = np.eye(len(out))
    for k in range(1, 25):
        term = term @ step * (jumps / k)
        total = total + term
    for _ in range(squarings):
        total = total / total.sum(axis=1, keepdims=True)
        total = total @ total
    return float(total[0, -1])


def _pumps(pumps, fatal, spare, wear, crews, onset, clearing, stress, trip):
    """Pumps that share crews. All is lost with `fatal` down, or with `spare` down and the power off."""
    names = [f"pump{i}" for i in range(pumps)]
    down = "(" + " + ".join(names) + ")"
    steps = [
        ss.Transition(onset, {"flood": 1}, when="flood == 0"),
        ss.Transition(clearing, {"flood": -1}),
        ss.Transition(trip, {"blackout": 1}, when="blackout == 0"),
        ss.Transition(2.0, {"blackout": -1}),
    ]
    for name in names:
        steps.append(ss.Transition(f"{wear} * ({stress} if flood else 1)", {name: 1}, when=f"{name} == 0"))
        steps.append(ss.Transition(f"min(1, {crews} / max(1, {down}))", {name: -1}))
    model = ss.PopulationModel(dict.fromkeys([*names, "flood", "blackout"], 0), steps)
    target = f"{down} >= {fatal} or (blackout == 1 and {down} >= {spare})"

    states = [(n, f, b) for b in (0, 1) for f in (0, 1) for n in range(spare if b else fatal)]
    index = {state: i for i, state in enumerate(states)}
    rates, exits = np.zeros((len(states), len(states))), np.zeros(len(states))
    for (n, f, b), i in index.items():
        moves = {
            (n + 1, f, b): (pumps - n) * wear * (stress if f else 1),
            (n, 1 - f, b): clearing if f else onset,
            (n, f, 1 - b): 2.0 if b else trip,
        }
        if n:
            moves[n - 1, f, b] = min(n, crews)
        for state, rate in moves.items():
            if state in index:
                rates[i, index[state]] += rate
            else:
                exits[i] += rate
    return Problem(model, target, total_until_exit(rates, exits, np.ones(len(exits))), passage={})


def pumping_station(rng, decades):
    """Mean time to lose a station: many pumps down in a slow flood, or fewer down in a blackout."""
    while True:
        pumps, fatal = int(rng.integers(36, 49)), int(rng.integers(10, 15))
        problem = _pumps(
            pumps,
            fatal,
            spare=fatal - int(rng.integers(3, 7)),
            wear=_log_uniform(rng, 0.1, 0.4) / pumps,
            crews=int(rng.integers(2, 5)),
            onset=_log_uniform(rng, 1e-5, 1e-3),
            clearing=_log_uniform(rng, 0.01, 0.1),
            stress=float(rng.uniform(2, 4)),
            trip=_log_uniform(rng, 1e-7, 1e-4),
        )
        if 1e7 <= problem.truth <= 1e14:
            return problem


def _overflow(loads, pallets, station, room):
    """The mean squared excess over `room` at a station of a closed network (Buzen's convolution)."""
    counts = np.arange(pallets + 1)
    others = np.zeros(pallets + 1)
    others[0] = 1
    for i, load in enumerate(loads):
        if i != station:
            others = np.convolve(others, load**counts)[: pallets + 1]
    weights = loads[station] ** counts * others[::-1]
    return float(weights @ np.maximum(counts - room, 0) ** 2 / weights.sum())


def _loop(loads, pallets, bypass, rooms, prices):
    """A ring of single machines, in which a share `bypass` of the pallets skip machines 1 and 2."""
    size = len(loads)
    steps = []
    for i, load in enumerate(loads):
        rate = (1 - bypass if i in (1, 2) else 1) / load
        routes = {1: 1 - bypass, 3: bypass} if i == 0 else {(i + 1) % size: 1}
        steps += [ss.Transition(rate * share, {f"m{i}": -1, f"m{j}": 1}) for j, share in routes.items()]
    cost = " + ".join(f"{prices[i]} * max(m{i} - {room}, 0)^2" for i, room in rooms.items())
    initial = {f"m{i}": 0 if i else pallets for i in range(size)}
    truth = sum(prices[i] * _overflow(loads, pallets, i, room) for i, room in rooms.items())
    return Problem(ss.PopulationModel(initial, steps, rewards={"cost": cost}), "cost", truth)


def pallet_loop(rng, decades):
    """Long-run cost, growing as a square, of overflow at either of two buffers in a loop with a bypass."""
    size, pallets = int(rng.integers(7, 10)), int(rng.integers(80, 121))
    loads = [1.0, *rng.uniform(0.3, 0.62, size - 1).tolist()]
    aim = _log_uniform(rng, 1e-12, 1e-7)
    rooms, prices = {}, {}
    for i in rng.choice(np.arange(1, size), 2, replace=False).tolist():
        prices[i] = _log_uniform(rng, 0.3, 3)
        rooms[i] = next(room for room in range(5, pallets) if _overflow(loads, pallets, i, room) < aim)
    return _loop(loads, pallets, float(rng.uniform(0.1, 0.5)), rooms, prices)


def _toxin_chance(limit, horizon, basal, induced, on, off, burst, size):
    rates = np.zeros((2 * limit + 1, 2 * limit + 1))
    for n in range(limit):
        for gene in (0, 1):
            i = 2 * n + gene
            rates[i, min(i + 2, 2 * limit)] += induced if gene else basal
            rates[i, min(i + 2 * size, 2 * limit)] += burst
            rates[i, 2 * n + 1 - gene] += off if gene else on
            if n:
                rates[i, i - 2] += n
    return _chance_within(rates, horizon)


def _toxin(hops, limit, horizon, basal, induced, on, off, burst, size):
    """A toxin made in the first of a row of compartments, which decays at rate 1 in all of them."""
    names = [f"x{i}" for i in range(len(hops) + 1)]
    steps = [
        ss.Transition(on, {"gene": 1}, when="gene == 0"),
        ss.Transition(off, {"gene": -1}),
        ss.Transition(f"{induced} if gene else {basal}", {names[0]: 1}),
        ss.Transition(burst, {names[-1]: size}),
    ]
    steps += [ss.Reaction(f"{name} -> 0", 1.0) for name in names]
    for left, right, hop in zip(names, names[1:], hops, strict=False):
        steps += [ss.Reaction(f"{left} -> {right}", hop), ss.Reaction(f"{right} -> {left}", hop / 2)]
    model = ss.PopulationModel(dict.fromkeys([*names, "gene"], 0), steps)
    truth = _toxin_chance(limit, horizon, basal, induced, on, off, burst, size)
    return Problem(model, f"{' + '.join(names)} >= {limit}", truth, passage={"within": horizon})


def toxin_in_a_cell(rng, decades):
    """Chance that a diffusing toxin reaches a limit in time, by a slow gene switch or by rare bursts."""
    hops = rng.uniform(0.5, 3, int(rng.integers(7, 10))).tolist()
    basal = float(rng.uniform(3, 6))
    options = {
        "horizon": _log_uniform(rng, 10, 300),
        "basal": basal,
        "induced": basal * float(rng.uniform(1.6, 2.4)),
        "on": _log_uniform(rng, 1e-5, 1e-3),
        "off": _log_uniform(rng, 0.02, 0.2),
        "burst": _log_uniform(rng, 1e-7, 1e-4),
        "size": int(rng.integers(8, 15)),
    }
    aim = _log_uniform(rng, 1e-12, 1e-7)
    limit = 28
    while _toxin_chance(limit, **options) > aim:
        limit += 3
    return _toxin(hops, limit, **options)


HELD_OUT = [pumping_station, pallet_loop, toxin_in_a_cell]
