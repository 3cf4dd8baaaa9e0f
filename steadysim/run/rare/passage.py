"""The entry point for first passages: how long until something happens, or how likely it is to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadysim._typing import Floats, Seed
from steadysim.errors import Interrupted, SimulationError
from steadysim.estimators.estimate import Estimate
from steadysim.models.base import Model, require_model
from steadysim.models.engine import EARLY
from steadysim.models.goals import Goals, Question, never_sure, passage_conditions
from steadysim.results.alerts import announce
from steadysim.run.pilot import find_regeneration_state
from steadysim.run.rare.experiment import Answer, Audited, Bundles
from steadysim.run.rare.levels import block_for
from steadysim.run.rare.pilot import Choice, choose
from steadysim.run.rare.probes import ROWS, Probe, Prober
from steadysim.run.rare.samplers import Trial
from steadysim.run.replications import Replications
from steadysim.run.runner import Options, RunContext, Runner
from steadysim.safeguards.stopping import CAP, Effort, StoppingRule

# Whole passages are simulated plainly if so many of them take no more than so many events.
_FIRST_PASSAGES, _QUICK = 16, 2**17
# Long plain passages are traced so many steps at a time.
_LONG_BLOCK = 64


@dataclass(frozen=True, kw_only=True)
class PassageEstimate(Estimate, kind="passage"):
    """An `Estimate` of a first passage, with how it was made.

    Attributes
    ----------
    method : str
        "plain", "importance sampling", "splitting", both of those, or "exact" if it needed no simulating.
        If it was accelerated, `variance_reduction` is about how many times the events a plain run would need.
    events : int
        Steps over all paths, the pilot's included.
    converged : bool
        The estimate is reliable, and as precise as was asked.
    seed : int
        Pass it as `rng` to replay the run.
    """

    method: str
    events: int = 0
    converged: bool = True
    seed: int = 0

    def __str__(self) -> str:
        gain = f", for about 1/{self.variance_reduction:.2g} of a plain run's events" * (
            self.variance_reduction > 1
        )
        return super().__str__() + f" by {self.method}{gain}" * (self.method not in ("plain", "exact"))


def first_passage(
    model: Model,
    target: Any,
    *,
    within: float | None = None,
    before: Any = None,
    reward: Any = None,
    importance: Any = None,
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    events: int | None = None,
    seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> PassageEstimate:
    """Estimate the mean time from the initial state until a condition holds, or the chance that it does.

    A common target is simulated plainly. A rare one is accelerated, by importance sampling or splitting as a
    pilot finds best; its mean time is then a ratio over regenerative cycles (Goyal and others 1992).

    Parameters
    ----------
    model : Model
    target : str
        The name of a 0/1 reward, or a formula: in a population's counters, a chain's rewards, or for a
        queueing model `jobs` and the number at each station by its name. A chain also takes a vector.
    within : float, optional
        Ask for the chance that the target holds by this time.
    before : str, optional
        Ask for the chance that it holds no later than this other condition does.
    reward : str, optional
        Ask for the mean of this measure's total until the target holds, in place of the time.
    importance : str or array_like, optional
        Something that grows towards the target, for splitting; by default it is derived from the target.
    rtol, atol, confidence_level, events, seconds, rng, workers, executor, progress
        As for `steady_state`.

    Returns
    -------
    PassageEstimate

    Raises
    ------
    ModelError
        If a mean is asked for, and the target may never be reached.
    SimulationError
        If paths go on and on without ending.

    Warns
    -----
    SteadyStateWarning
        If the estimate is not reliable, or the precision was not reached.

    Examples
    --------
    >>> import steadysim as ss
    >>> steps = [ss.Transition("1e-4 * (3 - down)", {"down": 1}), ss.Transition(1, {"down": -1})]
    >>> found = ss.first_passage(ss.PopulationModel({"down": 0}, steps), "down == 3", rng=1)
    >>> f"{found.estimate:.1e}", found.method
    ('1.7e+11', 'importance sampling')
    """
    conditions = passage_conditions(target, within, before, reward)
    horizon = math.inf if within is None else float(within) / EARLY
    rule = StoppingRule(rtol=rtol, atol=atol, events=events, seconds=seconds)
    runner = Runner(rule, Options(confidence_level, rng, workers, executor, progress))
    goals = require_model(model)._goals(Question(reward, conditions, importance, sampled=within is not None))
    passage = _FirstPassage(goals, runner.context, horizon, chance=within is not None or before is not None)
    try:
        with runner:
            runner.use(goals.engine)
            found = passage.estimate(runner)
    except Interrupted as stop:
        raise Interrupted(stop.result and passage.described(stop.result)) from None
    announce({"the passage": found})
    return found


class _FirstPassage:
    def __init__(self, goals: Goals, context: RunContext, horizon: float, *, chance: bool) -> None:
        self._goals, self._context, self._horizon, self._chance = goals, context, horizon, chance
        self._prober = Prober(goals, context.rule, context.streams, context.effort)
        self._hits = list(goals.conditions[0])
        # The columns whose sum is asked about: hits, a reward, or else the time.
        self._asked = self._hits if chance else [(*goals.numerators, 0)[0]]
        self._ends = list(range(goals.integrals, goals.integrals + goals.terminals))

    def estimate(self, runner: Runner) -> PassageEstimate:
        goals, prober = self._goals, self._prober
        whole = Trial.of(goals, goals.engine.start, horizon=self._horizon)
        instant = prober.run(Trial.of(goals, goals.engine.start, steps=1), prober.plain(), (1, 1), 16)
        if instant is not None and instant.rows[0, self._ends].any():
            hit = float(instant.rows[0, self._hits].sum())
            # A chain's paths also end wherever the target is out of reach, as it may be from the start.
            if not (hit or self._chance):
                raise never_sure("there is no way to it from the initial state")
            return self._exact(hit * self._chance)
        quick = prober.run(
            whole, prober.plain(16), (_FIRST_PASSAGES, 1), min(_QUICK, prober.left / 2 + 2**10)
        )
        common = quick is not None and quick.rows[:, self._hits].any()
        if not common or not self._chance:
            possible, sure = goals.reach() or (True, True)
            if not (self._chance or sure):
                raise never_sure("paths can get to states from which there is no way to it")
            if not possible:
                return self._exact(0.0)
        if quick is not None:
            self._require_no_rest(quick.mean(-1))
        kinds = (
            [(whole, Choice(self._blocked(whole, quick)))]
            if common and quick
            else self._accelerated(whole, quick)
        )
        context = self._context
        context.scheduler.use(prober.factory)
        limits = (0.0, 1.0) if self._chance else (-math.inf, math.inf)
        audited = None if self._chance else self._audited(np.array(kinds[0][0].start))
        bundles = Bundles(
            context, kinds, self._function, cost=goals.engine.cost, limits=limits, audited=audited
        )
        answer = runner.finish(Replications(context, bundles, bundles.cost), afresh=True)
        self._require_no_rest(answer.rested)
        if answer.cut and answer.method == "plain":
            raise self._endless()
        return self.described(answer)

    def _audited(self, origin: Floats) -> Audited:
        """Return the paths on which to audit a mean. A chance needs none, as one passage hardly moves it."""
        goals, (column,) = self._goals, self._asked
        if goals.restarting is None:
            return Audited(goals.engine, origin, column, column)
        return Audited(goals.restarting(), origin, 1, column)

    def _blocked(self, trial: Trial, quick: Probe) -> Probe:
        """Return a probe of whole passages with a block that suits their length."""
        prober = self._prober
        steps = prober.run(trial, prober.plain(), (_FIRST_PASSAGES, 1), 2**12) or quick
        sampler = prober.plain(block_for(2 * steps.each))
        return Probe(sampler, steps.rows, 1, steps.events, [])

    def _accelerated(self, whole: Trial, quick: Probe | None) -> list[tuple[Trial, Choice]]:
        """Return cycles if a state recurs, and the way to it from the start; or else whole passages."""
        goals, prober, context = self._goals, self._prober, self._context
        engine, trials = goals.engine, [whole]
        if self._horizon == math.inf and engine.regeneration.where != "never":
            home, effort = engine.start, Effort()
            if quick is None:
                for insist in (False, True):
                    if found := find_regeneration_state(
                        engine, context.streams, context.rule, effort, insist=insist
                    ):
                        home = found.state
                        break
                context.effort.events += effort.events
            trials = [Trial.of(goals, home, home)]
            trials += [] if np.array_equal(home, engine.start) else [Trial.of(goals, engine.start, home)]
        firsts = [prober.run(trial, prober.plain(), (ROWS, 1), prober.left / 4 + 2**12) for trial in trials]
        if not all(firsts):
            most = min(CAP / 4 / engine.cost, context.rule.events, 2e7 * context.rule.seconds)
            if (long := prober.run(whole, prober.plain(_LONG_BLOCK), (_FIRST_PASSAGES, 1), most)) is None:
                raise self._endless()
            return [(whole, Choice(long))]
        plain = None if quick or trials[0] is whole else self._affordable(whole)
        kinds: list[tuple[Trial, Choice]] = []
        for trial, first in zip(trials, filter(None, firsts), strict=True):
            self._require_no_rest(first.mean(-1))
            # On the way to the regeneration state, a rare hit changes a mean time by next to nothing.
            kinds.append(
                (trial, Choice(first) if kinds and not self._chance else choose(prober, trial, first))
            )
        return [(whole, Choice(plain))] if plain and self._is_suspect(kinds, plain) else kinds

    def _affordable(self, whole: Trial) -> Probe | None:
        """Return a probe of whole passages, if they are long but could still be run plainly."""
        prober = self._prober
        # A few are tried first, since finding out costs all the events that they are allowed.
        for rows, share in ((1, 1 / 8), (4, 1 / 8), (ROWS, 1 / 2)):
            most = min(_QUICK * rows, share * prober.left + 1)
            if (plain := prober.run(whole, prober.plain(_LONG_BLOCK), (rows, 1), most)) is None:
                return None
        if plain is None or not plain.rows[:, self._hits].any():
            return None
        prober.limit(plain.events)
        return plain

    def _is_suspect(self, kinds: list[tuple[Trial, Choice]], plain: Probe) -> bool:
        """Say whether the pilot of the cycles is in doubt, or at odds with whole passages.

        Where parts fail for good, a few cycles are as long as a whole passage, and a pilot meets none.
        """
        means = [choice.means(trial) for trial, choice in kinds]
        values = plain.rows[:, self._asked].sum(axis=1)
        with np.errstate(all="ignore"):
            apart = not abs(values.mean() - self._function(means)) <= 3 * values.std() / math.sqrt(ROWS)
        return apart or any(choice.doubts for _, choice in kinds)

    def _function(self, means: Sequence[Any]) -> Any:
        """Return the answer from the means of cycles, and of the way to them if there is one."""
        own, cycles, returns = self._asked, means[0], -2
        if self._horizon < math.inf:
            return cycles[own].sum()
        value = cycles[own].sum() / (cycles[self._ends].sum() + cycles[-1])
        return value if len(means) == 1 else means[1][own].sum() + means[1][returns] * value

    def _require_no_rest(self, share: float) -> None:
        if share and not self._chance:
            raise never_sure("some paths come to rest in another state")

    def _endless(self) -> SimulationError:
        return SimulationError(
            f"paths had not ended after {self._context.effort.events:,} events, and no state recurs often "
            "enough to accelerate them: the target may never be reached. Check that it can be, shorten or "
            "give within=, or raise the limit on effort"
        )

    def _exact(self, value: float) -> PassageEstimate:
        context = self._context
        return PassageEstimate(
            value, 0.0, confidence_level=context.level, method="exact", seed=context.streams.seed
        )

    def described(self, answer: Answer) -> PassageEstimate:
        """Return an answer as the user gets it."""
        context = self._context
        facts = {"events": context.effort.events, "converged": answer.converged, "seed": context.streams.seed}
        return PassageEstimate._from(answer.estimate, method=answer.method, **facts)
