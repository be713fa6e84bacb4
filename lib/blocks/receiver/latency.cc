#include "blocks/receiver/latency.h"

#include <cstring>
#include <thread>

#include "blocks/frames.h"

namespace gr::mamimo {
namespace {

using Clock = std::chrono::steady_clock;
using Times = std::shared_ptr<std::vector<double>>;

double now() {
  return std::chrono::duration<double>(Clock::now().time_since_epoch()).count();
}

class paced_source : public block {
 public:
  paced_source(std::vector<char> samples, int item_bytes, int length, double interval, Times sent)
      : block("mamimo_paced_source", ports({}), ports({item_bytes})),
        samples_(std::move(samples)),
        frame_bytes_(static_cast<size_t>(item_bytes) * length),
        interval_(interval),
        sent_(sent) {
    set_output_multiple(length);
  }

 private:
  int step(int, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) override {
    if (next_ == sent_->size()) return WORK_DONE;
    if (next_ == 0) start_ = now() + 0.05;
    std::memcpy(out[0], &samples_[next_ * frame_bytes_ % samples_.size()], frame_bytes_);
    // A frame counts from when it was due, so that a full buffer cannot hide a delay.
    const double due = (*sent_)[next_] = start_ + next_ * interval_;
    std::this_thread::sleep_for(std::chrono::duration<double>(due - now()));
    ++next_;
    return output_multiple();
  }

  const std::vector<char> samples_;
  const size_t frame_bytes_;
  const double interval_;
  const Times sent_;
  size_t next_ = 0;
  double start_ = 0;
};

// Calls back with each PDU that completes a frame.
class timing_sink : public block {
 public:
  timing_sink(int users, std::function<void(const pmt::pmt_t&)> at_last)
      : block("mamimo_timing_sink", ports({}), ports({})) {
    message_port_register_in(pdu_port());
    set_msg_handler(pdu_port(), [=, seen = 0](const pmt::pmt_t& pdu) mutable {
      if (++seen % users == 0) at_last(pdu);
    });
  }

 private:
  int step(int, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star&) override {
    return WORK_DONE;
  }
};

}  // namespace

LatencyProbe make_latency_probe(std::vector<char> samples, int item_bytes, int length, int users,
                                int frames, double interval) {
  const Times sent = std::make_shared<std::vector<double>>(frames);
  const Times latencies = std::make_shared<std::vector<double>>();
  const auto note = [=](const pmt::pmt_t&) {
    latencies->push_back(now() - sent->at(latencies->size()));
  };
  return {gnuradio::make_block_sptr<paced_source>(std::move(samples), item_bytes, length, interval,
                                                  sent),
          gnuradio::make_block_sptr<timing_sink>(users, note), latencies};
}

PduClock make_pdu_clock(int users) {
  const auto arrivals = std::make_shared<std::vector<std::pair<int64_t, double>>>();
  const auto note = [=](const pmt::pmt_t& pdu) {
    const std::chrono::duration<double> time = std::chrono::system_clock::now().time_since_epoch();
    const pmt::pmt_t frame = pmt::dict_ref(pmt::car(pdu), pdu_keys().frame, pmt::PMT_NIL);
    arrivals->emplace_back(pmt::to_long(frame), time.count());
  };
  return {gnuradio::make_block_sptr<timing_sink>(users, note), arrivals};
}

}  // namespace gr::mamimo
