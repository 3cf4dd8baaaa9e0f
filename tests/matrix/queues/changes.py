"""Other ways to write the same queueing network."""

import math
import re

from ..neutral import Change
from ..recipes import Call, calls, mapped
from .generator import dist

_OF_NETWORK = ("sojourn_target", "ties")
_POWERS_OF_TIME = {"wait": 1, "wait_all": 1, "sojourn": 1, "throughput": -1}
_TIMES = {"mean", "sd", "value", "values", "low", "mode", "high", "scale"}


def quantity(name):
    return name.rpartition(".")[2].partition("[")[0]


def stations_of(recipe):
    return {"": recipe} if recipe.name == "Queue" else recipe["stations"]


def with_station(recipe, name, **arguments):
    if recipe.name == "Queue":
        return recipe.changed(**arguments)
    return recipe.changed(stations=recipe["stations"] | {name: recipe["stations"][name].changed(**arguments)})


def _a_station(case, suits):
    names = [name for name, station in stations_of(case.recipe).items() if suits(station)]
    return (name := case.pick(names), stations_of(case.recipe)[name]) if names else (None, None)


def _has_fixed_servers(station):
    return isinstance(station.get("servers"), int)


def as_a_network(case):
    if case.recipe.name != "Queue":
        return None
    station = Call("Station", **{k: v for k, v in case.recipe.named.items() if k not in _OF_NETWORK})
    options = {name: case.recipe.get(name) for name in _OF_NETWORK}
    network = Call("QueueingNetwork", stations={"a": station}).changed(**options)
    return Change(network, lambda name: name if quantity(name) == "on_time" else f"a.{name}")


def renamed(case):
    """Give stations, classes and pools other names, which sort the other way round."""
    names = {name: f"{chr(ord('z') + ord('a') - ord(name))} {name}é" for name in "abcdpqrxyz"}

    def rename(value):
        if isinstance(value, str):
            return re.sub(r"\b[a-z]\b", lambda found: names[found[0]], value)
        if isinstance(value, dict):
            return {rename(key): rename(each) for key, each in value.items()}
        return [rename(each) for each in value] if isinstance(value, list) else value

    recipe = mapped(
        case.recipe, lambda call: Call(call.name, *map(rename, call.positional), **rename(call.named))
    )
    return Change(recipe, rename)


def reordered(case):
    """List rows, pools and needs backwards, and the stations too unless events can tie."""
    if case.recipe.name == "Queue":
        return None

    def backwards(value):
        if isinstance(value, dict):
            return {key: backwards(value[key]) for key in reversed(value)}
        return [backwards(each) for each in value] if isinstance(value, list) else value

    can_tie = re.search("Deterministic|Sequential|Empirical|population", repr(case.recipe))
    turned = {"routing", "pools", "needs", "service", "patience", "priorities"} | (
        set() if can_tie else {"stations"}
    )
    return Change(
        mapped(
            case.recipe,
            lambda call: call.changed(**{k: backwards(call.get(k)) for k in turned & {*call.named}}),
        )
    )


def class_split_in_two(case):
    """Share each Poisson stream out between two classes that are treated alike."""
    recipe = case.recipe
    stations = stations_of(recipe).values()
    if case.model.classes or recipe.get("population") or calls(recipe, "dists.Sequential"):
        return None
    streams = [each["arrivals"] for each in stations if each.get("arrivals")]
    if not all(each.name in ("PoissonArrivals", "dists.Exponential") for each in streams):
        return None
    if any(each.get("discipline") == "priority" for each in stations):
        return None

    def halved(stream):
        if not isinstance(rate := stream.get("rate") or 1 / stream["mean"], Call):
            return Call(stream.name, rate=rate / 2)
        return stream.changed(rate=Call("Schedule", [each / 2 for each in rate.positional[0]], **rate.named))

    for name, station in stations_of(recipe).items():
        if station.get("arrivals"):
            recipe = with_station(recipe, name, arrivals=dict.fromkeys("xy", halved(station["arrivals"])))
    return Change(recipe)


def pool_for_servers(case):
    def suits(station):
        own = {"needs", "failures", "shift_change", "releases"} & {*station.named}
        return not own and station.get("discipline") != "ps" and "inf" not in repr(station.get("servers"))

    name, station = _a_station(case, suits)
    if station is None or case.recipe.name == "Queue":
        return None
    recipe = with_station(case.recipe, name, servers=None, needs={"crew": 1})
    return Change(recipe.changed(pools=recipe.get("pools", {}) | {"crew": station.get("servers", 1)}))


def constant_schedule(case):
    name, station = _a_station(case, _has_fixed_servers)
    if station is None:
        return None
    # A new crew that resumes every job makes no difference either, if no job is tied to a server or a unit.
    tied = {"needs", "failures"} & {*station.named} or "'block'" in repr(case.recipe)
    resumes = case.chance(0.5) and not tied and station.get("discipline") != "ps"
    servers = Call("Schedule", [station["servers"]] * 2, durations=case.pick([1, 4]))
    recipe = with_station(case.recipe, name, servers=servers, shift_change="resume" if resumes else None)
    return Change(recipe, needs_drain=resumes)


def limits_never_met(case):
    """Add a capacity, a patience or an uptime that is out of all reach."""
    name, station = _a_station(case, lambda each: each.get("discipline") != "ps")
    if station is None or case.recipe.get("population"):
        return None
    never = dist("Deterministic", value=1e9)
    additions = {"capacity": 10**6, "patience": never}
    if "servers" in station.named and "inf" not in repr(station["servers"]):
        additions["failures"] = Call("Failures", uptime=never, repair=dist("Deterministic", value=1))
    if not (choices := [key for key in additions if key not in station.named]):
        return None
    argument = case.pick(choices)
    recipe = with_station(case.recipe, name, **{argument: additions[argument]})
    return Change(recipe, needs_drain=argument == "failures")


def another_unit_of_time(case):
    factor = case.pick([60.0, 1e-3])

    def times(value, by):
        if isinstance(value, dict):
            return {key: times(each, by) for key, each in value.items()}
        if isinstance(value, list):
            return [times(each, by) for each in value]
        return value * by if isinstance(value, int | float) else value

    def scaled(call, done):
        """Return a call in the new unit. Batches and volumes are not times, so they stay."""
        if isinstance(call, dict):
            return {key: scaled(each, done) for key, each in call.items()}
        if isinstance(call, list):
            return [scaled(each, done) for each in call]
        if not isinstance(call, Call):
            return call
        named = {}
        for key, value in call.named.items():
            if key == "rate" and isinstance(value, Call):
                value = Call("Schedule", times(value.positional[0], 1 / factor), **value.named)
            value = (
                value if key in ("batch", "volume") else scaled(value, dict(done) if key == "rate" else done)
            )
            is_time = key in _TIMES | {"durations", "wait_target", "sojourn_target"}
            named[key] = times(value, factor if is_time else 1 / factor if key in ("rate", "rates") else 1)
        result = Call(call.name, *scaled(list(call.positional), done), **named)
        return done.setdefault(call, result)

    return Change(
        scaled(case.recipe, {}), time=factor, power=lambda name: _POWERS_OF_TIME.get(quantity(name), 0)
    )


def with_more_servers(case, size):
    """Return a design with `size - 1` more servers at the first station, where that has a fixed number."""
    name, station = next(iter(stations_of(case.recipe).items()))
    if not _has_fixed_servers(station):
        return case.recipe
    extra = {
        key: station[key] + size - 1 for key in ("servers", "capacity", "sharing_limit") if station.get(key)
    }
    return with_station(case.recipe, name, **{key: value for key, value in extra.items() if value < math.inf})


CHANGES = (
    as_a_network,
    renamed,
    reordered,
    class_split_in_two,
    class_split_in_two,
    pool_for_servers,
    constant_schedule,
    limits_never_met,
    another_unit_of_time,
)
