"""Pictures of many estimates of one measure: over time, or over its values."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from steadysim import _checks
from steadysim._lettering import Lettering
from steadysim._typing import Floats
from steadysim.estimators.estimate import Estimate
from steadysim.results.plot import DOUBT, LINE, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_roster(
    servers: Sequence[float],
    ends: Sequence[float],
    profiles: Mapping[str, Sequence[Estimate]],
    limits: Sequence[tuple[str, float]],
) -> Figure:
    """Return the servers in each interval, above the measures that they were planned for."""
    figure, grid = panel_grid([[("servers", "by interval")], *([(name, "by interval")] for name in profiles)])
    edges = np.array(ends, dtype=float)
    grid[0][0].stairs(servers, edges, fill=True, color=LINE, alpha=0.45)
    grid[0][0].set_xlim(edges[0], edges[-1])
    grid[0][0].locator_params(axis="y", integer=True)
    for (axes,), (name, points) in zip(grid[1:], profiles.items(), strict=True):
        draw_steps(axes, points, edges)
        _draw_limits(axes.axhline, name, limits)
    grid[-1][0].set_xlabel("time")
    return finish(figure)


def draw_designs(
    keys: Sequence[object],
    labels: Sequence[str],
    panels: Mapping[str, Sequence[tuple[str, Sequence[Estimate]]]],
    limits: Sequence[tuple[str, float]],
    chosen: int | None,
) -> Figure:
    """Return a row of panels for each measure: curves if the keys are numbers, and else intervals."""
    numeric = len(keys) > 1 and all(isinstance(key, Real) and math.isfinite(key) for key in keys)
    height = 2.6 if numeric else min(0.9 + 0.3 * len(keys), 30)
    figure, grid = panel_grid([[(name, what) for what, _ in row] for name, row in panels.items()], height)
    lettering, places = Lettering(labels), np.array(keys if numeric else range(len(keys)), dtype=float)
    order = np.argsort(places)
    for row, (name, contents) in zip(grid, panels.items(), strict=True):
        for axes, (_, points) in zip(row, contents, strict=True):
            values, low, high = _arrays(points)
            if numeric:
                draw_curve(axes, [points[index] for index in order], places[order])
                axes.set_xlabel("design")
                axes.locator_params(axis="x", integer=bool((places == places.round()).all()))
            else:
                axes.hlines(
                    places, low, high, color=LINE, label=_band(points)["label"].replace("band", "interval")
                )
                axes.plot(values, places, "o", color=LINE, ms=4, label="estimate")
                doubted = np.where([point.reliable for point in points], np.nan, values)
                if np.isfinite(doubted).any():
                    axes.plot(doubted, places, "x", color=DOUBT, label="not reliable")
                shown = ["\n".join(lettering.lines(text, 30)) * (axes is row[0]) for text in labels]
                axes.set_yticks(places, shown, family=lettering.families, parse_math=False)
                axes.set_ylim(len(keys) - 0.5, -0.5)
            level = axes.axhline if numeric else axes.axvline
            _draw_limits(level, name, limits)
            if axes is not row[0]:
                level(0, color="#666666", linewidth=0.8)
            if chosen is not None:
                spot = (places[chosen], values[chosen])[:: 1 if numeric else -1]
                axes.plot(*spot, "o", ms=11, mfc="none", color="black", label="choice")
    return finish(figure)


def draw_steps(axes: Axes, points: Sequence[Estimate], edges: Floats) -> None:
    """Draw estimates as steps between these edges, with their band."""
    (values, low, high), steps = _arrays(points), np.repeat(edges, 2)[1:-1]
    axes.fill_between(steps, np.repeat(low, 2), np.repeat(high, 2), **_band(points))
    axes.plot(steps, np.repeat(values, 2), color=LINE, label="estimate")
    axes.set_xlim(edges[0], edges[-1])
    _mark_doubts(axes, points, (edges[:-1] + edges[1:]) / 2)


def _draw_limits(line: Callable[..., object], name: str, limits: Sequence[tuple[str, float]]) -> None:
    for measure, limit in limits:
        if measure == name:
            line(limit, color="#c77700", linestyle="--", linewidth=1.2, label="bound")


def draw_masses(name: str, chances: Sequence[Estimate], values: Floats) -> Figure:
    """Return a bar for each whole number."""
    figure, axes = _values_panel(name, "share of time at each value")
    heights, low, high = _arrays(chances)
    axes.bar(values, heights, width=0.85, color=LINE, alpha=0.45, linewidth=0, label="estimate")
    axes.vlines(
        values,
        low,
        high,
        color="black",
        linewidth=1.2,
        label=f"{100 * chances[0].confidence_level:g}% interval",
    )
    axes.locator_params(axis="x", integer=True)
    return finish(figure)


def draw_tail(name: str, chances: Sequence[Estimate], values: Floats) -> Figure:
    """Return the chance of exceeding each value."""
    figure, axes = _values_panel(name, "chance of exceeding each value")
    draw_curve(axes, chances, values)
    axes.set_ylim(bottom=0)
    return finish(figure)


def draw_curve(axes: Axes, points: Sequence[Estimate], places: Floats) -> None:
    """Draw a line through some estimates, with their band."""
    values, low, high = _arrays(points)
    axes.fill_between(places, low, high, **_band(points))
    axes.plot(places, values, color=LINE, marker="o" if len(points) <= 30 else "", ms=3.5, label="estimate")
    _mark_doubts(axes, points, places)


def _values_panel(name: str, what: str) -> tuple[Figure, Axes]:
    """Return a figure of one panel, across a measure's values."""
    figure, ((axes,),) = panel_grid([[(name, what)]], 3.6)
    axes.set_xlabel("value")
    return figure, axes


def panel_grid(
    titles: Sequence[Sequence[tuple[str, str]]], height: float = 2.6
) -> tuple[Figure, list[list[Axes]]]:
    """Return rows of panels, each titled by a name and what is shown of it."""
    pyplot = _checks.optional_module("matplotlib.pyplot", purpose="plotting", install="matplotlib")
    lettering = Lettering(text for row in titles for title in row for text in title)
    size = 6 + 2 * len(titles[0]), 0.4 + height * len(titles)
    figure, grid = pyplot.subplots(
        len(titles), len(titles[0]), figsize=size, layout="constrained", squeeze=False
    )
    for axes, title in zip(grid.flat, (title for row in titles for title in row), strict=True):
        text = "\n".join(lettering.lines(f"{title[0]}: {title[1]}", 72 if len(titles[0]) == 1 else 48))
        axes.set_title(text, loc="left", size=10, family=lettering.families, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid.tolist()


def _arrays(points: Sequence[Estimate]) -> Floats:
    table = np.array([(point.estimate, *point.confidence_interval()) for point in points]).reshape(-1, 3)
    return np.where(np.isfinite(table), table, np.nan).T


def _band(points: Sequence[Estimate]) -> dict[str, Any]:
    return {
        "color": LINE,
        "alpha": 0.25,
        "linewidth": 0,
        "label": f"{100 * points[0].confidence_level:g}% band",
    }


def _mark_doubts(axes: Axes, points: Sequence[Estimate], places: Floats) -> None:
    values = np.array([np.nan if point.reliable else point.estimate for point in points])
    if np.isfinite(values).any():
        axes.plot(places, values, "x", color=DOUBT, ms=5, label="not reliable")
