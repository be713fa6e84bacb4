#include "kernels/nr/sequences.h"

#include <cmath>

namespace gr::mamimo {
namespace {

void gold_dmrs(const Grant& grant, int slot, int symbol, std::vector<Complex>& values) {
  const uint32_t time = kSlotSymbols * slot + symbol + 1, identity = grant.dmrs_id;
  GoldSequence bits((time * (2 * identity + 1) << 17) + 2 * identity + grant.n_scid);
  bits.skip(2 * (kBlockSubcarriers * grant.common_rb + grant.first()) / grant.groups());
  constexpr float kPart[2] = {M_SQRT1_2, -M_SQRT1_2};
  for (size_t n = 0; n < values.size(); n += 2) {
    const uint32_t four = bits.take(4);
    values[n] = {kPart[four & 1], kPart[four >> 1 & 1]};
    values[n + 1] = {kPart[four >> 2 & 1], kPart[four >> 3]};
  }
}

int prime_below(int bound) {
  for (int candidate = bound - 1;; --candidate) {
    int divisor = 2;
    while (divisor * divisor <= candidate && candidate % divisor) ++divisor;
    if (divisor * divisor > candidate) return candidate;
  }
}

void low_papr_dmrs(const NrTables& tables, const Grant& grant, int slot, int symbol,
                   std::vector<Complex>& values) {
  const int length = values.size();
  const int time = kSlotSymbols * slot + symbol - grant.dmrs_index(symbol) % grant.dmrs_length;
  int group = grant.dmrs_id, number = 0;
  if (grant.hopping == Hopping::group) {
    GoldSequence bits(grant.dmrs_id / 30);
    bits.skip(8 * time);
    group += bits.take(8);
  } else if (grant.hopping == Hopping::sequence && length >= 72) {
    GoldSequence bits(grant.dmrs_id);
    bits.skip(time);
    number = bits.take(1);
  }
  group %= 30;
  const auto phasor = [](int64_t steps, int in_half_turn) {
    return std::polar(1.0f, float(M_PI) * (steps % (2 * in_half_turn)) / in_half_turn);
  };
  if (length < 30) {
    const int* phases = &tables.low_papr_phases[60 * group + 3 * grant.rbs * (grant.rbs - 1)];
    for (int n = 0; n < length; ++n) values[n] = phasor(phases[n], 4);
  } else if (length == 30) {
    for (int n = 0; n < length; ++n) values[n] = phasor(-(group + 1) * (n + 1) * (n + 2), 31);
  } else {
    const int prime = prime_below(length), halves = 2 * prime * (group + 1) / 31;
    const int64_t root = (halves + 1) / 2 + (halves % 2 ? -number : number);
    for (int n = 0; n < length; ++n)
      values[n] = phasor(-root * (n % prime) * (n % prime + 1), prime);
  }
}

}  // namespace

void dmrs_sequence(const NrTables& tables, const Grant& grant, int slot, int symbol,
                   std::vector<Complex>& values) {
  values.resize(grant.width() / grant.groups());
  if (grant.precoded) return low_papr_dmrs(tables, grant, slot, symbol, values);
  gold_dmrs(grant, slot, symbol, values);
}

}  // namespace gr::mamimo
