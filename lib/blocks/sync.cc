#include "blocks/sync.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <boost/thread/thread.hpp>

#include "blocks/file.h"
#include "blocks/frames.h"
#include "blocks/gaps.h"

namespace gr::mamimo {
namespace {

SampleFormat output_format(SampleFormat input) {
  return input == SampleFormat::cf32 ? input : SampleFormat::ci16;
}

class sync_block : public sync_base {
 public:
  sync_block(const SyncParts& parts, double sample_rate)
      : sync_base(parts, {parts.kernel->antennas() * bytes_of(parts.format)}),
        gap_finder_(sample_rate) {
    // The input buffer holds twice what this rate asks for one output multiple.
    const int64_t two_frames = 2 * output_multiple();
    set_relative_rate(1, (kernel_->most_needed() + two_frames - 1) / two_frames + 1);
  }

  void forecast(int, gr_vector_int& required) override {
    required[0] = detail()->input(0)->done() ? 1 : required_;
  }

 private:
  // Looks once at each item that is new.
  void take_in(const Samples& samples) {
    const uint64_t read = nitems_read(0), end = read + samples.count;
    seen_ = std::max(seen_, read);
    if (seen_ >= end) return;
    std::vector<gr::tag_t> tags;
    get_tags_in_range(tags, 0, seen_, end);
    size_t known = breaks_.size();
    gap_finder_.find(tags, breaks_);
    int64_t gaps = 0, missing = 0;
    for (; known < breaks_.size(); ++known) {
      if (breaks_[known].missing) ++gaps, missing += *breaks_[known].missing;
    }
    count(slice(samples, seen_ - read, end - seen_), gaps, missing);
    seen_ = end;
  }

  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star& out) override {
    const auto reader = detail()->input(0);
    const bool at_end = reader->done() && reader->items_available() == available[0];
    Stretch stretch{{in[0], format_, kernel_->antennas(), available[0]}, position_, at_end};
    take_in(stretch.samples);
    if (!breaks_.empty()) {
      stretch.samples.count = breaks_.front().item - nitems_read(0);
      stretch.ended = true;
    }
    const int made = give_frame(stretch, out[0]);
    const bool used_up = stretch.ended && !made;
    const int64_t kept =
        std::clamp(used_up ? INT64_MAX : kernel_->keeps(), position_, stretch.end());
    consume(0, kept - position_);
    position_ = kept;
    required_ = made || used_up ? 1 : std::max<int64_t>(1, kernel_->needs() - position_);
    if (used_up && !breaks_.empty()) {
      const std::optional<int64_t> missing = breaks_.front().missing;
      breaks_.pop_front();
      position_ += missing.value_or(0);
      if (!missing) kernel_->restart(position_);
    }
    return made;
  }

  GapFinder gap_finder_;
  std::deque<Break> breaks_;
  uint64_t seen_ = 0;     // items whose tags are in breaks_
  int64_t position_ = 0;  // of the first item that is not consumed
  int required_ = 1;
};

class sync_source : public sync_base {
 public:
  sync_source(const SyncParts& parts, const std::string& path, uint64_t offset, int64_t samples,
              int64_t repeat)
      : sync_base(parts, {}),
        file_(path, File::Mode::read),
        offset_(offset),
        samples_(samples),
        repeat_(repeat) {}

 private:
  int step(int, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) override {
    const size_t item = kernel_->antennas() * bytes_of(format_);
    // Returning nothing would make the scheduler sleep for a quarter of a second.
    while (samples_ > 0 && played_ < repeat_) {
      boost::this_thread::interruption_point();
      const int64_t pass = played_ * samples_;
      const int64_t first = std::clamp<int64_t>(kernel_->keeps() - pass, 0, seen_);
      const int64_t end = std::clamp(kernel_->needs() - pass, seen_, samples_);
      const Samples samples{file_.view(offset_ + first * item, (end - first) * item), format_,
                            kernel_->antennas(), static_cast<int>(end - first)};
      count(slice(samples, seen_ - first, end - seen_), 0, 0);
      seen_ = end;
      if (const int made = give_frame({samples, pass + first, end == samples_}, out[0]))
        return made;
      if (end == samples_ && ++played_ < repeat_) seen_ = 0, kernel_->restart(played_ * samples_);
    }
    return WORK_DONE;
  }

  File file_;
  const uint64_t offset_;
  const int64_t samples_, repeat_;
  int64_t played_ = 0, seen_ = 0;
};

}  // namespace

sync_base::sync_base(const SyncParts& parts, std::vector<int> in_bytes)
    : block("mamimo_sync", ports(in_bytes),
            ports({parts.kernel->antennas() * bytes_of(output_format(parts.format))})),
      kernel_(parts.kernel),
      format_(parts.format),
      monitor_(parts.monitor),
      status_(kernel_->status()) {
  const int longest = FrameFinder(kernel_->lengths()).longest();
  set_tag_propagation_policy(TPP_DONT);
  set_output_multiple(longest);
  set_min_output_buffer(0, 3L * longest);
}

SyncStatus sync_base::status() const {
  const std::lock_guard lock(mutex_);
  return status_;
}

GapTotals sync_base::gaps() const {
  const std::lock_guard lock(mutex_);
  return gaps_;
}

void sync_base::count(const Samples& samples, int64_t gaps, int64_t missing) {
  monitor_->observe(samples);
  const std::lock_guard lock(mutex_);
  gaps_ = {gaps_.gaps + gaps, gaps_.samples + missing, gaps_.samples_read + samples.count};
}

int sync_base::give_frame(const Stretch& stretch, void* out) {
  const std::optional<FoundFrame> frame = kernel_->run(stretch, output_format(format_), out);
  {
    const std::lock_guard lock(mutex_);
    status_ = kernel_->status();
  }
  if (!frame) return 0;
  add_item_tag(0, nitems_written(0), frame_start_key(), frame_start(frame->slot, frame->number));
  return kernel_->lengths()[frame->slot];
}

std::shared_ptr<sync_base> make_sync_block(const SyncParts& parts, double sample_rate) {
  return gnuradio::make_block_sptr<sync_block>(parts, sample_rate);
}

std::shared_ptr<sync_base> make_sync_source(const SyncParts& parts, const std::string& path,
                                            uint64_t offset, int64_t samples, int64_t repeat) {
  return gnuradio::make_block_sptr<sync_source>(parts, path, offset, samples, repeat);
}

}  // namespace gr::mamimo
