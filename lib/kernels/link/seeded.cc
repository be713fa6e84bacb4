#include "kernels/link/seeded.h"

#include <cmath>

#include "kernels/core/random.h"

namespace gr::mamimo {
namespace {

// Of an odd number, modulo 2^64, by Newton's method.
constexpr uint64_t inverse_of(uint64_t odd) {
  uint64_t inverse = odd;
  for (int step = 0; step < 5; ++step) inverse *= 2 - odd * inverse;
  return inverse;
}

constexpr uint64_t kStep = 0x9E3779B97F4A7C15;

// The seed for which random_word(seed, index) is `word`.
constexpr uint64_t seed_of(uint64_t word, uint64_t index) {
  uint64_t x = (word ^ word >> 31 ^ word >> 62) * inverse_of(0x94D049BB133111EB);
  x = (x ^ x >> 27 ^ x >> 54) * inverse_of(0xBF58476D1CE4E5B9);
  return (x ^ x >> 30 ^ x >> 60) - (index + 1) * kStep;
}
static_assert(seed_of(random_word(2026, 15), 15) == 2026);

// A word with errors gives a number below this once in 2^28 times, and the comparison then fails.
constexpr uint64_t kMostFrames = uint64_t{1} << 36;

}  // namespace

void seeded_payload(uint64_t seed, uint64_t number, int user, int bits, Bytes& payload) {
  payload.resize((bits + 7) / 8);
  const uint64_t key = random_word(random_word(~seed, number), user);
  uint64_t word = 0;
  for (size_t i = 0; i < payload.size(); ++i, word >>= 8) {
    if (i % 8 == 0) word = random_word(key, i);
    payload[i] = word;
  }
  if (bits % 8) payload.back() &= 0xFF << (8 - bits % 8);
}

int64_t BitErrorCounter::errors_against(int64_t number, int bits, const Bytes& payload) {
  seeded_payload(seed_, number, user_, bits, expected_);
  int64_t errors = 0;
  for (size_t i = 0; i < expected_.size(); ++i) {
    if (expected_[i] != payload[i]) errors += __builtin_popcount(expected_[i] ^ payload[i]);
  }
  return errors;
}

std::optional<int64_t> BitErrorCounter::number_in(const Bytes& payload) const {
  for (size_t first = 0; first + 8 <= payload.size(); first += 8) {
    uint64_t word = 0;
    for (int i = 0; i < 8; ++i) word |= uint64_t{payload[first + i]} << 8 * i;
    const uint64_t frame_key = seed_of(seed_of(word, first), user_);
    const uint64_t number = (seed_of(frame_key, 0) - ~seed_) * inverse_of(kStep);
    if (number < kMostFrames) return number;
  }
  return {};
}

void BitErrorCounter::take(int64_t frame, int bits, const Bytes& payload) {
  // Five deviations fewer errors than chance gives.
  const auto resembles = [&](int64_t errors) {
    return errors == 0 || errors < 0.5 * bits - 2.5 * std::sqrt(bits);
  };
  int64_t errors = errors_against(frame + ahead_, bits, payload);
  if (const auto number = resembles(errors) ? std::nullopt : number_in(payload)) {
    const int64_t fewer = errors_against(*number, bits, payload);
    if (fewer < errors) errors = fewer, ahead_ = *number - frame;
  }
  if (!resembles(errors)) {
    ++totals_.unmatched;
    if (totals_.blocks) ++outage_.blocks, outage_.bits += bits, outage_.bit_errors += errors;
    return;
  }
  totals_.unmatched -= outage_.blocks;
  totals_.blocks += 1 + outage_.blocks, totals_.blocks_equal += errors == 0;
  totals_.bits += bits + outage_.bits, totals_.bit_errors += errors + outage_.bit_errors;
  outage_ = {};
}

}  // namespace gr::mamimo
