"""Which counts and stretches of time a run takes in, and in which interval."""

import math

from .agenda import EPS


def spells(history):
    """Yield the start, the end and the value of each entry in a list of (time, value)."""
    ends = [time for time, _ in history[1:]]
    for (start, value), end in zip(history, [*ends, math.inf], strict=False):
        if end > start:
            yield start, end, value


class Window:
    def __init__(self, warmup, until, drain, every, at):
        self.warmup, self.until, self.drain, self.every = warmup, until, drain, every
        self.intervals = []
        if every is not None:
            count = math.ceil((until - warmup - EPS) / every)
            self.intervals = [
                (warmup + i * every, min(warmup + (i + 1) * every, until)) for i in range(count)
            ]
        # A value is noted after the events of its instant, but the one at the end before them.
        self.probes = [] if at is None else [t + EPS if t < until - EPS else until - EPS for t in at]

    def covers(self, time):
        return self.warmup - EPS <= time < self.until - EPS

    def interval(self, time):
        return min(int((time - self.warmup + EPS) / self.every), len(self.intervals) - 1)


class Sum:
    """A numerator or a denominator: over the run, in each interval, and at each of some times."""

    def __init__(self, window):
        self.window = window
        self.total = 0
        self.by_interval = [0] * len(window.intervals)
        self.at_times = [0] * len(window.probes)
        self.values = []

    def count(self, came, time, value=1):
        """Count at `time` something about a visit or a customer that began at `came`."""
        window = self.window
        came_in_time = came >= window.warmup - EPS
        if came_in_time if window.drain else window.covers(time):
            self.total += value
            self.values.append(value)
            if came_in_time and window.intervals:
                self.by_interval[window.interval(came)] += value

    def hold(self, start, end, value=1):
        """Take in a value that lasted from `start` to `end`."""
        window = self.window
        for i, probe in enumerate(window.probes):
            if start <= probe < end:
                self.at_times[i] += value
        start, end = max(start, window.warmup), min(end, window.until)
        if end - start <= EPS:
            return
        self.total += value * (end - start)
        if window.intervals:
            for i in range(window.interval(start), window.interval(end) + 1):
                low, high = window.intervals[i]
                overlap = min(end, high) - max(start, low)
                if overlap > EPS:
                    self.by_interval[i] += value * overlap

    @classmethod
    def of_history(cls, window, history):
        result = cls(window)
        for spell in spells(history):
            result.hold(*spell)
        return result

    @classmethod
    def of_ones(cls, window):
        result = cls(window)
        result.total, result.by_interval = 1, [1] * len(window.intervals)
        return result
