// What every binding file needs: arrays in and out, and work done without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <memory>
#include <span>
#include <stdexcept>
#include <thread>
#include <utility>
#include <vector>

#include "steadysim/drivers/poll.hpp"
#include "steadysim/random/key.hpp"

namespace steadysim::bindings {

namespace py = pybind11;

// A file-level `const Area` adds the submodule `_core.<name>`, stubbed in steadysim/_core/<name>.pyi.
// The binding files are also compiled as one, so their file-level names must differ.
struct Area {
    using Bind = void (*)(py::module_&);

    Area(const char* name, Bind bind) { all().emplace_back(name, bind); }

    static std::vector<std::pair<const char*, Bind>>& all() {
        static std::vector<std::pair<const char*, Bind>> areas;
        return areas;
    }
};

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> view(const Array<T>& array) {
    return {array.data(), static_cast<std::size_t>(array.size())};
}

template <class T>
std::vector<T> to_vector(const Array<T>& array) {
    return {array.data(), array.data() + array.size()};
}

// A flat array that takes over the vector's memory.
template <class T>
Array<T> to_array(std::vector<T> values) {
    auto owned = std::make_unique<std::vector<T>>(std::move(values));
    const py::capsule owner(owned.get(), [](void* vector) { delete static_cast<std::vector<T>*>(vector); });
    const std::vector<T>* kept = owned.release();
    return Array<T>(static_cast<py::ssize_t>(kept->size()), kept->data(), owner);
}

using KeyWords = std::array<std::uint64_t, 3>;

inline StreamKey to_key(const KeyWords& words) { return {words[0], words[1], words[2]}; }

// Lets one thread call off the chunks that others are running.
struct Cancellation {
    std::atomic<bool> requested{false};
};

// Like py::gil_scoped_release, but safe in a daemon thread that outlives the interpreter. Before 3.14,
// Python ends such a thread by unwinding its stack when it asks for the GIL, which aborts the process
// if a destructor asked. The thread is parked instead, as later versions do.
class ReleasedGil {
  public:
    ReleasedGil() : thread_(PyEval_SaveThread()) {}
    ReleasedGil(const ReleasedGil&) = delete;
    ReleasedGil& operator=(const ReleasedGil&) = delete;
    ~ReleasedGil() { take_back(); }

    // Runs Python's signal handlers, and throws what they raise.
    void check_signals() const {
        take_back();
        const auto raised =
            PyErr_CheckSignals() != 0 ? std::make_exception_ptr(py::error_already_set()) : nullptr;
        PyEval_SaveThread();
        if (raised) {
            std::rethrow_exception(raised);
        }
    }

  private:
    void take_back() const {
        try {
            PyEval_RestoreThread(thread_);
        } catch (...) {
            while (true) {
                std::this_thread::sleep_for(std::chrono::hours(1));
            }
        }
    }

    PyThreadState* thread_;
};

// Returns `work(poll)`, run with the GIL released. The poll throws once `cancellation` is requested.
// Without one, the work is on the caller's own thread, and the poll lets Ctrl-C through instead.
template <class Work>
auto without_gil(const Cancellation* cancellation, const Work& work) {
    using std::chrono::steady_clock;
    constexpr auto signal_interval = std::chrono::milliseconds(50);
    auto next_signal_check = steady_clock::now() + signal_interval;
    const ReleasedGil released;
    const Poll poll = [&] {
        if (cancellation != nullptr) {
            if (cancellation->requested.load(std::memory_order_relaxed)) {
                throw std::runtime_error("the chunk was called off");
            }
        } else if (steady_clock::now() >= next_signal_check) {
            released.check_signals();
            next_signal_check = steady_clock::now() + signal_interval;
        }
    };
    return work(poll);
}

}  // namespace steadysim::bindings
