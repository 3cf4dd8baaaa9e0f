"""How the races measure and report."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Figure:
    """One measured number, and the bound that it should meet."""

    name: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.value and (self.at_most is None or self.value <= self.at_most)

    def row(self) -> str:
        bounds = [(">=", self.at_least), ("<=", self.at_most)]
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        value = f"{self.value:,.0f}" if self.value >= 1000 else f"{self.value:.3g}"
        missed = "" if self.met else " (missed)"
        return f"| {self.name} | {value}{self.unit} | {target}{missed} | {self.detail} |"


def rates(*contenders: Callable[[], float], rounds: int = 3) -> list[float]:
    """Return each contender's best work per second. A contender runs once and returns the work it did.

    They take turns, so that a slow spell of the machine falls on all alike. Compile peers beforehand.
    """
    best = [0.0] * len(contenders)
    for _ in range(rounds):
        for index, contender in enumerate(contenders):
            started = time.perf_counter()
            work = contender()
            best[index] = max(best[index], work / (time.perf_counter() - started))
    return best


def seconds(function: Callable[[], object], rounds: int = 3) -> float:
    """Return the shortest time that `function` takes."""
    return 1 / rates(lambda: (function(), 1.0)[1], rounds=rounds)[0]


def ratio(name: str, ours: float, theirs: float, unit: str, *, at_least: float | None = None) -> Figure:
    """Compare two rates from the same run."""
    return Figure(name, ours / theirs, "x", f"{_short(ours)} against {_short(theirs)} {unit}", at_least)


def in_new_process(module: str, call: str) -> tuple[Any, float]:
    """Evaluate `call` in `module` in a fresh interpreter; return its JSON value and the peak megabytes."""
    # Linux resets VmHWM on exec, whereas getrusage would report the parent's peak.
    program = (
        f"import json, re; from {module} import *; value = {call}; "
        r"peak = re.search(r'VmHWM:\s+(\d+)', open('/proc/self/status').read())[1]; "
        "print(json.dumps([value, int(peak) / 1024]))"
    )
    output = subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.PIPE, text=True)
    value, peak = json.loads(output.stdout.splitlines()[-1])
    return value, peak


def _short(number: float) -> str:
    for size, suffix in [(1e9, "G"), (1e6, "M"), (1e3, "k")]:
        if number >= size:
            return f"{number / size:.3g}{suffix}"
    return f"{number:.3g}"
