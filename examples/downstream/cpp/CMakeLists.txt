# cmake -S . -B build -Dsteadysim_DIR="$(python -c 'import steadysim; print(steadysim.get_cmake_dir())')"
# cmake --build build
cmake_minimum_required(VERSION 3.20...3.31)
project(lindley LANGUAGES CXX)

find_package(steadysim CONFIG REQUIRED)
add_executable(lindley lindley.cpp)
target_link_libraries(lindley PRIVATE steadysim::headers)
