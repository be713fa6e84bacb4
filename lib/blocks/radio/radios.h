// The blocks between a flowgraph's vectors and a radio's channels.
#pragma once

#include <chrono>
#include <functional>

#include "blocks/blocks.h"
#include "blocks/radio/radio_stream.h"

namespace gr::mamimo {

struct RadioStatus {
  int64_t samples = 0;
  int64_t lapses = 0;        // overflows or underflows
  int64_t samples_lost = 0;  // in those, as far as the radio's clock tells
  int64_t troubles = 0;      // other errors that the stream got over
  std::string trouble;       // the last of them
  bool started = false;      // whether the driver has opened the stream
  bool waiting = false;      // whether the block is waiting for the driver
  bool stamped = false;      // whether the samples have times
  RadioTime start;           // of a source's first sample, if they do
};

// Opens the stream in its own thread, so that no failure or hang of the driver holds up the start
// of the flowgraph. Messages to `command` or `cmd` go to GNU Radio's block `radio`, whose
// `async_msgs` leave here.
class radio_block : public block {
 public:
  RadioStatus status() const;
  // Ends a source after so many samples. Call it before the flowgraph starts.
  void stop_after(uint64_t samples) { limit_ = samples; }
  // For a simulated radio that waits for its readers. Call it before the flowgraph starts.
  void run_unpaced() { keeps_time_ = false; }
  bool keeps_time() const { return keeps_time_; }
  bool stop() override;

 protected:
  using Clock = std::chrono::steady_clock;
  radio_block(const std::string& name, std::vector<int> in_bytes, std::vector<int> out_bytes,
              std::shared_ptr<RadioStream> stream, gr::block_sptr radio);
  // Opens the stream if need be, and returns whether it did.
  bool open();
  virtual void before_opening() {}
  // Repeats a read or a write until it moves samples. Throws after a second of
  // errors or, with `limit_silence`, of time-outs.
  Transfer transfer(const std::function<Transfer()>& attempt, bool limit_silence);
  virtual void on_event(const std::string& /*text*/) {}
  template <class Change>
  void update(Change change) {
    const std::lock_guard lock(mutex_);
    change(status_);
  }

  const std::shared_ptr<RadioStream> stream_;
  uint64_t limit_ = UINT64_MAX;
  bool keeps_time_ = true;

 private:
  const gr::block_sptr radio_;
  const pmt::pmt_t events_ = pmt::mp("async_msgs"), inbox_ = pmt::mp("radio_events");
  bool open_ = false;
  mutable std::mutex mutex_;
  RadioStatus status_;
};

// Antenna vectors, with `rx_time` and `unix_time` at the start and after each gap, and the tags of
// gaps.h.
std::shared_ptr<radio_block> make_radio_source(std::shared_ptr<RadioStream> stream,
                                               gr::block_sptr radio, int antennas,
                                               SampleFormat format, double sample_rate);

// Ties a transmission to the radio's clock: sample n leaves at the start + n / sample rate, or is
// dropped if it comes too late for that.
struct Timing {
  std::function<std::pair<int64_t, double>()> begin;  // chooses the start: seconds and fraction
  std::function<double()> elapsed;                    // seconds since the start on that clock
};

// Takes cf32 vectors of channels. At the end of its input it waits until all has left the radio.
std::shared_ptr<radio_block> make_radio_sink(std::shared_ptr<RadioStream> stream,
                                             gr::block_sptr radio, int channels, double sample_rate,
                                             std::optional<Timing> timing);

}  // namespace gr::mamimo
