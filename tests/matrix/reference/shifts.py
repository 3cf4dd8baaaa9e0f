"""The steps of the schedules of servers and pools."""

from .agenda import EPS, STEP
from .state import BLOCKED, STALLED, Pool


class Shifts:
    def __init__(self, stations, pools, agenda, service, until):
        self.stations = stations
        self.pools = pools
        self.agenda = agenda
        self.service = service
        self.until = until
        self.together = []
        for staffed in [*stations, *pools]:
            if staffed.schedule:
                self.plan(staffed)

    def plan(self, staffed):
        periods, step = divmod(staffed.steps, len(staffed.sizes))
        time = periods * staffed.schedule.period + sum(staffed.schedule.durations[: step + 1])
        self.agenda.add(time, STEP, self.gather, staffed)

    def gather(self, staffed):
        """Hold each step back until the last of this instant, since they are all taken together."""
        self.together.append(staffed)
        if self.agenda.is_due(STEP):
            return
        due, self.together = self.together, []
        if self.agenda.now >= self.until - EPS:
            for each in due:
                each.stepping = self.prevents_service(each)
        for each in due:
            if each.stepping:
                self.step(each)
        self.service.begin_all()

    def prevents_service(self, staffed):
        if not isinstance(staffed, Pool):
            return staffed.on_duty == 0
        return any(
            any(need.get(staffed, 0) > staffed.on_duty for need in station.alternatives)
            and all(
                any(count > pool.on_duty for pool, count in need.items()) for need in station.alternatives
            )
            for station in self.stations
        )

    def step(self, staffed):
        before = staffed.on_duty
        staffed.steps += 1
        staffed.on_duty = staffed.sizes[staffed.steps % len(staffed.sizes)]
        self.plan(staffed)
        self.service.just_freed.update(self.pools)
        if isinstance(staffed, Pool):
            return
        if staffed.spec.shift_change == "finish":
            for server in staffed.servers:
                if server.number >= before:
                    server.ready_since = next(self.service.turns)
        else:
            self.change_crew(staffed)

    def change_crew(self, station):
        rule = station.spec.shift_change
        interrupted = []
        for visit in list(station.with_crew):
            stays = rule == "overtime" or visit.state == BLOCKED or self.service.ends_now(visit)
            if stays and visit.state != STALLED:
                station.with_crew.remove(visit)
                station.with_old_crew.append(visit)
                self.service.part_from_server(visit)
            else:
                interrupted.append(visit)

        def place(visit):
            return (
                (visit.rank, 0, visit.server.number)
                if visit.state == STALLED
                else (visit.rank, 1, visit.turn)
            )

        # Each goes to the very front, so the one who is to be foremost goes last.
        for visit in sorted(interrupted, key=place, reverse=True):
            line = station.line_of[visit.rank] if station.spec.preemption else station.interrupted
            self.service.interrupt(visit, rule, line)
        for server in station.servers:
            server.ready_since = next(self.service.turns)
