// Brings a capture to the rate and the centre of its frames, and its antennas into step. Defined
// by sync/front_end.py.
//
// For antenna m, with x its samples less their DC offset, conjugated if I and Q are swapped:
//   v(i) = x(i) exp(-2 pi j frequency[m] i),   out(n) = sum over i of h(n step + lag[m] - i) v(i).
// Samples before the first, after the last and in a gap count as 0.
#pragma once

#include "kernels/sync/conditioning.h"

namespace gr::mamimo {

struct FrontEndPlan {
  double step = 1;  // input samples for each output sample
  // [phase + 1][tap]: h at phase / phases + taps / 2 - 1 - tap. Without taps, step is 1.
  std::vector<float> filter;
  int taps = 0;                     // a multiple of 8
  std::vector<Complex> offsets;     // [antenna]
  std::vector<int> swapped, lags;   // [antenna]
  std::vector<double> frequencies;  // [antenna], in cycles an input sample
};

class FrontEnd {
 public:
  static constexpr int kMostPushed = 256;
  explicit FrontEnd(FrontEndPlan plan);

  int antennas() const { return plan_.lags.size(); }
  double step() const { return plan_.step; }
  // How many samples `pull` can give.
  int64_t ready() const;
  // Writes up to `room` samples [sample][antenna], and returns their number.
  int pull(Complex* out, int room);
  // Takes up to kMostPushed samples, once nothing is ready.
  void push(const Samples& samples);
  // No sample follows those so far, so their last outputs become ready.
  void finish();
  // After `finish`, once nothing is ready: goes on after so many missing input samples, and returns
  // the missing outputs. Without a number, it starts anew.
  std::optional<int64_t> resume(std::optional<int64_t> missing);

 private:
  // Row i holds v(i + lag[m]) of each antenna m.
  float* row(int64_t index) { return rows_.data() + (index - begin_ + latest_) * stride_; }
  void make_room(int64_t count);
  void append(const float* samples, ptrdiff_t stride, int64_t count);
  void append_zeros(int64_t count);

  const FrontEndPlan plan_;
  const int stride_;        // floats in a row: complex values, and padding
  int latest_, earliest_;   // the largest lag and the largest lead
  int64_t behind_, ahead_;  // what an output reads of the input, either way
  int64_t capacity_;
  Aligned<float> rows_, taps_, last_, mixer_, mixed_;
  int64_t begin_ = 0, end_ = 0;   // the input samples in the rows
  int64_t next_ = 0;              // output
  std::optional<int64_t> ended_;  // where the input did
};

}  // namespace gr::mamimo
