"""The core refuses malformed arrays by itself, whatever the Python side lets through."""

import contextlib
import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import steadysim as ss
from steadysim._core import (
    Fault,
    Readout,
    Unfinished,
    audit,
    custom,
    drivers,
    grid,
    integrals,
    queueing,
    rare,
    replications,
    series,
    short_runs,
)
from steadysim._core.accumulators import Batches, Cycles
from steadysim._core.chain import Chain
from steadysim._core.population import Effects, Population, Program, WholePeriods

KEY = (1, 2, 3)
START = np.zeros(1)
NO_BINS = (0, 0, 0, 0)

CHAIN = {"row_starts": [0, 1, 2], "targets": [1, 0], "weights": [1, 1], "levels": [[1, 0], [1, 1]]}
# Immigration at rate 1 and death at rate n. The registers are n, the constant 1 and n * 1.
PROGRAM = {
    "constants": [1],
    "instructions": [2, 0, 1, 1],
    "rates": [0, 1, 1, 1, 2, 1],
    "factors": [1, 1],
    "change_starts": [0, 1, 2],
    "changed": [0, 0],
    "amounts": [1, -1],
    "levels": [0],
    "doubtful": [2],
    "impulses": [1, 1, 1],
}


def chain(**changes):
    return Chain(*(CHAIN | changes).values(), False)


def population(sparse=False, **changes):
    return Population(Program(1, *(PROGRAM | changes).values(), None), sparse, True, False, 0.0)


def queue(
    discipline="fifo", tolerance=0.0, present=0, waits=NO_BINS, impatient=False, plain=None, target=1, **more
):
    arrivals, service = (queueing.Law("exponential", [], [], mean, 0, []) for mean in (1, 0.9))
    station = queueing.Station(
        servers=1,
        capacity=50,
        discipline=queueing.Discipline[discipline],
    )
    bins = queueing.Bins(**dict(zip(("first", "count", "dropped", "base"), waits, strict=True)))
    pair = queueing.StationClass(
        interarrivals=arrivals,
        service=service,
        patience=arrivals if impatient else None,
        waits=bins,
        population=present,
        routes=[queueing.Routes(targets=[target], chances=[1])] * 4,
    )
    network = queueing.Network(
        stations=[station], pairs=[pair], readout=readout(), tolerance=tolerance, most_customers=100, **more
    )
    if plain is None:
        plain = discipline != "ps" and not (tolerance or impatient or waits[1])
    return queueing.EventModel(
        network=network, regeneration=queueing.Regeneration.emptied, regeneration_pair=0, plain=plain
    )


def readout(last_column=1):
    return Readout(
        columns=2, counters=40, term_columns=[0, last_column], term_counters=[0, 1], weights=[1, 1]
    )


def run(model, saved=None, steps=200):
    """Return the state after some steps."""
    return drivers.batches(model, None, KEY, START, saved, Batches(model.lanes * model.columns, 4, 8), steps)[
        0
    ]


def restored(kind, state):
    accumulator = kind.__new__(kind)
    accumulator.__setstate__(state)
    return accumulator


def damaged(values, numbers):
    """Draw copies of `values` with a few entries replaced."""

    def replace(changes):
        copy = np.array(values).ravel()
        copy[list(changes)] = list(changes.values())
        return copy

    return st.dictionaries(st.integers(0, np.size(values) - 1), numbers, min_size=1, max_size=3).map(replace)


ODD_NUMBERS = st.sampled_from([0, 1, 2, 3, 4, -1, 0.5, 5e-324, 2.0**53, 1e308, np.inf, -np.inf, np.nan])
ODD_INDICES = st.sampled_from([0, 1, 2, 3, 17, 2**31, 2**32 - 1])
NUMBER_ARRAYS = {"weights", "constants", "factors", "amounts"}


@pytest.mark.parametrize("build", [chain, population, queue])
def test_the_undamaged_models_run(build):
    assert np.isfinite(run(build(), run(build()))[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: chain(targets=[1, 2]), "no state"),
        (lambda: chain(row_starts=[0, 3, 2]), "sparse rows"),
        (lambda: chain(weights=[1, np.nan]), "finite sum"),
        (lambda: chain(levels=[1, 2, 3]), "one row per state"),
        (lambda: run(chain(), np.full(16, np.nan)), "no such state"),
        (lambda: population(instructions=[2, 0, 2, 1]), "malformed instruction"),
        (lambda: population(instructions=[99, 0, 1, 1]), "unknown code"),
        (lambda: population(changed=[0, 1]), "no counter"),
        (lambda: population(amounts=[1, np.nan]), "whole number"),
        (lambda: population(amounts=[0.5, -1]), "whole number"),
        (lambda: population(levels=[3]), "no such register"),
        (lambda: run(population(), np.full(16, -1.0)), "between 0 and"),
        (lambda: queue(waits=(30, 20, 40, 0)), "histogram"),
        (lambda: queue(waits=(20, 20, 40, 2**63 - 1)), "histogram"),
        (lambda: queueing.Law("cubics", [1, 2, 3], [1], 1, 0, []), "for each weight"),
        (lambda: readout(last_column=2), "out of range"),
        (lambda: queue(target=2), "malformed pair"),
        (lambda: queue(window=queueing.Window(edges=[0, 1])), "malformed network"),
        (lambda: queue(pools=[queueing.Pool(size=1, users=[(1, 0)])]), "malformed"),
        (
            lambda: queue(
                routers=[queueing.Router(kind=queueing.RouterKind.fewest_present, pairs=[0], detail=2)]
            ),
            "router",
        ),
        (
            lambda: queue(
                schedules=[queueing.Schedule(subject=queueing.Subject.units, index=0, values=[1], ends=[1])]
            ),
            "schedule",
        ),
        (lambda: run(queue(), np.zeros(8)), "not a saved state"),
        (lambda: drivers.cycles(chain(), None, KEY, START, Cycles(3, 4, [], []), 1, 9, 9, 1, 9), "not fit"),
        (lambda: drivers.cycles(chain(), None, KEY, START, Cycles(2, 4, [], []), 0, 9, 9, 1, 9), "plan"),
        (lambda: grid.record(chain(), None, KEY, START, np.array([1.0]), 17, 9, 9), "too few lanes"),
        (lambda: grid.record(chain(), None, KEY, START, np.array([np.nan]), 1, 9, 9), "finite"),
        (lambda: short_runs.shapes(chain(), None, KEY, START, 0, 9, 3, 0, 9), "plan"),
        (lambda: short_runs.passages(chain(), None, KEY, np.zeros(2), START, 9, 9), "not a state"),
        (lambda: series.totals(np.zeros(3), None, [0, 4], 0), "bounds"),
        (lambda: series.histogram(np.zeros(3), np.ones(2), [0, 3], [1]), "one weight"),
        (lambda: Cycles(2, 4, [2], [0]), "inconsistent"),
        (lambda: Batches(2, 4, 1).narrowed(0, 1), "no such columns"),
        (lambda: restored(Batches, (4, 1, 4, np.zeros(8))), "inconsistent"),
        (lambda: restored(Batches, (0, 0, 4, np.zeros(8))), "inconsistent"),
        (lambda: restored(Cycles, (0, [], [], [0, 0], [0], [], [0, 0])), "inconsistent"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_passages_refuse_a_state_of_another_size():
    model = queue(present=5)
    with pytest.raises(ValueError, match="not a state"):
        short_runs.passages(model, None, KEY, run(model, steps=0)[:-1], START, 2, 10**6)


@settings(max_examples=200)
@given(st.sampled_from(list(PROGRAM)), st.booleans(), st.data())
def test_a_damaged_program_runs_or_is_refused(name, sparse, data):
    numbers = name in NUMBER_ARRAYS
    values = np.array(PROGRAM[name], dtype=float if numbers else np.uint32)
    change = {name: data.draw(damaged(values, ODD_NUMBERS if numbers else ODD_INDICES))}
    with contextlib.suppress(ValueError, Fault):
        model = population(sparse, **change)
        assert run(model).size == model.lanes


@settings(max_examples=200)
@given(
    st.sampled_from([("fifo", False), ("fifo", True), ("ps", False)]), st.sampled_from([0, 1e-9]), st.data()
)
def test_a_damaged_queue_runs_or_is_refused(kind, tolerance, data):
    model = queue(kind[0], tolerance, present=3, impatient=kind[1])
    saved = data.draw(damaged(run(model, steps=0), ODD_NUMBERS))
    with contextlib.suppress(ValueError, Fault):
        assert run(model, saved).size >= saved.size


@given(st.lists(ODD_NUMBERS, min_size=1), st.lists(ODD_NUMBERS, min_size=1))
def test_a_histogram_counts_every_value_once(values, edges):
    weights, _, _ = series.histogram(values, None, [0, len(values)], np.sort(edges))
    assert weights.sum() == len(values)


def test_misaligned_arrays_are_read_like_any_other():
    values = np.random.default_rng(1).random(5000)
    misaligned = np.frombuffer(b"?" + values.tobytes(), offset=1)
    assert not misaligned.flags.aligned
    assert ss.analyze(misaligned) == ss.analyze(values)


# Each of these calls one binding. Its arguments are the indices and sizes, with values that are valid.


def flow(starts=(0, 1, 2), targets=(1, 0), known=(0,), coordinates=1, sources=(0,), beam=8, kept=4):
    jumps = audit.chain_jumps(starts, targets, [1, 1], CHAIN["levels"])
    region, totals = audit.Region(known, coordinates, False), both_columns()
    region.holds(sources)
    jumps.visits(sources, totals, 9)
    jumps.flow(KEY, region, sources, [1], totals, [0.1], 0, 9, beam, kept, 1000, 1e-9)


def both_columns(counters=2):
    return Readout(columns=2, counters=counters, term_columns=[0, 1], term_counters=[0, 1], weights=[1, 1])


def follow(origin=(0,), saved=(1,) * 16, event=(), counters=2):
    audit.follow(chain(), KEY, origin, [(saved, event)], both_columns(counters), 1, 2, 3)


def trial(integrals, terminals, goals, start, home, hits=0):
    sizes = {"integrals": integrals, "terminals": terminals, "goals": goals, "start": start, "home": home}
    return rare.Trial(**sizes, hits=hits, cycles=True, opening=0, horizon=np.inf, warmup=0, steps=0)


def order(rows):
    return rare.Order(rows=rows, trials=1, most_events=10_000, seconds=9, survey=True)


def guide(multipliers, keys=(0, 1)):
    return rare.Guide(multipliers, keys, [1, 2], 0, 0)


def split(
    integrals=2, terminals=0, goals=(1,), start=(0,), home=(0,), rows=2, factor=2, block=2, multipliers=(1,)
):
    levels = rare.Levels([[0.5]], factor, block, [guide(multipliers)])
    model = chain(levels=[[1, 0, 0], [1, 1, 1]])
    rare.split(model, None, None, KEY, trial(integrals, terminals, goals, start, home), order(rows), levels)


def bias(
    targets=(1, 0),
    integrals=2,
    terminals=0,
    goals=(1,),
    start=(0,),
    home=(0,),
    hits=0,
    multipliers=(1,),
    keys=(0, 1),
    column=1,
    every=1,
):
    jumps = audit.chain_jumps([0, 1, 2], targets, [1, 1], [[1, 0, 0], [1, 1, 1]])
    plan, fixed = (
        trial(integrals, terminals, goals, start, home, hits),
        {"floor": 0.5, "patience": 1, "visits": 0},
    )
    tilt = rare.Bias(guided=True, column=column, sought=1, every=every, excursions=0, discrete=False, **fixed)
    rare.bias(jumps, guide(multipliers, keys), None, KEY, plan, order(2), tilt)


def listing(targets=(1, 0), multipliers=(1,), start=(0,), stops=(1, 2), most=9, starts=(0, 1, 2), sweeps=2):
    jumps = audit.chain_jumps([0, 1, 2], targets, [1, 1], [[1, 0, 0], [1, 1, 1]])
    rare.list_states(
        jumps, multipliers, start, stops[0] if stops else 0, stops[-1] if stops else 0, most, most, False
    )
    rare.sweep(starts, targets, [0.5, 0.5], [1, 1], [0, 0], min(sweeps, 9))


def replicate(edges=(0, 1, 2), looks=(1,), measure=0, bins=(3, 2, 2), first_point=5, columns=10, mean=(1, 0)):
    histograms = [(measure, replications.CountBins(*bins))]
    plan = replications.Observation(
        edges=np.minimum(edges, 9),
        by_interval=True,
        looks=looks,
        histograms=histograms,
        first_point=first_point,
    )
    sums = Cycles(min(columns, 99), 4, [], [])
    replications.replicate(chain(), None, KEY, START, plan, sums, [mean], 20, 1000, 9, False)


def occupancy(measure=0, bins=(2, 2, 2), columns=4):
    model = replications.OccupancyModel(chain(), [(measure, replications.CountBins(*bins))], columns)
    drivers.survey(model, None, KEY, START, None, 1, 9)


def scores(centres=(0,), count=1, start=(0,)):
    for regenerative in (False, True):
        plan = replications.ScorePlan(
            centres=centres, scores=count, regenerative=regenerative, stretch=4, warmup=1
        )
        replications.scores(chain(levels=[[1, 0, 0], [1, 1, 1]]), None, KEY, start, plan, 3, 99)


def integrate(table=(0, 1), spans=(1, 1), first=(0, 1, 2), times=(1, 2), masses=(1, 1), block=4, start=(0,)):
    curve, points = (integrals.Shape.table, 1, 1, table), (first, np.minimum(times, 9), masses)
    integrals.integrate(chain(), None, KEY, start, curve, [3, 3], spans, points, block, 1e4, 1e4, print)


def short_run(start=(0,), origin=(1,), columns=0, groups=4, lanes=2):
    short_runs.shapes(chain(), None, KEY, start, 0, 9, groups, 0, 99)
    short_runs.passages(chain(), None, KEY, origin, start, 9, 99)
    grid.record(chain(), None, KEY, start, np.array([1.0]), lanes, 99, 9)
    if columns:
        short_runs.horizon(chain(), None, KEY, start, Cycles(min(columns, 99), 4, [], []), 3, 2, 99, 99)


def stepped(sizes=(1, 1, 1, 0, 0), chosen=(0, 1), returned=16, start=(0,), saved=(0,) * 16):
    model = custom.Interpreted(sizes, chosen, lambda states, _: (states, states, np.ones(min(returned, 99))))
    drivers.survey(model, None, KEY, start, saved, 1, 3)


def effects(
    instructions=1,
    ranges=(0, 99),
    starts=(0, 0, 1, 2),
    assignments=(0, 1, 0, 1),
    triggers=(2,),
    burst=(0, 0),
    sizes=(1, 2),
    timelines=(),
):
    bursts = [(burst[0], (burst[-1], sizes, [0.5, 1]))] if burst else []
    lines = [(counter, [1], [1]) for counter in timelines]
    given = Effects(instructions, ranges, starts, assignments, triggers, bursts, lines, 0)
    program = Program(1, *PROGRAM.values(), given)
    program.wander(KEY, [1], [1, 1], [9])
    for sparse in (False, True):
        run(Population(program, sparse, True, True, 0.0), steps=20)


def formulas(counters=1, states=(1, 2), transitions=(0, 1), start=(1,), weights=(1, 1)):
    program = Program(counters, *PROGRAM.values(), None)
    program.evaluate(states)
    program.successors(states, transitions)
    program.wander(KEY, start, weights, [9])


def periods(depth=1, start=(0,), saved=(0,) * 48):
    model = chain()
    for _ in range(min(depth, 3)):
        model = WholePeriods(model)
    drivers.survey(model, None, KEY, start, None, 1, 3)
    drivers.survey(model, None, KEY, start, saved, 1, 3)


def accumulate(columns=2, groups=4, ratio=(1,), kept=2, stride=2, batch_size=1):
    cycles, batches = (
        Cycles(min(columns, 99), groups, ratio, [0]),
        Batches(min(columns, 99), groups, batch_size),
    )
    for each in (cycles, batches):
        each.add(np.ones((9, 2)))
    cycles.narrowed(kept).merge(cycles)
    series.Stream(batches.narrowed(stride, kept), False, 0, 0, 0, 0, 0, 0).extend(np.ones(9), np.ones(0))


BINDINGS = [flow, follow, split, bias, listing, replicate, occupancy, scores, integrate, short_run, stepped]
BINDINGS += [effects, formulas, periods, accumulate]
# The largest make a sum or a product of sizes wrap around.
ODD_SIZES = [0, 1, 2, 3, 17, 2**31, 2**32 - 1, 2**60, 2**63, 2**64 - 2, 2**64 - 1]


def odd_arguments(binding):
    for name, parameter in inspect.signature(binding).parameters.items():
        if isinstance(valid := parameter.default, int):
            yield from ({name: size} for size in ODD_SIZES)
            continue
        yield from ({name: values} for values in ((), valid[1:], (*valid, 0), (*valid, 2**32 - 1)))
        for index in range(min(len(valid), 5)):
            yield from ({name: (*valid[:index], size, *valid[index + 1 :])} for size in [*ODD_SIZES, -1])


@pytest.mark.parametrize("binding", BINDINGS)
def test_any_index_or_size_runs_or_is_refused(binding):
    binding()
    for arguments in odd_arguments(binding):
        # A number that does not fit its C++ type is turned away before the core sees it.
        with contextlib.suppress(ValueError, TypeError, OverflowError, Fault, Unfinished):
            binding(**arguments)


@pytest.mark.parametrize(
    ("binding", "arguments", "message"),
    [
        (flow, {"targets": (2, 0)}, "no such state"),
        (split, {"integrals": 3, "terminals": 2**64 - 1}, "malformed trial"),
        (split, {"block": 2**32 - 1}, "malformed levels"),
        (bias, {"integrals": 2**64 - 1, "terminals": 3}, "malformed trial"),
        (bias, {"keys": (1,)}, "malformed guide"),
        (listing, {"stops": (1, 4)}, "does not fit"),
        (listing, {"starts": (0, 3, 2)}, "malformed sparse rows"),
        (replicate, {"first_point": 2**64 - 1, "columns": 4, "bins": (2**40, 2, 2)}, "does not fit"),
        (occupancy, {"measure": 2**32 - 1}, "no such measure"),
        (occupancy, {"columns": 2**60}, "columns"),
        (scores, {"count": 2**64 - 1}, "does not fit"),
        (effects, {"ranges": (), "triggers": (), "burst": (0, 17)}, "need ranges"),
        (effects, {"burst": (2, 0)}, "malformed burst"),
        (short_run, {"groups": 2**31}, "malformed plan"),
        (periods, {"depth": 2}, "malformed saved paths"),
    ],
)
def test_indices_and_sizes_out_of_range(binding, arguments, message):
    with pytest.raises(ValueError, match=message):
        binding(**arguments)
