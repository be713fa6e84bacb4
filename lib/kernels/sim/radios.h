// Imperfect radios and other transmitters around a channel. Defined by sim/radios.py.
#pragma once

#include <mutex>
#include <optional>

#include "kernels/sim/channel.h"

namespace gr::mamimo {

struct RadioPlan {
  std::vector<Complex> images, leaks, shaping, tones, antenna_images;
  std::vector<float> saturation, levels, signal, interference;
  std::vector<double> offsets, tone_cycles;
  std::optional<ChannelDraw> others;
  double walk = 0;
  int burst = 0, period = 0, bits = 0;
};

class ImpairedChannel : public Channel {
 public:
  ImpairedChannel(ChannelDraw draw, double doppler, float noise, uint64_t seed, RadioPlan plan);

  void run(const Complex* sent, int available, int count, Complex* received) override;
  // [interferer]: the power over the noise. It may be called while another thread is in run.
  void set_levels(const std::vector<float>& levels);

 private:
  // These two extend `sent_` and `foreign_`, which start at the sample `position_`.
  void transmit(const Complex* sent, int until);
  void make_foreign(int until);
  void receive(int count, Complex* received);
  // [sample][lane] of unit power, from the sample `first` on.
  const Complex* random(uint64_t seed, uint64_t first, int count, int lanes);

  RadioPlan plan_;
  std::optional<Channel> others_;
  const uint64_t seed_;
  uint64_t position_ = 0;
  std::mutex mutex_;  // guards plan_.levels
  std::vector<double> walked_;
  std::vector<Complex> sent_, foreign_, heard_, random_;
  Rows rows_;
};

}  // namespace gr::mamimo
