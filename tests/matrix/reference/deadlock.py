"""Who can never move again."""

from collections import Counter

from .state import BLOCKED


def is_deadlocked(stations):
    """Suspect all who wait without limit, and clear those who could move if all but the suspects had left."""
    suspects = [visit for station in stations for visit in station.held_up]
    suspects += [v for station in stations for line in station.lines for v in line if v.give_up is None]
    while True:
        places = Counter(visit.station for visit in suspects)
        servers = Counter(v.station for v in suspects if v.state == BLOCKED and v in v.station.with_crew)
        units = Counter()
        for visit in suspects:
            units.update(visit.units)
        for customer in {visit.customer for visit in suspects}:
            units.update(customer.kept)
        stuck = [visit for visit in suspects if not could_move(visit, places, servers, units)]
        if len(stuck) == len(suspects):
            return bool(stuck)
        suspects = stuck


def could_move(visit, places, servers, units):
    if visit.state == BLOCKED:
        return places[visit.bound_for.station] < visit.bound_for.station.capacity
    station = visit.station
    if station.shared:
        return True
    new_crew_comes = station.stepping and station.spec.shift_change != "finish"
    if (0 if new_crew_comes else servers[station]) >= station.most_on_duty():
        return False
    return any(
        all(units[pool] + count <= pool.most_on_duty() for pool, count in need.items())
        for need in station.alternatives
    )
