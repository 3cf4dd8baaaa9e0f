"""Lowers a population model for one run, and answers the run's questions about it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from steadysim import _checks, _core
from steadysim._core import audit
from steadysim._typing import Floats
from steadysim.errors import ModelError, NoSteadyStateError, SimulationError
from steadysim.estimators.interim import Diagnostic
from steadysim.estimators.sums import Layout, Ratio
from steadysim.models.engine import (
    Certainty,
    Controls,
    Diagnostics,
    Engine,
    Exploration,
    Fault,
    Jumps,
    Messages,
    ModelFactory,
    Proofs,
    Regeneration,
    Request,
    Variant,
    Window,
)
from steadysim.models.graphs.invariants import fixed_means
from steadysim.models.graphs.matrices import Sparse
from steadysim.models.population import clock, controls
from steadysim.models.population.diagnoses import Diagnostician, Escape
from steadysim.models.population.network import Network
from steadysim.models.population.program import Lowered, build_core, lower, lower_jumps

# Processor cycles: for a step of a small chain, which is the unit of cost, and for an exponential variate.
_UNIT_CYCLES = 7
_SAMPLING_CYCLES = 6
# Dispersed starts are the ends of walks whose lengths run from the first of these to the second.
_SHORTEST_WALK, _LONGEST_WALK = 8, 4096
# With large counts, the longest walk takes this many steps for each unit of their sum.
_REACH = 16
# Paths that keep apart over this many steps are worth listing the states for.
_LONG_APART = 2**12
# An explosion is all but over at this count, or at this multiple of the initial one.
_EXPLODED_COUNT, _EXPLODED_RATIO = 2**20, 2**6


@dataclass(frozen=True, eq=False)
class _Questions:
    """Answers a run's questions about a population model."""

    network: Network
    request: Request
    diagnostician: Diagnostician
    # Set if the core stops paths that are about to explode.
    explosion: Escape | None

    def state(self, given: object) -> Floats:
        """Return the core's form of a mapping from counters to counts."""
        counters = {name: index for index, name in enumerate(self.network.counters)}
        if not isinstance(given, Mapping):
            raise ModelError(
                f"regeneration_state must map counters to counts, as initial does, not {given!r}"
            )
        state = self.network.initial.copy()
        for name, count in given.items():
            if name not in counters:
                raise ModelError(f"in regeneration_state: {_checks.unknown_name('counter', name, counters)}")
            if counters[name] not in self.network.ignored:
                state[counters[name]] = _checks.count(
                    f"regeneration_state[{name!r}]", count, ModelError, minimum=0
                )
        if missing := [
            key for key, i in counters.items() if key not in given and i not in self.network.ignored
        ]:
            raise ModelError(f"regeneration_state needs a count for {_checks.listing(missing)} too")
        if not self.diagnostician.may_recur(state):
            raise ModelError(
                f"regeneration_state {self.network.describe(state)} is not a state that paths from the "
                "initial one keep returning to; choose another, or leave the choice to steadysim"
            )
        return state

    def require_recurrent_start(self) -> None:
        """Raise if the initial state can be shown to be transient."""
        if not self.diagnostician.may_recur(start := self.network.initial):
            raise ModelError(
                f"cycles begin at the initial state, but paths can leave {self.network.describe(start)} for "
                "good; start the model in a state that it keeps returning to"
            )

    def explain(self, fault: Fault) -> Exception:
        """Return the exception for a path that stopped, outgrew its numbers or met a bad rate."""
        kind, index, value, state = fault
        if kind == "absorbed":
            return self.diagnostician.absorption(state)
        if kind in ("assignment", "events"):
            return self.diagnostician.evaluator.bad_effect(fault)
        if kind == "overflow":
            return SimulationError(
                f"the counter {self.network.counters[index]!r} reached 2**53, beyond which counts are not "
                "exact; the model may grow without a steady state, or else count in larger units"
            )
        if error := self.diagnostician.evaluator.fault(state):
            return error
        if self.explosion is not None and np.isnan(value):
            return SimulationError(f"a path reached {self.network.describe(state)}: {self.explosion}")
        return SimulationError(
            f"the total rate is {value:g} in the state {self.network.describe(state)}, above "
            "uniformization_rate="
            f'{self.request.uniformization_rate}; raise that, or use sampler="jump"'
        )

    def certainty(self, measure: str) -> Certainty:
        """Return what is sure of a measure over a limited time: a conservation law is constant."""
        constant = self.request.output != "long_run" and self.network.conserves(
            self.network.measures[measure]
        )
        return Certainty.AT_START | (Certainty.CONSTANT if constant else Certainty.NONE)

    def review_standstill(self) -> None:
        """Raise `Absorbed` if the long run is a single state."""
        space = self.diagnostician.space
        if (
            space is not None
            and space.complete
            and len(states := self.diagnostician.closed_class(space)) == 1
        ):
            raise self.diagnostician.absorption(space.states[states[0]])

    def jumps_out_of(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rates of the enabled transitions, their targets, and the state's reward rates."""
        evaluator = self.diagnostician.evaluator
        if error := evaluator.fault(state):
            raise error
        (rates,), (reward_rates,) = evaluator(state[None])
        enabled = np.flatnonzero(rates > 0)
        return rates[enabled], evaluator.targets(np.tile(state, (len(enabled), 1)), enabled), reward_rates

    def graph(self, states: list[Floats]) -> tuple[Sparse, list[int]] | None:
        """Return the rates between all states and the numbers of these, if the states can be listed."""
        space = self.diagnostician.space
        if space is None or not space.complete:
            return None
        return space.rates, [int((space.states == state).all(axis=1).argmax()) for state in states]

    def fixed_mean(self, measure: str) -> float | None:
        """Return a measure's long-run mean, if it is the same around every loop of the states."""
        if (
            self.request.output != "long_run"
            or (space := self.diagnostician.space) is None
            or not space.complete
        ):
            return None
        states = self.diagnostician.closed_class(space)
        reward_rates = space.measures[:, list(self.network.measures).index(measure)]
        # A run may still be among transient states, so those must not hold another value for long.
        if np.ptp(reward_rates) > 0 and not self.diagnostician.leaves_transients_quickly(space, states):
            return None
        if np.ptp(reward_rates[states]) == 0:
            return float(reward_rates[states[0]])
        # A transition that changes nothing is a loop too.
        loops = space.total_rates > space.rates.sum(axis=1) * (1 + 1e-12)
        if (
            loops[states].any()
            or self.request.holding_times == "sampled"
            or self.request.sampler == "uniformized"
        ):
            return None
        found = fixed_means(space.rates, 1 / space.total_rates, {measure: reward_rates}, states)
        return found[measure][0] if found else None

    def remedy(self) -> str:
        """Return the advice to solve the model exactly, if its states seem few enough to list."""
        solver = "exact" if self.request.output == "long_run" else "exact_integral"
        return f", or solve it with {solver}()" if self.diagnostician.seems_small else ""

    def shows_every_regime(self, sample: Callable[[], Floats]) -> bool:
        """Say whether the sample enables every transition, and takes every branch of every formula."""
        return controls.shows_every_regime(self.network, sample())

    def dispersed_starts(self, origin: Floats, generator: np.random.Generator, count: int) -> Floats:
        """Return the ends of walks near and far, in pairs that push every counter in opposite ways."""
        pairs = (count + 1) // 2
        directions = generator.choice([-1.0, 1.0], size=(pairs, len(origin)))
        # Other wells most often lie where the scarce and the plentiful have changed places, or all is more.
        directions[0::3] = np.where(origin > origin.mean(), -1.0, 1.0)
        directions[1:2] = 1.0
        directions *= generator.uniform(0.7, 1.3, size=directions.shape)
        nearest = max(_SHORTEST_WALK, origin.sum() / 4)
        steps = np.repeat(np.geomspace(_longest_walk(origin), nearest, pairs), 2)
        directions = np.stack([directions, -directions], axis=1).reshape(2 * pairs, -1)
        return self.diagnostician.wander(origin, directions[:count], steps[:count], generator)

    def review_paths(self, before: Floats, after: Floats, steps: int) -> dict[str, Diagnostic]:
        """Doubt the measures fed by a counter that is still drifting. Raise if paths can never settle."""
        before, after = (states.reshape(-1, len(self.network.initial)) for states in (before, after))
        if len(before) and (escape := self.diagnostician.growth(before, after, steps)):
            raise NoSteadyStateError(str(escape))
        if len(before) and steps >= _LONG_APART:
            self.diagnostician.require_one_class(before, after)
        if not (counters := self.diagnostician.drifting(before, after, steps)):
            return {}
        # A measure can look steady until a counter that it depends on, such as an age, passes a threshold.
        names = _checks.listing(self.network.counters[index] for index in counters)
        text = f"some counters have not settled ({names}), so this may yet change; run longer"
        return dict.fromkeys(self.network.affected_by(counters), Diagnostic(text))


def _longest_walk(origin: Floats) -> float:
    return max(_LONGEST_WALK, _REACH * float(origin.sum()))


def lower_population(network: Network, request: Request) -> Engine:
    """Return the engine for one run."""
    if timed := bool(network.effects.timelines):
        network = clock.for_request(network, request)
        request = replace(request, holding_times="sampled", control_variates=False)
    if request.sampler == "uniformized" and request.uniformization_rate is None:
        raise ModelError(
            'sampler="uniformized" needs a bound on the total rate of a population model; give it as '
            "uniformization_rate="
        )
    long_run = request.output == "long_run"
    if request.output == "states":
        columns = {name: index for index, name in enumerate(network.own_counters)}
    else:
        columns = {name: network.measures[name] for name in request.measures}
    network = network.restricted(columns) if long_run else replace(network, measures=columns)

    constants = _constants(network) if long_run else {}
    columns = {name: node for name, node in columns.items() if name not in constants}

    diagnostician = Diagnostician(network)
    # Only the long run is reviewed as it goes. Other paths would never get past the time of an explosion.
    escape = diagnostician.way_out() if not (long_run or timed) and network.feeds_back() else None
    explosion = escape if escape is not None and escape.explosive else None
    network, alarms = (network, []) if explosion is None else _with_alarms(network, explosion)
    lowered = lower(network, list(columns.values()), alarms)
    sparse = prefers_sparse(lowered, request)
    sampled = request.holding_times == "sampled"

    def variant(program: Lowered, rate: float | None = request.uniformization_rate) -> Variant:
        factory = ModelFactory(
            build_core, program.arrays, sparse, sampled, timed or not long_run, float(rate or 0)
        )
        return Variant(
            factory,
            event_cost(program, sparse=sparse, sampled=sampled),
            isinstance(request.control_variates, tuple),
        )

    extended, control_sets = controls.derive(network, request.control_variates if columns else False)
    node_sets = [[*columns.values(), *nodes] for nodes in [[], *control_sets]]
    programs = [lowered, *(lower(extended, nodes) for nodes in node_sets[1:])]
    plain, *variants = map(variant, programs)

    @cache
    def audited(width: int) -> tuple[_core.Model, audit.Jumps]:
        index = [1 + len(nodes) for nodes in node_sets].index(width)
        same = [plain, *variants][index] if request.sampler == "jump" else variant(programs[index], None)
        return same.core, audit.population_jumps(lower_jumps(extended, node_sets[index]).program)

    ask = _Questions(network, request, diagnostician, explosion)
    graph = network.graph
    exploration = Exploration(
        audited,
        jump_name=lambda jump: network.listed.label(int(network.listed.steps.order[jump])),
        dispersed_starts=ask.dispersed_starts,
        linear=frozenset(name for name, node in columns.items() if graph.linear_form(node) is not None),
        remedy=ask.remedy,
    )
    ranges = {
        name: (0.0 if graph.non_negative[node] else -graph.bounds[node], graph.bounds[node])
        for name, node in columns.items()
    }
    engine = Engine(
        factory=plain.factory,
        layout=Layout({name: Ratio(column) for column, name in enumerate(columns, 1)}),
        start=network.initial,
        cost=plain.cost,
        coordinates=network.own_counters,
        regeneration=Regeneration(state=ask.state, require_recurrent_start=ask.require_recurrent_start),
        messages=Messages(network.describe, ask.explain),
        proofs=Proofs(constants, ranges, ask.certainty, ask.fixed_mean),
        diagnostics=Diagnostics(
            exploration=exploration,
            units=dict.fromkeys(network.own_counters, 1.0),
            fed_by=network.fed_by,
            review_paths=ask.review_paths,
            review_standstill=ask.review_standstill,
        ),
        controls=Controls(tuple(variants), ask.shows_every_regime),
        jumps=Jumps(ask.jumps_out_of, ask.graph),
    )
    return _with_clock(engine, replace(network, measures=columns)) if timed else engine


def _with_clock(engine: Engine, network: Network) -> Engine:
    """Return the engine without all that rests on the Markov property, and with a stand-in for its audit."""
    twin = lower_population(clock.stand_in(network), Request("reward_rates", tuple(network.measures)))
    assert twin.diagnostics.exploration is not None
    exploration = replace(twin.diagnostics.exploration, stand_in=twin.start, remedy=lambda: "")
    period = network.effects.period
    return replace(
        engine,
        window=Window(np.array([0, period]), periodic=True) if period else None,
        regeneration=Regeneration("never", clock.WHY_NOT_MARKOV),
        diagnostics=Diagnostics(
            exploration=exploration, units=engine.diagnostics.units, fed_by=network.fed_by
        ),
        jumps=None,
    )


def event_cost(program: Lowered, *, sparse: bool, sampled: bool) -> float:
    """Return the counted work of one event."""
    cycles = (program.sparse_cycles if sparse else program.lockstep_cycles) + sampled * _SAMPLING_CYCLES
    return max(1.0, cycles / _UNIT_CYCLES)


def _constants(network: Network) -> dict[str, tuple[float, float]]:
    """Return the measures that conservation or extinction fixes, each with its value and no error."""
    fixed = {name: node for name, node in network.measures.items() if network.fixes(node)}
    if not fixed:
        return {}
    emptied = network.initial.copy()
    emptied[list(network.doomed)] = 0
    at_start, at_end = lower(network, list(fixed.values())).evaluate(np.array([network.initial, emptied]))
    values = np.where([network.conserves(node) for node in fixed.values()], at_start, at_end).tolist()
    return {name: (value, 0.0) for name, value in zip(fixed, values, strict=True) if np.isfinite(value)}


def _with_alarms(network: Network, explosion: Escape) -> tuple[Network, list[int]]:
    """Return the network with a node that stops being finite once the explosion is all but over."""
    graph = network.graph.copy()
    ceiling = graph.number(max(_EXPLODED_COUNT, _EXPLODED_RATIO * float(network.initial.max())))
    exploding = set(explosion.counters)
    lowest = graph.combine("min", [index for index, name in enumerate(network.counters) if name in exploding])
    return replace(network, graph=graph), [graph.apply("checked", graph.apply("subtract", ceiling, lowest))]


def prefers_sparse(lowered: Lowered, request: Request) -> bool:
    """Say whether one path with a dependency graph would be faster than lockstep lanes."""
    if request.output == "states":
        # A sample path has no use for the other lanes.
        return True
    return lowered.sparse_cycles < lowered.lockstep_cycles
