"""Find how many agents a call centre needs, so that 95% of those answered wait at most a minute."""

import steadysim as ss
from steadysim import dists

print("agents  95th percentile of wait (minutes)    hang up")
for agents in range(9, 20):
    centre = ss.Queue(
        arrivals=dists.Exponential(rate=2),
        service=dists.Lognormal(mean=4, sd=3),
        patience=dists.Exponential(mean=5),
        servers=agents,
    )
    result = ss.steady_state(centre, ["wait", "abandonment"], rtol=0.02, quantiles=True, rng=1)
    wait = result.quantile("wait", 0.95)
    print(f"{agents:6}  {wait!s:36} {result['abandonment'].estimate:7.1%}")
    if wait.confidence_interval().high <= 1:
        print(f"{agents} agents are enough.")
        break
