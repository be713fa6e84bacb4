// Loads a user's plug-in (plugin.h), and checks what it returns before our stages read that.
// Whatever goes wrong with it throws InputError. A loaded file is never unloaded.
#pragma once

#include <gnuradio/mamimo/plugin.h>

#include "kernels/core/input_error.h"

namespace gr::mamimo {

using PluginName = std::pair<std::string, std::string>;  // the file's absolute path, and the class
using PluginOptions = std::map<std::string, std::string>;

// Its PluginEntry::Kind, and the names of its options.
std::pair<int, std::string> describe_plugin(const PluginName& name);

std::shared_ptr<Estimator> make_plugin_estimator(PluginName, LayoutPtr, int antennas,
                                                 PluginOptions);
std::shared_ptr<Detector> make_plugin_detector(PluginName, LayoutPtr, int antennas, PluginOptions);
std::shared_ptr<Equalizer> make_plugin_equalizer(PluginName, LayoutPtr, int antennas,
                                                 PluginOptions);

}  // namespace gr::mamimo
