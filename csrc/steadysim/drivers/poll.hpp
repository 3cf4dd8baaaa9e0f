#pragma once

#include <cstdint>
#include <functional>

namespace steadysim {

// Called between stretches of work. It abandons the chunk by throwing.
using Poll = std::function<void()>;

// The most steps a driver takes between polls.
inline constexpr std::uint64_t kPollSteps = 2048;

}  // namespace steadysim
