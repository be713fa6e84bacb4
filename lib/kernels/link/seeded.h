// Pseudo-random payloads, and the bit errors of a receiver that knows only their seed.
#pragma once

#include "kernels/link/framing.h"

namespace gr::mamimo {

// What `user` sends in frame `number` of the stream `seed`.
void seeded_payload(uint64_t seed, uint64_t number, int user, int bits, Bytes& payload);

// The generator can be run backwards, so any 8 aligned bytes without an error give the number of
// the sender's frame. Between such finds, that number moves in step with the receiver's own.
class BitErrorCounter {
 public:
  BitErrorCounter(uint64_t seed, int user) : seed_(seed), user_(user) {}

  void take(int64_t frame, int bits, const Bytes& payload);

  struct Totals {
    int64_t blocks = 0, blocks_equal = 0, bits = 0, bit_errors = 0;
    // Blocks before the first that resembles the stream, or after the last. They are in no total.
    int64_t unmatched = 0;
  };
  const Totals& totals() const { return totals_; }

 private:
  int64_t errors_against(int64_t number, int bits, const Bytes& payload);
  std::optional<int64_t> number_in(const Bytes& payload) const;

  uint64_t seed_;
  int user_;
  int64_t ahead_ = 0;  // the sender's frame number less the receiver's
  Totals totals_, outage_;
  Bytes expected_;
};

}  // namespace gr::mamimo
