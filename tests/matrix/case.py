"""One generated model under one check: how it is asked questions, and how the answers are compared."""

import linecache
import math
import traceback
import warnings
import zlib
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np

import steadysim as ss

from .recipes import Call, build, source

# Many thousands of comparisons are made, so one that fails is made again on a longer run before it counts.
STANDARD_ERRORS = 4
ROUNDING = 1e-8
EVENTS = 2**17
_PACKAGE = str(Path(ss.__file__).parent)


class Mismatch(AssertionError):
    """Two answers differ that should not."""


class Refused(Exception):
    """The library said no, in an error of its own."""

    @property
    def error(self):
        return self.__cause__


class Inapplicable(Exception):
    """The check has nothing to say about this model."""


@dataclass(frozen=True)
class Kind:
    """What the shared checks need to know about a kind of model. Most of these take a `Case`."""

    name: str
    # From a NumPy generator to a recipe.
    generate: Callable
    checks: tuple
    # A condition for a first passage, and something that grows towards it.
    condition: Callable
    importance: Callable
    # With a case and a number from 1 up: the recipe of a design, with more capacity the higher the number.
    design: Callable
    # A state to regenerate at.
    state: Callable = lambda case: None
    # The model as an `exact.Chain`, or None.
    chain: Callable = lambda case: None
    # Each takes a case, and returns a `neutral.Change` or None.
    changes: tuple = ()
    # The measures that have a value at each instant.
    levels: Callable = lambda case: list(case.model.measures)
    # A time after which all that changes by the clock has repeated.
    period: Callable = lambda case: 1.0


@dataclass
class Case:
    """The choices of a check follow from `seed`. A larger `effort` repeats it on longer, fresh runs."""

    kind: Kind
    recipe: Call
    seed: int
    check: str
    effort: int = 1
    comparisons: int = 0
    questions: list = field(default_factory=list)
    # Told of each question before it is asked, in case the process does not live to report it.
    announce: Callable = lambda question: None

    def __post_init__(self):
        self.rng = np.random.default_rng([self.seed, zlib.crc32(self.check.encode())])
        self.model = self.build(self.recipe)

    @property
    def events(self):
        return EVENTS * self.effort

    def pick(self, choices):
        choices = list(choices)
        if not choices:
            raise Inapplicable
        return choices[self.rng.integers(len(choices))]

    def some(self, choices, most):
        choices = list(choices)
        return [choices[index] for index in sorted(self.rng.permutation(len(choices))[:most])]

    def chance(self, probability):
        return self.rng.random() < probability

    def fresh_seed(self):
        return self.seed * 1000 + self.effort * 50 + len(self.questions)

    def build(self, recipe):
        return self.guarded(build, recipe)

    def ask(self, entry, *arguments, **options):
        """Call an entry point. A seed and one worker are given, unless the options have their own."""
        call = Call(entry, *arguments, **options)
        code = call.function.__code__
        accepted = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        defaults = {"rng": self.fresh_seed(), "workers": None if "executor" in options else 1}
        named = {name: value for name, value in defaults.items() if name in accepted} | options
        shown = [_Name("model") if each is self.model else each for each in arguments]
        self.questions.append(source(Call(entry, *shown, **named)))
        self.announce(self.questions[-1])
        # These models are small enough to solve, so every other seed is made to simulate them instead.
        simulated = (
            entry in ("first_passage", "steady_state") and isinstance(named["rng"], int) and named["rng"] % 2
        )
        with mock.patch("steadysim.run.rare.guides.solve", return_value=None) if simulated else nullcontext():
            return self.guarded(build, Call(entry, *arguments, **named))

    def guarded(self, function, *arguments):
        """Return a function's value. Any error but a deliberate one of the library's is a finding."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ss.SteadyStateWarning)
            warnings.filterwarnings("ignore", ".* has no effect")
            warnings.simplefilter("error", RuntimeWarning)
            try:
                return function(*arguments)
            except (ss.ModelError, ss.SimulationError, ss.DataError) as error:
                raise Refused(f"{type(error).__name__}: {error}") from error
            except (ValueError, TypeError) as error:
                if _is_deliberate(error):
                    raise Refused(f"{type(error).__name__}: {error}") from error
                raise

    def agree(self, what, found, expected, *, factor=1.0, slack=0.0):
        """Require two estimates or numbers to agree, if both are reliable: `found` and `factor * expected`.

        `slack` allows for a known bias, as a share of the value.
        """
        (a, a_error), (b, b_error) = _value_and_error(found), _value_and_error(expected)
        if math.isfinite(a_error + b_error):
            b, b_error = factor * b, abs(factor) * b_error
            allowed = STANDARD_ERRORS * math.hypot(a_error, b_error) + (slack + ROUNDING) * abs(b) + 1e-11
            self.require(
                abs(a - b) <= allowed, f"{what}: {a:.6g} ± {a_error:.2g}, not {b:.6g} ± {b_error:.2g}"
            )

    def equal(self, what, found, expected):
        """Require two numbers to be the same but for rounding, or both undefined."""
        same = math.isclose(found, expected, rel_tol=ROUNDING, abs_tol=ROUNDING)
        undefined = not (math.isfinite(found) or math.isfinite(expected))
        self.require(same or undefined, f"{what}: {found:.10g}, not {expected:.10g}")

    def require(self, condition, message):
        self.comparisons += 1
        if not condition:
            raise Mismatch(message)


class _Name(str):
    __repr__ = str.__str__


def _is_deliberate(error):
    """Say whether a `raise` in the package's Python made an error, as against NumPy or the core's guards."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    line = linecache.getline(last.filename, last.lineno)
    return last.filename.startswith(_PACKAGE) and line.lstrip().startswith("raise ")


def _value_and_error(given):
    if not isinstance(given, ss.Estimate):
        return given if isinstance(given, tuple) else (float(given), 0.0)
    if not given.reliable or not math.isfinite(given.standard_error):
        return given.estimate, math.inf
    # A skewed interval reaches further on one side than the standard error says.
    low, high = given.confidence_interval()
    reach = max(high - given.estimate, given.estimate - low)
    return given.estimate, max(given.standard_error, reach / 2)
