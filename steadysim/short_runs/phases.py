"""The parts of a regenerative cycle."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from steadysim import _checks
from steadysim._described import Described
from steadysim.errors import ModelError

Sampler: TypeAlias = Callable[[np.random.Generator, int], tuple[ArrayLike, ArrayLike]]


class Phase(Described):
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

    sample: Sampler

    def __init__(self, sample: Sampler) -> None:
        if not callable(sample):
            raise TypeError(f"a Phase takes a function sample(rng, size), not {sample!r}")
        self._describe({"sample": sample}, sample=sample)


class KnownPhase(Described):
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

    def __init__(self, *, reward: float, length: float) -> None:
        arguments = {
            "reward": _checks.real("reward", reward, ModelError),
            "length": _checks.non_negative("length", length, ModelError),
        }
        self._describe(arguments, **arguments)


class Phases(Described, Sequence[Phase | KnownPhase]):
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

    whole_cycle: Phase | None
    _phases: tuple[Phase | KnownPhase, ...]

    def __init__(self, phases: Iterable[Phase | KnownPhase], *, whole_cycle: Phase | None = None) -> None:
        if not isinstance(phases, Iterable):
            raise TypeError(f"phases must be a list of Phase and KnownPhase, not {type(phases).__name__}")
        parts = tuple(phases)
        if not parts:
            raise ModelError("a cycle needs at least one phase")
        for index, phase in enumerate(parts):
            if not isinstance(phase, Phase | KnownPhase):
                raise TypeError(f"phases[{index}] must be Phase(sample) or a KnownPhase, not {phase!r:.80}")
        if whole_cycle is not None and not isinstance(whole_cycle, Phase):
            raise TypeError(f"whole_cycle must be Phase(sample), not {whole_cycle!r:.80}")
        self._describe({"phases": parts, "whole_cycle": whole_cycle}, _phases=parts, whole_cycle=whole_cycle)

    @overload
    def __getitem__(self, index: int) -> Phase | KnownPhase: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Phase | KnownPhase]: ...
    def __getitem__(self, index: int | slice) -> Phase | KnownPhase | Sequence[Phase | KnownPhase]:
        return self._phases[index]

    def __len__(self) -> int:
        return len(self._phases)
