"""The cost of a step and of a replication in each scheme."""

import pytest

import steadysim as ss
from bench.chains import single_server
from steadysim.transient import Discounted, PointMass, PoissonPoints, RandomEndpoint


@pytest.mark.parametrize("rate", [0.1, 0.001])
@pytest.mark.parametrize("scheme", [RandomEndpoint(), PointMass(), PoissonPoints(intensity=2)], ids=str)
def test_discounted(benchmark, scheme, rate):
    chain, weight = single_server(10, 0.5), Discounted(rate=rate)
    found = benchmark(ss.time_integral, chain, "jobs", weight, scheme=scheme, events=5e6, workers=1, rng=1)
    assert found.reliable
