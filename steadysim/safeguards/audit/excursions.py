"""Paths that start outside a region, followed until they are back."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from steadysim import _core
from steadysim._core import audit
from steadysim._typing import Flags, Floats, Integers, Key
from steadysim.safeguards.audit.region import Region, lingering

# A stretch's totals are kept in this many parts, so a return is timed to within one of them.
PARTS = 8
NOTHING = np.empty(0)
_FIRST_STRETCH = 64
_GROWTH = 8


@dataclass(frozen=True)
class Follower:
    """Runs paths of one model. Their totals are the time, then each measure's excess reward."""

    core: _core.Model
    jumps: audit.Jumps | None
    readout: _core.Readout
    origin: Floats
    keys: Iterator[Key]
    counted: bool
    # The most snapshots of a stretch.
    snapshots: int
    # An excursion ends after this much time.
    longest: float
    deadline: float

    def next_key(self) -> Key:
        """Return the key for a further piece of work, if there is time for one."""
        if time.monotonic() > self.deadline:
            raise TimeoutError
        return next(self.keys)

    def stretch(
        self, saved: Sequence[Floats], steps: float, events: Sequence[Floats] = (), parts: int = PARTS
    ) -> tuple[Floats, Floats, list[Floats]]:
        """Return the positions (path, snapshot, coordinate), totals (path, part, total) and last states."""
        lanes, count = self.core.lanes, len(saved)
        each = max(1, int(min(steps, self.snapshots)) // parts)
        # An odd stride sees both halves of a chain of period two, such as any birth-death chain.
        stride = max(1, int(steps) // (parts * each)) | 1
        if lanes == 1:
            starts = list(zip(saved, events or [NOTHING] * count, strict=True))
        else:
            starts = list(
                zip(_in_lanes(saved, lanes), _in_lanes(events or [NOTHING] * count, lanes), strict=True)
            )
        found = audit.follow(
            self.core, self.next_key(), self.origin, starts, self.readout, parts, each, stride
        )

        def by_path(values: Floats, length: int) -> Floats:
            paths = values.reshape(len(starts), length, lanes, -1).swapaxes(1, 2)
            return paths.reshape(len(starts) * lanes, length, -1)[:count]

        positions, totals = by_path(found[0], parts * each), by_path(found[1], parts)
        if self.jumps is not None and (resting := np.isinf(totals[:, :, 0])).any():
            # Only a transient question lets paths come to rest. They then stay until its horizon.
            path, _ = np.nonzero(resting)
            totals[resting] = self.visits(positions[path, -1])
        ends = found[2] if lanes == 1 else list(np.reshape(found[2], (len(starts) * lanes, -1))[:count])
        return positions, totals, ends

    def visits(self, states: Floats) -> Floats:
        """Return the totals of one visit to each state of a Markov model."""
        assert self.jumps is not None
        return self.jumps.visits(states, self.readout, self.longest).reshape(len(states), -1)


def _in_lanes(rows: Sequence[Floats], lanes: int) -> Floats:
    """Join rows into sets of lanes, filling the last with repeats."""
    return np.resize(np.array(rows), (-(-len(rows) // lanes), lanes * len(rows[0])))


class Excursions:
    """Paths with their expected counts in the run, which are NaN for dispersed starts."""

    def __init__(
        self,
        follower: Follower,
        region: Region,
        saved: list[Floats],
        counts: Floats,
        rare: Flags,
        totals: Floats,
    ) -> None:
        self._follower, self._region = follower, region
        self.saved, self.counts, self.rare, self.totals = saved, counts, rare, totals
        size, coordinates = len(saved), region.states.shape[1]
        self.dispersed = np.isnan(counts)
        # For a model that cannot be written down state by state: what to force, and how long that lasts.
        self.events = [NOTHING] * size
        self.least_times = np.zeros(size)
        self.back = np.zeros(size, dtype=bool)
        # Away, and not seen to be on its way back.
        self.open = np.ones(size, dtype=bool)
        # A few of each path's latest positions.
        self.places = np.zeros((size, PARTS, coordinates))
        # The totals of the first and the last part of each path's latest stretch, and the time between them.
        self._ends, self._spans = np.zeros((size, 2, totals.shape[1])), np.zeros(size)
        self._awaited = np.ones((size, coordinates), dtype=bool)
        self._stays_away = np.zeros(size, dtype=bool)

    def follow(self, steps: Floats, steps_if_open: float) -> None:
        """Follow each path for up to so many steps, in ever longer stretches."""
        done, length = 0.0, float(_FIRST_STRETCH)
        while True:
            limits = np.where(self.open, steps_if_open, steps)
            # A last stretch is worth taking only if it at least doubles the path's length.
            going = np.flatnonzero(~self.back & (limits >= 3 * done))
            if not len(going):
                break
            length = max(min(length, limits[going].max() - done), PARTS)
            self._take(going, length)
            done, length = done + length, length * _GROWTH
        # A far-flung path that slowed down in its last stretch has either nearly returned or found a well.
        if len(unsure := np.flatnonzero(self.dispersed & self.open & ~self.back & ~self._stays_away)):
            self._take(unsure, max(done / 2, PARTS))
        self.open &= ~self.back & (self._stays_away | self.rare)

    def extrapolated(self) -> Floats:
        """Return the totals that each path would have once it ceases to matter.

        A path is taken to go on as it began. But if its events come ever faster, as when a count multiplies,
        its rewards are taken to grow at that same rate.
        """
        times, (first, last) = self.totals[:, :1], self._ends.swapaxes(0, 1)
        left, speedup = np.maximum(self._follower.longest - times, 0), first[:, :1] / last[:, :1]
        rate = np.log(speedup) / self._spans[:, None]
        grown = self.totals + last / last[:, :1] * np.expm1(np.minimum(rate * left, 100)) / rate
        grown[:, :1] = times + left
        return np.where(speedup > 2, grown, self.totals * (1 + left / times))

    def _take(self, going: Integers, steps: float) -> None:
        try:
            self.advance(going, steps)
        except _core.Fault as fault:
            if fault.args[0] == "absorbed":
                raise
            # A state that is not valid stops a run only if the run itself gets there.
            if len(going) == 1:
                self.back[going] = True
            else:
                for half in np.array_split(going, 2):
                    self._take(half, steps)

    def advance(self, going: Integers, steps: float) -> Floats:
        """Take one stretch of these paths, and return its positions."""
        follower, region = self._follower, self._region
        saved, events = ([each[index] for index in going] for each in (self.saved, self.events))
        positions, totals, ends = follower.stretch(saved, steps, events)
        for index, end in zip(going.tolist(), ends, strict=True):
            self.saved[index], self.events[index] = end, NOTHING
        inside, self._awaited[going] = region.returns(positions, self._awaited[going])
        elapsed = self.totals[going, :1] + totals[:, :, 0].cumsum(axis=1)
        over = inside.reshape(len(going), PARTS, -1).any(axis=2)
        over &= elapsed - totals[:, :, 0] >= self.least_times[going, None] * (1 - 1e-9)
        over |= elapsed >= follower.longest
        away = over.cumsum(axis=1) - over == 0
        # Of the part in which an excursion ceases to matter, only a share counts.
        shares = np.clip(np.nan_to_num(1 - (elapsed - follower.longest) / totals[:, :, 0], nan=1.0), 0, 1)
        self.totals[going] += np.where(away[:, :, None], totals * shares[:, :, None], 0).sum(axis=1)
        self._ends[going], self._spans[going] = totals[:, [0, -1]], totals[:, :-1, 0].sum(axis=1)
        self.back[going] = back = over.any(axis=1)
        self.places[going] = positions[:, positions.shape[1] // PARTS - 1 :: positions.shape[1] // PARTS]

        if not back.all():
            still, where = going[~back], positions[~back]
            self._stays_away[still] = stays = lingering(where, counted=follower.counted)
            self.open[still] = stays | self.rare[still]
            if follower.counted:
                gaps = region.gaps(where[:, [0, where.shape[1] // 2, -1]])
                first, middle, last = gaps.sum(axis=2).T
                # Only a steady approach is taken for a return, since a path slows down near another well.
                self.open[still] |= middle - last <= np.maximum(first - middle, 0) / 3
                # One count may rise for a while because another is too high, so none must be coming back.
                receding = (np.diff(gaps, axis=1) >= 0).all(axis=(1, 2)) & (last > middle) & (middle > first)
                self._stays_away[still] |= self.dispersed[still] & receding
        return positions
