"""The smallest design that meets some bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from itertools import islice, pairwise
from typing import Any, Literal, NamedTuple, cast

from steadysim import _checks
from steadysim._typing import Seed
from steadysim.decisions.bounds import Bound, checked_bounds
from steadysim.decisions.candidates import FIRST_LOOK, Candidates
from steadysim.decisions.decision import Decision, as_key
from steadysim.decisions.study import Design, Study
from steadysim.errors import DeadlockError, NoSteadyStateError
from steadysim.results.several import Results
from steadysim.run.runner import Options, keeping_work
from steadysim.safeguards.stopping import StoppingRule

_MOST_LISTED = 10**6
# Between two candidates that fail in the same way, others are tried until so many have failed so. A failure
# that takes a run to find counts as the second figure.
_MOST_INVALID, _COST_OF_A_RUN = 1000, 25
# Where the order of the candidates is no guide, so many are tried one by one.
_MOST_IN_TURN = 256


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
        Takes a candidate, and returns a model or a function as `replicate` takes. A candidate fails
        if its model is not valid, has no steady state, deadlocks, or leaves a bounded measure undefined.
    candidates : iterable
        In order. Each measure is taken to move one way along them, though some may improve as others worsen.
        If the runs show otherwise, the candidates are tried one by one.
    at_most, at_least : mapping of str to float
        Bounds on the means of measures. In the long run, a measure that may be at most 1e-4, or fall short of
        1 by as little, is solved or accelerated as a rare event.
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

    Raises
    ------
    ModelError
        If every candidate that was tried is invalid, as when the name of a measure is wrong.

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
    search = _Search(Candidates(build, _listed(candidates), bounds, study), study)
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


class _Position(NamedTuple):
    """How a search stands: the last candidate that seems to fail, and the next that seems to do."""

    below: int
    above: int
    # The candidate to run next, and for how long, unless the search is over.
    step: tuple[int, float] | None = None
    # The candidate that could not be settled, if any.
    unclear: int | None = None
    # So many are taken to be invalid without a try, as those on either side are.
    skipped: int = 0


class _Search:
    def __init__(self, candidates: Candidates, study: Study) -> None:
        self._candidates, self._looks, self._bounds = candidates, candidates.looks, candidates.bounds
        self._study, self._end = study, len(candidates.values)
        # Looks shorter than this have proved misleading, unless they showed something.
        self._shortest: float = FIRST_LOOK

    def run(self) -> bool:
        """Search, and return whether there was effort enough."""
        bounds, looks = self._bounds, self._looks
        while (position := self._position()).step:
            if self._study.spent and looks:
                return False
            before, after = looks.get(position.step[0]), self._candidates.look(*position.step)
            if before and before.seems_to_meet(bounds) != after.seems_to_meet(bounds):
                self._shortest = max(self._shortest, before.events)
        errors = [look.error for _, look in sorted(looks.items())]
        if all(error and not isinstance(error, NoSteadyStateError | DeadlockError) for error in errors):
            raise cast(Exception, errors[0])
        return position.unclear is None or self._status(position.unclear) == "close"

    def _status(self, index: int) -> str | None:
        return self._looks[index].status(self._bounds) if index in self._looks else None

    def _out_of_order(self) -> Bound | None:
        """Return a bound whose measure has been seen to move both ways."""
        return next((bound for bound in self._bounds if all(self._candidates.trends(bound))), None)

    def _position(self) -> _Position:
        if self._out_of_order():
            return self._in_turn()
        position = self._bisected(self._bounds)
        if (
            position.above < self._end
            or position.below < 0
            or (position.step and position.step[0] != position.below)
        ):
            return position
        # The last candidate fails, or seems to. If it does so by bounds that get harder to meet, an earlier
        # one may do: the first that meets the others. If that fails one of them too, then so do all that lie
        # between.
        tests = self._looks[position.below].tests
        missed = [
            bound
            for bound in self._bounds
            if not tests[bound].seems_met or tests[bound].status in ("close", "stuck")
        ]
        if any(tests[bound].status == "failed" and self._candidates.trends(bound)[0] for bound in missed):
            return position
        first = self._bisected([bound for bound in self._bounds if bound not in missed])
        if first.step or first.unclear is not None or first.above == self._end:
            return position._replace(
                step=first.step or position.step,
                unclear=position.unclear if first.unclear is None else first.unclear,
            )
        if (status := (look := self._looks[first.above]).status(missed)) == "open":
            return position._replace(step=(first.above, look.next_events(missed)))
        return position if status == "failed" else position._replace(unclear=first.above)

    def _bisected(self, bounds: Sequence[Bound]) -> _Position:
        """Return the position of a search for the first that meets some bounds, if later ones do no worse."""
        looks = {
            index: look
            for index, look in self._looks.items()
            if look.error or look.events >= self._shortest or look.status(bounds) != "open"
        }
        # A candidate that cannot be run says nothing of those on either side.
        valid = {index: look for index, look in looks.items() if not look.error}
        top = min((index for index, look in valid.items() if look.status(bounds) == "met"), default=self._end)
        below = max(
            (i for i, look in valid.items() if i < top and not look.seems_to_meet(bounds)), default=-1
        )
        above = min((index for index in valid if index > below), default=self._end)
        tried = [below, *sorted(index for index in looks if below < index < above), above]
        gaps = [(first, last) for first, last in pairwise(tried) if last - first > 1]
        faults = {index: looks[index].fault for index in tried if index in looks}
        for first, last in gaps:
            if not faults.get(first) or faults.get(first) != faults.get(last):
                index = 0 if first < 0 and faults.get(last) else (first + last) // 2
                return _Position(below, above, (index, self._shortest))
        if gaps and self._may_try_more():
            first, last = max(gaps, key=lambda gap: gap[1] - gap[0])
            return _Position(below, above, ((first + last) // 2, self._shortest))
        ends = {index: valid[index] for index in (below, above) if index in valid}
        if unsettled := [index for index, look in ends.items() if look.status(bounds) == "open"]:
            index = min(unsettled, key=lambda index: ends[index].events)
            return _Position(below, above, (index, ends[index].next_events(bounds)))
        unclear = None if below < 0 or ends[below].status(bounds) == "failed" else below
        return _Position(below, above, unclear=unclear, skipped=sum(last - first - 1 for first, last in gaps))

    def _may_try_more(self) -> bool:
        """Say whether more candidates are to be tried that are likely to be invalid."""
        invalid = [look for look in self._looks.values() if look.error]
        return sum(_COST_OF_A_RUN if look.events else 1 for look in invalid) < _MOST_INVALID

    def _in_turn(self) -> _Position:
        """Return the position of a search that relies on no order."""
        statuses = {index: look.status(self._bounds) for index, look in self._looks.items()}
        above = min((index for index, status in statuses.items() if status == "met"), default=self._end)
        unclear = None
        for index in range(above):
            if index == _MOST_IN_TURN:
                return _Position(index - 1, above, unclear=index)
            if (status := statuses.get(index)) in (None, "open"):
                events = self._looks[index].next_events(self._bounds) if status else FIRST_LOOK
                return _Position(index - 1, above, (index, events))
            unclear = index if status != "failed" and unclear is None else unclear
        return _Position(above - 1, above, unclear=unclear)

    def _reason(self, position: _Position) -> str:
        values, wanted = self._candidates.values, " and ".join(map(str, self._bounds))
        if position.step or (position.unclear is not None and self._status(position.unclear) == "stuck"):
            return f"the effort ran out before the first with {wanted} was found; raise events= or seconds="
        if position.unclear is None:
            return f"it is the first with {wanted}" if position.above < self._end else f"none has {wanted}"
        if position.unclear == _MOST_IN_TURN and self._out_of_order():
            return f"only the first {_MOST_IN_TURN} candidates were tried for {wanted}; give fewer"
        return f"{values[position.unclear]!r} is too close to call for {wanted}; a smaller rtol may settle it"

    def decision(self) -> Decision:
        """Return the first candidate that has been shown to do, or if the effort ran out, that seems to."""
        values, position, looks = self._candidates.values, self._position(), sorted(self._looks.items())
        shown = [index for index, look in looks if look.status(self._bounds) == "met"]
        likely = [index for index, look in looks if position.step and look.seems_to_meet(self._bounds)]
        reason = self._reason(position)
        if position.skipped:
            reason += (
                f". {position.skipped:,} candidates were not tried, as those around them could not be run"
            )
        if bound := self._out_of_order():
            reason += (
                f". {bound.measure!r} both rises and falls along the candidates, so they were tried in turn"
            )
        run = {as_key(values[index]): look.result for index, look in looks if look.result}
        return Decision(
            next(
                (values[index] for index in [*(each for each in likely if each > position.below), *shown]),
                None,
            ),
            position.step is None and position.unclear is None,
            Results(tuple(run), tuple(run.values())),
            reason,
            self._study.effort.events,
            self._study.seed,
            self._bounds,
            tuple((as_key(values[index]), str(look.error)) for index, look in looks if look.error),
        )
