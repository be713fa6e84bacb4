// Works on one vector of subcarriers at a time, one subcarrier in each lane.
#include "kernels/receivers/linear/detector.h"

#include <numeric>

#include "kernels/receivers/linear/basis_lines.h"
#include "kernels/stages/estimate.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/linear/detector.cc"
#include <hwy/foreach_target.h>

#include "kernels/receivers/linear/products-inl.h"
#include "kernels/receivers/linear/separation-inl.h"

#ifndef MAMIMO_DETECTOR_STATE
#define MAMIMO_DETECTOR_STATE
namespace gr::mamimo {

struct DetectorState {
  DetectorMethod method;
  std::vector<int> data_symbols, data_rows;  // the grid's row at which each of them starts
  std::vector<float> inverse_noise;          // [symbol]
  std::vector<float> antenna_gains;          // the roots of the weights, padded; empty if all are 1
  std::vector<Complex> time_weights;         // the estimate's, and 0 where a user sends nothing
  bool still;                                // whether one filter serves the whole frame
  Aligned<float> products, system;
  BasisLines shapes;

  const Beliefs* priors = nullptr;
  Aligned<float> variances;     // [user][padded subcarrier]: the priors'
  Aligned<float> scales, sent;  // a tile's: [user], and points [stream]
};

// A prior's variance counts as at least what puts the user this far below the noise. That keeps the
// arithmetic of a known user finite, and costs the others nothing at any SNR.
constexpr float kLeastLevel = 0.02f;

}  // namespace gr::mamimo
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

// The subcarriers from `first` on, one in each lane.
struct Tile {
  const Layout& layout;
  const DetectorState& s;
  const Estimate& estimate;
  const Products& products;
  const Separation& system;
  Symbols& out;
  int first;
  Complexes ramp;

  HWY_INLINE const Complex* weights(int user, int symbol) const {
    return &s.time_weights[(user * layout.symbols + symbol) * estimate.terms];
  }

  HWY_INLINE void put(int user, int symbol, Complexes value) const {
    const size_t at = out.index(user, symbol, first);
    hn::Store(value.re, df, &out.real[at]);
    hn::Store(value.im, df, &out.imag[at]);
    hn::Store(system.sinr(user), df, &out.sinr[at]);
  }

  HWY_INLINE Complexes prior(int user, int symbol) const {
    const Complex* const mean = &s.priors->mean[layout.index(user, symbol) + first];
    if (first + kWidth <= layout.subcarriers) return load_interleaved(mean);
    Complex last[kWidth] = {};
    std::copy_n(mean, layout.subcarriers - first, last);
    return load_interleaved(last);
  }

  // Changes the products to those of users that send what their priors miss, at unit power.
  void take_priors_out(float* scales, float* sent) const {
    const int users = layout.users, terms = estimate.terms, streams = users * terms;
    for (int u = 0; u < users; ++u) {
      Floats level = all(1e-30f);
      for (int i = u; i < streams; i += users) level += products.of_streams(i, i).re;
      const Floats least = hn::Min(all(kLeastLevel * terms * estimate.noise) / level, all(1));
      const Floats variance = hn::Load(df, &s.variances[u * out.padded() + first]);
      const Floats scale = hn::Sqrt(hn::Max(variance, least));
      for (int i = u; i < streams; i += users) hn::Store(scale, df, scales + i * kWidth);
    }
    const auto scale_of = [&](int stream)
                              MAMIMO_LAMBDA { return hn::Load(df, scales + stream * kWidth); };
    for (size_t index = 0; index < s.data_symbols.size(); ++index) {
      const int symbol = s.data_symbols[index];
      for (int u = 0; u < users; ++u) {
        const Complexes mean = conj_product(ramp, prior(u, symbol));
        for (int i = 0; i < terms; ++i)
          store(mean * all(weights(u, symbol)[i]), sent + (i * users + u) * 2 * kWidth);
      }
      for (int i = 0; i < streams; ++i) {
        Complexes lower = products.of_symbol(i, index), upper = zeros();
        for (int j = 0; j <= i; ++j)
          lower =
              sub_product(lower, load(products.stream_point(i, j)), load(sent + j * 2 * kWidth));
        for (int j = i + 1; j < streams; ++j)
          upper = add_conj_product(upper, load(products.stream_point(j, i)),
                                   load(sent + j * 2 * kWidth));
        store((lower - upper) * scale_of(i), products.symbol_point(i, index));
      }
    }
    for (int i = 0; i < streams; ++i) {
      for (int j = 0; j <= i; ++j) {
        store(products.of_streams(i, j) * (scale_of(i) * scale_of(j)), products.stream_point(i, j));
      }
    }
  }

  void put_priors_back(const float* scales) const {
    for (int u = 0; u < layout.users; ++u) {
      const Floats scale = hn::Load(df, scales + u * kWidth), gain = all(1) / (scale * scale);
      for (int symbol : s.data_symbols) {
        const size_t at = out.index(u, symbol, first);
        const Complexes found = {hn::Load(df, &out.real[at]), hn::Load(df, &out.imag[at])};
        const Complexes value = add_product(prior(u, symbol), found, scale);
        hn::Store(value.re, df, &out.real[at]), hn::Store(value.im, df, &out.imag[at]);
        hn::Store(hn::Load(df, &out.sinr[at]) * gain, df, &out.sinr[at]);
      }
    }
  }

  // A still user's weight only turns its phase, which can be undone after one common filter.
  void detect_still() const {
    const Floats scale = all(s.inverse_noise[0]);
    for (int u = 0; u < layout.users; ++u) {
      for (int v = 0; v <= u; ++v) store(products.of_streams(u, v) * scale, system.gram(u, v));
    }
    system.prepare();
    filter<Separation::kMaxBatch>(0);
  }

  // The data symbols from `start` on, in the fewest batches that are about equal.
  template <int kBatch>
  void filter(int start) const {
    const ptrdiff_t user_step = out.index(1, 0), symbol_step = out.index(0, 1);
    const ptrdiff_t stream_step = products.stream_step();
    float *const real = &out.real[first], *const imag = &out.imag[first],
                 *const sinr = &out.sinr[first];
    const Complexes factor = ramp * all(s.inverse_noise[0]);
    for (int left = s.data_symbols.size() - start; takes_whole(left, kBatch);
         left -= kBatch, start += kBatch) {
      const float* const matched = products.of_symbols() + start * 2 * kWidth;
      const int* const symbols = &s.data_symbols[start];
      const auto given = [=](ptrdiff_t u, int b)
                             HWY_ATTR { return matched + u * stream_step + b * 2 * kWidth; };
      system.solve<kBatch>(given, [&](int u, const Complexes* values) HWY_ATTR {
        const Complexes own = factor * system.unbiasing(u);
        const Floats quality = system.sinr(u);
        const Complex* const turns = weights(u, 0);
        MAMIMO_UNROLL
        for (int b = 0; b < kBatch; ++b) {
          const ptrdiff_t at = u * user_step + symbols[b] * symbol_step;
          const Complexes value = conj_product(all(turns[symbols[b]]), values[b] * own);
          hn::Store(value.re, df, real + at), hn::Store(value.im, df, imag + at);
          hn::Store(quality, df, sinr + at);
          for (float* plane : {real, imag, sinr}) __builtin_prefetch(plane + at + kLanes, 1, 2);
        }
      });
    }
    if constexpr (kBatch > 1) filter<kBatch - 1>(start);
  }

  void detect_moving(int index) const {
    const int users = layout.users, terms = estimate.terms, symbol = s.data_symbols[index];
    const Floats scale = all(s.inverse_noise[symbol]);
    for (int u = 0; u < users; ++u) {
      const Complex* own = weights(u, symbol);
      for (int v = 0; v <= u; ++v) {
        const Complex* other = weights(v, symbol);
        Complexes total = zeros();
        for (int i = 0; i < terms; ++i) {
          Complexes row = zeros();
          for (int j = 0; j < terms; ++j) {
            row =
                add_product(row, products.of_streams(i * users + u, j * users + v), all(other[j]));
          }
          total = add_conj_product(total, all(own[i]), row);
        }
        store(total * scale, system.gram(u, v));
      }
      Complexes total = zeros();
      for (int i = 0; i < terms; ++i) {
        total = add_conj_product(total, all(own[i]), products.of_symbol(i * users + u, index));
      }
      store(total * ramp * scale, system.matched(u));
    }
    system.prepare();
    system.solve();
    for (int u = 0; u < users; ++u) put(u, symbol, load(system.matched(u)));
  }
};

}  // namespace

void detect(const Layout& layout, DetectorState& s, const Rows& grid, const Estimate& estimate,
            Symbols& out) {
  s.system.resize(Separation::floats_for(layout.users));
  const Separation system(s.system.data(), layout.users, s.method);
  const float* gains = s.antenna_gains.empty() ? nullptr : s.antenna_gains.data();
  Products products(layout, grid, estimate, s.data_rows, gains, s.shapes, s.products);

  for (int first = 0; first < layout.subcarriers; first += kWidth) {
    const int count = std::min(kWidth, layout.subcarriers - first);
    products.compute(first);
    Complex ramps[kWidth];
    for (int k = 0; k < count; ++k) ramps[k] = estimate.basis ? estimate.basis->ramp[first + k] : 1;
    const Tile tile{layout, s,   estimate, products,
                    system, out, first,    conj(load_interleaved(ramps))};
    if (s.priors) tile.take_priors_out(s.scales.data(), s.sent.data());
    if (s.still) tile.detect_still();
    for (size_t index = 0; !s.still && index < s.data_symbols.size(); ++index)
      tile.detect_moving(index);
    if (s.priors) tile.put_priors_back(s.scales.data());
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(detect);

namespace {

class TiledDetector : public LinearDetector {
 public:
  TiledDetector(LayoutPtr frame, DetectorMethod method) : LinearDetector(frame) {
    state_.method = method;
  }

  // It takes the band's grid or the frame's.
  bool reads_bands() const override { return false; }

  void run(const Rows& grid, const Band& band, const Estimate& estimate,
           Symbols& symbols) override {
    separate(grid, band, estimate, nullptr, symbols);
  }

  void run_with(const Rows& grid, const Band& band, const Estimate& estimate, const Beliefs& priors,
                Symbols& symbols) override {
    separate(grid, band, estimate, &priors, symbols);
  }

 private:
  void separate(const Rows& grid, const Band& band, const Estimate& estimate, const Beliefs* priors,
                Symbols& symbols) {
    const Layout& own = *band.layout;
    check_estimate(own, estimate, grid.antennas());
    if (planned_ != band.layout) find_data_symbols(band.layout);
    if ((state_.priors = priors)) average_variances(own, estimate.terms);
    const bool cut_out = grid.count() == own.places();
    state_.data_rows.clear();
    for (int t : state_.data_symbols) {
      state_.data_rows.push_back(cut_out
                                     ? t * own.subcarriers
                                     : (band.first_symbol + t) * layout().subcarriers + band.first);
    }
    const auto is_one = [](auto value) { return std::abs(std::norm(value) - 1) < 1e-5f; };
    const auto all_one = [&](const auto& v) { return std::all_of(v.begin(), v.end(), is_one); };
    state_.antenna_gains.clear();
    if (!all_one(estimate.antenna_weights)) {
      for (float weight : estimate.antenna_weights)
        state_.antenna_gains.push_back(std::sqrt(weight));
      state_.antenna_gains.resize(grid.padded());
    }

    // A user costs no antenna in the symbols in which it sends nothing.
    std::vector<float>& noise = state_.inverse_noise;
    noise.assign(own.symbols, 0);
    state_.time_weights = estimate.time_weights;
    bool steady = estimate.terms == 1;
    for (int i = 0; i < own.users * own.symbols; ++i) {
      if (own.sends(i / own.symbols, i % own.symbols)) {
        noise[i % own.symbols] += estimate.error[i];
      } else {
        std::fill_n(&state_.time_weights[i * estimate.terms], estimate.terms, 0);
        steady = false;
      }
    }
    const float mean = std::accumulate(noise.begin(), noise.end(), 0.0f) / own.symbols;
    for (float& error : noise) error = 1 / (estimate.noise + (steady ? mean : error));
    state_.still = steady && all_one(state_.time_weights);
    symbols.resize(own);
    HWY_DYNAMIC_DISPATCH(detect)(own, state_, grid, estimate, symbols);
  }

  // Over the places at which a user sends anything but a pilot.
  void average_variances(const Layout& own, int terms) {
    const int width = own.subcarriers, padded = round_up(width, kLanes);
    state_.variances.assign(own.users * padded, 0);
    state_.scales.resize(own.users * terms * kLanes);
    state_.sent.resize(2 * state_.scales.size());
    std::vector<float> counts(width);
    for (int user = 0; user < own.users; ++user) {
      float* const mean = &state_.variances[user * padded];
      std::fill(counts.begin(), counts.end(), 1e-9f);
      for (int symbol : state_.data_symbols) {
        const float *variance = &state_.priors->variance[own.index(user, symbol)],
                    *gain = &own.data_gain[own.index(user, symbol)];
        for (int k = 0; k < width; ++k)
          mean[k] += variance[k], counts[k] += gain[k] + variance[k] > 0 ? 1.0f : 0.0f;
      }
      for (int k = 0; k < width; ++k) mean[k] /= counts[k];
    }
  }

  void find_data_symbols(const LayoutPtr& own) {
    planned_ = own;
    std::vector<bool> has_data(own->symbols);
    for (const Transport& transport : own->transports) {
      for (const DataRun& run : transport.runs) has_data[run.symbol] = true;
    }
    state_.data_symbols.clear();
    for (int symbol = 0; symbol < own->symbols; ++symbol) {
      if (has_data[symbol]) state_.data_symbols.push_back(symbol);
    }
  }

  LayoutPtr planned_;
  DetectorState state_;
};

}  // namespace

std::shared_ptr<LinearDetector> make_linear_detector(LayoutPtr frame, DetectorMethod method) {
  return std::make_shared<TiledDetector>(frame, method);
}

}  // namespace gr::mamimo
#endif
