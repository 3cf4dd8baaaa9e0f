"""The entry point for discounted costs, finite averages and values at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, cast

import numpy as np

from steadysim import _checks
from steadysim._streams import Streams
from steadysim._typing import Floats, Seed
from steadysim.models.base import Model, require_model
from steadysim.models.engine import SAMPLERS, Certainty, Engine, Request
from steadysim.results.alerts import announce
from steadysim.run.replications import Replications
from steadysim.run.runner import Options, Runner
from steadysim.safeguards import Safeguards
from steadysim.safeguards.stopping import CAP, StoppingRule
from steadysim.solvers.transient import poisson_weights
from steadysim.transient.certain import certain_mean, first_holding
from steadysim.transient.designs import Design
from steadysim.transient.estimate import IntegralEstimate
from steadysim.transient.laws import ExponentialLaw, Instant, Law, Stepped
from steadysim.transient.observations import Problem
from steadysim.transient.schemes import Direct, PointMass, PoissonPoints, RandomEndpoint, Scheme
from steadysim.transient.selection import Selection
from steadysim.transient.sources import CoreSource, PathSource, Recipe, Simulator, SimulatorSource
from steadysim.transient.weights import Discounted, law_of, total_of

_MOST_STRATA = 1000
_MOST_POISSON_STEPS = 10**7
# The events on one path after which its pace is judged.
_PATIENCE = 2**22
# The counted work of an event, and of a call, in a simulator written in Python.
_PYTHON_EVENT = 200.0
_PYTHON_CALL = 4000.0


def time_integral(
    model: Model | Simulator,
    measure: str | None,
    weight: Any,
    *,
    scheme: Scheme | Literal["auto"] = "auto",
    normalize: bool = True,
    strata: int | Sequence[float] | None = None,
    allocation: Literal["optimal", "proportional"] = "optimal",
    antithetic: bool = False,
    replications: int | None = None,
    events: int | None = None,
    time: float | None = None,
    seconds: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    sampler: Literal["jump", "uniformized"] = "jump",
    uniformization_rate: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> IntegralEstimate:
    """Estimate the expected integral of a measure against a weight on time, from the initial state.

    Each replication uses a random measure that ends early and whose mean is the weight (Glynn 1983),
    so no horizon is cut off. The model needs no steady state. The run ends at the first stopping
    condition that it meets; with none given, ``rtol=0.01``.

    Parameters
    ----------
    model : Model or callable
        Any steadysim model, or your own ``simulate(until, rng)``. That returns ``(times, values)`` for
        a new path up to at least `until`: ``values[i]`` holds from ``times[i]`` to the next time, and
        ``times[0]`` is 0. `values` may map measures' names to such series.
    measure : str or None
        A measure that has a value at each time. None suits a simulator with a single series.
    weight : Discounted, Average, At or SciPy distribution
        A distribution G asks for the mean of X(T), where T is drawn from G.
    scheme : "auto", Direct, PoissonPoints, PointMass or RandomEndpoint
        "auto" lets a pilot choose by variance times counted work.
    normalize : bool, default True
        Divide by the total of the random masses. That usually lowers the variance, for a bias of order
        1 / replications. False is unbiased for a given number of replications.
    strata : int or sequence of float, optional
        Stratify by the time at which a replication ends: into this many equally likely strata, or at
        these times.
    allocation : {"optimal", "proportional"}
        The strata's shares: those that a pilot finds best, or their probabilities.
    antithetic : bool, default False
        Pair each early end with a late one, on independent paths. A pair counts as one replication.
    replications, events, time, seconds : optional
        Limits on effort, as for `steady_state`. Every replication begun is finished. A pilot's events
        and time count, but not its replications.
    rtol, atol, confidence_level : float, optional
        As for `steady_state`.
    sampler : {"jump", "uniformized"}
        For Markov models. With `At`, "uniformized" averages the uniformized steps with Poisson weights
        (Grassmann's method), in place of looking at one time.
    uniformization_rate, rng, workers, executor, progress : optional
        As for `steady_state`. A simulator runs on one thread unless `workers` is given.

    Returns
    -------
    IntegralEstimate
        An `Estimate` that also has the `scheme` used, its `efficiency`, the effort and the `seed`.

    Raises
    ------
    ValueError
        If the scheme would be biased for this weight.
    SimulationError
        If a path explodes, or reaches a state where the model is not valid.
    Interrupted
        On Ctrl-C. Its `result` holds the estimate so far.

    Warns
    -----
    SteadyStateWarning
        If the estimate is not reliable, or the precision was not reached.

    Examples
    --------
    >>> import steadysim as ss
    >>> from steadysim.transient import Discounted
    >>> bulb = ss.CTMC([[0, 0.4], [0, 0]], rewards={"lit": [1, 0]})
    >>> round(ss.time_integral(bulb, "lit", Discounted(rate=0.1), rng=1).estimate, 1)
    2.0
    """
    law, total = law_of("weight", weight), total_of(weight)
    cycles = None if replications is None else _checks.count("replications", replications)
    rule = StoppingRule(
        rtol=rtol,
        atol=atol,
        events=events,
        time=time,
        cycles=cycles,
        seconds=seconds,
        counting="replications",
    )
    _checks.choice("allocation", allocation, ("optimal", "proportional"))
    normalize, antithetic = _checks.flag("normalize", normalize), _checks.flag("antithetic", antithetic)
    simulated = callable(model) and not isinstance(model, Model)
    options = Options(confidence_level, rng, workers, executor, progress)
    with Runner(rule, options.for_python() if simulated else options) as runner:
        context = runner.context
        source: PathSource
        certain = None
        if simulated:
            if sampler != "jump" or uniformization_rate is not None:
                raise ValueError("sampler and uniformization_rate apply to Markov models, not to a simulator")
            source = SimulatorSource(cast(Simulator, model), measure)
            problem = Problem(context, total, 1, _PYTHON_EVENT, _PYTHON_CALL, False, Safeguards(context))
        else:
            model = require_model(model)
            (name,) = _checks.selection([cast(str, measure)], model.measures)
            _checks.choice("sampler", sampler, SAMPLERS)
            by_steps = sampler == "uniformized" and isinstance(law, Instant) and not model._discrete_time
            holding_times = "mean" if by_steps else "sampled"
            engine = model._engine(
                Request("reward_rates", (name,), sampler, holding_times, uniformization_rate)
            )
            runner.use(engine)
            source, key = _core_source(engine, rule), next(context.streams.keys("first stay"))
            certainty = engine.proofs.certainty(name)
            certain = certain_mean(model, engine, name, certainty, law, key)
            # Paths are sampled until a twentieth of the weight is left. What happens in them can matter
            # until the end of a finite weight, or for twice the mean time of a discount.
            horizon, usual = law.time_at(np.array([0.05, 0.37])).tolist()
            reach = horizon, min(2 * usual, horizon) or horizon
            if by_steps and certain is None:
                law = _over_steps(law.high, 1 / first_holding(engine, key)[0])
            one_path, safeguards = Certainty.ALL_PATHS in certainty, Safeguards(context, engine)
            problem = Problem(
                context, total, engine.core.lanes, engine.cost, 0.0, one_path, safeguards, *reach, law, engine
            )
        candidates = {
            label: (Recipe(source, design, normalize, antithetic), _edges(strata, design, rule))
            for label, design in _designs(scheme, law, needs_ends=antithetic or strata is not None).items()
        }
        if certain is not None:
            return _exact(certain * total, context.level, context.streams)
        selection = Selection(problem, candidates)
        runner.watch(selection.pilot(optimal=allocation == "optimal"), lambda: 10 * context.effort.events)
        found = runner.finish(Replications(context, selection.sample, problem.cost))
    announce({measure or "value": found})
    return found


def _core_source(engine: Engine, rule: StoppingRule) -> CoreSource:
    patience = _PATIENCE / engine.cost
    if rule.events == math.inf:
        return CoreSource(engine.start, patience, CAP / engine.cost)
    return CoreSource(
        engine.start, max(patience, rule.events / engine.core.lanes), max(patience, rule.events)
    )


def _over_steps(time: float, rate: float) -> Law:
    """Return the Poisson weights of the uniformized steps. The tail left out is far below rounding."""
    if time * rate > _MOST_POISSON_STEPS:
        raise ValueError(
            f"time {time:g} is {time * rate:.3g} uniformized steps, above the limit of 1e7; leave out sampler"
        )
    weights = poisson_weights(time * rate)
    return Stepped(weights[np.cumsum(weights[::-1])[::-1] > 1e-18], rate)


def _designs(scheme: object, weight: Law, *, needs_ends: bool) -> dict[str, Design]:
    """Return the designs to choose among, by name, the default first."""
    schemes: list[Scheme] = []
    if isinstance(scheme, Scheme):
        schemes = [scheme]
    elif not isinstance(scheme, str) or scheme != "auto":
        raise (ValueError if isinstance(scheme, str) else TypeError)(
            'scheme must be "auto", or Direct(), PoissonPoints(intensity=), PointMass() or RandomEndpoint() '
            f"from steadysim.transient, not {scheme!r}"
        )
    elif isinstance(weight, Instant):
        schemes = [Direct()]
    else:
        schemes = [Direct()] if weight.high < math.inf and not needs_ends else []
        schemes += [RandomEndpoint(), PointMass(), PointMass(points=8)]
        schemes.append(PoissonPoints(intensity=4))
        if isinstance(weight, ExponentialLaw) and weight.rate > 1e-100:
            # Paths that run longer suit a measure that keeps growing.
            schemes.append(RandomEndpoint(Discounted(rate=weight.rate / 2)))
    designs = {repr(item): item._design(weight) for item in schemes}
    if needs_ends and not all(design.random for design in designs.values()):
        raise ValueError(
            "strata and antithetic act on a replication's random end time, but with Direct() or At all end "
            "at the same time; leave them out"
        )
    return designs


def _edges(strata: object, design: Design, rule: StoppingRule) -> Floats:
    """Return the strata's boundaries, as rising chances of ending later."""
    if strata is None:
        return np.array([0.0, 1.0])
    listed = list(strata) if isinstance(strata, Iterable) and not isinstance(strata, str) else None
    count = _checks.count("strata", strata) if listed is None else len(listed) + 1
    if count > _MOST_STRATA:
        raise ValueError(f"there can be at most {_MOST_STRATA:,} strata, not {count:,}")
    edges = np.arange(count + 1) / count
    if listed is not None:
        times = np.array([_checks.non_negative("a time in strata", item) for item in listed])
        if (np.diff(times) <= 0).any():
            raise ValueError(f"the times in strata must rise, but are {_checks.listing(times.tolist())}")
        # Strata in which no replication can end are dropped.
        edges = np.unique(np.clip([0.0, *design.outlasts(times), 1.0], 0, 1))
    if rule.repeats < 2 * (len(edges) - 1):
        raise ValueError(f"{len(edges) - 1} strata need two replications each; raise replications")
    return edges


def _exact(value: float, level: float, streams: Streams) -> IntegralEstimate:
    return IntegralEstimate(
        value,
        0.0,
        confidence_level=level,
        replication_variance=0.0,
        scheme="exact",
        efficiency=math.inf,
        seed=streams.seed,
    )
