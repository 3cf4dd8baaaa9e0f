"""The generated Markov models reach what they are meant to."""

import numpy as np

from steadysim.models.engine import Request

from ..recipes import build
from . import populations


def test_most_crowds_take_the_sparse_engine():
    """The library weighs the cost of all formulas, so a model may still run in lockstep."""
    drafts = [populations.Finite(np.random.default_rng(seed)).draft() for seed in range(20)]
    engines = [build(populations.with_crowd(each))._engine(Request("long_run", ("x",))) for each in drafts]
    assert sum(engine.core.lanes == 1 for engine in engines) > len(engines) / 2
