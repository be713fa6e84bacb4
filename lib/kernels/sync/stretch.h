// Samples without a gap among them, and the way from there to corrected frames.
#pragma once

#include "kernels/sync/conditioning.h"

namespace gr::mamimo {

// Positions count the samples since the start of the stream, those that a radio reported lost too.
struct Stretch {
  Samples samples;
  int64_t begin = 0;
  bool ended = false;  // whether a gap or the end of the stream comes next

  int64_t end() const { return begin + samples.count; }
  // The part of [from, to) that is there.
  Samples between(int64_t from, int64_t to) const;
  // As `condition`, on `rows` samples from `from` on. Those that are not there count as 0.
  void read(int64_t from, int rows, int first, int count, const Trim& trim, double turns,
            double step, SampleFormat format, void* out) const;
};

// Follows each antenna's DC offset and power.
class Levels {
 public:
  // An offset below `least_share` of an antenna's power may be the signal's own, and stays.
  Levels(int antennas, double least_share);

  // From every `stride`-th sample. Loud samples count less, as their mean scatters more.
  void update(const Samples& samples, int stride = 1);
  // Whether an offset that is being removed needs an update from these samples: while its mean is
  // young, and when a glance shows that it has jumped.
  bool unsettled(const Samples& samples) const;
  bool has_offset() const { return centred_.has_offset(); }
  // [antenna]: the largest offset that was removed, as a share of the antenna's power. One that
  // a single frame's own data could make, as in a recording that repeats, does not count.
  const std::vector<double>& offset_shares() const { return shares_; }
  // Removes the offsets.
  const Trim& centred() const { return centred_; }
  // Also brings the antennas that are louder than the median one down to unit power like it.
  const Trim& evened() const { return evened_; }

 private:
  static constexpr double kJump = 50;  // variances; twice as clear as an offset must be
  // `variance` is that of the mean.
  bool jumped(int antenna, std::complex<double> mean, double variance) const {
    return std::norm(mean - means_[antenna]) > kJump * (variance + 1 / precisions_[antenna]);
  }

  const double least_share_;
  std::vector<std::complex<double>> means_;
  // Of each mean: the inverse of its variance, and the samples and the power behind it.
  std::vector<double> precisions_, counts_, powers_;
  std::vector<double> scatters_;  // the variance of one update's mean
  std::vector<double> shares_;
  Trim centred_, evened_;
};

// Where a frame lies in a stream. Its centre is where it starts for a path of the mean delay.
struct Place {
  double centre = 0;
  int64_t slot = 0;
  double frequency = 0;  // cycles a sample
};

inline constexpr double kUsualDrift = 20e-6;  // of a sample clock
inline constexpr double kSameCarrier = 0.3;   // subcarriers by which two searches may differ

struct FoundFrame {
  int64_t start, number;
  int slot, length;
  Impairments impairments;
};

constexpr SampleFormat corrected_format(SampleFormat given) {
  return given == SampleFormat::cf32 ? given : SampleFormat::ci16;
}

// Takes frames out of a stretch, without their DC offset, carrier offset and clock drift.
class Corrector {
 public:
  void run(const Stretch& stretch, const FoundFrame& frame, SampleFormat format, void* out);
  // Makes a corrected copy only if the demodulator cannot do without.
  void demodulate(const Stretch& stretch, const FoundFrame& frame, Demodulator& demodulator,
                  Rows& grid);

 private:
  std::vector<Complex> turned_, shifted_;
  Aligned<char> copy_;
};

}  // namespace gr::mamimo
