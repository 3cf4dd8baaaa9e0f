"""Ten machines and two repairers: how many run, and how often the shop is short."""

import numpy as np

import steadysim as ss

MACHINES, REPAIRERS, FAILURE_RATE, REPAIR_RATE = 10, 2, 0.1, 0.8

broken = np.arange(MACHINES + 1)
failures = np.diag(FAILURE_RATE * (MACHINES - broken[:-1]), 1)
repairs = np.diag(REPAIR_RATE * np.minimum(broken[1:], REPAIRERS), -1)
shop = ss.CTMC(
    failures + repairs,
    rewards={"running": MACHINES - broken, "under_seven": broken > 3, "repairs": repairs > 0},
)

print(ss.steady_state(shop, rtol=1e-3, rng=1))
print("exact:", {name: round(solved.mean, 5) for name, solved in ss.exact(shop).items()})
