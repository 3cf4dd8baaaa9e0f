"""Customers arriving, leaving, being blocked and moving on."""

import math
from collections import deque

import steadysim as ss

from .agenda import GIVE_UP, ROUTED
from .routes import Place, Routes
from .service import Service
from .state import (
    BAULKED,
    BLOCKED,
    GAVE_UP,
    GONE,
    LOST,
    OUT,
    SERVED,
    WAITING,
    Customer,
    Tasks,
    Visit,
    for_class,
    note,
)


class Flow:
    def __init__(self, model, stations, agenda, chance):
        self.agenda = agenda
        self.chance = chance
        self.service = Service(stations, agenda, chance, self.end_service)
        self.routes = Routes(getattr(model, "routing", None) or {}, stations, chance)
        self.capacity = getattr(model, "system_capacity", None) or math.inf
        self.present = 0
        self.customers = []
        self.visits = []
        self.with_new_room = []
        self.on_their_way = deque()

    def enter(self, station, cls):
        customer = Customer(cls, self.agenda.now)
        self.customers.append(customer)
        is_full = self.present >= self.capacity
        self.present += 1
        if is_full:
            self.close(self.open(customer, station), LOST)
            self.leave_network(customer, LOST)
        else:
            self.arrive(customer, station)
            self.settle()

    def open(self, customer, station):
        visit = Visit(len(self.visits), customer, station, self.agenda.now)
        self.visits.append(visit)
        return visit

    def close(self, visit, fate):
        visit.fate, visit.left = fate, self.agenda.now
        if visit.state is not None:
            visit.become(GONE, self.agenda.now)
            visit.station.present -= 1
            self.with_new_room.append(visit.station)

    def arrive(self, customer, station):
        now = self.agenda.now
        visit = self.open(customer, station)
        if station.is_full():
            self.turn_away(visit, LOST)
            return
        baulking = for_class(station.spec.baulking, visit.cls)
        if baulking and self.chance.happens(baulking[min(station.present, len(baulking) - 1)]):
            self.turn_away(visit, BAULKED)
            return
        # Nobody waits who could begin, so to join the line and be taken from it at once is to begin at once.
        station.present += 1
        visit.become(WAITING, now)
        station.line_of[visit.rank].append(visit)
        if visit.cls in station.patiences:
            time = now + next(station.patiences[visit.cls])
            visit.give_up = self.agenda.add(
                time, GIVE_UP, self.give_up, visit, order=visit.number, station=station
            )
        self.service.begin_all()
        visit.delayed = visit.began is None

    def give_up(self, visit):
        visit.station.line_of[visit.rank].remove(visit)
        self.turn_away(visit, GAVE_UP)
        self.settle()

    def turn_away(self, visit, fate):
        self.close(visit, fate)
        target = self.send(visit.customer, *self.next_step(visit, fate))
        if target:
            self.on_their_way.append((visit.customer, target))
        self.service.begin_all()

    def next_step(self, visit, fate):
        """Return where the customer goes, and with what fate if that is out. A mere task has neither."""
        tasks = visit.customer.fork
        if tasks is None:
            return self.routes.choose(visit, fate), fate
        tasks.open -= 1
        tasks.fates.add(fate)
        if tasks.open:
            return None, None
        visit.customer.fork = None
        fate = next(each for each in (GAVE_UP, BAULKED, LOST, SERVED) if each in tasks.fates)
        if fate == SERVED and tasks.then is not None:
            return self.routes.place(tasks.then, visit.cls), fate
        return None, fate

    def send(self, customer, target, fate):
        """Set off a customer who has left a station, and return the station that it has yet to arrive at."""
        if isinstance(target, Place):
            customer.cls = target.cls
            note(customer.history, self.agenda.now, customer.cls)
            return target.station
        if isinstance(target, ss.Fork):
            customer.fork = Tasks(len(target.stations), target.then)
            self.on_their_way.extend((customer, self.routes.stations[name]) for name in target.stations)
        elif fate is not None:
            self.leave_network(customer, fate)
        return None

    def leave_network(self, customer, fate):
        customer.fate, customer.left = fate, self.agenda.now
        customer.history.append((self.agenda.now, OUT))
        self.present -= 1
        self.service.give_back(customer.kept)
        customer.kept.clear()

    def end_service(self, visit):
        if visit.station.shared:
            self.check_for_shared_tie(visit)
        visit.ended = self.agenda.now
        self.service.stop(visit, BLOCKED)
        target, fate = self.next_step(visit, SERVED)
        station = target.station if isinstance(target, Place) else None
        if station and station is not visit.station and station.blocks and station.is_full():
            visit.bound_for = target
            station.held_up.append(visit)
            self.service.begin_all()
            return
        self.leave(visit, target, fate)
        if station:
            if station.blocks or self.agenda.random_ties or not self.agenda.is_due(ROUTED):
                self.arrive(visit.customer, station)
            else:
                self.agenda.add(self.agenda.now, ROUTED, self.arrive_routed, (visit.customer, station))
        self.settle()

    def check_for_shared_tie(self, visit):
        # Unless two shared services are alike from start to end, rounding may put either of them first.
        for other in visit.station.with_crew:
            if other is not visit and self.service.ends_now(other):
                self.chance.used |= (other.began, other.work) != (visit.began, visit.work)
                # It becomes due only now that the one before it has finished.
                self.service.work(other, other.speed)

    def leave(self, visit, target, fate):
        customer, station = visit.customer, visit.station
        for pool in station.releases:
            self.service.give_back({pool: customer.kept.pop(pool, 0)})
        for pool in station.keeps:
            customer.kept[pool] += visit.units.pop(pool, 0)
        self.service.vacate(visit)
        self.close(visit, SERVED)
        self.send(customer, target, fate)
        self.service.begin_all()

    def arrive_routed(self, move):
        self.arrive(*move)
        self.settle()

    def settle(self):
        """Move the blocked whenever they can move, and otherwise the tasks and the turned away."""
        while self.with_new_room or self.on_their_way:
            if not self.with_new_room:
                self.arrive(*self.on_their_way.popleft())
            elif (station := self.with_new_room[-1]).held_up and not station.is_full():
                visit = station.held_up.pop(0)
                self.leave(visit, visit.bound_for, SERVED)
                self.arrive(visit.customer, station)
            else:
                self.with_new_room.pop()
