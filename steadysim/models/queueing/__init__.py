"""Queues and queueing networks."""

from steadysim.models.queueing.network import Queue, QueueingNetwork
from steadysim.models.queueing.station import Station

__all__ = ["Queue", "QueueingNetwork", "Station"]
