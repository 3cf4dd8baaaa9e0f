"""The one way from a run's sums to a verdict. `pipeline.py` has the checks, in their order."""

from steadysim.safeguards.findings import Findings, Inherited, Verdict
from steadysim.safeguards.pipeline import Safeguards, derived

__all__ = ["Findings", "Inherited", "Safeguards", "Verdict", "derived"]
