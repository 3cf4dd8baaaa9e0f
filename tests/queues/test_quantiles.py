import math

import known_queues as known
import pytest
from statistical import assert_agrees, assert_coverage

import steadysim as ss
from steadysim.dists import Deterministic, Exponential


def run(model, measures, events=2_000_000, rng=1, **options):
    return ss.steady_state(model, measures, events=events, quantiles=True, rng=rng, **options)


@pytest.mark.parametrize("method", ["regenerative", "batch_means"])
@pytest.mark.parametrize(
    "queue", [known.mmc(1.5, 2), known.event_driven(known.mmc(1.5, 2))], ids=["lanes", "events"]
)
def test_waits_at_two_servers(queue, method):
    result = run(queue, "wait", method=method)
    assert_agrees(result.quantile("wait", 0.95), 5.108, within=0.06)
    assert_agrees(result.quantile("wait", 0.5), known.mmc_wait_quantile(0.5, 1.5, 2), within=0.08)
    atom = result.quantile("wait", 0.3)
    assert (atom.estimate, *atom.confidence_interval(), atom.reliable) == (0, 0, 0, True)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_bins_follow_the_unit_of_time(unit):
    result = run(known.mmc(0.5 / unit, service_rate=1 / unit), "sojourn")
    assert_agrees(result.quantile("sojourn", 0.9), 2 * math.log(10) * unit, within=0.03)


def test_classes_and_whole_journeys():
    # In a line of two M/M/1 queues, a customer's sojourns are independent exponentials.
    arrivals = {"x": Exponential(rate=0.2), "y": Exponential(rate=0.3)}
    network = ss.QueueingNetwork(
        {
            "a": ss.Station(arrivals=arrivals, service=Exponential(rate=1)),
            "b": ss.Station(service=Exponential(rate=1)),
        },
        routing={"a": {"b": 1}},
    )
    result = run(network, None)
    for name in ("sojourn", "sojourn[y]"):
        assert_agrees(result.quantile(name, 0.9), 2 * 3.88972, within=0.04)
    for name in ("b.wait", "b.wait[x]"):
        assert_agrees(result.quantile(name, 0.9), known.mmc_wait_quantile(0.9, 0.5), within=0.06)


def test_measures_that_are_constant_have_quantiles_too():
    result = run(known.mg1(2, Deterministic(value=1.3), servers=math.inf), ["wait", "sojourn"], events=1e5)
    assert result.quantile("wait", 0.99).confidence_interval() == (0, 0)
    low, high = result.quantile("sojourn", 0.99).confidence_interval()
    assert low <= 1.3 <= high <= low * 1.02


def test_a_quantile_beyond_the_data_is_not_reliable():
    with pytest.warns(ss.SteadyStateWarning):
        assert not run(known.mmc(0.5), "wait", events=1e5).quantile("wait", 1 - 1e-9).reliable


def test_histograms_are_kept_only_on_request():
    with pytest.raises(ss.DataError, match="quantiles=True"):
        ss.steady_state(known.mmc(0.5), "wait", rng=1).quantile("wait", 0.9)


def test_quantiles_survive_saving():
    result = run(known.mmc(0.5), "wait", events=1e5)
    assert ss.Result.from_json(result.to_json()).quantile("wait", 0.9) == result.quantile("wait", 0.9)


def test_intervals_cover():
    found = [run(known.mmc(0.7), "wait", 4e5, seed).quantile("wait", 0.95) for seed in range(60)]
    assert_coverage(found, known.mmc_wait_quantile(0.95, 0.7))
