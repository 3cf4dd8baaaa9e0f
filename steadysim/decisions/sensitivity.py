"""Derivatives of long-run means with respect to parameters, by likelihood ratios."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from steadysim import _checks, _core
from steadysim._core import Unfinished, replications
from steadysim._core.accumulators import Cycles
from steadysim._typing import Flags, Floats, Key, Seed
from steadysim.decisions.study import Pilot, Study
from steadysim.errors import ModelError, SimulationError
from steadysim.estimators.derivatives import read_derivatives
from steadysim.estimators.interim import ROUNDING, Diagnostic, InterimEstimate
from steadysim.estimators.means import CYCLE_GROUPS
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Sums
from steadysim.models.engine import Request
from steadysim.models.population import PopulationModel
from steadysim.models.population.derivatives import Scored, scored
from steadysim.results.alerts import announce
from steadysim.results.result import Result
from steadysim.results.several import Results
from steadysim.run.backends import Arguments
from steadysim.run.chunks import chunk_sizes
from steadysim.run.pilot import RegenerationState, find_regeneration_state
from steadysim.run.replications import Experiment, Replications, Work
from steadysim.run.runner import ModelContext, Options
from steadysim.safeguards import Findings, Safeguards
from steadysim.safeguards.stopping import Outlook, StoppingRule

_MOST_DERIVATIVES = 10_000
_FIRST_PILOT, _PILOTS_SHARE = 2**14, 0.1
# A path has this many stretches and steps at the least, beside which its start and its end cost little.
_STRETCHES, _STEPS = 64, 2**12
_SHORTEST_STRETCH, _WARMUP_BATCHES = 24, 5
_LONGEST_CYCLE = 2**24
# A score whose total is this many standard errors from 0 has missed the jumps that balance it.
_UNBALANCED = 6.0


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(Results, kind="sensitivities"):
    """What `sensitivities` returns: a frozen mapping from each parameter to a `Result` of derivatives."""

    _heading: ClassVar[str] = "parameter"

    def _columns(self) -> list[tuple[str, list[Result | None]]]:
        return [("derivative", list(self._results))]

    def _facts(self) -> list[str]:
        return self._results[0]._facts()


def sensitivities(
    model: PopulationModel,
    measures: str | Iterable[str] | None = None,
    *,
    parameters: str | Iterable[str] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    events: int | None = None,
    seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Sensitivities:
    """Estimate the derivative of each long-run mean with respect to each parameter, all from one run.

    Formulas are differentiated exactly. The estimator is the likelihood ratio over regenerative cycles
    (Glynn 1990), or if no state recurs often, its centered form over batches.

    Parameters
    ----------
    model : PopulationModel
    measures, parameters : str or iterable of str, optional
        By default all of them.
    rtol, atol : float, optional
        With no stopping condition, ``rtol=0.01``. Since some derivatives are 0, `rtol` is relative to the
        measure's largest, when each is multiplied by its parameter.
    confidence_level, events, seconds, rng, workers, executor, progress
        As for `steady_state`.

    Returns
    -------
    Sensitivities

    Raises
    ------
    ModelError
        For a parameter that moves a guard, sits on a kink, or switches a rate on from zero. Likelihood
        ratios cannot see those, but `compare` can.

    Warns
    -----
    SteadyStateWarning
        If an estimate is not reliable, or the precision was not reached.

    Examples
    --------
    >>> import steadysim as ss
    >>> steps = [ss.Reaction("0 -> X", "birth"), ss.Reaction("X -> 0", "death")]
    >>> model = ss.PopulationModel({"X": 0}, steps, parameters={"birth": 2, "death": 1})
    >>> slopes = ss.sensitivities(model, rng=1)
    >>> round(slopes["birth"]["X"].estimate, 1), round(slopes["death"]["X"].estimate, 1)
    (1.0, -2.0)
    """
    if not isinstance(model, PopulationModel):
        raise TypeError(
            f"model must be a PopulationModel, not a {type(model).__name__}; for others use compare()"
        )
    names, varied = model._select(measures), _parameters(parameters, model)
    if len(names) * len(varied) > _MOST_DERIVATIVES:
        raise ModelError(
            f"a run gives at most {_MOST_DERIVATIVES:,} derivatives; name fewer measures or parameters"
        )
    rule = StoppingRule(rtol=rtol, atol=atol, events=events, seconds=seconds)
    study = Study(rule, Options(confidence_level, rng, workers, executor, progress))
    program, runner = scored(model, names, varied), study.runner(rule, [model])
    with runner:
        pilot = study.pilot(model, names, _FIRST_PILOT, _PILOTS_SHARE)
        context = runner.use(program.engine_like(model._engine(Request("long_run", names))))
        context.effort.events = study.effort.events
        cycles = find_regeneration_state(context.engine, context.streams, rule, context.effort, insist=False)
        scoring = _Scoring(context, program, pilot, cycles)
        found = runner.finish(Replications(context, scoring, context.engine.cost), afresh=True)
    announce(found._labelled())
    return found


def _parameters(given: object, model: PopulationModel) -> tuple[str, ...]:
    known = model.parameters
    names = list(
        known
        if given is None
        else given
        if isinstance(given, Iterable) and not isinstance(given, str)
        else [given]
    )
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise ModelError(_checks.unknown_name("parameter", name, known))
    if not names:
        raise ModelError("there is no parameter to vary; give the model's constants names, with parameters=")
    return tuple(dict.fromkeys(map(str, names)))


class _Scoring(Experiment[Sensitivities]):
    """Independent paths, each of which gives a row of totals and products."""

    def __init__(
        self, context: ModelContext, program: Scored, pilot: Pilot, cycles: RegenerationState | None
    ) -> None:
        self._context, self._program, self._pilot = context, program, pilot.result
        # A bias in a mean says nothing of that in its slope, so the pilot went on until it had next to none.
        self._inherited = pilot.legacy(0.0)
        self._keys, self._lanes = context.streams.keys("scores"), context.engine.core.lanes
        self._batch = max(
            math.ceil(self._pilot.events * self._pilot.warmup / self._pilot.time), _SHORTEST_STRETCH
        )
        # The variance grows with the length of a stretch, so the shorter kind is taken.
        self._cycles = cycles if cycles is not None and cycles.cycle_events <= 4 * self._batch else None
        self._products = (1 + len(self._pilot)) * len(program.parameters)
        self._paths = 0
        self._begin()

    def _begin(self) -> None:
        width = self._context.engine.core.columns + (1 if self._cycles else 2) * self._products
        self._totals = Cycles(width, CYCLE_GROUPS, [], [])
        self._stretch = max(_SHORTEST_STRETCH, width // 4) if self._cycles else self._batch
        longest = max(self._stretch, self._cycles.cycle_events if self._cycles else 0)
        self._stretches = math.ceil(max(_STEPS, _STRETCHES * longest) / self._stretch)
        self._too_short = False

    @property
    def count(self) -> int:
        return self._paths

    @property
    def task(self) -> Any:
        return _run_paths

    def events_each(self, effort_events: int) -> float:
        return float(self._stretch * self._stretches)

    def plan_first(self, most: float) -> Iterator[Arguments]:
        yield self._chunk(self._lanes)

    def plan(self, count: int) -> Iterator[Arguments]:
        if self._too_short and not self._context.rule.limited:
            self._batch *= 2
            self._begin()
        return map(
            self._chunk, chunk_sizes(count, self.events_each(0), self._context.engine.cost, self._lanes)
        )

    def _chunk(self, count: int) -> Arguments:
        plan = {
            "centres": [each.estimate for each in self._pilot.values()],
            "scores": len(self._program.parameters),
            "regenerative": self._cycles is not None,
            "stretch": self._stretch,
            "warmup": _WARMUP_BATCHES,
        }
        start = self._cycles.state if self._cycles else self._context.engine.start
        return [next(self._keys) for _ in range(math.ceil(count / self._lanes))], start, plan, self._stretches

    def merge(self, outcome: tuple[Floats, int]) -> Work:
        rows, events = outcome
        self._program.require_smooth(rows)
        self._totals.add(rows)
        self._paths += len(rows)
        return Work(events, float(rows[:, 0].sum()))

    def _never_vary(self, totals: Floats) -> Flags:
        """Say which measures have one value all the time, given their totals less the pilot's means.

        An exact pilot does not show that: round a loop of states its mean holding times leave no noise.
        """
        errors, means = np.transpose([(each.standard_error, each.estimate) for each in self._pilot.values()])
        rounding = 1e3 * ROUNDING * np.abs(means)
        steady = (np.abs(totals[:, 1:]) <= rounding * totals[:, :1]).all(axis=0)
        proved = [name in self._context.engine.proofs.means for name in self._pilot]
        return np.asarray((errors <= rounding) & (steady | proved))

    def _read(self) -> tuple[list[Findings], Floats]:
        """Return each parameter's derivatives, and their residuals as (groups, parameters, measures)."""
        program, groups, level = self._program, self._totals.groups, self._context.level
        shape, columns = (len(program.parameters), len(self._pilot)), self._context.engine.core.columns
        # The model's columns hold the scores with their signs turned.
        products = -groups[:, columns:].reshape(len(groups), -1, shape[0], 1 + shape[1])
        totals = groups[:, : 1 + shape[1]].copy()
        exact = self._never_vary(totals)
        totals[:, 1:][:, exact] = products[..., 1:][..., exact] = 0
        values, residuals = read_derivatives(totals, products.sum(axis=1), program.direct(groups))
        found = spread(residuals.reshape(len(groups), -1))
        short = np.zeros(shape, dtype=bool)
        if not self._cycles:
            # What is left out is about the last term times its ratio to the whole.
            last, parts = read_derivatives(totals, products[:, 1], 0.0)
            clear = np.abs(last) > 3 * np.sqrt((parts**2).sum(axis=0))
            short = clear & (2 * last**2 > 0.3 * np.abs(values) * found.standard_error.reshape(shape))
        self._too_short = bool(short.any())
        scores = groups[:, 1 + shape[1] :][:, : shape[0]]
        unbalanced = np.abs(scores.sum(axis=0)) > _UNBALANCED * math.sqrt(len(groups)) * scores.std(axis=0)
        # Since some derivatives are 0, precision is relative to a measure's largest, times its parameter.
        sizes = np.abs(program.values)[:, None]
        largest = np.abs(sizes * values).max(axis=0)
        scales = np.where(sizes > 0, largest / np.where(sizes > 0, sizes, 1), np.abs(values))
        interims: list[dict[str, InterimEstimate]] = [{} for _ in program.parameters]
        for index, (p, m) in enumerate(np.ndindex(shape)):
            name, value = program.measures[m], float(values[p, m])
            interim = found.interim(index, value, level, rounding=100 * ROUNDING * abs(value))
            if interim.flat and (exact[m] or not (program.scored[p] or (p, m) in program.direct_columns)):
                interim = InterimEstimate.exact(value, level)
            elif unbalanced[p] and len(groups) > 1:
                interim = interim.doubted(
                    Diagnostic("a transition that it governs fired too seldom; run longer")
                )
            elif short[p, m] and not interim.diagnostics:
                text = (
                    "its effect outlasts the batches; leave out events= and seconds=, so that they can grow"
                )
                interim = interim.doubted(Diagnostic(text, 2.0))
            interims[p][name] = replace(interim, scale=float(scales[p, m]))
        return [Findings(own, inherited=self._inherited) for own in interims], residuals

    def outlook(self) -> Outlook:
        reviewed = (Safeguards().review(found, final=True).interims.values() for found in self._read()[0])
        return self._context.rule.outlook([each for own in reviewed for each in own])

    def result(self) -> Sensitivities:
        context, (every, residuals) = self._context, self._read()
        results = []
        for index, found in enumerate(every):
            estimates, converged, _ = Safeguards(context).verdict(found)
            values = {name: each.estimate for name, each in estimates.items()}
            results.append(
                Result(
                    estimates,
                    method=f"likelihood ratios over {'cycles' if self._cycles else 'batches'}",
                    events=context.effort.events,
                    time=context.effort.time,
                    converged=converged,
                    seed=context.streams.seed,
                    confidence_level=context.level,
                    _sums=Sums.linearized(values, residuals[:, index], self._totals.groups[:, 0]),
                )
            )
        return Sensitivities(self._program.parameters, tuple(results))


def _run_paths(
    core: _core.Model,
    cancellation: _core.Cancellation | None,
    keys: list[Key],
    start: Floats,
    plan: dict[str, Any],
    stretches: int,
) -> tuple[Floats, int]:
    arguments = start, replications.ScorePlan(**plan), stretches, _LONGEST_CYCLE
    try:
        outcomes = [replications.scores(core, cancellation, key, *arguments) for key in keys]
    except Unfinished:
        raise SimulationError(
            f"a cycle lasted over {_LONGEST_CYCLE:,} events, though most are short, so the model has a slow "
            "regime that likelihood ratios cannot bridge; use compare() on two values of the parameter"
        ) from None
    rows = np.concatenate([rows for rows, _ in outcomes]).reshape(len(keys) * core.lanes, -1)
    return rows, sum(events for _, events in outcomes)
