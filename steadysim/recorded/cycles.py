"""The regenerative method for cycles that were recorded elsewhere."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from steadysim import _checks, _storage
from steadysim._core.accumulators import Cycles
from steadysim._typing import Floats
from steadysim.errors import DataError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import ROUNDING
from steadysim.estimators.means import CYCLE_GROUPS, cycle_accumulator, ratio_residuals, read_means
from steadysim.estimators.ratio import ESTIMATORS, estimate_ratio
from steadysim.estimators.spread import spread
from steadysim.estimators.sums import Layout, Ratio, Sums
from steadysim.recorded.columns import check_size
from steadysim.recorded.inputs import numeric
from steadysim.results.alerts import announce
from steadysim.results.result import Result

_MOST_MEASURES = 100_000


def regenerative(
    rewards: Any, lengths: Any, *, estimator: str = "classical", confidence_level: float = 0.95
) -> Estimate:
    """Estimate reward per unit time from independent cycles, by the textbook formulas.

    The intervals use normal quantiles and no adjustment for skewness, as in Crane and Iglehart (1975)
    and Iglehart (1975). `CycleAccumulator` gives the adjusted interval.

    Parameters
    ----------
    rewards, lengths : array_like
        The total reward and the length of each cycle.
    estimator : {"classical", "jackknife", "tin", "beale", "fieller"}
        The ratio of totals; three ways to remove its leading bias, of which Tin's (1965) and Beale's
        (1962) keep the classical standard error; or Fieller's (1954) interval and its midpoint.
    confidence_level : float, default 0.95
        The level of the interval.

    Returns
    -------
    Estimate
        Not reliable if a few cycles carry the variance, or Fieller's interval is unbounded.

    Examples
    --------
    >>> import numpy as np, steadysim as ss
    >>> up, down = np.random.default_rng(1).exponential([9, 1], size=(5000, 2)).T
    >>> round(ss.regenerative(up, up + down, estimator="tin").estimate, 2)
    0.9
    """
    _checks.choice("estimator", estimator, ESTIMATORS)
    level = _checks.fraction("confidence_level", confidence_level)
    lengths, rewards = _rows(numeric("rewards", rewards)[:, None], numeric("lengths", lengths)).T
    _require_cycles(len(lengths), lengths.sum())
    found = estimate_ratio(rewards, lengths, estimator, level)
    ratios, residuals = ratio_residuals(rewards[:, None], lengths[:, None])
    checked = spread(residuals).interim(0, found.estimate, level, rounding=ROUNDING * abs(ratios[0]))
    found = replace(checked, plain=checked.plain if checked.flat else found).estimate()
    if not checked.flat and not math.isfinite(found.half_width):
        text = "the interval is unbounded, because the mean length is too uncertain; record more cycles"
        found = found._warned(text, reliable=False)
    announce({"the ratio": found})
    return found


def _rows(rewards: Floats, lengths: Floats) -> Floats:
    if len(rewards) != len(lengths):
        raise DataError(
            f"there are {len(rewards):,} rewards but {len(lengths):,} lengths; give one per cycle"
        )
    if (lengths < 0).any():
        raise DataError(f"lengths is negative at row {(lengths < 0).argmax()}; are the arguments swapped?")
    return check_size(np.column_stack([lengths, rewards]))


def _require_cycles(count: int, length: float) -> None:
    if count < 2:
        raise DataError(f"an interval needs at least 2 cycles, and there are {count}")
    if length == 0:
        raise DataError("every cycle has length 0, so there is no rate to estimate")


@dataclass(frozen=True, eq=False)
class _Saved(_storage.Stored, kind="cycle_accumulator"):
    """Means, centered sums of squares and group totals, lengths first; and co-moments with the length."""

    names: tuple[str, ...]
    count: int
    means: Floats
    squares: Floats
    products: Floats
    groups: Floats


class CycleAccumulator:
    """Sums independent cycles in fixed memory, exactly as `steady_state` does.

    Accumulators from separate workers merge with ``+``, and can be pickled.

    Parameters
    ----------
    dimension : int
        The rewards in each cycle.
    names : sequence of str, optional
        Their measures' names; by default ``"value"``, or ``"value[0]"`` and so on for several.

    Examples
    --------
    >>> import numpy as np, steadysim as ss
    >>> up, down = np.random.default_rng(1).exponential([9, 1], size=(5000, 2)).T
    >>> first, second = ss.CycleAccumulator(1), ss.CycleAccumulator(1)
    >>> first.add(up[:2000], (up + down)[:2000])
    >>> second.add(up[2000:], (up + down)[2000:])
    >>> round((first + second).result()["value"].estimate, 2)
    0.9
    """

    def __init__(self, dimension: int, *, names: Sequence[str] | None = None) -> None:
        dimension = _checks.count("dimension", dimension)
        if dimension > _MOST_MEASURES:
            raise ValueError(f"dimension must be at most {_MOST_MEASURES:,}, not {dimension:,}")
        if names is None:
            names = ["value"] if dimension == 1 else [f"value[{index}]" for index in range(dimension)]
        listed = names if isinstance(names, Collection) and not isinstance(names, str) else ()
        self._layout = Layout({str(name): Ratio(column) for column, name in enumerate(listed, 1)})
        if not len(listed) == len(self._layout.ratios) == dimension:
            raise ValueError(f"names must be a list of {dimension} different names, not {names!r:.80}")
        # Column 0 is the length, and the rewards follow.
        self._cycles = cycle_accumulator(self._layout, dimension + 1)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the measures."""
        return tuple(self._layout.ratios)

    @property
    def dimension(self) -> int:
        """The rewards in each cycle."""
        return len(self._layout.ratios)

    @property
    def count(self) -> int:
        """The cycles so far."""
        return self._cycles.count

    def add(self, rewards: Any, lengths: Any) -> None:
        """Add one cycle, or n of them with `rewards` shaped (n, dimension). If refused, none is added."""
        rewards, lengths = numeric("rewards", rewards, (0, 1, 2)), numeric("lengths", lengths, (0, 1))
        shape = rewards.shape
        if rewards.ndim < 2:
            rewards = rewards.reshape((-1, 1) if self.dimension == 1 else (1, -1))
        if rewards.size or lengths.size:
            if rewards.shape[1] != self.dimension:
                raise DataError(f"rewards must be shaped (cycles, {self.dimension}), not {shape}")
            self._cycles.add(_rows(rewards, lengths.reshape(-1)))

    def result(self, *, confidence_level: float = 0.95) -> Result:
        """Return each reward per unit of length, with an interval adjusted for skewness."""
        level = _checks.fraction("confidence_level", confidence_level)
        sums = Sums(self._layout, self._cycles.groups)
        time = float(sums.groups[:, 0].sum())
        _require_cycles(self.count, time)
        estimates = {name: found.estimate() for name, found in read_means(sums, level, self._cycles).items()}
        announce(estimates)
        return Result(
            estimates,
            method="regenerative",
            time=time,
            cycles=self.count,
            converged=all(found.reliable for found in estimates.values()),
            confidence_level=level,
            _sums=sums,
        )

    def __add__(self, other: CycleAccumulator) -> Self:
        if not isinstance(other, CycleAccumulator):
            return NotImplemented
        if self.names != other.names:
            raise DataError(f"cannot merge {_checks.listing(self.names)} with {_checks.listing(other.names)}")
        merged = copy.copy(self)
        merged._cycles.merge(other._cycles)
        return merged

    def __radd__(self, other: int) -> Self:
        # sum() starts from 0.
        return copy.copy(self) if isinstance(other, int) and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CycleAccumulator) and (self.names, self._cycles) == (
            other.names,
            other._cycles,
        )

    def __getstate__(self) -> str:
        kept = self._cycles
        return _storage.dumps(
            _Saved(self.names, kept.count, kept.means, kept.squares, kept.products, kept.groups)
        )

    def __setstate__(self, state: str) -> None:
        with _storage.restoring("accumulator"):
            self._restore(_storage.loads(state, _Saved))

    def _restore(self, saved: _Saved) -> None:
        CycleAccumulator.__init__(self, len(saved.names), names=saved.names)
        groups = np.zeros(CYCLE_GROUPS * len(saved.means))
        groups[: saved.groups.size] = saved.groups.ravel()
        pairs = self._layout.numerators.tolist(), self._layout.denominators.tolist()
        cycles = Cycles.__new__(Cycles)
        cycles.__setstate__((saved.count, *pairs, saved.means, saved.squares, saved.products, groups))
        self._cycles = cycles

    def __repr__(self) -> str:
        return f"<CycleAccumulator of {self.count:,} cycles: {_checks.listing(self.names)}>"
