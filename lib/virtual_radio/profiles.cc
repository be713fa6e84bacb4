#include "profiles.h"

#include <cmath>
#include <map>
#include <stdexcept>

namespace gr::mamimo::virtual_radio {
namespace {

std::vector<double> megahertz_up_to(int most, std::vector<double> below = {}) {
  for (int whole = 1; whole <= most; ++whole) below.push_back(1e6 * whole);
  return below;
}

Profile x310() {
  Profile radio;
  radio.driver = "x300";
  radio.channels = 2;
  radio.master_clock = MasterClock::fixed;
  radio.offset = Offset::unlisted;
  radio.needs_start_time = true;
  return radio;
}

Profile b210() {
  Profile radio = x310();
  radio.driver = "b200";
  radio.rates = {1e3, 61.44e6};
  radio.filters = {200e3, 56e6};
  radio.master_clock = MasterClock::automatic;
  return radio;
}

Profile bladerf() {
  Profile radio;
  radio.driver = "bladeRF";
  radio.channels = 2;
  radio.bits = 12;
  radio.rates = {520834, 61.44e6};
  radio.filters = {200e3, 56e6};
  radio.offset = Offset::no_mixer;
  radio.clocks = {"internal", "ref_in"};
  radio.sensors = {"RFIC_TEMP"};
  radio.pps = false;
  radio.frozen_stamps = true;
  return radio;
}

Profile lime() {
  Profile radio;
  radio.driver = "FX3";
  radio.channels = 2;
  radio.rates = {100e3, 61.44e6};
  radio.filters = {1.4e6, 130e6};
  radio.offset = Offset::dropped;
  radio.clocks = {"internal", "external"};
  radio.sensors = {"clock_locked", "lms7_temp"};
  radio.pps = false;
  radio.reports_overflows = false;
  return radio;
}

// One channel, and no references, sensors or clock.
Profile bare(const std::string& driver) {
  Profile radio;
  radio.driver = driver;
  radio.channels = 1;
  radio.offset = Offset::no_mixer;
  radio.clocks = radio.sensors = {};
  radio.stamps = radio.pps = false;
  return radio;
}

Profile hackrf() {
  Profile radio = bare("HackRF");
  radio.rates = {1e6, 20e6};
  radio.listed_rates = megahertz_up_to(20);
  radio.echoes_rate = true;
  radio.listed_filters = {1.75e6, 2.5e6, 3.5e6, 5e6,  5.5e6, 6e6,  7e6,  8e6,
                          9e6,    10e6,  12e6,  14e6, 15e6,  20e6, 24e6, 28e6};
  return radio;
}

Profile pluto() {
  Profile radio = bare("PlutoSDR");
  radio.bits = 12;
  radio.rates = {65105, 61.44e6};
  radio.filters = {200e3, 20e6};
  radio.listed_filters = megahertz_up_to(10, {200e3});
  radio.reports_overflows = false;
  return radio;
}

Profile early_pluto() {
  Profile radio = pluto();
  radio.listed_rates = megahertz_up_to(10, {65105});
  return radio;
}

}  // namespace

Profile profile_named(const std::string& name) {
  const std::map<std::string, Profile> profiles = {
      {"ideal", {}},    {"b210", b210()},     {"x310", x310()},   {"bladerf", bladerf()},
      {"lime", lime()}, {"hackrf", hackrf()}, {"pluto", pluto()}, {"pluto-0.2.1", early_pluto()}};
  if (profiles.count(name)) return profiles.at(name);
  std::string names;
  for (const auto& known : profiles) names += " " + known.first;
  throw std::invalid_argument("there is no profile " + name + ", only" + names);
}

double automatic_clock(double sample_rate, size_t channels) {
  const double most = 61.44e6 / channels;
  if (sample_rate > most) throw std::runtime_error("the sample rate exceeds the master clock");
  const double factor = std::exp2(std::floor(std::log2(most / sample_rate)));
  return factor == 2 ? sample_rate : factor * sample_rate;
}

double synthesized(double clock) {
  constexpr double kStep = 40e6 / 2088960, kLowestOscillator = 672e6;
  const double divider = std::exp2(std::ceil(std::log2(kLowestOscillator / clock)));
  return std::round(clock * divider / kStep) * kStep / divider;
}

}  // namespace gr::mamimo::virtual_radio
