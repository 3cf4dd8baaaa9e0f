import io

import matplotlib
import numpy as np
import pytest
from known_series import ar1
from matplotlib import pyplot
from statistical import quietly

import steadysim as ss

matplotlib.use("agg")
CHAIN = ss.CTMC([[0, 1, 0], [2, 0, 1], [0, 2, 0]], rewards={"x": [0, 1, 2], r"$\bad{$": [3, 1, 4]})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def recorded():
    recorder = ss.Recorder(warmup=50)
    recorder.extend(ar1(np.random.default_rng(0), 5000, 0.5))
    return recorder.result()


@pytest.mark.parametrize(
    "run",
    [
        lambda: ss.analyze(ar1(np.random.default_rng(0), 20_000, 0.9, 1e3)),
        lambda: ss.steady_state(CHAIN, rng=1, method="regenerative", control_variates=False),
        lambda: ss.steady_state(CHAIN, rng=1, method="batch_means", control_variates=False),
        recorded,
    ],
)
def test_the_running_estimate_and_band_end_at_the_result(run):
    with quietly():
        result = ss.Result.from_json(run().to_json())
    figure = result.plot()
    figure.savefig(io.BytesIO())
    for axes, found in zip(figure.axes, result.values(), strict=True):
        line = next(line for line in axes.lines if line.get_label() == "running estimate")
        assert line.get_ydata()[-1] == pytest.approx(found.estimate)
        band = axes.collections[0].get_paths()[0].vertices
        last = band[band[:, 0] == band[:, 0].max(), 1]
        assert (last.min(), last.max()) == pytest.approx(found.confidence_interval())
        assert sum(patch.get_width() for patch in axes.patches) == pytest.approx(result.warmup)


def test_results_with_little_to_show():
    with quietly():
        results = [ss.analyze([1, 1]), ss.Result({"value": ss.Estimate(1.0, 0.1)}, method="other")]
    for result in results:
        assert result.plot("value").axes[0].get_title("left").startswith("value: 1")
    with pytest.raises(KeyError, match="did you mean"):
        results[0].plot("valu")
