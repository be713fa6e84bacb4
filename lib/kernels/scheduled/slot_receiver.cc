#include "kernels/scheduled/slot_receiver.h"

#include <deque>

#include "kernels/scheduled/band_refiner.h"

namespace gr::mamimo {

void SlotReceiver::run(Rows& grid, const Grants& grants, std::vector<HarqLink>& links,
                       std::vector<GrantResult>& results) {
  const size_t count = grants.size();
  results.assign(count, {});
  slot_.make(*plan_->tables, layout(), grants, plan_->widest());
  if (count == 0) return;
  noise_.run(*plan_, slot_, grid);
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
