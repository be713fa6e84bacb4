#include "blocks/receiver/probe_feed.h"

namespace gr::mamimo {
namespace {

// GNU Radio keeps all messages for a probe that is slow, or that has ended.
constexpr size_t kMostUnreadBytes = 128 << 20;

size_t bytes_held(const Snapshot& snapshot) {
  size_t floats = 0;
  for (const Symbols& own : snapshot.symbols) floats += 3 * own.real.size() + own.llrs.size();
  for (const Estimate& own : snapshot.estimates)
    floats += size_t{2} * own.rows.count() * own.rows.padded();
  return floats * sizeof(float);
}

}  // namespace

const pmt::pmt_t& probe_port() {
  static const pmt::pmt_t port = pmt::mp("probe");
  return port;
}

ProbeFeed::ProbeFeed(gr::basic_block& owner) : owner_(owner) {
  owner.message_port_register_out(probe_port());
}

SnapshotSlot ProbeFeed::take(Chain& chain, AllocationPtr allocation) const {
  if (!pmt::is_pair(owner_.message_subscribers(probe_port())) || allocation->bands.empty())
    return nullptr;
  std::vector<Estimate> estimates =
      chain.shown_estimates(*allocation).value_or(std::vector<Estimate>());
  return std::make_shared<Snapshot>(Snapshot{allocation, chain.symbols(), std::move(estimates)});
}

void ProbeFeed::send(SnapshotSlot snapshot) {
  if (!snapshot) return;
  while (!unread_.empty() &&
         (unread_.front().first.expired() || unread_bytes_ > kMostUnreadBytes)) {
    if (const Parcel oldest = unread_.front().first.lock())
      std::atomic_store(oldest.get(), SnapshotSlot());
    unread_bytes_ -= unread_.front().second;
    unread_.pop_front();
  }
  const Parcel parcel = std::make_shared<SnapshotSlot>(std::move(snapshot));
  unread_bytes_ += unread_.emplace_back(parcel, bytes_held(**parcel)).second;
  owner_.message_port_pub(probe_port(), pmt::make_any(parcel));
}

}  // namespace gr::mamimo
