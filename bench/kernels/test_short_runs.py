"""Microbenchmarks of the drivers behind the short-run methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import steadysim as ss
from bench.chains import single_server
from bench.races.short_runs import our_estimators

QUEUE = single_server(10, 0.5)


def test_fixed_horizon(benchmark: Callable[..., Any]) -> None:
    assert benchmark(our_estimators, 20_000).replications == 20_000


def test_expansions(benchmark: Callable[..., Any]) -> None:
    assert benchmark(ss.expansions, QUEUE, "jobs", cycles=1_000_000, rng=1, workers=1).cycles == 1_000_000


def test_phase_sampling(benchmark: Callable[..., Any]) -> None:
    busy = ss.chain_phases(QUEUE, "jobs", [0, 1])[1]
    assert len(benchmark(busy.sample, np.random.default_rng(1), 50_000)[0]) == 50_000
