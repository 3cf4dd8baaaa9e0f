"""Lists the states that a population model can reach, with the rates between them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.sparse

from steadysim._typing import Flags, Floats, Integers
from steadysim.errors import SimulationError
from steadysim.models.graphs.matrices import Sparse
from steadysim.models.population.program import Evaluator

# The most counts that a list of states holds, and the most numbers in any working array.
MOST_VALUES = 2**26
_BLOCK = 2**20
_NARROW = 16


@dataclass(frozen=True)
class StateSpace:
    """States, the first being the start. If it is not `complete`, only `states` and `resting` are filled."""

    states: Floats
    # The states found to have no way out.
    resting: Integers
    complete: bool
    # The rates between distinct states, each state's total rate, and its measures.
    rates: Sparse
    total_rates: Floats
    measures: Floats


def explore(evaluator: Evaluator, start: Floats, most: int) -> StateSpace:
    """Search outwards from `start`, giving up once there are more than `most` states."""
    return _Listing(
        evaluator, start, min(most, MOST_VALUES // (len(start) + len(evaluator.network.measures)))
    ).run()


class _Listing:
    def __init__(self, evaluator: Evaluator, start: Floats, most: int) -> None:
        self._evaluator, self._most, self._width = evaluator, most, len(start)
        self._moving = np.diff(evaluator.network.stoichiometry.indptr) > 0
        self._moving[list(evaluator.network.effects.assignments)] = True
        self._numbers = {(start + 0.0).tobytes(): 0}
        self._keys = list(self._numbers)

    def run(self) -> StateSpace:
        edges: list[tuple[Integers, Integers, Floats]] = []
        totals, measures, resting = [], [], []
        block = max(1, _BLOCK // (len(self._moving) + self._width))
        done = 0
        while done < len(self._keys) <= self._most:
            states = self._states(done, done + block)
            rates, reward_rates = self._evaluator(states)
            totals.append(rates.sum(axis=1))
            measures.append(reward_rates)
            for row in np.flatnonzero(~(np.isfinite(totals[-1]) & np.isfinite(reward_rates).all(axis=1))):
                if error := self._evaluator.fault(states[row]):
                    raise error
            enabled = (rates > 0) & self._moving
            edges += self._expand(states, rates, enabled, done)
            resting.append(done + np.flatnonzero(~enabled.any(axis=1)))
            done += len(states)
        size = len(self._keys)
        complete = done == size <= self._most
        matrix = scipy.sparse.csr_array((size, size))
        if complete and edges:
            sources, targets, weights = map(np.concatenate, zip(*edges, strict=True))
            matrix = scipy.sparse.csr_array((weights, (sources, targets)), shape=(size, size))
        at_rest = np.concatenate(resting, dtype=np.int64) if resting else np.empty(0, np.int64)
        total_rates, reward_rates = (
            np.concatenate(part) if part else np.empty(0) for part in (totals, measures)
        )
        return StateSpace(self._states(0, size), at_rest, complete, matrix, total_rates, reward_rates)

    def _expand(
        self, states: Floats, rates: Floats, enabled: Flags, first: int
    ) -> list[tuple[Integers, Integers, Floats]]:
        """Return the edges out of some states, and clear in `enabled` the jumps that change nothing."""
        edges = []
        pairs = np.argwhere(enabled)
        step = max(1, _BLOCK // self._width)
        for begin in range(0, len(pairs), step):
            rows, transitions = pairs[begin : begin + step].T
            known = len(self._keys)
            targets = self._number(self._evaluator.targets(states[rows], transitions))
            enabled[rows, transitions] = moves = targets != first + rows
            edges.append((first + rows[moves], targets[moves], rates[rows, transitions][moves]))
            if len(self._keys) > self._most:
                break
            if len(states) < _NARROW < known < len(self._keys):
                newest = np.argmax(targets)
                self._run_ahead(states[rows[newest]], int(transitions[newest]))
        return edges

    def _run_ahead(self, before: Floats, transition: int) -> None:
        """Repeat the step that found the newest state, so that a long line is not walked singly."""
        known = len(self._keys)
        length = max(1, min(known, 1024, _BLOCK // (len(self._moving) + self._width)))
        newest = self._states(known - 1, known)
        line = newest + np.arange(length + 1)[:, None] * (newest - before)
        enabled = int(np.logical_and.accumulate(self._evaluator(line[:-1])[0][:, transition] > 0).sum())
        # An event may lead off the line, so a fault further along it is in a state that is never reached.
        with suppress(SimulationError):
            targets = self._evaluator.targets(line[:enabled], np.full(enabled, transition))
            self._number(targets[np.logical_and.accumulate((targets == line[1 : enabled + 1]).all(axis=1))])

    def _number(self, states: Floats) -> Integers:
        numbers, known = self._numbers, len(self._keys)
        keys = np.ascontiguousarray(states).view(f"V{8 * self._width}").ravel().tolist()
        found = [numbers.setdefault(key, len(numbers)) for key in keys]
        self._keys += reversed(list(islice(reversed(numbers), len(numbers) - known)))
        return np.array(found, dtype=np.int64)

    def _states(self, begin: int, end: int) -> Floats:
        return np.frombuffer(b"".join(self._keys[begin:end])).reshape(-1, self._width)
