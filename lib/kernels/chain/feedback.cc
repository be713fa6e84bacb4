// What the Chain does while a block fails: MICED's loop, and learning the interference again.
#include "kernels/chain/chain.h"

namespace gr::mamimo {

// Only the bands that hold an open block are equalized again.
void Chain::iterate(const Rows& grid, const Allocation& allocation) {
  const size_t count = blocks_.size();
  const auto is_open = [&](size_t i) { return blocks_[i].crc != true; };
  beliefs_.resize(std::max(beliefs_.size(), allocation.assignments.size()));
  std::vector<bool> stale(count, true);
  for (bool finished = false; !finished && iterations_used_ < stages_.iterations;) {
    ++iterations_used_;
    std::vector<bool> wanted(allocation.assignments.size());
    for (size_t i = 0; i < count; ++i) {
      if (is_open(i)) wanted[allocation.transmissions[i].assignment] = true;
    }
    for (const Band& band : allocation.bands) {
      const auto matters = [&](int layer) { return wanted[allocation.layers[layer].assignment]; };
      if (std::none_of(band.layers.begin(), band.layers.end(), matters)) continue;
      for (int layer : band.layers) {
        const int index = allocation.layers[layer].transmission;
        if (stale[index]) believe(allocation, index);
        stale[index] = false;
      }
      aided_->refine(grid_for(allocation, band, grid), band, beliefs_of(allocation, band),
                     symbols_of(band));
      gather(allocation, band, wanted);
    }
    for (const Band& own : allocation.assignments) {
      if (wanted[own.index]) finish_symbols(allocation, own, 0);
    }
    for (size_t i = 0; i < count; ++i) stale[i] = stale[i] || is_open(i);
    finished = decode_all(allocation, false);
  }
  for (size_t i = 0; i < count; ++i) {
    if (is_open(i)) believe(allocation, i);
  }
}

void Chain::believe(const Allocation& allocation, int index) {
  const Transmission& sent = allocation.transmissions[index];
  const Transport& own = *sent.transport;
  const Band& home = allocation.assignments[sent.assignment];
  mean_.resize(own.places);
  variance_.assign(own.places, 0);
  if (blocks_[index].crc == true) {
    encoder_.run(own, blocks_[index].payload.data(), mean_.data(), sent.version);
  } else {
    progress_[index].information =
        soft_symbols(progress_[index].beliefs.data(), own.places, own.bits_per_symbol, mean_.data(),
                     variance_.data());
  }
  Beliefs& beliefs = beliefs_[sent.assignment];
  beliefs.mean.resize(home.layout->pilots.size());
  beliefs.variance.resize(beliefs.mean.size());
  mapper_.map(home, sent, mean_.data(), variance_.data(), std::nullopt, beliefs);
}

const Beliefs& Chain::beliefs_of(const Allocation& allocation, const Band& band) {
  if (band.assignment >= 0) return beliefs_[band.assignment];
  band_beliefs_.mean.assign(band.layout->pilots.size(), 0);
  band_beliefs_.variance.assign(band.layout->pilots.size(), 0);
  for_each_row(allocation, band, 1, [&](size_t to, size_t from, const Layer& layer) {
    const Beliefs& own = beliefs_[layer.assignment];
    std::copy_n(&own.mean[from], band.layout->subcarriers, &band_beliefs_.mean[to]);
    std::copy_n(&own.variance[from], band.layout->subcarriers, &band_beliefs_.variance[to]);
  });
  return band_beliefs_;
}

const Rows* Chain::relearned(const Rows& grid, const Allocation& allocation) {
  if (!stages_.rejector || allocation.bands.empty()) return nullptr;
  stages_.rejector->expect(allocation);
  std::vector<const Symbols*> symbols;
  for (const Band& band : allocation.bands) symbols.push_back(&symbols_of(band));
  const bool found =
      relearning_.run(stages_.rejector->plan(), allocation, grid, symbols, relearned_);
  return found ? &relearned_ : nullptr;
}

}  // namespace gr::mamimo
