// What the rejectors of all threads have found, for the summary and the pictures.
#pragma once

#include <array>
#include <map>
#include <mutex>

#include "kernels/chain/rejection/whitening.h"

namespace gr::mamimo {

struct InterferenceTotals {
  static constexpr int kParts = 32;  // of the band
  struct Tone {
    int64_t frames = 0;
    double cycles = 0, power = 0;  // sums; the power is over that of the rest of the signal
  };

  int64_t frames = 0, hit = 0;          // all, and those with directions to reject
  std::array<double, kParts> levels{};  // the sums over those frames of the level over the noise
  std::map<int, int64_t> directions;    // how many frames had so many
  std::map<int, Tone> tones;            // by subcarrier
};

// One frame's findings.
class InterferenceSeen {
 public:
  // Call it after `whitening` has learned from `snapshots`.
  void add(const Whitening& whitening, const Snapshots& snapshots, int subcarriers);
  void add_tone(int subcarrier, double cycles, double power) {
    tones_[subcarrier] = {1, cycles, power};
  }

 private:
  friend class InterferenceLog;
  int directions_ = 0;
  std::array<double, InterferenceTotals::kParts> levels_{};
  std::map<int, InterferenceTotals::Tone> tones_;
};

class InterferenceLog {
 public:
  void add(const InterferenceSeen& frame);
  InterferenceTotals totals() const;

 private:
  mutable std::mutex mutex_;
  InterferenceTotals totals_;
};

}  // namespace gr::mamimo
