"""What every distribution knows about itself."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from steadysim import _checks
from steadysim._core import queueing
from steadysim._core.integrals import exp, log
from steadysim._described import Described
from steadysim._streams import Streams
from steadysim._typing import Floats, Seed
from steadysim.errors import ModelError


class CoreLaw(NamedTuple):
    """A distribution as the core takes it: a family's standard variate, times `scale`, plus `shift`."""

    family: str
    parameters: ArrayLike = ()
    weights: ArrayLike = ()
    scale: float = 1.0
    shift: float = 0.0
    parts: tuple[Any, ...] = ()

    def built(self) -> queueing.Law:
        """Return the core's own form."""
        return queueing.Law(*self[:-1], [part.built() for part in self.parts])


class UnnamedParameterError(ModelError, TypeError):
    """A distribution's parameter was given by position."""


class Distribution(Described):
    """The distribution of a non-negative time.

    Attributes
    ----------
    mean, variance : float
        Infinite if they do not exist.
    finite_moments : float
        How many whole moments are finite; ``math.inf`` if all are.
    support : tuple of float
        The least and greatest possible values.

    Examples
    --------
    >>> from steadysim import dists
    >>> service = dists.Gamma(shape=2, mean=3)
    >>> service.mean, service.variance, service.sample(1000, rng=1).shape
    (3.0, 4.5, (1000,))
    """

    mean: float
    variance: float
    finite_moments: float
    support: tuple[float, float]
    _law: CoreLaw

    if not TYPE_CHECKING:
        # Hidden from type checkers and, by the signature set below, from help().
        def __new__(cls, *unnamed: object, **named: object) -> Self:
            """Refuse parameters given by position, and say which names there are."""
            parameters = cls.__signature__.parameters.values()
            if unnamed and all(parameter.kind is parameter.KEYWORD_ONLY for parameter in parameters):
                names = [f"{parameter.name}=" for parameter in parameters]
                joint = " or " if all(parameter.default is None for parameter in parameters) else ", "
                raise UnnamedParameterError(f"name the parameters of {cls.__name__}: say {joint.join(names)}")
            return super().__new__(cls)

        def __init_subclass__(cls) -> None:
            own = list(inspect.signature(cls.__init__).parameters.values())[1:]
            cls.__signature__ = inspect.Signature(own)

    def _define(
        self,
        arguments: Mapping[str, Any],
        law: CoreLaw,
        mean: float,
        variance: float,
        support: tuple[float, float] = (0.0, math.inf),
        finite_moments: float = math.inf,
    ) -> None:
        self._describe(
            arguments, _law=law, mean=mean, variance=variance, support=support, finite_moments=finite_moments
        )
        largest = _checks.LARGEST_VALUE
        usable = mean == support[1] == 0 or (1 / largest <= mean <= largest and law.scale > 0)
        if not (finite_moments == 0 or usable) or not np.isfinite([law.scale, law.shift]).all():
            raise ModelError(
                f"{self!r} has a mean of {mean:g}, or a shape too extreme to sample; means must lie between "
                "1e-100 and 1e100, so check the parameters and the unit of time"
            )

    @property
    def _atoms(self) -> Floats:
        """The values that have a probability of their own."""
        law = self._law
        values = {"constant": [1.0], "atoms": law.parameters, "sequence": law.parameters}.get(law.family, [])
        return np.asarray(values, dtype=np.float64) * law.scale + law.shift

    def _upper_quantiles(self, chances: Floats) -> Floats:
        """Return the values with these small chances above them; for a mixture, roughly."""
        law = self._law
        parameters, weights = np.asarray(law.parameters, dtype=float), np.asarray(law.weights, dtype=float)
        match law.family:
            case "exponential":
                values = -log(chances)
            case "gamma":
                values = np.asarray(special.gammainccinv(parameters[0], chances))
            case "lognormal":
                values = exp(-parameters[0] * special.ndtri(chances))
            case "normal":
                values = parameters[0] - special.ndtri(chances * special.ndtr(parameters[0]))
            case "sequence":
                # Its long values are no matter of chance.
                return np.zeros(len(chances))
            case "weibull":
                values = exp(log(-log(chances)) / parameters[0])
            case "hyperexponential":
                # Far out, one branch holds nearly all of the tail.
                beyond = log((weights / weights.sum() / chances[:, None]).ravel()).reshape(len(chances), -1)
                values = (parameters * beyond).max(axis=1)
            case "atoms" | "cubics":
                atoms = (
                    (parameters * 0.5 ** np.arange(4)).sum(axis=1) if law.family == "cubics" else parameters
                )
                order = np.argsort(-atoms, kind="stable")
                places = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), chances)
                values = atoms[order][np.minimum(places, len(atoms) - 1)]
            case _:
                values = np.ones(len(chances))
        return values * law.scale + law.shift

    @property
    def _whole(self) -> bool:
        """Whether all values are whole numbers."""
        return bool(len(self._atoms) and (self._atoms % 1 == 0).all())

    @property
    def _random(self) -> bool:
        return self.support[0] < self.support[1] and self._law.family != "sequence"

    @property
    def _is_trace(self) -> bool:
        """Whether its values differ, and come in a fixed order."""
        return self.support[0] < self.support[1] and self._law.family == "sequence"

    @property
    def _memoryless(self) -> bool:
        return self._law.family == "exponential" and self._law.shift == 0

    def sample(self, size: int, *, rng: Seed = None) -> Floats:
        """Return `size` independent values, drawn as a simulation draws them."""
        size = _checks.count("size", size, minimum=0)
        return self._law.built().sample(next(Streams(rng).keys("sample")), size)
