"""What a network does besides adding constants: assignments, bursts, events and changes by the clock."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from steadysim._checks import LARGEST_COUNT
from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.models.engine import EARLY
from steadysim.models.schedule import Schedule

MOST_SIZES = 2**16
# A uniform variate cannot choose a tail that is less likely than this.
_TAIL = 2.0**-53


class Burst(NamedTuple):
    """The sizes of a random change, and their chances."""

    sizes: Floats
    chances: Floats


def burst_of(what: str, distribution: Any) -> Burst:
    """Return the table of a discrete SciPy distribution."""
    wanted = f"{what} must be a whole number, or a discrete SciPy distribution such as scipy.stats.geom(0.1)"
    try:
        least, most = map(float, distribution.support())
        if least < 0:
            raise ModelError(f"{what} is random, so it must not be negative; to take away, use set=")
        tail = distribution.sf if hasattr(distribution, "sf") else distribution.ccdf
        if least + MOST_SIZES < most or not least.is_integer():
            quantile = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
            # Quantiles far out in a heavy tail can take SciPy without end to find, so that is not asked.
            least = float(quantile(_TAIL)) if distribution.cdf(least) < _TAIL else least
        ends = np.minimum(least + 2.0 ** np.arange(1, MOST_SIZES.bit_length()) - 1, most)
        with np.errstate(all="ignore"):
            last = next((end for end in ends if end == most or tail(end) <= _TAIL), ends[-1])
            sizes = np.arange(least, last + 1)
            chances = np.asarray(distribution.pmf(sizes), dtype=float)
    except ModelError:
        raise
    except (AttributeError, TypeError, ValueError, NotImplementedError):
        raise ModelError(wanted) from None
    if not least.is_integer() or not chances.sum() > 0:
        raise ModelError(wanted)
    if not (last == most or tail(last) <= 16 * _TAIL) or abs(chances.sum() - 1) > 1e-9:
        raise ModelError(
            f"{what} must have all its chance on {MOST_SIZES:,} consecutive whole numbers; cut off its tail, "
            "or count in larger units"
        )
    kept = (chances > 0) & (np.cumsum(chances[::-1])[::-1] > _TAIL)
    return Burst(sizes[kept], chances[kept] / chances[kept].sum())


class Trigger(NamedTuple):
    """An event: the node of its condition, the node that it assigns to each counter, and its name."""

    condition: int
    assignments: Mapping[int, int]
    label: str


class Timetable(NamedTuple):
    """A coordinate that follows a schedule, or else turns from 0 to 1 at a time."""

    counter: int
    course: Schedule | float

    @property
    def steps(self) -> tuple[Floats, Floats]:
        """When each step ends, and its value."""
        if isinstance(self.course, Schedule):
            return self.course._ends, np.array(self.course.values, dtype=float)
        return np.array([self.course, math.inf]), np.array([0.0, 1.0])


@dataclass(frozen=True)
class Effects:
    """A network's effects. It is false if there are none."""

    # By transition, and then by counter.
    assignments: Mapping[int, Mapping[int, int]] = field(default_factory=dict)
    bursts: Mapping[int, Mapping[int, Burst]] = field(default_factory=dict)
    events: tuple[Trigger, ...] = ()
    # Their coordinates come after the user's counters, and are followed by the time.
    timelines: tuple[Timetable, ...] = ()
    ranges: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    # For the long run, when the schedules repeat together.
    period: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.assignments or self.bursts or self.events or self.timelines)

    def sources(self) -> Iterator[tuple[int, int]]:
        """Yield each counter that is assigned to, with the node that it gets."""
        for assignments in (*self.assignments.values(), *(event.assignments for event in self.events)):
            yield from assignments.items()

    @property
    def nodes(self) -> list[int]:
        """All that the effects read."""
        return [node for _, node in self.sources()] + [event.condition for event in self.events]

    @cached_property
    def assigned(self) -> frozenset[int]:
        """The counters that can jump to anywhere."""
        return frozenset(counter for counter, _ in self.sources()) | {line.counter for line in self.timelines}

    @cached_property
    def counters(self) -> frozenset[int]:
        """The counters of which the stoichiometry does not tell all."""
        return self.assigned.union(*self.bursts.values())

    def range_of(self, counter: int) -> tuple[float, float]:
        """Return the least and the greatest count that a counter may be given."""
        return self.ranges.get(counter, (0.0, float(LARGEST_COUNT)))

    def without(self, ignored: Collection[int]) -> Effects:
        """Return the effects that leave some counters alone."""

        def kept(by_counter: Mapping[int, Any]) -> dict[int, Any]:
            return {counter: each for counter, each in by_counter.items() if counter not in ignored}

        return replace(
            self,
            assignments={key: own for key, each in self.assignments.items() if (own := kept(each))},
            bursts={key: own for key, each in self.bursts.items() if (own := kept(each))},
            events=tuple(
                event._replace(assignments=own) for event in self.events if (own := kept(event.assignments))
            ),
        )

    def arrays(
        self, counters: int, order: list[int], register: Mapping[int, int], instructions: int
    ) -> tuple[Any, ...]:
        """Return the arguments of the core's `Effects`, for a program with its transitions in this order."""
        owners = [self.assignments.get(index, {}) for index in order]
        owners += [event.assignments for event in self.events]
        pairs = [(counter, register[node]) for owner in owners for counter, node in owner.items()]
        return (
            instructions,
            np.array([self.range_of(counter) for counter in range(counters)]),
            np.cumsum([0, *map(len, owners)]),
            np.array(pairs, dtype=np.uint32),
            np.array([register[event.condition] for event in self.events], dtype=np.uint32),
            [
                (place, (counter, burst.sizes, np.cumsum(burst.chances)))
                for place, index in enumerate(order)
                for counter, burst in self.bursts.get(index, {}).items()
            ],
            [(line.counter, EARLY * line.steps[0], line.steps[1]) for line in self.timelines],
            EARLY * self.period,
        )
