"""The main entry point: long-run means to a given precision."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from steadysim import _checks
from steadysim._streams import Streams
from steadysim._typing import Seed
from steadysim.errors import ModelError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.sums import Layout, Sums
from steadysim.models.base import Model, require_model
from steadysim.models.engine import Absorbed, Request, wanted_controls
from steadysim.models.goals import Question
from steadysim.results.alerts import announce
from steadysim.results.result import Result
from steadysim.run.long_run import LongRun, Watch
from steadysim.run.rare.mixed import Mixed
from steadysim.run.runner import Options, RunContext, Runner
from steadysim.safeguards.stopping import StoppingRule


def steady_state(
    model: Model,
    measures: str | Iterable[str] | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    events: int | None = None,
    time: float | None = None,
    cycles: int | None = None,
    seconds: float | None = None,
    method: Literal["auto", "regenerative", "batch_means", "rare_event"] = "auto",
    sampler: Literal["jump", "uniformized"] = "jump",
    holding_times: Literal["mean", "sampled"] = "mean",
    uniformization_rate: float | None = None,
    regeneration_state: Any = None,
    control_variates: Any = "auto",
    quantiles: bool = False,
    every: float | None = None,
    importance: Any = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate a model's long-run means, each with a confidence interval.

    The run ends at the first stopping condition that it meets; with none given, ``rtol=0.01``.

    Parameters
    ----------
    model : Model
        Any steadysim model.
    measures : str or iterable of str, optional
        The measures to estimate; by default all of the model's. Of those, one under a thousandth of its
        unit (a customer, a molecule, a service time) is reported as it stands, or with an upper bound.
        With no `rtol` or `atol` either, one under a fifth of its unit gets 10% or 0.002 units.
    rtol, atol : float, optional
        Stop once every estimate is reliable and ``half_width <= max(atol, rtol * abs(estimate))``.
        With no limit on effort, the run gives up at 1e9 events, or 1e11 if it can tell that the
        precision lies within those. Models whose events cost more have proportionally lower caps.
    confidence_level : float, default 0.95
        The level of the intervals.
    events, time, cycles : optional
        Limits on steps, simulated time and regenerative cycles, as totals over all paths. The first
        two may be overshot slightly, because every cycle begun is finished.
    seconds : float, optional
        A limit on wall-clock time. Such a run cannot be replayed from its seed.
    method : {"auto", "regenerative", "batch_means", "rare_event"}
        "auto" regenerates if a short pilot finds a state that paths often return to. "rare_event" uses
        importance sampling or splitting for each measure that is nearly always at one value, such as an
        unavailability or a loss. "auto" turns to it when a measure asked for by name is too rare to reach
        the precision otherwise.
    sampler : {"jump", "uniformized"}
        For Markov models: step from jump to jump, or at a constant rate with steps that go nowhere.
    holding_times : {"mean", "sampled"}
        For Markov models. Using the mean of each holding time is faster and lowers the variance.
    uniformization_rate : float, optional
        A bound on the total rate out of any state. A finite chain knows its own.
    regeneration_state : optional
        For Markov models, the state at which cycles begin; by default the pilot chooses.
    control_variates : "auto", False or list, default "auto"
        "auto" derives quantities of known mean from a population or queueing model, and keeps them if
        they cut variance by more than they add work. A list gives test functions of your own, up to
        32: formulas for a population model, vectors over the states for a chain.
    quantiles : bool, default False
        Keep the histograms that `Result.quantile` and `Result.distribution` need: of a queueing model's
        waits, sojourns, `jobs` and `queue_length`, and of a population's counters.
    every : float, optional
        For a model with schedules, whose long run is an average over whole periods: keep each measure by
        intervals of this width within the period, for `Result.profile`. The precision asked for applies
        to each interval too, `rtol` relative to the largest.
    importance : str or array_like, optional
        For splitting: a formula, or a vector over a chain's states, that grows towards the rare event. By
        default it is derived from the measure.
    rng : int, numpy.random.Generator or numpy.random.SeedSequence, optional
        Within one release, a seed gives the same bits for any workers, executor and processor.
    workers : int, optional
        The number of threads; by default the cores available.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the work in place of steadysim's own threads.
    progress : bool, optional
        Whether to show a bar. By default one appears on a terminal or notebook if the run is slow.

    Returns
    -------
    Result
        An `Estimate` for each measure.

    Raises
    ------
    NoSteadyStateError
        If the model has no single long-run behaviour.
    SimulationError
        If a path reaches a state where the model is not valid.
    Interrupted
        On Ctrl-C. Its `result` holds the work so far.

    Warns
    -----
    SteadyStateWarning
        If an estimate is not reliable, the precision was not reached, or the model comes to rest.

    Examples
    --------
    >>> import steadysim as ss
    >>> chain = ss.CTMC([[0, 1, 0], [2, 0, 1], [0, 2, 0]], rewards={"jobs": [0, 1, 2]})
    >>> jobs = ss.steady_state(chain, rtol=1e-3, rng=1)["jobs"]
    >>> round(jobs.estimate, 2), jobs.half_width <= 1e-3 * jobs.estimate
    (0.57, True)
    """
    names = require_model(model)._select(measures)
    rule = StoppingRule(rtol=rtol, atol=atol, events=events, time=time, cycles=cycles, seconds=seconds)
    _checks.choice("method", method, ("auto", "regenerative", "batch_means", "rare_event"))
    if method == "batch_means" and (cycles is not None or regeneration_state is not None):
        raise ValueError(
            'cycles and regeneration_state need regenerative cycles; leave out method="batch_means"'
        )
    request = Request(
        "long_run",
        names,
        sampler,
        holding_times,
        uniformization_rate,
        wanted_controls(control_variates),
        _checks.flag("quantiles", quantiles),
        every=None if every is None else _checks.positive("every", every),
    )
    if method == "rare_event" and (cycles or time or quantiles or every or regeneration_state is not None):
        raise ValueError(
            'method="rare_event" takes no cycles, time, quantiles, every or regeneration_state; limit it by '
            "events or seconds"
        )
    if importance is not None and method not in ("auto", "rare_event"):
        raise ValueError('importance is for method="rare_event"; leave it out')

    if importance is not None:
        # Whether it is needed shows only in the run, but a mistake in it is one in any case.
        model._goals(Question(None, {"importance": importance}))

    def runner(own: StoppingRule, seed: int) -> Runner:
        return Runner(own, Options(confidence_level, seed, workers, executor, progress))

    def plain(runner: Runner, names: tuple[str, ...], watch: Watch) -> Result:
        chosen = "auto" if method == "rare_event" else method
        own = replace(request, measures=names)
        return run_long(
            runner, model, own, chosen, regeneration_state, named=measures is not None, watch=watch
        )

    seed = Streams(rng).seed
    free = rule.precise and not (cycles or time or quantiles or every or regeneration_state is not None)
    if method == "rare_event" or (method == "auto" and measures is not None and free):
        try:
            level = runner(rule, seed).context.level
            result = Mixed(model, importance, rule, seed, level, runner, plain).run(
                names, insist=() if method == "auto" else names
            )
        except Absorbed as absorbed:
            result = at_rest(absorbed, names, runner(rule, seed).context)
    else:
        result = plain(runner(rule, seed), names, None)
    announce(result)
    return result


def run_long(
    runner: Runner,
    model: Model,
    request: Request,
    method: str,
    regeneration_state: object = None,
    *,
    named: bool = True,
    watch: Watch = None,
) -> Result:
    """Carry out a run towards long-run means, without raising its warnings."""
    try:
        with runner:
            context = runner.use(model._engine(request))
            if request.every is not None and context.engine.window is None:
                raise ModelError(
                    "every= divides the period of a model's schedules, and this model has none; for its "
                    "course from the start, use replicate(model, until=..., every=...)"
                )
            return runner.finish(
                LongRun(context, request.measures, method, regeneration_state, named=named, watch=watch)
            )
    except Absorbed as absorbed:
        return at_rest(absorbed, request.measures, runner.context)


def at_rest(absorbed: Absorbed, names: tuple[str, ...], context: RunContext) -> Result:
    """Return the result for a model that ends in an absorbing state."""
    effort, level = context.effort, context.level
    estimates = {
        name: Estimate(absorbed.values[name], 0.0, confidence_level=level, warnings=(absorbed.explanation,))
        for name in names
    }
    return Result(
        estimates,
        method="absorbed",
        events=effort.events,
        time=effort.time,
        seed=context.streams.seed,
        confidence_level=level,
        _sums=Sums(Layout({}), np.empty((0, 1))),
    )
