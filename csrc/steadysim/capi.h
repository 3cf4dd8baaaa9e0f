/* steadysim's C API: random streams and accumulators for extension modules, with nothing to link.
 *
 * Call steadysim_import() once in each source file that uses it. A function that fails sets a Python
 * exception, taking the GIL to do so, and returns -1 or NULL. One thread at a time may use a handle.
 */
#ifndef STEADYSIM_CAPI_H
#define STEADYSIM_CAPI_H

/* NOLINTBEGIN: this is C. */
#include <Python.h>
#include <stddef.h>
#include <stdint.h>

/* Later versions only add entries to the end of the table, so a built module keeps working. */
#define STEADYSIM_API_VERSION 1
#define STEADYSIM_API_CAPSULE "steadysim._core.capi.table"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct steadysim_stream steadysim_stream;
typedef struct steadysim_cycles steadysim_cycles;
typedef struct steadysim_recorder steadysim_recorder;

typedef struct {
    unsigned version;
    steadysim_stream* (*stream_new)(PyObject*, uint64_t);
    void (*stream_free)(steadysim_stream*);
    void (*uniforms)(steadysim_stream*, double*, size_t);
    void (*exponentials)(steadysim_stream*, double*, size_t);
    void (*normals)(steadysim_stream*, double*, size_t);
    steadysim_cycles* (*cycles_of)(PyObject*);
    int (*cycles_add)(steadysim_cycles*, const double*, size_t, double);
    steadysim_recorder* (*recorder_of)(PyObject*);
    int (*recorder_observe)(steadysim_recorder*, double, double);
} steadysim_api;

#ifndef STEADYSIM_API_PROVIDER

static const steadysim_api* steadysim_table = NULL;

/* Needs the GIL. */
static inline int steadysim_import(void) {
    if (steadysim_table == NULL) {
        const steadysim_api* table = (const steadysim_api*)PyCapsule_Import(STEADYSIM_API_CAPSULE, 0);
        if (table == NULL) {
            return -1;
        }
        if (table->version < STEADYSIM_API_VERSION) {
            PyErr_Format(PyExc_ImportError,
                         "this module needs version %d of steadysim's C API, not %u; upgrade steadysim",
                         STEADYSIM_API_VERSION, table->version);
            return -1;
        }
        steadysim_table = table;
    }
    return 0;
}

/* Stream number `index` of the seed `rng`, which is anything that steady_state takes. Needs the GIL. */
static inline steadysim_stream* steadysim_stream_new(PyObject* rng, uint64_t index) {
    return steadysim_import() < 0 ? NULL : steadysim_table->stream_new(rng, index);
}

static inline void steadysim_stream_free(steadysim_stream* stream) {
    if (stream != NULL) {
        steadysim_table->stream_free(stream);
    }
}

/* Each kind of variate has its own sequence, which does not depend on the sizes of the blocks.
 * Uniforms lie strictly between 0 and 1; the others are standard. */
static inline void steadysim_uniforms(steadysim_stream* stream, double* out, size_t count) {
    steadysim_table->uniforms(stream, out, count);
}

static inline void steadysim_exponentials(steadysim_stream* stream, double* out, size_t count) {
    steadysim_table->exponentials(stream, out, count);
}

static inline void steadysim_normals(steadysim_stream* stream, double* out, size_t count) {
    steadysim_table->normals(stream, out, count);
}

/* A handle on a CycleAccumulator, valid while that object lives. Needs the GIL. */
static inline steadysim_cycles* steadysim_cycles_of(PyObject* accumulator) {
    return steadysim_import() < 0 ? NULL : steadysim_table->cycles_of(accumulator);
}

/* Adds one cycle, with `dimension` rewards. */
static inline int steadysim_cycles_add(steadysim_cycles* cycles, const double* rewards, size_t dimension,
                                       double length) {
    return steadysim_table->cycles_add(cycles, rewards, dimension, length);
}

/* A handle on a Recorder, valid while that object lives. Needs the GIL. */
static inline steadysim_recorder* steadysim_recorder_of(PyObject* recorder) {
    return steadysim_import() < 0 ? NULL : steadysim_table->recorder_of(recorder);
}

/* Records one value. Pass 0 as the time unless the recorder is time-weighted. */
static inline int steadysim_recorder_observe(steadysim_recorder* recorder, double value, double time) {
    return steadysim_table->recorder_observe(recorder, value, time);
}

#endif

#ifdef __cplusplus
}
#endif
/* NOLINTEND */

#endif
