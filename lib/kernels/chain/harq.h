// Links the transmissions of a transport block, which may be received on different threads.
#pragma once

#include <future>
#include <list>
#include <map>

#include "kernels/coding/transport.h"
#include "kernels/stages/grant.h"

namespace gr::mamimo {

// What is known of a transport block after a transmission: its payload, or else its soft bits.
struct HarqState {
  bool passed = false;
  std::vector<uint8_t> payload;
  SoftBits soft;       // from the first passes alone, so that the feedback can lose no block
  SoftBits cancelled;  // from the last try, mostly with other users cancelled; may be empty
};
using HarqPtr = std::shared_ptr<const HarqState>;

// One transmission's place in that chain.
struct HarqLink {
  std::shared_future<HarqPtr> earlier;  // not valid for the first transmission that is received
  std::promise<HarqPtr> result;

  // For a transmission that is not received. It waits for the earlier one.
  void skip() { result.set_value(earlier.valid() ? earlier.get() : nullptr); }
};

// Holds one block for each RNTI and process. When they could take more than `most_bytes`, or are
// more than 4096, it forgets the oldest. That depends on the grants alone.
class HarqTable {
 public:
  explicit HarqTable(size_t most_bytes = size_t{256} << 20) : most_bytes_(most_bytes) {}

  // Grants come in the order of their slots, from one thread. If the slots start again, so does it.
  HarqLink admit(const Grant& grant);
  std::vector<HarqLink> admit(const Grants& grants);
  void clear();
  size_t bytes() const { return bytes_; }

 private:
  using Key = std::pair<int, int>;
  struct Entry {
    Key key;
    int block, payload_bits;
    size_t bytes;
    std::shared_future<HarqPtr> state;
  };
  void forget(std::list<Entry>::iterator entry);

  size_t most_bytes_;
  size_t bytes_ = 0;
  int slot_ = 0;
  std::list<Entry> entries_;  // the oldest first
  std::map<Key, std::list<Entry>::iterator> index_;
};

}  // namespace gr::mamimo
