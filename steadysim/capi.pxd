# Cython declarations of steadysim's C API; steadysim/capi.h describes each function.
# Compile with steadysim.get_include() on the include path.

from libc.stdint cimport uint64_t


cdef extern from "steadysim/capi.h":
    enum: API_VERSION "STEADYSIM_API_VERSION"

    ctypedef struct Stream "steadysim_stream"
    ctypedef struct Cycles "steadysim_cycles"
    ctypedef struct Recorder "steadysim_recorder"

    int import_steadysim "steadysim_import"() except -1

    Stream* stream_new "steadysim_stream_new"(object rng, uint64_t index) except NULL
    void stream_free "steadysim_stream_free"(Stream* stream) noexcept nogil
    void uniforms "steadysim_uniforms"(Stream* stream, double* out, size_t count) noexcept nogil
    void exponentials "steadysim_exponentials"(Stream* stream, double* out, size_t count) noexcept nogil
    void normals "steadysim_normals"(Stream* stream, double* out, size_t count) noexcept nogil

    Cycles* cycles_of "steadysim_cycles_of"(object accumulator) except NULL
    int cycles_add "steadysim_cycles_add"(
        Cycles* cycles, const double* rewards, size_t dimension, double length
    ) except -1 nogil

    Recorder* recorder_of "steadysim_recorder_of"(object recorder) except NULL
    int recorder_observe "steadysim_recorder_observe"(Recorder* recorder, double value, double time) except -1 nogil
