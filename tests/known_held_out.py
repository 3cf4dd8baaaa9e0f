"""Five families of problems with exact answers, written by a model that had seen only the manual."""

import numpy as np
from known_families import spanning
from known_questions import asking
from scipy import optimize, stats

import steadysim as ss
from steadysim import dists


def total_until_exit(rates, exits, earnings):
    """Return the mean earnings from state 0 until exit, removing states in turn without any subtraction."""
    rates, exits, earnings = (np.array(values, dtype=float) for values in (rates, exits, earnings))
    for last in range(len(exits) - 1, 0, -1):
        shares = rates[:last, last] / (rates[last, :last].sum() + exits[last])
        rates[:last, :last] += np.outer(shares, rates[last, :last])
        exits[:last] += shares * exits[last]
        earnings[:last] += shares * earnings[last]
    return float(earnings[0] / exits[0])


def mean_at_time(rates, values, time):
    """Return the mean value at a time, from state 0, as a Poisson mixture whose terms are all positive."""
    leaving = rates.sum(axis=1)
    pace = 1.1 * leaving.max()
    step = (rates + np.diag(pace - leaving)) / pace
    ticks = np.arange(int(pace * time + 15 * np.sqrt(pace * time) + 60))
    total = 0.0
    for weight in stats.poisson.pmf(ticks, pace * time):
        total += weight * values[0]
        values = step @ values
    return float(total)


def erlang_sojourn(arrival, service, servers):
    """Return the mean time of a visit to an M/M/c station."""
    offered = arrival / service
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    delayed = blocked / (1 - offered / servers * (1 - blocked))
    return 1 / service + delayed / (servers * service - arrival)


def disk_array_with_shortages(rng, decades):
    """Ask for the time, or the degraded time, until data are lost in an array whose spares can run out."""
    disks, fatal = int(rng.integers(5, 13)), int(rng.integers(2, 5))
    fail = spanning(rng, decades / 2, top=0.8 / disks)
    restock = spanning(rng, decades / 2, top=0.5)
    run_out = restock * spanning(rng, decades / 2, top=0.3)
    strain = rng.uniform(1, 3)
    model = ss.PopulationModel(
        {"down": 0, "short": 0},
        [
            ss.Transition("fail * (disks - down) * (strain if down > 0 else 1)", {"down": 1}),
            ss.Transition(1, {"down": -1}, when="short == 0"),
            ss.Transition(run_out, {"short": 1}, when="short == 0"),
            ss.Transition(restock, {"short": -1}),
        ],
        parameters={"fail": fail, "disks": disks, "strain": strain},
        rewards={"degraded": "down > 0"},
    )
    down = np.arange(fatal)
    failing = fail * (disks - down) * np.where(down > 0, strain, 1)
    worse, same = np.diag(failing[:-1], 1), np.eye(fatal)
    rates = np.block([[worse + np.eye(fatal, k=-1), run_out * same], [restock * same, worse]])
    exits = np.tile(failing * (down == fatal - 1), 2)
    reward = "degraded" if rng.random() < 0.5 else None
    earnings = np.tile(down > 0, 2) if reward else np.ones(2 * fatal)
    truth = total_until_exit(rates, exits, earnings)
    return asking(truth, ss.first_passage, lambda found: found, model, f"down >= {fatal}", reward=reward)


def help_desk_after_opening(rng, decades):
    """Ask how many callers are on hold at some time after opening, when an outage may set off a surge."""
    agents = int(rng.integers(2, 7))
    lines = agents + int(rng.integers(10, 31))
    calm = agents * spanning(rng, decades / 5, top=0.9)
    surge = agents * rng.uniform(1.5, 4)
    outage = spanning(rng, 0.75 * decades, top=0.2)
    mend = spanning(rng, decades / 4, top=1.0)
    hang_up = spanning(rng, decades / 4, top=0.5)
    model = ss.PopulationModel(
        {"calls": 0, "out": 0},
        [
            ss.Transition("calm + surge * out", {"calls": 1}, when="calls < lines"),
            ss.Transition("min(calls, agents)", {"calls": -1}),
            ss.Transition("hang_up * max(calls - agents, 0)", {"calls": -1}),
            ss.Transition(outage, {"out": 1}, when="out == 0"),
            ss.Transition(mend, {"out": -1}),
        ],
        parameters={"calm": calm, "surge": surge, "lines": lines, "agents": agents, "hang_up": hang_up},
        rewards={"holding": "max(calls - agents, 0)"},
    )
    calls = np.arange(lines + 1)
    holding = np.maximum(calls - agents, 0)
    ending = np.diag((np.minimum(calls, agents) + hang_up * holding)[1:], -1)
    ringing, same = np.eye(lines + 1, k=1), np.eye(lines + 1)
    rates = np.block(
        [[ending + calm * ringing, outage * same], [mend * same, ending + (calm + surge) * ringing]]
    )
    until = rng.uniform(4, 16)
    times, point = [until / 4, until / 2, until], int(rng.integers(3))
    truth = mean_at_time(rates, np.tile(holding, 2), times[point])

    def read(result):
        return result.profile("holding")[point]

    return asking(truth, ss.replicate, read, model, "holding", until=until, at=times)


def database_with_long_scans(rng, decades):
    """Ask for a percentile or tail of the wait at a database that serves quick look-ups and long scans."""
    speeds = np.array([1.0, spanning(rng, decades / 2, top=0.5)])
    loads = np.array([rng.uniform(0.3, 0.65), spanning(rng, 0.4 * decades, top=0.25)])
    flows, idle = loads * speeds, 1 - loads.sum()
    model = ss.Queue(
        arrivals=dists.Exponential(rate=flows.sum()),
        service=dists.Hyperexponential(probabilities=flows / flows.sum(), rates=speeds),
    )
    # The Pollaczek-Khinchine transform has two poles, so the tail is a sum of two exponentials.
    gaps = speeds - flows
    fast = (gaps.sum() + np.sqrt((gaps[0] - gaps[1]) ** 2 + 4 * flows.prod())) / 2
    decays = np.array([fast, speeds.prod() * idle / fast])
    weights = np.array([idle / (decay * np.sum(flows / (speeds - decay) ** 2)) for decay in decays])
    beyond = float(rng.choice([0.2, 0.1, 0.05, 0.01]))
    wait = optimize.brentq(lambda x: weights @ np.exp(-decays * x) - beyond, 0, 20 / decays[1])
    wants_percentile = rng.random() < 0.5

    def read(result):
        if wants_percentile:
            return result.quantile("wait", 1 - beyond)
        return result.distribution("wait").sf(wait)

    return asking(wait if wants_percentile else beyond, ss.steady_state, read, model, "wait", quantiles=True)


def clinic_with_referrals(rng, decades):
    """Ask how the mean stay changes when a clinic adds a nurse and changes how many see a slow specialist."""
    nurses, doctors = int(rng.integers(1, 4)), int(rng.integers(1, 4))
    nursing = 1 / (nurses * rng.uniform(0.55, 0.85))
    doctoring = 1 / (doctors * rng.uniform(0.3, 0.7))
    consulting = spanning(rng, 0.7 * decades, top=0.5)
    referred = consulting * spanning(rng, 0.3 * decades, top=0.55)
    change = rng.uniform(0.3, 1.3)

    def design(staff, share):
        network = ss.QueueingNetwork(
            {
                "nurse": ss.Station(
                    arrivals=dists.Exponential(rate=1), service=dists.Exponential(rate=nursing), servers=staff
                ),
                "doctor": ss.Station(service=dists.Exponential(rate=doctoring), servers=doctors),
                "specialist": ss.Station(service=dists.Exponential(rate=consulting)),
            },
            routing={"nurse": {"doctor": 1}, "doctor": {"specialist": share}},
        )
        # The doctors add the same time in both designs, so it is left out.
        return network, erlang_sojourn(1, nursing, staff) + share * erlang_sojourn(share, consulting, 1)

    present, present_stay = design(nurses, referred)
    planned, planned_stay = design(nurses + 1, referred * change)

    def read(comparison):
        return comparison.difference("planned", "present")["sojourn"]

    designs = {"present": present, "planned": planned}
    return asking(planned_stay - present_stay, ss.compare, read, designs, "sojourn", rtol=0.1)


def gene_that_falls_silent(rng, decades):
    """Ask how a gene's mean mRNA count responds to one rate, when its closed promoter can be silenced."""
    wake = spanning(rng, 0.75 * decades, top=0.5)
    rates = {
        "opening": spanning(rng, decades / 4, top=2.0),
        "closing": spanning(rng, decades / 4, top=2.0),
        "silence": wake * spanning(rng, decades / 4, top=2.0),
        "wake": wake,
        "transcribe": rng.uniform(2, 10),
        "decay": rng.uniform(0.5, 1.5),
    }
    model = ss.PopulationModel(
        {"Closed": 1, "Open": 0, "Silent": 0, "M": 0},
        [
            ss.Reaction("Closed -> Open", "opening"),
            ss.Reaction("Open -> Closed", "closing"),
            ss.Reaction("Closed -> Silent", "silence"),
            ss.Reaction("Silent -> Closed", "wake"),
            ss.Reaction("Open -> Open + M", "transcribe"),
            ss.Reaction("M -> 0", "decay"),
        ],
        parameters=rates,
    )
    odds = np.array([1, rates["opening"] / rates["closing"], rates["silence"] / wake])
    closed, opened, silent = odds / odds.sum()
    mean = opened * rates["transcribe"] / rates["decay"]
    elasticities = {
        "opening": closed + silent,
        "closing": -(closed + silent),
        "silence": -silent,
        "wake": silent,
        "transcribe": 1,
        "decay": -1,
    }
    name = str(rng.choice(list(rates)))
    truth = float(mean * elasticities[name] / rates[name])

    def read(slopes):
        return slopes[name]["M"]

    return asking(truth, ss.sensitivities, read, model, "M", parameters=name, rtol=0.1)


HELD_OUT = [
    disk_array_with_shortages,
    help_desk_after_opening,
    database_with_long_scans,
    clinic_with_referrals,
    gene_that_falls_silent,
]
