"""Outcomes come in order, and a chunk may be made from an earlier outcome."""

import threading
from concurrent.futures import Executor, Future

from hypothesis import given
from hypothesis import strategies as st

from steadysim.run.scheduler import Scheduler


class AtOnce(Executor):
    """Not a pool of threads, so chunks are bundled into jobs as for other processes."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def successor(core, cancellation, number):
    return number + 1


@given(st.integers(0, 300), st.integers(1, 40), st.integers(1, 5), st.sampled_from([None, AtOnce()]))
def test_each_chunk_sees_the_outcome_lag_places_earlier(count, lag, workers, executor):
    outcomes = []
    chunks = ((outcomes[index - lag] if index >= lag else 1000 * index,) for index in range(count))
    with Scheduler(None, workers, executor) as scheduler:
        for outcome in scheduler.map(successor, chunks, lag=lag):
            outcomes.append(outcome)
    assert outcomes == [1000 * (index % lag) + index // lag + 1 for index in range(count)]


def test_workers_do_not_wait_for_a_whole_round():
    third_began = threading.Event()

    def task(core, cancellation, index):
        if index == 2:
            third_began.set()
        return index != 1 or third_began.wait(60)

    with Scheduler(None, 2, None) as scheduler:
        assert all(scheduler.map(task, [(index,) for index in range(4)], lag=2))
