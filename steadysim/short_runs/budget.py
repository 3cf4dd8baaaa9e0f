"""Means of as many replications as fit a budget of effort (Glynn and Heidelberger 1990)."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Literal

import numpy as np

from steadysim import _checks
from steadysim._pickling import PICKLING_ERRORS
from steadysim._typing import Floats, Seed
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING
from steadysim.estimators.means import CYCLE_GROUPS
from steadysim.estimators.spread import spread
from steadysim.estimators.taylor import taylor_terms
from steadysim.results.alerts import announce
from steadysim.results.result import Result
from steadysim.run.backends import Arguments
from steadysim.run.replications import Experiment, Replications, Work
from steadysim.run.runner import Options, RunContext, Runner
from steadysim.safeguards.stopping import StoppingRule
from steadysim.short_runs.bias import describe_bias, spoils_interval
from steadysim.short_runs.processor import Account, Terms, run_processors

_RULES = ("unbiased", "completed", "finish_last")
# Processors share a task only when there are more of them than a cluster is likely to have workers.
_FEWEST_TASKS = 256
_MOST_PER_TASK = 256


@dataclass(frozen=True, kw_only=True)
class BudgetEstimate(Estimate, kind="budget_estimate"):
    """What `within_budget` returns: an `Estimate`, with what it took.

    Attributes
    ----------
    replications : int
        Those behind the estimate, over all processors.
    spent : float
        The cost of all that were begun, over all processors.
    bias : float
        The estimated bias of order 1/budget. With `correct_bias` it has been subtracted already.
    seed : int
        Pass it as `rng` to replay the run, unless costs came from the clock.
    """

    replications: int
    spent: float
    bias: float
    seed: int


def within_budget(
    sample: Callable[[np.random.Generator], Any],
    *,
    budget: float | None = None,
    seconds: float | None = None,
    f: Callable[[Any], float] | None = None,
    rule: Literal["unbiased", "completed", "finish_last"] = "unbiased",
    correct_bias: bool = False,
    processors: int = 1,
    confidence_level: float = 0.95,
    rng: Seed = None,
    executor: Executor | None = None,
) -> BudgetEstimate | Result:
    """Estimate a mean from as many replications as fit a budget, without the bias that stopping brings.

    Cheap replications are the likelier to fit, which matters if value and cost are related. The
    rules and the correction are those of Glynn and Heidelberger (1990).

    Parameters
    ----------
    sample : callable
        ``sample(rng)`` runs one replication with a NumPy generator and returns ``(value, cost)``, or
        with `seconds` just the value. A value is a number or a vector of up to 1,000; a cost is positive.
    budget, seconds : float
        Each processor's allowance, in units of cost or by its own clock. Give one of the two. A call
        of `sample` is never cut off, so the last one overruns.
    f : callable, optional
        A smooth function of the mean value, which it takes as a float or an array.
    rule : {"unbiased", "completed", "finish_last"}
        "completed" averages the replications that fit, and is 0 if none does. "unbiased" does the same,
        but keeps the first whatever it costs. "finish_last" always keeps the one that overruns.
    correct_bias : bool, default False
        Subtract the estimated bias of order 1/budget, which comes from the curvature of `f` and
        from "finish_last".
    processors : int, default 1
        Each works through its own budget, and their means are averaged with equal weights before
        `f` is applied. Pooling their replications instead would converge to the wrong value.
    confidence_level, rng
        As for `steady_state`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the processors in parallel. Without one they take turns on the calling thread.

    Returns
    -------
    BudgetEstimate
        For vector values without `f`, a `Result` of them named ``"value[0]"``, ``"value[1]"`` and so on.

    Raises
    ------
    DataError
        If `sample` returns a cost that is not positive, or a value that is not finite. Exceptions
        raised by `sample` or `f` come through unchanged.
    Interrupted
        On Ctrl-C. Its `result` holds the work so far.

    Warns
    -----
    SteadyStateWarning
        If there were too few replications, or the bias is not small against the standard error.

    Examples
    --------
    >>> import steadysim as ss
    >>> def job(rng):
    ...     duration = rng.exponential()
    ...     return duration, duration
    >>> found = ss.within_budget(job, budget=5, processors=2000, rng=1)
    >>> round(found.estimate, 1)
    1.0
    """
    _checks.function("sample", sample, "a NumPy generator")
    if f is not None:
        _checks.function("f", f, "the mean")
    if (budget is None) == (seconds is None):
        raise ValueError("give either budget=, in the unit of the costs that sample returns, or seconds=")
    allowance = _checks.positive("seconds", seconds) if budget is None else _checks.positive("budget", budget)
    _checks.choice("rule", rule, _RULES)
    count = _checks.count("processors", processors)
    if isinstance(executor, ProcessPoolExecutor):
        _require_picklable(sample)
    terms = Terms(sample, allowance, budget is None, rule, max(1, CYCLE_GROUPS // count))
    runner = Runner(
        StoppingRule.exactly(count), Options(confidence_level, rng, executor=executor).for_python()
    )
    experiment = _Processors(runner.context, terms, f, _checks.flag("correct_bias", correct_bias))
    with runner:
        found = runner.finish(Replications(runner.context, experiment))
    announce(found if isinstance(found, Result) else {"value" if f is None else "the function": found})
    return found


def _require_picklable(sample: object) -> None:
    try:
        pickle.dumps(sample)
    except PICKLING_ERRORS as error:
        raise TypeError(
            f"a process pool must pickle sample, and cannot ({error}); define it at the top level of a "
            "module, binding any arguments with functools.partial, or use a ThreadPoolExecutor"
        ) from error


class _Processors(Experiment["BudgetEstimate | Result"]):
    """An experiment in which a replication is one processor working through its budget."""

    task = staticmethod(run_processors)

    def __init__(
        self, context: RunContext, terms: Terms, f: Callable[[Any], float] | None, correct_bias: bool
    ) -> None:
        self._terms, self._f, self._correct_bias = terms, f, correct_bias
        self._level, self._seed, self._keys = (
            context.level,
            context.streams.seed,
            context.streams.keys("processors"),
        )
        self._account: Account | None = None

    @property
    def count(self) -> int:
        return 0 if self._account is None else self._account.processors

    def plan(self, count: int) -> Iterator[Arguments]:
        size = min(math.ceil(count / _FEWEST_TASKS), _MOST_PER_TASK)
        return (
            (self._terms, list(islice(self._keys, min(size, count - first))))
            for first in range(0, count, size)
        )

    def merge(self, outcome: Account) -> Work:
        self._account = outcome if self._account is None else self._account.merged(outcome, CYCLE_GROUPS)
        return Work()

    def result(self) -> BudgetEstimate | Result:
        account, f = self._account, self._f
        assert account is not None
        moments = account.moments
        means = account.groups[:, 1:].sum(axis=0) / account.processors
        covariance = moments.products / max(moments.count - 1, 1)
        if f is not None:
            function = f if account.shape else lambda point: f(float(point[0]))
            value, gradient, curvature = taylor_terms(function, means, covariance[:-1, :-1], moments.count)
            return self._estimate(account, means, covariance, value, gradient, curvature)
        found = [
            self._estimate(account, means, covariance, float(mean), unit, 0.0)
            for mean, unit in zip(means, np.eye(len(means)), strict=True)
        ]
        if not account.shape:
            return found[0]
        return Result(
            {f"value[{index}]": each for index, each in enumerate(found)},
            method="within_budget",
            events=moments.count,
            converged=all(each.reliable for each in found),
            seed=self._seed,
            confidence_level=self._level,
        )

    def _estimate(
        self,
        account: Account,
        means: Floats,
        covariance: Floats,
        value: float,
        gradient: Floats,
        curvature: float,
    ) -> BudgetEstimate:
        count, budget = account.moments.count, self._terms.budget
        # Averaging over processors shrinks the variance that curvature feeds on, but not the overrun's bias.
        bias = curvature * float(account.moments.means[-1]) / (2 * budget * account.processors)
        if self._terms.rule == "finish_last":
            bias += float(gradient @ covariance[:-1, -1]) / budget
        variance = float(gradient @ covariance[:-1, :-1] @ gradient)

        # With many processors each is a group, and whatever goes on within it is accounted for.
        residuals = (account.groups[:, 1:] - account.groups[:, :1] * means) @ gradient / account.processors
        errors = spread(residuals[:, None])
        if account.processors == 1 and count > 1:
            errors = replace(errors, standard_error=np.sqrt([max(variance, 0.0) / count]))
        smooth = math.isfinite(value + bias)
        point = value - bias if self._correct_bias and smooth else value
        found = errors.interim(0, point, self._level, rounding=ROUNDING * abs(value)).estimate()

        if not smooth:
            text = (
                "the function is not finite near the estimated means, so it has no interval; raise the budget"
            )
            found = Estimate(point, math.inf, confidence_level=self._level)._warned(text, reliable=False)
        elif not self._correct_bias and spoils_interval(bias, found.standard_error):
            text = f"{describe_bias(bias, found.standard_error)}; pass correct_bias=True, or raise the budget"
            found = found._warned(text, reliable=False)
        if account.empty:
            text = (
                f"{account.empty:,} of {account.processors:,} processors finished nothing and count as 0, "
                'which biases the estimate; use rule="unbiased"'
            )
            found = found._warned(text, reliable=False)
        found = replace(found, replication_variance=variance if count > 1 and smooth else None)
        return BudgetEstimate._from(
            found, replications=count, spent=account.spent, bias=bias, seed=self._seed
        )
