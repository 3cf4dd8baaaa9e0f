"""When an interval can be trusted although few cycles, batches or runs carry its variance."""

from __future__ import annotations

import math
from dataclasses import replace

from steadysim.estimators.interim import STOPPING_EVIDENCE, InterimEstimate
from steadysim.estimators.intervals import Student

# A normal sample of 10 to 50 values has a kurtosis above the first figure about once in a hundred, and
# likewise a skewness beyond this many of its standard errors. Fewer runs than the last show no shape at all.
_NORMAL_KURTOSIS, _NORMAL_SKEWNESS, _FEWEST_RUNS = 5.5, 2.6, 8
# An interval that rests on a few huge cycles is trusted at twice its width, once that width is under this
# share of the width asked for. A request looser than the second figure counts as that.
_SPARE_PRECISION, _LOOSEST_RTOL = 1 / 3, 0.1


def if_normal(interim: InterimEstimate, runs: int) -> InterimEstimate:
    """Clear a thin estimate from a few runs if they look normal, since Student's interval is then exact."""
    rule = interim.plain.interval_rule
    if runs < _FEWEST_RUNS or _NORMAL_KURTOSIS * interim.evidence < runs or not isinstance(rule, Student):
        return interim
    # The rule has the skewness of the mean, which is that of the runs over the root of their number.
    error = math.sqrt(6 * (runs - 2) / (runs + 1) / (runs + 3) / runs)
    return replace(interim, diagnostics=()) if abs(rule.skewness) <= _NORMAL_SKEWNESS * error else interim


def trade_precision_for_trust(interim: InterimEstimate, target: float) -> InterimEstimate:
    """Widen an interval that is far narrower than its `target`, but has too little evidence to stop.

    With a heavy tail, such as a lognormal service time gives, the longest cycle so far holds much of
    the variance however long the run, so waiting for evidence would only end at the cap on events.
    """
    found = interim.plain
    spare = _SPARE_PRECISION * min(target, _LOOSEST_RTOL * abs(found.estimate))
    if interim.evidence >= STOPPING_EVIDENCE or not found.half_width <= spare:
        return interim
    widened = replace(found, standard_error=2 * found.standard_error)
    return replace(interim, plain=widened, evidence=STOPPING_EVIDENCE, diagnostics=())
