"""Microbenchmarks of population models: pytest bench/kernels. A call of the core handles 2**20 events."""

import pytest

from bench.populations import immigration_death, kanban, oscillator, ring
from steadysim._core import drivers
from steadysim._core.accumulators import Batches
from steadysim.models.engine import Request

EVENTS = 2**20
MODELS = {
    "immigration-death": immigration_death,
    "oscillator": oscillator,
    "kanban": lambda: kanban(5),
    "ring-100": lambda: ring(100),
    "ring-10000": lambda: ring(10_000),
}


@pytest.mark.parametrize("name", MODELS)
def test_population_steps(benchmark, name):
    model = MODELS[name]()
    engine = model._engine(Request("long_run", model.measures, holding_times="mean"))
    core = engine.core
    batches = Batches(core.lanes * core.columns, 2, EVENTS)
    benchmark(drivers.batches, core, None, (1, 2, 3), engine.start, None, batches, EVENTS // core.lanes)


def test_building_and_lowering_a_large_ring(benchmark):
    def build():
        model = ring(10_000)
        return model._engine(Request("long_run", model.measures)).core

    benchmark(build)


def test_listing_states(benchmark):
    benchmark(kanban(3).to_ctmc)
