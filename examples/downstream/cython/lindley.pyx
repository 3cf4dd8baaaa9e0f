# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Waits in the M/M/1 queue with service rate 1, by Lindley's recursion, in two ways."""

from steadysim cimport capi

capi.import_steadysim()

cdef enum:
    BLOCK = 512


def simulate(double load, long customers, accumulator, recorder, rng):
    """Run a loop of our own, which gives each busy cycle to `accumulator` and each wait to `recorder`."""
    cdef capi.Cycles* cycles = capi.cycles_of(accumulator)
    cdef capi.Recorder* waits = capi.recorder_of(recorder)
    cdef capi.Stream* stream = capi.stream_new(rng, 0)
    cdef double draws[2 * BLOCK]
    cdef double wait = 0, total = 0, served = 0
    cdef long customer, place
    try:
        with nogil:
            for customer in range(customers):
                place = 2 * (customer % BLOCK)
                if place == 0:
                    capi.exponentials(stream, draws, 2 * BLOCK)
                capi.recorder_observe(waits, wait, 0)
                total += wait
                served += 1
                wait += draws[place] - draws[place + 1] / load
                if wait <= 0:
                    capi.cycles_add(cycles, &total, 1, served)
                    wait = total = served = 0
    finally:
        capi.stream_free(stream)


def fill(double[::1] uniforms not None, double[::1] normals not None, rng, index):
    """Fill two arrays from stream number `index` of a seed."""
    cdef capi.Stream* stream = capi.stream_new(rng, index)
    with nogil:
        capi.uniforms(stream, &uniforms[0], uniforms.shape[0])
        capi.normals(stream, &normals[0], normals.shape[0])
        capi.stream_free(stream)


# Or leave the loop to steadysim: `api` exports this for LowLevelCallable.from_cython and CustomModel.
cdef api double step(double* state, double* levels, double* draws, void* parameters) noexcept nogil:
    cdef double load = (<double*> parameters)[0]
    levels[0] = state[0]
    state[0] = max(0.0, state[0] + draws[0] - draws[1] / load)
    return 1
