"""Families of random problems about events of chance 1e-6 to 1e-15, with exact answers.

Each is posed on a model small enough to list, and again on one that hides it among far too many states.
"""

import functools
import math
from dataclasses import replace

import numpy as np
import scipy.sparse
from known_families import Problem
from known_held_out import total_until_exit
from scipy import stats

import steadysim as ss
from steadysim import Transition


def rarity(rng):
    return 10 ** -rng.uniform(6, 15)


def passage_truth(chain, target, within=None, before=None, reward=None):
    """The answer for a chain that starts in state 0, where the arguments name its rewards."""
    rates, hit = chain.rates.toarray(), chain.rewards[target] != 0
    going = ~hit & (chain.rewards[before] == 0 if before else True)
    inside, hits, exits = (
        rates[going][:, going],
        *(rates[going][:, each].sum(axis=1) for each in (hit, ~going)),
    )
    if within is None:
        earnings = hits if before else chain.rewards[reward][going] if reward else np.ones(going.sum())
        return total_until_exit(inside, exits, earnings)
    speed = (leaving := inside.sum(axis=1) + exits).max()
    step, chances, total = scipy.sparse.csr_array(inside / speed), np.zeros(len(hits)), 0.0
    for weight in stats.poisson.pmf(np.arange(2 * speed * within + 200), speed * within):
        total += weight * chances[0]
        chances = step @ chances + (1 - leaving / speed) * chances + hits / speed
    return total


def posed(rng, model, name, kinds=("long run", "mean time", "within")):
    """One of several questions about a reward that is 0 or 1."""
    chain, kind = model.to_ctmc(), kinds[rng.integers(len(kinds))]
    if kind == "long run":
        return Problem(model, name, ss.exact(chain)[name].mean)
    passage = {"within": 10 ** rng.uniform(0.5, 2.5)} if kind == "within" else {}
    return Problem(model, name, passage_truth(chain, name, **passage), passage=passage)


def redundant_parts(rng, decades):
    """Two to four kinds of part, any of which can bring the system down, and one repairer."""
    chance, steps, ways = rarity(rng), [], []
    for kind in range(rng.integers(2, 5)):
        fatal, repair = int(rng.integers(2, 5)), rng.uniform(0.2, 2)
        count = fatal + int(rng.integers(2))
        failure = repair * (chance * 10 ** -rng.uniform(0, 1.5) / math.perm(count, fatal)) ** (1 / fatal)
        first = " and ".join(f"x{earlier} == 0" for earlier in range(kind)) or None
        steps += [
            Transition(f"{failure} * ({count} - x{kind})", {f"x{kind}": 1}),
            Transition(repair, {f"x{kind}": -1}, when=first),
        ]
        ways.append(f"x{kind} >= {fatal}")
    counters = {f"x{kind}": 0 for kind in range(len(ways))}
    return posed(rng, ss.PopulationModel(counters, steps, rewards={"down": " or ".join(ways)}), "down")


def equal_queues_in_series(rng, decades):
    """The total in two or three queues of one speed, where tilting the rates is known to fail."""
    count, load = int(rng.integers(2, 4)), rng.uniform(0.15, 0.45)
    total = int(stats.nbinom.isf(rarity(rng), count, 1 - load))
    steps = [Transition(load, {"n0": 1}), Transition(1, {f"n{count - 1}": -1})]
    steps += [Transition(1, {f"n{i}": -1, f"n{i + 1}": 1}) for i in range(count - 1)]
    names = [f"n{i}" for i in range(count)]
    model = ss.PopulationModel(
        dict.fromkeys(names, 0), steps, rewards={"full": f"{' + '.join(names)} > {total}"}
    )
    return Problem(model, "full", float(stats.nbinom.sf(total, count, 1 - load)))


def unlike_ways(rng, decades):
    """Three ways, about equally likely: a long queue, a crowd at unlimited servers, and two failures."""
    queue, crowd, parts = rarity(rng) * 10 ** -rng.uniform(0, 1, 3)
    load, mean = rng.uniform(0.2, 0.5), rng.uniform(1, 3)
    longest, most, failure = round(math.log(queue, load)), int(stats.poisson.isf(crowd, mean)), parts**0.5
    steps = [Transition(load, {"q": 1}), Transition(1, {"q": -1}), Transition(mean / 4, {"c": 1})]
    steps += [Transition("c / 4", {"c": -1}), Transition(failure, {"p": 1}), Transition(1, {"p": -1})]
    rewards = {"bad": f"q >= {longest} or c > {most} or p >= 2"}
    truth = -math.expm1(np.log1p([-(load**longest), -stats.poisson.sf(most, mean), -parts]).sum())
    return Problem(ss.PopulationModel({"q": 0, "c": 0, "p": 0}, steps, rewards=rewards), "bad", truth)


def rough_slope(rng, decades):
    """A passage up a line of states, whose steps are unevenly hard and sometimes double."""
    size = int(rng.integers(5, 60))
    down = 10 ** rng.uniform(-1, 1, size)
    up = down * rarity(rng) ** rng.dirichlet(np.ones(size))
    double = up[1:] * up[:-1] / down[1:] / 10

    def table(values, first=0):
        return " + ".join(f"{value} * (x == {place})" for place, value in enumerate(values, first))

    steps = [Transition(table(up), {"x": 1}), Transition(table(down, 1), {"x": -1})]
    steps.append(Transition(table(double), {"x": 2}))
    model = ss.PopulationModel({"x": 1}, steps, rewards={"top": f"x == {size}", "foot": "x == 0"})
    passage = [{}, {"before": "foot"}][rng.integers(2)]
    return Problem(model, "top", passage_truth(model.to_ctmc(), "top", **passage), passage=passage)


def shortcut(rng, decades):
    """Parts fail one by one, or all at once from a common cause. Either way may be far the likelier."""
    count, chance = int(rng.integers(3, 8)), rarity(rng)
    failure = (chance / math.factorial(count)) ** (1 / count)
    # The common cause may strike at any time, or only once some parts are down.
    needed = int(rng.integers(count - 1))
    common = chance * 10 ** rng.uniform(-4, 2) / (failure * count) ** needed
    steps = [Transition(f"{failure} * ({count} - k)", {"k": 1}), Transition(1, {"k": -1})]
    steps.append(Transition(common, set={"k": count}, when=f"k >= {needed}"))
    return posed(rng, ss.PopulationModel({"k": 0}, steps, rewards={"down": f"k == {count}"}), "down")


def slow_mode(rng, decades):
    """A buffer whose source is now and then faster than its server, in a mode that starts seldom."""
    room, calm, burst = int(rng.integers(13, 39)), rng.uniform(0.1, 0.5), rng.uniform(1.2, 3)
    steps = [
        Transition(f"{burst} if on else {calm}", {"n": 1}, when=f"n < {room}"),
        Transition(1, {"n": -1}),
        Transition(10 ** -rng.uniform(3, 9), {"on": 1}, when="on == 0"),
        Transition(10 ** -rng.uniform(0, 2), {"on": -1}),
    ]
    return posed(rng, ss.PopulationModel({"n": 0, "on": 0}, steps, rewards={"full": f"n == {room}"}), "full")


def graded_cost(rng, decades):
    """Each further failure multiplies the cost, so that any number of them may be what counts."""
    count, failure = int(rng.integers(3, 7)), 10 ** -rng.uniform(3, 6)
    first, factor = int(rng.integers(1, 3)), 10 ** rng.uniform(-1.5, 0.5) / failure
    steps = [Transition(f"{failure} * ({count} - d)", {"d": 1}), Transition(1, {"d": -1})]
    rewards = {"cost": f"(d >= {first}) * {factor} ** (d - {first})", "down": f"d == {count}"}
    model = ss.PopulationModel({"d": 0}, steps, rewards=rewards)
    if rng.integers(2):
        return Problem(model, "cost", ss.exact(model)["cost"].mean)
    truth = passage_truth(model.to_ctmc(), "down", reward="cost")
    return Problem(model, "down", truth, passage={"reward": "cost"})


def in_a_crowd(model, pace=4.0, places=8, people=40):
    """The same model with 6e7 times the states: every rate is multiplied by a conserved sum of counters."""
    names = [f"crowd{index}" for index in range(places)]
    factor = f"({' + '.join(names)}) / {people}"
    steps = [
        Transition(f"({step.rate}) * ({factor})", step.change, set=step.set, when=step.when)
        for step in model.transitions
    ]
    steps += [
        Transition(f"{pace / people} * {here}", {here: -1, there: 1})
        for here, there in zip(names, [*names[1:], names[0]], strict=True)
    ]
    return model.replace(
        initial={**model.initial, **dict.fromkeys(names, people // places)}, transitions=steps
    )


def hidden(family):
    @functools.wraps(family)
    def larger(rng, decades):
        problem = family(rng, decades)
        return replace(problem, model=in_a_crowd(problem.model, pace=rng.uniform(1, 8)))

    # Processes find a function by its name.
    larger.__name__ = larger.__qualname__ = f"{family.__name__}_in_a_crowd"
    globals()[larger.__name__] = larger
    return larger


def separate_parts(count, failure, fatal, common=0.0, stress=1.0, cost=1.0):
    """Like parts with a counter each, and the same model with one counter for all. A storm stresses them."""
    names, models = [f"x{index}" for index in range(count)], []
    for total, counters, each in [(f"({' + '.join(names)})", names, 1), ("x", ["x"], count)]:
        rate = f"{failure} * ({stress} if storm else 1)"
        steps = [Transition(f"{rate} * ({each} - {name})", {name: 1}) for name in counters]
        steps += [Transition(name, {name: -1}) for name in counters]
        steps += [Transition(common, {"storm": 1}, when="storm == 0"), Transition(0.5, {"storm": -1})]
        rewards = {
            "down": f"{total} >= {fatal}",
            "cost": f"({total} >= {fatal}) * {cost} ** min({total} - {fatal}, 3)",
        }
        models.append(ss.PopulationModel(dict.fromkeys([*counters, "storm"], 0), steps, rewards=rewards))
    return models


def many_parts(rng, decades):
    """Dozens of parts fail one by one, or together in a rare storm, at a cost that grows with them."""
    count, fatal, chance = int(rng.integers(25, 50)), int(rng.integers(5, 9)), rarity(rng)
    failure = (chance / math.comb(count, fatal)) ** (1 / fatal)
    stress, cost = rng.uniform(0.5, 3) / count / failure, 10 ** rng.uniform(0, 2)
    large, small = separate_parts(count, failure, fatal, chance * 10 ** rng.uniform(0, 4), stress, cost)
    problem = posed(rng, small, "down") if rng.integers(3) else posed(rng, small, "cost", ["long run"])
    return replace(problem, model=large)


SMALL = [redundant_parts, equal_queues_in_series, unlike_ways, rough_slope, shortcut, slow_mode, graded_cost]
LARGE = [*map(hidden, SMALL), many_parts]
