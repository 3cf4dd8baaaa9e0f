"""Finds what a run may have missed: by the model's own rates, by forced events, and by dispersed starts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadysim._core import LANES
from steadysim._streams import Streams
from steadysim._typing import Floats
from steadysim.models.engine import Engine, Exploration, ForcedEvent
from steadysim.safeguards.audit.effects import SEEN, UNSEEN, Cause, Effect, Ledger, Subject
from steadysim.safeguards.audit.excursions import Excursions, Follower
from steadysim.safeguards.audit.flow import BEAM, NO_CAUSE, Flow, flow
from steadysim.safeguards.audit.regimes import Regimes
from steadysim.safeguards.audit.region import Region
from steadysim.safeguards.audit.sample import KnownPart, samples

_DISPERSED = 14
_FEW_STEPS = 16
# A quick search follows so few paths that it may find only this share of an effect.
_ROUGH = 0.25
# Excursions through no rare jump are followed if they are this likely; the flow has counted the others.
_LEAST_COUNT = 1e-3
# This share of a large chain's sampled states counts as ordinary.
_ORDINARY = 0.9
_MOST_VALUES = 2**19
# A flow is not deepened beyond this work, or once four times the work changes its finding less than this.
_DEEPEST_FLOW, _LEVELLED = 2**25, 1.5
# A count that starts far away needs many steps to settle in another well, so even after a short run its path
# gets this many steps, or this much work if that is less.
_COUNTED_STEPS, _COUNTED_WORK = 2**12, 2**17


class Budget(NamedTuple):
    """Counted work for each part of an audit: a share of the run's, with a floor for short runs."""

    share: float
    least: float

    def of(self, work: float) -> float:
        """Return the allowance in a run of this much work. It stops growing at about a second's run."""
        return max(self.least, self.share * min(work, 2.0**28))


_SAMPLE = Budget(1 / 128, 2**13)
_FOLLOWING = Budget(1 / 32, 2**18)
# The flow, and the following of paths that stay away: at first, and once something has been found.
_QUICK = Budget(1 / 64, 2**15), Budget(1 / 16, 2**20)
_THOROUGH = Budget(1 / 4, 2**21), Budget(1 / 3, 2**21)


def search(
    engine: Engine,
    exploration: Exploration,
    subject: Subject,
    streams: Streams,
    origin: Floats,
    deadline: float,
) -> dict[str, Effect]:
    """Return how far each measure may be off for what the run did not see.

    Raises TimeoutError once `time.monotonic` has passed the `deadline`.
    """
    events = exploration.forced_events(subject.events, subject.time, subject.horizon, SEEN)
    if exploration.stand_in is not None:
        origin, subject = exploration.stand_in, replace(subject, saved=())
    elif not (events or engine.jumps):
        return dict.fromkeys(subject.measures, Effect())
    # A large chain's paths meet only by the birthday effect, which takes about the root of its size.
    snapshots = min(max(64, 8 * math.isqrt(exploration.size)), max(16, _MOST_VALUES // (64 * len(origin))))
    stage = f"audit {subject.events}"
    follower = Follower(
        *exploration.model(subject.columns),
        subject.readout(),
        origin,
        streams.keys(stage),
        exploration.counted,
        1 << int(math.log2(snapshots)),
        subject.longest,
        deadline,
    )
    generator = streams.generator(f"{stage} starts")
    with np.errstate(all="ignore"):
        searches = [
            _Audit(engine, exploration, subject, follower, events, sample, generator)
            for sample in samples(follower, subject, _SAMPLE.of(subject.events * engine.cost) / engine.cost)
        ]
        found = [one.run(thorough=False) or one.run(thorough=True) or [] for one in searches]
    if not found:
        return dict.fromkeys(subject.measures, Effect())
    effects = [
        replace(max(each, key=lambda one: one.size), unseen_share=max(one.unseen_share for one in each))
        for each in zip(*found, strict=True)
    ]
    return dict(zip(subject.measures, effects, strict=True))


class _Audit:
    """One audit."""

    def __init__(
        self,
        engine: Engine,
        exploration: Exploration,
        subject: Subject,
        follower: Follower,
        events: list[ForcedEvent],
        sample: KnownPart,
        generator: np.random.Generator,
    ) -> None:
        self._engine, self._exploration, self._subject, self._follower = (
            engine,
            exploration,
            subject,
            follower,
        )
        self._events = [event for event in events if event.totals is None]
        self._foreseen = [event for event in events if event.totals is not None]
        self._generator = generator
        self._work = subject.events * engine.cost
        self._transient = subject.horizon < math.inf
        self._sample, self._region = sample, sample.region
        self._home = self._ordinary_states()
        self._starts = self._dispersed_starts()
        # The excess rewards that dispersed paths met on their way back, where they may hide a vast one.
        self._met = np.zeros(len(subject.measures))
        self._vast = np.zeros(len(subject.measures), dtype=bool)
        # Some path has stayed away, so that even an unlikely excursion may matter by its length.
        self._lasting = False
        # The total excess of the notable visits in the latest flow.
        self._found = np.zeros(len(subject.measures))

    def _steps(self, budget: Budget) -> float:
        """Return a budget as steps for each of a set of lanes, enough at least for paths to meet."""
        return max(budget.of(self._work) / self._engine.cost / LANES, 4 * self._follower.snapshots)

    def _ordinary_states(self) -> Region:
        """Return the region in which a followed path is back.

        In a large chain, a sampled path may stray into a small part that the run has missed, and nothing
        but its rewards tells that part from the rest. So states that stand out are no proof of a return.
        """
        region = self._region
        if self._transient or not region.is_sparse:
            return region
        excesses = np.abs(self._follower.visits(region.states)[:, 1:])
        sizes = np.nan_to_num(excesses / self._subject.thresholds).max(axis=1)
        return region.only(sizes <= np.quantile(sizes, _ORDINARY, method="lower"))

    def _dispersed_starts(self) -> Floats:
        exploration, region = self._exploration, self._region
        if self._transient or exploration.dispersed_starts is None or len(region.states) == exploration.size:
            return region.states[:0]
        starts = exploration.dispersed_starts(
            region.states[region.visits.argmax()], self._generator, _DISPERSED
        )
        if region.is_sparse and exploration.extreme_states is not None:
            # A small part of a large chain is unlikely to get a start by chance, so it must stand out.
            starts = np.unique(
                np.vstack([starts, exploration.extreme_states(self._subject.columns, self._subject.weights)]),
                axis=0,
            )
        return starts[~self._home.holds(starts)]

    def run(self, *, thorough: bool) -> list[Effect] | None:
        """Return the effects, or None if a quick search finds reason for a thorough one."""
        subject, ledger = self._subject, Ledger(self._subject)
        flow_budget, open_budget = _THOROUGH if thorough else _QUICK
        if self._follower.jumps is None:
            paths, words, bound = self._forced(), lambda index: self._events[index].text, UNSEEN
        else:
            found = self._deepest_flow(flow_budget.of(self._work))
            self._enter(found, ledger)
            (paths, words), bound = self._from_flow(found), min(found.unexplored, UNSEEN)
        steps = self._steps(_FOLLOWING)
        if self._exploration.counted:
            steps = max(steps, min(_COUNTED_STEPS, _COUNTED_WORK / self._engine.cost))
        steps_if_open = max(self._steps(open_budget), 4 * steps)
        # A far-flung path that seems to be coming back may yet stop in a well on the way.
        paths.follow(np.where(paths.dispersed & thorough, steps_if_open, steps), steps_if_open)
        for totals, event in zip(paths.totals, self._events, strict=False):
            totals[1:] *= event.scale
        if not thorough:
            self._note_rewards(paths.totals[paths.dispersed], finite=bool(paths.back[paths.dispersed].all()))
            self._lasting = bool(paths.open.any())
            if self._lasting or self._may_matter(bound):
                return None

        self._enter_followed(paths, words, bound, ledger)
        self._enter_foreseen(ledger)
        if not self._transient:
            ledger.regimes += Regimes(
                subject,
                self._exploration,
                self._follower,
                self._sample,
                paths,
                self._events,
                bound,
                steps_if_open,
                flow_budget.of(self._work),
            ).find(words)
        effects = ledger.effects()
        harmful = np.array([effect.size for effect in effects]) > _ROUGH * subject.tolerances
        return effects if thorough or not harmful.any() else None

    def _deepest_flow(self, work: float) -> Flow:
        """Return the flow. While it may yet reach vast rewards, it is rerun until its finding levels off."""
        subject, beam, least = self._subject, BEAM, 0.0
        if self._vast.any() and not self._lasting:
            # Excursions this unlikely cannot matter, even if a thousand of them met those rewards.
            least = 1e-3 * float((subject.tolerances * subject.denominators / self._met)[self._vast].min())
        while True:
            found = flow(self._follower, subject, self._region, work, beam=beam, least_count=least)
            before, self._found = self._found, np.abs(found.visits.totals[:, 1])
            levelled = np.maximum(before, self._found) < _LEVELLED * np.minimum(before, self._found)
            unsettled = (self._vast & ~levelled).any() and not self._region.is_sparse
            if not (unsettled and work < _DEEPEST_FLOW and self._may_matter(found.unfinished.counts.sum())):
                return found
            work, beam = 4 * work, 2 * beam

    def _enter(self, found: Flow, ledger: Ledger) -> None:
        """Enter what the flow has settled."""
        subject, visits, finished = self._subject, found.visits, found.finished
        ledger.add(
            finished.counts, finished.totals, lambda i: self._words(finished.states[i], finished.causes[i])
        )
        for index in np.flatnonzero(visits.counts).tolist():
            time, excess = visits.totals[index].tolist()
            size = (
                abs(excess) / subject.denominators[index] / (1 + (not self._transient) * time / subject.time)
            )
            text = self._words(visits.states[index], visits.causes[index])
            ledger.visits[index] = Effect(
                float(size), Cause(text, visits.counts[index], not self._region.is_sparse)
            )

    def _from_flow(self, found: Flow) -> tuple[Excursions, Callable[[int], str]]:
        """Return paths from where the flow ended and from dispersed starts, and the words for each."""
        flowing, starts = found.unfinished, self._starts
        resting = np.isinf(self._follower.visits(flowing.states)[:, 0]) if len(flowing.states) else False
        chosen = np.flatnonzero((flowing.causes != NO_CAUSE) | (flowing.counts >= _LEAST_COUNT) | resting)
        causes = np.append(flowing.causes[chosen], np.full(len(starts), NO_CAUSE))
        first = [*flowing.states[chosen], *starts]
        paths = Excursions(
            self._follower,
            self._home,
            list(first),
            np.append(flowing.counts[chosen], np.full(len(starts), math.nan)),
            causes != NO_CAUSE,
            np.vstack([flowing.totals[chosen], np.zeros((len(starts), flowing.totals.shape[1]))]),
        )
        return paths, lambda i: self._words(paths.places[i, -1] if paths.open[i] else first[i], causes[i])

    def _enter_followed(
        self, paths: Excursions, words: Callable[[int], str], bound: float, ledger: Ledger
    ) -> None:
        """Enter the paths that are back or on their way, and for a transient question the others too."""
        totals = paths.totals
        if self._transient:
            # Customers who are seen to the end stay for at least the rest of what was forced.
            rest = np.maximum(paths.least_times - totals[:, 0], 0)
            totals[paths.open] = paths.extrapolated()[paths.open]
            for place, name in enumerate(self._subject.measures, 1):
                if (own := self._exploration.drained.get(name)) is not None:
                    behind = self._region.gaps(paths.places[:, -1])[:, self._exploration.congestion[name]]
                    totals[:, place] += rest * np.maximum(behind.sum(axis=1), own)
        ended = ~paths.dispersed & (self._transient | ~paths.open)
        # In a sparse region one path stands for a great many, whichever way it happens to go.
        ledger.add(np.where(ended, paths.counts, 0.0), totals, words, known=not self._region.is_sparse)
        if self._region.is_sparse:
            # Where the flow is blind, the way back from a far-flung state is all that is known of it.
            ledger.add(np.where(paths.dispersed & ~paths.open, bound, 0.0), totals, words, known=False)

    def _enter_foreseen(self, ledger: Ledger) -> None:
        """Enter the events whose totals the model knows."""
        events, weights = self._foreseen, self._subject.weights
        totals = np.zeros((len(events), 1 + len(weights)))
        for row, event in zip(totals, events, strict=True):
            added = event.totals or {}
            excesses = (sum(each.get(column, 0.0) * added[column] for column in added) for each in weights)
            row[:] = event.shortest, *excesses
        counts = np.array([event.expected for event in events])
        ledger.add(counts, totals, lambda index: events[index].text, known=False)

    def _note_rewards(self, totals: Floats, *, finite: bool) -> None:
        """Keep what dispersed paths met, for the measures to which a longer flow could make a difference.

        Those are all in a model that seems `finite`. Otherwise a count far out is large but harmless, so
        they are the measures that may jump, and did earn a vast reward in a few steps.
        """
        subject, excesses = self._subject, np.abs(totals[:, 1:])
        in_a_few_steps = (excesses / totals[:, :1]).max(axis=0, initial=0) * (
            _FEW_STEPS * self._sample.step_time
        )
        uneven = np.array([name not in self._exploration.linear for name in subject.measures])
        met = excesses.max(axis=0, initial=0)
        self._vast = uneven & (np.minimum(in_a_few_steps, met) > subject.thresholds)
        self._met = met * ((self._vast | finite) & (met > subject.thresholds))

    def _may_matter(self, count: float) -> bool:
        """Say whether so many more excursions would matter, if they met what the dispersed paths did."""
        return bool((count * self._met > self._subject.tolerances * self._subject.denominators).any())

    def _forced(self) -> Excursions:
        events, typical = self._events, self._sample.ends
        paths = Excursions(
            self._follower,
            self._region,
            [typical[index % len(typical)] for index in range(len(events))],
            np.array([event.expected for event in events]),
            np.ones(len(events), dtype=bool),
            np.zeros((len(events), 1 + len(self._subject.measures))),
        )
        paths.events = [event.forced for event in events]
        paths.least_times = np.array([event.shortest for event in events])
        return paths

    def _words(self, state: Floats, cause: int) -> str:
        text = f"{self._engine.messages.describe(state)} was never reached, or too seldom"
        return text if cause == NO_CAUSE else f"{text}: the way there is {self._exploration.jump_name(cause)}"
