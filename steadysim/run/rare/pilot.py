"""Chooses a sampler for each column, by variance times work, and has unlike samplers check each other."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from steadysim._typing import Floats
from steadysim.run.rare.choice import Choice
from steadysim.run.rare.guides import Guide, Guides
from steadysim.run.rare.levels import NEGLIGIBLE, Ladder, block_for
from steadysim.run.rare.probes import Probe, Prober
from steadysim.run.rare.samplers import Biasing, Trial

_FIRST_PROBE = 2**14
# A plain run with a lower price reaches 1% within a hundred million events, so nothing else is tried.
_CHEAP = 2**11
# The floors on the probability of a jump, in units of one over the number of jumps: when they are balanced,
# and under a guide, where a weight grows by about that share at each step.
_FLOORS, _GUIDED_FLOOR = (0.7, 2.5), 1e-3
_BIASED_PROBES = (2**13, 2**16, 2**20)
# When importance sampling serves, splitting gets so many events, or this multiple of its price, to do better.
_SECOND_OPINION, _RIVALRY = 2**19, 32
# Estimates differ if they are this many standard errors apart, and a part matters above this share.
_APART, _MATTERS = 3.0, 0.02
# A column is guided if it earns this share in states that plain paths may never meet.
_HIDDEN = 2e-3
# A guide fits the model if the errors in its equation add up to less than this over an excursion.
_MISFIT = 0.5
_REMEDY = (
    ", so a way to the event may have been missed; raise the limit on effort, or write like parts and their "
    "conditions by a count, so that fewer states tell them apart"
)


class Pilot:
    """Probes the samplers of one trial, of which `plain` is a plain probe. A Markov model has `guides`."""

    def __init__(self, prober: Prober, trial: Trial, plain: Probe, guides: Guides | None) -> None:
        self._prober, self._trial, self._guides = prober, trial, guides
        self.choice = Choice(plain)
        # For each column: the probes that could judge it, and its first guide.
        self._rivals: dict[int, list[Probe]] = {}
        self._known: dict[int, Guide] = {}
        # The columns with a complete guide that fits the model.
        self._sure: dict[int, Probe] = {}
        self._home: Floats | None
        self._home, self._at_home = guides.home(trial, max(plain.each, 1.0)) if guides else (None, 1.0)
        # A guide can see a whole passage to its end, with no need to cut it into excursions.
        self._guided_home = self._home if trial.cycles or trial.steps or trial.horizon < math.inf else None

    def steer(self, columns: Iterable[int], *, always: bool = False) -> Choice:
        """Guide the common columns that owe a part of their mean to unlikely states, or `always` all."""
        for column in columns if self._guides else ():
            guide = self._guide(column)
            if guide.value and guide.complete and (always or guide.unlikely > _HIDDEN):
                self._try_guides(column, 1)
                if column in self._sure:
                    self.choice.chosen[column] = self._sure[column]
                    self.choice.thorough |= {column} if guide.whole else set()
                elif column == self._trial.rests and self.choice.plain.price(column) == math.inf:
                    self.choice.doubts.append("some paths may never end, though none was seen; give within=")
        return self.choice

    def steer_all(self, others: Iterable[int]) -> Choice | None:
        """Return a choice that rests on guides alone, if every column that matters has one that fits."""
        choice, goals = self.steer([*others, *self._trial.goals], always=True), self._trial.goals
        needed = [
            *(each for each in others if self._guide(each).value),
            *self._that_matter(range(len(goals))),
        ]
        if not (needed and all(column in choice.chosen for column in needed)):
            return None
        self._balance(list(range(len(goals))), _BIASED_PROBES[0])
        agreed = all(choice.chosen[column] in self._unrefuted(column) for column in needed)
        return choice if agreed and all(self._guide(column).complete for column in goals) else None

    def choose(self, others: Iterable[int]) -> Choice:
        """Return the samplers for the goals, and for some `others` of the columns."""
        prober, trial, choice = self._prober, self._trial, self.choice
        sampler = prober.plain(block_for(choice.plain.each))
        plain = prober.measure(trial, sampler, min(_FIRST_PROBE, prober.left / 4), choice.plain.each)
        choice.plain = plain = plain or choice.plain
        rare = [goal for goal, column in enumerate(trial.goals) if plain.price(column) > _CHEAP]
        # A chance that is common owes nothing to unlikely states, but a common reward may.
        common = [c for goal, c in enumerate(trial.goals) if goal not in rare and c < trial.integrals]
        self.steer([*others, *common])
        if rare and self._guides:
            choice.least = self._guides.least(trial, [trial.goals[goal] for goal in rare])
            for column in self._that_matter(rare):
                self._try_guides(column, 2)
            if all(column in self._sure for column in self._that_matter(rare)):
                rare = [goal for goal in rare if trial.goals[goal] in self._sure]
            self._balance(rare, _BIASED_PROBES[0])
            self._balance(self._unconfirmed(rare), _BIASED_PROBES[1])
        if rare:
            self._pick(rare, self._climb(rare))
        return choice

    def _guide(self, column: int) -> Guide:
        assert self._guides is not None
        if column not in self._known:
            self._known[column] = next(self._guides.for_column(self._trial, self._guided_home, column))
        return self._known[column]

    def _that_matter(self, goals: Iterable[int]) -> list[int]:
        """Return the columns of some goals, except those that a complete guide shows to be negligible."""
        every = self._prober.goals.goals

        def matters(goal: int) -> bool:
            own = self._guide(every[goal].column)
            family = sum(
                self._guide(each.column).value for each in every if each.family == every[goal].family
            )
            return not (own.complete and own.value <= NEGLIGIBLE * family and (family or every[goal].family))

        return [every[goal].column for goal in goals if matters(goal)]

    def _probe(self, sampler: Biasing, events: float) -> Probe | None:
        """Return a probe of importance sampling, which spends about as much on excursions as on its paths."""
        prober, trial, steps = self._prober, self._trial, self.choice.plain.each
        home = self._home if sampler.column is None else self._guided_home
        start = trial.start if home is None else tuple(home.tolist())
        one = replace(trial, start=start, cycles=False, warmup=0, steps=1)
        if (few := prober.run(one, sampler, (16, 1), min(max(prober.left, 2**10) / 4, 2**18))) is None:
            return None
        visits = 0.0 if home is None else self._at_home * steps
        every = max(1, int(min(self._at_home * few.length, visits) / 2))
        each = steps + few.length * max(visits / every, 1)
        return prober.measure(trial, replace(sampler, every=every), events, each)

    def _enter(self, column: int, probe: Probe | None) -> bool:
        judged = probe is not None and probe.price(column) < math.inf
        self._rivals.setdefault(column, []).extend([probe] if probe and judged else [])
        return judged

    def _try_guides(self, column: int, most: int) -> None:
        """Probe so many of a column's guides, until one is sure."""
        assert self._guides is not None
        guides = self._guides.for_column(self._trial, self._guided_home, column)
        for _, guide in zip(range(most), guides, strict=False):
            for events in _BIASED_PROBES[:2] if guide.value else ():
                probe = self._probe(Biasing(guide.factory, _GUIDED_FLOOR, column), events)
                if probe is None or self._enter(column, probe):
                    break
            else:
                continue
            if probe and guide.complete and probe.misfit < _MISFIT:
                self._sure[column] = probe
                return

    def _balance(self, goals: list[int], events: int) -> None:
        """Probe the samplers that need no guide, and so share none of its faults."""
        if not (goals and self._guides) or self._prober.left < 2 * events * len(_FLOORS):
            return
        # Most of the time lies in long excursions, so with many likely jumps the bias must be spread over
        # them.
        guide, patience = self._guides.blind(self._home), max(1.0, 1 / self._at_home - 2) ** 1.5
        for floor in _FLOORS:
            probe = self._probe(Biasing(guide, floor, None, tuple(goals), patience), events)
            for goal in goals:
                self._enter(self._trial.goals[goal], probe)

    def _climb(self, rare: list[int]) -> Ladder:
        """Set up splitting: briefly as a rival, and then in earnest for goals that still need a sampler."""
        prober, trial, plain = self._prober, self._trial, self.choice.plain
        own = self._guides and self._guides.importance
        guides = [
            self._known[column].factory
            if column in self._known and not (own and goal == 0) and self._leads(column)
            else None
            for goal, column in enumerate(trial.goals)
        ]
        ladder = Ladder(prober, trial, plain, rare, tuple(guides))

        def climb(goals: list[int], budget: float, *, patient: bool) -> None:
            ladder.climb(goals, budget, self._met(rare), patient=patient)

        dearest = max(min(self._prices(trial.goals[goal]), default=0) for goal in rare)
        climb(rare, max(_RIVALRY * dearest, _SECOND_OPINION * bool(self._unconfirmed(rare))), patient=False)
        climb(
            [goal for goal in self._unconfirmed(rare) if goal not in ladder.reached],
            prober.left / 2,
            patient=True,
        )
        if missed := ladder.unfinished(self._unjudged(rare), self._met(rare)):
            self._balance(missed, _BIASED_PROBES[2])
            climb(self._unjudged(missed), prober.left, patient=True)
        lost = [goal for goal in self._unjudged(rare) if plain.price(trial.goals[goal]) == math.inf]
        if ladder.unfinished(lost, self._met(rare)):
            self.choice.doubts.append(
                "the pilot could not reach the event, or one of the ways to it: check that it can happen, "
                "give an importance= that grows towards it, or raise the limit on effort"
            )
        for goal, probe in ladder.reached.items():
            self._enter(trial.goals[goal], probe)
        return ladder

    def _leads(self, column: int) -> bool:
        """Say whether a column's guide is a better importance than the model's own. A chain has none."""
        markov, guide = self._prober.goals.markov, self._known[column]
        return bool(guide.value and markov and (markov.size or guide.complete))

    def _met(self, rare: list[int]) -> dict[int, float]:
        """Return how often each goal is met, as far as that is known without splitting."""
        probes = {goal: self.choice.plain for goal in range(len(self._trial.goals)) if goal not in rare}
        probes |= {goal: each[0] for goal in rare if (each := self._rivals.get(self._trial.goals[goal]))}
        return {goal: probe.mean(self._trial.meetings(goal)) for goal, probe in probes.items()}

    def _unjudged(self, goals: list[int]) -> list[int]:
        return [goal for goal in goals if not self._unrefuted(self._trial.goals[goal])]

    def _unconfirmed(self, goals: list[int]) -> list[int]:
        """Return the goals that have neither a sure guide nor two unlike samplers that agree."""

        def confirmed(column: int) -> bool:
            probes = self._unrefuted(column)
            kinds = {(each.sampler.name, getattr(each.sampler, "column", None)) for each in probes}
            return len(kinds) > 1 or self._is_sure(column)

        return [goal for goal in goals if not confirmed(self._trial.goals[goal])]

    def _is_sure(self, column: int) -> bool:
        return self._sure.get(column) in self._unrefuted(column)

    def _unrefuted(self, column: int) -> list[Probe]:
        """Return the probes that miss nothing which another sees, or which the listed states give.

        All are unbiased, so one that is clearly below another has not yet met its large weights.
        """
        plain = self.choice.plain
        probes = self._rivals.get(column, []) + [plain] * (plain.price(column) < math.inf)
        marks = [(abs(each.mean(column)), each.error(column)) for each in probes]
        marks.append((self.choice.least.get(column, 0.0), 0.0))
        return [
            probe
            for probe, (mean, error) in zip(probes, marks, strict=False)
            if all(other - mean <= _APART * math.hypot(error, its) for other, its in marks)
        ]

    def _prices(self, column: int) -> list[float]:
        return [probe.price(column) for probe in self._unrefuted(column)]

    def _pick(self, rare: list[int], ladder: Ladder) -> None:
        """Give each goal its cheapest sampler."""
        trial, choice, plain = self._trial, self.choice, self.choice.plain
        winners = {}
        for goal in rare:
            column = trial.goals[goal]
            probes = self._unrefuted(column) or self._rivals.get(column, [])
            sure = [each for each in probes if each is self._sure.get(column) and each.price(column) < _CHEAP]
            winners[goal] = min(sure or probes, key=lambda probe: probe.price(column), default=ladder.probe)
        split = [goal for goal in rare if winners[goal].surveys and (goal in ladder.reached or choice.doubts)]
        shared = replace(ladder.probe, sampler=ladder.sampler(split))
        means = {goal: abs(probe.mean(trial.goals[goal])) for goal, probe in winners.items()}
        for goal, winner in winners.items():
            column = trial.goals[goal]
            # Plain trials that end with some chance have a known variance, though their probe saw too few.
            if column >= trial.integrals and plain.work < means[goal] * winner.price(column) < math.inf:
                continue
            if winner is not plain and (split or not winner.surveys):
                choice.chosen[column] = shared if winner.surveys else winner
        if split and (step := self._prober.goals.unguided):
            choice.doubts.append(
                f"splitting cannot lead paths through {step}, which may be the likeliest way to the event; "
                "write the system as a PopulationModel, or run it plainly"
            )
        self._doubt_the_unchecked(means)

    def _doubt_the_unchecked(self, means: dict[int, float]) -> None:
        """Doubt the answer if a goal that matters has no sure guide, and its samplers may all miss a way."""
        if (guides := self._guides) is None:
            return
        every, choice = self._prober.goals.goals, self.choice
        for goal, mean in means.items():
            column = every[goal].column
            family = sum(its for other, its in means.items() if every[other].family == every[goal].family)
            if column not in choice.chosen or mean <= _MATTERS * family or self._is_sure(column):
                continue
            # Splitting misses only the ways through a very unlikely jump, and those leave a coordinate still.
            if self._unconfirmed([goal]) and not (choice.chosen[column].surveys and guides.all_move):
                choice.doubts.append(f"only one method could reach the event{_REMEDY}")
            elif guides.may_be_surprised(self._trial):
                choice.doubts.append(f"a rate depends on a condition that the pilot never met{_REMEDY}")
