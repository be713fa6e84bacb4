// Keeps a piece of a live stream, on which a failure can be explained afterwards.
#pragma once

#include "blocks/blocks.h"

namespace gr::mamimo {

class excerpt_sink : public block {
 public:
  // It keeps the first `length` samples. With `loudest`, it looks at a sixteenth of what follows,
  // and takes a piece in their place that is clearly louder.
  excerpt_sink(int antennas, SampleFormat format, int length, bool loudest);

  // [sample][antenna], once the flowgraph has stopped.
  std::vector<Complex> take() const;
  void forecast(int, gr_vector_int& required) override { required[0] = 1; }

 private:
  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override;
  Samples view(const std::vector<char>& piece) const;

  const int antennas_;
  const SampleFormat format_;
  const size_t item_, length_;
  const bool loudest_;
  std::vector<char> kept_, next_;
  double power_ = 0;
  uint64_t from_ = 0;  // the first item of the next piece
};

}  // namespace gr::mamimo
