#pragma once

#include <stdexcept>

namespace steadysim {

// Guards memory safety against malformed arrays. Users' mistakes are caught earlier, in Python,
// where the message can name the place.
inline void require(bool condition, const char* message) {
    if (!condition) {
        throw std::invalid_argument(message);
    }
}

}  // namespace steadysim
