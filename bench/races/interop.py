"""The Solver for GillesPy2 against its own compiled one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import gillespy2
import numpy as np
from known_gillespy2 import like

from bench.harness import Figure, rates, ratio
from bench.populations import oscillator
from steadysim.interop.gillespy2 import Solver


def figures(trajectories: int = 100, end: int = 200) -> Iterator[Figure]:
    model = like(oscillator(), np.linspace(0, end, end + 1))
    # Constants compiled in are its fastest setting. A first run keeps the compiler out of the race.
    compiled = gillespy2.SSACSolver(model=model, variable=False)
    model.run(solver=compiled, seed=1)

    def contender(solver: Any, **options: Any) -> Callable[[], float]:
        return lambda: len(model.run(solver=solver, number_of_trajectories=trajectories, seed=1, **options))

    theirs, ours, alone = rates(
        contender(compiled), contender(Solver), contender(Solver, workers=1), rounds=1
    )
    name = f"Solver against SSACSolver, {trajectories} trajectories of the oscillator"
    yield ratio(name, ours, theirs, "trajectories/s", at_least=10)
    yield ratio(f"{name}, one thread", alone, theirs, "trajectories/s")
