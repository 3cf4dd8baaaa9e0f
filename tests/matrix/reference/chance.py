"""Draws and random choices, with a note of whether any could have come out otherwise."""

import itertools
import math

import steadysim as ss

BLOCK = 256


class Chance:
    def __init__(self, rng):
        self.rng = rng
        self.used = False
        self.volumes = {}

    def draws(self, distribution):
        """Yield the distribution's values for ever. Each call starts a Sequential afresh."""
        if isinstance(distribution, ss.dists.Sequential):
            yield from itertools.cycle(distribution.values)
        low, high = distribution.support
        if low != high:
            self.used = True
        while True:
            yield from distribution.sample(BLOCK, rng=self.rng).tolist()

    def happens(self, probability):
        if probability <= 0 or probability >= 1:
            return probability >= 1
        self.used = True
        return self.rng.random() < probability

    def pick(self, options):
        if len(set(options)) == 1:
            return options[0]
        self.used = True
        return options[self.rng.integers(len(options))]

    def pick_several(self, options, count):
        if count is None or count >= len(options):
            return options
        self.used = True
        return [options[i] for i in self.rng.permutation(len(options))[:count]]

    def pick_weighted(self, chances):
        """Return a key of the mapping with its chance, or None with the chance that remains."""
        options = [(option, chance) for option, chance in chances.items() if chance > 0]
        if not options:
            return None
        if options[0][1] >= 1 - 1e-12:
            return options[0][0]
        self.used = True
        left = self.rng.random()
        for option, chance in options:
            left -= chance
            if left < 0:
                return option
        return None

    def arrival_times(self, arrivals, until):
        """Return an iterator over one stream's times, which may end once they pass `until`."""
        if isinstance(arrivals, ss.PoissonArrivals):
            return self.poisson_times(arrivals, until)
        return itertools.accumulate(self.draws(arrivals))

    def poisson_times(self, arrivals, until):
        # A Poisson stream has no memory, so it may start afresh wherever its rate changes.
        for start, end, rate in self.rates(arrivals):
            if start >= until:
                return
            if rate > 0:
                self.used = True
                time = start
                while (time := time + self.rng.exponential(1 / rate)) < end:
                    yield time

    def rates(self, arrivals):
        """Yield the start, the end and the rate of each stretch with a constant rate."""
        if not isinstance(arrivals.rate, ss.Schedule):
            yield 0.0, math.inf, arrivals.rate
            return
        start = 0.0
        for period in itertools.count():
            volume = self.volume(arrivals, period)
            for rate, duration in zip(arrivals.rate.values, arrivals.rate.durations, strict=True):
                yield start, start + duration, rate * volume
                start += duration

    def volume(self, arrivals, period):
        if arrivals.volume is None:
            return 1
        # Streams share their volumes only if they are one object, so equality is not enough.
        source, drawn = self.volumes.setdefault(id(arrivals), (self.draws(arrivals.volume), []))
        while len(drawn) <= period:
            drawn.append(next(source))
        return drawn[period]
