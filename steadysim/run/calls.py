"""The experiment of `replicate` on the user's own function."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from steadysim import _checks
from steadysim._streams import generator_for
from steadysim._typing import Key
from steadysim.errors import DataError
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.estimators.jackknife import real_value
from steadysim.estimators.means import cycle_accumulator, read_means
from steadysim.estimators.sums import Layout, Ratio, Sums
from steadysim.models.engine import ModelFactory
from steadysim.results.result import Result
from steadysim.run.backends import Arguments
from steadysim.run.finite import result_of_runs
from steadysim.run.replications import Experiment, Work
from steadysim.run.runner import RunContext
from steadysim.safeguards import Findings, Safeguards
from steadysim.safeguards.stopping import Outlook

# A call of a function is taken to be this much work, which caps a run with no limit at 100,000 calls.
CALL_COST = 1e4
# A function whose value has been the same this often is not waited for.
_PATIENCE_IF_FLAT = 64


class FunctionRuns(Experiment[Result]):
    """Calls of the user's function, each with a generator of its own. A call counts as one event."""

    def __init__(self, context: RunContext, measures: object) -> None:
        self._context, self._wanted, self._keys = context, measures, context.streams.keys("replications")
        self._layout, self._safeguards = Layout({}), Safeguards(context)
        self._totals = cycle_accumulator(self._layout, 1)

    @property
    def count(self) -> int:
        """The calls so far."""
        return self._totals.count

    @property
    def task(self) -> Any:
        """The chunk's function."""
        return _call

    def plan_first(self, most: float) -> Iterator[Arguments]:
        """Return one call, so that there is a result however little time is allowed."""
        return self.plan(1)

    def plan(self, count: int) -> Iterator[Arguments]:
        """Return a chunk for each call. The scheduler bundles those that are quick."""
        return (self.chunk(1) for _ in range(count))

    def chunk(self, count: int) -> Arguments:
        """Return the next chunk."""
        return ([next(self._keys) for _ in range(count)],)

    def merge(self, outcome: list[dict[str, float]]) -> Work:
        """Take in the values of some calls."""
        for values in outcome:
            self._add(values)
        return Work(events=len(outcome))

    def _add(self, outcome: dict[str, float]) -> None:
        if self.count == 0:
            names = _checks.selection(self._wanted, outcome)  # type: ignore[arg-type]
            self._layout = Layout(
                {
                    name: Ratio(column, 0, outcome[name] * math.isfinite(outcome[name]))
                    for column, name in enumerate(names, 1)
                }
            )
            self._totals = cycle_accumulator(self._layout, 1 + len(names))
        row = [1.0]
        for name, ratio in self._layout.ratios.items():
            if not abs(value := outcome.get(name, math.nan)) <= _checks.LARGEST_VALUE:
                problem = f"{value} for {name!r}" if name in outcome else f"no {name!r}"
                raise DataError(
                    f"call {self.count + 1:,} of the function returned {problem}; every call must give a "
                    "finite number for each measure. For an average over no customers, return their total "
                    "and their number, and divide with result.apply"
                )
            row.append(value - ratio.offset)
        self._totals.add(np.array([row]))

    def _findings(self) -> Findings:
        sums = Sums(self._layout, self._totals.groups)
        interims = read_means(sums, self._context.level, self._totals)
        for name, interim in interims.items():
            if interim.flat and self.count >= _PATIENCE_IF_FLAT:
                text = "every call gave one value, so the error is unknown; if it should vary, draw from rng"
                interims[name] = interim.doubted(Diagnostic(text, math.inf))
        return Findings(interims, sums, runs=self.count)

    def outlook(self) -> Outlook:
        """Return how the estimates stand."""
        return self._safeguards.outlook(self._safeguards.review(self._findings()))

    def result(self) -> Result:
        """Return the result so far."""
        return self.conclusion()[0]

    def conclusion(self) -> tuple[Result, Mapping[str, InterimEstimate]]:
        """Return that, and the interim estimates behind it."""
        estimates, converged, found = self._safeguards.verdict(self._findings())
        assert found.sums is not None
        return result_of_runs(self._context, estimates, found.sums, converged=converged), found.interims


def function_factory(function: object) -> ModelFactory:
    """Return the factory by which a function reaches the workers, as a model would."""
    return ModelFactory(_itself, function)


def _itself(function: Any) -> Any:
    return function


def _call(
    function: Callable[[np.random.Generator], object], cancellation: object, keys: list[Key]
) -> list[dict[str, float]]:
    return [_values(function(generator_for(key))) for key in keys]


def _values(given: object) -> dict[str, float]:
    values = dict(given.items()) if hasattr(given, "items") else {"value": given}
    try:
        return {
            _name(name): real_value(float(value) if isinstance(value, np.bool_) else value)
            for name, value in values.items()
        }
    except TypeError as error:
        raise TypeError(f"{error}; it may return a number, or a mapping from names to numbers") from None


def _name(given: object) -> str:
    if not isinstance(given, str):
        raise TypeError(f"the function must name its measures by strings, not {given!r}")
    return given
