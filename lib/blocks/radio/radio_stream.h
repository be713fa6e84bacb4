// A radio's stream of samples, whichever driver carries it.
#pragma once

#include <gnuradio/block.h>

#include <optional>

#include "kernels/stages/stages.h"

namespace gr::mamimo {

struct RadioTime {
  int64_t seconds = 0;
  double fraction = 0;
};

// What came of one read or write. With no samples and no trouble, the driver timed out.
struct Transfer {
  int count = 0;
  std::optional<RadioTime> time;  // of the first sample read
  bool fell_behind = false;       // an overflow, an underflow or a late packet
  std::string trouble;            // any other error, in the driver's words
};

// One thread uses it. Every call may throw, with the driver's words.
class RadioStream {
 public:
  virtual ~RadioStream() = default;
  virtual void open() = 0;
  // Also ends a transmission.
  virtual void close() = 0;
  // There is a buffer for each channel.
  virtual Transfer read(void* const* buffers, int count) = 0;
  // The samples are cf32. With a time, the first leaves then, or not at all.
  virtual Transfer write(const void* const* buffers, int count, std::optional<RadioTime> time) = 0;
};

// Runs gr-uhd's source or sink outside the scheduler, which hangs if a block's start() throws. What
// that block would log becomes trouble.
std::shared_ptr<RadioStream> make_hosted_stream(gr::block_sptr radio, int channels, bool sends);

// The device that gr-soapy has opened, through SoapySDR itself. gr-soapy 3.10 cannot send at a
// time, drops the time stamps that show a silent overflow, ignores a stream that fails to
// start, and refuses the rates and the tuning arguments that a driver takes but does not list.
class SoapyDevice {
 public:
  virtual ~SoapyDevice() = default;
  virtual std::string driver() = 0;
  virtual std::string read_sensor(const std::string& name) = 0;
  virtual void set_rate(bool sends, size_t channel, double rate) = 0;
  // With the oscillator so many Hz from the centre, if the driver sees to that.
  virtual void tune(bool sends, size_t channel, double frequency, double offset) = 0;
  // Sets the stream up ahead of time; the next stream() takes it over.
  virtual void prepare(int channels, bool sends, SampleFormat format) = 0;
  virtual std::shared_ptr<RadioStream> stream(int channels, bool sends, SampleFormat format) = 0;
};

// `library` is a loaded shared object that links to SoapySDR.
std::shared_ptr<SoapyDevice> open_soapy_device(const std::string& library,
                                               const std::string& arguments);

// Hands a message to the handler of a block that is in no flowgraph.
void dispatch(gr::block& radio, const pmt::pmt_t& port, const pmt::pmt_t& message);

}  // namespace gr::mamimo
