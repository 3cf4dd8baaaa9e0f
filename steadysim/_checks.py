"""Checks on arguments, with messages that name the argument and the remedy."""

from __future__ import annotations

import difflib
import importlib
import math
import numbers
from collections.abc import Collection, Iterable
from types import ModuleType

import numpy as np

from steadysim.errors import DataError, ModelError, UnknownNameError

# Whole numbers up to here are exact as floats, which is how the core holds them.
LARGEST_COUNT = 2**53
# Sampled values and times must leave room for sums of their squares.
LARGEST_VALUE = 1e100


def real(name: str, value: object, error: type[ValueError] = ValueError) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise error(f"{name} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise error(f"{name} must be finite, not {number}")
    return number


def positive(name: str, value: object, error: type[ValueError] = ValueError) -> float:
    """Return `value` as a finite float above zero."""
    number = real(name, value, error)
    if number <= 0:
        raise error(f"{name} must be positive, not {value!r}")
    return number


def non_negative(name: str, value: object, error: type[ValueError] = ValueError) -> float:
    """Return `value` as a finite float, zero or above."""
    number = real(name, value, error)
    if number < 0:
        raise error(f"{name} must not be negative, but is {value!r}")
    return number


def count(name: str, value: object, error: type[ValueError] = ValueError, *, minimum: int = 1) -> int:
    """Return `value` as an int of at least `minimum`. Whole floats such as 1e6 pass."""
    number = real(name, value, error)
    if not number.is_integer() or not minimum <= number <= LARGEST_COUNT:
        raise error(f"{name} must be a whole number from {minimum} to 2**53, not {value!r}")
    return int(number)


def fraction(name: str, value: object) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    # Every estimate and interval checks its level, so the usual case is made quick.
    number = value if type(value) is float and 0 < value < 1 else real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95, not {value!r}")
    return number


def choice(name: str, value: object, options: Collection[str], error: type[ValueError] = ValueError) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise error(f"{name} must be one of {listing(options)}, not {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False. A string such as "no" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.80}")
    return bool(value)


def function(name: str, value: object, of: str) -> None:
    """Refuse a `value` that cannot be called."""
    if not callable(value):
        raise TypeError(f"{name} must be a function of {of}, not {value!r:.80}")


def saved_format(what: str, version: object, newest: int) -> None:
    """Refuse saved data in a format that this release cannot read."""
    if type(version) is not int or not 1 <= version <= newest:
        raise DataError(
            f"{what} was saved in format {version!r:.40}, but this release reads up to {newest}; "
            "upgrade steadysim"
        )


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the reprs of `items`, cut short after `most` of them."""
    everything = list(items)
    shown = ", ".join(repr(item) for item in everything[:most])
    return shown if len(everything) <= most else f"{shown} and {len(everything) - most:,} more"


def unknown_name(kind: str, name: object, known: Collection[str]) -> str:
    """Describe a name that is not among `known`, suggesting the nearest one."""
    if not known:
        return f"unknown {kind} {name!r}; there are none"
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], by_folded, n=1, cutoff=0.5)
    hint = f"did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"unknown {kind} {name!r}; {hint}choose from {listing(known)}"


def selection(measures: str | Iterable[str] | None, known: Collection[str]) -> tuple[str, ...]:
    """Return the measures asked for, each once and in order; None asks for all."""
    if measures is None:
        names = tuple(known)
    elif isinstance(measures, Iterable) and not isinstance(measures, str):
        names = tuple(measures)
    else:
        names = (measures,)
    valid = set(known)
    for name in names:
        if not isinstance(name, str) or name not in valid:
            raise UnknownNameError(unknown_name("measure", name, known))
    if not names:
        raise ModelError("there is no measure to estimate; name at least one, or give the model a reward")
    return tuple(dict.fromkeys(names))


def optional_module(name: str, *, purpose: str, install: str) -> ModuleType:
    """Import a package that the base install does not bring."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {name}; install it with: pip install {install}") from error
