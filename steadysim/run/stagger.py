"""Paths of a model with traces, spread out over the passes through them.

Every path starts at a trace's first value, so paths of one length would all end at the same place in it, and
share the bias of that part of a pass. Putting each off by a random share of a whole pass removes the bias,
and turns what is left of the trace's effect into variance between paths, which the interval allows for.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from steadysim.estimators.interim import Diagnostic
from steadysim.models.engine import Recurrence

# A uniform delay up to L leaves the share |sinc(r L)| of the bias from a cycle of rate r. With 16 paths, the
# first share is a fifth of a standard error. The second is accepted once the rates are better known.
_LEFT_BY_DESIGN, _LEFT_AT_MOST = 0.05, 0.1
# The stagger takes half a pass on average, and every path must then make a whole one.
_PASSES_NEEDED = 1.6


def span(rates: Iterable[float], least: float = 0.0) -> float:
    """Return a length of at least `least` that holds whole passes, or a great many, of every cycle."""
    each = np.array(list(rates))
    if not len(each):
        return least
    passes = max(math.ceil(least * each.min()), 1)
    while np.abs(np.sinc(passes * each / each.min())).max() > _LEFT_BY_DESIGN:
        passes += 1
    return float(passes / each.min())


def is_spread(rates: Iterable[float], spans: Sequence[float]) -> bool:
    """Say whether paths that were put off by shares of each of these `spans` cover every cycle evenly."""
    return all(np.abs(np.sinc(rate * np.array(spans))).prod() <= _LEFT_AT_MOST for rate in rates)


def shortfall(
    slowest: Recurrence, passes: float, events_per_pass: float, *, spread: bool
) -> Diagnostic | None:
    """Return what is wrong with paths that have made so many `passes`, if anything is."""
    if spread and passes >= 1:
        return None
    text = (
        f"the run has not been evenly through {slowest.text}, so it may rest on a part that is not typical; "
        f"allow about {4 * _PASSES_NEEDED * events_per_pass:.1g} events, {slowest.remedy}or ask about "
        "a limited time with replicate(model, until=...)"
    )
    return Diagnostic(text, max(2.0, _PASSES_NEEDED / max(passes, 1e-30)))


def is_affordable(steps: float, steps_left: float) -> bool:
    """Say whether a path can be put off by up to so many steps, and still make a pass."""
    return _PASSES_NEEDED * steps <= steps_left
