"""Distributions that are made of others, or of values in order."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steadysim._typing import Floats
from steadysim.dists.base import CoreLaw, Distribution
from steadysim.dists.families import checked_probabilities, discrete, plain_numbers
from steadysim.dists.foreign import as_distribution
from steadysim.errors import ModelError

_MOST_PARTS, _DEEPEST = 1000, 16


class _Compound(Distribution):
    parts: tuple[Distribution, ...]
    # The distributions within it at any depth, and that depth.
    _size: int
    _depth: int

    def __init__(self, parts: Iterable[Any]) -> None:
        name = type(self).__name__
        if not isinstance(parts, Iterable) or isinstance(parts, str | Mapping):
            raise ModelError(f"parts must be a list of distributions, as in {name}([a, b])")
        found = tuple(
            as_distribution(f"part {i} of {name}", part)
            for i, part in zip(range(_MOST_PARTS + 1), parts, strict=False)
        )
        inner = [part for part in found if isinstance(part, _Compound)]
        size, depth = (
            len(found) + sum(part._size for part in inner),
            1 + max((part._depth for part in inner), default=0),
        )
        if not 0 < size <= _MOST_PARTS or depth > _DEEPEST:
            raise ModelError(
                f"{name} takes from 1 to {_MOST_PARTS:,} parts in all, nested at most {_DEEPEST} deep"
            )
        if any(isinstance(part, Sequential) for part in found):
            raise ModelError(
                f"the parts of {name} are drawn independently, so none can be Sequential; use Empirical"
            )
        vars(self).update(parts=found, _size=size, _depth=depth)


class Sum(_Compound):
    """The sum of an independent draw from each of `parts`, such as a fixed time plus a random one.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Sum([dists.Deterministic(value=2), dists.Exponential(mean=3)]).mean
    5.0
    """

    def __init__(self, parts: Iterable[Any]) -> None:
        super().__init__(parts)
        low, high = (math.fsum(ends) for ends in zip(*(part.support for part in self.parts), strict=True))
        self._define(
            {"parts": self.parts},
            CoreLaw("sum", parts=tuple(part._law for part in self.parts)),
            math.fsum(part.mean for part in self.parts),
            math.fsum(part.variance for part in self.parts),
            (low, high),
            min(part.finite_moments for part in self.parts),
        )

    @property
    def _atoms(self) -> Floats:
        """The least such value, and the steps by which the others differ from it."""
        atoms = [part._atoms for part in self.parts]
        if not all(map(len, atoms)):
            return np.empty(0)
        return np.concatenate([[sum(each.min() for each in atoms)], *(each[each > 0] for each in atoms)])

    @property
    def _whole(self) -> bool:
        return all(part._whole for part in self.parts)

    def _upper_quantiles(self, chances: Floats) -> Floats:
        # Far out, one part is large and the others are ordinary.
        excess = [part._upper_quantiles(chances) - min(part.mean, 1e100) for part in self.parts]
        return np.asarray(np.max(excess, axis=0) + min(self.mean, 1e100))


class Mixture(_Compound):
    """With chance ``probabilities[i]``, a draw from ``parts[i]``.

    Examples
    --------
    >>> from steadysim import dists
    >>> quick, slow = dists.Exponential(mean=1), dists.Lognormal(mean=11, sd=4)
    >>> round(dists.Mixture([quick, slow], probabilities=[0.9, 0.1]).mean, 9)
    2.0
    """

    probabilities: tuple[float, ...]

    def __init__(self, parts: Iterable[Any], *, probabilities: ArrayLike) -> None:
        super().__init__(parts)
        chances = checked_probabilities(probabilities, "parts", len(self.parts))
        vars(self).update(probabilities=tuple(chances.tolist()))
        shares, drawn = zip(*self._branches, strict=True)
        mean = math.fsum(share * part.mean for share, part in self._branches)
        spreads = (share * (part.variance + (part.mean - mean) ** 2) for share, part in self._branches)
        self._define(
            {"parts": self.parts, "probabilities": self.probabilities},
            CoreLaw("mixture", weights=shares, parts=tuple(part._law for part in drawn)),
            mean,
            math.fsum(spreads) if mean < math.inf else math.inf,
            (min(part.support[0] for part in drawn), max(part.support[1] for part in drawn)),
            min(part.finite_moments for part in drawn),
        )

    @property
    def _branches(self) -> list[tuple[float, Distribution]]:
        total = math.fsum(self.probabilities)
        return [
            (chance / total, part)
            for chance, part in zip(self.probabilities, self.parts, strict=True)
            if chance
        ]

    @property
    def _atoms(self) -> Floats:
        return np.concatenate([part._atoms for _, part in self._branches])

    @property
    def _whole(self) -> bool:
        return all(part._whole for _, part in self._branches)

    def _upper_quantiles(self, chances: Floats) -> Floats:
        # Far out, one branch holds nearly all of the tail.
        tails = [
            (chances < share) * part._upper_quantiles(np.minimum(chances / share, 0.999))
            for share, part in self._branches
        ]
        return np.asarray(np.max(tails, axis=0))


class Sequential(Distribution):
    """Given `values` in order, and then again: the gaps between appointments, or a recorded trace.

    Every run starts at the first value. Each class at each station goes through them by itself: a
    patience is taken on joining, and a service time when service begins. A long run is an average over whole
    passes through the values, and is flagged if it is too short for that.

    Examples
    --------
    >>> from steadysim import dists
    >>> dists.Sequential(values=[1, 2, 6]).sample(4)
    array([1., 2., 6., 1.])
    """

    values: tuple[float, ...]

    def __init__(self, *, values: ArrayLike) -> None:
        times = plain_numbers("values", values)
        arguments = {"values": tuple(times.tolist())}
        self._define(arguments, CoreLaw("sequence", times), *discrete(times, np.ones(len(times)))[1:])
        vars(self).update(arguments)
