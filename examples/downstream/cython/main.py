"""The mean wait at load 0.5, which is 1, three times over."""

import lindley
from scipy import LowLevelCallable

import steadysim as ss

cycles, waits = ss.CycleAccumulator(1), ss.Recorder()
lindley.simulate(0.5, 1_000_000, cycles, waits, rng=1)
print("cycles:", cycles.result()["value"])
print("series:", waits.result()["value"])

step = LowLevelCallable.from_cython(lindley, "step")
model = ss.CustomModel(step, initial=[0], measures=["wait"], exponentials=2, parameters=[0.5])
print("model:", ss.steady_state(model, rng=1)["wait"])
