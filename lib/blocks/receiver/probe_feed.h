// The message port `probe`, on which a block shows each frame's symbols and channel to the probes
// (probes.h). It costs nothing unless something is connected.
#pragma once

#include <deque>

#include "blocks/blocks.h"
#include "kernels/chain/chain.h"

namespace gr::mamimo {

struct Snapshot {
  AllocationPtr allocation;
  std::vector<Symbols> symbols;     // [assignment]; empty from an estimator
  std::vector<Estimate> estimates;  // [band]; empty if the receiver shows none
};

// What a message holds. Use atomic_load: the sender empties those that have waited too long.
using SnapshotSlot = std::shared_ptr<const Snapshot>;
using Parcel = std::shared_ptr<SnapshotSlot>;

const pmt::pmt_t& probe_port();

class ProbeFeed {
 public:
  explicit ProbeFeed(gr::basic_block& owner);

  // Any thread may call it, after the chain's work on a frame. Null if nothing is connected.
  SnapshotSlot take(Chain& chain, AllocationPtr allocation) const;
  // For the owner's thread. It passes over null.
  void send(SnapshotSlot snapshot);

 private:
  gr::basic_block& owner_;
  std::deque<std::pair<std::weak_ptr<SnapshotSlot>, size_t>> unread_;  // with their bytes
  size_t unread_bytes_ = 0;
};

}  // namespace gr::mamimo
