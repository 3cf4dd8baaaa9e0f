"""Who is served next, pre-emption, processor sharing and failures."""

import itertools

from .agenda import END, FAILURE, REPAIR, SHARED_END
from .state import STALLED, WAITING, WORKING


class Service:
    def __init__(self, stations, agenda, chance, on_end):
        self.stations = stations
        self.agenda = agenda
        self.chance = chance
        self.on_end = on_end
        self.turns = itertools.count()
        self.just_freed = set()
        for station in stations:
            for server in station.servers:
                self.renew(server)

    def begin_all(self):
        """Begin services, one at a time, for as long as any can."""
        while True:
            waiting = [station for station in self.stations if station.first_line()]
            able = [station for station in waiting if station.alternative() is not None]
            if alone := [station for station in able if not station.pools]:
                self.begin(alone[0])
                continue
            if able:
                preferred = [station for station in able if not self.is_passed_over(station, able)]
                self.begin(min(preferred or able, key=lambda station: station.foremost()))
                continue
            self.just_freed.clear()
            if not self.preempt(waiting):
                break
        for station in self.stations:
            if station.shared:
                self.share(station)

    def is_passed_over(self, station, able):
        return any(
            pool.used < pool.on_duty and pool in other.pools and pool.standing(other) < pool.standing(station)
            for pool in self.just_freed & station.pools
            for other in able
        )

    def begin(self, station):
        line = station.first_line()
        if line is station.interrupted or station.spec.discipline not in ("lifo", "random"):
            visit = line[0]
        else:
            visit = line[-1] if station.spec.discipline == "lifo" else self.chance.pick(line)
        line.remove(visit)
        visit.units = dict(station.alternative())
        for pool, count in visit.units.items():
            pool.used += count
        station.with_crew.append(visit)
        if visit.began is None:
            visit.began = self.agenda.now
            self.agenda.cancel(visit.give_up)
            visit.give_up = None
        if visit.work is None:
            visit.work = visit.remaining = next(station.services[visit.cls])
        if station.servers:
            ready = [s for s in station.servers if s.number < station.on_duty and s.up and s.visit is None]
            visit.server = min(ready, key=lambda server: server.ready_since)
            visit.server.visit = visit
        self.work(visit, 0 if station.shared else 1)

    def work(self, visit, speed):
        now = self.agenda.now
        visit.become(WORKING, now, speed)
        visit.turn = next(self.turns)
        self.agenda.cancel(visit.end)
        visit.end = None
        if speed > 0 or visit.remaining <= 0:
            time = now + visit.remaining / speed if speed > 0 else now
            kind = SHARED_END if visit.station.shared else END
            visit.end = self.agenda.add(
                time, kind, self.on_end, visit, order=visit.number, station=visit.station
            )
        if visit.server:
            self.start_ageing(visit.server)

    def stop(self, visit, state):
        visit.become(state, self.agenda.now)
        self.agenda.cancel(visit.end)
        visit.end = None
        if visit.server:
            self.rest(visit.server)

    def ends_now(self, visit):
        return visit.end is not None and visit.end.due

    def share(self, station):
        sharers = [visit for visit in station.with_crew if visit.state == WORKING]
        for visit in sharers:
            speed = min(1, station.on_duty / len(sharers))
            if speed != visit.speed and not self.ends_now(visit):
                self.work(visit, speed)

    def give_back(self, units):
        for pool, count in units.items():
            pool.used -= count
            if count:
                self.just_freed.add(pool)

    def vacate(self, visit):
        """Take the server and this service's units from a visit that has stopped."""
        station = visit.station
        (station.with_crew if visit in station.with_crew else station.with_old_crew).remove(visit)
        self.part_from_server(visit)
        self.give_back(visit.units)
        visit.units = {}

    def part_from_server(self, visit):
        if visit.server:
            self.rest(visit.server)
            visit.server.ready_since = next(self.turns)
            visit.server.visit = None
            visit.server = None

    def interrupt(self, visit, rule, line):
        self.stop(visit, WAITING)
        self.vacate(visit)
        if rule == "restart":
            visit.remaining = visit.work
        elif rule == "resample":
            visit.work = None
        line.insert(0, visit)

    def preempt(self, waiting):
        """Let one customer pre-empt, and say whether one could."""
        allowed = [station for station in waiting if station.spec.preemption and station.free_servers() >= 0]
        for station in sorted(allowed, key=lambda station: station.foremost()):
            if victims := self.victims(station):
                for visit in victims:
                    self.interrupt(visit, visit.station.spec.preemption, visit.station.line_of[visit.rank])
                self.begin(station)
                return True
        return False

    def victims(self, station):
        rank = station.first_line()[0].rank
        candidates = [
            visit
            for other in self.stations
            if other is station or (other.spec.preemption and other.pools & station.pools)
            for visit in other.with_crew
            if visit.rank > rank and visit.state == WORKING and not self.ends_now(visit)
        ]
        candidates.sort(key=lambda visit: (visit.rank, visit.turn), reverse=True)
        for count in range(1, len(candidates) + 1):
            victims = candidates[:count]
            if station.alternative(without=victims) is not None:
                for visit in reversed(candidates[:count]):
                    others = [other for other in victims if other is not visit]
                    if station.alternative(without=others) is not None:
                        victims = others
                return victims
        return []

    def renew(self, server):
        server.up = True
        server.ready_since = next(self.turns)
        server.uptime = next(server.station.uptimes)
        if server.station.spec.failures.when == "always":
            self.start_ageing(server)

    def start_ageing(self, server):
        if server.failure is None:
            server.ageing_since = self.agenda.now
            server.failure = self.plan(server.uptime, FAILURE, self.fail, server)

    def rest(self, server):
        if server.failure is not None and server.station.spec.failures.when == "busy":
            server.uptime -= self.agenda.now - server.ageing_since
            self.agenda.cancel(server.failure)
            server.failure = None

    def plan(self, delay, kind, action, server):
        order = (server.station.index, server.number)
        return self.agenda.add(
            self.agenda.now + delay, kind, action, server, order=order, station=server.station
        )

    def fail(self, server):
        server.up = False
        server.failure = None
        if server.visit and server.visit.state == WORKING:
            self.stop(server.visit, STALLED)
        self.plan(next(server.station.repairs), REPAIR, self.repair, server)

    def repair(self, server):
        self.renew(server)
        if server.visit and server.visit.state == STALLED:
            self.work(server.visit, 1)
        self.begin_all()
