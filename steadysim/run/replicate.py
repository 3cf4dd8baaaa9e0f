"""The entry point for runs of limited length: a day, a shift, a start-up, or the user's own simulation."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from steadysim import _checks
from steadysim._typing import Seed
from steadysim.dists.families import plain_numbers
from steadysim.models.base import Model, require_model
from steadysim.models.engine import Request, Window, wanted_controls
from steadysim.models.schedule import interval_ends
from steadysim.results.alerts import announce, callers_level
from steadysim.results.result import Result
from steadysim.run.calls import CALL_COST, FunctionRuns, function_factory
from steadysim.run.finite import ModelRuns
from steadysim.run.replications import Replications
from steadysim.run.runner import Options, Runner
from steadysim.safeguards.stopping import StoppingRule

# Each of 256 groups of runs keeps every point of every profile.
_MOST_POINTS = 200_000
FIRST_CALLS = 16


def replicate(
    model: Model | Callable[[np.random.Generator], Any],
    measures: str | Iterable[str] | None = None,
    *,
    until: float | None = None,
    warmup: float = 0,
    drain: bool = False,
    average: Literal["customers", "replications"] = "customers",
    every: float | None = None,
    at: ArrayLike | None = None,
    replications: int | None = None,
    quantiles: bool = False,
    control_variates: Literal["auto", False] = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    events: int | None = None,
    seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate means over independent runs from the initial state. No steady state is needed.

    The experiment ends at the first stopping condition that it meets; with none given, ``rtol=0.01``.

    Parameters
    ----------
    model : Model or callable
        Any steadysim model. Or your own simulation: a function that takes a ``numpy.random.Generator``,
        draws only from that, and returns a number (the measure "value") or a mapping of numbers.
    measures : str or iterable of str, optional
        As for `steady_state`. A queueing model also has `arrived` and `served`, as counts per run.
    until, warmup : float
        Each run is observed from `warmup` up to `until`, and time averages are over that stretch. A wait
        counts when service begins (or ends, if it can be interrupted), and a sojourn when it ends.
    drain : bool, default False
        For queues: arrivals stop at `until`, and the crew then on duty sees everyone to the end. Those who
        came since `warmup` are counted.
    average : {"customers", "replications"}
        An average over customers is pooled over all runs, or is the mean of each run's own mean.
    every : float, optional
        Keep each measure by intervals of this width, for `Result.profile`. A customer belongs to the
        interval of arrival, except in `throughput`.
    at : array_like, optional
        Or keep the values at these times, of the measures that have one at each instant.
    replications : int, optional
        The number of runs; with another stopping condition, the most.
    quantiles : bool, default False
        Keep the histograms that `Result.quantile` and `Result.distribution` need.
    control_variates : "auto" or False, default "auto"
        Whether a queueing model may use its controls. They serve neither profiles nor
        ``average="replications"``.
    rtol, atol : float, optional
        As for `steady_state`. They apply to each point of a profile too, `rtol` relative to the largest.
    confidence_level, events, seconds, rng, workers, executor, progress
        As for `steady_state`. A function is called on one thread unless `workers` or `executor` is given;
        a process pool or Dask is what speeds up Python code.

    Returns
    -------
    Result
        An `Estimate` for each measure.

    Raises
    ------
    SimulationError
        If a run reaches a state where the model is not valid, or a deadlock.
    Interrupted
        On Ctrl-C. Its `result` holds the work so far.

    Warns
    -----
    SteadyStateWarning
        If an estimate is not reliable, the precision was not reached, or many customers were unfinished.

    Examples
    --------
    >>> import steadysim as ss
    >>> calls = ss.PoissonArrivals(rate=ss.Schedule([4, 10, 6], durations=8))
    >>> desk = ss.Queue(arrivals=calls, service=ss.dists.Exponential(mean=1), servers=12)
    >>> round(ss.replicate(desk, "arrived", until=24, rtol=0.002, rng=1)["arrived"].estimate)
    160
    >>> round(ss.replicate(lambda rng: rng.uniform(1, 3), rng=1)["value"].estimate, 1)
    2.0
    """
    limit = None if replications is None else _checks.count("replications", replications)
    rule = StoppingRule.of_replications(limit, rtol=rtol, atol=atol, events=events, seconds=seconds)
    _checks.choice("average", average, ("customers", "replications"))
    drain, quantiles = _checks.flag("drain", drain), _checks.flag("quantiles", quantiles)
    if isinstance(controls := wanted_controls(control_variates), tuple):
        raise ValueError('replicate takes no test functions; use control_variates="auto" or False')
    own = is_function(model)
    options = Options(confidence_level, rng, workers, executor, progress)
    runner = Runner(rule, options.for_python() if own else options)
    if own:
        settings = {
            "until": until,
            "warmup": _checks.non_negative("warmup", warmup) or None,
            "drain": drain or None,
            "every": every,
            "at": at,
            "events": events,
            "quantiles": quantiles or None,
        }
        if given := [name for name, value in settings.items() if value is not None]:
            raise ValueError(
                f"{given[0]}= is for a steadysim model; a function decides for itself what one run is"
            )
        result = run_function(runner, model, measures)
    else:
        model, window = require_model(model), finite_window(until, warmup, every, at, drain)
        result = run_model(
            runner,
            model,
            measures,
            window,
            own_means=average == "replications",
            quantiles=quantiles,
            controls=controls,
        )
    announce(result)
    return result


def is_function(design: object) -> bool:
    """Say whether this is the user's own simulation, as against a model or a mistake."""
    return callable(design) and not isinstance(design, type)


def run_function(runner: Runner, function: object, measures: object) -> Result:
    """Carry out calls of a function, without raising their warnings."""
    with runner:
        runner.context.scheduler.use(function_factory(function))
        calls = Replications(runner.context, FunctionRuns(runner.context, measures), CALL_COST)
        return runner.finish(calls, first_checkpoint=FIRST_CALLS)


def run_model(
    runner: Runner,
    model: Model,
    measures: str | Iterable[str] | None,
    window: Window,
    *,
    own_means: bool,
    quantiles: bool = False,
    controls: bool = False,
) -> Result:
    """Carry out runs of a model, without raising their warnings."""
    names = model._select(measures, per_run=True)
    if len(names) * len(window.times) > _MOST_POINTS:
        raise ValueError(
            f"profiles hold at most {_MOST_POINTS:,} points in all; name fewer measures, or fewer times"
        )
    with runner:
        request = Request(
            "runs", names, control_variates=controls and not own_means, quantiles=quantiles, window=window
        )
        context = runner.use(model._runs(request))
        if len(window.looks) and not (context.engine.profiles or context.engine.proofs.means):
            text = "at= has no effect, since these measures have no value at a moment; use every= instead"
            warnings.warn(text, stacklevel=callers_level())
        runs = ModelRuns(context, names, own_means=own_means, named=measures is not None)
        return runner.finish(Replications(context, runs, context.engine.cost))


def finite_window(
    until: float | None, warmup: float, every: float | None, at: ArrayLike | None, drain: bool
) -> Window:
    """Return the window that these arguments of `replicate` describe."""
    if until is None:
        raise TypeError("say how long each run lasts, as in replicate(model, until=24)")
    end, start = _checks.positive("until", until), _checks.non_negative("warmup", warmup)
    if end - start <= 1e-9 * end:
        raise ValueError(f"warmup={start:g} must be less than until={end:g}, which is when each run ends")
    if every is not None and at is not None:
        raise ValueError("a profile is by interval or at chosen times; give every= or at=, not both")
    looks = np.empty(0) if at is None else plain_numbers("at", np.ravel(at) if np.isscalar(at) else at)
    if len(looks) and (looks[0] < start or looks[-1] > end * (1 + 1e-12) or (np.diff(looks) <= 0).any()):
        raise ValueError(f"the times in at= must rise, and lie from warmup={start:g} to until={end:g}")
    width = end - start if every is None else _checks.positive("every", every)
    edges = np.concatenate([[start], start + interval_ends(end - start, width)[:-1], [end]])
    return Window(edges, by_interval=every is not None, looks=np.minimum(looks, end), drain=drain)
