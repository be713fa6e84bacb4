// Publishes PDUs, and bounds what waits at each consumer. GNU Radio's own queues have no bound.
#pragma once

#include <gnuradio/block.h>

#include <atomic>
#include <set>

namespace gr::mamimo {

class Outbox {
 public:
  explicit Outbox(gr::block& owner) : owner_(owner) {}

  // A consumer whose queue is full loses its oldest PDUs, and the others lose nothing. If the
  // owner `may_wait`, that happens only once the consumer has taken none for ten seconds.
  void publish(const pmt::pmt_t& port, const std::vector<pmt::pmt_t>& pdus, bool may_wait = true);
  // Any thread may ask.
  int64_t dropped() const { return dropped_; }

 private:
  void make_room(gr::basic_block& consumer, const pmt::pmt_t& port, size_t most, bool may_wait);

  gr::block& owner_;
  double mean_bytes_ = 0;
  std::set<long> stuck_;  // by unique_id
  std::atomic<int64_t> dropped_{0};
};

}  // namespace gr::mamimo
