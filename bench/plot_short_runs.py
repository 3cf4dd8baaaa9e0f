"""Draws docs/images/short-runs.png: python -m bench.plot_short_runs."""

from __future__ import annotations

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import steadysim as ss
from bench.chains import single_server

HORIZONS = np.array([25, 50, 100, 200, 400, 800])
REPLICATIONS = 500_000
# Colours that stay apart for colour-blind readers (Okabe and Ito), each with a marker of its own.
STYLES = {
    "time_average": ("#0072B2", "o"),
    "complete_cycles": ("#D55E00", "s"),
    "meketon_heidelberger": ("#009E73", "D"),
    "jackknife": ("#CC79A7", "^"),
    "tin": ("#E69F00", "v"),
    "glynn": ("#555555", "x"),
}


def main() -> None:
    warnings.simplefilter("ignore", ss.SteadyStateWarning)
    queue = single_server(10, 0.5)
    theory = ss.expansions(queue, "jobs", cycles=40_000_000, rng=1)
    runs = [ss.fixed_horizon(queue, "jobs", time=t, replications=REPLICATIONS, rng=1) for t in HORIZONS]
    times = np.geomspace(HORIZONS[0], HORIZONS[-1], 60)
    predictions = [theory.predict(t) for t in times]

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained")
    for name, (colour, marker) in STYLES.items():
        points = {"color": colour, "marker": marker, "linestyle": "none", "markersize": 5}
        left.plot(HORIZONS, [abs(run.bias[name].estimate) for run in runs], label=name, **points)
        right.plot(HORIZONS, HORIZONS * [run.mean_squared_error(name) for run in runs], **points)
        if name in predictions[0]:
            bias, error = np.array([prediction[name] for prediction in predictions]).T
            left.plot(times, abs(bias), color=colour, linewidth=1)
            right.plot(times, times * error, color=colour, linewidth=1)
    right.axhline(theory["sigma2"].estimate, color="0.5", linewidth=0.8, linestyle=":")
    right.annotate("sigma2", (HORIZONS[0], theory["sigma2"].estimate), va="bottom", color="0.4")
    left.set(yscale="log", title="Size of the bias")
    right.set(title="t times the mean squared error")
    for axes in (left, right):
        axes.set(xscale="log", xlabel="length t of a run (points: simulation, lines: theory)")
        axes.set_xticks(HORIZONS, [str(t) for t in HORIZONS])
        axes.set_xticks([], minor=True)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, columnspacing=1, handletextpad=0.1)
    target = Path(__file__).parents[1] / "docs" / "images" / "short-runs.png"
    target.parent.mkdir(exist_ok=True)
    figure.savefig(target, dpi=100)


if __name__ == "__main__":
    main()
