# The kernels use neither GNU Radio nor Python.
file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS kernels/*.cc)
add_library(mamimo_kernels STATIC ${kernel_sources})
target_include_directories(mamimo_kernels PUBLIC .)
target_link_libraries(mamimo_kernels PRIVATE hwy::hwy Eigen3::Eigen)
# With its default regions, GCC spills vectors in the innermost loops although registers are free.
target_compile_options(mamimo_kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fira-region=one>)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  # The least target. Highway chooses among the wider ones at run time.
  target_compile_options(mamimo_kernels PRIVATE -mssse3)
endif()

file(GLOB_RECURSE block_sources CONFIGURE_DEPENDS blocks/*.cc)
add_library(mamimo_blocks STATIC ${block_sources})
target_link_libraries(mamimo_blocks PUBLIC mamimo_kernels gnuradio::gnuradio-runtime)
target_precompile_headers(mamimo_blocks PRIVATE <gnuradio/block.h> <gnuradio/io_signature.h>)
# Compiled in batches, the blocks share the templates of GNU Radio. Their private names must thus differ.
set_target_properties(mamimo_blocks PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 13)
