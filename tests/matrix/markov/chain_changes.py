"""Other ways to write the same finite chain."""

import numpy as np

from ..neutral import Change
from ..recipes import Call
from .chains import dense, matrix_of, with_matrix, written
from .foreign import SPARSE


def _rewards(case):
    return {name: dense(each) for name, each in case.recipe["rewards"].items()}


def _on_states(case, origins, matrix, initial):
    """Return the chain with this matrix, whose states earn what their origins did."""
    rewards = {
        name: each[origins].tolist() if each.ndim == 1 else written(case.rng, each[np.ix_(origins, origins)])
        for name, each in _rewards(case).items()
    }
    recipe = with_matrix(case.recipe, written(case.rng, matrix))
    return Change(recipe.changed(rewards=rewards, initial=int(initial)))


def permuted(case):
    matrix = matrix_of(case.recipe)
    order = case.rng.permutation(len(matrix))
    return _on_states(
        case, order, matrix[np.ix_(order, order)], np.argsort(order)[case.recipe.get("initial", 0)]
    )


def state_in_two(case):
    """The copy of a state takes a share of the jumps to it, or none, so that it cannot be reached."""
    matrix = matrix_of(case.recipe)
    state, share = case.pick(range(len(matrix))), case.pick([0, 0.25])
    # Two copies of an absorbing state would be two closed classes.
    if share and not np.delete(matrix[state], state).any():
        return None
    origins = [*range(len(matrix)), state]
    matrix = matrix[np.ix_(origins, origins)]
    matrix[:, [state, -1]] *= [1 - share, share]
    return _on_states(case, origins, matrix, case.recipe.get("initial", 0))


def in_another_form(case):
    matrix = matrix_of(case.recipe)
    if case.recipe.name == "CTMC" and case.chance(0.5):
        matrix -= np.diag(matrix.sum(axis=1))
    return Change(with_matrix(case.recipe, case.pick([np.ndarray.tolist, *SPARSE])(matrix)))


def jumps_at_their_rates(case):
    matrix, rewards = matrix_of(case.recipe), _rewards(case)
    rates = {name: (each * matrix).sum(axis=1).tolist() for name, each in rewards.items() if each.ndim == 2}
    return Change(case.recipe.changed(rewards=case.recipe["rewards"] | rates)) if rates else None


def another_unit_of_time(case):
    if case.recipe.name == "DTMC":
        return None
    unit, rewards = case.pick([0.001, 7.0, 3600.0]), _rewards(case)
    recipe = with_matrix(case.recipe, (matrix_of(case.recipe) / unit).tolist())
    return Change(recipe, time=unit, power=lambda name: 1 - rewards[name].ndim)


def as_a_population(case):
    """One counter for each state holds a single token, and a step that goes nowhere is added."""
    if case.recipe.name == "DTMC":
        return None
    matrix, start = matrix_of(case.recipe), case.recipe.get("initial", 0)
    steps = [
        Call("Reaction", equation=f"s{i} -> s{j}", constant=float(matrix[i, j]))
        for i, j in np.argwhere(matrix)
    ]
    steps.append(Call("Reaction", equation="s0 -> s0", constant=1))
    rewards = {
        name: " + ".join(
            f"{x} * s{i}" for i, x in enumerate(each if each.ndim == 1 else (each * matrix).sum(1))
        )
        for name, each in _rewards(case).items()
    }
    initial = {f"s{i}": int(i == start) for i in range(len(matrix))}
    return Change(Call("PopulationModel", initial=initial, transitions=steps, rewards=rewards))


CHANGES = (
    permuted,
    state_in_two,
    in_another_form,
    jumps_at_their_rates,
    another_unit_of_time,
    as_a_population,
)
