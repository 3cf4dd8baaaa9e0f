"""A second simulator of the queueing models, written from the manual alone.

It shares no code with the engine, so a difference between the two is a fault in one of them or a gap in the
manual. Change it only to follow a change in the manual.
"""

from .measures import Run
from .runner import Deadlock, TooLong, simulate

__all__ = ["Deadlock", "Run", "TooLong", "simulate"]
