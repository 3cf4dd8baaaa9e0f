"""Trials for a model in which no state recurs often: stretches of paths that have forgotten their start."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from steadysim.run.long_run import LongRun
from steadysim.run.rare.choice import Choice
from steadysim.run.rare.guides import Guides
from steadysim.run.rare.pilot import Pilot
from steadysim.run.rare.probes import ROWS, Prober
from steadysim.run.rare.samplers import Trial
from steadysim.run.runner import Options, Runner
from steadysim.safeguards.stopping import StoppingRule

_FIRST_SETTLING, _LAST_SETTLING = 2**15, 2**25
# A path is warmed up for this many times as long as a settled run was, and then observed for so many more.
_WARMUPS, _OBSERVED = 3, 4
# All paths start at a trace's first value, so they make this many passes for the last, partial one to be
# negligible, unless that takes more than this many steps.
_PASSES, _LONGEST_FOR_TRACES = 256, 2**16
_MOST_WATCHED = 16
# A short path comes home about so many times.
_VISITS = 32


def along_settled_paths(
    prober: Prober, guides: Guides | None, others: Sequence[int]
) -> tuple[Trial, Choice] | None:
    """Return a trial and its samplers, for the goals and some `others` of the columns.

    If all are sampled on guided excursions, it is no matter how often paths are at the guide's home. So only
    what the guide does not tell has to settle, and that is tried first.
    """
    if guides and guides.loose and (planned := _guided(prober, guides, others)):
        return planned
    trial, doubts = _settled_trial(prober, guides.moving if guides else [])
    most = max(prober.left / 4, 2 * ROWS * (trial.warmup + trial.steps))
    if (first := prober.run(trial, prober.plain(), (ROWS, 1), most)) is None:
        return None
    choice = Pilot(prober, trial, first, guides).choose(others)
    choice.doubts[:0] = doubts
    return trial, choice


def _guided(prober: Prober, guides: Guides, others: Sequence[int]) -> tuple[Trial, Choice] | None:
    """Return a trial whose samplers are all guided. They are probed on short paths that begin at home."""
    goals = prober.goals
    home, share = guides.home(Trial.of(goals, goals.engine.start, steps=1), _LONGEST_FOR_TRACES)
    short = Trial.of(goals, home, steps=math.ceil(_VISITS / share))
    first = prober.run(short, prober.plain(), (ROWS, 1), prober.left / 4)
    if first is None or (choice := Pilot(prober, short, first, guides).steer_all(others)) is None:
        return None
    trial, choice.doubts[:0] = _settled_trial(prober, guides.loose)
    return replace(trial, steps=trial.warmup), choice.by_visits(
        share * trial.warmup, share, short.steps, trial.warmup
    )


def _settled_trial(prober: Prober, coordinates: Sequence[int]) -> tuple[Trial, list[str]]:
    """Return a trial of so many steps, after a warm-up that a run of batch means shows to be ample."""
    engine, names = prober.goals.settling(coordinates[:: 1 + len(coordinates) // _MOST_WATCHED])
    events = _FIRST_SETTLING
    while True:
        with Runner(StoppingRule(events=events), Options(rng=prober.streams.seed, workers=1)) as runner:
            found = runner.finish(LongRun(runner.use(engine), names, "batch_means", None, named=False))
        prober.effort.events += found.events
        events *= 4
        if found.converged or events > min(_LAST_SETTLING, prober.left / 4):
            break
    doubts = [
        f"paths may not have settled: {each.warnings[0]}" for each in found.values() if not each.reliable
    ]
    warmup = math.ceil(_WARMUPS * found.events * max(found.warmup / found.time, 1 / 512))
    steps = _OBSERVED * warmup
    assert found._sums is not None
    for slowest in engine.recurrences(found._sums.groups.sum(axis=0))[:1] if engine.recurrences else ():
        wanted = _PASSES * found.events / found.time / slowest.rate
        if wanted > max(steps, _LONGEST_FOR_TRACES):
            doubts.append(f"accelerated paths are too short to average over {slowest.text}; run plainly")
        else:
            steps = max(steps, math.ceil(wanted))
    return Trial.of(prober.goals, engine.start, warmup=warmup, steps=steps), doubts
