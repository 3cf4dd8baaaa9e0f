"""The base class of every model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import ClassVar

from steadysim import _checks
from steadysim._described import Replaceable
from steadysim._typing import Floats
from steadysim.models.engine import Engine, Recurrence, Request
from steadysim.models.goals import Goals, Question, named_goals
from steadysim.models.traced import traced_runs


class Model(Replaceable, ABC):
    """A random system that can be simulated: immutable, picklable and checked when built.

    It is the type of every model, for annotations and `isinstance`. To simulate a system of your own,
    use `CustomModel` rather than a subclass.

    Examples
    --------
    >>> import steadysim as ss
    >>> isinstance(ss.DTMC([[1]], rewards={}), ss.Model)
    True
    """

    # Every step takes one unit of time.
    _discrete_time: ClassVar[bool] = False

    @property
    @abstractmethod
    def measures(self) -> tuple[str, ...]:
        """The names of everything that can be estimated."""

    @abstractmethod
    def _engine(self, request: Request) -> Engine:
        """Lower the model for one run."""

    def _select(self, measures: str | Iterable[str] | None, *, per_run: bool = False) -> tuple[str, ...]:
        """Return the measures that the user asked for, of the long run or else of runs of limited length."""
        return _checks.selection(measures, self.measures)

    def _recurrences(self, measures: tuple[str, ...], totals: Floats) -> list[Recurrence] | None:
        """Return what a long run with these totals must average over, or None if no time in it is fixed."""
        return None

    @property
    def _counts(self) -> Collection[str]:
        """The measures whose values are whole numbers, so that the time at each can be kept."""
        return ()

    @property
    def _conditions(self) -> Collection[str]:
        """The measures that are evidently 0 or 1, for which it costs little to ask whether they are rare."""
        return ()

    def _runs(self, request: Request) -> Engine:
        """Lower the model for independent runs over a window. By default, its reward rates are traced."""
        assert request.window is not None
        engine = self._engine(Request("reward_rates", request.measures))
        return traced_runs(engine, request.window, self._counts if request.quantiles else ())

    def _goals(self, question: Question) -> Goals:
        """Lower the model for a rare event or a first passage. By default, those must be its measures."""
        return named_goals(self.measures, self._engine, question)


def require_model(model: object) -> Model:
    """Return `model` if it is one."""
    if not isinstance(model, Model):
        raise TypeError(
            f"expected a steadysim model, not {type(model).__name__}; wrap a matrix of rates as "
            "CTMC(rates, rewards=...), and pass recorded values to analyze()"
        )
    return model
