"""Microbenchmarks of the variates and of the two queueing engines."""

from typing import Any

import pytest
from scipy import stats

from bench import queues
from steadysim import dists
from steadysim._core import drivers
from steadysim.models.engine import Request

EVENTS = 2**20

TIMES = {
    "exponential": dists.Exponential(mean=2),
    "lognormal": dists.Lognormal(mean=1, sd=1),
    "gamma": dists.Gamma(shape=2.5, mean=1),
    "weibull": dists.Weibull(shape=1.5, scale=1),
    "empirical": dists.Empirical(values=range(1000)),
    "tabulated": dists.FromSciPy(stats.pareto(5)),
}
MODELS = {
    "lindley": queues.mmc(),
    "kiefer_wolfowitz_10": queues.mmc(10),
    "events_2": queues.loss_system(2),
    "events_1000": queues.loss_system(1000),
    "clinic": queues.clinic(),
}


@pytest.mark.parametrize("name", TIMES)
def test_variates(benchmark: Any, name: str) -> None:
    assert benchmark(TIMES[name].sample, EVENTS, rng=1).mean() == pytest.approx(TIMES[name].mean, rel=0.01)


@pytest.mark.parametrize("quantiles", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_events(benchmark: Any, name: str, quantiles: bool) -> None:
    model = MODELS[name]
    engine = model._engine(Request("long_run", model.measures, quantiles=quantiles))
    steps = EVENTS // engine.core.lanes
    _, time, _, _ = benchmark(drivers.survey, engine.core, None, (1, 2, 3), engine.start, None, 1, steps)
    assert time > 0
