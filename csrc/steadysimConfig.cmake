# find_package(steadysim CONFIG) defines the header-only target steadysim::headers.
if(NOT TARGET steadysim::headers)
  get_filename_component(_steadysim_include "${CMAKE_CURRENT_LIST_DIR}/../include" ABSOLUTE)
  if(NOT EXISTS "${_steadysim_include}")
    # In a source checkout the headers lie beside this file.
    set(_steadysim_include "${CMAKE_CURRENT_LIST_DIR}")
  endif()
  add_library(steadysim::headers INTERFACE IMPORTED)
  target_include_directories(steadysim::headers INTERFACE "${_steadysim_include}")
  target_compile_features(steadysim::headers INTERFACE cxx_std_20)
  # The same seed gives the same bits only without contraction.
  target_compile_options(steadysim::headers INTERFACE
    "$<$<CXX_COMPILER_ID:GNU,Clang,AppleClang>:-ffp-contract=off>")
  unset(_steadysim_include)
endif()
