#include "blocks/receiver/frame_tap.h"

#include <utility>

namespace gr::mamimo {

frame_tap::frame_tap(std::shared_ptr<Allocator> allocator, int item_bytes, int most, bool grids)
    : frame_reader("mamimo_frame_tap", {item_bytes}, {}, frame_lengths(*allocator->frame(), grids)),
      allocator_(allocator),
      item_bytes_(item_bytes),
      most_(std::max(1, most)) {
  reserve_frames(2);
}

std::vector<TappedFrame> frame_tap::take() {
  const std::lock_guard lock(mutex_);
  seen_ = 0, stride_ = 1;
  return std::exchange(frames_, {});
}

int frame_tap::step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
                    const gr_vector_void_star&) {
  const uint64_t read = nitems_read(0);
  for (; find_frame(available[0]); finder_.advance()) {
    if (allocator_->idle(allocator_->grants_in(finder_.next().slot_count))) continue;
    offer(static_cast<const char*>(in[0]) + (finder_.next().start - read) * item_bytes_);
  }
  consume(0, finder_.next().start - read);
  return 0;
}

void frame_tap::offer(const char* samples) {
  const std::lock_guard lock(mutex_);
  const int64_t index = seen_++;
  if (index % stride_ == 0 && frames_.size() == most_) {
    for (size_t i = 1; 2 * i < most_; ++i) frames_[i] = std::move(frames_[2 * i]);
    frames_.resize((most_ + 1) / 2);
    stride_ *= 2;
  }
  if (index % stride_ != 0 || frames_.size() == most_) return;
  frames_.push_back(
      {finder_.next().number,
       allocator_->constant() ? finder_.next().slot : int(finder_.next().slot_count & INT32_MAX),
       {samples, samples + finder_.length() * item_bytes_}});
}

}  // namespace gr::mamimo
