"""The kinds of model that are generated."""

import numpy as np

from . import markov, queues

KINDS = {kind.name: kind for kind in (*queues.KINDS, *markov.KINDS)}
# Queueing networks have the most features, so half of all seeds are theirs.
TURNS = (*KINDS, "queue", "queue", "clockwork_queue")


def generated(seed, names=TURNS):
    """Return a seed's kind of model, among those named, and its recipe."""
    kind = KINDS[list(names)[seed % len(names)]]
    return kind, kind.generate(np.random.default_rng(seed))
