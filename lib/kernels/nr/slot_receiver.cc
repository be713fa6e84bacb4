#include "kernels/nr/slot_receiver.h"

#include <deque>

#include "kernels/nr/band_refiner.h"

namespace gr::mamimo {

void SlotReceiver::run(Rows& grid, const Grants& grants, std::vector<HarqLink>& links,
                       std::vector<GrantResult>& results) {
  const size_t count = grants.size();
  results.assign(count, {});
  slot_.make(*plan_->tables, layout(), grants, plan_->widest());
  if (count == 0) return;
  noise_.run(*plan_, slot_, grid, settings_.reject_interference, settings_.log.get());
  estimator_.run(slot_, grid, noise_);
  detector_.run(slot_, grid, noise_, estimator_, detected_);

  std::vector<HarqPtr> earlier(count);
  std::vector<HarqState> states(count);
  llrs_.resize(std::max(llrs_.size(), count));
  for (size_t i = 0; i < count; ++i) {
    finish_symbols(i);
    if (!links.empty() && links[i].earlier.valid()) earlier[i] = links[i].earlier.get();
    decode(i, earlier[i].get(), results[i], states[i]);
  }
  if (settings_.iterations) iterate(grid, earlier, results, states);
  for (size_t i = 0; i < links.size(); ++i) {
    const bool settled = earlier[i] && earlier[i]->passed && !states[i].passed;
    links[i].result.set_value(settled ? earlier[i]
                                      : std::make_shared<HarqState>(std::move(states[i])));
  }
}

void SlotReceiver::finish_symbols(int grant) {
  if (slot_.grants[grant].precoded) mapper_.despread(slot_.grants[grant], detected_[grant]);
  if (settings_.track_phase) track_phase(slot_.grants[grant], detected_[grant]);
}

// Takes out what each layer's phase does between and beyond its DMRS, and doubts what was hit.
void SlotReceiver::track_phase(const Grant& g, Symbols& symbols) {
  constexpr int kMostElements = 128;
  const int padded = symbols.padded(), count = std::min(g.width(), kMostElements);
  is_data_.assign(g.symbols * padded, 0);
  for (int t = 0; t < g.symbols; ++t) {
    const int symbol = g.first_symbol + t;
    if (!g.has_dmrs_in(symbol)) std::fill_n(&is_data_[t * padded], g.width(), 1);
    for (int k = 0; g.has_dmrs_in(symbol) && g.has_data_in(symbol) && k < g.width(); ++k) {
      is_data_[t * padded + k] = g.group_at(k) >= g.cdm_groups;
    }
  }
  observed_.reset(g.symbols, count);
  observed_.bits = g.bits_per_symbol;
  observed_.reference = g.dmrs_symbol(0) - g.first_symbol + (g.dmrs_length - 1) / 2.0f;
  const int chunks = (count + kLanes - 1) / kLanes, apart = observed_.values.padded();
  for (int layer = 0; layer < g.layers; ++layer) {
    const size_t first = symbols.index(layer, g.first_symbol);
    float *const real = &symbols.real[first], *const imag = &symbols.imag[first],
                 *const sinr = &symbols.sinr[first];
    for (int t = 0; t < g.symbols; ++t) {
      for (int chunk = 0; g.has_data_in(g.first_symbol + t) && chunk < chunks; ++chunk) {
        const int from = t * padded + chunk * (padded / kLanes) / chunks * kLanes;
        float *const values = observed_.values.view()[t] + chunk * kLanes,
                     *const weights = observed_.weights.view()[t] + chunk * kLanes;
        for (int i = 0; i < kLanes; ++i) {
          const float counts = is_data_[from + i];
          const float re = real[from + i], im = imag[from + i], own = sinr[from + i];
          values[i] = counts > 0 ? re : 0, values[apart + i] = counts > 0 ? im : 0;
          weights[i] = counts > 0 ? own : 0, weights[apart + i] = counts;
        }
      }
    }
    const bool turned = follow_phase(observed_, phases_);
    for (int t = 0; turned && t < g.symbols; ++t) {
      const Complex back = std::polar(1.0f, -phases_.angles[t]);
      for (int at = t * padded; at < t * padded + g.width(); ++at) {
        const Complex value = back * Complex(real[at], imag[at]);
        real[at] = value.real(), imag[at] = value.imag();
      }
    }
    doubt_outliers(real, imag, is_data_.data(), g.symbols, padded, g.bits_per_symbol, sinr);
  }
}

// A log may take a new block for a retransmission. So a version that can be decoded on its own is
// tried that way too, and an earlier payload counts only if the symbols bear it out.
void SlotReceiver::decode(int grant, const HarqState* earlier, GrantResult& result,
                          HarqState& state) {
  const GrantMap& map = slot_.maps[grant];
  const Transport& transport = map.transport();
  const Redundancy& version = map.version();
  TransportBlock& block = result.block;
  LayerMapper::gather(map, detected_[grant], places_);
  block.sinr_db = decoder_.demap(transport, places_, 0, version);
  if (settings_.iterations)
    llrs_[grant].resize(size_t{1} * transport.places * transport.bits_per_symbol);
  int8_t* const beliefs = settings_.iterations ? llrs_[grant].data() : nullptr;
  const bool stands_alone = map.grant().rv % 3 == 0;

  if (earlier && earlier->passed) {
    mean_.resize(transport.places);
    encoder_.run(transport, earlier->payload.data(), mean_.data(), version);
    const bool confirmed = decoder_.confirms(transport, encoder_.bits());
    block.crc = false;
    if (stands_alone || !confirmed) decoder_.decode(transport, version, nullptr, block, beliefs);
    if (confirmed && !*block.crc) block.payload = earlier->payload, block.crc = true;
    result.repeated = *block.crc && block.payload == earlier->payload;
  } else {
    const SoftBits* const soft = earlier ? &earlier->soft : nullptr;
    decoder_.decode(transport, version, soft, block, beliefs);
    if (!*block.crc && soft && map.grant().rv == 0) {
      TransportBlock alone = block;
      decoder_.decode(transport, version, nullptr, alone);
      if (*alone.crc) block = std::move(alone);
    }
    if (!*block.crc) state.soft = decoder_.combine(transport, version, soft);
  }
  if (*block.crc) state = {true, block.payload, {}};
}

void SlotReceiver::believe(int grant, const GrantResult& result) {
  const GrantMap& map = slot_.maps[grant];
  const Transport& own = map.transport();
  mean_.resize(own.places), variance_.assign(own.places, 0);
  if (*result.block.crc) {
    encoder_.run(own, result.block.payload.data(), mean_.data(), map.version());
  } else {
    soft_symbols(llrs_[grant].data(), own.places, own.bits_per_symbol, mean_.data(),
                 variance_.data());
  }
  mapper_.map(map, mean_.data(), variance_.data(), false, beliefs_[grant]);
}

// MICED's loop, on the bands in which a block has failed. A block that has passed is final.
void SlotReceiver::iterate(const Rows& grid, const std::vector<HarqPtr>& earlier,
                           std::vector<GrantResult>& results, std::vector<HarqState>& states) {
  const size_t count = results.size();
  std::vector<bool> failed(count), stale(count, true);
  for (size_t i = 0; i < count; ++i) failed[i] = !*results[i].block.crc;
  const auto any_failed = [&](const std::vector<int>& grants) {
    return std::any_of(grants.begin(), grants.end(), [&](int i) { return failed[i]; });
  };
  std::deque<BandRefiner> bands;
  for (size_t region = 0; region < slot_.regions.size(); ++region) {
    for (const Band& band : slot_.regions[region].bands) {
      for (const std::vector<int>& set : overlapping_sets(slot_.grants, band.grants)) {
        if (!any_failed(set)) continue;
        bands.emplace_back(*plan_, slot_, region, Band{band.from, band.to, set}, grid, noise_,
                           estimator_);
      }
    }
  }
  beliefs_.resize(std::max(beliefs_.size(), count));
  for (int round = 0; round < settings_.iterations; ++round) {
    for (BandRefiner& band : bands) {
      if (!any_failed(band.grants())) continue;
      for (int i : band.grants()) {
        if (stale[i]) believe(i, results[i]), stale[i] = false;
      }
      band.run(beliefs_, failed, detected_);
    }
    for (size_t i = 0; i < count; ++i) {
      if (!failed[i]) continue;
      finish_symbols(i);
      // The soft bits that are kept are those from the pilots alone: later ones lean on the
      // beliefs.
      HarqState state;
      decode(i, earlier[i].get(), results[i], state);
      if (state.passed) states[i] = std::move(state);
      failed[i] = !*results[i].block.crc, stale[i] = true;
    }
  }
}

}  // namespace gr::mamimo
