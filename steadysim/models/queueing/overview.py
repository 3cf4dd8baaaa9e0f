"""A network as a table of its stations and their loads."""

from __future__ import annotations

from steadysim.models.queueing.parts import staff_range
from steadysim.models.queueing.traffic import Traffic
from steadysim.models.schedule import Schedule

_MOST_ROWS = 100


def staff_text(staff: float | Schedule) -> str:
    """Return a number of servers or units, or its range."""
    least, _, most = staff_range(staff)
    return (f"{most}" if least == most else f"{least} to {most}").replace("inf", "unlimited")


def table(traffic: Traffic) -> str:
    """Return the table, with loads by the traffic equations."""
    topology = traffic.topology
    visits = traffic.visits.reshape(len(topology.stations), -1).sum(axis=1)
    work, loads = traffic.work(traffic.visits), traffic.loads_of(traffic.visits)
    if topology.closed:
        loads = loads / (loads.max() or 1)
    known = topology.closed or traffic.offered is not None
    rows: list[tuple[str, ...]] = [
        (
            "station",
            "servers",
            "capacity",
            "visits" if topology.closed else "arrivals",
            "mean service",
            "load",
        )
    ]
    for index, station in enumerate(topology.stations[:_MOST_ROWS]):
        figures = (
            [visits[index], work[index] / visits[index], loads[index]] if visits[index] and known else []
        )
        cells = [f"{figure:.4g}" for figure in figures] or ["-"] * 3
        name = topology.names[index] or "queue"
        rows.append((name, staff_text(station.servers), str(station.capacity or "-"), *cells))
    for name, busy in list(traffic.pool_work(traffic.visits).items())[:_MOST_ROWS]:
        size = topology.pools[name].size
        load = f"{busy / staff_range(size)[1]:.4g}" if busy and not topology.closed else "-"
        rows.append((f"{name} (pool)", staff_text(size), "-", "-", "-", load))
    cells_by_row = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells_by_row, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells_by_row
    ]
    if (hidden := len(topology.stations) - _MOST_ROWS) > 0:
        lines.append(f"and {hidden:,} more stations")
    return "\n".join([*lines, *_notes(traffic)])


def _notes(traffic: Traffic) -> list[str]:
    topology = traffic.topology
    if topology.closed:
        return [f"closed, with {topology.population.sum():,} customers; visits and loads are relative"]
    caveats = {
        "if all were served": traffic.leaky.any(),
        "on average over time": bool(topology.schedules),
        "with routers sharing evenly": "Shortest" in topology.features,
        "a pool's from the services that must use it": bool(topology.pools),
    }
    return (
        [f"loads: {'; '.join(found)}"]
        if (found := [text for text, applies in caveats.items() if applies])
        else []
    )
