"""The exceptions and the warning that steadysim raises."""

from __future__ import annotations

from typing import Any


class ModelError(ValueError):
    """A model's description, or a question put to it, is not valid."""


class UnknownNameError(ModelError, KeyError):
    """A measure or other name does not exist. It is a KeyError too, as mappings promise."""

    def __str__(self) -> str:
        return str(self.args[0])


class NoSteadyStateError(ModelError):
    """The model has no single long-run behaviour to estimate."""


class DataError(ValueError):
    """Recorded or saved data cannot be used as given."""


class SimulationError(RuntimeError):
    """A path reached a state from which the model cannot go on."""


class DeadlockError(SimulationError):
    """Customers each wait for something that another of them holds."""


class SteadyStateWarning(UserWarning):
    """An estimate is not reliable, or the precision asked for was not reached."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run.

    Attributes
    ----------
    result : Result, Estimate or None
        What the interrupted function would have returned for the work done so far, or None if
        there was too little.
    """

    def __init__(self, result: Any = None) -> None:
        super().__init__()
        self.result = result

    def __str__(self) -> str:
        if self.result is None:
            return "stopped before there was an estimate"
        return "the work so far is in this exception's .result"
