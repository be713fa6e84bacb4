# Sets PYTHON_EXECUTABLE to a Python that has GNU Radio, which the first one on PATH often lacks.
# Sets conda_environment to the folder of its conda environment, if it has one.
if(SKBUILD)
  set(PYTHON_EXECUTABLE ${Python_EXECUTABLE} CACHE FILEPATH "" FORCE)
endif()
if(NOT PYTHON_EXECUTABLE)
  string(REPLACE ":" ";" folders "$ENV{PATH}")
  foreach(folder ${folders} /usr/bin)
    execute_process(COMMAND ${folder}/python3 -c "import gnuradio.gr"
                    RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
    if(status EQUAL 0)
      set(PYTHON_EXECUTABLE ${folder}/python3 CACHE FILEPATH "The Python that has GNU Radio")
      break()
    endif()
  endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
  message(FATAL_ERROR "No python3 on PATH can import gnuradio. Install GNU Radio 3.10, or pass "
                      "-DPYTHON_EXECUTABLE=the Python that has it.")
endif()

# The libraries of that Python's conda environment must win over the system's, under pip too.
execute_process(COMMAND ${PYTHON_EXECUTABLE} -c "import sys; print(sys.base_prefix)"
                OUTPUT_VARIABLE python_prefix OUTPUT_STRIP_TRAILING_WHITESPACE)
if(EXISTS "${python_prefix}/conda-meta")
  set(conda_environment "${python_prefix}")
  list(APPEND CMAKE_PREFIX_PATH "${conda_environment}")
endif()
