"""The two ways to write down what can happen in a population model."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from types import MappingProxyType

from steadysim import _checks
from steadysim._described import Described
from steadysim.errors import ModelError
from steadysim.models.population.formulas import NAME

LARGEST_CHANGE = 10**12
HIGHEST_ORDER = 100

_TERM = re.compile(rf"(?:([0-9]{{1,13}})\s*(?:\*\s*)?)?({NAME})")
_ARROW = re.compile("-->|->|→")
_NOTHING = ("0", "", "∅")


class Transition(Described):
    """Something that happens at a rate, and changes some counters.

    It is disabled wherever it would make a counter negative.

    Parameters
    ----------
    rate : float or str
        A number or a formula. It is the whole rate: nothing multiplies it by a count.
    change : mapping of str to int
        What one firing adds to each counter that it changes.
    when : str, optional
        A formula. The transition is disabled wherever this is 0 (false).
    name : str, optional
        Makes the transition a measure: its firings per unit time.

    Examples
    --------
    >>> from steadysim import Transition
    >>> print(Transition("mu * min(n, c)", {"n": -1}, name="served"))
    served: n -1 at rate mu * min(n, c)
    """

    _order_matters = False

    rate: float | str
    change: Mapping[str, int]
    when: str | None
    name: str | None

    def __init__(
        self,
        rate: float | str,
        change: Mapping[str, int],
        *,
        when: str | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(change, Mapping):
            raise ModelError(
                f"change must map counters to whole numbers, such as {{'n': -1}}, not {change!r}"
            )
        if when is not None and not isinstance(when, str):
            raise ModelError(f"when must be a formula in a string, such as 'n < 10', not {when!r}")
        if name is not None and not (isinstance(name, str) and name):
            raise ModelError(f"the name of a transition must be a non-empty string, not {name!r}")
        amounts = {}
        for counter, amount in change.items():
            number = _checks.real(f"the change of {counter!r}", amount, ModelError)
            if not number.is_integer() or abs(number) > LARGEST_CHANGE:
                raise ModelError(
                    f"the change of {counter!r} must be a whole number within ±1e12, not {amount!r}"
                )
            amounts[counter] = int(number)
        arguments = {"rate": _rate("a rate", rate), "change": amounts, "when": when, "name": name}
        self._describe(arguments, **(arguments | {"change": MappingProxyType(amounts)}))

    def _effect(self) -> str:
        return ", ".join(f"{counter} {amount:+}" for counter, amount in self.change.items()) or "no change"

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

    def __init__(self, equation: str, constant: float | str, *, name: str | None = None) -> None:
        sides = _ARROW.split(equation) if isinstance(equation, str) else []
        if len(sides) != 2 or "<" in equation:
            raise ModelError(
                f"a reaction is written with one arrow, as in '2 A + B -> C', not {equation!r}; write a "
                "reversible one as two reactions"
            )
        reactants, products = (_species(side, equation) for side in sides)
        if reactants.total() > HIGHEST_ORDER:
            raise ModelError(
                f"in {equation!r}: at most {HIGHEST_ORDER} molecules can react; use a Transition"
            )
        constant = _rate(f"the constant of {equation!r}", constant)
        simple = not isinstance(constant, str) or re.fullmatch(NAME, constant)
        factors = [_written(constant) if simple else f"({constant})"]
        for species, order in reactants.items():
            factors += [f"({species} - {used})" if used else species for used in range(order)]
        change = {species: products[species] - reactants[species] for species in (*reactants, *products)}
        super().__init__(" * ".join(factors), {key: net for key, net in change.items() if net}, name=name)
        arguments = {"equation": equation, "constant": constant, "name": name}
        self._describe(arguments, **arguments, _species=tuple(change))

    def _effect(self) -> str:
        return " ".join(self.equation.split())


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


def _species(side: str, equation: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for term in [] if side.strip() in _NOTHING else side.split("+"):
        found = _TERM.fullmatch(term.strip())
        if found is None:
            raise ModelError(
                f"in {equation!r}: {term.strip()!r} is not a species with an optional count before it, "
                "such as 'A' or '2 A'"
            )
        counts[found[2]] += int(found[1] or 1)
    return counts
