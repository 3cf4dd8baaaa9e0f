"""Put generated models to the checks until stopped, and print each finding as a small model."""

import argparse
import itertools
import math
import os
import sys
import threading
import time

from .kinds import KINDS, TURNS
from .runner import PATIENCE, Tally, Worker, jobs_of


def main():
    parser = argparse.ArgumentParser(prog="python -m matrix", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--models", type=int, help="stop after so many seeds")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after so long")
    parser.add_argument(
        "--kind", action="append", choices=list(KINDS), help="only this kind; may be repeated"
    )
    parser.add_argument("--check", action="append", help="only this check; may be repeated")
    parser.add_argument("--checks", type=int, default=3, help="otherwise, how many checks each model gets")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--patience", type=float, default=PATIENCE, help="the seconds that make a hang")
    parser.add_argument("--no-shrink", action="store_true", help="print findings as they were generated")
    options = parser.parse_args()

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    seeds = itertools.islice(itertools.count(options.first), options.models)
    deadline, tally, lock = time.monotonic() + 60 * options.minutes, Tally(), threading.Lock()

    def work():
        with Worker(options.patience) as worker:
            while time.monotonic() < deadline and (seed := next(seeds, None)) is not None:
                for job in jobs_of(seed, options.kind or TURNS, options.check, options.checks):
                    outcome = worker.run(job)
                    if outcome.is_finding:
                        print(
                            outcome if options.no_shrink else worker.shrunk(outcome), end="\n\n", flush=True
                        )
                    with lock:
                        tally.add(outcome)

    threads = [threading.Thread(target=work, daemon=True) for _ in range(options.processes)]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    except KeyboardInterrupt:
        pass
    print(f"# {tally}")
    return 1 if tally.findings else 0


if __name__ == "__main__":
    sys.exit(main())
