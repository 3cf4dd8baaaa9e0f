"""Models on which a run's own sample looks sound, and is not."""

import math

import known_families as families
import numpy as np
import pytest
import scipy.sparse
from statistical import assert_agrees, assert_right_or_flagged, assert_same_bits, quietly

import steadysim as ss
from steadysim import transient
from steadysim.dists import Exponential


def estimate(model, measure, seed, **options):
    with quietly():
        return ss.steady_state(model, measure, rng=seed, **{"rtol": 0.02, "events": 10**7, **options})[
            measure
        ]


def line_with_a_costly_end():
    rates = scipy.sparse.diags_array([np.full(25, 0.5), np.ones(25)], offsets=[1, -1])
    return ss.CTMC(rates, rewards={"cost": [*range(25), 1e8]})


def queue_with_a_rare_class():
    return ss.Queue(
        arrivals={"day": Exponential(rate=1), "stay": Exponential(rate=1e-6)},
        service={"day": Exponential(mean=1), "stay": Exponential(mean=5e5)},
        servers=math.inf,
    )


MISLEADING = {
    "gene": (families.gene(1e-4, 1e-4), "M", 25),
    "lopsided gene": (families.gene(1e-7, 1e-5), "M", 50 / 101),
    "rare class": (queue_with_a_rare_class(), "jobs", 1.5),
    "outage": (families.breakdowns(0.5, 100, 1e-6, 1e-4), "n", 1.980129296),
    "costly end": (line_with_a_costly_end(), "cost", 2.49012),
}


@pytest.mark.parametrize("seed", [1, 11])
def test_a_slow_gene_converges_by_default(seed):
    assert_agrees(ss.steady_state(families.gene(1e-3, 1e-3), "M", rng=seed)["M"], 25, within=0.03)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", MISLEADING)
@pytest.mark.usefixtures("unsolved")
def test_what_was_not_seen_is_allowed_for(name, seed):
    model, measure, truth = MISLEADING[name]
    assert_right_or_flagged(estimate(model, measure, seed, events=2 * 10**6), truth)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("lopsided gene", "on -> off"),
        ("rare class", "'stay'"),
        ("outage", "up -1"),
        ("costly end", "state 25"),
    ],
)
def test_a_flag_names_its_cause_once(name, cause):
    model, measure, _ = MISLEADING[name]
    (warning,) = estimate(model, measure, 1, events=10**5).warnings
    assert cause in warning
    assert "could change the estimate" in warning


def test_a_long_outage_that_is_rarer_still_raises_no_alarm():
    """No path can be followed to its end, but the rate out of it shows that it takes 1e-6 of the time."""
    model = families.breakdowns(0.5, 5, 1e-14, 1e-8)
    moves = [*model.transitions, ss.Transition("1 - up", {"n": -1})]
    model = ss.PopulationModel(model.initial, moves, rewards={"cost": "n + 1 - up"})
    assert_agrees(estimate(model, "cost", 1), ss.exact(model)["cost"].mean, within=0.05)


@pytest.mark.usefixtures("unsolved")
def test_going_on_reaches_the_truth():
    model, measure, truth = MISLEADING["outage"]
    assert_agrees(ss.steady_state(model, measure, rtol=0.05, rng=1)[measure], truth, within=0.11)


def test_controls_keep_a_count_in_its_range():
    model = families.bounded_counters(
        {"a": 6, "b": 4, "c": 3},
        [
            ({"a": 1}, 1e-4),
            ({"a": -1}, 0.0046),
            ({"b": 1}, "5e-4 + 67 * b"),
            ({"b": -1}, 0.0023),
            ({"c": 1}, "0.514 + 0.096 * a"),
            ({"c": -1}, "0.0033 + 0.047 * c"),
            ({"a": -1, "b": 1, "c": -1}, "1.6e-4 + 2.37 * c"),
            ({"a": 1, "b": 1}, 0.0072),
        ],
    )
    truth = ss.exact(model.to_ctmc())["a"].mean
    assert truth == pytest.approx(0.021890, abs=1e-6)
    for seed in range(20):
        found = estimate(model, "a", seed, events=2 * 10**6)
        assert 0 <= found.confidence_interval().low <= found.estimate <= 6
        assert_right_or_flagged(found, truth)


def test_paths_that_vanish_into_a_fast_block_count_as_unfinished():
    """Nearly all steps are taken in states 2 and 3, and a tenth of the time is spent in 4, beyond them."""
    rates = np.zeros((5, 5))
    rates[[0, 1, 1, 2, 3, 3, 4], [1, 0, 2, 3, 2, 4, 0]] = [1, 1, 1e-4, 1e6, 1e6, 1e-2, 5e-4]
    chain = ss.CTMC(rates, rewards={"x": [1, 2, 3, 3, 10]})
    for seed in range(4):
        assert_right_or_flagged(estimate(chain, "x", seed, method="batch_means"), ss.exact(chain)["x"].mean)


@pytest.mark.parametrize("weight", [transient.Discounted(rate=0.1), transient.At(time=10)], ids=repr)
def test_a_time_integral_is_audited(weight):
    plain = families.breakdowns(0.5, 10, 1e-8, 0.1)
    model = ss.PopulationModel(plain.initial, plain.transitions, rewards={"cost": "1 + n + 1e8 * (1 - up)"})
    with pytest.warns(ss.SteadyStateWarning, match="up -1"):
        found = ss.time_integral(model, "cost", weight, rtol=0.02, events=10**6, rng=1)
    truth = transient.exact_integral(model.to_ctmc(), "cost", weight)
    assert found.estimate < truth / 2
    assert not found.reliable


@pytest.mark.parametrize("name", ["gene", "rare class", "costly end"])
def test_audits_replay(name):
    model, measure, _ = MISLEADING[name]
    with quietly():
        assert_same_bits(
            lambda workers: ss.steady_state(model, measure, events=10**5, rng=1, workers=workers)
        )


EVERY_FAMILY = [family for kind in families.FAMILIES.values() for family in kind]


def generated(family, decades, seed):
    problem = family(np.random.default_rng(seed), decades)
    with quietly():
        found = problem.run(rtol=0.02, events=10**6 if decades > 1 else 10**7, rng=seed)
    return found[problem.measure] if isinstance(found, ss.Result) else found, problem.truth


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_generated_models_are_right_or_flagged(family):
    """`python -m bench.unseen` is the full study."""
    for seed in range(6):
        assert_right_or_flagged(*generated(family, 8, seed))


def test_generated_models_with_one_time_scale_are_seldom_flagged():
    runs = [generated(family, 1, seed) for family in EVERY_FAMILY for seed in range(2)]
    for found, truth in runs:
        assert_right_or_flagged(found, truth)
    assert sum(not found.reliable for found, _ in runs) <= 0.03 * len(runs) + 4 * math.sqrt(0.03 * len(runs))


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        # A few paths cross a slow switch, which must not then count as seen.
        *[(families.environments, seed) for seed in (40, 197, 246, 420)],
        # A second well is reached by many paths of the flow, each too unlikely to matter alone.
        *[(families.schloegl, seed) for seed in (38, 202, 254, 325)],
        # A measure is nearly constant, and accelerating it leaves out a second trap.
        *[(families.sticky_states, seed) for seed in (158, 275)],
    ],
)
def test_hard_cases_of_the_study(family, seed):
    problem = family(np.random.default_rng(seed), 8)
    with quietly():
        found = problem.run(rtol=0.02, events=10**7, rng=seed)
    assert_right_or_flagged(found[problem.measure], problem.truth)


@pytest.mark.parametrize("seed", [196, 316, 409])
def test_a_small_part_of_a_large_chain_is_not_seen_because_the_audit_strayed_into_it(seed):
    assert_right_or_flagged(*generated(families.large_chain, 1, seed))
