"""Exact answers in continuous time, in discrete time, and under a clock."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..case import Inapplicable
from ..exact import Chain

# Whatever changes by the clock does so at multiples of TICK, and every schedule's period divides PERIOD.
TICK, PERIOD = 0.5, 6
_LONGEST = 600


@dataclass(frozen=True)
class Continuous(Chain):
    # Each state as the library names it.
    states: tuple = ()
    # The total rate in each state, with that of the steps that go nowhere.
    paces: np.ndarray = None
    # The measures that are earned at jumps.
    counted: frozenset = frozenset()
    # Whether the model has other counters, on which these states do not depend.
    partial: bool = False

    def values(self, name):
        return self.ratios[name][0]

    def closed_classes(self):
        """Return the states of each class that a path can end in."""
        _, labels = connected_components(self.generator > 0, connection="strong")
        origins, targets = np.nonzero(self.generator > 0)
        passing = set(labels[origins[labels[origins] != labels[targets]]])
        return [np.flatnonzero(labels == label) for label in sorted(set(labels) - passing)]

    def stopped(self, ends):
        """Return the process that stays in any of these states once it is there."""
        return replace(self, generator=np.where(ends[:, None], 0.0, self.generator))

    def settled(self):
        """Return the mean time in each state outside the closed classes, and the chance of entering each."""
        passing = np.ones(len(self.generator), dtype=bool)
        passing[np.concatenate(self.closed_classes())] = False
        times, start = np.zeros(len(passing)), np.eye(len(passing))[0]
        times[passing] = np.linalg.solve(-self.generator[passing][:, passing].T, start[passing])
        return times, np.where(passing, 0, start + times @ self.generator)

    def constants(self, name):
        """Return the constants of the variance, bias and mean squared error, by the deviation matrix."""
        weights = self.long_run()
        limit = np.tile(weights, (len(weights), 1))
        deviation = np.linalg.inv(limit - self.generator) - limit
        excess = self.values(name) - weights @ self.values(name)
        ahead = deviation @ excess
        # In discrete time a step's own square is counted once, and each later step twice.
        own = isinstance(self, Discrete)
        square = excess * (2 * ahead - own * excess)
        cut_off = 2 * weights @ (excess * (deviation @ ahead - own * ahead))
        return weights @ square, ahead[0], deviation[0] @ square - cut_off


class _Stepped:
    """The course in time of a process that `_steps` follows in strides of one length."""

    def _split(self, time):
        whole = math.floor(time / self.stride + 1e-9)
        rows = np.array([row for _, row in zip(range(whole + 1), self._steps(), strict=False)])
        return rows[:-1].sum(axis=0), rows[-1], max(time - whole * self.stride, 0)

    def at(self, time):
        _, last, rest = self._split(time)
        return last @ self._within(rest)[0]

    def until(self, time):
        earlier, last, rest = self._split(time)
        return earlier @ self._within(self.stride)[1] + last @ self._within(rest)[1]

    def discounted(self, rate):
        factors = np.exp(-rate * self.stride * np.arange(math.ceil(32 / rate / self.stride)))
        total = sum(factor * row for factor, row in zip(factors, self._steps(), strict=False))
        return total @ self._within(self.stride, rate)[1]


@dataclass(frozen=True)
class Discrete(_Stepped, Continuous):
    """Its `generator` is the matrix of probabilities less the identity."""

    stride = 1

    def is_periodic(self):
        return np.sum(abs(np.linalg.eigvals(self.generator) + 1) > 1 - 1e-9) > 1

    def _steps(self):
        row = np.eye(len(self.generator))[0]
        while True:
            yield row
            row = row + row @ self.generator

    def _within(self, time, rate=0):
        identity = np.eye(len(self.generator))
        return identity, identity * (-math.expm1(-rate * time) / rate if rate else time)


@dataclass(frozen=True)
class Clocked(_Stepped, Continuous):
    """A state includes the values of the schedules, so one generator serves at all times."""

    # From the number of a tick to the state that each state then turns into.
    tick: Callable = None
    repeats: bool = True

    stride = TICK

    def _ticked(self, rows, number):
        return rows @ np.eye(len(self.generator))[self.tick(number)]

    def _steps(self):
        row, number = np.eye(len(self.generator))[0], 0
        while True:
            yield row
            number += 1
            row = np.bincount(self.tick(number), row @ self._stride[0], len(row))

    @functools.cached_property
    def _stride(self):
        return self._solved(TICK, 0)

    def _within(self, time, rate=0):
        return self._stride if (time, rate) == (TICK, 0) else self._solved(time, rate)

    def _solved(self, time, rate):
        """Return the exponential of the generator over a time, and its integral (Van Loan 1978)."""
        size, identity = len(self.generator), np.eye(len(self.generator))
        bordered = np.block([[self.generator - rate * identity, identity], [np.zeros((size, 2 * size))]])
        whole = scipy.linalg.expm(bordered * time) if time else np.eye(2 * size)
        return whole[:size, :size], whole[:size, size:]

    def closed_classes(self):
        raise Inapplicable

    def long_run(self):
        if not self.repeats:
            raise Inapplicable
        onward, spent = np.eye(len(self.generator)), 0
        for number in range(1, round(PERIOD / TICK) + 1):
            spent = spent + onward @ self._stride[1]
            onward = self._ticked(onward @ self._stride[0], number)
        # Rounding leaves traces where there is no way.
        onward[onward < 1e-14] = 0
        met = scipy.sparse.csgraph.breadth_first_order(onward > 0, 0, return_predecessors=False)
        return Chain(onward[met][:, met] - np.eye(len(met)), {}, None).long_run() @ spent[met] / PERIOD

    def stopped(self, ends):
        tick = functools.cache(lambda number: np.where(ends, np.arange(len(ends)), self.tick(number)))
        return replace(super().stopped(ends), tick=tick)

    def settled(self):
        halfway, end = self.until(_LONGEST / 2), self.until(_LONGEST)
        last = self.at(_LONGEST)
        passing = end - halfway < 1e-9
        if last[~passing & (abs(self.generator).sum(axis=1) > 0)].sum() > 0:
            raise Inapplicable
        return np.where(passing, end, 0), last
