"""A seeded slice of the matrix, and the proof that it leaves nothing out."""

import inspect
import math
import re
from collections import defaultdict

import pytest
from matrix import questions
from matrix.case import Case, Mismatch
from matrix.kinds import KINDS, generated
from matrix.recipes import Call, build, calls, parts, source
from matrix.runner import Job, Outcome, Tally, Worker, jobs_of

import steadysim as ss

# These take recorded values or the user's own sampler, and no model.
WITHOUT_A_MODEL = {
    *(
        "analyze",
        "analyze_replications",
        "batch_means",
        "regenerative",
        "within_budget",
        "cyclic_regenerative",
    ),
    *("get_cmake_dir", "get_include", "dists.fit", "dists.fit_all"),
}
# These are results, errors, base classes, and what only the functions above take.
NOT_PARTS_OF_A_MODEL = {
    *(
        "Model",
        "dists.Distribution",
        "dists.Fit",
        "dists.Fits",
        "ConfidenceInterval",
        "SamplePath",
        "Profile",
    ),
    *("Comparison", "Decision", "Sensitivities", "Solution", "ExactMeasure", "ValueDistribution"),
    *("CycleAccumulator", "Recorder", "Level", "Tally", "Phase", "KnownPhase", "Phases"),
}
MODELS = {"queue": 60, "clockwork_queue": 30, "markov_queue": 20}
MODELS_OF_OTHER_KINDS = 8


def public(test):
    modules = {"": ss, "dists.": ss.dists, "transient.": ss.transient}
    found = {}
    for prefix, module in modules.items():
        for name in module.__all__:
            if test(value := getattr(module, name)):
                found.setdefault(value, prefix + name)
    return {name: value for value, name in found.items()}


def choices(function, parameter):
    """Return the strings that an argument's annotation lists."""
    text = str(inspect.signature(function).parameters[parameter].annotation)
    text = str(getattr(inspect.getmodule(function), text.removesuffix(" | None"), text))
    return {
        word for listed in re.findall(r"Literal\[(.*?)\]", text) for word in re.findall(r"['\"](\w+)", listed)
    }


def test_every_entry_point_and_option_is_asked():
    functions = {
        name: each for name, each in public(inspect.isfunction).items() if name not in WITHOUT_A_MODEL
    }
    assert set(questions.ENTRIES) == set(functions)
    for name, entry in questions.ENTRIES.items():
        assert set(entry.arguments) == set(inspect.signature(functions[name]).parameters), name
        for parameter, values in entry.arguments.items():
            assert callable(values) or choices(functions[name], parameter) <= set(map(str, values)), (
                name,
                parameter,
            )


def test_every_argument_of_a_model_is_generated():
    recipes = [generated(seed)[1] for seed in range(2400)]
    recipes += [each for entry in questions.ENTRIES.values() for each in entry.arguments.values()]
    given = defaultdict(lambda: defaultdict(set))
    for call in calls(recipes):
        names = inspect.signature(call.function).parameters
        for name, value in (dict(zip(names, call.positional, strict=False)) | call.named).items():
            given[call.name][name] |= {value} if isinstance(value, str) else set()
    for name, kind in public(inspect.isclass).items():
        if name not in NOT_PARTS_OF_A_MODEL and not issubclass(kind, BaseException | ss.Estimate | ss.Result):
            parameters = inspect.signature(kind).parameters
            assert name in given or not parameters
            assert set(given[name]) == set(parameters), name
            for key, parameter in parameters.items():
                assert choices(kind, key) <= given[name][key] | {parameter.default}, (name, key)


@pytest.mark.parametrize("kind", KINDS)
def test_a_slice(kind):
    tally, count = Tally(), MODELS.get(kind, MODELS_OF_OTHER_KINDS)
    with Worker() as worker:
        for job in (job for seed in range(count) for job in jobs_of(seed, [kind])):
            tally.add(outcome := worker.run(job))
            assert not outcome.is_finding, str(worker.shrunk(outcome))
    assert len(tally.models) > 0.7 * count
    assert tally.verdicts["passed"] > 0.4 * tally.verdicts.total()


def test_paths_equal_the_reference():
    tally = Tally()
    with Worker() as worker:
        for seed in range(200):
            (job,) = jobs_of(seed, ["clockwork_queue"], ["same_path_as_the_reference"])
            tally.add(outcome := worker.run(job))
            assert not outcome.is_finding, str(worker.shrunk(outcome))
    assert tally.verdicts["passed"] > 120


def test_a_recipe_prints_as_the_model_that_it_builds():
    stream = Call("PoissonArrivals", rate=Call("Schedule", [1], 8), volume=Call("dists.Exponential", mean=1))
    trace = Call("dists.Sequential", values=[1.0] * 200 + [2.0] * 200)
    recipe = Call("Queue", arrivals={"x": stream, "y": stream}, service=trace, servers=float("inf"))
    assert eval(source(recipe), {"ss": ss, "math": math}) == build(recipe)


def test_a_difference_of_five_errors_is_a_mismatch():
    case = Case(*generated(0), seed=0, check="")
    case.agree("near", ss.Estimate(1.03, 0.01), 1)
    case.agree("flagged", ss.Estimate(2, 0.01, reliable=False), 1)
    with pytest.raises(Mismatch):
        case.agree("far", ss.Estimate(1.05, 0.01), 1)
    with pytest.raises(IndexError):
        case.guarded([].pop)


def test_a_finding_shrinks_to_its_cause():
    class FailsWithPatience(Worker):
        def run(self, job):
            try:
                Case(KINDS[job.kind], job.recipe, job.seed, job.check)
            except Exception:
                return Outcome(job, "invalid")
            return Outcome(job, "crash" if "patience" in source(job.recipe) else "passed")

    worker = FailsWithPatience()
    jobs = (Job("queue", generated(seed, ["queue"])[1], seed, "") for seed in range(100))
    large = next(job for job in jobs if len(calls(job.recipe, "Station")) > 2 and worker.run(job).is_finding)
    small = worker.shrunk(worker.run(large)).job.recipe
    assert "patience" in source(small)
    assert len(list(parts(small))) < len(list(parts(large.recipe))) / 3


def test_a_worker_outlives_a_hang():
    (job,) = jobs_of(0, ["ctmc"], ["pickling_changes_nothing"])
    with Worker(patience=0) as worker:
        assert worker.run(job).verdict == "hang"
        worker._patience = 120
        assert worker.run(job).verdict == "passed"
