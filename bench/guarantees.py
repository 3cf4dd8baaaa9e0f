"""How often finite runs and decisions are right: python -m bench.guarantees [--seeds N] [--only WORD]."""

from __future__ import annotations

import argparse
import functools
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import known_populations as populations
import known_queues as queues
import numpy as np
from known_chains import birth_death
from statistical import covers

import steadysim as ss

RATES, SERVERS, ROOM = np.repeat([4, 10, 6], 8), np.repeat([5, 11, 7], 8), 120
# Each study gives, for one seed, whether each of its claims held. Its worst claim must reach the share here.
STUDIES: dict[Callable[[int], list[bool]], float] = {}


def study(standard: float) -> Callable[[Callable[[int], list[bool]]], Callable[[int], list[bool]]]:
    return lambda function: (STUDIES.setdefault(function, standard), function)[1]


@functools.cache
def shifts() -> tuple[ss.Queue, float, float, np.ndarray]:
    """Return a desk with three shifts, and by the forward equations a day's wait and the long run's jobs."""
    passage, integrals = queues.forward(RATES, SERVERS, 1, 0, ROOM)
    lines = np.maximum(np.arange(ROOM + 1) - SERVERS[:, None], 0)
    draining = queues.forward(0 * RATES, SERVERS, 1, 0, ROOM)[1]
    waiting = (integrals[:, 0] * lines).sum() + (passage[0] @ draining * lines).sum()
    periodic = np.linalg.matrix_power(passage, 64)[0] @ integrals @ np.arange(ROOM + 1)
    desk = queues.shifts(shift_change="resume").replace(patience=None)
    return desk, waiting / RATES.sum(), periodic.mean(), integrals[:, 0] @ np.arange(ROOM + 1)


@functools.cache
def jobs_with_one_more() -> float:
    return float(
        (queues.forward(RATES, SERVERS + 1, 1, 0, ROOM // 2)[1][:, 0] @ np.arange(ROOM // 2 + 1)).mean()
    )


@study(0.93)
def mean_wait_of_a_day(seed: int) -> list[bool]:
    desk, truth, _, _ = shifts()
    return [
        covers(
            ss.replicate(desk, "wait", until=24, drain=True, rtol=0.05, rng=seed, workers=1)["wait"], truth
        )
    ]


@study(0.93)
def periodic_long_run(seed: int) -> list[bool]:
    desk, _, truth, _ = shifts()
    return [covers(ss.steady_state(desk, "jobs", rtol=0.02, rng=seed, workers=1)["jobs"], truth)]


@study(0.93)
def each_hour_of_a_profile(seed: int) -> list[bool]:
    desk, _, _, truths = shifts()
    result = ss.replicate(desk, "jobs", until=24, every=1, rtol=0.05, rng=seed, workers=1)
    return list(map(covers, result.profile("jobs"), truths))


@study(0.943)
def differences_in_the_long_run(seed: int) -> list[bool]:
    designs = {"now": queues.mmc(1.5, 2), "faster": queues.mmc(1.5, 2, 1.02), "more": queues.mmc(1.5, 3)}
    found = ss.compare(designs, "wait", rtol=0.1, rng=seed, workers=1)
    now, *others = (queues.mmc_measures(1.5, *each)["wait"] for each in [(2,), (2, 1.02), (3,)])
    return [
        covers(found.difference(k, "now")["wait"], w - now)
        for k, w in zip(["faster", "more"], others, strict=True)
    ]


def slightly_faster(design: Callable[[float], ss.Model], seed: int) -> list[bool]:
    """Compare M/M/1/12 with the same at 1.02 times the speed."""
    found = ss.compare({speed: design(speed) for speed in (1, 1.02)}, "jobs", rtol=0.1, rng=seed, workers=1)
    now, faster = (queues.erlang_a(0.8 / speed, 1, 0, 12)["jobs"] for speed in (1, 1.02))
    return [covers(found.difference(1.02, 1)["jobs"], faster - now)]


@study(0.943)
def differences_in_a_small_room(seed: int) -> list[bool]:
    return slightly_faster(lambda speed: queues.mmc(0.8, 1, speed, capacity=12), seed)


@study(0.943)
def differences_between_chains(seed: int) -> list[bool]:
    return slightly_faster(
        lambda speed: birth_death(13, 0.8, speed).replace(rewards={"jobs": np.arange(13)}), seed
    )


@study(0.943)
def differences_in_a_day(seed: int) -> list[bool]:
    desk, _, _, jobs = shifts()
    designs = {"now": desk, "more": desk.replace(servers=ss.Schedule([6, 12, 8], 8))}
    found = ss.compare(designs, "jobs", until=24, rtol=0.1, rng=seed, workers=1)
    return [covers(found.difference("more", "now")["jobs"], jobs_with_one_more() - jobs.mean())]


@study(0.93)
def derivatives_over_cycles(seed: int) -> list[bool]:
    found = ss.sensitivities(populations.tunable_server(), "n", rtol=0.05, rng=seed, workers=1)
    return [covers(found["arrival"]["n"], 4), covers(found["service"]["n"], -2)]


@study(0.93)
def derivatives_over_batches(seed: int) -> list[bool]:
    found = ss.sensitivities(populations.cascade(6), "X5", rtol=0.1, rng=seed, workers=1)
    return [covers(found[name]["X5"], truth) for name, truth in {"birth": 1, "k5": -3, "k2": 0}.items()]


@study(0.95)
def best_of_five_queues_a_tolerance_apart(seed: int) -> list[bool]:
    """Each has streams of its own, so common random numbers are no help."""

    def design(name: str, sojourn: float) -> ss.QueueingNetwork:
        times = {
            "arrivals": ss.dists.Exponential(rate=1),
            "service": ss.dists.Exponential(rate=1 + 1 / sojourn),
        }
        return ss.QueueingNetwork({name: ss.Station(**times)})

    designs = {name: design(name, 1 if name == "c" else 1.05) for name in "abcde"}
    return [ss.select_best(designs, "sojourn", tolerance=0.05, rng=seed, workers=1).choice == "c"]


@study(0.95)
def better_of_two_skewed_functions_a_tolerance_apart(seed: int) -> list[bool]:
    designs = {
        "a": lambda rng: rng.exponential(size=2)[0] + 0.15,
        "b": lambda rng: rng.exponential(size=2)[1],
    }
    return [ss.select_best(designs, "value", tolerance=0.15, rng=seed).choice == "b"]


@study(0.95)
def smallest_is_not_decided_and_wrong(seed: int) -> list[bool]:
    """The bound is 0.5% above the wait with three servers, and then as far below it."""
    wait, claims = queues.mmc_measures(2, 3)["wait"], []
    for bound, truth in [(1.005 * wait, 3), (0.995 * wait, 4)]:
        options = {"at_most": {"wait": bound}, "rtol": 0.03, "rng": seed, "workers": 1}
        found = ss.smallest(lambda servers: queues.mmc(2, servers), range(1, 9), **options)
        claims.append(not found.decided or found.choice == truth)
    return claims


def trial(function: Callable[[int], list[bool]], seed: int) -> list[bool]:
    warnings.simplefilter("ignore", ss.SteadyStateWarning)
    return function(seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--only", nargs="+", default=[""], help="words of a study's name")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    print("| Study | Claims | Share right | Worst claim | Standard |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(options.workers) as pool:
        for function, standard in STUDIES.items():
            name = function.__name__.replace("_", " ")
            if any(word in name for word in options.only):
                trials = pool.map(functools.partial(trial, function), range(options.seeds), chunksize=10)
                shares = np.mean(list(trials), axis=0)
                verdict = f"{standard}{' (missed)' * bool(shares.min() < standard)}"
                print(
                    f"| {name} | {len(shares)} | {shares.mean():.4f} | {shares.min():.4f} | {verdict} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
