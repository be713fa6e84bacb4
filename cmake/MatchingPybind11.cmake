# pybind11 must be the one that built GNU Radio, or Python cannot see that our blocks are blocks.
# So the copy beside GNU Radio wins over any that pip has installed.
get_target_property(gnuradio_headers gnuradio::gnuradio-runtime INTERFACE_INCLUDE_DIRECTORIES)
find_path(PYBIND11_HEADERS pybind11/pybind11.h HINTS ${gnuradio_headers}
          NO_CMAKE_PATH NO_CMAKE_ENVIRONMENT_PATH)
if(NOT PYBIND11_HEADERS)
  message(FATAL_ERROR "pybind11 is missing. Install your distribution's (pybind11-dev), not pip's.")
endif()
