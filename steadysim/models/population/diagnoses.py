"""Works out what a path that stops, or paths that keep rising, say about the long run.

These look at the model and add nothing to any estimate, so they draw from streams of their own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph
from scipy.sparse.linalg import lsqr
from scipy.special import stdtrit

from steadysim import _checks, _core
from steadysim._core import drivers
from steadysim._core.population import Population
from steadysim._typing import Flags, Floats, Integers
from steadysim.errors import NoSteadyStateError, SimulationError
from steadysim.models.engine import Absorbed
from steadysim.models.graphs import structure
from steadysim.models.population.enumeration import StateSpace, explore
from steadysim.models.population.network import Network
from steadysim.models.population.program import Evaluator, Lowered, lower

_PATHS = 16
_LONG_WALK = 4096
# The steps within which paths count as leaving transient states quickly.
_QUICK = 512
# Budgets: the states and counts to list, and the processor cycles to spend on a walk or a probe.
_MOST_STATES = 20_000
_MOST_VALUES = 2**21
_CYCLES = 2**27
# With more transitions than this, the budget would list too few states to tell anything.
_WIDEST = 2**13
# Growth is tried out at counts up to here, each this many times the last.
_FARTHEST = 2.0**48
_LEAP = 16.0
# A smaller rise than this may be ordinary fluctuation.
_LEAST_RISE = 16
# A favoured transition is e to the power of this as likely as one that is neither favoured nor shunned.
_TILT = 3.0
# A counter is rising if its paths' mean change is this many standard errors above zero, which chance
# gives once in 600 checks of 16 paths. It is falling at the second figure, below zero.
_RISING_ERRORS, _FALLING_ERRORS = 3.5, 5.0
# The chance that a look at settled paths finds some counter drifting.
_FALSE_ALARM = 1e-3
# A counter has been reset on the way if its rates would have moved it this many times as far as it went.
_CYCLING = 4.0
# Paths have parted if they differ this many times more, in variance, than each moves.
_PARTED = 10.0
# The chance of still being among transient states that counts as having left them.
_STILL_TRANSIENT = 1e-6
# A drift under this share of the steps up and down is rounding.
_NO_DRIFT = 1e-13
# Growth is explosive if its pace rises with the count to at least this power; linear growth has 1.
_EXPLOSIVE_POWER = 1.05


@dataclass(frozen=True)
class Escape:
    """Counters that grow for ever, and whether they become infinite in finite time."""

    counters: tuple[str, ...]
    explosive: bool

    def __str__(self) -> str:
        names = _checks.listing(self.counters)
        if self.explosive:
            return (
                f"the growth of {names} is an explosion, speeding up so much that it is infinite in finite "
                "time; add a transition that limits it, or a guard"
            )
        return (
            f"the growth of {names} has no end, so there is no steady state; make removal outpace arrival, "
            "or add a guard. If it is only a tally, leave it out of the measures or name the transition"
        )


class Diagnostician:
    """Answers questions about one network, working each thing out once and only if asked."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._generator = np.random.default_rng(0)

    @cached_property
    def evaluator(self) -> Evaluator:
        """The network's rates and measures."""
        return Evaluator(self._network)

    @cached_property
    def space(self) -> StateSpace | None:
        """The states that can be reached, or the nearest of them; None if they cannot be listed."""
        if self._network.effects.timelines or len(self._network.rates) > _WIDEST:
            return None
        size = len(self._network.counters) + len(self.evaluator.network.rates)
        try:
            return explore(self.evaluator, self._network.initial, min(_MOST_STATES, _MOST_VALUES // size))
        except SimulationError:
            return None

    @cached_property
    def seems_small(self) -> bool:
        """Whether long walks in all directions keep to a box of few enough states for an exact solution."""
        start, generator = self._network.initial, np.random.default_rng(0)
        directions = np.vstack([np.ones(len(start)), generator.normal(size=(_PATHS - 1, len(start)))])
        sides = np.ptp(self.wander(start, directions, [_LONG_WALK] * _PATHS, generator), axis=0) + 1
        return bool(sides.max() < _LONG_WALK / 16 and np.log10(sides).sum() < 6)

    def closed_class(self, space: StateSpace) -> Integers:
        """Return the states of the long run in a complete space, breadth first; refuse several classes."""
        try:
            states = structure.recurrent_states(space.rates, structure.reachable_states(space.rates, 0))
        except NoSteadyStateError:
            labels = csgraph.connected_components(space.rates, connection="strong")[1]
            sources, targets = space.rates.nonzero()
            closed = np.setdiff1d(labels, labels[sources[labels[sources] != labels[targets]]])
            raise self._forked(*(space.states[np.argmax(labels == label)] for label in closed[:2])) from None
        return structure.reachable_states(space.rates, int(states[0]))

    def leaves_transients_quickly(self, space: StateSpace, closed: Integers) -> bool:
        """Say whether a few hundred steps take nearly every path of a complete space into `closed`."""
        chances = np.zeros(len(space.states))
        chances[0] = 1
        for _ in range(_QUICK):
            chances[closed] = 0
            if chances.sum() < _STILL_TRANSIENT:
                return True
            shares = chances / space.total_rates
            chances += shares @ space.rates - shares * space.rates.sum(axis=1)
        return False

    def may_recur(self, state: Floats) -> bool:
        """Say whether a state may belong to the long run: it does, or at least breaks no conservation law."""
        if self.space is not None and self.space.complete:
            return bool((self.space.states[self.closed_class(self.space)] == state).all(axis=1).any())
        if self._network.effects:
            return True
        changes, gap = self._network.stoichiometry.T, state - self._network.initial
        firings = lsqr(changes, gap, atol=1e-14, btol=1e-14, conlim=0, iter_lim=10 * len(gap) + 100)[0]
        if np.abs(changes @ firings - gap).max() > 1e-6 + 1e-11 * np.abs(gap).max():
            return False
        # Counters that move in steps of 2, say, keep their parity.
        strides = np.zeros(len(gap), dtype=np.int64)
        np.gcd.at(
            strides, self._network.stoichiometry.indices, self._network.stoichiometry.data.astype(np.int64)
        )
        return not (gap % np.maximum(strides, 1)).any()

    def wander(
        self, start: Floats, directions: Floats, steps: ArrayLike, generator: np.random.Generator
    ) -> Floats:
        """Return the ends of walks through enabled transitions, favouring those along `directions`."""
        gains = np.asarray(self._network.stoichiometry.sign() @ directions.T).T
        for transition, bursts in self._network.effects.bursts.items():
            gains[:, transition] += directions[:, list(bursts)].sum(axis=1)
        weights = np.exp(np.clip(_TILT * gains[:, self._lowered.order], -100, 100))
        key = (int(generator.integers(2**63)), 0, 0)
        ends = self._lowered.program.wander(key, start, weights, np.minimum(steps, self._longest_walk))
        return np.minimum(ends.reshape(len(directions), -1), _checks.LARGEST_COUNT / 2)

    def absorption(self, rest: Floats) -> Exception:
        """Return `Absorbed` if every path seems bound to end in `rest`, as one did, or else the error."""
        try:
            lingering = self._confirm_rest(rest)
        except NoSteadyStateError as error:
            return error
        network = self._network
        if fault := self.evaluator.fault(rest):
            return fault
        where = network.describe(rest)
        text = f"the model ends in the absorbing state {where}, so this is simply that state's value"
        if not lingering:
            text += "; first_passage() says how long that takes"
        else:
            text += (
                "; that may take very long: first_passage() says how long, and to study the time before "
                "it, add a slow transition that leads out of this state or use time_integral()"
            )
        return Absorbed(
            dict(zip(network.measures, self.evaluator(rest[None])[1][0].tolist(), strict=True)), text
        )

    def growth(self, before: Floats, after: Floats, steps: int) -> Escape | None:
        """Return an escape if paths that went from `before` to `after` in `steps` will rise for ever."""
        moved = after - before
        mean, error = moved.mean(axis=0), moved.std(axis=0, ddof=1) / np.sqrt(len(moved))
        rising = mean > np.maximum(_RISING_ERRORS * error, _LEAST_RISE)
        # A counter that is running down may be all that feeds the rise.
        if not rising.any() or (mean < -_FALLING_ERRORS * error).any():
            return None
        return self._escape(
            after[np.resize(np.arange(len(after)), _PATHS)], rising, steps // 16, strictly=False
        )

    def drifting(self, before: Floats, after: Floats, steps: int) -> list[int]:
        """Return the counters that have clearly gone on, over so many `steps`, the way that they came."""
        if not len(before):
            # The way from the start is no evidence, since it may have ended. So copies of some paths go on.
            before, steps = after[:_PATHS], min(steps, self._longest_probe)
            try:
                after = self._follow(before, steps, 1)[-1]
            except _core.Fault:
                return []
        start, moved, paths = self._network.initial, after - before, len(after)
        mean, error = moved.mean(axis=0), moved.std(axis=0, ddof=1) / np.sqrt(paths)
        # Paths in lockstep can all differ by a step or two, having all made an odd number or all an even.
        clear = np.abs(mean) > np.maximum(-stdtrit(paths - 1, _FALSE_ALARM / len(start)) * error, 2)
        if not (onward := clear & (mean * (before.mean(axis=0) - start) > 0)).any():
            return []
        # A counter that has moved far less than its pace implies has been reset, so it goes round a cycle.
        rates = self.evaluator(after[:_PATHS])[0]
        pace = (rates / rates.sum(axis=1, keepdims=True)).mean(axis=0) @ self.evaluator.network.stoichiometry
        onward &= steps * np.abs(pace) < _CYCLING * np.abs(mean)
        return np.flatnonzero(onward[: len(self._network.own_counters)]).tolist()

    def way_out(self) -> Escape | None:
        """Return how some path, however unlikely, can grow for ever, if a few walks upwards find one."""
        start = self._network.initial
        directions = self._generator.uniform(0.5, 1.5, (4, len(start)))
        for end in self.wander(start, directions, [_LONG_WALK] * len(directions), self._generator):
            rising = end - start > _LEAST_RISE
            promising = rising.any() and (end > start - _LEAST_RISE).all()
            if promising and (found := self._escape(np.tile(end, (_PATHS, 1)), rising, 1024, strictly=True)):
                return found
        return None

    def require_one_class(self, before: Floats, after: Floats) -> None:
        """Raise if paths that keep apart from `before` to `after` do so because they can never meet."""
        apart = _PARTED * (after - before).var(axis=0) < after.var(axis=0)
        if apart.any() and self.space is not None and self.space.complete:
            self.closed_class(self.space)

    def _confirm_rest(self, rest: Floats) -> bool:
        """Raise if some path can end otherwise. Return whether paths may take long to get there."""
        network, space = self._network, self.space
        if space is not None and space.complete:
            self.closed_class(space)
        elif space is not None:
            self._require_same(rest, space.states[space.resting])
        states = np.tile(network.initial, (_PATHS, 1))
        steps = 64
        while len(alive := states[~self._resting(states)]) and steps <= self._longest_probe / 2:
            try:
                states = self._follow(states, steps, 1)[-1]
            except _core.Fault:
                break
            steps *= 2
        self._require_same(rest, states[self._resting(states)])
        if space is None or not space.complete:
            self._require_no_escape(rest)
            for state in alive[:2]:
                self._require_way_back(state, rest)
        return len(alive) > _PATHS // 2

    def _require_same(self, rest: Floats, others: Floats) -> None:
        for other in others[(others != rest).any(axis=1)][:1]:
            raise self._forked(rest, other)

    def _require_no_escape(self, rest: Floats) -> None:
        if escape := self.way_out():
            where = self._network.describe(rest)
            raise NoSteadyStateError(f"some paths end in the absorbing state {where}, but in others {escape}")

    def _require_way_back(self, state: Floats, rest: Floats) -> None:
        distance = np.abs(state - rest).sum()
        steps = min(_LONG_WALK + 8 * distance, self._longest_walk)
        pull = np.where(rest == 0, -1.0, np.sign(rest - state))
        directions = pull * self._generator.uniform(0.2, 1.8, (_PATHS, len(state)))
        ends = self.wander(state, directions, np.full(_PATHS, steps), self._generator)
        self._require_same(rest, ends[self._resting(ends)])
        if np.abs(ends - rest).sum(axis=1).min() > max(0, distance - steps / 8):
            raise self._forked(rest, state)

    def _forked(self, first: Floats, second: Floats) -> NoSteadyStateError:
        differing = set(np.flatnonzero(first != second)[:6].tolist())
        ends = [
            f"{'in the absorbing state' if resting else 'among the states around'} "
            f"{self._network.describe(state, differing)}"
            for state, resting in zip((first, second), self._resting(np.array([first, second])), strict=True)
        ]
        return NoSteadyStateError(
            f"paths can end {ends[0]} or {ends[1]}, so there is no single steady state; add transitions that "
            "lead out of them, or ask about a finite time with time_integral()"
        )

    def _escape(self, states: Floats, rising: Flags, steps: int, *, strictly: bool) -> Escape | None:
        """Return an escape if the `rising` counters are not pulled back however far they are moved on.

        Otherwise the rise is only a long way to a steady state. A counter that is not pushed on either
        has no steady state all the same, unless asked `strictly`.
        """
        if rising[list(self._network.effects.assigned)].any():
            return None
        heading = states.mean(axis=0)[rising]
        states = states.copy()
        # The rise may belong to one regime of the other counters, so some paths start in others.
        directions = self._generator.normal(size=(_PATHS // 2, len(rising))) * ~rising
        states[: _PATHS // 2] = self.wander(
            states[0], directions, 1 + np.arange(_PATHS // 2) ** 2, self._generator
        )
        changes = self.evaluator.network.stoichiometry[:, np.flatnonzero(rising)]
        scale, paces = _FARTHEST / heading.max(), []
        while scale > 1:
            states[:, rising] = np.floor(heading * scale)
            try:
                visited = self._follow(states, max(256, min(steps, self._longest_probe // 8)), 128)
            except _core.Fault:
                return None
            # If another counter is on the move in every path, nothing is settled yet: the
            # rise may be using up a fuel, or breeding what will eat it.
            others = np.sign(visited[-1] - visited[len(visited) // 4])[:, ~rising]
            if (np.abs(others.sum(axis=0)) == _PATHS).any():
                return None
            rates = self.evaluator(visited.reshape(-1, len(rising)))[0]
            totals = rates.sum(axis=1, keepdims=True)
            if not (np.isfinite(totals) & (totals > 0)).all():
                return None
            drift, traffic = (
                ((rates / totals) @ part).reshape(len(visited), _PATHS, -1).mean(axis=0)
                for part in (changes, abs(changes))
            )
            # A lone counter's drift is known exactly from its rates. Where other counters modulate those
            # rates, the distance actually climbed is the better evidence.
            climbed = (visited[-1] > visited[len(visited) // 4])[:, rising]
            if not (climbed | (drift > (_NO_DRIFT if strictly else -_NO_DRIFT) * traffic)).all():
                return None
            paces.append(float((rates @ changes).mean()))
            scale /= _LEAP
        if not paces:
            return None
        names = tuple(self._network.counters[index] for index in np.flatnonzero(rising))
        return Escape(names, explosive=len(paces) > 1 and paces[0] > paces[1] * _LEAP**_EXPLOSIVE_POWER > 0)

    def _resting(self, states: Floats) -> Flags:
        rates, network = self.evaluator(states)[0], self.evaluator.network
        resting = (rates[:, np.diff(network.stoichiometry.indptr) > 0] == 0).all(axis=1)
        if network.effects.assignments:
            rows, transitions = np.nonzero((rates > 0) & resting[:, None])
            resting[rows[(self.evaluator.targets(states[rows], transitions) != states[rows]).any(axis=1)]] = (
                False
            )
        return np.asarray(resting)

    @cached_property
    def _lowered(self) -> Lowered:
        return lower(self._network, ())

    @cached_property
    def _longest_walk(self) -> int:
        return int(_CYCLES / _PATHS / (4 * len(self._network.rates) + self._lowered.lockstep_cycles))

    @cached_property
    def _longest_probe(self) -> int:
        return int(4 * _CYCLES / _PATHS / min(self._lowered.lockstep_cycles, self._lowered.sparse_cycles))

    @cached_property
    def _prober(self) -> Population:
        sparse = self._lowered.sparse_cycles < self._lowered.lockstep_cycles
        return Population(self._lowered.program, sparse, False, True, 0.0)

    def _follow(self, states: Floats, steps: int, snapshots: int) -> Floats:
        """Return snapshots of paths from `states`, shaped (snapshots, paths, counters)."""
        snapshots = max(1, min(snapshots, _MOST_VALUES // states.size))
        parts = []
        for group in states.reshape(-1, self._prober.lanes, states.shape[1]):
            key = (int(self._generator.integers(2**63)), 0, 0)
            found = drivers.survey(
                self._prober, None, key, group[0], group.ravel(), snapshots, steps // snapshots | 1
            )
            parts.append(found[0].reshape(snapshots, *group.shape))
        return np.concatenate(parts, axis=1)
