// Samples as a stream or a file holds them.
#pragma once

#include <gnuradio/mamimo/rows.h>

namespace gr::mamimo {

enum class SampleFormat { cf32, ci16, ci8 };

constexpr int bytes_of(SampleFormat format) {
  return format == SampleFormat::cf32 ? 8 : format == SampleFormat::ci16 ? 4 : 2;
}
// The stored value that stands for 1.0.
constexpr float full_scale_of(SampleFormat format) {
  return format == SampleFormat::cf32 ? 1.0f : format == SampleFormat::ci16 ? 32768.0f : 128.0f;
}

// Interleaved samples, [sample][antenna].
struct Samples {
  const void* data;
  SampleFormat format;
  int antennas;
  int count;
};

// What makes antennas alike: (sample - offset) * gain. Each is [antenna], with kLanes to spare.
struct Trim {
  explicit Trim(int antennas)
      : real(antennas + kLanes), imag(antennas + kLanes), gain(antennas + kLanes, 1) {}
  bool has_offset() const {
    for (size_t m = 0; m < real.size(); ++m) {
      if (real[m] != 0 || imag[m] != 0) return true;
    }
    return false;
  }
  std::vector<float> real, imag, gain;
};

}  // namespace gr::mamimo
