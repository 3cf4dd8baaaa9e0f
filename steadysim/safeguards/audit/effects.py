"""From excursions and their expected counts to how far each measure may be off."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steadysim import _core
from steadysim._typing import Floats

# What is expected this often has been seen for certain: the chance of none is 2e-9.
SEEN = 20.0
# What has not been seen was expected at most this often, with 98% confidence.
UNSEEN = 4.0
# An excursion is new to a run if it outweighs the run's largest residual by this factor.
_BEYOND_LARGEST = 1.25


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """The paths that a run has had, in which something rare might have shown."""

    events: int
    time: float
    # Saved states of the run's own paths, if it has any.
    saved: Sequence[Floats] = ()
    # For a transient question: how long paths are sampled, how long an excursion can matter, and the time
    # that one look at a path stands for.
    horizon: float = math.inf
    longest: float = math.inf
    shortest: float = 0.0


class ErrorTerm(NamedTuple):
    """To first order, an estimate's error is a combination of the columns' totals over a denominator."""

    weights: Mapping[int, float]
    denominator: float
    # The largest share that one group of cycles or batches has in that error.
    largest: float


@dataclass(frozen=True, kw_only=True)
class Subject(Exposure):
    """A run, as far as an audit needs to know it: the error terms of its measures, among so many columns."""

    measures: tuple[str, ...]
    columns: int
    weights: Sequence[Mapping[int, float]]
    denominators: Floats
    largest: Floats
    # Effects below these change no verdict.
    tolerances: Floats

    @property
    def thresholds(self) -> Floats:
        """The excess rewards above which an excursion is unlike any that the run had."""
        return np.asarray(_BEYOND_LARGEST * self.largest * self.denominators)

    def readout(self) -> _core.Readout:
        """Return the map from the model's columns to time and each measure's excess reward."""
        rows = enumerate([{0: 1.0}, *self.weights])
        terms = np.array([(row, *term) for row, own in rows for term in sorted(own.items()) if term[1]]).T
        return _core.Readout(
            columns=1 + len(self.weights),
            counters=self.columns,
            term_columns=terms[0],
            term_counters=terms[1],
            weights=terms[2],
        )


class Cause(NamedTuple):
    """What a run missed, in the user's terms."""

    text: str
    # How often it was expected in the run, or NaN if only the bound of UNSEEN is known.
    expected: float
    # Its effect is established, so that following it for longer would not clear it.
    certain: bool


@dataclass(frozen=True)
class Effect:
    """How far one measure may be off, and the chief reason."""

    size: float = 0.0
    cause: Cause | None = None
    # The largest share of time that an unseen regime may take, whatever is earned there.
    unseen_share: float = 0.0

    @property
    def is_lasting(self) -> bool:
        """Whether that share is more than the tail of what was seen."""
        return self.unseen_share > 0.01


@dataclass(frozen=True)
class Regime:
    """A part of the model from which paths did not come back while they were followed."""

    count: float
    duration: float
    # Each measure's excess reward per unit time there, and its standard error.
    levels: Floats
    errors: Floats
    text: str
    count_known: bool


class Ledger:
    """Collects excursions and regimes."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._counts: list[Floats] = [np.empty(0)]
        self._totals: list[Floats] = [np.empty((0, 1 + len(subject.measures)))]
        # For each batch of excursions: the words for one of them, and whether their counts are known.
        self._sources: list[tuple[Callable[[int], str], bool]] = [(str, True)]
        self.regimes: list[Regime] = []
        # For each measure, the effect of single visits that outweigh anything that the run has had.
        self.visits = [Effect()] * len(subject.measures)

    def add(self, counts: Floats, totals: Floats, text: Callable[[int], str], *, known: bool = True) -> None:
        """Enter excursions, with their expected counts in the run or else bounds on those."""
        self._counts.append(counts)
        self._totals.append(totals)
        self._sources.append((text, known))

    def effects(self) -> list[Effect]:
        """Return the effect on each measure."""
        subject = self._subject
        counts, totals = np.concatenate(self._counts), np.nan_to_num(np.concatenate(self._totals))
        times = np.maximum(totals[:, 0], 1e-300)
        durations = np.clip(times, subject.shortest, max(subject.longest, subject.shortest))
        counts = counts * np.minimum(times / durations, 1)
        with np.errstate(over="ignore"):
            excesses = np.nan_to_num(totals[:, 1:] * (durations / times)[:, None])
        notable = (np.abs(excesses) > subject.thresholds).any(axis=0)
        effects = []
        for index, regimes in enumerate(self._of_regimes()):
            parts = [self.visits[index], regimes]
            if notable[index]:
                parts.append(self._of_excursions(index, counts, durations, excesses[:, index]))
            cause = max(parts, key=lambda part: part.size).cause
            effects.append(Effect(sum(part.size for part in parts), cause, regimes.unseen_share))
        return effects

    def _of_excursions(self, index: int, counts: Floats, durations: Floats, excesses: Floats) -> Effect:
        subject = self._subject
        order = np.argsort(-np.abs(excesses), kind="stable")
        sizes, cumulative = np.abs(excesses[order]), np.cumsum(counts[order])
        unseen = sizes > subject.thresholds[index]
        missed = np.minimum(counts[order], np.maximum(UNSEEN - (cumulative - counts[order]), 0)) * unseen
        parts = missed * excesses[order]
        if not parts.any():
            return Effect()
        # Had they happened, they would have lengthened the run too.
        lengthening = (
            1 + (missed * durations[order]).sum() / subject.time if subject.longest == math.inf else 1
        )
        size = (
            max(parts[parts > 0].sum(), -parts[parts < 0].sum()) / subject.denominators[index] / lengthening
        )
        chief = int(np.abs(parts).argmax())
        ends = np.cumsum([len(batch) for batch in self._counts])
        batch = int(np.searchsorted(ends, order[chief], side="right"))
        text, known = self._sources[batch]
        # All excursions of about the chief one's size are chances to meet it.
        count = float(counts[order][sizes >= sizes[chief] / 10].sum()) if known else math.nan
        return Effect(float(size), Cause(text(int(order[chief] - ends[batch - 1])), count, known))

    def _of_regimes(self) -> list[Effect]:
        """Return for each measure the effect of all the regimes that the run may have missed."""
        subject, regimes = self._subject, [each for each in self.regimes if 0 < each.count < SEEN]
        if not regimes:
            return [Effect()] * len(subject.measures)
        times = np.array([min(each.count, UNSEEN) * each.duration for each in regimes])
        shares = 1 / (1 + subject.time / times)
        levels, errors = (
            np.abs([each.levels for each in regimes]),
            np.array([each.errors for each in regimes]),
        )
        sizes = shares[:, None] * (levels + errors) * subject.time / subject.denominators
        found = []
        for index, chief in enumerate(sizes.argmax(axis=0).tolist()):
            regime, clear = regimes[chief], levels[chief, index] > 4 * errors[chief, index]
            count = regime.count if regime.count_known else math.nan
            cause = Cause(
                regime.text, count, bool(regime.count_known and regime.duration < math.inf and clear)
            )
            found.append(Effect(float(sizes[:, index].sum()), cause, float(shares.max())))
        return found
