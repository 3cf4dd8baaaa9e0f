"""Runs checks in a process of their own, so that a crash or a hang is a finding like any other."""

import multiprocessing
import traceback
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from .case import Case, Inapplicable, Mismatch, Refused
from .kinds import KINDS, TURNS, generated
from .recipes import Call, simpler, source

# Every question is limited to work that takes about a second, so this allows for sanitizers too.
PATIENCE = 120
_CONFIRMING_EFFORT = 4
_MOST_SHRINKS = 300


@dataclass(frozen=True)
class Job:
    """One check of one model."""

    kind: str
    recipe: Call
    seed: int
    check: str


@dataclass(frozen=True)
class Outcome:
    job: Job
    # "passed", "refused", "inapplicable" or "invalid"; or else "mismatch", "error", "crash" or "hang".
    verdict: str
    message: str = ""
    comparisons: int = 0
    questions: tuple = ()

    @property
    def is_finding(self):
        return self.verdict in ("mismatch", "error", "crash", "hang")

    def __str__(self):
        job = self.job
        head = f"# {self.verdict} in {job.check}, on {job.kind} {job.seed}: {self.message}"
        return "\n".join([head.replace("\n", "\n# "), f"model = {source(job.recipe)}", *self.questions])


def jobs_of(seed, kinds=TURNS, checks=None, most=3):
    """Return some checks of a seed's model, or else those that are named."""
    kind, recipe = generated(seed, kinds)
    names = [check.__name__ for check in kind.checks]
    if checks is None:
        checks = [names[index] for index in np.random.default_rng([seed, 1]).permutation(len(names))[:most]]
    return [Job(kind.name, recipe, seed, name) for name in dict.fromkeys(checks) if name in names]


def attempt(job, announce=lambda question: None):
    """Carry out a job in this process. A mismatch counts only if longer runs on fresh seeds show one too."""
    outcome = _once(job, 1, announce)
    return _once(job, _CONFIRMING_EFFORT, announce) if outcome.verdict == "mismatch" else outcome


def _once(job, effort, announce):
    kind = KINDS[job.kind]
    try:
        case = Case(kind, job.recipe, job.seed, job.check, effort, announce=announce)
    except Refused as refusal:
        return Outcome(job, "invalid", str(refusal))
    except Exception:
        return Outcome(job, "error", traceback.format_exc(limit=-3))
    verdict, message = "passed", ""
    try:
        next(check for check in kind.checks if check.__name__ == job.check)(case)
    except Inapplicable:
        verdict = "inapplicable"
    except Refused as refusal:
        verdict, message = "refused", str(refusal)
    except Mismatch as mismatch:
        verdict, message = "mismatch", str(mismatch)
    except Exception:
        verdict, message = "error", traceback.format_exc(limit=-3)
    return Outcome(job, verdict, message, case.comparisons, tuple(case.questions))


def _serve(connection):
    while (job := connection.recv()) is not None:
        connection.send(attempt(job, connection.send))


class Worker:
    """A process that carries out jobs, and is replaced when it dies. Use it in a `with` block."""

    def __init__(self, patience=PATIENCE):
        self._patience, self._process = patience, None

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._process = None

    def run(self, job):
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self._connection, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=[theirs], daemon=True)
            self._process.start()
            theirs.close()
        questions = []
        try:
            self._connection.send(job)
            while self._connection.poll(self._patience):
                if isinstance(reply := self._connection.recv(), Outcome):
                    return reply
                questions.append(reply)
            verdict, message = "hang", f"no answer in {self._patience} seconds"
        except (EOFError, ConnectionError):
            self._process.join()
            verdict, message = "crash", f"the process ended with status {self._process.exitcode}"
        self.__exit__()
        return Outcome(job, verdict, message, questions=tuple(questions[-1:]))

    def shrunk(self, finding):
        """Return the same finding on as small a model as simple steps lead to."""
        tries, tried = _MOST_SHRINKS * (finding.verdict != "hang"), set()
        while True:
            for recipe in simpler(finding.job.recipe):
                text = source(recipe)
                if text in tried or len(text) >= len(source(finding.job.recipe)):
                    continue
                if tries <= 0:
                    return finding
                tried.add(text)
                outcome = self.run(replace(finding.job, recipe=recipe))
                tries -= outcome.verdict != "invalid"
                if _signature(outcome) == _signature(finding):
                    finding = outcome
                    break
            else:
                return finding


def _signature(outcome):
    """Return what must stay the same while a finding shrinks: for an error, its type."""
    last_line = outcome.message.strip().rpartition("\n")[2]
    return outcome.verdict, last_line.partition(":")[0] if outcome.verdict == "error" else ""


@dataclass
class Tally:
    """What some jobs came to."""

    models: set = field(default_factory=set)
    verdicts: Counter = field(default_factory=Counter)
    comparisons: Counter = field(default_factory=Counter)
    findings: list = field(default_factory=list)

    def add(self, outcome):
        if outcome.verdict != "invalid":
            self.models.add(outcome.job.seed)
        self.verdicts[outcome.verdict] += 1
        self.comparisons[outcome.job.check] += outcome.comparisons
        if outcome.is_finding:
            self.findings.append(outcome)

    def __str__(self):
        verdicts = ", ".join(f"{count:,} {verdict}" for verdict, count in self.verdicts.most_common())
        return (
            f"{len(self.models):,} valid models, {self.comparisons.total():,} comparisons; checks: {verdicts}"
        )
