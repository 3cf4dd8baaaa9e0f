"""A solver for GillesPy2 that needs no compiler."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats, Seed
from steadysim.errors import ModelError
from steadysim.interop._foreign import require_instance
from steadysim.interop._gillespy2_model import convert
from steadysim.interop._trajectories import trajectories

__all__ = ["Solver"]

# GillesPy2's return code.
_TIMED_OUT = 33


class Solver:
    """Exact stochastic simulation (Gillespie 1977) for ``model.run(solver=Solver)``.

    Parameters
    ----------
    model : gillespy2.Model
        Anything that `from_gillespy2` accepts. It is read at each run.
    variable : bool, optional
        Accepted as by GillesPy2's compiled solvers. Here `variables` can always be given.

    Examples
    --------
    >>> import gillespy2
    >>> from steadysim.interop.gillespy2 import Solver
    >>> model = gillespy2.Model(tspan=[0, 50, 100])
    >>> _ = model.add_species(gillespy2.Species("X", 5))
    >>> _ = model.add_reaction(gillespy2.Reaction("decay", {"X": 1}, {}, propensity_function="X"))
    >>> model.run(solver=Solver, number_of_trajectories=3, seed=1)[2]["X"]
    array([5., 0., 0.])
    """

    name = "SteadysimSolver"

    def __init__(self, model: Any, variable: bool = True) -> None:
        self._gillespy2 = require_instance(model, "gillespy2", "Model")
        self.model = model
        # Model.run tells an instance from the class by this attribute.
        self.is_instantiated = True

    @classmethod
    def get_solver_settings(cls) -> tuple[str, ...]:
        """Return the options of `run` that GillesPy2's own solvers have too."""
        return "t", "number_of_trajectories", "increment", "seed", "timeout", "variables"

    @classmethod
    def get_supported_features(cls) -> set[type]:
        """Return the SBML features of GillesPy2 that can be simulated, which are none."""
        return set()

    def run(
        self,
        *,
        t: float | None = None,
        number_of_trajectories: int = 1,
        increment: float | None = None,
        seed: Seed = None,
        timeout: float | None = 0,
        variables: Mapping[str, float] | None = None,
        max_events: int = 10**9,
        workers: int | None = None,
        executor: Executor | None = None,
        **others: Any,
    ) -> Any:
        """Simulate from time 0, and return a ``gillespy2.Results``.

        Parameters
        ----------
        t, increment : float, optional
            The last time and the spacing; by default those of the model's ``tspan``.
        number_of_trajectories : int, default 1
            With one seed, asking for more leaves the first ones as they were.
        seed : optional
            As `rng` for `steady_state`.
        timeout : float, default 0
            If positive, the seconds after which trajectories end where they are, as "Timed Out".
        variables : mapping, optional
            Initial counts and parameter values for this run.
        max_events : int, default 10**9
            A trajectory that needs more raises `SimulationError`, so that an explosion ends.
        workers, executor
            As for `steady_state`. They change no result.
        **others
            Options such as ``resume`` and ``live_output`` are refused unless they are off.
        """
        if refused := [name for name, value in others.items() if value]:
            raise TypeError(f"steadysim's Solver has no option {_checks.listing(refused)}; leave it out")
        converted, counters = convert(self.model, variables or {})
        if "time" in counters:
            raise ModelError("a species called 'time' would hide the times in the results; rename it")
        times = self._times(t, increment)
        counts = trajectories(
            converted,
            times,
            _checks.count("number_of_trajectories", number_of_trajectories),
            max_events=min(_checks.count("max_events", max_events), 2**63),
            seconds=_checks.non_negative("timeout", timeout or 0) or math.inf,
            rng=seed,
            workers=workers,
            executor=executor,
        )
        reached = (~np.isnan(counts[:, 0])).sum(axis=1)
        if reached.min() < len(times):
            self._gillespy2.log.warning("GillesPy2 simulation exceeded timeout.")
        model = copy.deepcopy(self.model)
        return self._gillespy2.Results(
            [
                self._gillespy2.Trajectory(
                    {"time": times[:size].copy(), **dict(zip(counters, rows[:, :size], strict=True))},
                    model=model,
                    solver_name=self.name,
                    rc=_TIMED_OUT if size < len(times) else 0,
                )
                for rows, size in zip(counts, reached, strict=True)
            ]
        )

    def _times(self, t: float | None, increment: float | None) -> Floats:
        if (self.model.tspan is None) == (increment is None):
            raise ValueError("give the model a timespan, or give run() an increment, but not both")
        if increment is None:
            own = np.array(self.model.tspan.items, dtype=float)
            if t is None or t == own[-1]:
                return own
            increment = own[-1] - own[-2]
        # GillesPy2's default end.
        end = _checks.positive("t", 20 if t is None else t)
        steps = end / _checks.positive("increment", increment)
        if steps > 2**27:
            raise ValueError(f"t / increment is {steps:.3g}, over 2**27 times; use a larger increment")
        return np.linspace(0, end, max(round(steps), 1) + 1)
