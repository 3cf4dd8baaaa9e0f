"""The clock, and the order of the events at one instant."""

import heapq
import itertools
import math

EPS = 1e-9

STEP, END, SHARED_END, FAILURE, REPAIR, GIVE_UP, ROUTED, OUTSIDE = range(8)


class Event:
    def __init__(self, kind, order, station, action, subject):
        self.kind = kind
        self.order = order
        self.station = station
        self.action = action
        self.subject = subject
        self.cancelled = False
        self.due = False


class Agenda:
    def __init__(self, chance, random_ties):
        self.chance = chance
        self.random_ties = random_ties
        self.now = 0.0
        self.later = []
        self.due = []
        self.serial = itertools.count()

    def add(self, time, kind, action, subject, *, order=0, station=None):
        """Arrange for action(subject). Of one kind, the events that are due beforehand go by `order`."""
        serial = next(self.serial)
        comes_about_now = time <= self.now + EPS
        event = Event(
            kind, (kind, 1, serial) if comes_about_now else (kind, 0, order), station, action, subject
        )
        if comes_about_now:
            event.due = True
            self.due.append(event)
        else:
            heapq.heappush(self.later, (time, serial, event))
        return event

    def cancel(self, event):
        if event is not None:
            event.cancelled = True
            if event in self.due:
                self.due.remove(event)

    def is_due(self, last_kind):
        """Say whether an event of this kind or an earlier one is still to happen at this instant."""
        return any(event.kind <= last_kind for event in self.due)

    def next_time(self):
        while self.later and self.later[0][2].cancelled:
            heapq.heappop(self.later)
        return self.later[0][0] if self.later else math.inf

    def advance(self):
        self.now = self.next_time()
        while self.next_time() <= self.now + EPS:
            event = heapq.heappop(self.later)[2]
            event.due = True
            self.due.append(event)

    def pop(self):
        events = self.due
        if self.random_ties and len(events) > 1 and not self.is_due(STEP):
            # The events of one station keep the usual order among themselves.
            # The arrivals from outside have no station here, and so share one chance between them.
            self.chance.used = True
            station = self.chance.pick(list(dict.fromkeys(event.station for event in events)))
            events = [event for event in events if event.station is station]
        event = min(events, key=lambda event: event.order)
        self.due.remove(event)
        return event
