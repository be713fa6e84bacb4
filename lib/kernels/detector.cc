// Works on one vector of subcarriers at a time. The products over the antennas have antennas in the
// lanes; their results are transposed, so that the small systems have subcarriers in the lanes.
#include "kernels/detector.h"

#include "kernels/algebra.h"
#include "kernels/estimate.h"
#include "kernels/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/detector.cc"
#include <hwy/foreach_target.h>

#include "kernels/separation-inl.h"

#ifndef MAMIMO_DETECTOR_STATE
#define MAMIMO_DETECTOR_STATE
namespace gr::mamimo {

// A stream is one term of one user's channel.
struct DetectorState {
  DetectorMethod method;
  std::vector<int> data_symbols;
  std::vector<float> inverse_noise;    // [symbol]
  std::vector<float> antenna_weights;  // padded; empty if all are 1
  bool still;                          // whether one filter serves the whole frame
  Rows channel, weighted;
  std::vector<RowsIn> streams;
  std::vector<const float*> left, right;
  Aligned<float> products, system;
};

}  // namespace gr::mamimo
#endif

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {
namespace {

// The inner products of the streams with the streams and with the received symbols.
class Products {
 public:
  Products(DetectorState& state, int streams)
      : s_(state),
        streams_(streams),
        rows_(round_up(streams, kTileLeft)),
        first_symbol_(round_up(streams, kTileRight)),
        columns_(first_symbol_ + round_up(state.data_symbols.size(), kTileRight)) {
    s_.products.resize(static_cast<size_t>(rows_) * columns_ * 2 * kWidth);
    s_.left.resize(rows_);
    s_.right.resize(columns_);
  }

  void compute(const Layout& layout, const Rows& grid, int first, int count) {
    const int symbols = s_.data_symbols.size(), padded = grid.padded();
    const RowsIn received = grid.view();
    const float** const left = s_.left.data();
    const float** const right = s_.right.data();
    for (int k = 0; k < count; ++k) {
      for (int i = 0; i < rows_; ++i) left[i] = s_.streams[std::min(i, streams_ - 1)][k];
      std::copy_n(left, first_symbol_, right);
      for (int j = first_symbol_; j < columns_; ++j) {
        const int symbol = s_.data_symbols[std::min(j - first_symbol_, symbols - 1)];
        right[j] = received[symbol * layout.subcarriers + first + k];
      }
      for (int i = 0; i < streams_ && !s_.antenna_weights.empty(); ++i) {
        scale_antennas(s_.streams[i].slice(k, 1), s_.antenna_weights.data(),
                       s_.weighted.slice(i, 1));
        left[i] = s_.weighted.view()[i];
      }
      for (int j = 0; j < columns_; j += kTileRight) {
        for (int i = first_row(j); i < rows_; i += kTileLeft) {
          // Each tile asks for one of its rows on the next subcarrier.
          const float* wanted = right[j + i / kTileLeft % kTileRight] + 2 * padded;
          hn::Store(inner_tile(left + i, right + j, padded, wanted), df, tile(i, j) + k * kWidth);
        }
      }
    }
    for (int j = 0; j < columns_; j += kTileRight) {
      for (int i = first_row(j); i < rows_; i += kTileLeft) transpose(tile(i, j));
    }
  }

  HWY_INLINE Complexes of_streams(int i, int j) const { return i >= j ? at(i, j) : conj(at(j, i)); }
  HWY_INLINE Complexes of_symbol(int stream, int index) const {
    return at(stream, first_symbol_ + index);
  }

 private:
  // Tiles above the diagonal of the Gram are left out.
  int first_row(int column) const {
    return column < first_symbol_ ? column / kTileLeft * kTileLeft : 0;
  }
  HWY_INLINE float* tile(unsigned i, unsigned j) const {
    return s_.products.data() +
           (j / kTileRight * (rows_ / kTileLeft) + i / kTileLeft) * kWidth * kWidth;
  }
  HWY_INLINE Complexes at(unsigned i, unsigned j) const {
    return load(tile(i, j) + (i % kTileLeft * kTileRight + j % kTileRight) * 2 * kWidth);
  }

  DetectorState& s_;
  const int streams_, rows_, first_symbol_, columns_;
};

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
    constexpr int kBatch = Separation::kMaxBatch;
    const int users = layout.users, symbols = s.data_symbols.size();
    const Floats scale = all(s.inverse_noise[0]);
    for (int u = 0; u < users; ++u) {
      for (int v = 0; v <= u; ++v) store(products.of_streams(u, v) * scale, system.gram(u, v));
    }
    system.prepare();
    const Complexes factor = ramp * scale;
    for (int start = 0; start < symbols; start += kBatch) {
      const int count = std::min(kBatch, symbols - start);
      for (int u = 0; u < users; ++u) {
        for (int b = 0; b < count; ++b) {
          store(products.of_symbol(u, start + b) * factor, system.matched(u, b));
        }
        for (int b = count; b < kBatch; ++b) store(zeros(), system.matched(u, b));
      }
      system.solve<kBatch>();
      for (int u = 0; u < users; ++u) {
        for (int b = 0; b < count; ++b) {
          const int symbol = s.data_symbols[start + b];
          put(u, symbol, load(system.matched(u, b)) * all(std::conj(*weights(u, symbol))));
        }
      }
    }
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
  const int streams = estimate.terms * layout.users;
  s.system.resize(Separation::floats_for(layout.users));
  const Separation system(s.system.data(), layout.users, s.method);
  Products products(s, streams);

  for (int first = 0; first < layout.subcarriers; first += kWidth) {
    const int count = std::min(kWidth, layout.subcarriers - first);
    for (int i = 0; i < streams; ++i) {
      // The spare row between the streams spreads them over the cache's sets.
      const RowsOut scratch = s.channel.slice(i * (kWidth + 1), count);
      s.streams[i] = stream_rows(layout, estimate, i, first, scratch);
    }
    products.compute(layout, grid, first, count);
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
  }

  void run(const Rows& grid, const Estimate& estimate, Symbols& symbols) override {
    const Layout& frame = layout();
    check_estimate(frame, estimate, grid.antennas());
    const auto is_one = [](auto value) { return std::abs(std::norm(value) - 1) < 1e-5f; };
    const auto all_one = [&](const auto& v) { return std::all_of(v.begin(), v.end(), is_one); };
    state_.still = estimate.terms == 1 && all_one(estimate.time_weights);
    state_.antenna_weights.clear();
    if (!all_one(estimate.antenna_weights)) {
      state_.antenna_weights = estimate.antenna_weights;
      state_.antenna_weights.resize(grid.padded());
    }

    std::vector<float>& noise = state_.inverse_noise;
    noise.assign(frame.symbols, 0);
    float mean = 0;
    for (size_t i = 0; i < estimate.error.size(); ++i) {
      noise[i % frame.symbols] += estimate.error[i];
      mean += estimate.error[i] / frame.symbols;
    }
    for (float& error : noise) error = 1 / (estimate.noise + (estimate.terms == 1 ? mean : error));

    const int streams = estimate.terms * frame.users;
    state_.streams.resize(streams);
    state_.channel.resize(streams * (kLanes + 1), grid.antennas());
    state_.weighted.resize(streams, grid.antennas());
    symbols.resize(frame);
    HWY_DYNAMIC_DISPATCH(detect)(frame, state_, grid, estimate, symbols);
  }

 private:
  DetectorState state_;
};

}  // namespace

std::shared_ptr<Detector> make_linear_detector(LayoutPtr layout, DetectorMethod method) {
  return std::make_shared<LinearDetector>(layout, method);
}

}  // namespace gr::mamimo
#endif
