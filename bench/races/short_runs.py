"""The six fixed-horizon estimators against a hand-written Numba loop."""

from __future__ import annotations

import warnings

import numba
import numpy as np

import steadysim as ss
from bench.chains import single_server
from bench.harness import Figure, rates, ratio

ROOM, LOAD, HORIZON = 10, 0.5, 100.0


@numba.njit(fastmath=True, error_model="numpy")
def numba_estimators(rng: np.random.Generator, replications: int, t: float) -> np.ndarray:
    """Return the mean and the mean square of each estimator, for the queue with `ROOM` and `LOAD`."""
    up_rates, down_rates = np.full(ROOM + 1, LOAD), np.ones(ROOM + 1)
    up_rates[ROOM] = down_rates[0] = 0.0
    stays = 1 / (up_rates + down_rates)
    up_chances = up_rates * stays
    rewards, lengths = np.empty(4096), np.empty(4096)
    sums = np.zeros((2, 6))
    for _ in range(replications):
        cycles, time, reward, area, moment = 0, 0.0, 0.0, -1.0, 0.0
        while True:
            state, y, tau, weighted = 0, 0.0, 0.0, 0.0
            while True:
                stay = rng.standard_exponential() * stays[state]
                if area < 0 and time + tau + stay > t:
                    area = reward + y + state * (t - time - tau)
                y += state * stay
                weighted += state * stay * (tau + stay / 2)
                tau += stay
                state += 2 * (rng.random() < up_chances[state]) - 1
                if state == 0:
                    break
            if area >= 0:
                break
            rewards[cycles], lengths[cycles] = y, tau
            cycles, time, reward, moment = cycles + 1, time + tau, reward + y, moment + weighted
        average = area / t
        complete = reward / time if cycles else average
        without, products, squares = 0.0, 0.0, 0.0
        for i in range(cycles):
            without += (reward - rewards[i]) / (time - lengths[i])
            products += rewards[i] * lengths[i]
            squares += lengths[i] * lengths[i]
        jackknife = cycles * complete - (cycles - 1) / cycles * without if cycles > 1 else average
        tin = complete + (products - complete * squares) / t**2
        glynn = average + (moment - average * squares / 2) / t**2
        for i, value in enumerate((average, complete, (reward + y) / (time + tau), jackknife, tin, glynn)):
            sums[0, i] += value
            sums[1, i] += value * value
    return sums / replications


def our_estimators(replications: int, workers: int = 1) -> ss.HorizonResult:
    with warnings.catch_warnings():
        # At this horizon the bias is many standard errors, which is the point of the comparison.
        warnings.simplefilter("ignore", ss.SteadyStateWarning)
        return ss.fixed_horizon(
            single_server(ROOM, LOAD), "jobs", time=HORIZON, replications=replications, rng=1, workers=workers
        )


def figures(replications: int = 4_000_000) -> list[Figure]:
    rng = np.random.Generator(np.random.SFC64(1))
    theirs = numba_estimators(rng, 100_000, HORIZON)[0]
    for found, mean in zip(our_estimators(100_000).values(), theirs, strict=True):
        assert abs(found.estimate - mean) < 6 * found.standard_error, "the two compute different things"

    def peer() -> float:
        numba_estimators(rng, replications, HORIZON)
        return replications

    ours, numbas = rates(lambda: our_estimators(replications).replications, peer, rounds=2)
    return [
        ratio("fixed_horizon, six estimators, against Numba", ours, numbas, "replications/s", at_least=1.5)
    ]
