"""Random population models, over random mixes of every feature."""

from ..case import Inapplicable
from ..recipes import Call
from .foreign import law
from .interpreter import Interpreter

_RATES = [0.2, 0.35, 0.5, 1, 1.5, 2, 3]
_STEPS = [[1, 1], [0.5, 1], [2, 2, 2], [1.5, 0.5, 4], 3]
# Each is positive and within a decade or so of 1 for any small counts.
_BOUNDED = [
    "1 / (1 + {0})",
    "min({0} + 1, 2)",
    "(2 if {0} > {1} else 0.5)",
    "(0.5 + {0}^2 / (1 + {0}**2))",
    "(1.5 + sin({0}) * cos({1}))",
    "(1 + atan({0}) + tan(1 / (2 + {1})))",
    "2 ** -min({0}, 2)",
    "(1 / {0} if {0} else 1)",
    "(1 + ({0} == 1))",
]
_FACTORS = [
    *_BOUNDED,
    "(1 + {0})",
    "max(1, {0}, {1})",
    "exp(-{0} / 4)",
    "sqrt(1 + {0} * {1})",
    "log(2 + {0})",
    "(1 + abs({0} - {1}))",
    "ceil(({0} + 1) / 2)",
]
_CONDITIONS = [
    "{0} > 0",
    "{0} <= {1}",
    "{0} != 1",
    "0 < {0} <= 2",
    "not {0}",
    "{0} >= 2 or {1} == 0",
    "{0} > 0 and {1} < 2",
    "{0} + {1} >= 2",
]
_REWARDS = ["{0}^2", "{0} * {1}", "{0} - 2 * {1}", "-{0}", "{0} + {1}", "100 + {0}", "floor({0} / 2)"]
_VALUES = [0, 1, "floor({0} / 2)", "min({1}, 2)", "max({0} - 2, 0)", "1 - min({0}, 1)", "{0}", "{0} > {1}"]
_CROWD = 100


def with_crowd(recipe):
    """Add one token that moves among so many other counters that the sparse engine takes the model."""
    moves = [
        Call("Reaction", equation=f"c{index} -> c{(index + step) % _CROWD}", constant=0.5)
        for index in range(_CROWD)
        for step in (1, 7, 20)
    ]
    initial = recipe["initial"] | {f"c{index}": int(index == 0) for index in range(_CROWD)}
    return recipe.changed(initial=initial, transitions=recipe["transitions"] + moves)


class Finite:
    """Models with few enough states for an exact chain."""

    def __init__(self, rng, *, clocked=False):
        self.rng, self.clocked, self.richness = rng, clocked, rng.uniform(0.4, 1.8)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def has(self, chance):
        return self.rng.random() < chance * self.richness

    def model(self):
        while True:
            recipe = self.draft()
            interpreter = Interpreter(recipe)
            try:
                size = len(interpreter.chain().generator)
            except Inapplicable:
                continue
            if size > 1 or self.has(0.1):
                break
        if self.has(0.3):
            ranges = {name: (min(counts), max(counts)) for name, counts in interpreter.counts.items()}
            recipe = recipe.changed(ranges=dict(list(ranges.items())[: self.pick([1, 3])]))
        return with_crowd(recipe) if self.has(0.08) else recipe

    def formula(self, choices):
        chosen, names = self.pick(choices), [str(name) for name in self.rng.permutation(self.names)] * 2
        return chosen.format(*names) if isinstance(chosen, str) else chosen

    def parameter(self, values):
        name = f"k{len(self.parameters)}"
        self.parameters[name] = self.pick(values)
        if self.clocked and self.has(0.5):
            durations = self.pick(_STEPS)
            steps = [self.pick([0, *values]) for _ in range(2 if durations == 3 else len(durations))]
            self.parameters[name] = Call("Schedule", values=steps, durations=durations)
        return name

    def rate(self):
        if self.parameters and self.has(0.1):
            constant = self.pick(list(self.parameters))
        else:
            constant = self.parameter(_RATES) if self.has(0.4) else self.pick(_RATES)
        return f"{constant} * {self.formula(_FACTORS)}" if self.has(0.3) else constant

    def condition(self):
        if self.has(0.15):
            return f"{self.pick(self.names)} {self.pick(['>=', '<'])} {self.parameter([1, 2, 1.5])}"
        return self.formula(_CONDITIONS)

    def room(self, name):
        return f"{name} < {self.caps[name]}"

    def burst(self):
        return self.pick([law("randint", 1, 3), law("binom", 2, 0.5), law("bernoulli", 0.3)])

    def transition(self, change, *guards, **more):
        guards = [*filter(None, guards), *([f"({self.condition()})"] if self.has(0.15) else [])]
        call = Call("Transition", rate=self.rate())
        return call.changed(change=change or None, when=" and ".join(guards) or None, **more)

    def reaction(self, equation, guard=None):
        constant = f"({guard}) * {self.rate()}" if guard else self.rate()
        return Call(
            "Reaction", equation=equation.replace("->", self.pick(["->", "-->", "→"])), constant=constant
        )

    def birth(self, name):
        if self.has(0.3):
            return self.reaction(f"0 -> {name}", self.room(name))
        return self.transition({name: self.burst() if self.has(0.2) else 1}, self.room(name))

    def death(self, name):
        return self.reaction(f"{name} -> 0") if self.has(0.5) else self.transition({name: -1})

    def other(self):
        a, b = self.formula(["{0} {1}"]).split()
        choices = [
            lambda: self.transition({}, set={a: self.formula(_VALUES)}),
            lambda: self.transition({a: -2}),
            lambda: self.reaction(f"2 {a} -> {a}"),
            lambda: self.reaction(f"{a} -> 2{a}", f"{a} < {self.caps[a]}"),
            lambda: self.transition({}),
        ]
        pairs = [
            lambda: self.reaction(f"{a} -> {b}", self.room(b)),
            lambda: self.reaction(f"{a} + {b} -> {b}"),
            lambda: self.reaction(f"{a} + {a} -> {b}", self.room(b)),
            lambda: self.transition({a: -1, b: 1}, self.room(b)),
            lambda: self.transition({a: -1, b: self.burst()}, self.room(b)),
            lambda: self.transition({a: self.burst(), b: self.burst()}, self.room(a), self.room(b)),
            lambda: self.transition({}, set={a: b, b: a}),
            lambda: self.transition({a: -1}, set={b: self.formula(_VALUES)}),
            lambda: self.transition({}, f"{a} > 0", self.room(b), set={a: f"{a} - 1", b: f"{b} + 1"}),
        ]
        return self.pick(choices + pairs * (a != b))()

    def event(self, **when):
        names = self.names[:: self.pick([1, -1])][: self.pick([1, 1, 2])]
        return Call("Event", **when, set={name: self.formula(_VALUES) for name in names})

    def draft(self):
        self.names, self.parameters = ["x", "y", "z"][: self.pick([1, 2, 2, 3])], {}
        self.caps = {name: self.pick([1, 2, 3, 8 - 2 * len(self.names)]) for name in self.names}
        steps = [make(name) for name in self.names for make in (self.birth, self.death) if self.keeps()]
        steps += [self.other() for _ in range(self.pick([0, 1, 2, 4]) or not steps)]
        steps = [step.changed(name=f"t{i}") if self.has(0.3) else step for i, step in enumerate(steps)]
        events = [self.event(when=self.condition()) for _ in range(3) if self.has(0.13)]
        rewards = {
            f"r{index}": self.formula(self.pick([_REWARDS, _FACTORS, _CONDITIONS, [2.5, self.rate()]]))
            for index in range(self.pick([0, 1, 2]))
        }
        if self.clocked:
            timed = not any(isinstance(each, Call) for each in self.parameters.values()) or self.has(0.2)
            events += [self.event(at=self.pick([0.5, 2, 4, 6])) for _ in range(timed * self.pick([1, 2]))]
        initial = {name: int(self.rng.integers(cap + 2)) * self.has(0.6) for name, cap in self.caps.items()}
        recipe = Call("PopulationModel", initial=initial, transitions=steps)
        return recipe.changed(
            parameters=self.parameters or None, rewards=rewards or None, events=events or None
        )

    def keeps(self):
        """Without some births and deaths, a model may come to rest, go round a loop, or have several ends."""
        return self.rng.random() < (0.6 if self.richness < 0.75 else 0.93)


class Unbounded(Finite):
    """Models without guards on growth, in which each individual dies at a steady rate."""

    def model(self):
        self.clocked = self.has(0.25)
        recipe = self.draft()
        return with_crowd(recipe) if self.has(0.04) else recipe

    def room(self, name):
        return None

    def burst(self):
        return self.pick([law("geom", 0.5), law("poisson", 1.5), super().burst()])

    def birth(self, name):
        change = {name: self.burst() if self.has(0.3) else 1}
        return Call("Transition", rate=self.parameter(_RATES), change=change)

    def death(self, name):
        return Call("Reaction", equation=f"{name} -> 0", constant=self.pick([0.5, 1]))

    def keeps(self):
        return True

    def formula(self, choices):
        # A rate that grows with the counts could outrun the deaths.
        return super().formula(_BOUNDED if choices is _FACTORS else choices)

    def other(self):
        """Return a transition that cannot feed on its own output."""
        while True:
            step = super().other()
            if not any(not isinstance(each, int) for each in step.get("change", {}).values()):
                return step
