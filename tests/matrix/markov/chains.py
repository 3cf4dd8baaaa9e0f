"""Random finite chains, the same as models with a step function, and the exact chain of each."""

import bisect
import functools
from dataclasses import dataclass

import numpy as np

from ..case import Inapplicable
from ..exact import Chain
from ..recipes import Call
from .foreign import SPARSE
from .interpreter import value
from .processes import Continuous, Discrete

_RATES = [0.2, 0.5, 1, 1, 2, 4]


def dense(matrix):
    return np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)


def _links(rng, size):
    """Return which states lead to which, in one of several shapes."""
    ahead = np.subtract.outer(np.arange(size), np.arange(size)).T
    period = rng.choice([2, 3])
    ring, some = ahead % size == 1, rng.random((size, size)) < 2.5 / size
    shapes = [
        ring | some,
        ring | some,
        some,
        ring,
        ring | (ahead == 0),
        ahead != 0,
        abs(ahead) == 1,
        (ahead % period == 1) & (some | ring),
        (ahead == 1) | some & (ahead > 0),
        (abs(ahead) == 1) & (np.arange(size) % max(size - 1, 1) > 0)[:, None],
    ]
    links = shapes[rng.integers(len(shapes))]
    if rng.random() < 0.2:
        links[:, 0] = False
    if rng.random() < 0.15:
        links[rng.integers(size, size=2)] = False
    return links


def _matrix(rng, *, discrete):
    size = int(rng.choice([1, 2, 3, 3, 4, 4, 5, 6, 6, 8, 12, 30]))
    links = _links(rng, size)
    # Uneven rates along a long line would make its far end rare.
    matrix = links * rng.choice(_RATES if size < 8 else [1, 1.25], (size, size))
    if not discrete:
        return matrix * (1 - np.eye(size))
    matrix += np.diag(~links.any(axis=1))
    return matrix / matrix.sum(axis=1, keepdims=True)


def written(rng, matrix):
    return SPARSE[rng.integers(len(SPARSE))](matrix) if rng.random() < 0.4 else matrix.tolist()


def finite(rng, *, discrete):
    matrix = _matrix(rng, discrete=discrete)
    size = len(matrix)
    rewards = {"x": list(range(size)), "y": (rng.random(size) < 0.4).tolist()}
    others = [
        lambda: rng.choice([-2, 0, 0.5, 3], size).tolist(),
        lambda: (100 + rng.integers(3, size=size)).tolist(),
        lambda: [2.5] * size,
        lambda: written(rng, np.ones((size, size))),
        lambda: written(rng, (matrix > 0) * rng.choice([-1, 0, 1, 2.5], (size, size))),
    ]
    rewards |= {f"r{index}": others[rng.integers(len(others))]() for index in range(rng.integers(4))}
    if not discrete and rng.random() < 0.4:
        matrix -= np.diag(matrix.sum(axis=1))
    name, argument = ("DTMC", "probabilities") if discrete else ("CTMC", "rates")
    recipe = Call(name, **{argument: written(rng, matrix)}, rewards=rewards)
    return recipe.changed(initial=int(rng.integers(size)) if rng.random() < 0.5 else None)


@dataclass(frozen=True)
class Step:
    """The step function of a chain in continuous time. The first parameter is its speed."""

    rates: tuple
    levels: tuple

    @functools.cached_property
    def _sums(self):
        return np.cumsum(self.rates, axis=1).tolist()

    def __call__(self, state, levels, draws, parameters):
        sums = self._sums[here := int(state[0])]
        levels[:] = self.levels[here]
        state[0] = bisect.bisect(sums, draws[0] * sums[-1])
        stay = draws[1] if len(draws) == 2 else (draws[1] ** 2 + draws[2] ** 2) / 2
        return float(stay / sums[-1] / (1 if parameters is None else parameters[0]))


def custom(rng):
    matrix = _matrix(rng, discrete=True) * rng.choice(_RATES)
    levels = tuple((index, int(rng.random() < 0.4)) for index in range(len(matrix)))
    draws = {"exponentials": 1} if rng.random() < 0.7 else {"normals": 2}
    step, start = Step(tuple(map(tuple, matrix.tolist())), levels), [int(rng.integers(len(matrix)))]
    recipe = Call("CustomModel", step=step, initial=start, measures=["x", "y"], uniforms=1, **draws)
    return recipe.changed(parameters=[2.0] if rng.random() < 0.5 else None)


def matrix_of(recipe):
    """Return the rates between distinct states, or the probabilities."""
    if recipe.name == "DTMC":
        return dense(recipe["probabilities"])
    rates = dense(recipe["rates"])
    return rates - np.diag(np.diag(rates))


def with_matrix(recipe, matrix):
    return recipe.changed(**{"probabilities" if recipe.name == "DTMC" else "rates": matrix})


def _as_chain(recipe):
    step = recipe["step"]
    if (recipe.get("uniforms"), recipe.get("exponentials", 0) + recipe.get("normals", 0) / 2) != (1, 1):
        raise Inapplicable
    rates = np.array(step.rates) * recipe.get("parameters", [1])[0]
    rewards = dict(zip(recipe["measures"], np.transpose(step.levels), strict=False))
    return Call("CTMC", rates=rates, rewards=rewards, initial=recipe["initial"][0])


@functools.lru_cache(8)
def chain_of(recipe):
    stepped = recipe.name == "CustomModel"
    recipe = _as_chain(recipe) if stepped else recipe
    matrix = matrix_of(recipe)
    states, generator = Chain.explored(
        recipe.get("initial", 0), lambda state: ((rate, to) for to, rate in enumerate(matrix[state]))
    )
    np.fill_diagonal(generator, 0)
    np.fill_diagonal(generator, -generator.sum(axis=1))
    rewards = {name: dense(each) for name, each in recipe["rewards"].items()}
    values = {
        name: (each if each.ndim == 1 else (each * matrix).sum(axis=1))[states]
        for name, each in rewards.items()
    }

    def holds(condition):
        if not isinstance(condition, str):
            return np.array(condition)[states] != 0
        rows = ({name: each[index] for name, each in values.items()} for index in range(len(states)))
        return np.array([value(condition, row) != 0 for row in rows])

    return (Discrete if recipe.name == "DTMC" else Continuous)(
        generator,
        {name: (each, 1) for name, each in values.items()},
        holds,
        states=tuple([state] if stepped else state for state in states),
        paces=matrix.sum(axis=1)[states],
        counted=frozenset(name for name, each in rewards.items() if each.ndim == 2),
    )
