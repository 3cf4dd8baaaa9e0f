"""Accounts for what a run did not see.

A sample cannot show what it never met, but the model can. The audit samples the region that the run
knows, weighs every way out of it, follows some of them until they are back, and adds up expected count
times excess reward. It adds nothing to the estimates or the effort. docs/audit.md derives it.
"""

from steadysim.safeguards.audit.auditor import Auditor
from steadysim.safeguards.audit.effects import UNSEEN, Cause, Effect, ErrorTerm, Exposure

__all__ = ["UNSEEN", "Auditor", "Cause", "Effect", "ErrorTerm", "Exposure"]
