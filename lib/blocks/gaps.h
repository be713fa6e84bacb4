// Turns the tags of a stream into the samples that are missing from it.
#pragma once

#include <gnuradio/block.h>

#include <deque>
#include <optional>

namespace gr::mamimo {

// A place where the samples do not follow each other.
struct Break {
  uint64_t item;                   // the first after it
  std::optional<int64_t> missing;  // nothing: what follows is unrelated, as a new recording is
};

// The tag that says so: `samples_missing` with their number, or `recording_start`.
gr::tag_t tag_of(const Break& place);

// Reads the tags of breaks, and `rx_time` as UHD and Soapy make it: whole seconds and their
// fraction.
class GapFinder {
 public:
  explicit GapFinder(double sample_rate) : rate_(sample_rate) {}

  // The tags must follow those of the call before.
  void find(std::vector<gr::tag_t>& tags, std::deque<Break>& breaks);
  // Or, after this, they may belong to a new stream.
  void forget() { last_.reset(); }

 private:
  struct Stamp {
    uint64_t item, seconds;
    double fraction;
  };
  std::optional<int64_t> missing_before(const gr::tag_t& rx_time);

  double rate_;
  std::optional<Stamp> last_;
};

}  // namespace gr::mamimo
