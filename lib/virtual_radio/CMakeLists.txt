# A SoapySDR module beside the Python package. SoapySDR loads it only when it is told to look there.
add_library(mamimo_virtual_radio MODULE air.cc device.cc profiles.cc)
target_link_libraries(mamimo_virtual_radio PRIVATE SoapySDR)
set_target_properties(mamimo_virtual_radio PROPERTIES CXX_VISIBILITY_PRESET hidden
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/site/gnuradio/mamimo/soapy_modules)
install(TARGETS mamimo_virtual_radio DESTINATION ${MAMIMO_SITE_DIR}/gnuradio/mamimo/soapy_modules)
