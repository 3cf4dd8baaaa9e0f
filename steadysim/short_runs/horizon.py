"""Many replications of one fixed length, read by six estimators (Awad and Glynn 2007)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from steadysim import _checks
from steadysim._core import short_runs as drivers
from steadysim._core.accumulators import Cycles
from steadysim._typing import Seed
from steadysim.errors import DataError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING
from steadysim.estimators.intervals import Student
from steadysim.estimators.means import cycle_accumulator, ratio_residuals, read_means
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Layout, Ratio, Sums
from steadysim.models.base import Model
from steadysim.results.result import Result
from steadysim.run.backends import Arguments
from steadysim.run.chunks import chunk_sizes
from steadysim.run.replications import Experiment, Work
from steadysim.run.runner import ModelContext, Options, Runner
from steadysim.safeguards.stopping import StoppingRule
from steadysim.short_runs.bias import describe_bias, spoils_interval
from steadysim.short_runs.regeneration import (
    LONGEST_CYCLE,
    MOST_CYCLES,
    repeat_from_start,
)

# In the order of the core's columns, each with the power of 1/t at which its bias falls.
_BIAS_ORDERS = {
    "time_average": 1,
    "complete_cycles": 1,
    "meketon_heidelberger": 2,
    "jackknife": 2,
    "tin": 2,
    "glynn": 2,
}
# Column 0 counts replications. The last two are the reward and time of all their cycles.
_COLUMNS = 9
_ESTIMATORS = Layout({name: Ratio(column) for column, name in enumerate(_BIAS_ORDERS, 1)})
_WITH_POOLED = Layout({**_ESTIMATORS.ratios, "pooled": Ratio(7, 8)})
# The bias, in standard errors, that a recommended split aims for. It costs under a point of coverage.
_TOLERATED_BIAS = 0.25


class Split(NamedTuple):
    """A way to spend a total of simulated time."""

    replications: int
    time: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HorizonResult(Result, kind="horizon_result"):
    """What `fixed_horizon` returns: a `Result` with an `Estimate` for each estimator.

    Attributes
    ----------
    horizon : float
        The length of each replication.
    replications : int
        How many were run.
    pooled : Estimate
        The long-run mean from all the cycles of all the replications. Its bias falls with the total
        effort rather than with the horizon, which makes it the yardstick for the others.
    bias : mapping of str to Estimate
        Each estimator's mean less `pooled`.
    """

    horizon: float
    replications: int
    pooled: Estimate
    bias: Mapping[str, Estimate]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "bias", MappingProxyType(dict(self.bias)))

    def mean_squared_error(self, estimator: str) -> float:
        """Return the estimated mean squared error of one replication: variance plus squared bias."""
        variance = self[estimator].replication_variance
        return math.inf if variance is None else variance + self.bias[estimator].estimate ** 2

    def split(self, estimator: str, *, total_time: float | None = None) -> Split:
        """Divide simulated time into as many replications as leave an estimator's interval valid.

        With k replications of length m and a bias of order m**-p, that needs k to be small against
        m**(2p - 1) (Awad and Glynn 2007, theorem 5.1). The bias seen in this run, plus two of its
        standard errors, is scaled until it is a quarter of the standard error.

        Parameters
        ----------
        estimator : str
            One of the result's keys.
        total_time : float, optional
            Replications times their length; by default that of this run.

        Returns
        -------
        Split
            A named tuple ``(replications, time)``. Unless the total is less, `time` is at least this
            run's horizon, below which nothing is known.
        """
        spent = self.replications * self.horizon
        total = spent if total_time is None else _checks.positive("total_time", total_time)
        error, bias = self[estimator].standard_error, self.bias[estimator]
        worst = abs(bias.estimate) + 2 * bias.standard_error
        if not math.isfinite(error + worst):
            raise DataError(f"{estimator!r} has no standard error to plan from; run more replications")
        excess = worst / (_TOLERATED_BIAS * error) * math.sqrt(total / spent)
        length = self.horizon * max(1.0, excess) ** (1 / _BIAS_ORDERS[estimator])
        replications = max(1, math.floor(total / length * (1 + 1e-12)))
        return Split(replications, total / replications)

    def _facts(self) -> list[str]:
        shape = f"{self.replications:,} replications of length {self.horizon:g}"
        return [f"{shape}; all their cycles pooled give {self.pooled}", *super()._facts()]


def fixed_horizon(
    model: Model,
    measure: str,
    *,
    time: float,
    replications: int,
    confidence_level: float = 0.95,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> HorizonResult:
    """Estimate a long-run mean from many short replications, with six estimators from the same paths.

    Every path starts at the model's initial state, and a cycle ends at each return to it. The
    estimators are those compared by Awad and Glynn (2007):

    - ``time_average``: the plain average up to `time`. Its bias is of order 1/t.
    - ``complete_cycles``: reward over length, of the cycles complete by then. Also 1/t.
    - ``meketon_heidelberger``: the same with the cycle in progress finished. Order 1/t².
    - ``jackknife``, ``tin`` and ``glynn``: corrections that remove the 1/t term and need nothing
      from beyond `time`.

    A replication with too few complete cycles for an estimator gives its time average instead.

    Parameters
    ----------
    model : Model
        A chain, a population model, or a queueing model that regenerates.
    measure : str
        One of the model's time averages.
    time : float
        The length of each replication, which may hold up to 2 million cycles.
    replications : int
        How many to average.
    confidence_level, rng, workers, executor, progress
        As for `steady_state`.

    Returns
    -------
    HorizonResult
        Each estimator's mean over the replications, with its estimated bias.

    Raises
    ------
    ModelError
        If the initial state does not regenerate.
    SimulationError
        If a path comes to rest, or a cycle exceeds 5 million events.
    Interrupted
        On Ctrl-C. Its `result` holds the replications so far.

    Warns
    -----
    SteadyStateWarning
        For each estimator whose bias is not small against its standard error, with a better split
        of the same effort.

    Examples
    --------
    >>> import steadysim as ss
    >>> machine = ss.CTMC([[0, 1], [3, 0]], rewards={"down": [0, 1]})
    >>> result = ss.fixed_horizon(machine, "down", time=2000, replications=100, rng=1)
    >>> round(result["meketon_heidelberger"].estimate, 2)
    0.25
    """
    horizon = _checks.positive("time", time)
    runner = Runner(
        StoppingRule.exactly(_checks.count("replications", replications)),
        Options(confidence_level, rng, workers, executor, progress),
    )
    return repeat_from_start(runner, model, measure, lambda context: _Horizons(context, horizon))


class _Horizons(Experiment[HorizonResult]):
    """Replications from the initial state to the first regeneration after the horizon."""

    def __init__(self, context: ModelContext, horizon: float) -> None:
        self._context, self._horizon, self._keys = context, horizon, context.streams.keys("horizon")
        self._empty, self._totals = (cycle_accumulator(_WITH_POOLED, _COLUMNS) for _ in range(2))

    @property
    def task(self) -> Any:
        return drivers.horizon

    @property
    def count(self) -> int:
        return self._totals.count

    def plan_first(self, most: float) -> list[Arguments]:
        return [self._chunk(int(min(most, self._context.engine.core.lanes)))]

    def plan(self, count: int) -> Iterator[Arguments]:
        engine, events_each = self._context.engine, self._context.effort.events / self.count
        return map(self._chunk, chunk_sizes(count, events_each, engine.cost, engine.core.lanes))

    def _chunk(self, size: int) -> Arguments:
        start = self._context.engine.start
        return next(self._keys), start, self._empty, self._horizon, size, LONGEST_CYCLE, MOST_CYCLES

    def merge(self, outcome: tuple[Cycles, int]) -> Work:
        self._totals.merge(outcome[0])
        return Work(outcome[1])

    def result(self) -> HorizonResult:
        context = self._context
        return _read(self._totals, self._horizon, context.effort.events, context.streams.seed, context.level)


def _read(totals: Cycles, horizon: float, events: int, seed: int, level: float) -> HorizonResult:
    count, groups = totals.count, totals.groups
    interims = read_means(Sums(_WITH_POOLED, groups), level, totals)
    pooled = interims.pop("pooled").estimate()
    estimates = {
        name: replace(
            interim.estimate(),
            replication_variance=float(totals.squares[column]) / (count - 1) if count > 1 else None,
        )
        for column, (name, interim) in enumerate(interims.items(), 1)
    }
    # Each estimator moves nearly in step with the pooled ratio, so their difference is known closely.
    _, residuals = ratio_residuals(groups[:, _WITH_POOLED.numerators], groups[:, _WITH_POOLED.denominators])
    errors = spread(residuals[:, :-1] - residuals[:, -1:]).standard_error
    bias = {
        name: Estimate(
            found.estimate - pooled.estimate,
            error if count > 1 else math.inf,
            confidence_level=level,
            interval_rule=Student(max(len(groups) - 1.0, 1.0)),
        )
        for (name, found), error in zip(estimates.items(), errors.tolist(), strict=True)
    }
    draft = HorizonResult(
        estimates,
        method="fixed_horizon",
        events=events,
        time=float(groups[:, -1].sum()),
        seed=seed,
        confidence_level=level,
        _sums=Sums(_ESTIMATORS, groups),
        horizon=horizon,
        replications=count,
        pooled=pooled,
        bias=bias,
    )
    judged = {name: _judged(draft, name) for name in draft}
    return replace(draft, estimates=judged, converged=all(found.reliable for found in judged.values()))


def _judged(result: HorizonResult, name: str) -> Estimate:
    found, bias = result[name], result.bias[name]
    uncertainty = np.maximum(bias.standard_error, ROUNDING * abs(found.estimate))
    if not spoils_interval(bias.estimate, found.standard_error, uncertainty=float(uncertainty)):
        return found
    replications, length = result.split(name)
    return found._warned(
        f"{describe_bias(bias.estimate, found.standard_error)}; for the same effort use at most "
        f"{replications:,} replications of length {length:.4g}, or take the result's .pooled",
        reliable=False,
    )
