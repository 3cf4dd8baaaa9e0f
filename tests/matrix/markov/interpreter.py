"""The exact chain of a population model, from its recipe and the manual alone."""

import functools
import itertools
import math
import re
from collections import Counter

import numpy as np

from ..case import Inapplicable
from ..exact import Chain
from ..recipes import Call
from .processes import PERIOD, TICK, Clocked, Continuous

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
# These counters make a model large. No other depends on them, so the exact chain leaves them out.
CROWD = re.compile(r"\bc\d+\b")
_MOST_STATES, _MOST_ROUNDS = 120, 50
_FUNCTIONS = {
    name: getattr(math, name) for name in ["exp", "log", "sqrt", "floor", "ceil", "sin", "cos", "tan", "atan"]
}
_FUNCTIONS |= {"min": min, "max": max, "abs": abs}
_WORDS = {"and", "or", "not", "if", "else", *_FUNCTIONS}


@functools.lru_cache(4096)
def _compiled(formula):
    text = NAME.sub(lambda name: name[0] if name[0] in _WORDS else f"v[{name[0]!r}]", str(formula))
    return eval(f"lambda v: {text.replace('^', '**')}", dict(_FUNCTIONS))


def value(formula, names):
    return float(_compiled(formula)(names))


def as_transition(step):
    """Return a reaction as the transition that it stands for."""
    if step.name != "Reaction":
        return step
    sides = [Counter(), Counter()]
    for counts, side in zip(sides, re.split("-+>|→", step["equation"]), strict=True):
        for count, species in re.findall(r"(\d*)\s*([^\W\d]\w*)", side):
            counts[species] += int(count or 1)
    factors = [f"({species} - {used})" for species, order in sides[0].items() for used in range(order)]
    change = {name: sides[1][name] - sides[0][name] for name in sides[0] | sides[1]}
    rate = " * ".join([f"({step['constant']})", *factors])
    return Call("Transition", rate=rate, change=change).changed(name=step.get("name"))


@functools.lru_cache(256)
def _outcomes(amount):
    if isinstance(amount, int):
        return [(1.0, amount)]
    low, high = amount.support()
    sizes = range(int(low), int(min(high, amount.isf(1e-15))) + 1)
    return list(zip(amount.pmf(sizes), sizes, strict=True))


def _scheduled(schedule, time):
    ends = np.cumsum(np.broadcast_to(schedule["durations"], len(schedule["values"])))
    return schedule["values"][np.searchsorted(ends, time % ends[-1], side="right")]


class Interpreter:
    """A state is the counts, and then the values of the parameters that are on a schedule."""

    def __init__(self, recipe):
        self.recipe, parameters = recipe, recipe.get("parameters", {})
        self.counters = [name for name in recipe["initial"] if not CROWD.match(name)]
        steps = map(as_transition, recipe["transitions"])
        self.steps = [step for step in steps if not any(map(CROWD.match, step.get("change", ())))]
        self.events = recipe.get("events", [])
        self.schedules = {name: each for name, each in parameters.items() if isinstance(each, Call)}
        self.constants = {name: each for name, each in parameters.items() if name not in self.schedules}
        self.start = (*(recipe["initial"][name] for name in self.counters), *self.setting(0))
        # Every count that a counter takes, if only until an event resets it.
        self.counts = {name: {recipe["initial"][name]} for name in self.counters}

    def setting(self, tick):
        return tuple(_scheduled(each, tick * TICK) for each in self.schedules.values())

    def names(self, state):
        return self.constants | dict(zip([*self.counters, *self.schedules], state, strict=True))

    def rate(self, step, names):
        short = any(isinstance(n, int) and names[key] + n < 0 for key, n in step.get("change", {}).items())
        return 0.0 if short or not value(step.get("when", 1), names) else value(step["rate"], names)

    def conditions(self, names):
        return [bool(value(event.get("when", 0), names)) for event in self.events]

    def settle(self, before, after, due=()):
        """Return the state once the events are over that a change sets off, or that are due by the clock."""
        held = self.conditions(before)
        for _ in range(_MOST_ROUNDS):
            for name in self.counters:
                if after[name] < 0 or after[name] % 1:
                    raise Inapplicable
                self.counts[name].add(int(after[name]))
            holds = self.conditions(after)
            fired = [index for index in range(len(holds)) if holds[index] > held[index] or index in due]
            if not fired:
                return (*(int(after[n]) for n in self.counters), *(after[n] for n in self.schedules))
            sets = [self.events[index]["set"] for index in fired]
            after = after | {name: value(formula, after) for each in sets for name, formula in each.items()}
            held, due = holds, ()
        raise Inapplicable

    def jumps(self, state):
        names = self.names(state)
        for step in self.steps:
            if (rate := self.rate(step, names)) > 0:
                assigned = {name: value(formula, names) for name, formula in step.get("set", {}).items()}
                change = step.get("change", {})
                for drawn in itertools.product(*map(_outcomes, change.values())):
                    added = {name: names[name] + n for name, (_, n) in zip(change, drawn, strict=True)}
                    chance = math.prod(each for each, _ in drawn)
                    yield rate * chance, self.settle(names, names | added | assigned)

    def moment(self, tick):
        """Return all that matters about a tick: the settings before and after it, and the events due."""
        due = tuple(index for index, event in enumerate(self.events) if event.get("at") == tick * TICK)
        return self.setting(tick - 1), self.setting(tick), due

    def ticked(self, state, moment):
        old, new, due = moment
        counts = state[: len(self.counters)]
        if state[len(counts) :] != old:
            return state
        return self.settle(self.names(state), self.names((*counts, *new)), due)

    def chain(self):
        latest = max((event.get("at", 0) for event in self.events), default=0)
        settled, period = math.ceil(latest / PERIOD) * round(PERIOD / TICK), round(PERIOD / TICK)
        moments = [self.moment(tick) for tick in range(1, settled + period + 1)]
        distinct = list(dict.fromkeys(moments)) if latest or self.schedules else []
        jumps = functools.cache(lambda state: list(self.jumps(state)))

        def ways(state):
            if jumps.cache_info().currsize > _MOST_STATES:
                raise Inapplicable
            return jumps(state) + [(1.0, self.ticked(state, moment)) for moment in distinct]

        states, _ = Chain.explored(self.start, ways)
        numbers = {state: index for index, state in enumerate(states)}
        generator = np.zeros((len(states), len(states)))
        for state, row in zip(states, generator, strict=True):
            for rate, target in jumps(state):
                row[numbers[target]] += rate
        paces = generator.sum(axis=1)
        np.fill_diagonal(generator, 0)
        np.fill_diagonal(generator, -generator.sum(axis=1))
        names = list(map(self.names, states))

        def over_states(formula):
            return np.array([value(formula, each) for each in names])

        formulas = {name: name for name in self.counters} | self.recipe.get("rewards", {})
        values = {name: over_states(formula) for name, formula in formulas.items()}
        for step in self.steps:
            if step.get("name"):
                values[step["name"]] = np.array([self.rate(step, each) for each in names])
        parts = {
            "generator": generator,
            "ratios": {name: (each, 1) for name, each in values.items()},
            "holds": lambda condition: (
                over_states(self.recipe.get("rewards", {}).get(condition, condition)) != 0
            ),
            "states": tuple(dict(zip(self.counters, state, strict=False)) for state in states),
            "paces": paces,
            "counted": frozenset(step["name"] for step in self.steps if step.get("name")),
            "partial": len(self.counters) < len(self.recipe["initial"]),
        }
        if not distinct:
            return Continuous(**parts)
        after = {each: np.array([numbers[self.ticked(state, each)] for state in states]) for each in distinct}
        tables = [after[each] for each in moments]

        def tick(number):
            return tables[number - 1 if number <= settled else settled + (number - 1) % period]

        return Clocked(**parts, tick=tick, repeats=not latest)


@functools.lru_cache(8)
def chain_of(recipe):
    return Interpreter(recipe).chain()
