"""Where a customer goes next."""

from collections import Counter
from typing import NamedTuple

import steadysim as ss

from .state import SERVED


class Place(NamedTuple):
    station: object
    cls: object


def split(target, cls=None):
    """Return the station and the class in "a[x]", or for a plain "a" the class given."""
    name, bracket, rest = target.partition("[")
    return name, rest[:-1] if bracket else cls


class Routes:
    def __init__(self, routing, stations, chance):
        self.routing = routing
        self.stations = {station.name: station for station in stations}
        self.chance = chance
        self.turns = Counter()

    def place(self, target, cls):
        name, cls = split(target, cls)
        return Place(self.stations[name], cls)

    def choose(self, visit, fate):
        """Return a Place, a Fork, or None for the way out. The visit must no longer count as waiting."""
        row = visit.station.name if fate == SERVED else f"{visit.station.name}.{fate}"
        if f"{row}[{visit.cls}]" in self.routing:
            row = f"{row}[{visit.cls}]"
        target = self.chance.pick_weighted(self.routing.get(row, {}))
        if target is None or isinstance(target, ss.Fork):
            return target
        if isinstance(target, ss.Shortest):
            return self.shortest(target, visit, is_present=fate == SERVED)
        if isinstance(target, ss.RoundRobin):
            turn = self.turns[row, target]
            self.turns[row, target] += 1
            target = target.stations[turn % len(target.stations)]
        return self.place(target, visit.cls)

    def shortest(self, router, visit, is_present):
        def length(place):
            if router.count == "waiting":
                return sum(map(len, place.station.lines))
            return place.station.present - (is_present and place.station is visit.station)

        places = [self.place(target, visit.cls) for target in router.stations]
        places = self.chance.pick_several(places, router.choices)
        least = min(map(length, places))
        return self.chance.pick([place for place in places if length(place) == least])
