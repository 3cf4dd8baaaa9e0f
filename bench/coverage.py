"""How often 95% intervals cover known answers: python -m bench.coverage [--seeds N] [--only WORD]."""

from __future__ import annotations

import argparse
import functools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from known_series import PROCESSES

import steadysim as ss
from bench.problems import Recorded, Simulated, problems

_problems = functools.cache(problems)
HEADINGS = [
    "Problem",
    "Kind",
    "rtol or length",
    "Coverage",
    "Flagged",
    "Coverage if not flagged",
    "Wrong, not flagged",
    "Events / ideal",
    "",
]


@dataclass(frozen=True)
class Cell:
    """One problem at one precision, over all seeds."""

    name: str
    tight: bool
    covered: np.ndarray
    flagged: np.ndarray
    effort: float

    @property
    def faults(self) -> list[str]:
        """The study's standards that this cell misses."""
        ordinary = self.tight and not _problems()[self.name].awkward
        checks = {
            "wrong too often": np.mean(~self.covered & ~self.flagged) > 0.07,
            "flagged too often": ordinary and self.flagged.mean() > 0.05,
            "wasteful": ordinary and self.effort > 1.5,
        }
        return [fault for fault, found in checks.items() if found]

    def row(self) -> str:
        problem = _problems()[self.name]
        trusted = self.covered[~self.flagged]
        cells = [
            self.name,
            problem.area + ", awkward" * problem.awkward,
            f"{problem.settings[self.tight]:,g}",
            f"{self.covered.mean():.3f}",
            f"{self.flagged.mean():.3f}",
            f"{trusted.mean():.3f}" if len(trusted) else "",
            f"{np.mean(~self.covered & ~self.flagged):.3f}",
            "" if np.isnan(self.effort) else f"{self.effort:.3g}",
            ", ".join(self.faults),
        ]
        return "| " + " | ".join(cells) + " |"


def trial(name: str, tight: bool, seed: int) -> tuple[bool, bool, int]:
    """Return whether one run covers the truth, whether it is flagged, and its events."""
    warnings.simplefilter("ignore", ss.SteadyStateWarning)
    problem = _problems()[name]
    if isinstance(problem, Recorded):
        process = PROCESSES[problem.process]
        drawn = process.draw(np.random.default_rng(seed), problem.settings[tight])
        result = ss.analyze(**drawn) if isinstance(drawn, dict) else ss.analyze(drawn)
        found, truth = result["value"], process.mean
    else:
        options = {"rtol": problem.settings[tight], "rng": seed, "workers": 1, **problem.options}
        result = ss.steady_state(problem.model, problem.measure, **options)
        found = (
            result.quantile(problem.measure, problem.quantile)
            if problem.quantile
            else result[problem.measure]
        )
        truth = problem.truth
    low, high = found.confidence_interval()
    return low <= truth <= high, not found.reliable, result.events


def variance_per_event(problem: Simulated) -> float:
    """Return sigma squared, in events and without control variates, from one long run."""
    options = {"events": 10**8, "control_variates": False, "rng": 2**32, **problem.options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SteadyStateWarning)
        result = ss.steady_state(problem.model, problem.measure, **options)
    # Only the time that went into the estimate counts: neither the pilot's nor the warm-up.
    used = result._sums.groups[:, 0].sum() / result.time
    return result[problem.measure].standard_error ** 2 * result.events * used


def plot(cells: list[Cell], path: Path) -> None:
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(cell.name for cell in cells))
    figure = Figure(figsize=(8, 0.24 * len(names) + 1.3), layout="constrained")
    axes = figure.subplots()
    noise = 2 * np.sqrt(0.05 * 0.95 / len(cells[0].covered))
    axes.axvspan(0.95 - noise, 0.95 + noise, color="0.9", label="0.95, within two standard errors")
    for tight, marker in [(False, "o"), (True, "s")]:
        coverage = [cell.covered.mean() for cell in cells if cell.tight == tight]
        axes.plot(coverage, range(len(names)), marker, markersize=5, label="tight" if tight else "loose")
    axes.set_yticks(range(len(names)), [f"{name} ({_problems()[name].area})" for name in names], fontsize=8)
    axes.set(xlabel="Share of 95% intervals that cover, flagged runs included", ylim=(len(names), -1))
    axes.grid(axis="y", color="0.93")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[""], help="words of a problem's name or kind")
    parser.add_argument("--plot", type=Path, help="also draw the coverage to this file")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)

    print("| " + " | ".join(HEADINGS) + " |\n" + "|---" * len(HEADINGS) + "|")
    cells = []
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for name, problem in _problems().items():
            if not any(word.lower() in f"{name} {problem.area}".lower() for word in options.only):
                continue
            simulated = isinstance(problem, Simulated)
            variance = variance_per_event(problem) if simulated else np.nan
            for tight in (False, True):
                covered, flagged, events = np.array(
                    list(pool.map(functools.partial(trial, name, tight), seeds, chunksize=10))
                ).T
                ideal = (
                    variance * (1.96 / (problem.settings[tight] * problem.truth)) ** 2
                    if simulated
                    else np.nan
                )
                effort = np.nan if simulated and problem.quantile else events.mean() / ideal
                cells.append(Cell(name, tight, covered > 0, flagged > 0, effort))
                print(cells[-1].row(), flush=True)
    if options.plot:
        plot(cells, options.plot)


if __name__ == "__main__":
    main()
