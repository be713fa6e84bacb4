#include "blocks/sync.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include "blocks/frames.h"

namespace gr::mamimo {

static SampleFormat output_format(SampleFormat input) {
  return input == SampleFormat::cf32 ? input : SampleFormat::ci16;
}

sync_block::sync_block(std::shared_ptr<Synchronizer> kernel, SampleFormat format,
                       double sample_rate, std::shared_ptr<AntennaMonitor> monitor)
    : block("mamimo_sync", ports({kernel->antennas() * bytes_of(format)}),
            ports({kernel->antennas() * bytes_of(output_format(format))})),
      kernel_(kernel),
      format_(format),
      monitor_(monitor),
      gap_finder_(sample_rate),
      status_(kernel->status()) {
  const int longest = FrameFinder(kernel->lengths()).longest();
  set_tag_propagation_policy(TPP_DONT);
  set_output_multiple(longest);
  set_min_output_buffer(3L * longest);
  // The input buffer holds twice what this rate asks for one output multiple.
  set_relative_rate(1, (kernel->most_needed() + 2 * longest - 1) / (2 * longest) + 1);
}

SyncStatus sync_block::status() const {
  const std::lock_guard lock(mutex_);
  return status_;
}

GapTotals sync_block::gaps() const {
  const std::lock_guard lock(mutex_);
  return gaps_;
}

void sync_block::forecast(int, gr_vector_int& required) {
  required[0] = detail()->input(0)->done() ? 1 : required_;
}

// Looks once at each item that is new.
void sync_block::take_in(const Samples& samples) {
  const uint64_t read = nitems_read(0), end = read + samples.count;
  seen_ = std::max(seen_, read);
  if (seen_ >= end) return;
  if (monitor_) monitor_->observe(slice(samples, seen_ - read, end - seen_));
  std::vector<gr::tag_t> tags;
  get_tags_in_range(tags, 0, seen_, end);
  size_t known = breaks_.size();
  gap_finder_.find(tags, breaks_);
  const std::lock_guard lock(mutex_);
  for (; known < breaks_.size(); ++known) {
    if (const auto missing = breaks_[known].missing) ++gaps_.gaps, gaps_.samples += *missing;
  }
  gaps_.samples_read += end - seen_;
  seen_ = end;
}

int sync_block::step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
                     const gr_vector_void_star& out) {
  const auto reader = detail()->input(0);
  const bool at_end = reader->done() && reader->items_available() == available[0];
  Stretch stretch{{in[0], format_, kernel_->antennas(), available[0]}, position_, at_end};
  take_in(stretch.samples);
  if (!breaks_.empty()) {
    stretch.samples.count = breaks_.front().item - nitems_read(0);
    stretch.ended = true;
  }
  const std::optional<FoundFrame> frame = kernel_->run(stretch, output_format(format_), out[0]);
  {
    const std::lock_guard lock(mutex_);
    status_ = kernel_->status();
  }
  if (frame) {
    add_item_tag(0, nitems_written(0), frame_start_key(), frame_start(frame->slot, frame->number));
  }

  const bool used_up = stretch.ended && !frame;
  const int64_t kept =
      used_up ? stretch.end() : std::clamp(kernel_->keeps(), position_, stretch.end());
  consume(0, kept - position_);
  position_ = kept;
  required_ = frame || used_up ? 1 : std::max<int64_t>(1, kernel_->needs() - position_);
  if (used_up && !breaks_.empty()) {
    const std::optional<int64_t> missing = breaks_.front().missing;
    breaks_.pop_front();
    position_ += missing.value_or(0);
    if (!missing) kernel_->restart(position_);
  }
  return frame ? kernel_->lengths()[frame->slot] : 0;
}

}  // namespace gr::mamimo
