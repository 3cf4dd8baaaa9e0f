import numpy as np
import pytest
import scipy.stats
from statistical import baseline_build

from steadysim._core import LANES, probes

KEY = (1, 2, 3)
MASK = 2**64 - 1


def words(key=KEY, purpose=0, rows=100):
    out = np.empty((rows, LANES), dtype=np.uint64)
    probes.words(key, purpose, out)
    return out


def applied(function, values):
    out = np.resize(np.array(values, dtype=float), -(-len(values) // LANES) * LANES)
    function(out)
    return out[: len(values)]


def reference_words(key, lane, purpose, count):
    """The keying in plain integers, then NumPy's own SFC64."""
    state = [*key, lane << 32 | purpose]
    for step in range(12):
        z = (state[step % 4] + (step + 1) * 0x9E3779B97F4A7C15) & MASK
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
        z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
        state[(step + 1) % 4] = (state[(step + 1) % 4] + (z ^ z >> 31)) & MASK
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": np.array(state, dtype=np.uint64)}}
    return generator.random_raw(count)


def test_each_lane_is_its_own_sfc64_stream():
    found = words(purpose=7)
    for lane in range(LANES):
        assert found[:, lane].tolist() == list(reference_words(KEY, lane, 7, 100))


def test_neighbouring_names_share_no_word():
    names = [((seed, 0, chunk), purpose) for seed in range(4) for chunk in range(4) for purpose in range(4)]
    drawn = np.concatenate([words(*name).ravel() for name in names])
    assert len(np.unique(drawn)) == len(drawn)


@pytest.mark.parametrize(
    ("draw", "law"), [(probes.exponentials, scipy.stats.expon), (probes.normals, scipy.stats.norm)]
)
def test_variates_have_the_right_law_and_independent_lanes(draw, law):
    drawn = np.empty((500_000, LANES))
    draw(KEY, 0, drawn)
    assert (drawn != 0).all()
    # Fine bins, finer still in the tails, where the ziggurat takes its slow paths.
    tail = np.geomspace(2e-6, 5e-4, 12)
    shares = np.concatenate([[0], tail, np.linspace(0.001, 0.999, 999), 1 - tail[::-1], [1]])
    counts = np.histogram(drawn, law.ppf(shares))[0]
    expected = np.diff(shares) * drawn.size
    assert scipy.stats.chisquare(counts, expected).pvalue > 1e-4
    assert abs(counts[-8:].sum() - expected[-8:].sum()) < 4 * np.sqrt(expected[-8:].sum())
    correlations = np.corrcoef(drawn.T)[np.triu_indices(LANES, 1)]
    assert np.abs(correlations).max() < 4.5 / np.sqrt(len(drawn))


@pytest.mark.parametrize(
    ("function", "reference", "values"),
    [
        (probes.log, np.log, np.geomspace(5e-324, 1e308, 20_000)),
        (probes.log, np.log, np.linspace(0.5, 2, 20_001)),
        (probes.exp, np.exp, np.linspace(-708, 709.7, 20_000)),
        (probes.exp, np.exp, np.linspace(-1, 1, 20_001)),
    ],
)
def test_log_and_exp_are_accurate_and_alike_in_both_builds(function, reference, values):
    found = applied(function, values)
    np.testing.assert_allclose(found, reference(values), rtol=7e-16, atol=0)
    with baseline_build():
        np.testing.assert_array_equal(applied(function, values), found)


def test_log_and_exp_at_the_edges():
    inf, nan = np.inf, np.nan
    np.testing.assert_array_equal(applied(probes.log, [0, -1, inf, nan, 1]), [-inf, nan, inf, nan, 0])
    np.testing.assert_array_equal(
        applied(probes.exp, [0, -inf, inf, nan, 710, -750, -745]), [1, 0, inf, nan, inf, 0, 5e-324]
    )
