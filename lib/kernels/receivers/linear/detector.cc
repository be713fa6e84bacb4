// Works on one vector of subcarriers at a time, one subcarrier in each lane.
#include "kernels/receivers/linear/detector.h"

#include <numeric>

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
  bool still;                                // whether one filter serves the whole frame
  Aligned<float> products, system;
};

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
    return &estimate.time_weights[(user * layout.symbols + symbol) * estimate.terms];
  }

  HWY_INLINE void put(int user, int symbol, Complexes value) const {
    const size_t at = out.index(user, symbol, first);
    hn::Store(value.re, df, &out.real[at]);
    hn::Store(value.im, df, &out.imag[at]);
    hn::Store(system.sinr(user), df, &out.sinr[at]);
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
  Products products(layout, grid, estimate, s.data_rows, gains, s.products);

  for (int first = 0; first < layout.subcarriers; first += kWidth) {
    const int count = std::min(kWidth, layout.subcarriers - first);
    products.compute(first);
    Complex ramps[kWidth];
    for (int k = 0; k < count; ++k) ramps[k] = estimate.basis ? estimate.basis->ramp[first + k] : 1;
    const Tile tile{layout, s,   estimate, products,
                    system, out, first,    conj(load_interleaved(ramps))};
    if (s.still) tile.detect_still();
    for (size_t index = 0; !s.still && index < s.data_symbols.size(); ++index)
      tile.detect_moving(index);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(detect);

namespace {

void run_detector(const Layout& frame, DetectorState& state, const Rows& grid,
                  const Estimate& estimate, Symbols& symbols) {
  check_estimate(frame, estimate, grid.antennas());
  const auto is_one = [](auto value) { return std::abs(std::norm(value) - 1) < 1e-5f; };
  const auto all_one = [&](const auto& v) { return std::all_of(v.begin(), v.end(), is_one); };
  state.still = estimate.terms == 1 && all_one(estimate.time_weights);
  state.antenna_gains.clear();
  if (!all_one(estimate.antenna_weights)) {
    for (float weight : estimate.antenna_weights) state.antenna_gains.push_back(std::sqrt(weight));
    state.antenna_gains.resize(grid.padded());
  }

  std::vector<float>& noise = state.inverse_noise;
  noise.assign(frame.symbols, 0);
  float mean = 0;
  for (size_t i = 0; i < estimate.error.size(); ++i) {
    noise[i % frame.symbols] += estimate.error[i];
    mean += estimate.error[i] / frame.symbols;
  }
  for (float& error : noise) error = 1 / (estimate.noise + (estimate.terms == 1 ? mean : error));

  symbols.resize(frame);
  HWY_DYNAMIC_DISPATCH(detect)(frame, state, grid, estimate, symbols);
}

class LinearPartDetector : public PartDetector {
 public:
  explicit LinearPartDetector(DetectorMethod method) { state_.method = method; }

  void run(const Layout& part, const std::vector<int>& rows, const Rows& grid,
           const Estimate& estimate, Symbols& symbols) override {
    state_.data_rows = rows, state_.data_symbols.resize(part.symbols);
    std::iota(state_.data_symbols.begin(), state_.data_symbols.end(), 0);
    run_detector(part, state_, grid, estimate, symbols);
  }

 private:
  DetectorState state_;
};

class LinearDetector : public Detector {
 public:
  LinearDetector(LayoutPtr frame, DetectorMethod method) : Detector(frame) {
    state_.method = method;
    std::vector<bool> has_data(frame->symbols);
    for (const Transport& transport : frame->transports) {
      for (const DataRun& run : transport.runs) has_data[run.symbol] = true;
    }
    for (int symbol = 0; symbol < frame->symbols; ++symbol) {
      if (has_data[symbol]) state_.data_symbols.push_back(symbol);
    }
    for (int symbol : state_.data_symbols) state_.data_rows.push_back(symbol * frame->subcarriers);
  }

  void run(const Rows& grid, const Estimate& estimate, Symbols& symbols) override {
    run_detector(layout(), state_, grid, estimate, symbols);
  }

 private:
  DetectorState state_;
};

}  // namespace

std::unique_ptr<PartDetector> make_part_detector(DetectorMethod method) {
  return std::make_unique<LinearPartDetector>(method);
}

std::shared_ptr<Detector> make_linear_detector(LayoutPtr layout, DetectorMethod method) {
  return std::make_shared<LinearDetector>(layout, method);
}

}  // namespace gr::mamimo
#endif
