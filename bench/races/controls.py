"""Control variates: the variance at equal events, and the time to a given precision."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import known_populations as known
import numpy as np
from known_queues import mg1

import steadysim as ss
from bench.harness import Figure, rates
from bench.queues import clinic, mmc
from steadysim import dists

SEEDS = 100
# Each model with its measure, an rtol that takes about a second without controls, and the targets for
# the fall in variance and for the gain in time.
MODELS: dict[str, tuple[Any, str | None, float, float | None, float]] = {
    "M/M/5": (known.five_servers(), "n", 0.003, 300, 10),
    "annihilation": (known.annihilation(), "A", 1e-4, 300, 10),
    "two queues in series": (known.tandem(), "jobs", 0.002, 25, 10),
    "M/G/1 wait": (mg1(0.9, dists.Gamma(shape=0.5, mean=1)), "wait", 0.006, 3, 1 / 1.1),
    "M/M/1 wait": (mmc(), "wait", 0.004, None, 1 / 1.1),
    "kanban, 5 cards": (known.kanban(5), "enter", 0.001, None, 1 / 1.1),
    "oscillator": (known.oscillator(), "A", 0.012, None, 1 / 1.1),
    "immigration-death": (known.immigration_death(), "X", 3e-4, None, 1 / 1.1),
    "ring of 100": (known.ring(100), "X0", 0.004, None, 1 / 1.1),
    "clinic": (clinic(), None, 0.01, None, 1 / 1.1),
}


def figures() -> Iterator[Figure]:
    warnings.simplefilter("ignore", ss.SteadyStateWarning)
    for name, (model, measure, rtol, least_fall, least_gain) in MODELS.items():

        def run(
            controls: Any, seed: int, model: Any = model, measure: Any = measure, **goal: Any
        ) -> ss.Result:
            return ss.steady_state(model, measure, control_variates=controls, rng=seed, workers=1, **goal)

        if least_fall is not None:
            plain, controlled = (
                np.var([run(controls, seed, events=3 * 10**6)[measure].estimate for seed in range(SEEDS)])
                for controls in (False, "auto")
            )
            detail = f"{SEEDS} seeds of 3M events"
            yield Figure(f"Controls, {name}: fall in variance", plain / controlled, "x", detail, least_fall)
        # Runs per second, over three seeds, as the stopping rule makes each run's length random.
        fast, slow = rates(
            *(
                lambda c=c, rtol=rtol: len([run(c, seed, rtol=rtol) for seed in range(3)])
                for c in ("auto", False)
            ),
            rounds=1,
        )
        detail = f"{1 / fast:.3g} s against {1 / slow:.3g} s to rtol={rtol:g}"
        yield Figure(f"Controls, {name}: gain in time", fast / slow, "x", detail, round(least_gain, 2))
