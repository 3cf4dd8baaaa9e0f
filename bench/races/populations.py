"""Population models against rebop, GillesPy2's C++ solver and libRoadRunner; scaling; memory.

Speeds are simulated time per second. The peers record only 100 states of a run, whereas steadysim
averages every counter over every event, and its time includes all of `steady_state`.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import gillespy2
import libsbml
import numpy as np
import rebop
import roadrunner
from known_gillespy2 import like

import steadysim as ss
from bench.harness import Figure, in_new_process, rates, ratio, seconds
from bench.populations import immigration_death, kanban, oscillator, ring
from steadysim._core import drivers
from steadysim._core.accumulators import Batches
from steadysim.models.engine import Request

POINTS = 100
# A peer simulates for a time, and returns the recorded counts of the model's first counter.
Peer = Callable[[float], Any]


def mass_action(model: ss.PopulationModel) -> Iterator[tuple[float, list[str], list[str]]]:
    """Each transition's constant, reactants and products. No reactant of these models occurs twice."""
    for step in model.transitions:
        reactants = [factor for factor in step.rate.split(" * ") if factor in model.initial]
        products = Counter(reactants)
        products.update(step.change)
        yield getattr(step, "constant", 1.0), reactants, list(products.elements())


def with_rebop(model: ss.PopulationModel, *, sparse: bool) -> Peer:
    system, first = rebop.Gillespie(), model.measures[0]
    for reaction in mass_action(model):
        system.add_reaction(*reaction)
    start = dict(model.initial)
    return lambda time: system.run(start, time, POINTS, rng=1, sparse=sparse, var_names=[first])[first].values


def with_gillespy2(model: ss.PopulationModel) -> Peer:
    solver = gillespy2.SSACSolver(model=like(model, None))

    def simulate(time: float) -> Any:
        solver.model.timespan(np.linspace(0, time, POINTS + 1))
        return solver.run(seed=1)[0][model.measures[0]]

    return simulate


def with_roadrunner(model: ss.PopulationModel) -> Peer:
    document = libsbml.SBMLDocument(2, 4)
    system = document.createModel()
    cell = system.createCompartment()
    cell.setId("cell")
    cell.setSize(1)
    for name, count in model.initial.items():
        species = system.createSpecies()
        species.setId(name)
        species.setCompartment("cell")
        species.setInitialAmount(count)
        species.setHasOnlySubstanceUnits(True)
    for index, (constant, reactants, products) in enumerate(mass_action(model)):
        reaction = system.createReaction()
        reaction.setId(f"r{index}")
        reaction.setReversible(False)
        for names, create in ((reactants, reaction.createReactant), (products, reaction.createProduct)):
            for name in names:
                create().setSpecies(name)
        reaction.createKineticLaw().setFormula(" * ".join([repr(constant), *reactants]))
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1

    def simulate(time: float) -> Any:
        runner.reset()
        return np.asarray(runner.simulate(0, time, POINTS + 1, [model.measures[0]]))[:, 0]

    return simulate


def lasting(peer: Peer, time: float) -> Callable[[], float]:
    return lambda: (peer(time), time)[1]


def ours(model: ss.PopulationModel, events: int) -> Callable[[], float]:
    return lambda: ss.steady_state(model, events=events, workers=1, control_variates=False, rng=1).time


def bare_events(model: ss.PopulationModel, events: int) -> Callable[[], float]:
    """Events with every counter averaged, without the setting up and analysis around them."""
    engine = model._engine(Request("long_run", model.measures, holding_times="mean"))
    core = engine.core
    arguments = (1, 2, 3), engine.start, None, Batches(core.lanes * core.columns, 32, 2**16)
    return lambda: (drivers.batches(core, None, *arguments, events // core.lanes), events)[1]


def race(
    name: str, model: ss.PopulationModel, events: int, time: float, target: float, *, compiled: bool = True
) -> Iterator[Figure]:
    # The dense mode's cost per event grows with the square of a large network, so it gets a shorter run.
    dense_time = time / max(1, len(model.initial) // 20)
    contenders = [
        lasting(with_rebop(model, sparse=True), time),
        lasting(with_rebop(model, sparse=False), dense_time),
    ]
    rivals = {"GillesPy2": with_gillespy2, "libRoadRunner": with_roadrunner} if compiled else {}
    contenders += [lasting(build(model), time / 2) for build in rivals.values()]
    speed, sparse, dense, *others = rates(ours(model, events), *contenders, rounds=2)
    yield ratio(f"{name}, against rebop", speed, max(sparse, dense), "time units/s", at_least=target)
    for rival, theirs in zip(rivals, others, strict=True):
        yield ratio(f"{name}, against {rival}", speed, theirs, "time units/s")


def figures() -> Iterator[Figure]:
    warnings.simplefilter("ignore", ss.SteadyStateWarning)
    yield from race("Oscillator", oscillator(), 10**8, 1500, 5)
    yield from race("Immigration-death", immigration_death(), 2 * 10**8, 5 * 10**5, 2.5)
    yield from race("Ring of 1,000 counters", ring(1000), 5 * 10**7, 20, 20, compiled=False)

    small, large = rates(*(bare_events(ring(size), 10**7) for size in (100, 10_000)), rounds=2)
    detail = f"{1e9 / large:.0f} ns against {1e9 / small:.0f} ns"
    yield Figure("An event on a ring of 10,000 counters against 100", small / large, "x", detail, at_most=3)

    line = kanban(5)
    taken = seconds(lambda: ss.steady_state(line, "enter", rtol=1e-3, workers=1, rng=1), rounds=2)
    yield Figure("Kanban with 5 cards: throughput to 0.1% on one thread", taken, " s", at_most=3)

    for model, lengths in (("oscillator", (10**7, 3 * 10**8)), ("ring", (5 * 10**6, 5 * 10**7))):
        short, long = (in_new_process("bench.populations", f"run({model!r}, {n})")[1] for n in lengths)
        name = f"Peak memory, {model}, {lengths[1]:.0e} against {lengths[0]:.0e} events"
        yield Figure(name, long / short, "x", f"{long:.0f} MB against {short:.0f} MB", at_most=1.1)
