"""How often decisions on generated requests are decided, and right: python -m bench.requests [--runs N]."""

from __future__ import annotations

import argparse
import functools
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from known_requests import REQUESTS, Request

import steadysim as ss


def trial(kind: Callable[[np.random.Generator], Request], seed: int) -> tuple[bool, bool, bool, float]:
    """Return whether a request is a close call, is decided, and is decided wrongly; and its seconds."""
    warnings.simplefilter("ignore")
    request, started = kind(np.random.default_rng(seed)), time.process_time()
    decision: ss.Decision = request.decide(rng=seed, workers=1)
    seconds = time.process_time() - started
    return (
        request.close,
        decision.decided,
        decision.decided and not request.is_right(decision.choice),
        seconds,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="of each kind")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)
    print("| Request | Close calls | Decided, of the others | Decided and wrong | Median s | Longest s |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor(options.workers) as pool:
        for kind in REQUESTS:
            close, decided, wrong, seconds = np.array(list(pool.map(functools.partial(trial, kind), seeds))).T
            figures = f"{close.sum():.0f} | {decided[close == 0].mean():.3f} | {wrong.mean():.3f}"
            print(
                f"| {kind.__name__} | {figures} | {np.median(seconds):.2g} | {seconds.max():.2g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
