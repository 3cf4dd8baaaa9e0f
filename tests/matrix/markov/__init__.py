"""The kinds of Markov model in the matrix."""

from dataclasses import replace

import numpy as np

from .. import agreement, exact, neutral
from ..case import Kind
from ..questions import answers_or_refuses
from . import chain_changes, chains, course, interpreter, long_run, population_changes, populations, solvers
from .processes import PERIOD


def _own(names):
    return [name for name in names if not interpreter.CROWD.match(name)]


def _counter(case):
    return case.pick(_own(case.recipe["initial"]))


def _on_counters(case):
    form = case.pick(
        ["{0} >= 1", "{0} >= 2", "{0} == 0", "{0} == 3", "{0} + {1} > 2", "{0} == 1 and {1} != 0"]
    )
    return form.format(_counter(case), _counter(case))


def _on_states(case):
    state = case.pick(range(case.model.size))
    return case.pick(
        ["y", f"x == {state}", f"x >= {state} and not y", [int(i == state) for i in range(case.model.size)]]
    )


def _counts(case):
    chain = case.kind.chain(case)
    return case.recipe["initial"] | ({} if chain is None else case.pick(chain.states))


def _with_a_faster_step(case, size):
    first, *others = case.recipe["transitions"]
    return case.recipe.changed(transitions=[population_changes.faster(first, 1 / size), *others])


def _with_longer_stays(case, size):
    """Make the stays in every other state `size` times as long."""
    matrix = chains.matrix_of(case.recipe)
    matrix[::2] /= size
    if case.recipe.name == "DTMC":
        matrix += np.diag(np.resize([1 - 1 / size, 0], len(matrix)))
    return chains.with_matrix(case.recipe, matrix.tolist())


_SHARED = (answers_or_refuses, answers_or_refuses, *agreement.CHECKS, *neutral.CHECKS)
_IN_TIME = (
    course.exact_by_intervals,
    course.exact_at_the_ticks,
    course.exact_by_any_scheme,
    course.exact_passage_of_any_kind,
)
_EXACT = (
    *_IN_TIME,
    exact.exact_long_run,
    exact.exact_discounted_cost,
    long_run.exact_under_any_options,
    long_run.exact_differences,
    long_run.exact_best,
)
_WITHOUT_A_CLOCK = (
    exact.exact_course_in_time,
    long_run.exact_under_any_options,
    long_run.no_long_run_with_several_ends,
    long_run.exact_fixed_horizon,
    long_run.exact_expansions,
    long_run.exact_by_phases,
    course.path_follows_the_rates,
    solvers.solved_long_run,
    solvers.solved_passages,
    solvers.solved_integrals,
)
_OF_COUNTERS = (long_run.exact_distribution, long_run.exact_sensitivities, course.path_follows_the_clock)

_POPULATION = Kind(
    "population",
    lambda rng: populations.Finite(rng).model(),
    (*_SHARED, *(*_EXACT, *_WITHOUT_A_CLOCK, *_OF_COUNTERS) * 2, solvers.ranges_are_kept),
    condition=_on_counters,
    importance=_counter,
    design=_with_a_faster_step,
    state=_counts,
    chain=lambda case: interpreter.chain_of(case.recipe),
    changes=population_changes.CHANGES,
    levels=lambda case: _own(case.model.measures),
    period=lambda case: PERIOD,
)
_CTMC = Kind(
    "ctmc",
    lambda rng: chains.finite(rng, discrete=False),
    (*_SHARED, *(*_EXACT, *_WITHOUT_A_CLOCK) * 2),
    condition=_on_states,
    importance=lambda case: case.pick(["x", list(range(case.model.size))]),
    design=_with_longer_stays,
    state=lambda case: case.pick(case.kind.chain(case).states),
    chain=lambda case: chains.chain_of(case.recipe),
    changes=chain_changes.CHANGES,
)
KINDS = (
    _POPULATION,
    replace(
        _POPULATION,
        name="clocked_population",
        generate=lambda rng: populations.Finite(rng, clocked=True).model(),
        checks=(*_SHARED, *(*_EXACT, *_IN_TIME, *_OF_COUNTERS) * 2),
    ),
    replace(
        _POPULATION,
        name="unbounded_population",
        generate=lambda rng: populations.Unbounded(rng).model(),
        checks=_SHARED,
        chain=lambda case: None,
    ),
    _CTMC,
    replace(
        _CTMC, name="dtmc", generate=lambda rng: chains.finite(rng, discrete=True), period=lambda case: PERIOD
    ),
    # A step in Python is slow, so this kind has only the checks that ask for little.
    replace(
        _CTMC,
        name="custom",
        generate=chains.custom,
        checks=(
            neutral.pickling_changes_nothing,
            exact.exact_course_in_time,
            exact.exact_long_run,
            course.exact_by_any_scheme,
            course.path_follows_the_rates,
            long_run.exact_fixed_horizon,
        ),
        condition=lambda case: "y",
        importance=lambda case: "x",
        design=lambda case, size: case.recipe.changed(parameters=[size]),
        changes=(),
    ),
)
