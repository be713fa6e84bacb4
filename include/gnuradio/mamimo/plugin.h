// An estimator, a detector or an equalizer of your own, in a shared object of your own.
//
//   class Mine : public gr::mamimo::Estimator {
//    public:
//     explicit Mine(const gr::mamimo::PluginSetup& setup);
//     ...
//   };
//   MAMIMO_PLUGIN(Mine, "width loading");  // the names of its options
//
// The receiver `custom` then takes it as estimator=libmine.so:Mine, and makes one for each thread.
// Before each run it sizes the result. An estimate is then `reset` to max_terms(), and a noise that
// is left at 0 is measured on the pilots. An SINR that is left as it is gets judged from the
// symbols' distances to the constellation.
#pragma once

#include <gnuradio/mamimo/stages.h>

namespace gr::mamimo {

// It rises when plug-ins have to be compiled again. Older ones are then refused with a message.
inline constexpr int kPluginInterface = 1;

struct PluginSetup {
  // With a schedule this has only the carrier's size. Read users and pilots from each Band.
  LayoutPtr frame;
  int antennas = 0;
  std::map<std::string, std::string> options;  // those that were given; names are in lower case

  // An option's value. Throws if it is no number.
  double number(const std::string& name, double otherwise) const;
};

struct PluginEntry {
  enum Kind { estimator, detector, equalizer };
  int interface;
  Kind kind;
  const char* options;
  std::shared_ptr<Stage> (*make)(const PluginSetup&);

  template <class Own>
  static constexpr PluginEntry of(const char* options) {
    constexpr bool estimates = std::is_base_of_v<Estimator, Own>;
    constexpr bool detects = std::is_base_of_v<Detector, Own>;
    static_assert(estimates || detects || std::is_base_of_v<Equalizer, Own>,
                  "a plug-in derives from Estimator, Detector or Equalizer");
    return {kPluginInterface,
            estimates ? estimator
            : detects ? detector
                      : equalizer,
            options, [](const PluginSetup& setup) -> std::shared_ptr<Stage> {
              return std::make_shared<Own>(setup);
            }};
  }
};

}  // namespace gr::mamimo

#define MAMIMO_PLUGIN(Class, options)                   \
  extern "C" __attribute__((visibility("default")))     \
  const gr::mamimo::PluginEntry mamimo_plugin_##Class = \
      gr::mamimo::PluginEntry::of<Class>(options)
