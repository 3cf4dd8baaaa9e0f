"""Queueing models for benchmarks."""

import steadysim as ss
from steadysim import dists


def mmc(servers: int = 1, load: float = 0.9) -> ss.Queue:
    arrivals = dists.Exponential(rate=load * servers)
    return ss.Queue(arrivals=arrivals, service=dists.Exponential(mean=1), servers=servers)


def loss_system(servers: int, load: float = 0.9) -> ss.Queue:
    """Return a queue whose finite room keeps it on the event-driven engine for any number of servers."""
    queue = mmc(servers, load)
    return ss.Queue(arrivals=queue.arrivals, service=queue.service, servers=servers, capacity=servers + 200)


def clinic() -> ss.QueueingNetwork:
    """Return three stations with feedback, at utilizations 7/9, 2/3 and 20/27."""
    return ss.QueueingNetwork(
        {
            "A": ss.Station(
                arrivals=dists.Exponential(rate=1), service=dists.Lognormal(mean=1.4, sd=1), servers=2
            ),
            "B": ss.Station(service=dists.Gamma(shape=2, mean=0.6)),
            "C": ss.Station(service=dists.Exponential(mean=4), servers=3),
        },
        routing={"A": {"B": 1}, "B": {"C": 0.5, "A": 0.1}},
    )
