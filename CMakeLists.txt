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
if(Gnuradio_VERSION VERSION_LESS 3.10.5)
  message(FATAL_ERROR "GNU Radio is ${Gnuradio_VERSION}, and gr-mamimo needs 3.10.5 or later. "
                      "Use Ubuntu 24.04, Debian 12, or conda-forge with environment.yml.")
endif()
include(cmake/MatchingPybind11.cmake)
find_package(hwy 1.0 REQUIRED)
# Eigen 5 refuses a request for version 3, although it serves.
find_package(Eigen3 REQUIRED NO_MODULE)
if(Eigen3_VERSION VERSION_LESS 3.3)
  message(FATAL_ERROR "Eigen is ${Eigen3_VERSION}; install 3.3 or later.")
endif()
include(GNUInstallDirs)
if(SKBUILD)
  # pip may put the package anywhere, so the package's own folder is the prefix of the C++ files.
  set(MAMIMO_LIBRARY_DIR gnuradio/mamimo/lib)
  set(MAMIMO_INCLUDE_DIR gnuradio/mamimo/include)
else()
  set(MAMIMO_LIBRARY_DIR ${CMAKE_INSTALL_LIBDIR})
  set(MAMIMO_INCLUDE_DIR ${CMAKE_INSTALL_INCLUDEDIR})
endif()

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
