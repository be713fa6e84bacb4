# A C++ flowgraph and a plug-in, built against an installed gr-mamimo. See docs/cpp.md.
cmake_minimum_required(VERSION 3.16)
project(mamimo-example LANGUAGES CXX C)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks)
find_package(gnuradio-mamimo REQUIRED)

add_executable(flowgraph flowgraph.cc)
target_link_libraries(flowgraph gnuradio::gnuradio-mamimo gnuradio::gnuradio-blocks)

add_library(own MODULE own.cc)
target_link_libraries(own gnuradio::gnuradio-mamimo)
