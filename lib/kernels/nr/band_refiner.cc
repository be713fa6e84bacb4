#include "kernels/nr/band_refiner.h"

#include "kernels/receivers/wideband/windows.h"

namespace gr::mamimo {
namespace {

class GivenEstimate : public Estimator {
 public:
  GivenEstimate(LayoutPtr layout, Estimate estimate)
      : Estimator(layout), estimate_(std::move(estimate)) {}
  int max_terms() const override { return estimate_.terms; }
  void run(const Rows&, int, Estimate& estimate) override { estimate = estimate_; }

 private:
  const Estimate estimate_;
};

}  // namespace

BandRefiner::BandRefiner(const SlotPlan& plan, const Slot& slot, int region, Band band,
                         const Rows& grid, const SlotNoise& noise, const SlotEstimator& estimator)
    : slot_(slot), band_(std::move(band)) {
  int from = kSlotSymbols, to = 0;
  for (int i : band_.grants) {
    const Grant& g = slot.grants[i];
    from = std::min(from, g.first_symbol), to = std::max(to, g.end_symbol());
    for (int layer = 0; layer < g.layers; ++layer) layers_.emplace_back(i, layer);
  }
  for (int symbol = from; symbol < to; ++symbol) symbols_.push_back(symbol);
  grid_.resize(symbols_.size() * width(), grid.antennas());
  for (int symbol : symbols_) {
    std::copy_n(grid.view()[symbol * slot.subcarriers + first()], 2 * grid.padded() * width(),
                grid_.view()[(symbol - from) * width()]);
  }

  Estimate start = first_estimate(plan, slot.regions[region], estimator);
  start.noise = noise.power(region);
  start.antenna_weights.assign(grid.antennas(), 1);
  const WindowShape& shape =
      plan.windows[equal_windows(band_.from, band_.to, plan.widest())[0].width - 1];
  const TimeShapes& times = plan.times[symbols_.size() - 1];
  equalizer_ = make_wideband_equalizer(
      std::make_shared<GivenEstimate>(make_layout(), std::move(start)),
      {shape.atoms, shape.rank, times.shapes, times.motions, shape.blur, shape.floor, {}});
  equalizer_->run(grid_, 0, found_);
}

LayoutPtr BandRefiner::make_layout() const {
  const auto layout = std::make_shared<Layout>();
  layout->users = layers_.size(), layout->symbols = symbols_.size();
  layout->subcarriers = width(), layout->period = 1;
  for (const auto& [index, layer] : layers_) {
    const Grant& g = slot_.grants[index];
    Transport& own = layout->transports.emplace_back();
    own.bits_per_symbol = g.bits_per_symbol;
    for (int t = 0; t < layout->symbols; ++t) {
      const bool any = g.has_data_in(symbols_[t]), beside_dmrs = g.has_dmrs_in(symbols_[t]);
      for (int k = 0; k < width(); ++k) {
        const bool is_data = any && (!beside_dmrs || g.group_at(k) >= g.cdm_groups);
        if (is_data && (k == 0 || !layout->data_gain.back())) own.runs.push_back({t, k, 0});
        if (is_data) ++own.runs.back().count, ++own.places;
        layout->data_gain.push_back(is_data);
      }
    }
  }
  layout->pilots.resize(layout->data_gain.size());
  return layout;
}

// The slot's estimate on this band, in the terms of the band's own windows.
Estimate BandRefiner::first_estimate(const SlotPlan& plan, const Region& region,
                                     const SlotEstimator& estimator) const {
  const std::vector<Window> windows = equal_windows(0, band_.to - band_.from, plan.widest());
  const WindowShape& shape = plan.windows[windows[0].width - 1];
  const auto ramp = plan.ramp.begin() + first();
  ChannelBasis basis{shape.rank, {}, {0}, shape.basis, {ramp, ramp + width()}, shape.even};
  for (const Window& window : windows) {
    basis.starts.push_back(kBlockSubcarriers * window.first);
    basis.bounds.push_back(kBlockSubcarriers * window.to);
  }
  Estimate result;
  result.basis = std::make_shared<ChannelBasis>(std::move(basis));
  for (const auto& [index, layer] : layers_) {
    result.terms = std::max(result.terms, estimator.channel(index, layer).terms);
  }
  const int users = layers_.size(), size = windows.size() * shape.rank;
  result.rows.resize(result.terms * users * size, grid_.antennas());
  Rows on_band(width(), grid_.antennas());
  for (int user = 0; user < users; ++user) {
    const LayerChannel& own = estimator.channel(layers_[user].first, layers_[user].second);
    float error = 0;
    for (int term = 0; term < own.terms; ++term) {
      for (size_t w = 0; w < region.windows.size(); ++w) {
        const Window& window = region.windows[w];
        const int from = std::max(band_.from, window.from), to = std::min(band_.to, window.to);
        if (from >= to) continue;
        const WindowShape& given = plan.windows[window.width - 1];
        const float* values = &given.basis[kBlockSubcarriers * (from - window.first) * given.rank];
        multiply(MatrixView<float>{values, given.rank}, own.coefficients(term, w, given.rank),
                 on_band.slice(kBlockSubcarriers * (from - band_.from),
                               kBlockSubcarriers * (to - from)));
        error = std::max(error, own.window_errors[w]);
      }
      project_windows(*result.basis, on_band.view(),
                      result.rows.slice((term * users + user) * size, size));
    }
    for (int symbol : symbols_) {
      for (int term = 0; term < result.terms; ++term) {
        result.time_weights.push_back(term < own.terms ? own.weights[symbol * own.terms + term]
                                                       : 0);
      }
      result.error.push_back(error + own.symbol_errors[symbol]);
    }
  }
  return result;
}

void BandRefiner::run(const std::vector<Sent>& beliefs, const std::vector<bool>& wanted,
                      std::vector<Symbols>& detected) {
  beliefs_.mean.clear(), beliefs_.variance.clear();
  for (const auto& [index, layer] : layers_) {
    const Grant& g = slot_.grants[index];
    for (int symbol : symbols_) {
      const int at = (layer * kSlotSymbols + symbol) * g.width() + first() - g.first();
      std::copy_n(&beliefs[index].mean[at], width(), std::back_inserter(beliefs_.mean));
      std::copy_n(&beliefs[index].variance[at], width(), std::back_inserter(beliefs_.variance));
    }
  }
  equalizer_->refine(grid_, beliefs_, found_);
  for (size_t user = 0; user < layers_.size(); ++user) {
    const auto [index, layer] = layers_[user];
    for (size_t t = 0; wanted[index] && t < symbols_.size(); ++t) {
      const size_t at =
          detected[index].index(layer, symbols_[t], first() - slot_.grants[index].first());
      copy_symbols(found_, found_.index(user, t), detected[index], at, width());
    }
  }
}

}  // namespace gr::mamimo
