cmake_minimum_required(VERSION 3.22)
project(gr-mamimo VERSION 0.1.0 LANGUAGES CXX C)

option(MAMIMO_WERROR "Treat compiler warnings as errors" OFF)
option(MAMIMO_INSTALL_REQUIREMENTS "Install the Python packages that the system lacks" ON)
option(MAMIMO_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

include(cmake/GnuradioPython.cmake)
# Gnuradio finds Python itself. A find_package(Python) before it would clash with its targets.
find_package(Gnuradio 3.10 REQUIRED)
include(cmake/MatchingPybind11.cmake)
find_package(hwy 1.0 REQUIRED)
find_package(Eigen3 3.3 REQUIRED NO_MODULE)
include(GNUInstallDirs)

# Without -fcx-limited-range, each scalar complex product calls the C library to check for NaN.
add_compile_options(-Wall -Wextra $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
if(MAMIMO_WERROR)
  add_compile_options(-Werror)
endif()
if(MAMIMO_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -g1 -O1)
  add_link_options(-fsanitize=address,undefined)
endif()

add_subdirectory(lib)
add_subdirectory(python)
find_package(SoapySDR 0.8 CONFIG QUIET)
if(SoapySDR_FOUND)
  add_subdirectory(lib/virtual_radio)
endif()

install(DIRECTORY grc/ DESTINATION ${MAMIMO_DATA_DIR}/gnuradio/grc/blocks)
