"""The smallest design that meets some bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

from steadysim import _checks
from steadysim._typing import Seed
from steadysim.decisions.bounds import Bound, checked_bounds
from steadysim.decisions.decision import Decision, as_key
from steadysim.decisions.study import Design, Study
from steadysim.errors import NoSteadyStateError
from steadysim.estimators.estimate import Estimate
from steadysim.models.base import Model
from steadysim.results.result import Result
from steadysim.results.several import Results
from steadysim.run.replicate import is_function
from steadysim.run.runner import Options, keeping_work
from steadysim.safeguards.stopping import StoppingRule

_MOST_LISTED = 10**6
_FIRST_LOOK, _GROWTH = 2**16, 4
# Without a limit from the user, no look is longer than this.
_LONGEST_LOOK = 2**28
_CLOSE_RTOL = 0.005
# Look k may be wrong with the share m / ((m + k - 1) (m + k)) of the whole risk. Those add up to 1.
_USUAL_LOOKS = 16


def smallest(
    build: Callable[[Any], Design],
    candidates: Iterable[Any],
    *,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    until: float | None = None,
    warmup: float = 0,
    drain: bool = False,
    average: Literal["customers", "replications"] = "customers",
    rtol: float | None = None,
    atol: float | None = None,
    confidence_level: float = 0.95,
    events: int | None = None,
    seconds: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Decision:
    """Find the first candidate whose design meets every bound, such as the fewest servers that will do.

    Short runs find the likely place by bisection. Only the candidates on either side of it are run for
    longer, until the one is shown to fail and the other to meet the bounds. Every look at an estimate
    spends a part of the risk, so the confidence is that of the whole search.

    Parameters
    ----------
    build : callable
        Takes a candidate, and returns a model or a function as `replicate` takes. A model with no steady
        state fails the bounds.
    candidates : iterable
        In order. Later ones are taken to do no worse.
    at_most, at_least : mapping of str to float
        Bounds on the means of measures.
    until, warmup, drain, average
        With `until`, designs are run as by `replicate`; without it, as by `steady_state`.
    rtol, atol : float, optional
        A candidate is too close to call once its interval is this narrow and it is still in doubt. `rtol`
        is relative to the bound, or for a share of at least b to the lesser of b and 1 - b; by default 0.005.
    confidence_level : float, default 0.95
        A choice is both decided and wrong with at most the remaining chance.
    events, seconds : optional
        Limits on the whole search.
    rng, workers, executor, progress
        As for `steady_state`.

    Returns
    -------
    Decision
        If a candidate is too close to call, `decided` is False and the choice is a later one. If none meets
        the bounds, the choice is None.

    Warns
    -----
    SteadyStateWarning
        If the effort ran out first.

    Examples
    --------
    >>> import steadysim as ss
    >>> calls, talk = ss.dists.Exponential(rate=2), ss.dists.Exponential(mean=4)
    >>> centre = ss.Queue(arrivals=calls, service=talk, wait_target=1 / 3)
    >>> ss.smallest(
    ...     lambda n: centre.replace(servers=n), range(1, 50), at_least={"service_level": 0.75}, rng=1
    ... ).choice
    11
    """
    _checks.function("build", build, "a candidate")
    bounds = checked_bounds(at_most, at_least)
    study = Study(
        StoppingRule(rtol=rtol, atol=atol, events=events, seconds=seconds),
        Options(confidence_level, rng, workers, executor, progress),
        until,
        warmup,
        drain,
        average,
    )
    search = _Bisection(build, _listed(candidates), bounds, study)
    with keeping_work(search.decision):
        finished = search.run()
    decision = search.decision()
    decision._announce(unfinished=not finished)
    return decision


def _listed(candidates: object) -> Sequence[Any]:
    if not isinstance(candidates, Iterable) or isinstance(candidates, str | bytes | set | frozenset):
        raise TypeError(f"candidates must be in order, such as range(1, 50), not {candidates!r:.80}")
    found = candidates if isinstance(candidates, range) else list(islice(candidates, _MOST_LISTED + 1))
    if not found or found[2**53 if isinstance(found, range) else _MOST_LISTED :]:
        raise ValueError(f"candidates must be a range, or list from 1 to {_MOST_LISTED:,} values")
    return found


@dataclass(frozen=True)
class _Look:
    """What the latest run of a candidate says."""

    meets: bool
    # "shown" at the risk spent; "close" or "stuck" if it never will be, and so counts as failing; or "open".
    status: Literal["shown", "close", "stuck", "open"]
    events: float
    result: Result | None = None
    # How much longer the next should be.
    growth: float = _GROWTH


class _Bisection:
    def __init__(
        self,
        build: Callable[[Any], Design],
        candidates: Sequence[Any],
        bounds: tuple[Bound, ...],
        study: Study,
    ) -> None:
        self._build, self._candidates, self._bounds, self._study = build, candidates, bounds, study
        self._ends = {-1: _Look(False, "shown", 0), len(candidates): _Look(True, "shown", 0)}
        self._looks: dict[int, _Look] = {}
        self._count = 0
        # Looks shorter than this have proved misleading, unless they showed something.
        self._shortest: float = _FIRST_LOOK

    def run(self) -> bool:
        """Search, and return whether there was effort enough."""
        while True:
            looks = self._ends | self._looks
            below, above = self._bracket(lambda look: look.status != "open" or look.events >= self._shortest)
            unsettled = [index for index in (below, above) if looks[index].status == "open"]
            if above - below == 1 and not unsettled:
                return looks[below].status != "stuck"
            if self._study.spent and self._looks:
                return False
            if above - below > 1:
                self._look((below + above) // 2, self._shortest)
                continue
            index = min(unsettled, key=lambda index: looks[index].events)
            self._look(index, looks[index].growth * looks[index].events)
            if self._looks[index].meets != looks[index].meets:
                self._shortest = max(self._shortest, looks[index].events)

    def _bracket(self, counts: Callable[[_Look], bool]) -> tuple[int, int]:
        """Return the last candidate that fails and the next that meets the bounds, by some of the looks."""
        looks = {index: look for index, look in (self._ends | self._looks).items() if counts(look)}
        top = min(index for index, look in looks.items() if look.meets and look.status == "shown")
        below = max(index for index, look in looks.items() if index < top and not look.meets)
        return below, min(index for index in looks if index > below)

    def _look(self, index: int, events: float) -> None:
        study, candidate = self._study, self._candidates[index]
        try:
            design = self._build(candidate)
            if not (isinstance(design, Model) or is_function(design)):
                raise TypeError(f"build must return a model or a function of rng, not {design!r:.80}")
            result = study.estimate(design, [bound.measure for bound in self._bounds], events)
        except NoSteadyStateError:
            self._looks[index] = _Look(False, "shown", math.inf)
            return
        except Exception as error:
            error.add_note(f"The candidate was {candidate!r:.200}.")
            raise
        self._count += 1
        share = _USUAL_LOOKS / (_USUAL_LOOKS + self._count - 1) / (_USUAL_LOOKS + self._count)
        # To pass wrongly takes an error on one given bound, but to fail wrongly takes one on any.
        risk = (1 - study.level) * share / len(self._bounds)
        found = [(bound, result[bound.measure]) for bound in self._bounds]
        in_doubt = [
            (bound, each) for bound, each in found if not (each.reliable and bound.slacks(each, risk)[0] >= 0)
        ]
        if not in_doubt or any(each.reliable and bound.slacks(each, risk)[1] < 0 for bound, each in found):
            look = _Look(not in_doubt, "shown", events, result)
        elif all(e.reliable and e.half_width <= b.precision(study.rule, _CLOSE_RTOL) for b, e in in_doubt):
            look = _Look(False, "close", events, result)
        elif _GROWTH * events > _LONGEST_LOOK and not study.rule.limited:
            look = _Look(False, "stuck", events, result)
        else:
            growth = max(self._growth(bound, each, risk) for bound, each in in_doubt)
            look = _Look(
                all(bound.slack(each.estimate) >= 0 for bound, each in found), "open", events, result, growth
            )
        self._looks[index] = look

    @staticmethod
    def _growth(bound: Bound, found: Estimate, risk: float) -> float:
        """Return by how much a run should grow to clear the bound, if its estimate is right."""
        least, greatest = bound.slacks(found, risk)
        reach = (greatest - least) / 2 / max(abs(bound.slack(found.estimate)), 1e-100)
        return min(max(1.5 * reach * reach, 2), 2 * _GROWTH) if found.reliable else _GROWTH

    def decision(self) -> Decision:
        """Return the first candidate that has been shown to do, or failing that the last that seems to."""
        candidates, looks = self._candidates, self._ends | self._looks
        below, above = self._bracket(lambda look: look.status != "open")
        decided = above - below == 1 and looks[below].status == "shown"
        if above == len(candidates):
            above = max(
                (index for index, look in self._looks.items() if look.meets and index > below), default=above
            )
        wanted = " and ".join(map(str, self._bounds))
        if decided:
            reason = f"it is the first with {wanted}" if above < len(candidates) else f"none has {wanted}"
        elif above - below == 1 and looks[below].status == "close":
            reason = f"{candidates[below]!r} is too close to call for {wanted}; a smaller rtol may settle it"
        else:
            reason = f"the effort ran out before the first with {wanted} was found; raise events= or seconds="
        run = {as_key(candidates[i]): look.result for i, look in sorted(self._looks.items()) if look.result}
        return Decision(
            candidates[above] if above < len(candidates) else None,
            decided,
            Results(tuple(run), tuple(run.values())),
            reason,
            self._study.effort.events,
            self._study.seed,
            self._bounds,
        )
