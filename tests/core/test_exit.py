"""A daemon thread that is still in the core when the interpreter closes does not crash it."""

import subprocess
import sys

import pytest

PROGRAM = """
import threading, time
import steadysim as ss
from steadysim._core import drivers
from steadysim._core.chain import Chain
from steadysim.transient import RandomEndpoint

class SlowToGo:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)

def step(state, levels, draws, parameters):
    levels[0] = draws[0]
    return 1.0

def work():
    core = Chain([0, 1, 2], [1, 0], [1, 1], [1, 1], False)
    chain = ss.CTMC([[0, 1], [1, 0]], rewards={{"x": [0, 1]}})
    custom = ss.CustomModel(step, initial=[0], measures="x", uniforms=1)
    endless = dict(events=10**12, workers=1)
    while True:
        {call}

{imports}
threading.Thread(target=work, daemon=True).start()
time.sleep(0.3)
time.keeps_the_interpreter_closing = SlowToGo()
"""
CALLS = {
    "chunk ends": "drivers.survey(core, None, (1, 2, 3), [0], None, 1, 10**4)",
    "chunk polls": "drivers.survey(core, None, (1, 2, 3), [0], None, 1, 10**15)",
    "Python step": "ss.steady_state(custom, **endless)",
    "SciPy weight": "ss.time_integral(chain, 'x', gamma(2, scale=50), scheme=RandomEndpoint(), **endless)",
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_daemon_threads_may_outlive_the_interpreter(call):
    program = PROGRAM.format(call=call, imports="from scipy.stats import gamma" * ("gamma" in call))
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
