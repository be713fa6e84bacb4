#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/sync_block.h>
#include <spdlog/sinks/base_sink.h>

#include <mutex>
#include <utility>

#include "blocks/radio/radio_stream.h"

namespace gr::mamimo {
namespace {

// Reaches what GNU Radio shows only to a block's own class.
struct Inside : gr::block {
  static spdlog::logger& logger(gr::block& radio) { return *(radio.*&Inside::d_logger)->d_logger; }
  static void handle(gr::block& radio, const pmt::pmt_t& port, const pmt::pmt_t& message) {
    (radio.*&Inside::dispatch_msg)(port, message);
  }
};

class Complaints : public spdlog::sinks::base_sink<std::mutex> {
 public:
  std::string take() {
    const std::lock_guard lock(mutex_);
    return std::exchange(last_, {});
  }

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    const std::string text(message.payload.begin(), message.payload.end());
    // Overflows and underflows are counted from time stamps and messages.
    if (text.rfind("In the last", 0) != 0) last_ = text;
  }
  void flush_() override {}

  std::string last_;
};

class HostedStream : public RadioStream {
 public:
  HostedStream(gr::block_sptr radio, int channels, bool sends)
      : radio_(std::dynamic_pointer_cast<gr::sync_block>(radio)), channels_(channels) {
    if (!radio_) throw std::invalid_argument("the radio is no block of gr-uhd");
    // The samples go straight to and from our buffers. These hold only the tags.
    const auto detail = gr::make_block_detail(sends ? channels : 0, sends ? 0 : channels);
    for (int channel = 0; channel < channels; ++channel) {
      tags_.push_back(gr::make_buffer(4096, 1, 1, 1, radio, radio));
      if (sends) detail->set_input(channel, gr::buffer_add_reader(tags_.back(), 0, radio));
      if (!sends) detail->set_output(channel, tags_.back());
    }
    radio->set_detail(detail);
    Inside::logger(*radio).sinks() = {complaints_};
    Inside::logger(*radio).set_level(spdlog::level::warn);
  }

  void open() override { radio_->start(), started_ = true; }
  // gr-uhd's stop() crashes if its start() has thrown.
  void close() override {
    if (std::exchange(started_, false)) radio_->stop();
  }

  Transfer read(void* const* buffers, int count) override {
    return work(count, {}, gr_vector_void_star(buffers, buffers + channels_));
  }

  Transfer write(const void* const* buffers, int count, std::optional<RadioTime> time) override {
    if (time) {
      gr::tag_t tag;
      tag.key = tx_time_;
      tag.value =
          pmt::make_tuple(pmt::from_uint64(time->seconds), pmt::from_double(time->fraction));
      tags_[0]->add_item_tag(tag);
    }
    return work(count, gr_vector_const_void_star(buffers, buffers + channels_), {});
  }

 private:
  Transfer work(int count, gr_vector_const_void_star in, gr_vector_void_star out) {
    Transfer done;
    done.count = radio_->work(count, in, out);
    done.trouble = complaints_->take();
    for (auto tag = tags_[0]->get_tags_begin(); tag != tags_[0]->get_tags_end(); ++tag) {
      if (tag->second.key != rx_time_) continue;
      done.time = RadioTime{int64_t(pmt::to_uint64(pmt::tuple_ref(tag->second.value, 0))),
                            pmt::to_double(pmt::tuple_ref(tag->second.value, 1))};
    }
    for (const gr::buffer_sptr& buffer : tags_) buffer->prune_tags(INT64_MAX);
    return done;
  }

  const std::shared_ptr<gr::sync_block> radio_;
  const int channels_;
  const pmt::pmt_t rx_time_ = pmt::mp("rx_time"), tx_time_ = pmt::mp("tx_time");
  const std::shared_ptr<Complaints> complaints_ = std::make_shared<Complaints>();
  std::vector<gr::buffer_sptr> tags_;
  bool started_ = false;
};

}  // namespace

std::shared_ptr<RadioStream> make_hosted_stream(gr::block_sptr radio, int channels, bool sends) {
  return std::make_shared<HostedStream>(radio, channels, sends);
}

void dispatch(gr::block& radio, const pmt::pmt_t& port, const pmt::pmt_t& message) {
  Inside::handle(radio, port, message);
}

}  // namespace gr::mamimo
