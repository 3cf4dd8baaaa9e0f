"""The bins from which quantiles of waits and sojourns are read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from steadysim._typing import Floats
from steadysim.errors import ModelError
from steadysim.models.queueing.measures import DURATIONS, Measure
from steadysim.models.queueing.topology import Topology

# An octave has 2**bits bins: the most that keep a run's histograms within this many columns.
_BITS = (6, 5, 4, 3)
_COLUMNS_AT_FINEST = 3000
_MOST_COLUMNS = 2**14
_OCTAVES_BELOW = 8
_OCTAVES_ABOVE = 12
_MOST_OCTAVES = 64
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


@dataclass(frozen=True)
class DurationGrid:
    """An atom at 0, a bin up to ``2**low``, ``2**bits`` bins per octave to ``2**high``, and the rest."""

    low: int
    high: int
    bits: int

    @property
    def count(self) -> int:
        """The number of bins."""
        return ((self.high - self.low) << self.bits) + 3

    def ends(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper end of each bin."""
        octave, step = np.divmod(np.arange(self.count - 2), 1 << self.bits)
        edges = np.ldexp(1 + step / (1 << self.bits), self.low + octave)
        return np.concatenate([[0, 0], edges]), np.concatenate([[0], edges, [math.inf]])

    def for_core(self, first_counter: int) -> dict[str, int]:
        """Return the fields of the core's `Bins`."""
        base = ((self.low + _EXPONENT_BIAS) << self.bits) - 2
        return {
            "first": first_counter,
            "count": self.count,
            "dropped": _MANTISSA_BITS - self.bits,
            "base": base,
        }


def grids(measures: Mapping[str, Measure], topology: Topology) -> dict[str, DurationGrid]:
    """Return a grid for each wait and sojourn. Those of one station share theirs across classes."""
    timed = {name: measure for name, measure in measures.items() if measure.quantity in DURATIONS}
    spans = {name: _span(measure, topology) for name, measure in timed.items()}
    for bits in _BITS:
        chosen = {name: DurationGrid(*span, bits) for name, span in spans.items()}
        if sum(grid.count for grid in chosen.values()) <= (
            _COLUMNS_AT_FINEST if bits == 6 else _MOST_COLUMNS
        ):
            return chosen
    raise ModelError(
        f"quantiles=True would keep {len(timed):,} histograms, which is too many; name the measures that "
        "you need, with at most about 80 waits and sojourns among them"
    )


def _span(measure: Measure, topology: Topology) -> tuple[int, int]:
    """Return the exponents between which the measure's values should lie."""
    stations = range(len(topology.stations)) if measure.station is None else [measure.station]
    pairs = [pair for station in stations for pair in topology.at(station)]
    means = [pair.service.mean for pair in pairs if pair.service and pair.service.mean > 0] or [1.0]
    limits = [topology.stations[station].capacity or 0 for station in stations]
    crowd = max(1, *limits, int(topology.population.sum())) / 256
    shortest, longest = min(means), sum(means) * max(crowd, 1)
    patience = [pair.patience.mean for pair in pairs if pair.patience and 0 < pair.patience.mean < math.inf]
    if measure.quantity != "sojourn":
        assert measure.station is not None
        servers = topology.stations[measure.station]._most_servers
        shortest = min([shortest / servers if servers < math.inf else shortest, *patience])
    # Waits may also be as long as a patience, a night or a repair.
    pauses = [each.period for each in topology.schedules]
    pauses += [min(each.failures.repair.mean, 1e100) for each in topology.stations if each.failures]
    longest = max([longest, *(mean / 64 for mean in patience + pauses)])
    high = math.frexp(longest)[1] + _OCTAVES_ABOVE
    return max(math.frexp(shortest)[1] - 1 - _OCTAVES_BELOW, high - _MOST_OCTAVES), high
