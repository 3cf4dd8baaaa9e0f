"""The ways to write down what can happen in a population model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from steadysim import _checks
from steadysim._described import Described
from steadysim._scipy import is_scipy
from steadysim.errors import ModelError
from steadysim.models.formulas.parser import NAME
from steadysim.models.population.effects import Burst, burst_of

LARGEST_CHANGE = 10**12
HIGHEST_ORDER = 100

_TERM = re.compile(rf"(?:([0-9]{{1,13}})\s*(?:\*\s*)?)?({NAME})")
_NAME = re.compile(NAME)
_ARROW = re.compile("-->|->|→")
_NOTHING = ("0", "", "∅")
_NO_ITEMS: Mapping[str, Any] = MappingProxyType({})
# The time is one of a state's coordinates, which stay below 2**53.
_LATEST = 1e15


class Transition(Described):
    """Something that happens at a rate, and changes some counters.

    It is disabled wherever it would make a counter negative.

    Parameters
    ----------
    rate : float or str
        A number or a formula. It is the whole rate: nothing multiplies it by a count.
    change : mapping of str to int, optional
        What one firing adds to each counter that it changes. A discrete SciPy distribution adds a random
        burst, which is never negative.
    set : mapping of str to str, optional
        A formula for the new count of each of some other counters. All read the state before the firing.
        A value that is negative or not a whole number is an error.
    when : str, optional
        A formula. The transition is disabled wherever this is 0 (false).
    name : str, optional
        Makes the transition a measure: its firings per unit time.

    Examples
    --------
    >>> from steadysim import Transition
    >>> print(Transition("mu * min(n, c)", {"n": -1}, name="served"))
    served: n -1 at rate mu * min(n, c)
    >>> print(Transition(0.1, set={"n": "floor(n / 2)"}))
    n = floor(n / 2) at rate 0.1
    """

    _order_matters = False

    rate: float | str
    change: Mapping[str, Any]
    set: Mapping[str, str | float]
    when: str | None
    name: str | None
    # The two parts of `change`.
    _amounts: Mapping[str, int]
    _bursts: Mapping[str, Burst]

    def __init__(
        self,
        rate: float | str,
        change: Mapping[str, Any] | None = None,
        *,
        set: Mapping[str, str | float] | None = None,
        when: str | None = None,
        name: str | None = None,
    ) -> None:
        change = {} if change is None else change
        if not isinstance(change, Mapping):
            raise ModelError(
                f"change must map counters to whole numbers, such as {{'n': -1}}, not {change!r}"
            )
        if when is not None and not isinstance(when, str):
            raise ModelError(f"when must be a formula in a string, such as 'n < 10', not {when!r}")
        _check_name(name)
        amounts, bursts, formulas = {}, {}, {} if set is None else _assignments(set)
        for counter, amount in change.items():
            if counter in formulas:
                raise ModelError(f"{counter!r} is in both change and set; write its whole new count in set")
            if is_scipy(amount):
                bursts[counter] = burst_of(f"the change of {counter!r}", amount)
                continue
            number = _checks.real(f"the change of {counter!r}", amount, ModelError)
            if not number.is_integer() or abs(number) > LARGEST_CHANGE:
                raise ModelError(
                    f"the change of {counter!r} must be a whole number within ±1e12, not {amount!r}"
                )
            amounts[counter] = int(number)
        change = {counter: amounts.get(counter, given) for counter, given in change.items()}
        arguments = {"rate": _rate("a rate", rate), "change": change, "set": formulas or None}
        arguments |= {"when": when, "name": name}
        views = {"change": MappingProxyType(change), "set": MappingProxyType(formulas)}
        self._describe(arguments, **(arguments | views), _amounts=amounts, _bursts=bursts)

    def _effect(self) -> str:
        parts = [f"{counter} {amount:+}" for counter, amount in self._amounts.items()]
        parts += [
            f"{counter} + a burst of mean {b.sizes @ b.chances:.4g}" for counter, b in self._bursts.items()
        ]
        return ", ".join([*parts, *_written_assignments(self.set)]) or "no change"

    def __str__(self) -> str:
        label = "" if self.name is None else f"{self.name}: "
        guard = "" if self.when is None else f" when {self.when}"
        return f"{label}{self._effect()} at rate {_written(self.rate)}{guard}"

    def __repr__(self) -> str:
        first, second, *options = self._arguments.items()
        given = "".join(f", {option}={value!r}" for option, value in options)
        return f"{type(self).__name__}({first[1]!r}, {second[1]!r}{given})"


class Reaction(Transition):
    """A transition with mass-action kinetics, written as a chemical equation.

    ``2 A + B -> C`` has the rate ``constant * A * (A - 1) * B``. There is no factor 1/2: halve a
    constant that is given per unordered pair.

    Parameters
    ----------
    equation : str
        Reactants, ``->``, products. An empty side is ``0``. At most 100 molecules react at once.
    constant : float or str
        A number, or a formula such as the name of a parameter.
    name : str, optional
        Makes the reaction a measure: its firings per unit time.

    Examples
    --------
    >>> from steadysim import Reaction
    >>> print(Reaction("2 A + B -> C", 0.5))
    2 A + B -> C at rate 0.5 * A * (A - 1) * B
    """

    equation: str
    constant: float | str
    _species: tuple[str, ...]
    _reactants: Mapping[str, int]

    def __init__(self, equation: str, constant: float | str, *, name: str | None = None) -> None:
        sides = _ARROW.split(equation) if isinstance(equation, str) else []
        if len(sides) != 2 or "<" in equation:
            raise ModelError(
                f"a reaction is written with one arrow, as in '2 A + B -> C', not {equation!r}; write a "
                "reversible one as two reactions"
            )
        reactants, products = (_species(side, equation) for side in sides)
        if sum(reactants.values()) > HIGHEST_ORDER:
            raise ModelError(
                f"in {equation!r}: at most {HIGHEST_ORDER} molecules can react; use a Transition"
            )
        if not (type(constant) is float and 0 <= constant < 1e300):
            constant = _rate(f"the constant of {equation!r}", constant)
        _check_name(name)
        simple = not isinstance(constant, str) or _NAME.fullmatch(constant)
        factors, net = [_written(constant) if simple else f"({constant})"], {}
        for species, order in reactants.items():
            factors += [f"({species} - {used})" if used else species for used in range(order)]
            net[species] = -order
        for species, count in products.items():
            if count > LARGEST_CHANGE:
                raise ModelError(
                    f"the change of {species!r} must be a whole number within ±1e12, not {count}"
                )
            net[species] = net.get(species, 0) + count
        # A network may have very many reactions, so what needs no check does not go through Transition's.
        amounts = {species: amount for species, amount in net.items() if amount}
        arguments = {"equation": equation, "constant": constant, "name": name}
        self._describe(
            arguments,
            **arguments,
            rate=" * ".join(factors),
            change=MappingProxyType(amounts),
            set=_NO_ITEMS,
            when=None,
            _amounts=amounts,
            _bursts=_NO_ITEMS,
            _species=tuple(net),
            _reactants=reactants,
        )

    def _effect(self) -> str:
        return " ".join(self.equation.split())


class Event(Described):
    """Something that happens at once: whenever a condition turns true, or at a time.

    A condition that holds at the start has not turned true. Events that turn true together all read the
    same state, and where they set the same counter the later one wins. They may trigger further events.

    Parameters
    ----------
    when : str, optional
        A formula. Give this or `at`.
    at : float, optional
        A time after 0.
    set : mapping of str to str
        A formula for the new count of each counter that the event changes.

    Examples
    --------
    >>> from steadysim import Event
    >>> print(Event(when="X > 30", set={"X": 0}))
    X = 0 when X > 30
    """

    _order_matters = False

    when: str | None
    at: float | None
    set: Mapping[str, str | float]

    def __init__(
        self, *, when: str | None = None, at: float | None = None, set: Mapping[str, str | float]
    ) -> None:
        if (when is None) == (at is None):
            raise ModelError("an event needs either when=, such as 'X > 30', or a time at=, and not both")
        if when is not None and not isinstance(when, str):
            raise ModelError(f"when must be a formula in a string, such as 'X > 30', not {when!r}")
        if at is not None and (at := _checks.positive("at", at, ModelError)) > _LATEST:
            raise ModelError(f"at must be below {_LATEST:g}; use a longer unit of time")
        if not (formulas := _assignments(set)):
            raise ModelError("set must give at least one counter a new count, as in {'X': 0}")
        self._describe(
            {"when": when, "at": at, "set": formulas}, when=when, at=at, set=MappingProxyType(formulas)
        )

    def __str__(self) -> str:
        moment = f"when {self.when}" if self.at is None else f"at time {_written(self.at)}"
        return f"{', '.join(_written_assignments(self.set))} {moment}"


def _check_name(name: object) -> None:
    if name is not None and not (isinstance(name, str) and name):
        raise ModelError(f"the name of a transition must be a non-empty string, not {name!r}")


def _assignments(given: object) -> dict[str, str | float]:
    if not isinstance(given, Mapping):
        raise ModelError(f"set must map counters to formulas, such as {{'n': 'floor(n / 2)'}}, not {given!r}")
    return {
        counter: value
        if isinstance(value, str)
        else _checks.count(f"set[{counter!r}], unless a formula in a string,", value, ModelError, minimum=0)
        for counter, value in given.items()
    }


def _written_assignments(formulas: Mapping[str, str | float]) -> list[str]:
    return [f"{counter} = {_written(formula)}" for counter, formula in formulas.items()]


def _rate(what: str, rate: object) -> float | str:
    if isinstance(rate, str):
        return rate
    if callable(rate):
        raise ModelError(
            f"{what} must be a number or a formula in a string, such as 'mu * n', not a function"
        )
    return _checks.non_negative(what, rate, ModelError)


def _written(rate: float | str) -> str:
    return rate if isinstance(rate, str) else repr(rate).removesuffix(".0")


def _species(side: str, equation: str) -> dict[str, int]:
    counts: dict[str, int] = {}
    for term in [] if side.strip() in _NOTHING else side.split("+"):
        found = _TERM.fullmatch(term.strip())
        if found is None:
            raise ModelError(
                f"in {equation!r}: {term.strip()!r} is not a species with an optional count before it, "
                "such as 'A' or '2 A'"
            )
        counts[found[2]] = counts.get(found[2], 0) + int(found[1] or 1)
    return counts
