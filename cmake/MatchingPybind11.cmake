# pybind11 must be the one that built GNU Radio, or Python cannot see that our blocks are blocks.
# So the copy beside GNU Radio wins over any that pip has installed.
get_target_property(gnuradio_headers gnuradio::gnuradio-runtime INTERFACE_INCLUDE_DIRECTORIES)
find_path(PYBIND11_HEADERS pybind11/pybind11.h HINTS ${gnuradio_headers}
          NO_CMAKE_PATH NO_CMAKE_ENVIRONMENT_PATH)
if(NOT PYBIND11_HEADERS)
  message(FATAL_ERROR "pybind11 is missing. Install your distribution's (pybind11-dev), not pip's.")
endif()

# conda-forge builds GNU Radio with the compiler left out of pybind11's key, and its modules must too.
set(PYBIND11_DEFINITIONS "")
if(EXISTS ${Gnuradio_DIR}/GrPybind.cmake)
  file(STRINGS ${Gnuradio_DIR}/GrPybind.cmake blanked REGEX "PYBIND11_COMPILER_TYPE=\"\"")
  if(blanked)
    set(PYBIND11_DEFINITIONS PYBIND11_COMPILER_TYPE="" PYBIND11_BUILD_ABI="")
  endif()
endif()

# Modules share their types only if pybind11 gives them the same key, which names its layout and the
# compiler's. Ours is compiled into a probe, and GNU Radio's is read from its module.
execute_process(
  COMMAND ${PYTHON_EXECUTABLE} -c "from gnuradio.gr import gr_python; print(gr_python.__file__)"
  OUTPUT_VARIABLE gnuradio_module OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(NOT EXISTS "${gnuradio_module}" OR MAMIMO_PYBIND11_CHECKED STREQUAL PYBIND11_HEADERS)
  return()
endif()
set(probe ${CMAKE_BINARY_DIR}/pybind11_key)
file(WRITE ${probe}.cc "")
foreach(definition ${PYBIND11_DEFINITIONS})
  string(REPLACE "=" " " definition ${definition})
  file(APPEND ${probe}.cc "#define ${definition}\n")
endforeach()
file(APPEND ${probe}.cc "#include <pybind11/pybind11.h>\nconst char* key = PYBIND11_INTERNALS_ID;\n")
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
try_compile(compiled ${probe} ${probe}.cc COPY_FILE ${probe}.a OUTPUT_VARIABLE output
            CMAKE_FLAGS "-DINCLUDE_DIRECTORIES=${PYBIND11_HEADERS}" LINK_LIBRARIES Python::Module)
unset(CMAKE_TRY_COMPILE_TARGET_TYPE)
if(NOT compiled)
  message(FATAL_ERROR "pybind11 in ${PYBIND11_HEADERS} does not compile:\n${output}")
endif()
set(key "__pybind11_internals_v[0-9a-z_]*")
file(STRINGS ${probe}.a ours REGEX ${key})
file(STRINGS ${gnuradio_module} theirs REGEX ${key})
string(REGEX MATCH ${key} ours "${ours}")
string(REGEX MATCH ${key} theirs "${theirs}")
if(ours AND theirs AND NOT ours STREQUAL theirs)
  if(conda_environment)
    set(fix "Give the environment the pybind11 and the compiler of environment.yml: "
            "conda env update --prefix ${conda_environment} --file ${PROJECT_SOURCE_DIR}/environment.yml")
  else()
    set(fix "Use your distribution's compiler and pybind11 (pybind11-dev), not pip's.")
  endif()
  set(headers ${PYBIND11_HEADERS})
  unset(PYBIND11_HEADERS CACHE)
  message(FATAL_ERROR "GNU Radio was built with another pybind11 or compiler, so it could not load "
          "our blocks.\n  GNU Radio: ${theirs}\n  ${headers}: ${ours}\n" ${fix})
endif()
set(MAMIMO_PYBIND11_CHECKED ${PYBIND11_HEADERS} CACHE INTERNAL "")
