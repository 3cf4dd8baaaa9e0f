"""analyze() against ArviZ and pymbar, and the cost of Recorder.observe."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from known_series import mm1_waits

import steadysim as ss
from bench.harness import Figure, rates, ratio, seconds


def figures(size: int = 10_000_000) -> Iterator[Figure]:
    import arviz
    from pymbar.timeseries import statistical_inefficiency

    waits = mm1_waits(np.random.default_rng(1), size, 0.9)
    standard_errors = [
        lambda: ss.analyze(waits)["value"].standard_error,
        lambda: np.asarray(arviz.mcse(waits[None])).item(),
        lambda: np.sqrt(waits.var() * statistical_inefficiency(waits, fast=True) / size),
    ]
    errors = [compute() for compute in standard_errors]
    if max(errors) > 2 * min(errors):
        raise RuntimeError(f"the contenders disagree on the standard error: {errors}")
    ours, *peers = rates(*(lambda run=run: (run(), size)[1] for run in standard_errors), rounds=2)
    for name, theirs in zip(["ArviZ mcse", "pymbar statistical_inefficiency"], peers, strict=True):
        yield ratio(f"analyze, {size:,} M/M/1 waits, against {name}", ours, theirs, "values/s", at_least=10)
    growth = size / ours / seconds(lambda: ss.analyze(waits[: size // 10]))
    yield Figure("analyze, time for ten times the length", growth, "x", at_most=12)

    values = waits[: size // 10].tolist()

    def untimed() -> None:
        recorder = ss.Recorder()
        for value in values:
            recorder.observe(value)

    def timed() -> None:
        recorder = ss.Recorder(time_weighted=True)
        for time, value in enumerate(values):
            recorder.observe(value, time)

    for name, feed in [("Recorder.observe", untimed), ("Recorder.observe with a time", timed)]:
        yield Figure(name, 1e9 * seconds(feed) / len(values), " ns", "the loop included", at_most=300)
