"""The parts of the decisions on which their confidence rests. tests/mutations.py weakens each in turn."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from statistical import quietly

import steadysim as ss
from steadysim.decisions.bounds import Bound
from steadysim.decisions.selection import _allowance
from steadysim.dists import Exponential


@pytest.fixture
def risks(monkeypatch):
    """Each estimate that is held against a bound, with the risk at which that is done."""
    seen, slacks = [], Bound.slacks

    def noting(bound, found, risk):
        seen.append((found, risk))
        return slacks(bound, found, risk)

    monkeypatch.setattr(Bound, "slacks", noting)
    return seen


def test_a_bound_is_wrongly_shown_to_be_met_at_the_risk_asked_for():
    assert Bound("x", 0, 1).slacks(ss.Estimate(0.0, 1.0), 0.01) == pytest.approx(stats.norm.ppf([0.01, 0.99]))


def test_all_the_looks_of_a_search_share_one_risk(risks):
    def design(size):
        return lambda rng: dict(zip("ab", rng.normal(size, 30, 2), strict=True))

    assert ss.smallest(design, range(10**6), at_least={"a": 501, "b": 499}, rtol=0.01, rng=1).choice >= 501
    assert len(risks) > 40
    assert 0.025 < sum(risk for _, risk in risks) <= 0.05


def test_the_intervals_of_a_roster_share_one_risk(risks):
    """By Holm's procedure, the first look at each of k intervals has 1 / k of its stage's risk."""
    calls = ss.PoissonArrivals(rate=ss.Schedule([2, 4, 6, 3], 3))
    model = ss.Queue(arrivals=calls, service=Exponential(mean=1))
    plan = ss.plan_staffing(model, every=3, until=12, at_most={"delay_probability": 0.2}, rtol=0.05, rng=1)
    assert plan.decided
    first_looks = [risk for _, risk in risks if risk > 1e-3][:4]
    assert 0.025 < sum(first_looks) <= 0.05


def test_the_stages_of_a_roster_share_one_risk(risks, monkeypatch):
    """No interval is ever confirmed here, so that every stage is used."""
    slacks = Bound.slacks
    monkeypatch.setattr(Bound, "slacks", lambda *arguments: (-1.0, slacks(*arguments)[1]))
    model = ss.Queue(arrivals=ss.PoissonArrivals(rate=ss.Schedule([2], 3)), service=Exponential(mean=1))
    with quietly():
        ss.plan_staffing(model, every=3, until=3, at_most={"jobs": 2}, rtol=0.05, rng=1)
    stages = [risk for _, risk in risks if risk != 1e-4]
    assert len(stages) > 5
    assert sum(stages) <= 0.05


@pytest.mark.parametrize("freedom", [9, 50, math.inf])
def test_the_triangle_has_the_constant_of_kim_and_nelson(freedom):
    """By Fabian's bound, the best leaves by the wrong side with chance at most E exp(-h**2 S**2 / 2) / 2."""

    def risk(squared):
        if freedom == math.inf:
            return math.exp(-squared / 2) / 2
        return stats.chi2(freedom).expect(lambda x: math.exp(-squared * x / freedom / 2)) / 2

    squared = optimize.brentq(lambda each: risk(each) - 0.0125, 1, 99)
    assert _allowance(3, freedom, 1 / 0.025, 0.5) == pytest.approx(squared * 9 / (2 * 0.5) - 0.25, rel=1e-6)


def test_the_best_of_many_a_tolerance_apart_is_chosen_as_often_as_promised():
    """The first screening comes long before the variances allow a choice."""
    designs = {k: lambda rng, k=k: 0.25 * (k != 2) + rng.standard_normal(5)[k] for k in range(5)}
    right = [ss.select_best(designs, "value", tolerance=0.25, rng=seed).choice == 2 for seed in range(40)]
    assert np.mean(right) >= 0.95 - 4 * math.sqrt(0.95 * 0.05 / 40)


def test_each_rival_gets_its_share_of_the_risk(monkeypatch):
    seen = []

    def noting(error, freedom, odds, tolerance):
        seen.append(odds)
        return _allowance(error, freedom, odds, tolerance)

    monkeypatch.setattr("steadysim.decisions.selection._allowance", noting)
    ss.select_best({k: lambda rng, k=k: k + rng.random(5)[k] for k in range(5)}, "value", tolerance=1, rng=1)
    assert 4 / (2 * np.array(seen)) == pytest.approx(0.05)


def test_a_design_is_dropped_by_another_that_does_not_lead():
    """The second and the third differ by a constant, which is plain long before the first is settled."""

    def design(place, mean):
        return lambda rng: mean + rng.standard_normal(2)[min(place, 1)] + 1e-3 * rng.random(3)[place]

    designs = {place: design(place, mean) for place, mean in enumerate([0, 0.1, 0.101])}
    found = ss.select_best(designs, "value", tolerance=0.01, rng=1)
    assert found.choice == 0
    assert found.results[2].replications < found.results[1].replications / 10
