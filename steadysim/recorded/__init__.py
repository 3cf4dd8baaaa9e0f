"""Intervals for output that was recorded elsewhere: series, streams, cycles and logs."""

from steadysim.recorded.analysis import analyze, analyze_replications
from steadysim.recorded.batches import batch_means
from steadysim.recorded.cycles import CycleAccumulator, regenerative
from steadysim.recorded.recorder import Recorder
from steadysim.recorded.series import Level, Tally

__all__ = [
    "CycleAccumulator",
    "Level",
    "Recorder",
    "Tally",
    "analyze",
    "analyze_replications",
    "batch_means",
    "regenerative",
]
