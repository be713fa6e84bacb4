// A fading multipath channel from users to antennas, with noise. Defined by sim/propagation.py.
#pragma once

#include <atomic>

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

// One draw of a channel. See sim/channel.py.
struct ChannelDraw {
  int users = 0, paths = 0, tones = 0, taps = 0;
  int lookahead = 0;            // samples by which the interpolation filters reach ahead
  std::vector<int> delays;      // [user][path]: whole samples
  std::vector<float> filters;   // [user][path][tap]: the fraction of a sample
  Rows amplitudes;              // [user][path][tone]
  std::vector<double> cosines;  // [user][path][tone]: each tone's share of the Doppler frequency
  // A track has snapshots in place of the tones: so many in a Doppler cycle, from `origin` on.
  double per_turn = 0, origin = 0;
};

class Channel {
 public:
  // doppler: cycles in a sample.
  Channel(ChannelDraw draw, double doppler, float noise, uint64_t seed);
  virtual ~Channel() = default;

  int users() const { return draw_.users; }
  int antennas() const { return draw_.amplitudes.antennas(); }
  int lookahead() const { return draw_.lookahead; }
  // These two may be called while another thread is in run.
  void set_noise(float power) { noise_ = power; }
  void set_doppler(double cycles) { doppler_ = cycles; }

  // Continues the stream: `count` samples [sample][user] become [sample][antenna]. `available` is
  // at least `count`; whatever it lacks of count + lookahead counts as silence.
  virtual void run(const Complex* sent, int available, int count, Complex* received);

  float noise() const { return noise_; }
  double doppler() const { return doppler_; }

 private:
  void update_gains();
  void follow_track(double turns);
  void delay(int count);

  ChannelDraw draw_;
  std::atomic<double> doppler_;
  std::atomic<float> noise_;
  uint64_t seed_, position_ = 0;
  int past_, hold_left_ = 0;
  double turns_ = 0;  // Doppler cycles up to the end of the present hold
  bool frozen_ = false;
  std::vector<Complex> history_, delayed_, phasors_;
  Rows gains_, mixed_;
};

}  // namespace gr::mamimo
