"""The outcome of a run or an analysis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Self

from steadysim import _checks, _storage
from steadysim.errors import DataError, UnknownNameError
from steadysim.estimators.estimate import Estimate
from steadysim.estimators.interim import InterimEstimate
from steadysim.estimators.jackknife import FunctionOfMeans, estimate_function
from steadysim.estimators.quantiles import Inverted, estimate_quantile
from steadysim.estimators.sums import Histogram, Sums, Timeline
from steadysim.results import display, plot
from steadysim.results.alerts import announce
from steadysim.results.distribution import ValueDistribution, from_the_mean
from steadysim.results.profile import Profile
from steadysim.safeguards import Inherited, derived

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, Estimate], _storage.Stored, kind="result"):
    """A frozen mapping from the name of each measure to its `Estimate`.

    Attributes
    ----------
    method : str
        How the intervals were made, such as ``"regenerative"``, ``"batch_means"`` or ``"splitting"``.
    events : int
        Steps simulated, pilot and warm-up included; for recorded output, the observations.
    time : float
        Simulated time over all paths, pilot and warm-up included.
    cycles : int
        Regenerative cycles behind the estimates; 0 for batch means. For independent runs it repeats
        `replications`.
    replications : int
        The independent runs behind the estimates, or 0 if they are not of such runs.
    warmup : float
        What was dropped from the start of each path: mean simulated time, or for a series without
        times, observations.
    converged : bool
        Whether the precision asked for was reached. If none was, whether all estimates are reliable.
    seed : int or None
        Pass it as `rng` to replay the run.
    confidence_level : float
        The level of the intervals.
    period : float or None
        For a model with schedules or a recorded series with a fixed cycle, its length in the units of
        `warmup`. Each batch or cycle then holds whole periods.

    Examples
    --------
    >>> import steadysim as ss
    >>> chain = ss.CTMC([[0, 1, 0], [2, 0, 1], [0, 2, 0]], rewards={"x": [0, 1, 2], "x2": [0, 1, 4]})
    >>> result = ss.steady_state(chain, rtol=1e-3, rng=1)
    >>> list(result), round(result["x"].estimate, 2)
    (['x', 'x2'], 0.57)
    >>> round(result.apply(lambda m: m["x2"] - m["x"] ** 2).estimate, 2)
    0.53
    """

    estimates: Mapping[str, Estimate]
    _: KW_ONLY
    method: str
    events: int = 0
    time: float = 0.0
    cycles: int = 0
    replications: int = 0
    warmup: float = 0.0
    converged: bool = True
    seed: int | None = None
    confidence_level: float = 0.95
    period: float | None = None
    # What `apply`, `quantile` and `plot` work from.
    _sums: Sums | None = None
    _timeline: Timeline | None = None
    _calendar: plot.Calendar | None = None
    # The factors by which slow movement made standard errors larger than the sums alone would give.
    _widening: Mapping[str, float] = field(default_factory=dict)
    _profiles: Mapping[str, Profile] = field(default_factory=dict)
    # The measures that were estimated as rare events.
    _accelerated: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _checks.fraction("confidence_level", self.confidence_level)
        object.__setattr__(self, "estimates", MappingProxyType(dict(self.estimates)))
        if self.method in ("replications", "paired replications"):
            # Programs and files of earlier releases know this count only as `cycles`.
            for name in ("cycles", "replications"):
                object.__setattr__(self, name, self.replications or self.cycles)

    def __getitem__(self, name: str) -> Estimate:
        if name not in self:
            raise UnknownNameError(_checks.unknown_name("measure", name, self.estimates))
        return self.estimates[name]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self.estimates

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def apply(self, f: FunctionOfMeans) -> Estimate:
        """Estimate a smooth function of the long-run means, such as a variance or a ratio.

        The jackknife over groups of cycles or batches removes the leading bias and gives the
        interval, with the correlation between the measures taken into account.

        Parameters
        ----------
        f : callable
            Takes a mapping from measure name to mean and returns a number. It is called a few
            hundred times.

        Returns
        -------
        Estimate
            Not reliable if any measure that `f` reads is not.
        """
        _checks.function("f", f, "a mapping from measure name to mean")
        if self._sums is None:
            raise DataError(f"a result of method {self.method!r} keeps no sums to apply a function to")
        interim, slopes = estimate_function(f, self.estimates, self._sums, self.confidence_level)
        sources = [Inherited.of(self[name], f"{name}: ", slope) for name, slope in slopes.items()]
        found = derived(self._widened(interim, slopes), sources)
        announce({"the function": found})
        return found

    def quantile(self, name: str, q: float) -> Estimate:
        """Estimate a quantile of the values behind a measure, such as the 95th percentile of waits.

        Parameters
        ----------
        name : str
            From a run with ``quantiles=True``: a wait, `wait_all`, a sojourn, `jobs`, `queue_length` or a
            population's counter. Or an analyzed series.
        q : float
            The probability, strictly between 0 and 1.

        Returns
        -------
        Estimate
            Its interval is rounded outwards to the bins of the histogram that it comes from.
        """
        q = _checks.fraction("q", q)
        mean, (sums, histogram) = self[name], self._histogram(name)
        interim = self._widened(estimate_quantile(sums, histogram, q, self.confidence_level), [name])
        rule, quantile = interim.plain.interval_rule, interim.plain
        # An error in the distribution function moves the quantile by that over the density.
        share_error = rule.probability_error if isinstance(rule, Inverted) else 0.0
        sparsity = quantile.standard_error / share_error if 0 < share_error < math.inf else 0.0
        found = derived(interim, [from_the_mean(mean, quantile.estimate, sparsity)])
        announce({f"the {q:g} quantile of {name}": found})
        return found

    def distribution(self, name: str) -> ValueDistribution:
        """Return the distribution of the values behind a measure, with `pmf`, `cdf`, `sf` and `plot`.

        Parameters
        ----------
        name : str
            Any measure that `quantile` takes.
        """
        return ValueDistribution(name, self[name], *self._histogram(name), self._widening.get(name, 1.0))

    def profile(self, name: str) -> Profile:
        """Return a measure by interval or at chosen times, from a run with ``every=`` or ``at=``."""
        if self[name] and name not in self._profiles:
            raise DataError(
                f"{name!r} is counted over customers, so it has no value at a moment; use every= in place "
                "of at="
                if self._profiles
                else "no profile was kept; give every= to replicate() or steady_state(), or for a measure "
                "that has a value at each moment, at= to replicate()"
            )
        return self._profiles[name]

    def _histogram(self, name: str) -> tuple[Sums, Histogram]:
        if self._sums is None or name not in self._sums.layout.histograms:
            raise DataError(
                f"no histogram was kept for {name!r}. With quantiles=True there is one for each wait and "
                "sojourn, and unless they are constant or too many, for jobs, queue_length and a "
                "population's counters; and there is one for each series of analyze()"
            )
        return self._sums, self._sums.layout.histograms[name]

    def _widened(self, interim: InterimEstimate, names: Iterable[str]) -> InterimEstimate:
        """Widen an estimate that was made from the sums as much as the widest of the means behind it."""
        factor, found = max([1.0, *(self._widening.get(name, 1.0) for name in names)]), interim.plain
        rule = found.interval_rule
        if isinstance(rule, Inverted):
            rule = replace(rule, probability_error=factor * rule.probability_error)
        return replace(
            interim, plain=replace(found, standard_error=factor * found.standard_error, interval_rule=rule)
        )

    def plot(self, measures: str | Iterable[str] | None = None) -> Figure:
        """Draw each measure's running estimate with its band, the warm-up cut and the batch means.

        A result that keeps no sums is drawn as its intervals alone.

        Parameters
        ----------
        measures : str or iterable of str, optional
            The measures to draw, a panel each; by default the first 12.

        Returns
        -------
        matplotlib.figure.Figure
            Show it with ``matplotlib.pyplot.show()`` or save it with its ``savefig``.
        """
        names = _checks.selection(list(self)[: plot.DEFAULT_PANELS] if measures is None else measures, self)
        counted = self.method == "batch_means" and not self.time
        estimates = {name: self[name] for name in names}
        clock = self._calendar or ("observations" if counted else "time")
        return plot.draw(estimates, None if self._accelerated else self._sums, self._timeline, clock)

    def to_frame(self) -> pd.DataFrame:
        """Return a pandas DataFrame with one row per measure."""
        return display.as_frame(self.values(), list(self), "measure")

    def to_json(self) -> str:
        """Return the whole result as JSON text, which every later release can read."""
        return _storage.dumps(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Rebuild a result from the text of `to_json`.

        Raises
        ------
        DataError
            If the text is damaged, or in a format of a later release.
        """
        return _storage.loads(text, cls)

    def _facts(self) -> list[str]:
        """Return the lines that follow the table."""
        facts = [f"{self.events:,} events"] if self.events else []
        facts += [f"time {self.time:.4g}"] if self.time else []
        facts += (
            [f"{self.cycles:,} {'runs' if self.method == 'replications' else 'cycles'}"]
            if self.cycles
            else []
        )
        facts += [f"warm-up {self.warmup:.4g}"] if self.warmup else []
        facts += [] if self.seed is None else [f"seed {self.seed}"]
        lines = [", ".join([f"method {self.method}", *facts])]
        lines += [
            f"{name!r} is rare: a plain run would need about {self[name].variance_reduction:.2g} times the "
            "events"
            for name in self._accelerated
            if self[name].variance_reduction > 1
        ]
        if unmeasured := [
            name for name, each in self.items() if each.reliable and each.standard_error == math.inf
        ]:
            lines.append(
                f"{_checks.listing(unmeasured, 4)}: next to nobody comes there; to wait for them, name these"
            )
        if self.period:
            about, group = "" if self.seed is not None else "about ", "cycle" if self.cycles else "batch"
            lines.append(
                f"periodic, with a period of {about}{self.period:.6g}; each {group} holds whole periods"
            )
        return lines

    def __repr__(self) -> str:
        return display.as_text(self, self.confidence_level, self._facts())

    def _repr_html_(self) -> str:
        return display.as_html(self, self.confidence_level, self._facts())
