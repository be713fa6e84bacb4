#include "blocks/receiver/sync.h"

#include "blocks/frames.h"
#include "blocks/stream_clock.h"

namespace gr::mamimo {
namespace {

class sync_block : public block {
 public:
  sync_block(std::shared_ptr<Follower> follower, SampleFormat format)
      : block("mamimo_sync", ports({follower->kernel().antennas() * bytes_of(format)}),
              ports({follower->kernel().antennas() * bytes_of(corrected_format(format))})),
        follower_(follower),
        format_(format),
        pace_({follower->sample_rate()}, FrameFinder(follower->kernel().lengths()).longest()),
        clock_(follower->sample_rate()) {
    const Synchronizer& kernel = follower->kernel();
    const int64_t longest = FrameFinder(kernel.lengths()).longest();
    set_tag_propagation_policy(TPP_DONT);
    set_output_multiple(longest);
    set_min_output_buffer(0, 3 * longest);
    // The input buffer holds twice what this rate asks for one output multiple.
    set_relative_rate(1, (kernel.most_needed() + 2 * longest - 1) / (2 * longest) + 1);
  }

  bool start() override {
    return follower_->start(*this), pace_.start(*this), clock_.forget(), true;
  }

  void forecast(int, gr_vector_int& required) override { required[0] = follower_->required(*this); }

 private:
  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star& out) override {
    const Samples input{in[0], format_, follower_->kernel().antennas(), available[0]};
    clock_.take_in(*this, input.count);
    const std::optional<Sighting> found = follower_->next(*this, input, pace_.leeway());
    if (found) {
      const FoundFrame& frame = found->frame;
      corrector_.run(found->within(input, nitems_read(0)), frame, corrected_format(format_),
                     out[0]);
      add_item_tag(0, nitems_written(0), frame_start_key(), frame_start(frame.slot, frame.number));
      if (const auto time = clock_.time_at(found->first_item()))
        add_item_tag(0, nitems_written(0), unix_time_key(), pmt::from_double(*time));
    }
    consume(0, follower_->keeps() - nitems_read(0));
    return found ? found->frame.length : 0;
  }

  const std::shared_ptr<Follower> follower_;
  const SampleFormat format_;
  Pace pace_;
  StreamClock clock_;
  Corrector corrector_;
};

}  // namespace

block_sptr make_sync_block(std::shared_ptr<Follower> follower, SampleFormat format) {
  return gnuradio::make_block_sptr<sync_block>(follower, format);
}

}  // namespace gr::mamimo
