"""The kinds of model that are generated."""

import numpy as np

from . import markov, queues

KINDS = {kind.name: kind for kind in (*queues.KINDS, *markov.KINDS)}


def generated(seed, names=KINDS):
    """Return a seed's kind of model, among those named, and its recipe."""
    kind = KINDS[list(names)[seed % len(names)]]
    return kind, kind.generate(np.random.default_rng(seed))
