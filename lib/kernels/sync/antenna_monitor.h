// Keeps the statistics from which health.py names the antennas that are in trouble.
#pragma once

#include <mutex>

#include "kernels/sync/conditioning.h"
#include "kernels/waveform/samples.h"

namespace gr::mamimo {

class AntennaMonitor {
 public:
  explicit AntennaMonitor(int antennas) : moments_(antennas) {
    moments_.kept.reserve(kMostKept * antennas);
  }
  int antennas() const { return moments_.sum.size(); }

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
    keep(samples);
    skip_ = ((skip_ - samples.count) % kStride + kStride) % kStride;
    if (!valid) moments_.invalid = std::move(invalid);
  }

  // May be called from any thread.
  Moments moments() const {
    const std::lock_guard lock(mutex_);
    return moments_;
  }

 private:
  void keep(const Samples& samples) {
    const size_t row = samples.antennas;
    std::vector<Complex>& kept = moments_.kept;
    for (; next_kept_ < samples.count; next_kept_ += keep_every_) {
      if (kept.size() == kMostKept * row) {
        for (size_t n = 1; n < kMostKept / 2; ++n) {
          std::copy_n(&kept[2 * n * row], row, &kept[n * row]);
        }
        // The step stays odd, so that it meets other samples in each pass over a looped signal.
        kept.resize(kMostKept / 2 * row), keep_every_ = 2 * keep_every_ - 1;
      }
      kept.resize(kept.size() + row);
      to_float(slice(samples, next_kept_, 1).data, samples.format, row, &*(kept.end() - row));
    }
    next_kept_ -= samples.count;
  }

  static constexpr size_t kMostKept = 4096;
  static constexpr int kStride = 61;
  mutable std::mutex mutex_;
  Moments moments_;
  int skip_ = 0;
  int64_t next_kept_ = 0, keep_every_ = 7;
};

}  // namespace gr::mamimo
