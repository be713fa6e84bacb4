file(GLOB binding_sources CONFIGURE_DEPENDS mamimo/bindings/*.cc)
add_library(mamimo_native MODULE ${binding_sources})
target_include_directories(mamimo_native SYSTEM PRIVATE ${PYBIND11_HEADERS})
target_compile_definitions(mamimo_native PRIVATE ${PYBIND11_DEFINITIONS})
target_link_libraries(mamimo_native PRIVATE gnuradio-mamimo Python::Module)
target_include_directories(mamimo_native PRIVATE ${PROJECT_SOURCE_DIR}/lib)
target_precompile_headers(mamimo_native PRIVATE
  <gnuradio/block.h> <pybind11/complex.h> <pybind11/numpy.h> <pybind11/stl.h>)
# The bindings only pass pointers on, and compile in half the time this way.
target_compile_options(mamimo_native PRIVATE -O1)
# Compiled in batches, they share the templates of pybind11. Their private names must thus differ.
set_target_properties(mamimo_native PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 9)

function(ask_python result expression)
  execute_process(COMMAND ${PYTHON_EXECUTABLE} -c "import os, sys, sysconfig; print(${expression})"
                  OUTPUT_VARIABLE answer OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  set(${result} ${answer} PARENT_SCOPE)
endfunction()

# site/ in the build folder is the importable package: the module, and links to the sources.
set(staged ${PROJECT_BINARY_DIR}/site/gnuradio/mamimo)
ask_python(suffix "sysconfig.get_config_var('EXT_SUFFIX')")
set_target_properties(mamimo_native PROPERTIES OUTPUT_NAME _native PREFIX "" SUFFIX ${suffix}
  LIBRARY_OUTPUT_DIRECTORY ${staged} CXX_VISIBILITY_PRESET hidden INSTALL_RPATH_USE_LINK_PATH ON)
file(MAKE_DIRECTORY ${staged})
file(GLOB entries CONFIGURE_DEPENDS mamimo/*.py mamimo/py.typed mamimo/*/__init__.py)
foreach(entry ${entries} ${PROJECT_SOURCE_DIR}/grc ${PROJECT_SOURCE_DIR}/examples)
  string(REGEX REPLACE "(/mamimo/[^/]+)/__init__.py$" "\\1" entry ${entry})
  get_filename_component(name ${entry} NAME)
  file(CREATE_LINK ${entry} ${staged}/${name} SYMBOLIC)
endforeach()

function(write_launcher path python site)
  configure_file(mamimo.in ${path} @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
endfunction()

# With its own command, the build folder serves C++ programs as an installation would.
if(EXISTS ${PROJECT_BINARY_DIR}/venv/bin/python)
  write_launcher(${PROJECT_BINARY_DIR}/bin/mamimo ${PROJECT_BINARY_DIR}/venv/bin/python site)
else()
  write_launcher(${PROJECT_BINARY_DIR}/bin/mamimo ${PYTHON_EXECUTABLE} site)
endif()

if(SKBUILD)
  set(site .)
  set(MAMIMO_DATA_DIR ${SKBUILD_DATA_DIR}/share PARENT_SCOPE)
else()
  set(MAMIMO_DATA_DIR ${CMAKE_INSTALL_DATADIR} PARENT_SCOPE)
  ask_python(site "next((os.path.relpath(p, '${CMAKE_INSTALL_PREFIX}') for p in sys.path \
if p.startswith('${CMAKE_INSTALL_PREFIX}/lib') and p.endswith('-packages')), \
'lib/python%d.%d/site-packages' % sys.version_info[:2])")
  write_launcher(${CMAKE_CURRENT_BINARY_DIR}/launcher/mamimo ${PYTHON_EXECUTABLE} ${site})
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/launcher/mamimo DESTINATION bin)
  if(MAMIMO_INSTALL_REQUIREMENTS)
    install(CODE "execute_process(COMMAND_ERROR_IS_FATAL ANY COMMAND \"${PYTHON_EXECUTABLE}\"
      \"${PROJECT_SOURCE_DIR}/cmake/install_requirements.py\"
      \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${site}/gnuradio/mamimo/_requirements\")"
      COMPONENT requirements)
  endif()
endif()
set(MAMIMO_SITE_DIR ${site} PARENT_SCOPE)
# The module finds the library by a relative path, so no prefix needs ldconfig or LD_LIBRARY_PATH.
cmake_path(ABSOLUTE_PATH MAMIMO_LIBRARY_DIR BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX}
  OUTPUT_VARIABLE library_dir)
file(RELATIVE_PATH to_library ${CMAKE_INSTALL_PREFIX}/${site}/gnuradio/mamimo ${library_dir})
set_target_properties(mamimo_native PROPERTIES INSTALL_RPATH $ORIGIN/${to_library})
install(TARGETS mamimo_native DESTINATION ${site}/gnuradio/mamimo)
install(DIRECTORY mamimo/ ${PROJECT_SOURCE_DIR}/grc ${PROJECT_SOURCE_DIR}/examples
  DESTINATION ${site}/gnuradio/mamimo PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)
