cmake_minimum_required(VERSION 3.20...3.31)
project(steadysim LANGUAGES CXX)

option(STEADYSIM_WERROR "Treat compiler warnings as errors" OFF)
option(STEADYSIM_SCALAR "Use no vector extensions, as on compilers that lack them" OFF)
option(STEADYSIM_ASSERTIONS "Have the standard library check every index" OFF)
set(STEADYSIM_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Link-time optimization could carry code from the AVX2 objects into the baseline ones.
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)

include_directories(csrc)
if(MSVC)
  add_compile_options(/W3 /fp:precise /bigobj)
else()
  # Without contraction every build rounds alike, so a seed gives the same bits in all of them.
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion
                      -ffp-contract=off -fno-math-errno)
endif()
set(CMAKE_COMPILE_WARNING_AS_ERROR ${STEADYSIM_WERROR})
if(STEADYSIM_SCALAR)
  add_compile_definitions(STEADYSIM_SCALAR)
endif()
if(STEADYSIM_SANITIZE)
  add_compile_options(-fsanitize=${STEADYSIM_SANITIZE} -fno-sanitize-recover=all -O1 -g1)
  add_link_options(-fsanitize=${STEADYSIM_SANITIZE})
endif()
if(STEADYSIM_ASSERTIONS OR STEADYSIM_SANITIZE MATCHES "address")
  # For the libraries of GCC, Clang and MSVC in turn.
  add_compile_definitions(_GLIBCXX_ASSERTIONS
                          _LIBCPP_HARDENING_MODE=_LIBCPP_HARDENING_MODE_FAST _MSVC_STL_HARDENING=1)
endif()

file(GLOB bindings CONFIGURE_DEPENDS csrc/bindings/*.cpp)
file(GLOB kernels CONFIGURE_DEPENDS csrc/kernels/*.cpp)
pybind11_add_module(_core ${bindings})
# The bindings share one pass through pybind11, which is most of their cost. The kernels stay apart.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

function(add_kernels name)
  add_library(${name} OBJECT ${kernels})
  target_precompile_headers(${name} PRIVATE <algorithm> <cmath> <functional> <memory> <span> <stdexcept> <vector>)
  # As files, so that they are linked in this order and after the bindings.
  target_link_libraries(_core PRIVATE "$<FILTER:$<TARGET_OBJECTS:${name}>,EXCLUDE,[.][gp]ch$>")
  add_dependencies(_core ${name})
endfunction()

add_kernels(kernels_baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64"
   AND NOT MSVC AND NOT STEADYSIM_SCALAR)
  # Linked last: of an inline function that both builds emit, the linker keeps the baseline copy.
  add_kernels(kernels_avx2)
  target_compile_options(kernels_avx2 PRIVATE -mavx2 -mbmi -mbmi2 -mpopcnt)
  target_compile_definitions(kernels_avx2 PRIVATE STEADYSIM_BUILD_AVX2)
  foreach(target _core kernels_baseline kernels_avx2)
    target_compile_definitions(${target} PRIVATE STEADYSIM_HAS_AVX2)
  endforeach()
  # Few processors now fall back on the baseline, so it need not take as long to compile.
  target_compile_options(kernels_baseline PRIVATE $<$<CONFIG:Release>:-O2>)
endif()

install(TARGETS _core DESTINATION steadysim)
install(DIRECTORY csrc/steadysim DESTINATION steadysim/include)
install(FILES csrc/steadysimConfig.cmake DESTINATION steadysim/cmake)
