"""The states that some paths know well, and how other paths stand to them."""

from __future__ import annotations

import copy

import numpy as np

from steadysim._core import audit
from steadysim._typing import Flags, Floats, Integers
from steadysim.models.survey import fingerprints

# The region is a set of states if at least this share of the sample is in states that two paths met.
_REPEATING = 0.5
# A path that is back this often in states where it was long before is staying among them.
_REVISITS = 4
# The share of a coordinate's variance that lies between the quarters of a stretch. It is about 0.75 for a
# random walk, which falls below this figure once in 200 stretches.
_SETTLED = 0.15


class Region:
    """Built from positions shaped (paths, snapshots, coordinates).

    What only one path has met is left out where possible, since that path may itself be on a rare excursion.
    Many counters never repeat a state exactly, so their region is a box.
    """

    def __init__(self, positions: Floats, *, counted: bool) -> None:
        paths, snapshots, self._coordinates = positions.shape
        points = positions.reshape(-1, self._coordinates)
        prints = fingerprints(points)
        order = np.argsort(prints, kind="stable")
        firsts = np.flatnonzero(np.append(True, prints[order][1:] != prints[order][:-1]))
        visits = np.diff(firsts, append=len(order))
        shared = order[firsts] // snapshots != order[firsts + visits - 1] // snapshots
        repeating = visits[shared].sum() >= _REPEATING * len(points)
        self.is_box = counted and not repeating
        # A sample of a large chain's states, which may well lack the few that have a way out.
        self.is_sparse = not (counted or repeating)
        states = points[order[firsts]]

        second = min(1, paths - 1)
        self._low = np.sort(positions.min(axis=1), axis=0)[second]
        self._high = np.maximum(np.sort(positions.max(axis=1), axis=0)[-1 - second], self._low)
        if self.is_box:
            self.core = audit.Region([self._low, self._high], self._coordinates, True)
            kept = self.core.holds(states)
            kept |= not kept.any()
        else:
            kept = shared
            if not repeating:
                # Few states are met twice, so all count, but for those of a path that never meets the rest.
                owners = order // snapshots
                meetings = np.bincount(owners[np.repeat(shared, visits)], minlength=paths)
                kept = shared | ((meetings > 0) | (np.median(meetings) < _REVISITS))[owners[firsts]]
            self.core = audit.Region(states[kept], self._coordinates, False)
        # Distinct states of the region, in an order as good as random, and how often each was sampled.
        self.states, self.visits = states[kept], visits[kept].astype(float)

    def only(self, kept: Flags) -> Region:
        """Return a set of states reduced to some of them."""
        part = copy.copy(self)
        part.states, part.visits = self.states[kept], self.visits[kept]
        part.core = audit.Region(part.states, self._coordinates, False)
        return part

    def holds(self, positions: Floats) -> Flags:
        """Say which positions (the last axis) are in the region, or for a box, near it."""
        if not self.is_box:
            return self.core.holds(positions).reshape(positions.shape[:-1])
        # Among many counters, some are always a little out of range by chance.
        return np.asarray((self.gaps(positions) <= (self._high - self._low) // 2).all(axis=-1))

    def returns(self, positions: Floats, awaited: Flags) -> tuple[Flags, Flags]:
        """Say at which snapshots each path is back, and which coordinates are still `awaited` afterwards.

        In a box, every coordinate must have been within its range at some time.
        """
        if not self.is_box:
            return self.holds(positions), awaited
        arrived = np.logical_or.accumulate(self.gaps(positions) == 0, axis=1) | ~awaited[:, None]
        return self.holds(positions) & arrived.all(axis=2), ~arrived[:, -1]

    def gaps(self, positions: Floats) -> Floats:
        """Return how far each coordinate is out of its range."""
        return np.asarray(np.maximum(np.maximum(self._low - positions, positions - self._high), 0))


def groups_apart(positions: Floats) -> list[Integers]:
    """Return the groups of paths that have settled among states of their own, if there are several."""
    paths, _, coordinates = positions.shape
    left, groups = settled(positions), []
    while left.any():
        members, met = np.zeros_like(left), np.arange(paths) == left.argmax()
        while members.sum() < met.sum() < left.sum():
            members, known = met, audit.Region(positions[met].reshape(-1, coordinates), coordinates, False)
            met = left & known.holds(positions).reshape(paths, -1).any(axis=1)
        groups.append(np.flatnonzero(met))
        left &= ~met
    return groups if len(groups) > 1 else []


def groups_frozen(positions: Floats) -> list[Integers]:
    """Return the groups of paths that differ in counts which none of them has changed, largest first."""
    frozen = (positions == positions[:, :1]).all(axis=(0, 1))
    labels = np.unique(fingerprints(positions[:, 0] * frozen), return_inverse=True)[1]
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    return sorted(groups, key=len, reverse=True) if len(groups) > 1 else []


def lingering(positions: Floats, *, counted: bool) -> Flags:
    """Say which paths end their stretch where they were early in it, instead of travelling through."""
    eighth = positions.shape[1] // 8
    early, late = positions[:, : 3 * eighth], positions[:, 5 * eighth :]
    if counted:
        apart = (early.min(axis=1) > late.max(axis=1)) | (late.min(axis=1) > early.max(axis=1))
        return np.asarray(~apart.any(axis=1))
    revisits = [
        audit.Region(before, positions.shape[2], False).holds(after).sum()
        for before, after in zip(early, late, strict=True)
    ]
    return np.array(revisits, dtype=np.int64) >= _REVISITS


def settled(positions: Floats) -> Flags:
    """Say which paths look stationary over their stretch: a stricter test than `lingering`."""
    quarters = positions.reshape(len(positions), 4, -1, positions.shape[2]).mean(axis=2)
    return np.asarray((quarters.var(axis=1) <= _SETTLED * positions.var(axis=1)).all(axis=1))
