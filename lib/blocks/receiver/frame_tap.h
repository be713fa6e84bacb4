// Keeps copies of a few frames of a stream, for pictures.
#pragma once

#include "blocks/frames.h"

namespace gr::mamimo {

struct TappedFrame {
  int64_t number = 0;
  int slot = 0;  // as Allocation::count
  std::vector<char> samples;
};

class frame_tap : public frame_reader {
 public:
  // Keeps up to `most` frames, spread evenly over those since the last take(). It passes over
  // those in which nobody sends.
  frame_tap(std::shared_ptr<Allocator> allocator, int item_bytes, int most, bool grids);

  std::vector<TappedFrame> take();
  void forecast(int, gr_vector_int& required) override { required[0] = finder_.length(); }

 private:
  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override;
  void offer(const char* samples);

  const std::shared_ptr<Allocator> allocator_;
  const size_t item_bytes_, most_;
  std::mutex mutex_;
  std::vector<TappedFrame> frames_;
  int64_t seen_ = 0, stride_ = 1;
};

}  // namespace gr::mamimo
