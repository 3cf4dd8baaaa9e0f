import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from statistical import assert_agrees

import steadysim as ss
from steadysim.interop import from_quantecon

quantecon = pytest.importorskip("quantecon")


def test_agrees_with_quantecons_own_simulation():
    chain = quantecon.tauchen(7, 0.8, 0.3, 1.0)
    ours = ss.steady_state(from_quantecon(chain, rewards={"y": chain.state_values}), rtol=1e-3, rng=1)["y"]
    theirs = ss.analyze(chain.simulate(200_000, random_state=1))["value"]
    assert_agrees(ours, theirs.estimate, truth_error=theirs.standard_error, within=0.01)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
def test_rows_that_quantecon_tolerates(form):
    chain = quantecon.MarkovChain(form([[0.333333, 0.666666], [1, 0]]))
    converted = from_quantecon(chain, rewards={"up": lambda state: state == 1})
    assert ss.exact(converted)["up"].mean == pytest.approx(0.4, rel=1e-12)
    assert chain.P[0, 0] == 0.333333


def test_no_foreign_package_is_imported_early():
    foreign = {"ciw", "simpy", "gillespy2", "quantecon", "libsbml", "pandas"}
    program = (
        f"import sys, steadysim.interop as i; i.gillespy2.Solver; assert not {foreign} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
