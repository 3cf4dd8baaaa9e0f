"""Other ways to write the same population model."""

import re

from ..case import Inapplicable
from ..neutral import Change
from ..recipes import Call, mapped
from .foreign import law
from .interpreter import CROWD, NAME, as_transition
from .populations import with_crowd
from .processes import Clocked

_NEW_NAMES = {"x": "λ", "y": "E", "z": "Ab_1", "k0": "lambda", "k1": "I", "r0": "a.b c", "t0": "0 -> é"}


def _with_step(case, suits, rewrite):
    """Put the steps that `rewrite` gives in place of a suitable one, taken as a transition."""
    steps = case.recipe["transitions"]
    own = [i for i, each in enumerate(steps) if not CROWD.search(each.get("equation", ""))]
    if not (places := [i for i in own if suits(as_transition(steps[i]))]):
        return None
    place = case.pick(places)
    others = rewrite(as_transition(steps[place]))
    return Change(case.recipe.changed(transitions=[*steps[:place], *others, *steps[place + 1 :]]))


def _with_text(recipe, rewrite):
    def within(value):
        if isinstance(value, dict):
            return {within(key): within(each) for key, each in value.items()}
        return rewrite(value) if isinstance(value, str) else value

    return mapped(recipe, lambda call: Call(call.name, **{k: within(v) for k, v in call.named.items()}))


def faster(step, factor):
    key = "constant" if step.name == "Reaction" else "rate"
    return step.changed(
        **{key: f"{factor} * ({step[key]})" if isinstance(step[key], str) else factor * step[key]}
    )


def renamed(case):
    def rename(text):
        spaced = re.sub(r"\b(\d+)([xyz])\b", r"\1 \2", text)
        return NAME.sub(lambda name: _NEW_NAMES.get(name[0], name[0]), spaced)

    return Change(_with_text(case.recipe, rename), rename)


def reordered(case):
    """The events keep their order, since the later of two wins."""
    mappings = {k: dict(reversed(v.items())) for k, v in case.recipe.named.items() if isinstance(v, dict)}
    return Change(case.recipe.changed(**mappings, transitions=case.recipe["transitions"][::-1]))


def split_by_chance(case):
    return _with_step(case, lambda step: not step.get("name"), lambda s: [faster(s, 0.25), faster(s, 0.75)])


def split_by_state(case):
    counter = next(iter(case.recipe["initial"]))

    def halves(step):
        return [step.changed(when=f"({step.get('when', 1)}) and {counter} {sign} 1") for sign in ("<", ">=")]

    return _with_step(case, lambda step: not step.get("name"), halves)


def reactions_as_transitions(case):
    return Change(case.recipe.changed(transitions=list(map(as_transition, case.recipe["transitions"]))))


def guard_in_the_rate(case):
    def rewrite(step):
        return [step.changed(rate=f"({step['rate']}) if {step['when']} else 0", when=None)]

    return _with_step(case, lambda step: step.get("when"), rewrite)


def _amounts(step):
    return {name: n for name, n in step.get("change", {}).items() if isinstance(n, int)}


def change_as_assignment(case):
    def rewrite(step):
        name, amount = case.pick(_amounts(step).items())
        change = {key: each for key, each in step["change"].items() if key != name}
        when = f"({step.get('when', 1)}) and {name} >= {max(-amount, 0)}"
        return [
            step.changed(change=change, set=step.get("set", {}) | {name: f"{name} + {amount}"}, when=when)
        ]

    return _with_step(case, _amounts, rewrite)


def change_as_burst(case):
    def rewrite(step):
        certain = {name: law("randint", n, n + 1) for name, n in _amounts(step).items() if n > 0}
        return [step.changed(change=step["change"] | certain)]

    return _with_step(case, lambda step: max(_amounts(step).values(), default=0) > 0, rewrite)


def idle_step_and_event(case):
    name = next(iter(case.recipe["initial"]))
    steps = [
        *case.recipe["transitions"],
        Call("Transition", rate=1.5),
        Call("Transition", rate=0, change={name: 1}),
    ]
    events = [Call("Event", when=f"{name} == 1", set={name: name}), *case.recipe.get("events", [])]
    return Change(case.recipe.changed(transitions=steps, events=events if case.chance(0.5) else events[1:]))


def _numbers(case):
    return {k: v for k, v in case.recipe.get("parameters", {}).items() if not isinstance(v, Call)}


def constant_schedule(case):
    if not (numbers := _numbers(case)):
        return None
    name = case.pick(numbers)
    schedule = Call("Schedule", values=[numbers[name]] * case.pick([1, 2]), durations=1.5)
    return Change(case.recipe.changed(parameters=case.recipe["parameters"] | {name: schedule}))


def literals_for_parameters(case):
    if not (numbers := _numbers(case)):
        return None
    left = {name: each for name, each in case.recipe["parameters"].items() if name not in numbers}

    def substitute(text):
        return NAME.sub(lambda name: str(numbers.get(name[0], name[0])), text)

    return Change(_with_text(case.recipe.changed(parameters=left), substitute))


def another_unit_of_time(case):
    unit = case.pick([0.1, 7.0, 3600.0])

    def rescale(call):
        if call.name == "Schedule":
            given = call["durations"]
            return call.changed(
                durations=[unit * d for d in given] if isinstance(given, list) else unit * given
            )
        if call.name == "Event":
            return call.changed(at=call.get("at") and unit * call["at"])
        return call if call.name == "PopulationModel" else faster(call, 1 / unit)

    counted = {step.get("name") for step in case.recipe["transitions"]}
    return Change(mapped(case.recipe, rescale), time=unit, power=lambda name: -(name in counted))


def in_a_crowd(case):
    return None if any(map(CROWD.match, case.recipe["initial"])) else Change(with_crowd(case.recipe))


def as_a_chain(case):
    try:
        chain = case.kind.chain(case)
    except Inapplicable:
        return None
    if chain is None or isinstance(chain, Clocked):
        return None
    rewards = {name: chain.values(name).tolist() for name in chain.ratios}
    return Change(Call("CTMC", rates=chain.generator.tolist(), rewards=rewards))


CHANGES = (
    renamed,
    reordered,
    split_by_chance,
    split_by_state,
    reactions_as_transitions,
    guard_in_the_rate,
    change_as_assignment,
    change_as_burst,
    idle_step_and_event,
    constant_schedule,
    literals_for_parameters,
    another_unit_of_time,
    in_a_crowd,
    as_a_chain,
)
