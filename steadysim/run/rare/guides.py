"""What lists of a Markov model's states offer a question: its answer, or else guides and lower bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from steadysim import _core
from steadysim._core import rare
from steadysim._typing import Floats
from steadysim.models.engine import ModelFactory
from steadysim.models.goals import Goals, Lumping, Times
from steadysim.models.listing import Listed, distinct_multipliers, keys_of
from steadysim.models.survey import survey
from steadysim.run.rare.probes import Prober
from steadysim.run.rare.samplers import Trial
from steadysim.run.rare.walk import Walk
from steadysim.safeguards.stopping import StoppingRule
from steadysim.solvers.listed import Solved, passage, solve
from steadysim.solvers.system import UnsolvedError

# The jumps in a list: at least, at first, and once simulating has proved slow or doubtful.
_FEWEST_JUMPS, _FIRST_JUMPS, _MOST_JUMPS = 2**12, 2**17, 2**22
# A list has at most this many jumps for each event that the user allows, and for each second.
_JUMPS_PER_EVENT, _JUMPS_PER_SECOND = 1 / 8, 2**17
# A longer list has a jump for so many of the events that simulating would take.
_EVENTS_PER_JUMP = 512
# Solving may take this many operations for each jump that could be listed. A guide's may take fewer.
_OPERATIONS, _ROUGH_OPERATIONS = 2**14, 2**11
_SAMPLE_STEPS, _SAMPLE_STATES = 2**12, 2**10
# A guide takes in the states up to this many times less likely than its goals, and needs the second figure.
_MARGIN, _LEAST_MARGIN = 1e8, 1e3
# It is complete if those beyond could add no more than this share.
_LEFT_OUT = 0.01
# Plain paths may never meet a state against which the odds are this high.
_UNLIKELY = 1e4
# The rates of discount that are tried for a horizon, in units of one over its length.
_DISCOUNTS = (1, 4, 16, 64)
_MOST_VALUES = 2**19


def _jumps_allowed(rule: StoppingRule, wanted: int) -> int:
    allowed = min(_JUMPS_PER_EVENT * rule.events, _JUMPS_PER_SECOND * (rule.seconds - rule.elapsed()))
    return int(max(_FEWEST_JUMPS, min(wanted, allowed)))


def solved(
    goals: Goals, times: Times | None, rule: StoppingRule, wanted: int = _FIRST_JUMPS
) -> Solved | None:
    """Return the answer if a list of about so many jumps gives it, within a small share of the limits."""
    if goals.markov is None:
        return None
    jumps = _jumps_allowed(rule, wanted)
    return solve(goals, goals.listed(jumps, times), times, _OPERATIONS * jumps)


def solved_after_all(goals: Goals, times: Times | None, rule: StoppingRule, price: float) -> Solved | None:
    """Return the answer if a longer list gives it, at a small share of a simulation of this price."""
    work = price * (2 / rule.rtol) ** 2 if rule.precise and rule.rtol else rule.events
    jumps = _jumps_allowed(rule, int(min(work / _EVENTS_PER_JUMP, _MOST_JUMPS)))
    return solved(goals, times, rule, jumps) if jumps > 2 * _FIRST_JUMPS else None


@dataclass(frozen=True)
class Guide:
    """What one column is expected to earn from each state of a list."""

    factory: ModelFactory
    # That from the start of an excursion, and the share of it that is earned in unlikely states.
    value: float
    unlikely: float
    # Its list leaves out no way to the column that could matter, if the lumping fits the model.
    complete: bool
    # It leaves out no state at all, and so no other regime either.
    whole: bool


class Guides:
    """The guides of one question about a Markov model.

    `tried` are the goals, as they were when a list could not solve them. `importance` says whether the user
    has given one.
    """

    def __init__(self, prober: Prober, tried: Goals, *, importance: bool) -> None:
        assert prober.goals.markov is not None
        self._prober, self._goals, self._markov = prober, prober.goals, prober.goals.markov
        self._tried, self.importance = tried, importance
        # A chain that is given as a matrix has cost the user about as much as its list will.
        self._jumps = max(_jumps_allowed(prober.rule, _FIRST_JUMPS), min(self._markov.size, _MOST_JUMPS))
        self._exact = Lumping(distinct_multipliers(len(self._markov.start)))
        self._walks: dict[tuple[bytes, bytes, bool, float], Walk] = {}

    @cached_property
    def _snapshots(self) -> Floats:
        """Typical states, shaped (snapshots, paths, coordinates)."""
        goals, prober, start = self._goals, self._prober, self._markov.start
        engine = goals.restarting() if goals.conditions and goals.restarting else goals.engine
        steps = int(min(_SAMPLE_STEPS, max(prober.left / 256, _SAMPLE_STATES / 16)))
        try:
            found = survey(
                engine,
                next(prober.streams.keys("typical")),
                start,
                None,
                steps,
                _SAMPLE_STATES // engine.core.lanes,
            )
        except _core.Fault:
            return start[None, None]
        prober.effort.events += found.events
        return found.snapshots.reshape(len(found.snapshots), -1, len(start))

    @property
    def _sample(self) -> Floats:
        return self._snapshots.reshape(-1, len(self._markov.start))

    @property
    def all_move(self) -> bool:
        """Whether ordinary paths change every coordinate that can change."""
        return set(self._markov.changed) <= set(self.moving)

    @property
    def moving(self) -> list[int]:
        """The coordinates that ordinary paths change."""
        return [int(each) for each in np.flatnonzero(np.ptp(self._sample, axis=0))]

    @property
    def loose(self) -> list[int]:
        """Those of them which the lumping does not tell, and so need time to settle."""
        multipliers = self._lumping.multipliers
        return [c for c in self.moving if not multipliers[c] or (multipliers == multipliers[c]).sum() > 1]

    @cached_property
    def _lumping(self) -> Lumping:
        """The finest lumping whose list holds the goals with a margin, or else the finest of all."""
        options = []
        for lumping in self._markov.lumpings(self._sample):
            options.append(lumping)
            if self._needed(self._listed(lumping, self._markov.start), _LEAST_MARGIN) is not None:
                return lumping
        return (*options, self._exact)[0]

    def _listed(self, lumping: Lumping, root: Floats) -> Listed:
        return self._goals.listed(self._jumps, start=root, multipliers=lumping.multipliers)

    def _needed(self, listed: Listed, margin: float = _MARGIN) -> int | None:
        """Return how many states hold each family of goals with a margin, or None if there are too few."""
        counts = []
        for family in {goal.family for goal in self._goals.goals}:
            columns = [goal.column for goal in self._goals.goals if goal.family == family]
            worths = np.abs(listed.rows[:, columns]).sum(axis=1)
            # If no listed state earns anything, the states that stand for others may have been the wrong
            # ones.
            counts.append(listed.enough_for(worths, margin) if worths.any() or family else None)
        return None if None in counts else max(filter(None, counts), default=listed.size)

    def home(self, trial: Trial, steps: float) -> tuple[Floats, float]:
        """Return a state whose key a trial of so many `steps` often has, and the share of its steps there."""
        snapshots, multipliers, home = self._snapshots, self._lumping.multipliers, np.array(trial.home)
        # A path with a horizon must be there often, and so is looked at only in its first half.
        early = int(len(snapshots) * steps / 2 / _SAMPLE_STEPS) if trial.horizon < math.inf else 0
        if len(states := self._sample if trial.steps else snapshots[:early].reshape(-1, len(home))):
            _, firsts, counts = np.unique(keys_of(states, multipliers), return_index=True, return_counts=True)
            home = states[firsts[counts.argmax()]]
        share = (keys_of(self._sample, multipliers) == keys_of(home, multipliers)).mean()
        return home, max(float(share), 1 / steps)

    def may_be_surprised(self, trial: Trial) -> bool:
        """Say whether a way to the goals may depend on a condition that no list or ordinary path has met."""
        lists = [walk.listed.states for walk in self._walks.values()]
        # A path with a horizon may not live to see what is typical in the end.
        states = np.vstack([*lists, self._sample[: None if trial.horizon == math.inf else 0], [trial.start]])
        return self._markov.may_surprise(states[:: 1 + states.size // _MOST_VALUES])

    def blind(self, home: Floats | None) -> ModelFactory:
        """Return a guide that knows only where home is."""
        return self._factory(self._lumping, np.empty(0, np.uint64), np.empty(0), home, 0.0)

    def _factory(
        self, lumping: Lumping, keys: Any, values: Floats, home: Floats | None, discount: float
    ) -> ModelFactory:
        key = None if home is None else int(keys_of(home, lumping.multipliers)[0])
        # The last digits of a solution depend on the linear algebra library, and paths must not.
        fractions, exponents = np.frexp(values)
        rounded = np.ldexp(np.round(fractions * 2**20) / 2**20, exponents)
        return ModelFactory(rare.Guide, lumping.multipliers, keys, rounded, key, discount)

    def for_column(self, trial: Trial, home: Floats | None, column: int) -> Iterator[Guide]:
        """Yield the guide from the lumped model, and then that from the model's own likeliest states."""
        yield self._guide(self._lumping, trial, home, column)
        distinct = len(np.unique(self._lumping.multipliers[self._lumping.multipliers != 0]))
        if distinct < len(self._exact.multipliers) and not self.loose:
            yield self._guide(self._exact, trial, home, column)

    def _walk(self, lumping: Lumping, trial: Trial, home: Floats | None, discount: float = 0.0) -> Walk:
        root = np.array(trial.start) if home is None else home
        if (
            key := (lumping.multipliers.tobytes(), root.tobytes(), home is None, discount)
        ) not in self._walks:
            listed = self._listed(lumping, root)
            listed = listed if listed.whole else listed.first(self._needed(listed) or listed.size)
            most = _ROUGH_OPERATIONS * self._jumps
            self._walks[key] = Walk(listed, trial, None if home is None else 0, most, discount)
        return self._walks[key]

    def _guide(self, lumping: Lumping, trial: Trial, home: Floats | None, column: int) -> Guide:
        best = -math.inf
        for exponent in _DISCOUNTS if 0 < trial.horizon < math.inf else (0,):
            tried = self._walk(lumping, trial, home, exponent and exponent / trial.horizon)
            totals = tried.totals(tried.gains(column))
            # This is Chernoff's bound on the chance. Where it is least, tilted paths take about the horizon.
            bound = totals[0] * math.exp(exponent)
            if -bound <= best:
                break
            best, walk, values = -bound, tried, totals
        listed, value = walk.listed, float(values[0])
        if home is None:
            usual = listed.distances[:-1][walk.ended].min(initial=listed.distances[:-1].max())
        else:
            # Distances take no account of the jumps that stay at home.
            total = float(listed.weights[[0]].sum())
            usual = math.log(max(1 - listed.weights[0, 0] / total, 1e-300)) if total else 0.0
        unlikely = listed.distances[:-1] > usual + math.log(_UNLIKELY)
        beyond = walk.totals(walk.leaks)[0] * (values.max() if column < trial.integrals else 1.0)
        return Guide(
            self._factory(lumping, listed.keys, values, home, walk.discount),
            value,
            float(walk.totals(walk.gains(column) * unlikely)[0]) / value if value else 0.0,
            lumping.thorough
            and not (lumping.coarse and self.may_be_surprised(trial))
            and beyond <= _LEFT_OUT * self._family_value(walk, column, value),
            not walk.leaks.any(),
        )

    def _family_value(self, walk: Walk, column: int, value: float) -> float:
        """Return the value of all the goals that are ways to the same thing as a column."""
        goals = self._goals.goals
        families = {goal.family for goal in goals if goal.column == column}
        columns = [goal.column for goal in goals if goal.family in families]
        return (
            float(walk.totals(np.sum([walk.gains(each) for each in columns], axis=0))[0])
            if len(columns) > 1
            else value
        )

    def least(self, trial: Trial, columns: list[int]) -> dict[int, float]:
        """Return lower bounds on the means of some columns: what paths earn among the listed states."""
        if trial.steps or (self._markov.signed and min(columns) < trial.integrals):
            return {}
        tried, aims = (
            self._tried,
            self._tried.conditions[0] if self._tried.conditions else self._tried.numerators,
        )
        if not tried.listed(_jumps_allowed(self._prober.rule, _FIRST_JUMPS)).rows[:, list(aims)].any():
            return {}
        listed, most = self._listed(self._exact, self._markov.start), _ROUGH_OPERATIONS * self._jumps
        if trial.opening or trial.horizon < math.inf:
            return self._least_in_time(trial, listed, columns, most)
        places = [
            np.flatnonzero(listed.keys == key)
            for key in keys_of(np.array([trial.start, trial.home]), self._exact.multipliers)
        ]
        if not all(map(len, places)):
            return {}
        walk = Walk(listed, trial, int(places[1][0]) if trial.cycles else None, most / 8)
        return {column: float(walk.totals(walk.gains(column))[places[0][0]]) for column in columns}

    def _least_in_time(
        self, trial: Trial, listed: Listed, columns: list[int], most: float
    ) -> dict[int, float]:
        if trial.opening:
            return {}
        found, times = {}, Times(0.0, trial.horizon)
        part = listed.first(int(np.searchsorted(listed.weights.indptr, self._jumps // 8)))
        for column in (each for each in columns if each in self._goals.conditions[0]):
            with suppress(UnsolvedError):
                found[column] = passage(self._goals, part, times, most / len(columns), [column]).value
        return found
