// What sets real radios and their drivers apart. docs/virtual-radio.md names the sources.
#pragma once

#include <SoapySDR/Types.hpp>
#include <string>
#include <vector>

namespace gr::mamimo::virtual_radio {

// What becomes of the tuning argument OFFSET.
enum class Offset {
  taken,
  unlisted,  // taken, but gr-soapy refuses an argument that the driver does not list
  dropped,   // though the oscillator and the digital mixer can each be set by name
  no_mixer,
};

enum class MasterClock {
  none,       // any rate in the range
  fixed,      // the rate divides it
  automatic,  // as `fixed`, but chosen anew for each rate and stream unless it is given
};

struct Profile {
  std::string driver = "mamimo";
  int channels = 64, bits = 16;

  SoapySDR::Range rates{1e3, 250e6}, filters{1e3, 250e6};
  // If the driver lists others than the radio takes.
  std::vector<double> listed_rates, listed_filters;
  bool echoes_rate = false;  // it reads back what it was given, whatever the radio makes
  MasterClock master_clock = MasterClock::none;
  Offset offset = Offset::taken;

  std::vector<std::string> clocks{"internal", "external", "gpsdo"};
  std::vector<std::string> sensors{"ref_locked", "gps_locked", "gps_time"};
  bool stamps = true, pps = true;
  bool reports_overflows = true;
  // With several channels:
  bool frozen_stamps = false;  // every read has the same time
  bool needs_start_time = false;
};

// Throws if there is none of that name.
Profile profile_named(const std::string& name);

// The master clock that UHD chooses on a B200 or B210.
double automatic_clock(double sample_rate, size_t channels);
// What the AD9361's fractional synthesiser makes of it: 30720000.0239 Hz for 30.72 MHz.
double synthesized(double clock);

}  // namespace gr::mamimo::virtual_radio
