"""What `time_integral` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from steadysim.estimators.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class IntegralEstimate(Estimate, kind="time_integral"):
    """An `Estimate` of a time integral, with how it was made.

    Attributes
    ----------
    scheme : str
        The scheme that was used, or "exact" if the model's construction fixes the value.
    efficiency : float
        One over the product of `replication_variance` and the counted work of a replication, in steps
        of a small chain. Twice the efficiency reaches a precision in about half the time.
    candidates : mapping of str to float
        The efficiency that the pilot measured for each scheme; empty if there was no pilot.
    replications : int
        The observations behind the estimate. An antithetic pair is one.
    allocation : tuple of int
        The observations in each stratum, earliest end times first.
    events, time : int, float
        Steps and simulated time over all paths, the pilot's included.
    converged : bool
        The estimate is reliable, and as precise as was asked.
    seed : int
        Pass it as `rng` to replay the run.

    Examples
    --------
    >>> import steadysim as ss
    >>> from steadysim.transient import Average, Direct
    >>> bulb = ss.CTMC([[0, 1], [0, 0]], rewards={"lit": [1, 0]})
    >>> found = ss.time_integral(bulb, "lit", Average(until=2), scheme=Direct(), replications=1000, rng=1)
    >>> found.scheme, found.replications, found.time
    ('Direct()', 1000, 2000.0)
    """

    scheme: str
    efficiency: float
    candidates: Mapping[str, float] = field(default_factory=dict, hash=False, repr=False)
    replications: int = 0
    allocation: tuple[int, ...] = field(default=(), repr=False)
    events: int = 0
    time: float = 0.0
    converged: bool = True
    seed: int = 0
