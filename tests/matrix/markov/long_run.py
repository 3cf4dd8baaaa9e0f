"""The long run of a Markov model against its exact chain, under the options that only such models have."""

import numpy as np

import steadysim as ss

from ..case import Inapplicable, Refused
from ..recipes import Call
from .truth import has_oscillating_terms, sampler, whole_chain

_TEST_FUNCTIONS = ["{0}", "{0}^2", "{0} == 1", "exp(-{0})", "{0} * {1}", "min({0}, {1})", "1"]


def _test_functions(case):
    if case.recipe.name != "PopulationModel":
        return [case.rng.integers(-2, 5, case.model.size).tolist() for _ in range(case.pick([1, 3]))]
    counters = list(case.recipe["initial"])[:3]
    return [each.format(case.pick(counters), case.pick(counters)) for each in case.some(_TEST_FUNCTIONS, 3)]


def exact_under_any_options(case):
    chain = case.kind.chain(case)
    weights, names = chain.long_run(), case.some(chain.ratios, case.pick([1, 3, 9]))
    choices = {
        "method": case.pick(["regenerative", "batch_means", "rare_event"]),
        "holding_times": "sampled",
        "regeneration_state": case.kind.state(case),
        "control_variates": case.pick([False, _test_functions(case), _test_functions(case)]),
        "quantiles": True,
        case.pick(["time", "cycles"]): 20_000 * case.effort,
    }
    options = {name: choices[name] for name in case.some(choices, case.pick([1, 2, 3]))} | sampler(
        case, chain
    )
    found = case.ask("steady_state", case.model, names, events=case.events, **options)
    for name in names:
        case.agree(f"{name} in the long run", found[name], chain.ratio(name, weights))


def exact_distribution(case):
    chain, name = case.kind.chain(case), case.pick(list(case.recipe["initial"])[:1])
    if case.chance(0.5):
        weights, entry, options = chain.long_run(), "steady_state", sampler(case, chain)
    else:
        weights, entry, options = (
            (chain.until(7) - chain.until(2)) / 5,
            "replicate",
            {"until": 7, "warmup": 2},
        )
    found = case.ask(entry, case.model, name, quantiles=True, events=case.events, **options)
    values = case.guarded(found.distribution, name)
    for count in range(4):
        truth = weights @ (chain.values(name) > count)
        case.agree(f"the chance of {name} > {count}", case.guarded(values.sf, count), truth)


def no_long_run_with_several_ends(case):
    chain = whole_chain(case)
    classes, (_, chances) = chain.closed_classes(), chain.settled()
    # An end that is seldom met is for the audit to find.
    if sum(chances[each].sum() > 0.02 for each in classes) < 2:
        raise Inapplicable
    options = case.pick([{}, {"method": "batch_means"}, {"regeneration_state": chain.states[classes[0][0]]}])
    try:
        found = case.ask("steady_state", case.model, events=case.events, **options)
    except Refused as refusal:
        case.require(isinstance(refusal.error, ss.ModelError | ss.NoSteadyStateError), str(refusal))
    else:
        case.require(False, f"there are {len(classes)} closed classes, yet the answer is {dict(found)}")


def exact_sensitivities(case):
    chain, parameters = case.kind.chain(case), case.recipe.get("parameters", {})
    chain.long_run()
    varied = case.some([name for name, each in parameters.items() if not isinstance(each, Call)], 2)
    if not varied:
        raise Inapplicable
    names = case.some(chain.ratios, 3)
    found = case.ask("sensitivities", case.model, names, parameters=varied, events=2 * case.events)
    for parameter in varied:
        above, below = (
            _other_chain(
                case, case.recipe.changed(parameters=parameters | {parameter: parameters[parameter] + h})
            )
            for h in (1e-4, -1e-4)
        )
        for name in names:
            slope = (above.ratio(name, above.long_run()) - below.ratio(name, below.long_run())) / 2e-4
            case.agree(f"the derivative of {name} by {parameter}", found[parameter][name], (slope, 1e-6))


def _other_chain(case, recipe):
    return case.kind.chain(type(case)(case.kind, recipe, case.seed, case.check))


def _designs(case):
    """Return designs, a measure, options, and its true mean in each."""
    designs = {size: case.kind.design(case, size) for size in (1, 2, 3)}
    chains = {size: _other_chain(case, recipe) for size, recipe in designs.items()}
    name, day = case.pick(chains[1].ratios), case.pick([{}, {"until": 5}, {"until": 7.25, "warmup": 2}])

    def mean(chain):
        spent = chain.until(day["until"]) - chain.until(day.get("warmup", 0)) if day else chain.long_run()
        return chain.ratio(name, spent)

    return designs, name, day, {size: mean(chain) for size, chain in chains.items()}


def exact_differences(case):
    designs, name, day, means = _designs(case)
    found = case.ask("compare", designs, name, events=(2 if day else 16) * case.events, **day)
    for size in (2, 3):
        case.agree(f"{name} of design {size}", found[size][name], means[size])
        difference = case.guarded(found.difference, size, 1)[name]
        case.agree(f"the difference in {name} of design {size}", difference, means[size] - means[1])


def exact_best(case):
    designs, name, day, means = _designs(case)
    tolerance, sign = max(np.ptp(list(means.values())) / 3, 1e-3), case.pick([1, -1])
    options = {"tolerance": float(tolerance), "maximize": sign < 0, "confidence_level": 0.999}
    found = case.ask("select_best", designs, name, events=16 * case.events, **options, **day)
    if found.decided:
        best = min(sign * mean for mean in means.values())
        case.require(
            sign * means[found.choice] <= best + tolerance, f"{found.choice} is chosen among {means}"
        )


def _regenerating(case):
    chain = whole_chain(case)
    weights = chain.long_run()
    if weights[0] < 0.01 or len(weights) == 1:
        raise Inapplicable
    return chain, weights


def exact_fixed_horizon(case):
    chain, weights = _regenerating(case)
    name, time = case.pick(chain.ratios), case.pick([3, 10, 12.5])
    found = case.ask("fixed_horizon", case.model, name, time=time, replications=2000 * case.effort)
    # The average is flagged for its bias as an estimate of the long run, which is not in question here.
    average = found["time_average"].estimate, found["time_average"].standard_error
    case.agree(f"the average of {name}", average, chain.ratio(name, chain.until(time)))
    case.agree(f"{name} over all cycles", found.pooled, chain.ratio(name, weights))


def exact_expansions(case):
    chain, weights = _regenerating(case)
    name = case.pick([name for name in chain.ratios if name not in chain.counted])
    found = case.ask("expansions", case.model, name, cycles=30_000 * case.effort)
    case.agree(f"the mean of {name}", found.mean, chain.ratio(name, weights))
    keys = ["sigma2", "gamma", "eta"][: 3 - has_oscillating_terms(chain)]
    for key, truth in zip(keys, chain.constants(name), strict=False):
        case.agree(f"{key} of {name}", found[key], (truth, 1e-9))


def exact_by_phases(case):
    chain = whole_chain(case)
    weights, name = chain.long_run(), case.pick(chain.ratios)
    # The states are numbered as they were first met, so those in order stand the best chance.
    cuts = [
        chain.states[index] for index in case.some(np.flatnonzero(weights > 0.01), case.pick([1, 2, 2, 3]))
    ]
    phases = case.ask("chain_phases", case.model, name, cuts)
    allocation = case.pick(["optimal", "equal"])
    found = case.ask("cyclic_regenerative", phases, budget=20_000 * case.effort, allocation=allocation)
    case.agree(f"{name} by phases", found, chain.ratio(name, weights))
