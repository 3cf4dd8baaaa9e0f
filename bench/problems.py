"""The problems of the coverage study. Every truth comes from a closed form or from linear algebra."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import known_populations as populations
import known_queues as queues
import numpy as np
import scipy.stats
from known_chains import birth_death, reference_chain

import steadysim as ss
from steadysim import dists


@dataclass(frozen=True)
class Simulated:
    """A model run by steady_state() to a loose and to a tight `rtol`, otherwise with the defaults."""

    area: str
    model: Any
    measure: str
    truth: float
    settings: tuple[float, float]
    awkward: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    quantile: float | None = None


@dataclass(frozen=True)
class Recorded:
    """One of the known series, given to analyze() at a short and at a long length."""

    process: str
    settings: tuple[int, int]
    awkward: bool = False
    area = "series"


def chain(model: ss.CTMC | ss.DTMC, *settings: float, **others: Any) -> Simulated:
    measure = model.measures[0]
    return Simulated(
        "chain", model, measure, ss.exact(model)[measure].mean, (settings[0], settings[1]), **others
    )


def population(
    model: ss.PopulationModel, measure: str, truth: float, *settings: float, **others: Any
) -> Simulated:
    return Simulated("population", model, measure, truth, (settings[0], settings[1]), **others)


def queue(model: Any, measure: str, truth: float, *settings: float, **others: Any) -> Simulated:
    return Simulated("queue", model, measure, truth, (settings[0], settings[1]), **others)


def _chains() -> dict[str, Simulated]:
    busy = birth_death(201, 0.9, 1)
    # Two units that fail once in 1,000 hours, are switched over in seconds and repaired in hours.
    stiff = [[0, 2e-3, 0, 0], [0, 0, 999, 1], [0.2, 0, 0, 1e-3], [0, 0, 0.1, 0]]
    steps = np.random.default_rng(1).dirichlet(np.full(30, 0.2), 30)
    return {
        "Birth-death on 0..10": chain(reference_chain(), 0.05, 0.003),
        "Discrete time, 30 states": chain(ss.DTMC(steps, rewards={"x": np.arange(30)}), 0.01, 0.0005),
        "Kanban, 4,600 states": chain(_only(populations.kanban(2).to_ctmc(), "enter"), 0.05, 0.003),
        "M/M/1/200, load 0.9, regenerative": chain(
            busy, 0.05, 0.01, awkward=True, options={"method": "regenerative"}
        ),
        "M/M/1/200, load 0.9, batch means": chain(
            busy, 0.05, 0.01, awkward=True, options={"method": "batch_means"}
        ),
        "Stiff rates, unavailability": chain(
            ss.CTMC(stiff, rewards={"down": [0, 0, 0, 1]}), 0.2, 0.02, awkward=True
        ),
        "Rare event, probability 3e-5": chain(
            ss.CTMC(birth_death(15, 0.5, 1).rates, rewards={"full": np.eye(15)[14]}), 0.3, 0.1, awkward=True
        ),
        "Start at 2,000, mean 4": chain(birth_death(2001, 0.8, 1, initial=2000), 0.1, 0.015, awkward=True),
        "Bottleneck of rate 1e-3": chain(birth_death(4, [1, 1e-3, 1], [1, 1e-3, 1]), 0.2, 0.02, awkward=True),
    }


def _only(model: ss.CTMC, measure: str) -> ss.CTMC:
    return ss.CTMC(model.rates, rewards={measure: model.rewards[measure]})


def _populations() -> dict[str, Simulated]:
    counts = np.arange(1.0, 300)
    wells = ss.exact(birth_death(300, 4 + 30 * (counts - 1) ** 4 / (16**4 + (counts - 1) ** 4), counts))[
        "x"
    ].mean
    switch = ss.PopulationModel(
        {"X": 0}, [ss.Transition("4 + 30 * X^4 / (16^4 + X^4)", {"X": 1}), ss.Reaction("X -> 0", 1)]
    )
    return {
        "Immigration-death": population(populations.immigration_death(), "X", 10, 0.02, 0.001),
        "Annihilation": population(
            populations.annihilation(), "A", populations.annihilation_mean(), 0.01, 2e-5
        ),
        "M/M/5, load 0.9": population(
            populations.five_servers(), "n", queues.mmc_measures(4.5, 5)["jobs"], 0.05, 0.001
        ),
        "Two queues in series": population(populations.tandem(), "jobs", 8, 0.05, 0.002),
        "Kanban, 2 cards": population(populations.kanban(2), "enter", populations.KANBAN[2][1], 0.05, 0.002),
        "Start at 20,000, mean 10": population(
            populations.immigration_death(start=20_000), "X", 10, 0.05, 0.001, awkward=True
        ),
        "Bistable gene": population(switch, "X", wells, 0.2, 0.02, awkward=True),
    }


def _queues() -> dict[str, Simulated]:
    exponential = dists.Exponential
    line = ss.QueueingNetwork(
        {
            "a": ss.Station(arrivals=exponential(rate=0.5), service=exponential(mean=1)),
            "b": ss.Station(service=exponential(mean=1)),
        },
        routing={"a": {"b": 1}, "b": {"a": 0.25}},
    )
    workshop = ss.QueueingNetwork(
        {
            "up": ss.Station(service=dists.Gamma(shape=2, mean=8), servers=math.inf),
            "down": ss.Station(service=exponential(mean=1)),
        },
        routing={"up": {"down": 1}, "down": {"up": 1}},
        population={"up": 6},
    )
    down = queues.mean_value_analysis([1, 1], [8, 1], [True, False], 6)[0][1]
    pareto = scipy.stats.pareto(4.5)
    impatient = queues.mmc(9, 10, patience=exponential(rate=0.5))
    return {
        "M/M/2, load 0.75": queue(queues.mmc(1.5, 2), "wait", 9 / 7, 0.1, 0.002),
        "Erlang A, abandonment": queue(
            impatient, "abandonment", queues.erlang_a(9, 10, 0.5)["abandonment"], 0.1, 0.015
        ),
        "Jackson network with feedback": queue(line, "sojourn", 8, 0.1, 0.01),
        "Closed network": queue(workshop, "down.jobs", down, 0.05, 0.005),
        "M/M/1, load 0.9": queue(queues.mmc(0.9), "wait", 9, 0.05, 0.001, awkward=True),
        "M/M/1, load 0.9, 95th percentile": queue(
            queues.mmc(0.9),
            "wait",
            queues.mmc_wait_quantile(0.95, 0.9),
            0.05,
            0.02,
            awkward=True,
            options={"quantiles": True},
            quantile=0.95,
        ),
        "M/G/1, load 0.9, gamma": queue(
            queues.mg1(0.9, dists.Gamma(shape=0.5, mean=1)), "wait", 13.5, 0.05, 0.0015, awkward=True
        ),
        "M/G/1, load 0.7, lognormal with sd 2": queue(
            queues.mg1(0.7, dists.Lognormal(mean=1, sd=2)),
            "wait",
            queues.pollaczek_khinchine(0.7, 1, 4),
            0.05,
            0.002,
            awkward=True,
        ),
        "M/G/1, Pareto with 4 moments": queue(
            queues.mg1(0.5, pareto),
            "wait",
            queues.pollaczek_khinchine(0.5, pareto.mean(), pareto.var()),
            0.1,
            0.005,
            awkward=True,
        ),
    }


def _series() -> dict[str, Recorded]:
    return {
        "Independent normal": Recorded("normal", (2000, 200_000)),
        "AR(1), +0.9": Recorded("ar+0.9", (2000, 200_000)),
        "AR(1), -0.9": Recorded("ar-0.9", (2000, 200_000)),
        "0/1, probability 0.01": Recorded("coin_0.01", (2000, 200_000)),
        "Number in M/M/1, load 0.8, by time": Recorded("jobs_0.8", (20_000, 200_000)),
        "Waits in M/M/1, load 0.9": Recorded("mm1_0.9", (20_000, 200_000), awkward=True),
        "The same, from a wait of 300": Recorded("mm1_0.9_from_300", (20_000, 200_000), awkward=True),
        "Lognormal, log-sd 2": Recorded("lognormal_2", (2000, 200_000), awkward=True),
    }


def problems() -> dict[str, Simulated | Recorded]:
    return {**_chains(), **_populations(), **_queues(), **_series()}
