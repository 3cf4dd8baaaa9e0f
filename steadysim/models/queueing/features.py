"""What a network has, and which shortcuts that leaves open.

A shortcut is anything that is right only for some networks: a faster engine, a proof, a control. Each
lists the features that it supports, and any other feature turns it off. Features are read off the
model's own arguments, so a new argument is a new feature before anyone has thought about it.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping
from typing import TypeAlias

from steadysim.dists import Distribution
from steadysim.models.schedule import PoissonArrivals, Schedule

Features: TypeAlias = frozenset[str]

# Arguments that every network has. Only a value of another type than usual makes them a feature.
_BASIC: dict[str, type] = {"arrivals": Distribution, "service": Distribution, "servers": numbers.Real}

# The recursions of Lindley and of Kiefer and Wolfowitz, in lanes. Priority is moot with one class.
LINDLEY: Features = frozenset({"discipline=priority", "atoms", "patience", "capacity", "wait_target"})
# The lean event loop.
PLAIN_EVENTS = frozenset(
    {
        "stations",
        "classes",
        "routing",
        "population",
        "capacity",
        "discipline=priority",
        "priorities",
        "class changes",
    }
)

# Customers come singly, are routed independently, and are served without a break by a fixed number of
# servers. The shortcuts below each rest on part of that.
_CLASSICAL = PLAIN_EVENTS | {"patience", "discipline=ps", "atoms"}
# These change the order of events or what is counted, and no more.
_MILD = frozenset({"discipline=lifo", "discipline=random", "ties=random", "wait_target", "sojourn_target"})
_TIMED = frozenset({"schedules", "arrivals=PoissonArrivals", "servers=Schedule", "shift_change=overtime"})
_RESUMED = frozenset({"shift_change=resume", "preemption=resume", "failures"})
_REDONE = frozenset(
    {f"{cause}={rule}" for cause in ("shift_change", "preemption") for rule in ("restart", "resample")}
)
# These tie a station to others than those that feed it.
_COUPLED = frozenset(
    {"when_full=block", "pools", "needs", "keeps", "releases", "Shortest", "Fork", "system_capacity"}
)
_KNOWN = _CLASSICAL | _MILD | _TIMED | _RESUMED | _REDONE | _COUPLED
_KNOWN |= {"baulking", "batch", "overflow", "RoundRobin", "sequences", "sharing_limit"}

# An empty network has forgotten all but its arrival clocks, and the time of day.
REGENERATION_AT_EMPTY = _KNOWN - {"population", "failures", "RoundRobin", "sequences"}
# Nobody is lost without a capacity, gives up without patience, or waits for a server that is always free.
IMPOSSIBLE_EVENTS = _KNOWN
# Other measures that the structure fixes.
EXACT_CONSTANTS = _CLASSICAL | {"wait_target", "sojourn_target"}
# Only the times and the routes can be random.
NO_CHANCE_OF_ITS_OWN = _KNOWN - {"discipline=random", "ties=random", "baulking", "Shortest"}
# Work that is sure to come, beyond what can be done, rules out a steady state.
STABILITY_CHECK = _KNOWN
# And if no station's load reaches 1, there is taken to be one.
LOADS_DECIDE = (
    _CLASSICAL | _MILD | {"batch", "baulking", "preemption=resume", "failures", "sequences", "sharing_limit"}
)
# A station affects only those that its customers go on to.
ONE_WAY = _KNOWN - _COUPLED
# Busy time less the mean service time for each customer served has mean zero.
WORK_CONTROL = _KNOWN - _REDONE - {"sequences"}
# Arrivals at a station less those expected from outside and from the services upstream have mean zero.
ARRIVAL_CONTROL = _KNOWN - {"overflow", "Shortest", "RoundRobin", "Fork", "sequences"}
# Everyone who waits may give up, so with exponential patience they do at a known rate.
PATIENCE_CONTROL = _KNOWN - _RESUMED - _REDONE
# Nothing looks at a service time before the service begins, nor at any other draw before it is used.
WEIGHTED_CONTROLS = _KNOWN
# Nothing happens in a full or slow system that a run of a calm one would not also show.
ONE_REGIME = _CLASSICAL - {"capacity", "patience"} | _MILD
# If all times are exponential, the numbers present are a Markov chain.
COUNTS_SUFFICE = _MILD | {
    "stations",
    "routing",
    "population",
    "capacity",
    "patience",
    "baulking",
    "discipline=ps",
    "discipline=priority",
}


def of_arguments(arguments: Mapping[str, object]) -> Iterator[str]:
    """Yield the features that some arguments give a network."""
    for name, value in arguments.items():
        if name in _BASIC:
            for each in value.values() if isinstance(value, Mapping) else [value]:
                steady = isinstance(each, PoissonArrivals) and not isinstance(each.rate, Schedule)
                if not (steady or isinstance(each, _BASIC[name] | None)):
                    yield f"{name}={type(each).__name__}"
        elif isinstance(value, str):
            if (name, value) != ("discipline", "fifo"):
                yield f"{name}={value}"
        else:
            yield name
