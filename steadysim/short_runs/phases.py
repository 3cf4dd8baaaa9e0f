"""The parts of a regenerative cycle."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from steadysim import _checks
from steadysim.errors import ModelError


@dataclass(frozen=True)
class Phase:
    """A part of a cycle that can be sampled on its own.

    Parameters
    ----------
    sample : callable
        ``sample(rng, size)`` takes a NumPy generator and returns two arrays, the rewards and the
        lengths of `size` independent copies of the phase.

    Examples
    --------
    >>> import steadysim as ss
    >>> def repair(rng, size):
    ...     hours = rng.lognormal(size=size)
    ...     return 50 * hours, hours
    >>> phase = ss.Phase(repair)
    """

    sample: Callable[[np.random.Generator, int], tuple[ArrayLike, ArrayLike]]

    def __post_init__(self) -> None:
        if not callable(self.sample):
            raise TypeError(f"a Phase takes a function sample(rng, size), not {self.sample!r}")


@dataclass(frozen=True, kw_only=True)
class KnownPhase:
    """A part of a cycle whose means are known, so that it needs no sampling.

    Parameters
    ----------
    reward : float
        The mean of the total reward earned during the phase (not a rate).
    length : float
        Its mean length.

    Examples
    --------
    >>> import steadysim as ss
    >>> ss.KnownPhase(reward=0, length=2)
    KnownPhase(reward=0.0, length=2.0)
    """

    reward: float
    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "reward", _checks.real("reward", self.reward, ModelError))
        object.__setattr__(self, "length", _checks.non_negative("length", self.length, ModelError))


class Phases(Sequence[Phase | KnownPhase]):
    """The phases of a cycle in order, with a way to sample whole cycles if there is one.

    Parameters
    ----------
    phases : iterable of Phase and KnownPhase
        At least one.
    whole_cycle : Phase, optional
        Samples all the phases in a row, with whatever dependence they have.

    Examples
    --------
    >>> import steadysim as ss
    >>> len(ss.Phases([ss.KnownPhase(reward=0, length=2), ss.KnownPhase(reward=5, length=1)]))
    2
    """

    def __init__(self, phases: Iterable[Phase | KnownPhase], *, whole_cycle: Phase | None = None) -> None:
        if not isinstance(phases, Iterable):
            raise TypeError(f"phases must be a list of Phase and KnownPhase, not {type(phases).__name__}")
        self._phases = tuple(phases)
        if not self._phases:
            raise ModelError("a cycle needs at least one phase")
        for index, phase in enumerate(self._phases):
            if not isinstance(phase, Phase | KnownPhase):
                raise TypeError(f"phases[{index}] must be Phase(sample) or a KnownPhase, not {phase!r:.80}")
        if whole_cycle is not None and not isinstance(whole_cycle, Phase):
            raise TypeError(f"whole_cycle must be Phase(sample), not {whole_cycle!r:.80}")
        self._whole_cycle = whole_cycle

    @property
    def whole_cycle(self) -> Phase | None:
        """The sampler of whole cycles."""
        return self._whole_cycle

    @overload
    def __getitem__(self, index: int) -> Phase | KnownPhase: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Phase | KnownPhase]: ...
    def __getitem__(self, index: int | slice) -> Phase | KnownPhase | Sequence[Phase | KnownPhase]:
        return self._phases[index]

    def __len__(self) -> int:
        return len(self._phases)

    def __repr__(self) -> str:
        return f"Phases({list(self._phases)!r}, whole_cycle={self._whole_cycle!r})"
