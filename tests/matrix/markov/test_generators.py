"""The generated Markov models reach what they are meant to."""

import inspect
from collections import defaultdict

import numpy as np

import steadysim as ss
from steadysim.models.engine import Request

from ..recipes import build, calls
from . import KINDS, populations


def test_every_argument_is_generated():
    given = defaultdict(set)
    for kind in KINDS:
        for seed in range(25):
            for call in calls(kind.generate(np.random.default_rng(seed))):
                given[call.name] |= set(call.named)
    for name in ("PopulationModel", "Transition", "Reaction", "Event", "CTMC", "DTMC", "CustomModel"):
        assert given[name] == set(inspect.signature(getattr(ss, name)).parameters)


def test_most_crowds_take_the_sparse_engine():
    """The library weighs the cost of all formulas, so a model may still run in lockstep."""
    drafts = [populations.Finite(np.random.default_rng(seed)).draft() for seed in range(20)]
    engines = [build(populations.with_crowd(each))._engine(Request("long_run", ("x",))) for each in drafts]
    assert sum(engine.core.lanes == 1 for engine in engines) > len(engines) / 2
