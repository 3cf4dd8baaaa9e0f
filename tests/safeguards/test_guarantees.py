"""The parts of the interval and the stopping rule on which coverage rests. See tests/mutations.py."""

import mutations
import numpy as np
import pytest
from scipy import stats

from steadysim import Estimate
from steadysim.estimators.interim import Diagnostic, InterimEstimate
from steadysim.estimators.spread import spread
from steadysim.safeguards.stopping import StoppingRule


def interval(values):
    residuals = (values - values.mean())[:, None] / len(values)
    return spread(residuals).interim(0, values.mean(), 0.95, rounding=0).plain.confidence_interval()


def test_a_symmetric_sample_with_light_tails_has_students_interval():
    values = np.arange(6.0)
    assert interval(values) == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))


def test_heavy_tails_widen_it():
    values = np.array([-9.0, 9, *[-1, 1] * 10])
    assert interval(values).high > 1.1 * stats.ttest_1samp(values, 0).confidence_interval().high


def test_a_skewed_sample_misses_about_as_often_on_either_side():
    """Student's own interval is too low in 6% of these samples."""
    samples = np.random.default_rng(1).exponential(size=(4000, 40))
    too_low = np.mean([interval(each).high < 1 for each in samples])
    assert too_low < 0.025 + 4 * np.sqrt(0.025 / 4000)


def test_a_run_goes_on_until_it_is_precise_and_well_founded():
    rule, precise = StoppingRule(rtol=0.01), Estimate(1.0, 0.005)
    assert rule.growth(InterimEstimate(precise, evidence=99)) <= 1
    assert rule.growth(InterimEstimate(Estimate(1.0, 0.006), evidence=99)) == pytest.approx(
        (1.96 * 0.6) ** 2, rel=1e-3
    )
    assert rule.growth(InterimEstimate(precise, evidence=12)) > 1
    assert rule.growth(InterimEstimate(precise, 99, (Diagnostic("drifting"),))) > 1


@pytest.mark.parametrize("mutation", mutations.MUTATIONS, ids=lambda each: each.name)
def test_every_mutation_still_applies(mutation):
    compile(mutations.mutated(mutation), mutation.file, "exec")
