"""Runs of limited length of any model, from its traced reward rates."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from steadysim.errors import ModelError
from steadysim.estimators.profiles import ProfileColumns
from steadysim.estimators.sums import Layout
from steadysim.models.engine import Engine, Runs, Window
from steadysim.models.occupancy import count_columns


def traced_runs(engine: Engine, window: Window, counts: Collection[str]) -> Engine:
    """Return an engine of reward rates, with the layout of the rows that the core's driver makes of them."""
    if window.drain:
        raise ModelError("drain=True sees customers to the end, so it applies only to queues; leave it out")
    names, one = list(engine.layout.ratios), 1 + len(engine.layout.ratios)
    histograms, plan, first_point = count_columns(engine, counts, one + 1)
    firsts = first_point + len(names) * np.arange(len(window.times))
    profiles = {
        name: ProfileColumns(firsts + index, np.full(len(firsts), one)) for index, name in enumerate(names)
    }
    observation = {
        "edges": window.edges,
        "by_interval": window.by_interval,
        "looks": window.looks,
        "histograms": plan,
        "first_point": first_point,
    }
    exploration = engine.diagnostics.exploration
    return replace(
        engine,
        layout=Layout(engine.layout.ratios, histograms),
        profiles=profiles if len(firsts) else {},
        window=window,
        runs=Runs(first_point + len(window.times) * len(names), observation),
        diagnostics=replace(
            engine.diagnostics, exploration=exploration and replace(exploration, columns=one)
        ),
    )
