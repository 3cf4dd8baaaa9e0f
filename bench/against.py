"""Times this checkout in turns with another: python -m bench.against OTHER [--only WORD].

OTHER is a folder from which another build of steadysim can be imported, such as the target of
`pip install --no-deps --target OTHER` in a checkout of a release.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def cases() -> dict[str, Callable[..., object]]:
    """Return runs of a fixed size, and then the coverage study's ordinary problems to their precision."""
    import known_populations as populations
    import known_queues as queues
    from known_chains import birth_death, reference_chain

    import steadysim as ss
    from bench.problems import Simulated, problems
    from bench.queues import call_centre, clinic
    from bench.races import rare

    chain, fixed = reference_chain(), partial(ss.steady_state, control_variates=False)
    found: dict[str, Callable[..., object]] = {
        "Small chain, 1%": partial(ss.steady_state, chain),
        "Chain, 5e7 events": partial(fixed, birth_death(1001, 0.9, 1), events=5e7),
        "Kanban, 1e7 events": partial(fixed, populations.kanban(3), "enter", events=1e7),
        "M/M/5, 1e7 customers": partial(fixed, queues.mmc(4.5, 5), events=1e7),
        "Clinic, 5e6 events": partial(fixed, clinic(), events=5e6),
        "Discounted cost": partial(
            ss.time_integral, chain, "x", ss.transient.Discounted(rate=0.01), events=2e7
        ),
        "Fixed horizon": partial(ss.fixed_horizon, chain, "x", time=1000, replications=20_000),
        "Expansions": partial(ss.expansions, chain, "x", cycles=2e6),
        "Precision: 10 agents, 0.3%": partial(
            ss.steady_state, call_centre(10, 2), ["wait", "abandonment"], rtol=0.003
        ),
        "Precision: 420 agents, by default": partial(ss.steady_state, call_centre(420, 100)),
        "Precision: clinic, 0.3%": partial(
            ss.steady_state, clinic(), ["A.wait", "B.wait", "C.wait", "sojourn"], rtol=0.003
        ),
        "Precision: 95th percentile, 10 agents, 1%": partial(percentile, call_centre(10, 2), "wait"),
        "Precision: 95th percentile, M/M/5, 1%": partial(percentile, queues.mmc(4.5, 5), "wait"),
        "Precision: 95th percentile, clinic, 1%": partial(percentile, clinic(), "A.wait"),
    }
    found |= {f"Rare: {name}": partial(call, rtol=0.05) for name, call in rare.cases().items()}
    for name, problem in problems().items():
        if isinstance(problem, Simulated) and not problem.awkward:
            found[f"Study: {name}"] = partial(
                ss.steady_state, problem.model, problem.measure, rtol=problem.settings[1]
            )
    return found


def percentile(model: Any, measure: str, **options: Any) -> float:
    """Return the seconds to a 95th percentile within 1%, bins apart, from a run that comes near."""
    import steadysim as ss

    started = time.perf_counter()
    found = ss.steady_state(model, measure, quantiles=True, rtol=0.005, **options).quantile(measure, 0.95)
    return (time.perf_counter() - started) * (1.96 * found.standard_error / (0.01 * found.estimate)) ** 2


def serve() -> None:
    """Print the names of the cases, then the seconds taken by each case and seed asked for."""
    warnings.simplefilter("ignore")
    known = cases()
    print(json.dumps(list(known)), flush=True)
    for line in sys.stdin:
        name, seed = json.loads(line)
        started = time.perf_counter()
        found = known[name](rng=seed, workers=1)
        print(found if isinstance(found, float) else time.perf_counter() - started, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--only", default="", help="a word of the cases' names")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    servers = []
    for folder in (ROOT, options.other):
        # The package is imported first, so that the rest can come from this checkout.
        program = (
            f"import steadysim, sys; sys.path.insert(0, {str(ROOT)!r}); "
            "from bench.against import serve; serve()"
        )
        environment = os.environ | {"PYTHONPATH": str(folder)}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        servers.append(subprocess.Popen([sys.executable, "-P", "-c", program], env=environment, **pipes))
    names, _ = (json.loads(server.stdout.readline()) for server in servers)

    print("| Case | Median ms here | There | Ratio of total times |\n|---|---|---|---|")
    for name in (name for name in names if options.only.lower() in name.lower()):
        times: list[list[float]] = [[], []]
        for seed in range(options.rounds + 1):
            for server, taken in zip(servers, times, strict=True):
                print(json.dumps([name, seed]), file=server.stdin, flush=True)
                taken.append(float(server.stdout.readline()))
        # The first round warms both up.
        here, there = (sorted(taken[1:]) for taken in times)
        middle = len(here) // 2
        print(
            f"| {name} | {1e3 * here[middle]:.3g} | {1e3 * there[middle]:.3g} | "
            f"{sum(here) / sum(there):.3g} |",
            flush=True,
        )
    for server in servers:
        server.communicate()


if __name__ == "__main__":
    main()
