#include "blocks/receiver/front_end.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include "blocks/frames.h"
#include "blocks/stream_clock.h"

namespace gr::mamimo {
namespace {

constexpr int kOutputBytes = 4 << 20;
constexpr double kTimeJump = 0.01;  // seconds

class front_end : public block {
 public:
  front_end(FrontEndPlan plan, SampleFormat format, double input_rate,
            std::shared_ptr<AntennaMonitor> monitor)
      : block("mamimo_front_end", ports({static_cast<int>(plan.lags.size()) * bytes_of(format)}),
              ports({static_cast<int>(plan.lags.size() * sizeof(Complex))})),
        kernel_(std::move(plan)),
        format_(format),
        gap_finder_(input_rate),
        clock_(input_rate),
        rate_(input_rate),
        monitor_(monitor) {
    set_tag_propagation_policy(TPP_DONT);
    set_relative_rate(1 / kernel_.step());
    set_min_output_buffer(0, kOutputBytes / (kernel_.antennas() * sizeof(Complex)));
  }

  void forecast(int, gr_vector_int& required) override {
    required[0] = !(kernel_.ready() || finishing_ || detail()->input(0)->done());
  }

 private:
  int step(int room, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star& out) override {
    const Samples input{in[0], format_, kernel_.antennas(), available[0]};
    const uint64_t read = nitems_read(0), end = read + input.count;
    const auto reader = detail()->input(0);
    const bool last = reader->done() && reader->items_available() == input.count;
    if (seen_ < end) {
      std::vector<gr::tag_t> tags;
      get_tags_in_range(tags, 0, std::max(seen_, read), end);
      gap_finder_.find(tags, breaks_);
      clock_.take_in(*this, input.count);
      seen_ = end;
    }
    int made = 0;
    uint64_t item = read;
    for (;;) {
      made += kernel_.pull(static_cast<Complex*>(out[0]) + ptrdiff_t{made} * input.antennas,
                           room - made);
      if (made == room) break;
      const uint64_t until = breaks_.empty() ? end : breaks_.front().item;
      if (item < until) {
        const Samples piece =
            slice(input, item - read, std::min<uint64_t>(until - item, FrontEnd::kMostPushed));
        pass_time(item, nitems_written(0) + made);
        if (monitor_) monitor_->observe(piece);
        kernel_.push(piece);
        item += piece.count;
      } else if (!finishing_ && (last || !breaks_.empty())) {
        kernel_.finish(), finishing_ = true;
      } else if (!breaks_.empty()) {
        pass_break(nitems_written(0) + made);
      } else {
        break;
      }
    }
    consume(0, item - read);
    return made == 0 && finishing_ ? WORK_DONE : made;
  }

  void pass_break(uint64_t item) {
    const std::optional<int64_t> missing = kernel_.resume(breaks_.front().missing);
    if (missing != 0) add_item_tag(0, tag_of({item, missing}));
    if (!missing) add_item_tag(0, item, frame_start_key(), frame_start(0));
    breaks_.pop_front(), finishing_ = false, resumed_ = true;
  }

  // After a break, and when the source has stated another time.
  void pass_time(uint64_t from, uint64_t to) {
    const std::optional<double> time = clock_.time_at(from);
    if (!time || !(resumed_ || std::abs(*time - from / rate_ - origin_) > kTimeJump)) return;
    origin_ = *time - from / rate_, resumed_ = false;
    add_item_tag(0, to, unix_time_key(), pmt::from_double(*time));
  }

  FrontEnd kernel_;
  const SampleFormat format_;
  GapFinder gap_finder_;
  StreamClock clock_;
  const double rate_;
  double origin_ = 0;  // the time of item 0, by the last tag that was passed on
  const std::shared_ptr<AntennaMonitor> monitor_;
  std::deque<Break> breaks_;
  uint64_t seen_ = 0;       // items whose tags are in breaks_
  bool resumed_ = true;     // whether the next sample is the first, or follows a break
  bool finishing_ = false;  // the samples before a break, or before the end
};

}  // namespace

block_sptr make_front_end(FrontEndPlan plan, SampleFormat format, double input_rate,
                          std::shared_ptr<AntennaMonitor> monitor) {
  return gnuradio::make_block_sptr<front_end>(std::move(plan), format, input_rate, monitor);
}

}  // namespace gr::mamimo
