#include "kernels/nr/slot_detector.h"

namespace gr::mamimo {

void SlotDetector::run(const Slot& slot, const Rows& grid, const SlotNoise& noise,
                       const SlotEstimator& estimator, std::vector<Symbols>& detected) {
  detected.resize(std::max(detected.size(), slot.grants.size()));
  for (size_t i = 0; i < slot.grants.size(); ++i) {
    resize(detected[i], slot.grants[i].layers, kSlotSymbols, slot.grants[i].width());
  }
  estimate_.antenna_weights.assign(grid.antennas(), 1);
  for (size_t index = 0; index < slot.regions.size(); ++index) {
    const Region& region = slot.regions[index];
    estimate_.noise = noise.power(index);
    for (const Band& band : region.bands) {
      std::map<std::vector<int>, std::vector<int>> symbols;  // by the grants that send in them
      for (int symbol = 0; symbol < kSlotSymbols; ++symbol) {
        std::vector<int> sending;
        bool has_data = false;
        for (int i : band.grants) {
          if (slot.grants[i].sends_in(symbol)) sending.push_back(i);
          has_data |= slot.grants[i].has_data_in(symbol);
        }
        if (has_data) symbols[sending].push_back(symbol);
      }
      for (size_t w = 0; w < region.windows.size(); ++w) {
        const Window& window = region.windows[w];
        const int from = std::max(band.from, window.from), to = std::min(band.to, window.to);
        for (auto entry = symbols.begin(); from < to && entry != symbols.end(); ++entry) {
          const Rectangle part{int(w), kBlockSubcarriers * from, kBlockSubcarriers * to,
                               entry->first, entry->second};
          gather_estimate(slot, estimator, part, plan_->windows[window.width - 1].rank,
                          grid.antennas());
          detect(slot, grid, window, part, detected);
        }
      }
    }
  }
}

// A layer with fewer terms than the others gets more, of weight 0.
void SlotDetector::gather_estimate(const Slot& slot, const SlotEstimator& estimator,
                                   const Rectangle& part, int rank, int antennas) {
  std::vector<const LayerChannel*> layers;
  int& terms = estimate_.terms = 1;
  for (int i : part.grants) {
    for (int layer = 0; layer < slot.grants[i].layers; ++layer) {
      terms = std::max(terms, layers.emplace_back(&estimator.channel(i, layer))->terms);
    }
  }
  estimate_.rows.resize(terms * layers.size() * rank, antennas);
  estimate_.time_weights.clear(), estimate_.error.clear();
  for (size_t i = 0; i < layers.size(); ++i) {
    const LayerChannel& own = *layers[i];
    for (int term = 0; term < terms; ++term) {
      const RowsIn rows = own.coefficients(std::min(term, own.terms - 1), part.window, rank);
      std::copy_n(rows[0], rank * rows.stride,
                  estimate_.rows.view()[(term * layers.size() + i) * rank]);
    }
    for (int symbol : part.symbols) {
      for (int term = 0; term < terms; ++term) {
        estimate_.time_weights.push_back(term < own.terms ? own.weights[symbol * own.terms + term]
                                                          : 0);
      }
      estimate_.error.push_back(own.window_errors[part.window] + own.symbol_errors[symbol]);
    }
  }
}

void SlotDetector::detect(const Slot& slot, const Rows& grid, const Window& window,
                          const Rectangle& part, std::vector<Symbols>& detected) {
  const WindowShape& shape = plan_->windows[window.width - 1];
  const int first = part.first, count = part.end - first;
  Layout own;
  own.symbols = part.symbols.size(), own.subcarriers = count;
  own.users = estimate_.error.size() / own.symbols;
  const float* values = &shape.basis[(first - kBlockSubcarriers * window.first) * shape.rank];
  const auto ramp = plan_->ramp.begin() + first;
  estimate_.basis = std::make_shared<ChannelBasis>(ChannelBasis{
      shape.rank, {0}, {0, count}, {values, values + count * shape.rank}, {ramp, ramp + count}});
  std::vector<int> rows;
  for (int symbol : part.symbols) rows.push_back(symbol * slot.subcarriers + first);
  detector_->run(own, rows, grid, estimate_, symbols_);
  int user = 0;
  for (int i : part.grants) {
    for (int layer = 0; layer < slot.grants[i].layers; ++layer, ++user) {
      for (int t = 0; t < own.symbols; ++t) {
        const size_t at = detected[i].index(layer, part.symbols[t], first - slot.grants[i].first());
        copy_symbols(symbols_, symbols_.index(user, t), detected[i], at, count);
      }
    }
  }
}

}  // namespace gr::mamimo
