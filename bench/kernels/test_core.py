"""Microbenchmarks of the core's kernels: pytest bench/kernels. Each call handles 2**20 items."""

import numpy as np
import pytest

import steadysim as ss
from bench.chains import random_rates, single_server
from steadysim._core import LANES, drivers, probes
from steadysim._core.accumulators import Batches, Cycles
from steadysim.estimators.means import cycle_accumulator
from steadysim.models.engine import Request

ITEMS = 2**20
KEY = (1, 2, 3)
CHAINS = {
    "small": lambda: single_server(1000, 0.9),
    "50k": lambda: ss.CTMC(random_rates(50_000, 8), rewards={"jobs": np.arange(50_000)}),
    "2M": lambda: ss.CTMC(random_rates(2_000_000, 10), rewards={"jobs": np.arange(2_000_000)}),
}


@pytest.mark.parametrize("kernel", ["words", "exponentials", "normals"])
def test_variates(benchmark, kernel):
    out = np.empty(ITEMS, dtype=np.uint64 if kernel == "words" else float)
    benchmark(getattr(probes, kernel), KEY, 0, out)


@pytest.mark.parametrize(
    ("size", "holding_times"), [("small", "mean"), ("small", "sampled"), ("50k", "mean"), ("2M", "mean")]
)
def test_chain_steps_into_batches(benchmark, size, holding_times):
    engine = CHAINS[size]()._engine(Request("long_run", ("jobs",), holding_times=holding_times))
    batches = Batches(2 * LANES, 128, 1024)
    benchmark(drivers.batches, engine.core, None, KEY, engine.start, None, batches, ITEMS // LANES)


@pytest.mark.parametrize("spacing", [1, 64, 16384])
def test_chain_steps_into_cycles(benchmark, spacing):
    engine = CHAINS["small"]()._engine(Request("long_run", ("jobs",), holding_times="mean"))
    plan = LANES, ITEMS, 2**62, spacing, 2**62
    benchmark(
        drivers.cycles, engine.core, None, KEY, engine.start, cycle_accumulator(engine.layout, 2), *plan
    )


@pytest.mark.parametrize(
    "accumulator", [Cycles(2, 256, [1], [0]), Batches(2, 128, 1)], ids=["cycles", "batches"]
)
def test_accumulators(benchmark, accumulator):
    benchmark(accumulator.add, np.random.default_rng(1).random((ITEMS, 2)))
