"""The station or pool that a roster is for."""

from __future__ import annotations

import bisect
import math
from functools import cached_property

from steadysim import _checks
from steadysim._core.queueing import MOST_UNITS
from steadysim.errors import ModelError
from steadysim.models.queueing import Pool, Queue, QueueingNetwork
from steadysim.models.schedule import Schedule, common_period


class Place:
    """A station or a pool of a model."""

    def __init__(self, model: object, name: object) -> None:
        if not isinstance(model, Queue | QueueingNetwork):
            raise TypeError(f"model must be a Queue or a QueueingNetwork, not a {type(model).__name__}")
        self._model, self._name = model, ""
        if isinstance(model, Queue):
            if name is not None:
                raise ModelError("a Queue has only one station; leave out station=")
            return
        known = [*model.stations, *model.pools]
        name = known[0] if name is None and len(known) == 1 else name
        if not isinstance(name, str) or name not in known:
            raise ModelError(
                f"say with station= which to staff: {_checks.unknown_name('station', name, known)}"
            )
        self._name = name

    @property
    def utilization(self) -> str:
        """The name of its utilization."""
        return f"{self._name}.utilization" if self._name else "utilization"

    @cached_property
    def team(self) -> int:
        """The number of servers that are of use only together."""
        stations = () if isinstance(self._model, Queue) else self._model.stations.values()
        needs = [each.get(self._name, 0) for station in stations for each in station.needs]
        return math.gcd(*needs) or 1

    @cached_property
    def most_teams(self) -> int:
        """The most teams that the model allows, as it may for servers that fail or are shared."""

        def allows(teams: int) -> bool:
            try:
                self.staffed(Schedule([teams * self.team], 1))
            except ModelError:
                return False
            return True

        most = MOST_UNITS // self.team
        valid = next((most >> shift for shift in range(most.bit_length()) if allows(most >> shift)), 1)
        return (
            valid
            - 1
            + bisect.bisect(range(valid, min(2 * valid + 1, most) + 1), False, key=lambda n: not allows(n))
            or 1
        )

    def staffed(self, roster: Schedule) -> Queue | QueueingNetwork:
        """Return the model with this roster."""
        model, name = self._model, self._name
        if isinstance(model, Queue):
            return model.replace(servers=roster)
        if name in model.pools:
            return model.replace(pools={**model.pools, name: Pool(roster, prefers=model.pools[name].prefers)})
        return model.replace(stations={name: model.stations[name].replace(servers=roster)})

    def period(self) -> float:
        """Return the period of the model's other schedules."""
        ample = Schedule([self.most_teams * self.team], 1)
        if others := [each for each in self.staffed(ample)._traffic.topology.schedules if each is not ample]:
            return common_period(others)
        raise ModelError(
            "nothing in this model changes by the clock, so one number of servers will do: use smallest(); "
            "or give until= to plan a run from empty"
        )
