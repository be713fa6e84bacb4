#include "kernels/nr/grant_map.h"

#include <cmath>
#include <utility>

#include "kernels/nr/sequences.h"

namespace gr::mamimo {

void GrantMap::make(const NrTables& tables, const Grant& grant, int slots_in_frame) {
  grant_ = grant;
  make_pilots(tables, grant.slot % slots_in_frame);
  place_control();
  make_runs();
  make_transport(tables);
}

void GrantMap::make_pilots(const NrTables& tables, int slot) {
  const Grant& g = grant_;
  const int count = g.dmrs_count();
  pilots_.assign(static_cast<size_t>(g.layers) * count * g.width(), 0);
  for (int index = 0; index < count; ++index) {
    dmrs_sequence(tables, g, slot, g.dmrs_symbol(index), sequence_);
    for (int layer = 0; layer < g.layers; ++layer) {
      const bool flipped = g.port(layer) / (2 * g.groups()) && index % g.dmrs_length;
      const float even = std::sqrt(float(g.cdm_groups)) * (flipped ? -1 : 1);
      const float odd = g.port(layer) % 2 ? -even : even;
      const int group = g.group_of(layer), second = g.comb(0, 1), step = g.comb(0, 2);
      Complex* to = &pilots_[(layer * count + index) * g.width() + g.comb(group, 0)];
      for (size_t n = 0, k = 0; n < sequence_.size(); n += 2, k += step) {
        to[k] = even * sequence_[n], to[k + second] = odd * sequence_[n + 1];
      }
    }
  }
}

// Fills whole symbols, and spreads what is left evenly over the next one.
template <class Among>
void GrantMap::spread(int count, int first_symbol, Among among, Use use) {
  for (int symbol = first_symbol; count > 0 && symbol < grant_.end_symbol(); ++symbol) {
    if (grant_.has_dmrs_in(symbol)) continue;
    Use* const row = &uses_[symbol * grant_.width()];
    places_.clear();
    for (int k = 0; k < grant_.width(); ++k) {
      if (among(row[k])) places_.push_back(k);
    }
    const int free = places_.size(), taken = std::min(count, free),
              step = std::max(1, free / count);
    for (int i = 0; i < taken; ++i) row[places_[i * step]] = use;
    count -= taken, controlled_ |= 1 << symbol;
  }
}

void GrantMap::place_control() {
  const Grant& g = grant_;
  uses_.clear(), controlled_ = 0;
  if (!(g.ack_places || g.csi1_places || g.csi2_places)) return;
  uses_.assign(kSlotSymbols * g.width(), kData);
  const auto is_data = [](Use use) { return use == kData; };
  const int late = g.dmrs_symbol(0);
  if (g.reserved_places) {
    spread(g.reserved_places, late, is_data, kReserved);
    spread(g.ack_places, late, [](Use use) { return use == kReserved; }, kErased);
  } else {
    spread(g.ack_places, late, is_data, kControl);
  }
  spread(g.csi1_places, g.first_symbol, is_data, kControl);
  spread(g.csi2_places, g.first_symbol, [](Use use) { return use != kControl; }, kControl);
}

void GrantMap::make_runs() {
  const Grant& g = grant_;
  runs_.clear(), control_.clear(), skips_.clear(), version_.erased.clear();
  const auto extend = [](std::vector<DataRun>& runs, int symbol, int k) {
    const bool joins =
        !runs.empty() && runs.back().symbol == symbol && runs.back().first + runs.back().count == k;
    joins ? void(++runs.back().count) : runs.push_back({symbol, k, 1});
  };
  int elements = 0, skipped = 0;
  for (int symbol = g.first_symbol; symbol < g.end_symbol(); ++symbol) {
    if (!g.has_data_in(symbol)) continue;
    const bool beside_dmrs = g.has_dmrs_in(symbol);
    if (!beside_dmrs && !(controlled_ >> symbol & 1)) {
      runs_.push_back({symbol, 0, g.width()}), elements += g.width();
      skips_.push_back(std::exchange(skipped, 0));
      continue;
    }
    for (int k = 0; k < g.width(); ++k) {
      if (beside_dmrs && g.group_at(k) < g.cdm_groups) continue;
      const Use use = uses_.empty() ? kData : uses_[symbol * g.width() + k];
      if (use == kControl || use == kErased) extend(control_, symbol, k);
      if (use == kControl) {
        ++skipped;
        continue;
      }
      for (int layer = 0; use == kErased && layer < g.layers; ++layer) {
        version_.erased.push_back(elements * g.layers + layer);
      }
      extend(runs_, symbol, k), ++elements;
      if (skips_.size() < runs_.size()) skips_.push_back(skipped), skipped = 0;
    }
  }
  transport_.places = elements * g.layers;
}

void GrantMap::make_transport(const NrTables& tables) {
  const Grant& g = grant_;
  Transport& t = transport_;
  const int bits = t.bits_per_symbol = g.bits_per_symbol, places = t.places;
  t.payload_bits = g.payload_bits, t.message_bits = g.message_bits;
  t.coded = true, t.crc_bits = g.payload_bits > 3824 ? 24 : 16;
  t.runs = {{0, 0, places}};
  t.code = tables.codes[g.base_graph - 1][g.lifting];
  const int share = places / g.layers / g.code_blocks, longer = places / g.layers % g.code_blocks;
  t.block_places.assign(g.code_blocks - longer, share * g.layers);
  t.block_places.resize(g.code_blocks, (share + 1) * g.layers);
  version_.start = g.buffer_start, version_.buffer = g.buffer_bits;

  // The sequence runs on over the control information. 24 bits hold whole symbols of any size.
  GoldSequence sequence(g.scrambler);
  flips_.resize(places);
  uint8_t* next = flips_.data();
  const int each = 24 / bits;
  for (size_t run = 0; run < runs_.size(); ++run) {
    sequence.skip(skips_[run] * g.layers * bits);
    for (int left = runs_[run].count * g.layers; left > 0; left -= each) {
      const int count = std::min(left, each);
      uint32_t word = sequence.take(count * bits);
      for (int i = 0; i < count; ++i, word >>= bits) *next++ = word;
    }
  }
  t.scrambling.resize(static_cast<size_t>(places) * bits);
  for (int bit = 0; bit < bits; ++bit) {
    const uint8_t* const __restrict from = flips_.data(), mask = 1 << bit;
    int8_t* const __restrict to = &t.scrambling[static_cast<size_t>(bit) * places];
    for (int i = 0; i < places; ++i) to[i] = from[i] & mask ? -1 : 0;
  }
}

}  // namespace gr::mamimo
