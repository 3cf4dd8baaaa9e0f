"""The schema of saved results: for each kind of object, its keys in a file and the attribute that each fills.

Keys never change. To rename an attribute, keep its key and name the new attribute beside it. A new key
needs a default in its class, so that older files open. To reinterpret a key, raise FORMAT_VERSION,
migrate the older form in `_storage.loads`, and add a sample to tests/saved/.
"""

FORMAT_VERSION = 1


def _keys(same: str, **renamed: str) -> dict[str, str]:
    """Return the keys in `same`, which are also their attributes' names, and then the others."""
    return {key: key for key in same.split()} | renamed


_ESTIMATE = _keys(
    "estimate standard_error confidence_level reliable warnings replication_variance variance_reduction "
    "interval_rule"
)
_RESULT = _keys(
    "estimates method events time cycles replications warmup converged seed confidence_level period",
    _sums="_sums",
    _timeline="_timeline",
    calendar="_calendar",
    widening="_widening",
    profiles="_profiles",
    accelerated="_accelerated",
)
_RESULTS = _keys("", keys="_keys", results="_results")

SCHEMA: dict[str, dict[str, str]] = {
    # Estimates.
    "estimate": _ESTIMATE,
    "time_integral": _ESTIMATE
    | _keys("scheme efficiency candidates replications allocation events time converged seed"),
    "passage": _ESTIMATE | _keys("method events converged seed"),
    "budget_estimate": _ESTIMATE | _keys("replications spent bias seed"),
    "cyclic_estimate": _ESTIMATE | _keys("method allocation variance_ratio samples cycles time seed"),
    # Their rules for intervals.
    "student": _keys("degrees_of_freedom skewness"),
    "inverted": _keys("probability probability_error probability_rule lower upper cumulative"),
    "bounded": _keys("rule lowest highest allowance fixed"),
    "fieller": _keys("ratio covariance length_variance"),
    # Results.
    "result": _RESULT,
    "horizon_result": _RESULT | _keys("horizon pooled bias"),
    "expansions": _RESULT | _keys("mean differences"),
    "profile": _keys("name times end confidence_level warnings", points="_points"),
    "points": _keys("values standard_errors degrees_of_freedom skewness trusted sd lowest highest"),
    "results": _RESULTS,
    "sensitivities": _RESULTS,
    "comparison": _RESULTS | _keys("events converged seed", twins="_twins", notes="_notes"),
    "decision": _keys("choice decided results reason events seed", bounds="_bounds", failures="_failures"),
    "bound": _keys("measure limit sign"),
    # The sums behind them.
    "sums": _keys("layout groups paths units"),
    "layout": _keys("ratios histograms controls least_error"),
    "ratio": _keys("numerator denominator offset"),
    "histogram": _keys("first lower upper"),
    "timeline": _keys("totals cut"),
    "calendar": _keys("start zoned"),
    # Accumulators.
    "cycle_accumulator": _keys("names count means squares products groups"),
    "recorder": _keys("time_weighted warmup clock count start time value offset items batch_size totals"),
    "clock": _keys("reads origin"),
}
