"""Ciw's data records."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from steadysim import _checks
from steadysim._typing import Floats
from steadysim.errors import DataError
from steadysim.interop._visits import Fate, Visits, head_count
from steadysim.recorded import Level, Tally, analyze
from steadysim.results.result import Result

_FATES = {
    "service": Fate.SERVED,
    "rejection": Fate.LOST,
    "baulk": Fate.BAULKED,
    "renege": Fate.ABANDONED,
    "incomplete": Fate.PRESENT,
}
_NUMBERS = ("node", "arrival_date", "service_start_date", "exit_date", "server_id")


def analyze_ciw(
    records: Any,
    *,
    servers: float | Mapping[int, float] | None = None,
    end: float | None = None,
    warmup: Any = "auto",
    confidence_level: float = 0.95,
) -> Result:
    """Estimate a queue's long-run measures from the records of one Ciw simulation.

    The turned away, the baulking, the abandoning and the unfinished each count as what they are, so
    pass all the records, unfiltered.

    Parameters
    ----------
    records : list of ciw.DataRecord, DataFrame or ciw.Simulation
        Best from ``get_all_records(include_incomplete=True)``, or the simulation itself.
    servers : int, or mapping from node number to int, optional
        By default the records tell, at each node where someone had to wait and no shift changed.
        Other nodes get ``busy_servers`` in place of ``utilization``.
    end : float, optional
        When the simulation stopped; by default at the last event recorded.
    warmup, confidence_level
        As for `analyze`.

    Returns
    -------
    Result
        With the measures of a `Queue`, as in ``"wait"``, or with several nodes and classes
        ``"2.wait[urgent]"``. ``loss``, ``baulking`` and ``abandonment`` appear if any was recorded.

    Examples
    --------
    >>> import ciw
    >>> from steadysim.interop import analyze_ciw
    >>> ciw.seed(1)
    >>> gaps = [ciw.dists.Exponential(1)]
    >>> simulation = ciw.Simulation(ciw.create_network(gaps, service_distributions=gaps,
    ...                                                number_of_servers=[1], queue_capacities=[1]))
    >>> simulation.simulate_until_max_time(10_000)
    >>> round(analyze_ciw(simulation.get_all_records())["loss"].estimate, 1)
    0.3
    """
    if hasattr(records, "get_all_records"):
        records = records.get_all_records(include_incomplete=True)
    visits, nodes, classes, server_ids = _read(records)
    numbers, kinds = np.unique(nodes).astype(int).tolist(), np.unique(classes).tolist()
    given = servers if isinstance(servers, Mapping) else dict.fromkeys(numbers, servers)
    if unknown := [node for node in given if node not in numbers]:
        raise DataError(f"servers names {unknown[0]!r}, but the nodes are {_checks.listing(numbers)}")
    origin = float(visits.arrived.min())
    series: dict[str, Level | Tally] = {}
    for number in numbers:
        here, prefix = nodes == number, f"{number}." if len(numbers) > 1 else ""
        count = _servers(visits.only(here), server_ids[here], given.get(number), number)
        groups = {f"[{kind}]": here & (classes == kind) for kind in kinds if len(kinds) > 1}
        for suffix, chosen in {"": here, **groups}.items():
            if chosen.any():
                found = visits.only(chosen).series(origin, count)
                series |= {f"{prefix}{name}{suffix}": values for name, values in found.items()}
    if len(numbers) > 1:
        series["jobs"] = head_count(visits.arrived, visits.left, origin)
    return analyze(series, end=end, warmup=warmup, confidence_level=confidence_level)


def _read(records: Any) -> tuple[Visits, Floats, Any, Floats]:
    try:
        rows = list(records.itertuples() if hasattr(records, "itertuples") else records)
        types = [row.record_type for row in rows]
        classes = np.array([str(row.customer_class) for row in rows])
        nodes, arrived, started, left, server_ids = (
            np.array([getattr(row, field) for row in rows], dtype=float) for field in _NUMBERS
        )
    except (AttributeError, TypeError, ValueError) as error:
        raise DataError(f"records must be what a simulation's get_all_records() returns ({error})") from None
    if not rows:
        raise DataError("there are no records; run the simulation first, or for longer")
    if unknown := [kind for kind in types if kind not in _FATES]:
        raise DataError(
            f"records of the type {unknown[0]!r} cannot be analyzed, because a visit must be one wait and "
            "one service; build the series that you want with Tally and Level, and call analyze()"
        )
    fates = np.array([_FATES[kind] for kind in types], dtype=float)
    started, left = (np.where(np.isnan(times), np.inf, times) for times in (started, left))
    sound = np.isfinite(arrived + nodes) & (arrived <= np.minimum(started, left))
    sound &= (np.isfinite(left) == (fates != Fate.PRESENT)) & ((fates != Fate.SERVED) | (started <= left))
    if not sound.all():
        raise DataError(f"record {sound.argmin()} has dates that are missing or out of order")
    return Visits(arrived, started, left, fates), nodes, classes, server_ids


def _servers(visits: Visits, server_ids: Floats, given: float | None, node: int) -> float | None:
    begun = np.isfinite(visits.started)
    busy = head_count(visits.started[begun], visits.left[begun], visits.arrived.min())
    peak = int(busy.values.max())
    if given is not None:
        if given != math.inf and _checks.count("servers", given, DataError) < peak:
            raise DataError(f"node {node} had {peak} servers busy at once, more than servers={given}")
        return given
    # Whoever waits finds every server busy. So do the lost, unless the whole system has a capacity.
    lost = visits.fates == Fate.LOST
    waited = (visits.started > visits.arrived) & ~lost & (visits.fates != Fate.BAULKED)
    seen = busy.values[np.searchsorted(busy.times, visits.arrived[lost], side="right") - 1]
    filled = waited.any() or (lost.any() and (seen == peak).all())
    # A change of shift brings servers with new numbers.
    return peak if filled and 0 < peak == np.nan_to_num(server_ids).max() else None
