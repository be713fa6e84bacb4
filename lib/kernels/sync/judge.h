// Decodes a frame on trial. Blocks that pass are the best evidence for where a frame lies.
#pragma once

#include "kernels/chain/chain.h"
#include "kernels/sync/stretch.h"

namespace gr::mamimo {

struct Verdict {
  int blocks = 0, passed = 0;
  double sinr_db = 0;  // the best block's

  // Single blocks flip at the threshold, so the SINR must not contradict them.
  bool beats(const Verdict& other) const {
    if (!other.passed) return passed;
    return passed >= other.passed && sinr_db > other.sinr_db + (passed > other.passed ? 0 : 1);
  }
};

class Judge {
 public:
  // Without a chain, as for uncoded frames, it finds no blocks. `trim` must outlive it.
  Judge(std::shared_ptr<Chain> chain, const Trim& trim) : chain_(chain), trim_(trim) {}

  // The frame starts `lead` samples before its centre. Each block is decoded without HARQ.
  Verdict hear(const Stretch& stretch, const Place& place, double lead) {
    if (!chain_ || place.slot < 0) return {};
    Allocator& allocator = chain_->allocator();
    const Grants grants = allocator.grants_in(place.slot);
    if (allocator.idle(grants)) return {};
    const AllocationPtr allocation = allocator.allocate(place.slot, grants);
    const int slot = place.slot % chain_->frame().period, length = chain_->frame().lengths[slot];
    corrector_.demodulate(
        stretch, {std::llround(place.centre - lead), 0, slot, length, {trim_, place.frequency, 0}},
        chain_->demodulator(*allocation), grid_);
    chain_->receive(grid_, *allocation);
    Verdict verdict;
    for (const TransportBlock& block : chain_->blocks()) {
      if (!verdict.blocks++ || block.sinr_db > verdict.sinr_db) verdict.sinr_db = block.sinr_db;
      verdict.passed += block.crc.value_or(false);
    }
    return verdict;
  }

 private:
  const std::shared_ptr<Chain> chain_;
  const Trim& trim_;
  Corrector corrector_;
  Rows grid_;
};

}  // namespace gr::mamimo
