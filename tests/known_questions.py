"""Families of random problems with exact answers, for the questions other than a long-run mean."""

import math

import known_families as known
import numpy as np
import scipy.linalg
import scipy.optimize
from known_families import Problem, spanning

import steadysim as ss
from steadysim import Reaction, Transition, transient
from steadysim.dists import Deterministic, Exponential, Hyperexponential


def asking(truth, entry, read, *arguments, **fixed):
    """Return the problem of reading an estimate from what an entry point returns."""

    def ask(**options):
        found = entry(*arguments, **(options | fixed))
        return read(found), max(
            getattr(each, "events", 0) for each in (found, *getattr(found, "_results", ()))
        )

    return Problem(arguments[0], "", float(truth), ask=ask)


def detour_model(steps, away, back):
    """A counter that rises at rate 1, except while it is away."""
    moves = [
        Transition("1 - away", {"k": 1}, when=f"k < {steps}"),
        Transition(f"{away} * (1 - away)", {"away": 1}),
        Transition(back, {"away": -1}),
    ]
    return ss.PopulationModel({"k": 0, "away": 0}, moves, rewards={"done": f"k >= {steps}"})


def rare_detour(rng, decades):
    """The mean time of a count that is seldom interrupted, and then for long."""
    steps, away = int(rng.integers(2, 30)), spanning(rng, decades, top=0.3)
    back = away / spanning(rng, min(decades, 2), top=3)
    return Problem(detour_model(steps, away, back), "done", steps * (1 + away / back), passage={})


def costly_passage(rng, decades):
    """The time or the reward up to some state of a chain with slow blocks, or with sticky states."""
    chain = known.block_chain(rng, decades) if rng.random() < 0.5 else known.sticky_states(rng, decades).model
    target = np.arange(chain.size) == rng.integers(1, min(chain.size, 5))
    passage = [{}, {"reward": "x"}][rng.integers(2)]
    return Problem(chain, target, ss.exact_passage(chain, target, **passage), passage=passage)


def interrupted_overflow(rng, decades):
    """The mean time to a rare overflow of a queue whose arrivals sometimes stop for long."""
    load, pause = rng.uniform(0.2, 0.6), spanning(rng, decades, top=0.1)
    moves = [
        Transition(f"{load} * (1 - off)", {"n": 1}, when="n < 14"),
        Transition(1, {"n": -1}),
        Transition(f"{pause} * (1 - off)", {"off": 1}),
        Transition(pause / spanning(rng, 1, top=2), {"off": -1}),
    ]
    model = ss.PopulationModel({"n": 0, "off": 0}, moves, rewards={"full": "n == 14"})
    return Problem(model, "full", ss.exact_passage(model.to_ctmc(), "full"), passage={})


def mutants(cells, death, mutation, growth):
    """Return cells that die out and seldom give a mutant that multiplies, and their mean number in time."""
    rules = [Reaction("w -> 0", death), Reaction("w -> w + m", mutation), Reaction("m -> 2m", growth)]
    model = ss.PopulationModel({"w": cells, "m": 0}, rules, rewards={"n": "w + m"})

    def mean(time):
        grown = (math.exp(growth * time) - math.exp(-death * time)) / (growth + death)
        return cells * (math.exp(-death * time) + mutation * grown)

    return model, mean


def growing_mutant(rng, decades):
    """The value at a time, by `replicate` or as an integral, where a rare event goes on to grow."""
    mutation = spanning(rng, 0.75 * decades, top=0.1)
    growth = math.log(1 + spanning(rng, 2, top=1) / mutation) / 10 + 0.01
    model, mean = mutants(int(rng.integers(1, 20)), rng.uniform(0.02, 0.2), mutation, growth)
    if rng.random() < 0.5:
        return Problem(model, "n", mean(10), transient.At(time=10))
    return asking(
        mean(10), ss.replicate, lambda found: found.profile("n")[1], model, "n", until=10, at=[3, 10]
    )


def catastrophe_by_the_hour(rng, decades):
    """A point of the profile of a queue that seldom breaks, and then costs a great deal."""
    model, until = known.rare_catastrophe(rng, decades).model, rng.uniform(5, 50)
    chain = model.to_ctmc()
    if rng.random() < 0.5:
        truth, options = transient.exact_integral(chain, "cost", transient.At(time=until)), {"at": [until]}
    else:
        whole, half = (
            transient.exact_integral(chain, "cost", transient.Average(until=until / k)) for k in (1, 2)
        )
        truth, options = 2 * whole - half, {"every": until / 2}
    return asking(
        truth, ss.replicate, lambda found: found.profile("cost")[-1], model, "cost", until=until, **options
    )


def few_runs(rng, decades):
    """The mean of 8 to 40 runs of a function, which is normal or else a sum of 3 to 100 exponential times."""
    terms, count = int(10 ** rng.uniform(0.5, 2)) * int(rng.integers(2)), int(rng.integers(8, 41))

    def function(own):
        return own.gamma(terms) if terms else own.normal(5, 2)

    options = {"replications": count, "rtol": None, "events": None}
    return asking(terms or 5, ss.replicate, lambda found: found["value"], function, **options)


def long_jobs_first_served_last(rng, decades):
    """The wait of urgent customers beside rare and long ordinary jobs, where controls explain nearly all."""
    load, rate = rng.uniform(0.3, 0.7), spanning(rng, 0.75 * decades, top=1e-2)
    length = min(math.sqrt(spanning(rng, 1, top=2) / rate), 0.2 / rate)
    model = ss.Queue(
        arrivals={"a": Exponential(rate=load), "b": Exponential(rate=rate)},
        service={"a": Exponential(mean=1), "b": Deterministic(value=length)},
        discipline="priority",
    )
    return Problem(model, "wait[a]", (load + rate * length**2 / 2) / (1 - load))


def percentile_with_long_jobs(rng, decades):
    """A high percentile of the wait at one server with rare long jobs, from its phase-type law."""
    chance = spanning(rng, 0.75 * decades, top=0.3)
    rates, chances = np.array([1, chance / spanning(rng, 1.5, top=0.5)]), np.array([1 - chance, chance])
    load, level = rng.uniform(0.4, 0.8), rng.choice([0.8, 0.9, 0.95])
    arrival = load / (chances / rates).sum()
    starts = arrival * chances / rates
    generator = np.outer(rates, starts) - np.diag(rates)
    truth = scipy.optimize.brentq(
        lambda x: (starts @ scipy.linalg.expm(generator * x)).sum() - 1 + level, 0, 1e3 / rates.min()
    )
    model = ss.Queue(
        arrivals=Exponential(rate=arrival), service=Hyperexponential(probabilities=chances, rates=rates)
    )
    return asking(
        truth, ss.steady_state, lambda found: found.quantile("wait", level), model, "wait", quantiles=True
    )


def tail_of_a_gene(rng, decades):
    """The share of time for which a switching gene's product is above its mean while on."""
    on, off = spanning(rng, 0.75 * decades, 2)
    made, size = rng.uniform(2, 15), 60
    rules = [("off -> on", on), ("on -> off", off), ("M -> 0", 1)]
    steps = [Reaction(*rule) for rule in rules] + [Transition(f"{made} * on", {"M": 1}, when=f"M < {size}")]
    model = ss.PopulationModel({"off": 1, "on": 0, "M": 0}, steps, rewards={"high": f"M > {int(made)}"})
    truth = ss.exact(model.to_ctmc())["high"].mean
    return asking(
        truth,
        ss.steady_state,
        lambda found: found.distribution("M").sf(int(made)),
        model,
        "M",
        quantiles=True,
    )


def _outage_rates(rng, decades):
    repair = spanning(rng, 0.5 * decades)
    return (
        rng.uniform(0.2, 0.7),
        int(rng.integers(10, 41)),
        repair * spanning(rng, 0.4 * decades, top=0.3),
        repair,
    )


def _mean_line(model):
    return ss.exact(model.to_ctmc())["n"].mean


def quicker_repairs(rng, decades):
    """The difference that quicker repairs and fewer arrivals make to a queue with rare outages."""
    arrival, room, failure, repair = _outage_rates(rng, decades)
    now = known.breakdowns(arrival, room, failure, repair)
    planned = known.breakdowns(arrival * rng.uniform(0.6, 1), room, failure, repair * rng.uniform(1, 3))
    designs, truth = {"now": now, "planned": planned}, _mean_line(planned) - _mean_line(now)
    return asking(
        truth, ss.compare, lambda found: found.difference("planned", "now")["n"], designs, "n", rtol=0.1
    )


def slope_of_a_gene(rng, decades):
    """The derivative of a switching gene's product by one of its rates."""
    (on, off), made = spanning(rng, 0.75 * decades, 2), rng.uniform(2, 20)
    rules = [("off -> on", "a"), ("on -> off", "b"), ("on -> on + M", "c"), ("M -> 0", 1)]
    parameters = {"a": on, "b": off, "c": made}
    model = ss.PopulationModel(
        {"off": 1, "on": 0, "M": 0}, [Reaction(*rule) for rule in rules], parameters=parameters
    )
    slopes = {"a": made * off / (on + off) ** 2, "b": -made * on / (on + off) ** 2, "c": on / (on + off)}
    name = "abc"[rng.integers(3)]
    return asking(
        slopes[name], ss.sensitivities, lambda found: found[name]["M"], model, "M", parameters=name, rtol=0.1
    )


def _as_estimate(decision):
    """Return a choice among whole numbers as an estimate that is far wrong if it is wrong at all."""
    return ss.Estimate(float(decision.choice or 0), 0.0, reliable=decision.decided)


def room_for_outages(rng, decades):
    """The least of six speeds that keeps a queue with rare outages short enough."""
    arrival, room, failure, repair = _outage_rates(rng, decades)

    def design(speed):
        return known.breakdowns(arrival / 1.3**speed, room, failure, repair * 1.3**speed)

    best = int(rng.integers(2, 7))
    bound = math.sqrt(_mean_line(design(best - 1)) * _mean_line(design(best)))
    return asking(best, ss.smallest, _as_estimate, design, range(1, 7), at_most={"n": bound}, rtol=None)


def best_of_three_servers(rng, decades):
    """The least mean line, among designs of which the quicker have the worse outages."""
    designs = {key: known.breakdowns(*_outage_rates(rng, decades)) for key in (1, 2, 3)}
    means = {key: _mean_line(design) for key, design in designs.items()}
    first, second, _ = sorted(means.values())
    tolerance = max(second - first, 0.05 * first)

    def read(decision):
        return ss.Estimate(float(means[decision.choice] < first + tolerance), 0.0, reliable=decision.decided)

    return asking(1, ss.select_best, read, designs, "n", tolerance=tolerance, rtol=None)


QUESTIONS = {
    "controls": [long_jobs_first_served_last],
    "passage": [rare_detour, costly_passage, interrupted_overflow],
    "profile": [growing_mutant, catastrophe_by_the_hour],
    "replications": [few_runs],
    "percentile": [percentile_with_long_jobs, tail_of_a_gene],
    "difference": [quicker_repairs],
    "derivative": [slope_of_a_gene],
    "decision": [room_for_outages, best_of_three_servers],
}
