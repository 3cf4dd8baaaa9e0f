"""Formulas that know which of their terms add and which take away, so that a net rate can be split."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from steadysim.models.formulas.parser import LONGEST

# "Later than 0" is from this time on.
AT_ONCE = 1e-300


class Term(NamedTuple):
    """A formula that can be an operand as it stands. It equals `gain` less `loss`."""

    text: str
    # Either may be empty, for nothing. What cannot be seen into, such as a power, counts as a gain.
    gain: str
    loss: str = ""
    # Its value, if that never changes.
    value: float | None = None
    # "count" for a sum of species, "limit" for a fixed number, and "room" for the gap between the two.
    shape: Literal["", "count", "room", "limit"] = ""


def number(value: float) -> str:
    """Return a number as an operand."""
    return f"({value!r})" if math.copysign(1, value) < 0 else repr(value).removesuffix(".0")


def plain(text: str) -> Term:
    """Return a formula that is taken to be never negative."""
    return Term(text, text)


def constant(value: float, text: str = "", *, limit: bool = True) -> Term:
    """Return a fixed value. Unless it is a species, it may be a `limit` on a count."""
    text = text or number(value)
    return Term(text, text * (value > 0), f"(-{text})" * (value < 0), value, "limit" if limit else "")


def negated(term: Term) -> Term:
    """Return minus a term."""
    return Term(f"(-{term.text})", term.loss, term.gain)


def added(terms: Sequence[Term]) -> Term:
    """Return a sum."""
    texts, gains, losses = zip(*(term[:3] for term in terms), strict=True)
    counts = all(term.shape == "count" for term in terms)
    return Term(
        _joined("+", texts), _joined("+", gains), _joined("+", losses), None, "count" if counts else ""
    )


def subtracted(left: Term, right: Term) -> Term:
    """Return a difference."""
    room = (left.shape, right.shape) in (("limit", "count"), ("room", "count"), ("count", "limit"))
    return added([left, negated(right)])._replace(
        text=f"({left.text} - {right.text})", shape="room" if room else ""
    )


def multiplied(terms: Sequence[Term]) -> Term:
    """Return a product. A factor such as (A - 1) or (N - I) counts what can react, so it is no net rate."""
    text = _joined("*", [term.text for term in terms])
    signed = [term for term in terms if term.loss and term.shape != "room"]
    if not signed:
        return plain(text)
    gain, loss = (
        _joined("*", [term.text for term in terms if not term.loss or term.shape == "room"]) or "1",
        "",
    )
    for term in signed:
        if len(gain) + len(loss) <= LONGEST:
            gain, loss = (
                _joined("+", [_times(gain, term.gain), _times(loss, term.loss)]),
                _joined("+", [_times(gain, term.loss), _times(loss, term.gain)]),
            )
    return Term(text, gain, loss)


def divided(above: Term, below: Term) -> Term:
    """Return a quotient. What varies below the line is taken to be positive."""
    text = f"({above.text} / {below.text})"
    inverse = f"(1 / {below.text})"
    negative = below.value is not None and below.value < 0
    found = multiplied([above, Term(inverse, "", f"(-{inverse})") if negative else plain(inverse)])
    return found._replace(text=text) if found.loss else plain(text)


def chosen(tests: Sequence[Term], branches: Sequence[Term]) -> Term:
    """Return the first branch whose test holds, or else the last."""

    def chain(values: Sequence[str]) -> str:
        pieces = (f"{value or 0} if {test.text} else " for value, test in zip(values, tests, strict=False))
        return f"({''.join(pieces)}{values[-1] or 0})"

    texts, gains, losses = zip(*(term[:3] for term in branches), strict=True)
    return Term(chain(texts), chain(gains), chain(losses)) if any(losses) else plain(chain(texts))


def _times(left: str, right: str) -> str:
    return left and right and f"({left} * {right})"


def _joined(operator: str, texts: Sequence[str]) -> str:
    present = [text for text in texts if text]
    return "".join(present) if len(present) < 2 else f"({f' {operator} '.join(present)})"
