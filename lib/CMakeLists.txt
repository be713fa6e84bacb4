# The kernels use neither GNU Radio nor Python.
file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS kernels/*.cc)
add_library(mamimo_kernels OBJECT ${kernel_sources})
target_include_directories(mamimo_kernels PUBLIC . ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(mamimo_kernels PRIVATE hwy::hwy Eigen3::Eigen)
# A third of a small kernel's time would go to these.
target_precompile_headers(mamimo_kernels PRIVATE <algorithm> <complex> <deque> <functional> <future>
  <list> <map> <memory> <numeric> <optional> <unordered_map> <vector>)
# With its default regions, GCC spills vectors in the innermost loops although registers are free.
target_compile_options(mamimo_kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fira-region=one>)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  # The least target. Highway chooses among the wider ones at run time.
  target_compile_options(mamimo_kernels PRIVATE -mssse3)
  target_precompile_headers(mamimo_kernels PRIVATE <immintrin.h>)
endif()

file(GLOB_RECURSE block_sources CONFIGURE_DEPENDS blocks/*.cc)
add_library(mamimo_blocks OBJECT ${block_sources})
target_link_libraries(mamimo_blocks PUBLIC mamimo_kernels gnuradio::gnuradio-runtime)
target_precompile_headers(mamimo_blocks PRIVATE <gnuradio/block.h> <gnuradio/io_signature.h>)
# Compiled in batches, the blocks share the templates of GNU Radio. Their private names must thus differ.
set_target_properties(mamimo_blocks PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 13)

# What makes blocks from Python's plans. It finds the `mamimo` command from the library's place.
file(GLOB plan_sources CONFIGURE_DEPENDS plans/*.cc)
add_library(mamimo_plans OBJECT ${plan_sources})
target_link_libraries(mamimo_plans PUBLIC mamimo_kernels gnuradio::gnuradio-runtime)
set_target_properties(mamimo_plans PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(mamimo_plans PRIVATE -O1)
if(SKBUILD)
  set(to_command ../../../../../../bin)  # from lib/pythonX.Y/site-packages/gnuradio/mamimo/lib
else()
  file(RELATIVE_PATH to_command ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_PREFIX}/bin)
endif()
target_compile_definitions(mamimo_plans PRIVATE
  MAMIMO_VERSION="${PROJECT_VERSION}" MAMIMO_LIBRARY_TO_COMMAND="${to_command}")

# It exports more than include/ declares, since the Python module uses the rest.
add_library(gnuradio-mamimo SHARED
  $<TARGET_OBJECTS:mamimo_kernels> $<TARGET_OBJECTS:mamimo_blocks> $<TARGET_OBJECTS:mamimo_plans>)
target_link_libraries(gnuradio-mamimo PUBLIC gnuradio::gnuradio-runtime PRIVATE hwy::hwy ${CMAKE_DL_LIBS})
target_include_directories(gnuradio-mamimo INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${MAMIMO_INCLUDE_DIR}>)
target_compile_features(gnuradio-mamimo INTERFACE cxx_std_17)
# Calls within the library go straight to their functions, and not through a table.
target_link_options(gnuradio-mamimo PRIVATE
  LINKER:-Bsymbolic-functions LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
set_target_properties(gnuradio-mamimo PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON
  SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

if(SKBUILD)
  set(without_link NAMELINK_SKIP)  # a wheel holds no links
endif()
install(TARGETS gnuradio-mamimo EXPORT gnuradio-mamimo
  LIBRARY DESTINATION ${MAMIMO_LIBRARY_DIR} ${without_link})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ DESTINATION ${MAMIMO_INCLUDE_DIR})

# find_package(gnuradio-mamimo) works on an installation, and on the build folder.
include(CMakePackageConfigHelpers)
set(config ${CMAKE_CURRENT_BINARY_DIR}/cmake/gnuradio-mamimo/gnuradio-mamimo)
set(installed_config ${MAMIMO_LIBRARY_DIR}/cmake/gnuradio-mamimo)
configure_file(${PROJECT_SOURCE_DIR}/cmake/gnuradio-mamimoConfig.cmake ${config}Config.cmake COPYONLY)
write_basic_package_version_file(${config}ConfigVersion.cmake COMPATIBILITY SameMinorVersion)
export(EXPORT gnuradio-mamimo NAMESPACE gnuradio:: FILE ${config}Targets.cmake)
install(EXPORT gnuradio-mamimo NAMESPACE gnuradio:: FILE gnuradio-mamimoTargets.cmake
  DESTINATION ${installed_config})
install(FILES ${config}Config.cmake ${config}ConfigVersion.cmake DESTINATION ${installed_config})
