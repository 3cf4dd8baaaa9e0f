"""The three kinds of queueing model in the matrix."""

import math
from dataclasses import replace

from .. import agreement, exact, neutral
from ..case import Kind
from ..questions import answers_or_refuses
from ..recipes import calls
from . import generator
from .chain import chain_of
from .changes import CHANGES, quantity, stations_of, with_more_servers
from .laws import laws_of_the_long_run
from .paths import same_means_as_the_reference, same_path_as_the_reference


def _levels(case):
    # With shifts, utilization is over the time on duty, and so has no value of its own at an instant.
    quantities = {"jobs", "queue_length", "blocked", "availability"}
    quantities |= set() if calls(case.recipe, "Schedule") else {"utilization"}
    return [name for name in case.model.measures if quantity(name) in quantities]


def _count(case):
    return case.pick(["jobs", *filter(None, stations_of(case.recipe))])


def _period(case):
    """Return a whole number of periods that is long beside every trace."""
    longest = max((len(each["values"]) for each in calls(case.recipe, "dists.Sequential")), default=1)
    return generator.PERIOD * math.ceil(longest / 4)


_SHARED = (answers_or_refuses, answers_or_refuses, laws_of_the_long_run, *agreement.CHECKS, *neutral.CHECKS)
_QUEUE = Kind(
    "queue",
    lambda rng: generator.Networks(rng).model(),
    (*_SHARED, same_means_as_the_reference, same_means_as_the_reference),
    condition=lambda case: f"{_count(case)} >= {case.pick([1, 3, 6])}",
    importance=_count,
    design=with_more_servers,
    changes=CHANGES,
    levels=_levels,
    period=_period,
)
KINDS = (
    _QUEUE,
    replace(
        _QUEUE,
        name="clockwork_queue",
        generate=lambda rng: generator.Clockwork(rng).model(),
        checks=(*_SHARED, *[same_path_as_the_reference] * 16),
    ),
    replace(
        _QUEUE,
        name="markov_queue",
        generate=lambda rng: generator.Markovian(rng).model(),
        checks=(*_SHARED, *exact.CHECKS * 3),
        chain=chain_of,
    ),
)
