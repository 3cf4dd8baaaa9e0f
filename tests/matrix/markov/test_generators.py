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


def test_a_crowd_takes_the_sparse_engine():
    model = build(populations.with_crowd(populations.Finite(np.random.default_rng(1)).draft()))
    assert model._engine(Request("long_run", ("x",))).core.lanes == 1
