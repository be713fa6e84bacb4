#include "kernels/nr/grant_map.h"

#include <cmath>
#include <utility>

#include "kernels/nr/sequences.h"

namespace gr::mamimo {

GrantMap::GrantMap(const NrTables& tables, Allocation& allocation)
    : tables_(tables), allocation_(allocation) {
  allocation.sequence.assign(allocation.frame->places(), 0);
}

void GrantMap::run(const Grant& grant, Layout& layout, Transmission& sent) {
  grant_ = grant;
  const auto transport = std::make_shared<Transport>();
  make_layers(layout, sent.first_layer);
  place_control();
  make_runs(*transport, sent);
  make_transport(*transport);
  sent.transport = transport;
  sent.version.start = grant.buffer_start;
  sent.version.buffer = grant.buffer_bits;
}

void GrantMap::make_layers(Layout& layout, int first_layer) {
  const Grant& g = grant_;
  std::vector<std::vector<int>> clusters(g.clusters());
  for (int index = 0; index < g.dmrs_count(); ++index) {
    const int t = g.dmrs_symbol(index) - g.first_symbol;
    clusters[index / g.dmrs_length].push_back(t);
    dmrs_sequence(tables_, g, allocation_.slot, g.dmrs_symbol(index), sequence_);
    for (int layer = 0; layer < g.layers; ++layer) {
      const bool flipped = g.port(layer) / (2 * g.groups()) && index % g.dmrs_length;
      const float even = std::sqrt(float(g.cdm_groups)) * (flipped ? -1 : 1);
      const float odd = g.port(layer) % 2 ? -even : even;
      const int first = g.comb(g.group_of(layer), 0), second = g.comb(0, 1), step = g.comb(0, 2);
      Complex* const to = &layout.pilots[layout.index(first_layer + layer, t) + first];
      const int row = g.dmrs_symbol(index) * allocation_.frame->subcarriers;
      Complex* const shared = &allocation_.sequence[row + g.first() + first];
      const auto put = [&](size_t k, Complex own, float cover) {
        if (shared[k] == Complex()) shared[k] = own;
        to[k] = cover;
        if (shared[k] == own) return;
        to[k] *= own * std::conj(shared[k]);
        mixed_ = true;
      };
      for (size_t n = 0, k = 0; n < sequence_.size(); n += 2, k += step) {
        put(k, sequence_[n], even);
        put(k + second, sequence_[n + 1], odd);
      }
    }
  }
  for (int user = first_layer; user < first_layer + g.layers; ++user) {
    layout.clusters[user] = clusters;
    Transport& own = layout.transports[user];
    own.bits_per_symbol = g.bits_per_symbol;
    own.precoded = g.precoded;
    for (int t = 0; t < g.symbols; ++t) {
      float* const gains = &layout.data_gain[layout.index(user, t)];
      if (!g.has_dmrs_in(g.first_symbol + t)) {
        std::fill_n(gains, g.width(), 1.0f);
      } else if (g.has_data_in(g.first_symbol + t)) {
        for (int k = 0; k < g.width(); ++k) gains[k] = g.group_at(k) >= g.cdm_groups;
      }
    }
    layout.find_runs(user, own);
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

void GrantMap::make_runs(Transport& transport, Transmission& sent) {
  const Grant& g = grant_;
  std::vector<DataRun>& runs = transport.runs;
  skips_.clear();
  const auto extend = [&](std::vector<DataRun>& own, int symbol, int k) {
    const int t = symbol - g.first_symbol;
    if (own.empty() || own.back().symbol != t || own.back().first + own.back().count != k) {
      own.push_back({t, k, 0});
    }
    ++own.back().count;
  };
  int elements = 0, skipped = 0;
  for (int symbol = g.first_symbol; symbol < g.end_symbol(); ++symbol) {
    if (!g.has_data_in(symbol)) continue;
    const bool beside_dmrs = g.has_dmrs_in(symbol);
    if (!beside_dmrs && !(controlled_ >> symbol & 1)) {
      runs.push_back({symbol - g.first_symbol, 0, g.width()});
      elements += g.width();
      skips_.push_back(std::exchange(skipped, 0));
      continue;
    }
    for (int k = 0; k < g.width(); ++k) {
      if (beside_dmrs && g.group_at(k) < g.cdm_groups) continue;
      const Use use = uses_.empty() ? kData : uses_[symbol * g.width() + k];
      if (use == kControl || use == kErased) extend(sent.control, symbol, k);
      if (use == kControl) {
        ++skipped;
        continue;
      }
      for (int layer = 0; use == kErased && layer < g.layers; ++layer) {
        sent.version.erased.push_back(elements * g.layers + layer);
      }
      extend(runs, symbol, k);
      ++elements;
      if (skips_.size() < runs.size()) skips_.push_back(std::exchange(skipped, 0));
    }
  }
  transport.places = elements * g.layers;
}

void GrantMap::make_transport(Transport& t) {
  const Grant& g = grant_;
  const int bits = t.bits_per_symbol = g.bits_per_symbol, places = t.places;
  t.payload_bits = g.payload_bits, t.message_bits = g.message_bits;
  t.coded = true, t.crc_bits = g.payload_bits > 3824 ? 24 : 16;
  t.layers = g.layers;
  t.precoded = g.precoded;
  t.code = tables_.codes[g.base_graph - 1][g.lifting];
  const int share = places / g.layers / g.code_blocks, longer = places / g.layers % g.code_blocks;
  t.block_places.assign(g.code_blocks - longer, share * g.layers);
  t.block_places.resize(g.code_blocks, (share + 1) * g.layers);

  // The sequence runs on over the control information. 24 bits hold whole symbols of any size.
  GoldSequence sequence(g.scrambler);
  flips_.resize(places);
  uint8_t* next = flips_.data();
  const int each = 24 / bits;
  for (size_t run = 0; run < t.runs.size(); ++run) {
    sequence.skip(skips_[run] * g.layers * bits);
    for (int left = t.runs[run].count * g.layers; left > 0; left -= each) {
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
