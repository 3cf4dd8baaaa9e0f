"""A model as the calls that build it, so that it can be changed, made smaller and printed as Python."""

import functools
import math
import re

import scipy

import steadysim as ss


class Call:
    """A call of a public name, such as ``Call("dists.Exponential", mean=1)``.

    One `Call` that appears twice in a recipe builds one object, as a variable would.
    """

    def __init__(self, name, /, *positional, **named):
        self.name, self.positional, self.named = name, positional, named

    def __getitem__(self, argument):
        return self.named[argument]

    def get(self, argument, default=None):
        return self.named.get(argument, default)

    def changed(self, **arguments):
        """Return the call with other arguments. None leaves one out."""
        merged = {name: value for name, value in (self.named | arguments).items() if value is not None}
        return Call(self.name, *self.positional, **merged)

    @property
    def function(self):
        return functools.reduce(getattr, self.name.split("."), scipy if self.is_scipy else ss)

    @property
    def is_scipy(self):
        return self.name.startswith("stats.")

    def __repr__(self):
        return source(self)


def mapped(value, function, done=None):
    """Return a recipe with `function` applied to each call, the innermost first."""
    done = {} if done is None else done
    if isinstance(value, Call):
        if id(value) not in done:
            named = {name: mapped(each, function, done) for name, each in value.named.items()}
            done[id(value)] = function(Call(value.name, *mapped(value.positional, function, done), **named))
        return done[id(value)]
    if isinstance(value, dict):
        return {mapped(key, function, done): mapped(each, function, done) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(mapped(each, function, done) for each in value)
    return value


def build(recipe):
    return mapped(recipe, lambda call: call.function(*call.positional, **call.named))


def parts(value):
    """Yield a value and all that is within it, the keys of mappings included."""
    yield value
    if isinstance(value, Call):
        inner = [*value.positional, *value.named.values()]
    elif isinstance(value, dict):
        inner = [*value, *value.values()]
    else:
        inner = value if isinstance(value, list | tuple) and not _is_long(value) else ()
    for each in inner:
        yield from parts(each)


def calls(recipe, name=None):
    return [each for each in parts(recipe) if isinstance(each, Call) and name in (None, each.name)]


def _is_long(values):
    return len(values) > 100 and isinstance(values[0], int | float)


def source(value, shared=None, named=None):
    """Return Python that builds a recipe."""
    if shared is None:
        arrivals = calls(value, "PoissonArrivals")
        shared, named = [each for each in dict.fromkeys(arrivals) if arrivals.count(each) > 1], set()
    show = functools.partial(source, shared=shared, named=named)
    if isinstance(value, Call):
        variable = f"day{shared.index(value)}" if value in shared else None
        if variable in named:
            return variable
        named |= {variable} - {None}
        arguments = [*map(show, value.positional), *(f"{k}={show(v)}" for k, v in value.named.items())]
        text = f"{'scipy' if value.is_scipy else 'ss'}.{value.name}({', '.join(arguments)})"
        return f"({variable} := {text})" if variable else text
    if isinstance(value, dict):
        return "{" + ", ".join(f"{show(key)}: {show(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list) and _is_long(value):
        starts = [i for i in range(len(value)) if i == 0 or value[i] != value[i - 1]]
        stretches = zip(starts, [*starts[1:], len(value)], strict=True)
        return " + ".join(f"[{value[start]!r}] * {end - start}" for start, end in stretches)
    if isinstance(value, list):
        return "[" + ", ".join(map(show, value)) + "]"
    if isinstance(value, tuple):
        return "(" + ", ".join(map(show, value)) + "," * (len(value) == 1) + ")"
    return "math.inf" if isinstance(value, float) and value == math.inf else repr(value)


def simpler(recipe):
    """Yield recipes that are one step smaller, the boldest first. Many will not be valid."""
    keys = {key for each in parts(recipe) if isinstance(each, dict) for key in each if isinstance(key, str)}
    for name in sorted(keys):
        yield _without(recipe, re.compile(rf"\b{re.escape(name)}\b"), {})
    for target in dict.fromkeys(calls(recipe)):
        for smaller in _smaller_calls(target):
            yield _swapped(recipe, target, smaller)


def _without(value, name, done):
    """Return a recipe without the entries of mappings and lists that mention a name."""

    def mentions(part):
        return any(isinstance(each, str) and name.search(each) for each in parts(part))

    if isinstance(value, Call):
        named = {key: _without(each, name, done) for key, each in value.named.items()}
        named = {key: each for key, each in named.items() if each not in ({}, [])}
        positional = [_without(each, name, done) for each in value.positional]
        return done.setdefault(id(value), Call(value.name, *positional, **named))
    if isinstance(value, dict):
        return {key: _without(each, name, done) for key, each in value.items() if not mentions(key)}
    return [each for each in value if not mentions(each)] if isinstance(value, list) else value


def _swapped(recipe, old, new):
    return mapped(recipe, lambda call: call, {id(old): new})


def _smaller_calls(call):
    if call.name.startswith("dists.") and call.name not in ("dists.Exponential", "dists.Deterministic"):
        mean = float(f"{build(call).mean:.2g}")
        yield Call("dists.Exponential", mean=mean)
        yield Call("dists.Deterministic", value=mean)
    for name, value in call.named.items():
        for each in [None, *_smaller_values(value)]:
            yield call.changed(**{name: each})
    for index, value in enumerate(call.positional):
        for each in _smaller_values(value):
            yield Call(call.name, *call.positional[:index], each, *call.positional[index + 1 :], **call.named)


def _smaller_values(value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield {other: each for other, each in value.items() if other != key}
            yield from (value | {key: each} for each in _smaller_values(inner))
    elif isinstance(value, list) and not _is_long(value):
        yield from (value[:index] + value[index + 1 :] for index in range(len(value)))
