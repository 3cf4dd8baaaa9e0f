"""The second-order constants of bias and mean squared error (Awad and Glynn 2007), from cycles."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import combinations
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from steadysim import _checks
from steadysim._core import short_runs as drivers
from steadysim._typing import Floats, Seed
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING
from steadysim.estimators.jackknife import bias_and_residuals
from steadysim.estimators.means import CYCLE_GROUPS
from steadysim.estimators.spread import spread
from steadysim.models.base import Model
from steadysim.results.result import Result
from steadysim.run.backends import Arguments
from steadysim.run.chunks import chunk_sizes
from steadysim.run.replications import Experiment, Work
from steadysim.run.runner import ModelContext, Options, Runner
from steadysim.safeguards.stopping import StoppingRule
from steadysim.short_runs.regeneration import LONGEST_CYCLE, repeat_from_start

_KEYS = ("sigma2", "gamma", "eta", "kappa", "c", "xi", "a1")
_ESTIMATORS = ("time_average", "meketon_heidelberger", "complete_cycles")
_CANNOT_TELL = "cannot tell"
_PILOT_CYCLES = 256


class Prediction(NamedTuple):
    """The error of one estimator in one run of a given length."""

    bias: float
    mean_squared_error: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Expansions(Result, kind="expansions"):
    """What `expansions` returns: a `Result` with an `Estimate` for each constant.

    Attributes
    ----------
    mean : Estimate
        The long-run mean itself.
    differences : mapping of str to Estimate
        Under ``"first - second"``, the difference between two estimators' coefficients of 1/t² in
        the mean squared error. It is negative where the first is better.
    """

    mean: Estimate
    differences: Mapping[str, Estimate]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "differences", MappingProxyType(dict(self.differences)))

    def better(self, first: str, second: str) -> str:
        """Return which of two estimators has the smaller mean squared error, or ``"cannot tell"``.

        The choice is among ``"time_average"``, ``"meketon_heidelberger"`` and ``"complete_cycles"``.
        It is made only if the interval for their difference is reliable and excludes zero.
        """
        pair = {_checks.choice("first", first, _ESTIMATORS), _checks.choice("second", second, _ESTIMATORS)}
        if len(pair) < 2:
            raise ValueError(f"name two different estimators, not {first!r} twice")
        first, second = sorted(pair, key=_ESTIMATORS.index)
        difference = self.differences[f"{first} - {second}"]
        low, high = difference.confidence_interval()
        if not difference.reliable or low <= 0 <= high:
            return _CANNOT_TELL
        return first if high < 0 else second

    @property
    def verdict(self) -> str:
        """The estimator that is `better` than both others, or ``"cannot tell"``."""
        contenders = self._contenders()
        if len(contenders) == 1 and all(
            self.better(contenders[0], other) != _CANNOT_TELL
            for other in _ESTIMATORS
            if other not in contenders
        ):
            return contenders[0]
        return _CANNOT_TELL

    @property
    def advice(self) -> str:
        """The verdict as a sentence."""
        if self.verdict != _CANNOT_TELL:
            return f"{self.verdict} has the smallest mean squared error in a long enough run"
        beaten = [name for name in _ESTIMATORS if name not in self._contenders()]
        known = f" (it is not {' or '.join(beaten)})" if beaten else ""
        return f"cannot tell which estimator has the smallest mean squared error{known}; run more cycles"

    def predict(self, time: float) -> dict[str, Prediction]:
        """Return each of the three estimators' bias and mean squared error in a run of length `time`.

        These are the leading terms, which hold once `time` is well beyond the longest cycles.

        Raises
        ------
        ValueError
            If `time` is so short that a predicted mean squared error is below the squared bias.
        """
        t = _checks.positive("time", time)
        sigma2, gamma, eta, kappa, c, xi, a1 = (self[name].estimate for name in _KEYS)
        terms = [(gamma, eta), (-a1 / t, kappa), (c, xi + c * c)]
        found = {
            name: Prediction(bias / t, (sigma2 + second / t) / t)
            for name, (bias, second) in zip(_ESTIMATORS, terms, strict=True)
        }
        if any(error < bias * bias for bias, error in found.values()):
            raise ValueError(
                f"time={t:g} is too short for the expansions, which give a negative variance there; "
                "measure the error with fixed_horizon()"
            )
        return found

    def _contenders(self) -> list[str]:
        """Return the estimators that no other is known to beat."""
        return [
            name
            for name in _ESTIMATORS
            if all(self.better(name, other) != other for other in _ESTIMATORS if other != name)
        ]

    def _facts(self) -> list[str]:
        return [self.advice, *super()._facts()]


def expansions(
    model: Model,
    measure: str,
    *,
    cycles: int,
    confidence_level: float = 0.95,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Expansions:
    """Estimate the constants that give the bias and mean squared error of a run of length t.

    For a run that starts at the model's initial state and regenerates there, Awad and Glynn (2007) show:

    ======================== =========== ===============================
    estimator                bias        mean squared error
    ======================== =========== ===============================
    ``time_average``         gamma / t   sigma2 / t + eta / t²
    ``complete_cycles``      c / t       sigma2 / t + (xi + c²) / t²
    ``meketon_heidelberger`` -a1 / t²    sigma2 / t + kappa / t²
    ======================== =========== ===============================

    Each constant is a function of moments of one cycle. These are streamed in fixed memory, and
    the jackknife gives the intervals. For a `DTMC` the constants are those for whole t.

    Parameters
    ----------
    model : Model
        A chain, a population model, or a queueing model that regenerates.
    measure : str
        One of the model's time averages.
    cycles : int
        How many cycles to simulate. The moments are high ones, so think in millions.
    confidence_level, rng, workers, executor, progress
        As for `steady_state`.

    Returns
    -------
    Expansions
        The seven constants, a verdict on the three estimators, and predictions for any t.

    Raises
    ------
    ModelError, SimulationError, Interrupted
        As for `fixed_horizon`.

    Examples
    --------
    >>> import steadysim as ss
    >>> machine = ss.CTMC([[0, 1], [3, 0]], rewards={"down": [0, 1]})
    >>> found = ss.expansions(machine, "down", cycles=1_000_000, rng=1)
    >>> round(found["gamma"].estimate, 2), found.verdict
    (-0.06, 'meketon_heidelberger')
    """
    runner = Runner(
        StoppingRule.exactly(_checks.count("cycles", cycles)),
        Options(confidence_level, rng, workers, executor, progress),
    )
    return repeat_from_start(
        runner, model, measure, lambda context: _Shapes(context, lattice=model._discrete_time)
    )


class _Shapes(Experiment[Expansions]):
    """Cycles, with the moments of how their rewards build up. A pilot finds where to centre the measure."""

    def __init__(self, context: ModelContext, *, lattice: bool) -> None:
        self._context, self._lattice, self._keys = context, lattice, context.streams.keys("shapes")
        self._pilot: Floats | None = None
        self._groups: Floats | None = None
        self._centre = 0.0

    @property
    def task(self) -> Any:
        return _chunk

    @property
    def count(self) -> int:
        return 0 if self._groups is None else int(self._groups[:, 0].sum())

    def plan_first(self, most: float) -> Iterator[Arguments]:
        return self._chunks([int(min(most, _PILOT_CYCLES))])

    def plan(self, count: int) -> Iterator[Arguments]:
        assert self._pilot is not None
        engine, events_each = self._context.engine, self._context.effort.events / self._pilot[:, 0].sum()
        return self._chunks(chunk_sizes(count, events_each, engine.cost, engine.core.lanes))

    def _chunks(self, sizes: Iterable[int]) -> Iterator[Arguments]:
        first, start = 0, self._context.engine.start
        for size in sizes:
            yield next(self._keys), start, first, size, CYCLE_GROUPS, self._centre, LONGEST_CYCLE
            first += size

    def merge(self, outcome: tuple[Floats, int]) -> Work:
        groups, events = outcome
        if self._pilot is None:
            self._pilot, time = groups, float(groups[:, 1].sum())
            self._centre = float(groups[:, 4].sum()) / time if time > 0 else 0.0
            return Work(events, time)
        self._groups = groups if self._groups is None else self._groups + groups
        return Work(events)

    def result(self) -> Expansions:
        assert self._groups is not None
        context, groups = self._context, self._groups[self._groups[:, 0] > 0]
        found = _read(groups, self._centre, context.level, lattice=self._lattice)
        return replace(
            found,
            events=context.effort.events,
            time=found.time + context.effort.time,
            seed=context.streams.seed,
        )


def _chunk(*arguments: Any) -> tuple[Floats, int]:
    groups, events = drivers.shapes(*arguments)
    return groups.reshape(CYCLE_GROUPS, -1), events


def _constants(totals: Floats, *, lattice: bool) -> dict[str, Floats]:
    """Return every constant for each row of totals, whose columns are those of the core's `Shape`."""
    # Dividing by the total length makes each of these λ times a mean over cycles.
    _, _, t2, t3, y, yt, yt2, y2, y2t, plain, squared, weighted, energy = (totals / totals[:, 1:2]).T
    # With y the mean, Z = Y - yτ and β(s) = B(s) - ys.
    sigma2 = y2 - 2 * y * yt + y * y * t2
    zt = yt - y * t2
    z2t = y2t - 2 * y * yt2 + y * y * t3
    gamma = plain - y * t2 / 2 - zt
    kappa = -sigma2 * t2 / 2
    eta = -kappa - z2t + (squared - 2 * y * weighted + y * y * t3 / 3) - 2 * gamma * zt
    xi = -3 * kappa - z2t + zt * zt
    a1 = (yt2 - y * t3 - zt * t2) / 2
    if lattice:
        # With whole cycle lengths, the formulas above average over the fractional part of t. Between
        # whole times the two ratios stand still, and the integral of the measure moves in a straight line.
        kappa, xi, eta = kappa - sigma2 / 2, xi - sigma2 / 2, eta + (energy - y * y) / 6
    second_order = dict(zip(_ESTIMATORS, (eta, kappa, xi + zt * zt), strict=True))
    return {
        **dict(zip(_KEYS, (sigma2, gamma, eta, kappa, -zt, xi, a1), strict=True)),
        "mean": y,
        **{f"{a} - {b}": second_order[a] - second_order[b] for a, b in combinations(_ESTIMATORS, 2)},
    }


def _read(groups: Floats, centre: float, level: float, *, lattice: bool) -> Expansions:
    totals = groups.sum(axis=0)
    with np.errstate(all="ignore"):
        constants = _constants(np.vstack([totals, totals - groups]), lattice=lattice)
        values = np.column_stack(list(constants.values()))
        bias, residuals = bias_and_residuals(values[1:] - values[0])
        errors = spread(residuals)
    points = dict(zip(constants, (values[0] - np.where(np.isfinite(bias), bias, 0.0)).tolist(), strict=True))
    points["mean"] += centre
    found = {
        name: errors.interim(index, value, level, rounding=ROUNDING * abs(value)).estimate()
        for index, (name, value) in enumerate(points.items())
    }
    estimates = {name: found.pop(name) for name in _KEYS}
    return Expansions(
        estimates,
        method="expansions",
        time=float(totals[1]),
        cycles=int(totals[0]),
        converged=all(each.reliable for each in estimates.values()),
        confidence_level=level,
        mean=found.pop("mean"),
        differences=found,
    )
