// Samples without a gap among them, and the way from there to corrected frames.
#pragma once

#include "kernels/conditioning.h"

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

  void update(const Samples& samples);
  bool has_offset() const { return has_offset_; }
  // [antenna]: the largest offset that was removed, as a share of the antenna's power.
  const std::vector<double>& offset_shares() const { return shares_; }
  // Removes the offsets.
  const Trim& centred() const { return centred_; }
  // Also brings the antennas that are louder than the median one down to unit power like it.
  const Trim& evened() const { return evened_; }

 private:
  const double least_share_;
  std::vector<std::complex<double>> means_;
  std::vector<double> counts_, shares_;
  Trim centred_, evened_;
  bool has_offset_ = false;
};

// Writes frames without their DC offset, carrier offset and clock drift.
class Corrector {
 public:
  // `frequency` is in cycles a sample. `drift` is by how much a sample of the transmitters is
  // longer than one of the stretch; the middle of the frame stays where it is.
  void run(const Stretch& stretch, int64_t start, int length, const Trim& trim, double frequency,
           double drift, SampleFormat format, void* out);

 private:
  std::vector<Complex> turned_, shifted_;
};

}  // namespace gr::mamimo
