"""The entry point for first passages: how long until something happens, or how likely it is to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from steadysim._typing import Floats, Seed
from steadysim.errors import Interrupted, NoSteadyStateError, SimulationError
from steadysim.estimators.estimate import Estimate
from steadysim.models.base import Model, require_model
from steadysim.models.engine import EARLY, Absorbed
from steadysim.models.goals import Goals, Question, Times, never_sure, read_passage
from steadysim.results.alerts import announce
from steadysim.run.pilot import find_regeneration_state
from steadysim.run.rare.choice import Choice
from steadysim.run.rare.experiment import Answer, Audited, Bundles
from steadysim.run.rare.guides import Guides, solved, solved_after_all
from steadysim.run.rare.levels import block_for
from steadysim.run.rare.pilot import Pilot
from steadysim.run.rare.probes import ROWS, Probe, Prober
from steadysim.run.rare.samplers import Trial
from steadysim.run.rare.settled import along_settled_paths
from steadysim.run.replications import Replications
from steadysim.run.runner import Options, RunContext, Runner
from steadysim.safeguards.stopping import CAP, Effort, StoppingRule
from steadysim.solvers.listed import Solved

# Whole passages are simulated plainly if so many of them take no more than so many events.
_FIRST_PASSAGES, _QUICK = 16, 2**17
# Long plain passages are traced so many steps at a time.
_LONG_BLOCK = 64
# The largest share of a passage that its last excursion may take, if settled paths are to stand for it.
_SETTLED_HITS = 2e-3


@dataclass(frozen=True, kw_only=True)
class PassageEstimate(Estimate, kind="passage"):
    """An `Estimate` of a first passage, with how it was made.

    Attributes
    ----------
    method : str
        "exact" or "finite state projection" if it was solved, on all the states or on the likeliest.
        Otherwise "plain", "importance sampling", "splitting", or both of those.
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
        if self.method == "exact":
            return f"{self.estimate:.10g} (exact)"
        return super().__str__() + f" by {self.method}{gain}" * (self.method != "plain")


def first_passage(
    model: Model,
    target: Any,
    *,
    within: float | tuple[float, float] | None = None,
    before: Any = None,
    ever: bool = False,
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

    A Markov model whose likeliest states can be listed is solved. Otherwise a common target is simulated
    plainly, and a rare one is accelerated, by importance sampling or splitting as a pilot finds best. Its
    mean time is then a ratio over cycles (Goyal and others 1992).

    Parameters
    ----------
    model : Model
    target : str
        The name of a 0/1 reward, or a formula: in a population's counters, a chain's rewards, or for a
        queueing model `jobs` and the number at each station by its name. A chain also takes a vector.
    within : float or (float, float), optional
        Ask for the chance that the target holds by this time, or at some time between these two.
    before : str, optional
        Ask for the chance that it holds no later than this other condition does.
    ever : bool, default False
        Ask for the chance that it holds at any time.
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
    ('1.7e+11', 'exact')
    """
    conditions, times = read_passage(target, within, before, ever, reward)
    rule = StoppingRule(rtol=rtol, atol=atol, events=events, seconds=seconds)
    runner = Runner(rule, Options(confidence_level, rng, workers, executor, progress))
    goals = require_model(model)._goals(Question(reward, conditions, importance, sampled=within is not None))
    passage = _FirstPassage(goals, runner.context, times, importance=importance is not None)
    try:
        with runner:
            found = passage.solution(solved(goals, times, rule)) or passage.simulated(runner)
    except Interrupted as stop:
        raise Interrupted(stop.result and passage.described(stop.result)) from None
    announce({"the passage": found})
    return found


class _FirstPassage:
    """With `times` a chance is asked for, and otherwise a mean."""

    def __init__(self, goals: Goals, context: RunContext, times: Times | None, *, importance: bool) -> None:
        self._goals, self._context, self._times, self._chance = goals, context, times, times is not None
        self._timed, self._importance = times not in (None, Times()), importance
        self._hits, self._ends = list(goals.conditions[0]), list(goals.ends)
        # The columns whose sum is asked about: hits, a reward, or else the time.
        self._asked = self._hits if self._chance else [(*goals.numerators, 0)[0]]

    @cached_property
    def _prober(self) -> Prober:
        context = self._context
        return Prober(self._goals, context.rule, context.streams, context.effort)

    @cached_property
    def _guides(self) -> Guides | None:
        return Guides(self._prober, self._goals, importance=self._importance) if self._goals.markov else None

    def solution(self, found: Solved | None) -> PassageEstimate | None:
        """Return what a list of states gave, if anything, as the user gets it."""
        if found is None:
            return None
        if found.value == math.inf:
            raise never_sure("paths can get to states from which there is no way to it")
        return self.described(Answer.of(found, self._context.level))

    def simulated(self, runner: Runner) -> PassageEstimate:
        """Return the answer by simulating, unless a pilot shows that a longer list is the better way."""
        goals, context, (opening, horizon) = self._goals, self._context, self._times or Times()
        runner.use(goals.engine)
        prober, start = self._prober, goals.engine.start
        whole = Trial.of(goals, start, opening=opening, horizon=horizon / EARLY)
        instant = None if opening else prober.run(Trial.of(goals, start, steps=1), prober.plain(), (1, 1), 16)
        if instant is not None and instant.rows[0, self._ends].any():
            hit = float(instant.rows[0, self._hits].sum())
            # A chain's paths also end wherever the target is out of reach, as it may be from the start.
            if not (hit or self._chance):
                raise never_sure("there is no way to it from the initial state")
            return self.described(Answer.of(Solved(hit * self._chance, 0.0, whole=True), context.level))
        quick = prober.run(
            whole, prober.plain(16), (_FIRST_PASSAGES, 1), min(_QUICK, prober.left / 2 + 2**10)
        )
        if quick is not None:
            self._require_no_rest(quick.rows[:, [*self._ends[len(self._hits) :], -1]].sum())
        if quick is None or not quick.rows[:, self._hits].any():
            kinds = self._accelerated(whole, quick)
            price = kinds[0][1].price(self._hits) if kinds and not kinds[0][1].doubts else math.inf
            if found := self.solution(solved_after_all(goals, self._times, context.rule, price)):
                return found
            kinds = kinds or self._plain_at_length(whole)
        elif self._chance:
            kinds = [(whole, Choice(self._blocked(whole, quick)))]
        else:
            kinds = [
                (whole, Pilot(prober, whole, self._blocked(whole, quick), self._guides).steer(self._asked))
            ]
        context.scheduler.use(prober.factory)
        limits = (0.0, 1.0) if self._chance else (-math.inf, math.inf)
        # Paths that do not regenerate were audited as they settled.
        audited = None if self._chance or kinds[0][0].steps else self._audited(np.array(kinds[0][0].start))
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
        """Return whole passages if they are short or timed. Otherwise return cycles and the way to them."""
        goals, start = self._goals, self._goals.engine.start
        if self._timed or goals.engine.regeneration.where == "never":
            return self._piloted([whole], [])
        others = [*(() if self._chance else self._asked), whole.rests]
        if quick and self._guides:
            return self._piloted([whole], others)
        home = start if quick else self._regeneration_state(insist=False)
        if home is None and self._guides and (kinds := self._settled(others)):
            return kinds
        plain = None if quick else self._affordable(whole)
        if home is None and plain is None:
            home = self._regeneration_state(insist=True)
        kinds = []
        if home is not None:
            way = [] if np.array_equal(home, start) else [Trial.of(goals, start, home)]
            kinds = self._piloted([Trial.of(goals, home, home), *way], others)
        return [(whole, Choice(plain))] if plain and (not kinds or self._is_suspect(kinds, plain)) else kinds

    def _regeneration_state(self, *, insist: bool) -> Floats | None:
        context, effort = self._context, Effort()
        found = find_regeneration_state(
            self._goals.engine, context.streams, context.rule, effort, insist=insist
        )
        context.effort.events += effort.events
        return None if found is None else found.state

    def _piloted(self, trials: list[Trial], others: list[int], known: int = 0) -> list[tuple[Trial, Choice]]:
        """Return the samplers for some trials, after so many `known` kinds, or none if they are too long."""
        prober, kinds = self._prober, list[tuple[Trial, Choice]]()
        for trial in trials:
            if (first := prober.run(trial, prober.plain(), (ROWS, 1), prober.left / 4 + 2**12)) is None:
                return []
            self._require_no_rest(first.mean(-1))
            # On the way to the cycles, a rare hit changes a mean time by next to nothing.
            plain = (known or kinds) and not self._chance
            kinds.append(
                (trial, Choice(first) if plain else Pilot(prober, trial, first, self._guides).choose(others))
            )
        return kinds

    def _settled(self, others: list[int]) -> list[tuple[Trial, Choice]]:
        """Return stretches of settled paths and the way to them, for a model with no recurring state."""
        try:
            planned = along_settled_paths(self._prober, self._guides, others)
        except (Absorbed, NoSteadyStateError):
            return []
        if planned is None:
            return []
        # Such stretches stand for a whole passage only if it is far longer than the way to its end.
        trial, choice = planned
        way_to_end = max(choice.probe(column).length for column in self._ends) or trial.warmup
        if (
            choice.means()[self._ends].sum() / trial.steps * max(way_to_end, trial.warmup / 64)
            > _SETTLED_HITS
        ):
            return []
        way = self._piloted([replace(trial, warmup=0, steps=trial.warmup)], others, known=1)
        return way and [planned, *way]

    def _plain_at_length(self, whole: Trial) -> list[tuple[Trial, Choice]]:
        prober, rule = self._prober, self._context.rule
        most = min(CAP / 4 / self._goals.engine.cost, rule.events, 2e7 * rule.seconds)
        if (long := prober.run(whole, prober.plain(_LONG_BLOCK), (_FIRST_PASSAGES, 1), most)) is None:
            raise self._endless()
        return [(whole, Choice(long))]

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
        means = [choice.means() for _, choice in kinds]
        values = plain.rows[:, self._asked].sum(axis=1)
        with np.errstate(all="ignore"):
            apart = not abs(values.mean() - self._function(means)) <= 3 * values.std() / math.sqrt(ROWS)
        return apart or any(choice.doubts for _, choice in kinds)

    def _function(self, means: Sequence[Any]) -> Any:
        """Return the answer from the means of cycles, and of the way to them if there is one."""
        own, cycles = self._asked, means[0]
        if self._timed:
            return cycles[own].sum()
        value = cycles[own].sum() / (cycles[self._ends].sum() + cycles[-1])
        if len(means) == 1:
            return value
        return means[1][own].sum() + (1 - means[1][self._ends].sum() - means[1][-1]) * value

    def _require_no_rest(self, share: float) -> None:
        if share and not self._chance:
            raise never_sure("some paths end in states from which there is no way to it")

    def _endless(self) -> SimulationError:
        cause = "they may go on for ever" if self._chance else "the target may never be reached"
        return SimulationError(
            f"paths had not ended after {self._context.effort.events:,} events, and no state recurs often "
            f"enough to accelerate them: {cause}. Give a shorter within=, or a before= that ends them, or "
            "raise the limit on effort"
        )

    def described(self, answer: Answer) -> PassageEstimate:
        """Return an answer as the user gets it."""
        context = self._context
        facts = {"events": context.effort.events, "converged": answer.converged, "seed": context.streams.seed}
        return PassageEstimate._from(answer.estimate, method=answer.method, **facts)
