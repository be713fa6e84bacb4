// Keeps the statistics from which health.py names the antennas that are in trouble.
#pragma once

#include <mutex>

#include "kernels/sync/conditioning.h"

namespace gr::mamimo {

class AntennaMonitor {
 public:
  explicit AntennaMonitor(int antennas) : moments_(antennas) {}

  // Counts every invalid sample. The other moments are those of every 61st sample.
  void observe(const Samples& samples) {
    const bool valid = all_valid(samples);
    const std::lock_guard lock(mutex_);
    std::vector<double> invalid;
    if (!valid) {
      Moments whole(samples.antennas);
      whole.invalid = moments_.invalid;
      add_moments(samples, 1, whole);
      invalid = std::move(whole.invalid);
    }
    if (skip_ < samples.count) {
      add_moments(slice(samples, skip_, samples.count - skip_), kStride, moments_);
    }
    skip_ = ((skip_ - samples.count) % kStride + kStride) % kStride;
    if (!valid) moments_.invalid = std::move(invalid);
  }

  // May be called from any thread.
  Moments moments() const {
    const std::lock_guard lock(mutex_);
    return moments_;
  }

 private:
  static constexpr int kStride = 61;
  mutable std::mutex mutex_;
  Moments moments_;
  int skip_ = 0;
};

}  // namespace gr::mamimo
