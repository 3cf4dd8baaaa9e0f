"""The user's description of a population model."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from steadysim import _checks
from steadysim._described import Described
from steadysim.errors import ModelError
from steadysim.models.base import Model
from steadysim.models.chain import CTMC
from steadysim.models.engine import Engine, Request
from steadysim.models.formulas.distances import Distances
from steadysim.models.formulas.parser import KEYWORDS, NAME
from steadysim.models.goals import Goals, Question
from steadysim.models.listing import MOST_VALUES
from steadysim.models.occupancy import with_occupancy
from steadysim.models.population.clock import WHY_NOT_MARKOV, in_whole_periods
from steadysim.models.population.engine import lower_population
from steadysim.models.population.enumeration import explore
from steadysim.models.population.goals import population_goals
from steadysim.models.population.network import Network
from steadysim.models.population.program import Evaluator
from steadysim.models.population.reading import Parts, read_network
from steadysim.models.population.transitions import Event, Transition
from steadysim.models.schedule import Schedule

_LARGEST_INITIAL = 2**52
_LINES_SHOWN = 200


class PopulationModel(Described, Model):
    """A continuous-time Markov chain on integer counters: a reaction network, Petri net, epidemic or queue.

    Paths follow Gillespie's (1977) direct method. Large sparse networks use a dependency graph (Gibson
    and Bruck 2000) with composition and rejection (Slepoy, Thompson and Plimpton 2008).

    Parameters
    ----------
    initial : mapping of str to int
        Every counter, with its count at time 0. Each counter is a measure.
    transitions : iterable of Transition or Reaction
        What can happen. Each named one is a measure: its firings per unit time.
    parameters : mapping of str to float or Schedule, optional
        Values for the formulas to use: constant, or changing by the clock.
    rewards : mapping of str to str, optional
        Further measures, each a formula to be averaged over time.
    events : iterable of Event, optional
        What happens at once, when a condition turns true or at a time.
    ranges : mapping of str to (int, int), optional
        The least and greatest count of some counters. To pass either is an error; a guard prevents that.

    Raises
    ------
    ModelError
        If a name, a count or a formula is not valid.

    Notes
    -----
    A formula has numbers, counters, parameters, ``+ - * / **`` (or ``^``), comparisons (worth 0 or 1),
    ``and or not``, ``a if c else b`` and ``min max abs exp log sqrt floor ceil sin cos tan atan``. It is
    never run as Python.

    Examples
    --------
    >>> import steadysim as ss
    >>> model = ss.PopulationModel(
    ...     {"X": 0},
    ...     [ss.Reaction("0 -> X", "k"), ss.Reaction("X -> 0", 0.1, name="decay")],
    ...     parameters={"k": 1},
    ...     rewards={"high": "X > 15"},
    ... )
    >>> print(model)
    PopulationModel
      initial: X = 0
      parameters: k = 1
      transitions:
        0 -> X at rate k
        decay: X -> 0 at rate 0.1 * X
      rewards:
        high: X > 15
    >>> round(ss.steady_state(model, "X", rtol=1e-3, rng=1)["X"].estimate, 1)
    10.0
    """

    _order_matters = False

    initial: Mapping[str, int]
    transitions: tuple[Transition, ...]
    parameters: Mapping[str, float | Schedule]
    rewards: Mapping[str, str | float]
    events: tuple[Event, ...]
    ranges: Mapping[str, tuple[int, int]]
    _network: Network

    def __init__(
        self,
        initial: Mapping[str, float],
        transitions: Iterable[Transition],
        *,
        parameters: Mapping[str, float | Schedule] | None = None,
        rewards: Mapping[str, str | float] | None = None,
        events: Iterable[Event] | None = None,
        ranges: Mapping[str, tuple[int, int]] | None = None,
    ) -> None:
        counts = {_name("counter", key): _count(key, value) for key, value in _items("initial", initial)}
        if not counts:
            raise ModelError("initial must name at least one counter, as in {'X': 0}")
        values = {
            _name("parameter", key): _parameter(key, value) for key, value in _items("parameters", parameters)
        }
        for name in sorted(values.keys() & counts.keys())[:1]:
            raise ModelError(f"{name!r} is both a counter and a parameter; rename one of them")
        formulas = {key: _reward(key, value) for key, value in _items("rewards", rewards)}
        steps = _transitions(transitions)
        taken = set(counts)
        for name in [*formulas, *(step.name for step in steps if step.name is not None)]:
            if name in taken:
                raise ModelError(
                    f"two measures are called {name!r}; counters, rewards and named transitions each need a "
                    "name of their own"
                )
            taken.add(name)
        triggered = _events(events)
        limits = {key: _range(key, value, counts) for key, value in _items("ranges", ranges)}
        parts = Parts(counts, steps, values, formulas, triggered, limits)
        self._describe(
            parts._asdict() | {"events": triggered or None, "ranges": limits or None},
            initial=MappingProxyType(counts),
            transitions=steps,
            parameters=MappingProxyType(values),
            rewards=MappingProxyType(formulas),
            events=triggered,
            ranges=MappingProxyType(limits),
            _network=read_network(parts),
        )

    @property
    def _parts(self) -> Parts:
        return Parts(self.initial, self.transitions, self.parameters, self.rewards, self.events, self.ranges)

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the counters, the rewards and the named transitions."""
        return tuple(self._network.measures)

    def to_ctmc(self, *, max_states: int = 1_000_000) -> CTMC:
        """List the states that can be reached, and return the model as a chain on them.

        Parameters
        ----------
        max_states : int, default 1,000,000
            Give up beyond this many states. States times (counters + measures) is at most 2**26.

        Returns
        -------
        CTMC
            State 0 is the initial one. Every measure is a reward, so ``chain.rewards["X"]`` is the
            count of X in each state.

        Raises
        ------
        ModelError
            If there are too many states.
        SimulationError
            If a rate or a reward is not valid in one of them.

        Examples
        --------
        >>> import steadysim as ss
        >>> reactions = [ss.Reaction("2A -> B", 1), ss.Reaction("B -> 2A", 1)]
        >>> dimers = ss.PopulationModel({"A": 4, "B": 0}, reactions)
        >>> round(ss.exact(dimers.to_ctmc())["B"].mean, 6)
        1.44
        """
        most = _checks.count("max_states", max_states, ModelError)
        if self._network.effects.timelines:
            raise ModelError(f"the model is not a chain, as {WHY_NOT_MARKOV}; simulate it instead")
        space = explore(Evaluator(self._network), self._network.initial, most)
        if not space.complete:
            room = MOST_VALUES // (len(self.initial) + len(self.measures))
            limit = f"max_states={most:,}" if most <= room else f"{room:,} (the most for a model this wide)"
            example = self._network.describe(space.states[-1])
            raise ModelError(
                f"the model has more than {limit} states, such as {example}, "
                "and perhaps infinitely many; bound its counters with when=, raise max_states, or simulate "
                "it with steady_state()"
            )
        return CTMC(space.rates, rewards=dict(zip(self.measures, space.measures.T, strict=True)))

    def _engine(self, request: Request) -> Engine:
        engine = lower_population(self._network, request)
        engine = with_occupancy(engine, self._counts) if request.quantiles else engine
        return engine if engine.window is None else in_whole_periods(engine)

    def _goals(self, question: Question) -> Goals:
        return population_goals(self._network, question)

    @property
    def _counts(self) -> Collection[str]:
        network = self._network
        return {
            name for index, name in enumerate(network.own_counters) if network.measures.get(name) == index
        }

    @property
    def _conditions(self) -> Collection[str]:
        network = self._network
        names = () if network.effects.timelines else self.rewards
        return {name for name in names if Distances(network.graph).is_logical(network.measures[name])}

    def __repr__(self) -> str:
        lines = ["PopulationModel"]
        for title, numbers in (("initial", self.initial), ("parameters", self.parameters)):
            if numbers:
                pairs = [f"{name} = {value!r}".removesuffix(".0") for name, value in numbers.items()]
                lines.append(f"  {title}: {', '.join(_shortened(pairs))}")
        rewards = [f"{name}: {formula}" for name, formula in self.rewards.items()]
        sections = {"transitions": self.transitions, "events": self.events, "rewards": rewards}
        for title, items in ((title, list(map(str, items))) for title, items in sections.items()):
            if items:
                lines += [f"  {title}:", *(f"    {item}" for item in _shortened(items))]
        return "\n".join(lines)


def _shortened(items: list[str]) -> list[str]:
    hidden = len(items) - _LINES_SHOWN
    return [*items[:_LINES_SHOWN], f"and {hidden:,} more"] if hidden > 0 else items


def _items(argument: str, given: object) -> Iterable[tuple[Any, Any]]:
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise ModelError(
            f"{argument} must be a mapping from names, such as a dict, not {type(given).__name__}"
        )
    return given.items()


def _name(kind: str, name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(NAME, name) or name in KEYWORDS:
        raise ModelError(
            f"{name!r} cannot be the name of a {kind}; rename it with letters, digits and _, not starting "
            f"with a digit, and other than {_checks.listing(KEYWORDS)}"
        )
    return str(name)


def _count(name: str, given: object) -> int:
    number = _checks.real(f"the initial count of {name!r}", given, ModelError)
    count = round(number)
    if abs(number - count) > 1e-9 + 1e-15 * abs(number) or not 0 <= count <= _LARGEST_INITIAL:
        raise ModelError(
            f"the initial count of {name!r} must be a whole number from 0 to 2**52, not {given!r}; turn a "
            "concentration into a number of molecules"
        )
    return count


def _parameter(name: str, given: object) -> float | Schedule:
    if not isinstance(given, Schedule):
        return _checks.real(f"the parameter {name!r}", given, ModelError)
    if max(*given.values, given.period) > _LARGEST_INITIAL:
        raise ModelError(
            f"the schedule of {name!r} must keep its values and period below 2**52; change the units"
        )
    return given


def _range(name: str, given: Any, counts: Mapping[str, int]) -> tuple[int, int]:
    if name not in counts:
        raise ModelError(f"in ranges: {_checks.unknown_name('counter', name, counts)}")
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ModelError(f"ranges[{name!r}] must be a pair of counts, such as (0, 10), not {given!r:.80}")
    least, most = (_checks.count(f"ranges[{name!r}]", end, ModelError, minimum=0) for end in given)
    if not least <= counts[name] <= most:
        raise ModelError(f"ranges[{name!r}] is {least} to {most}, so it must not start at {counts[name]}")
    return least, most


def _events(given: object) -> tuple[Event, ...]:
    if given is not None and (not isinstance(given, Iterable) or isinstance(given, str)):
        raise ModelError(f"events must be a list of Event objects, not {given!r:.80}")
    events = () if given is None else tuple(given)
    for index, event in enumerate(events):
        if not isinstance(event, Event):
            raise ModelError(f"events[{index}] must be an Event, not {event!r:.80}")
    return events


def _reward(name: object, formula: object) -> str | float:
    if not isinstance(name, str) or not name:
        raise ModelError(f"the name of a reward must be a non-empty string, not {name!r}")
    if isinstance(formula, str):
        return formula
    return _checks.real(f"the reward {name!r}, unless a formula in a string,", formula, ModelError)


def _transitions(given: object) -> tuple[Transition, ...]:
    steps = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else ()
    if not steps:
        raise ModelError("transitions must be a list of one or more Transition or Reaction objects")
    for index, step in enumerate(steps):
        if not isinstance(step, Transition):
            raise ModelError(f"transitions[{index}] must be a Transition or a Reaction, not {step!r}")
    return steps
