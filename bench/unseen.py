"""How often a reliable interval is wrong on generated models: python -m bench.unseen [--runs N]."""

from __future__ import annotations

import argparse
import functools
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from known_families import FAMILIES, Problem
from known_held_out import HELD_OUT
from known_questions import QUESTIONS
from known_rare import LARGE, SMALL
from known_rare_held_out import HELD_OUT as RARE_HELD_OUT

import steadysim as ss

Family = Callable[[np.random.Generator, float], Problem]
HEADINGS = [
    "Family",
    "Kind",
    "Wrong, not flagged",
    "Far wrong, not flagged",
    "Flagged",
    "Median events",
    "Mean ms",
    "",
]
# The standard: the shares of runs that may be wrong, and far wrong, while reliable; and flagged if rates are
# alike.
MOST_WRONG, MOST_FAR_WRONG, MOST_FLAGGED = 0.06, 0.005, 0.03
FAR = 2.5
# The same three shares for rare events, by the size of the model.
IF_RARE = {"rare, small": (0.065, 0.002, 0.02), "rare, large": (0.065, 0.002, 0.25)}
IF_RARE["rare, others"] = IF_RARE["rare, large"]
KINDS = (
    FAMILIES
    | QUESTIONS
    | {"other questions": HELD_OUT, "rare, small": SMALL, "rare, large": LARGE, "rare, others": RARE_HELD_OUT}
)


class Trial(NamedTuple):
    """One model, run once."""

    wrong: bool
    far_wrong: bool
    flagged: bool
    events: int
    seconds: float


def trial(family: Family, decades: float, seed: int) -> Trial:
    warnings.simplefilter("ignore", ss.SteadyStateWarning)
    problem, started = family(np.random.default_rng(seed), decades), time.process_time()
    try:
        found, events = problem.answer(rtol=0.02, events=10**7, rng=seed, workers=1)
    except ss.SimulationError:
        # A passage or a cycle outlasted the limit on events, and the user is told so.
        return Trial(False, False, True, 10**7, time.process_time() - started)
    low, high = found.confidence_interval()
    # The truth has rounding errors of its own.
    error = abs(found.estimate - problem.truth) - 1e-10 * abs(problem.truth)
    wrong = found.reliable and error > 0 and not low <= problem.truth <= high
    return Trial(
        wrong,
        wrong and error > FAR * found.half_width,
        not found.reliable,
        events,
        time.process_time() - started,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--decades", type=float, default=8, help="that the rates span")
    parser.add_argument("--only", nargs="+", default=[""], help="words of a family's name or kind")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--seeds", action="store_true", help="list the seeds of the runs that are far wrong")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)

    print("| " + " | ".join(HEADINGS) + " |\n" + "|---" * len(HEADINGS) + "|")
    with ProcessPoolExecutor(options.workers) as pool:
        for kind, family in ((kind, family) for kind, families in KINDS.items() for family in families):
            name = family.__name__.replace("_", " ")
            if not any(word in f"{name} {kind}" for word in options.only):
                continue
            trials = np.array(
                list(pool.map(functools.partial(trial, family, options.decades), seeds, chunksize=5))
            )
            wrong, far_wrong, flagged, _, seconds = trials.mean(axis=0)
            usual = MOST_WRONG, MOST_FAR_WRONG, MOST_FLAGGED if options.decades <= 1 else 1
            most_wrong, most_far_wrong, most_flagged = IF_RARE.get(kind, usual)
            faults = {
                "wrong too often": wrong > most_wrong,
                "far wrong too often": far_wrong > most_far_wrong,
                "flagged too often": flagged > most_flagged,
            }
            remarks = [fault for fault, found in faults.items() if found]
            if options.seeds:
                remarks += [str(seed) for seed, row in zip(seeds, trials, strict=True) if row[1]]
            figures = f"{wrong:.3f} | {far_wrong:.3f} | {flagged:.3f} | "
            figures += f"{np.median(trials[:, 3]):.2g} | {1e3 * seconds:.0f}"
            print(f"| {name} | {kind} | {figures} | {', '.join(remarks)} |", flush=True)


if __name__ == "__main__":
    main()
