#include "blocks/radio/radios.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>

#include <boost/thread/thread.hpp>
#include <thread>
#include <utility>

#include "blocks/frames.h"
#include "blocks/stream_clock.h"
#include "kernels/waveform/samples.h"

namespace gr::mamimo {

using namespace std::chrono_literals;

radio_block::radio_block(const std::string& name, std::vector<int> in_bytes,
                         std::vector<int> out_bytes, std::shared_ptr<RadioStream> stream,
                         gr::block_sptr radio)
    : block(name, ports(in_bytes), ports(out_bytes)), stream_(stream), radio_(radio) {
  for (const pmt::pmt_t& port : {pmt::mp("command"), pmt::mp("cmd")}) {
    if (!radio->has_msg_port(port)) continue;
    message_port_register_in(port);
    set_msg_handler(port, [this, port](const pmt::pmt_t& message) {
      try {
        dispatch(*radio_, port, message);
      } catch (const std::exception& error) {
        update([&](RadioStatus& now) { ++now.troubles, now.trouble = error.what(); });
      }
    });
  }
  message_port_register_out(events_);
  message_port_register_in(inbox_);
  set_msg_handler(inbox_, [this](const pmt::pmt_t& message) {
    on_event(pmt::write_string(message));
    message_port_pub(events_, message);
  });
}

RadioStatus radio_block::status() const {
  const std::lock_guard lock(mutex_);
  return status_;
}

bool radio_block::open() {
  if (std::exchange(open_, true)) return false;
  update([](RadioStatus& now) { now.waiting = true, now.started = false; });
  if (radio_->has_msg_port(events_))
    radio_->message_port_sub(events_, pmt::cons(alias_pmt(), inbox_));
  try {
    before_opening();
    stream_->open();
  } catch (const std::exception& error) {
    throw std::runtime_error(std::string("the stream did not start: ") + error.what());
  }
  update([](RadioStatus& now) { now.waiting = false, now.started = true; });
  return true;
}

bool radio_block::stop() {
  if (!std::exchange(open_, false)) return true;
  if (radio_->has_msg_port(events_)) {
    radio_->message_port_unsub(events_, pmt::cons(alias_pmt(), inbox_));
  }
  update([](RadioStatus& now) { now.waiting = true; });
  try {
    stream_->close();
  } catch (const std::exception& error) {
    // The scheduler calls this from a destructor.
    fail(std::string("the stream did not stop: ") + error.what());
  }
  update([](RadioStatus& now) { now.waiting = false; });
  return true;
}

Transfer radio_block::transfer(const std::function<Transfer()>& attempt, bool limit_silence) {
  update([](RadioStatus& now) { now.waiting = true; });
  bool fell_behind = false;
  // A process that was suspended has not been failing meanwhile, so an attempt counts only so long.
  for (Clock::duration failing{};;) {
    const Clock::time_point began = Clock::now();
    Transfer done;
    try {
      done = attempt();
    } catch (const std::exception& error) {
      throw std::runtime_error(std::string("the stream failed: ") + error.what());
    }
    if (!done.trouble.empty() && failing == failing.zero()) d_logger->warn("{:s}", done.trouble);
    done.fell_behind = fell_behind = fell_behind || done.fell_behind;
    update([&](RadioStatus& now) {
      if (!done.trouble.empty()) ++now.troubles, now.trouble = done.trouble;
      now.samples += done.count, now.waiting = done.count == 0;
    });
    if (done.count) return done;
    boost::this_thread::interruption_point();
    if (!done.trouble.empty()) std::this_thread::sleep_for(1ms);
    if (done.trouble.empty() && !limit_silence) continue;
    failing += std::min<Clock::duration>(Clock::now() - began, 500ms);
    if (failing < 1s) continue;
    throw std::runtime_error(done.trouble.empty() ? "the radio takes no more samples"
                                                  : "the stream failed: " + done.trouble);
  }
}

namespace {

// The samples of all channels stay in the second cache between the driver and the transposition.
constexpr int kScratchBytes = 128 << 10;
// What a source gathers before it wakes its readers, and what it holds while they are busy.
constexpr double kBatchSeconds = 0.5e-3, kCushionSeconds = 1;
constexpr double kMostCushionBytes = 64 << 20;

// A buffer for each channel.
struct Scratch {
  Scratch(int channels, int sample_bytes)
      : count(std::max(512, kScratchBytes / (channels * sample_bytes) / 64 * 64)) {
    // The odd cache line keeps the channels out of each other's cache sets.
    const size_t stride = (size_t{1} * count * sample_bytes + 64) / sizeof(float);
    memory.resize(channels * stride);
    for (int channel = 0; channel < channels; ++channel)
      buffers.push_back(&memory[channel * stride]);
  }
  const int count;
  Aligned<float> memory;
  std::vector<void*> buffers;
};

class radio_source : public radio_block {
 public:
  radio_source(std::shared_ptr<RadioStream> stream, gr::block_sptr radio, int antennas,
               SampleFormat format, double rate)
      : radio_block("mamimo_radio_source", {}, {antennas * bytes_of(format)}, stream, radio),
        antennas_(antennas),
        item_(antennas * bytes_of(format)),
        format_(format),
        rate_(rate),
        scratch_(antennas, bytes_of(format)),
        gaps_(rate) {
    set_min_output_buffer(0, std::min(kCushionSeconds * rate, kMostCushionBytes / item_) + 8192);
  }

 private:
  int step(int room, const gr_vector_int&, const gr_vector_const_void_star&,
           const gr_vector_void_star& out) override {
    room = std::min<uint64_t>(room, limit_ - nitems_written(0));
    if (room == 0) return WORK_DONE;
    if (open()) {
      gaps_.forget(), announced_ = false;
      first_item_ = nitems_written(0);
    }
    int made = 0;
    while (made < std::min<double>(room, kBatchSeconds * rate_)) {
      const int wanted = std::min(room - made, scratch_.count);
      const Transfer got =
          transfer([&] { return stream_->read(scratch_.buffers.data(), wanted); }, false);
      mark(got, nitems_written(0) + made);
      interleave(scratch_.buffers.data(), antennas_, format_, got.count,
                 static_cast<char*>(out[0]) + size_t{1} * made * item_);
      made += got.count;
    }
    return made;
  }

  void mark(const Transfer& got, uint64_t item) {
    std::deque<Break> breaks;
    if (got.time) {
      std::vector<gr::tag_t> stamp(1);
      stamp[0].offset = item, stamp[0].key = rx_time_;
      stamp[0].value = pmt::make_tuple(pmt::from_uint64(got.time->seconds),
                                       pmt::from_double(got.time->fraction));
      gaps_.find(stamp, breaks);
      if (!announced_) update([&](RadioStatus& now) { now.start = *got.time; });
      if (!std::exchange(announced_, true) || !breaks.empty()) add_item_tag(0, stamp[0]);
    } else if (got.fell_behind && item > 0) {
      breaks.push_back({item, std::nullopt}), gaps_.forget();
    }
    for (const Break& place : breaks) add_item_tag(0, tag_of(place));
    // Across a gap of known length the samples keep the time.
    if (item == first_item_ || (!breaks.empty() && !breaks[0].missing)) {
      const double own = got.time ? got.time->seconds + got.time->fraction : 0;
      const double time = is_unix_time(own) ? own : unix_time_now() - got.count / rate_;
      add_item_tag(0, item, unix_time_key(), pmt::from_double(time));
    }
    if (!breaks.empty()) d_logger->warn("the radio overflowed");
    update([&](RadioStatus& now) {
      now.stamped = announced_, now.lapses += breaks.size();
      if (!breaks.empty()) now.samples_lost += breaks[0].missing.value_or(0);
    });
  }

  const int antennas_, item_;
  const SampleFormat format_;
  const double rate_;
  const pmt::pmt_t rx_time_ = pmt::mp("rx_time");
  Scratch scratch_;
  GapFinder gaps_;
  bool announced_ = false;
  uint64_t first_item_ = 0;
};

class radio_sink : public radio_block {
 public:
  radio_sink(std::shared_ptr<RadioStream> stream, gr::block_sptr radio, int channels, double rate,
             std::optional<Timing> timing)
      : radio_block("mamimo_radio_sink", {channels * int{sizeof(Complex)}}, {}, stream, radio),
        channels_(channels),
        rate_(rate),
        timing_(timing),
        scratch_(channels, sizeof(Complex)) {
    update([&](RadioStatus& now) { now.stamped = timing.has_value(); });
  }

  void forecast(int, gr_vector_int& required) override { required[0] = 1; }

  bool stop() override {
    const auto input = detail()->input(0);
    const bool at_end = input->done() && input->items_available() == 0 && error().empty();
    while (at_end && Clock::now() < empty_at_ + 100ms &&
           !boost::this_thread::interruption_requested()) {
      std::this_thread::sleep_for(5ms);
    }
    return radio_block::stop();
  }

 private:
  // How long before its time the first sample goes to the radio.
  static constexpr double kHeadStart = 0.5;
  // The errors of one lapse come in a flood, and from gr-uhd up to 0.1 s late.
  static constexpr auto kOneLapse = 150ms;

  static Clock::duration span(double seconds) {
    return std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(seconds));
  }

  void before_opening() override {
    if (timing_) std::tie(start_.seconds, start_.fraction) = timing_->begin();
    position_ = resume_ = 0;
  }

  void on_event(const std::string& text) override {
    const auto has = [&](const char* word) { return text.find(word) != std::string::npos; };
    if (has("underflow") || has("time_error")) count_lapse();
    if (has("seq_error")) {
      update(
          [](RadioStatus& now) { ++now.troubles, now.trouble = "packets to the radio were lost"; });
    }
  }

  void count_lapse() {
    const Clock::time_point before = std::exchange(lapsed_at_, Clock::now());
    behind_ = true;
    if (lapsed_at_ - before < kOneLapse) return;
    d_logger->warn("the radio ran out of samples");
    update([](RadioStatus& now) { ++now.lapses; });
  }

  // Waits for a start that is far off, or passes over the samples whose time has gone.
  void find_place() {
    double elapsed = timing_->elapsed();
    for (; elapsed < -kHeadStart; elapsed = timing_->elapsed()) {
      boost::this_thread::interruption_point();
      std::this_thread::sleep_for(20ms);
    }
    resume_ = std::max(0.0, std::ceil(elapsed * rate_));
    if (resume_ > position_) count_lapse();
    empty_at_ = Clock::now() + span(std::max(0.0, position_ / rate_ - elapsed));
    behind_ = false;
  }

  int step(int, const gr_vector_int& available, const gr_vector_const_void_star& in,
           const gr_vector_void_star&) override {
    if ((open() || behind_) && timing_) find_place();
    int count = std::min(available[0], scratch_.count);
    if (position_ < resume_) {
      count = std::min<int64_t>(available[0], resume_ - position_);
      update([&](RadioStatus& now) { now.samples_lost += count; });
    } else {
      count = send(static_cast<const Complex*>(in[0]), count);
    }
    position_ += count;
    consume_each(count);
    return 0;
  }

  int send(const Complex* vectors, int count) {
    for (int channel = 0; channel < channels_; ++channel) {
      Complex* const own = static_cast<Complex*>(scratch_.buffers[channel]);
      for (int n = 0; n < count; ++n) own[n] = vectors[n * channels_ + channel];
    }
    std::optional<RadioTime> time;
    if (timing_) {
      const double whole = std::floor(position_ / rate_);
      const double fraction = start_.fraction + (position_ - whole * rate_) / rate_;
      const double carry = std::floor(fraction);
      time = RadioTime{start_.seconds + int64_t(whole + carry), fraction - carry};
    }
    const Transfer sent =
        transfer([&] { return stream_->write(scratch_.buffers.data(), count, time); }, true);
    if (sent.fell_behind) count_lapse();
    // The radio's clock drifts against ours, and no radio holds more than this.
    const Clock::time_point now = Clock::now();
    empty_at_ = std::min(std::max(empty_at_, now) + span(sent.count / rate_), now + 2s);
    return sent.count;
  }

  const int channels_;
  const double rate_;
  const std::optional<Timing> timing_;
  Scratch scratch_;
  RadioTime start_;
  int64_t position_ = 0, resume_ = 0;
  bool behind_ = false;
  Clock::time_point empty_at_, lapsed_at_;
};

}  // namespace

std::shared_ptr<radio_block> make_radio_source(std::shared_ptr<RadioStream> stream,
                                               gr::block_sptr radio, int antennas,
                                               SampleFormat format, double sample_rate) {
  return gnuradio::make_block_sptr<radio_source>(stream, radio, antennas, format, sample_rate);
}

std::shared_ptr<radio_block> make_radio_sink(std::shared_ptr<RadioStream> stream,
                                             gr::block_sptr radio, int channels, double sample_rate,
                                             std::optional<Timing> timing) {
  return gnuradio::make_block_sptr<radio_sink>(stream, radio, channels, sample_rate, timing);
}

}  // namespace gr::mamimo
