"""Weakens each guarantee in turn, and checks that some test then fails: python tests/mutations.py [WORD ...].

Each change is made in a copy of the package, so the checkout is left as it is.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import steadysim
from steadysim import _core

ROOT = Path(__file__).parents[1]
GUARANTEES = "tests/decisions/test_guarantees.py"
CORE = "tests/safeguards/test_guarantees.py"


class Mutation(NamedTuple):
    """In a file of the package, one piece of text is replaced by another, which these tests must notice."""

    name: str
    file: str
    before: str
    after: str
    tests: str


MUTATIONS = [
    Mutation(
        "KN's constant is 1",
        "decisions/selection.py",
        "max(0.0, squared * error",
        "max(0.0, error",
        GUARANTEES,
    ),
    Mutation(
        "KN ignores the error of the variance",
        "decisions/selection.py",
        "if freedom < math.inf else",
        "if False else",
        GUARANTEES,
    ),
    Mutation(
        "KN gives each rival the whole risk",
        "decisions/selection.py",
        "(len(self.designs) - 1) /",
        "1 /",
        GUARANTEES,
    ),
    Mutation(
        "KN screens only against the leader",
        "decisions/selection.py",
        "-scores[other])",
        "-scores[other])[:1]",
        GUARANTEES,
    ),
    Mutation(
        "no alpha spending over looks", "decisions/candidates.py", "level) * share /", "level) /", GUARANTEES
    ),
    Mutation(
        "no alpha spending over bounds", "decisions/candidates.py", " / len(self.bounds)", "", GUARANTEES
    ),
    Mutation(
        "no alpha spending over stages",
        "decisions/staffing.py",
        "(1 - _RISK_SHARE) * risk",
        "risk",
        GUARANTEES,
    ),
    Mutation("no correction by Holm", "decisions/staffing.py", "risk / doubted.sum()", "risk", GUARANTEES),
    Mutation("a bound has twice its risk", "decisions/bounds.py", "1 - 2 * risk", "1 - 4 * risk", GUARANTEES),
    Mutation(
        "an undefined value meets a bound",
        "decisions/staffing.py",
        "defined & (",
        "~defined & defined & (",
        "tests/decisions/test_requests.py::test_somebody_is_there_in_the_last_hour",
    ),
    Mutation(
        "paired runs are not in step",
        "decisions/paired.py",
        "in_step=True",
        "in_step=False",
        "tests/decisions/test_compare.py::test_runs_that_share_the_lanes_of_a_vector_stay_in_step",
    ),
    Mutation(
        "differences ignore the pairing",
        "decisions/comparison.py",
        "- residuals_of(b._sums, name)",
        "- residuals_of(b._sums, name)[::-1]",
        "tests/decisions/test_compare.py::test_runs_stay_in_step",
    ),
    Mutation(
        "the interval is normal, not Student's",
        "estimators/intervals.py",
        "stdtrit(self.degrees_of_freedom,",
        "stdtrit(math.inf,",
        CORE,
    ),
    Mutation("the interval ignores skewness", "estimators/intervals.py", "self.skewness / 6", "0.0", CORE),
    Mutation(
        "the variance is divided by n",
        "estimators/spread.py",
        "second * groups / max(groups - 1, 1)",
        "second",
        CORE,
    ),
    Mutation(
        "heavy tails cost no degrees of freedom",
        "estimators/spread.py",
        "np.fmin(freedom, 2 /",
        "np.fmin(freedom, 2e9 /",
        CORE,
    ),
    Mutation(
        "a run stops on little evidence",
        "safeguards/stopping.py",
        "min(STOPPING_EVIDENCE / interim.evidence, 2.0)",
        "0.0",
        CORE,
    ),
    Mutation(
        "a run stops short of its precision",
        "safeguards/stopping.py",
        "max(shortfall**2,",
        "max(shortfall**2 / 2,",
        CORE,
    ),
    Mutation("a run stops while in doubt", "safeguards/stopping.py", "2.0), *curable)", "2.0))", CORE),
    Mutation(
        "the audit widens nothing",
        "safeguards/audit/auditor.py",
        "_widened(_MARGIN * bias)",
        "_widened(0.0)",
        "tests/audit",
    ),
    Mutation(
        "the audit flags nothing",
        "safeguards/audit/auditor.py",
        "return widened.doubted(self._diagnostic(effect.cause))",
        "return widened",
        "tests/audit/test_unseen.py",
    ),
    Mutation(
        "the audit forces no event in a queue",
        "models/queueing/audit.py",
        "[:_MOST_EVENTS]",
        "[:0]",
        "tests/audit/test_queue_rarities.py",
    ),
]


def mutated(mutation):
    """Return the source of a file with the change made."""
    source = (Path(steadysim.__file__).parent / mutation.file).read_text("utf-8")
    assert source.count(mutation.before) == 1, f"{mutation.name}: the code has changed"
    return source.replace(mutation.before, mutation.after)


def is_caught(mutation):
    with tempfile.TemporaryDirectory() as folder:
        package = shutil.copytree(Path(steadysim.__file__).parent, Path(folder, "steadysim"))
        shutil.copy(_core.__file__, package)
        (package / mutation.file).write_text(mutated(mutation), "utf-8")
        # An editable install would otherwise be found first, whatever the path.
        program = (
            "import sys, pytest;"
            "sys.meta_path[:] = [each for each in sys.meta_path if 'Redirect' not in type(each).__name__];"
            f"sys.path.insert(0, {folder!r}); sys.exit(pytest.main(['-xq', {mutation.tests!r}]))"
        )
        run = subprocess.run(
            [sys.executable, "-P", "-c", program], cwd=ROOT, env=os.environ, capture_output=True, check=False
        )
        return run.returncode == 1


def main():
    chosen = [each for each in MUTATIONS if any(word in each.name for word in sys.argv[1:] or [""])]
    missed = 0
    for mutation in chosen:
        caught = is_caught(mutation)
        missed += not caught
        print(f"{'caught' if caught else 'MISSED'}: {mutation.name}", flush=True)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
