#include "blocks/outbox.h"

#include <gnuradio/block_registry.h>

#include <boost/thread/thread.hpp>
#include <thread>

namespace gr::mamimo {

constexpr double kConsumerBytes = 32 << 20;
constexpr double kMetadataBytes = 2048;  // about what a PDU's dict takes
constexpr std::chrono::seconds kConsumerPatience{10};

void Outbox::publish(const pmt::pmt_t& port, const std::vector<pmt::pmt_t>& pdus, bool may_wait) {
  for (const pmt::pmt_t& pdu : pdus) {
    const double bytes = kMetadataBytes + pmt::length(pmt::cdr(pdu));
    mean_bytes_ += (bytes - mean_bytes_) / (mean_bytes_ ? 256 : 1);
    owner_.message_port_pub(port, pdu);
  }
  if (pdus.empty()) return;
  for (pmt::pmt_t rest = owner_.message_subscribers(port); pmt::is_pair(rest);
       rest = pmt::cdr(rest)) {
    const auto consumer = global_block_registry.block_lookup(pmt::caar(rest));
    make_room(*consumer, pmt::cdar(rest), kConsumerBytes / mean_bytes_, may_wait);
  }
}

void Outbox::make_room(gr::basic_block& consumer, const pmt::pmt_t& port, size_t most,
                       bool may_wait) {
  // nmsgs takes no lock, so a single reading can be torn.
  const auto queued = [&] { return std::min(consumer.nmsgs(port), consumer.nmsgs(port)); };
  if (queued() <= most / 2) stuck_.erase(consumer.unique_id());
  auto moved = std::chrono::steady_clock::now();
  for (size_t now = queued(), before = now; now > most; before = now, now = queued()) {
    if (!may_wait || stuck_.count(consumer.unique_id())) {
      consumer.delete_head_nowait(port);
      if (dropped_++ == 0)
        gr::logger(owner_.alias()).warn("{:s} is too slow, and loses PDUs", consumer.alias());
    } else if (boost::this_thread::interruption_requested()) {
      return;
    } else {
      if (now < before) moved = std::chrono::steady_clock::now();
      if (std::chrono::steady_clock::now() - moved > kConsumerPatience)
        stuck_.insert(consumer.unique_id());
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  }
}

}  // namespace gr::mamimo
