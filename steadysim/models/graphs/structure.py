"""Which states of a chain can be reached, and which of them recur."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from steadysim._checks import listing
from steadysim._typing import Flags, Integers
from steadysim.errors import NoSteadyStateError
from steadysim.models.graphs.matrices import Sparse

_CLASSES_SHOWN = 5


def reachable_states(weights: Sparse, initial: int) -> Integers:
    """Return the states that can be reached from `initial`, in breadth-first order."""
    order = csgraph.breadth_first_order(weights, initial, directed=True, return_predecessors=False)
    return order.astype(np.int64)


def recurrent_states(weights: Sparse, reachable: Integers) -> Integers:
    """Return the one closed class among `reachable`, in the same order; refuse several."""
    count, labels = csgraph.connected_components(weights, directed=True, connection="strong")
    if count == 1:
        return reachable
    sources = np.repeat(labels, np.diff(weights.indptr))
    closed = np.ones(count, dtype=bool)
    closed[sources[sources != labels[weights.indices]]] = False
    states: Integers = reachable[closed[labels[reachable]]]
    classes = labels[states]
    if (classes != classes[0]).any():
        raise NoSteadyStateError(_describe_classes(int(reachable[0]), states, classes.astype(np.int64)))
    return states


def _describe_classes(initial: int, states: Integers, classes: Integers) -> str:
    firsts = np.sort(np.unique(classes, return_index=True)[1])
    shown = ", ".join(
        "{" + listing(np.sort(states[classes == label]).tolist(), most=5) + "}"
        for label in classes[firsts[:_CLASSES_SHOWN]]
    )
    if firsts.size > _CLASSES_SHOWN:
        shown += f" and {firsts.size - _CLASSES_SHOWN:,} more"
    return (
        f"from state {initial} the chain can end up in any of {firsts.size:,} closed classes of states: "
        f"{shown}. Its long run depends on which, so there is no single steady state. Start inside "
        "one of them with initial=, or add transitions that lead out of them"
    )


def leading_to(weights: Sparse, target: Flags) -> Flags:
    """Return the states from which `target` can be reached."""
    if not target.any():
        return target
    steps = csgraph.dijkstra(
        weights.T.tocsr(), indices=np.flatnonzero(target), min_only=True, unweighted=True
    )
    return np.asarray(np.isfinite(steps))
