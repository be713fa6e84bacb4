// The products of each pair of antennas fill the lanes of one FFT over the subcarriers.
#include "kernels/receivers/em_sp/lags.h"

#include <numeric>

#include "kernels/core/algebra.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/em_sp/lags.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// out[a][b] = factor * the sum over the rows of conj(in[a]) * in[b]. Spoils up to kLanes more.
void pair_products(RowsIn in, int antennas, float factor, Complex* out) {
  for (int row = 0; row < in.count; ++row) {
    __builtin_prefetch(in[row] + 16 * in.padded), __builtin_prefetch(in[row] + 17 * in.padded);
  }
  for (int a = 0; a < antennas; ++a) {
    for (int lane = 0; lane < antennas; lane += kWidth) {
      Complexes total = zeros();
      for (int row = 0; row < in.count; ++row)
        total = add_conj_product(total, all(in.at(row, a)), load(in[row] + lane, in.padded));
      total = total * all(factor);
      hn::StoreInterleaved2(total.re, total.im, df,
                            reinterpret_cast<float*>(out + a * antennas + lane));
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

static std::vector<int> first_rows(int size, int kept) {
  std::vector<int> rows(size, -1);
  std::iota(rows.begin(), rows.begin() + kept, 0);
  return rows;
}

LagFinder::LagFinder(LayoutPtr layout, std::vector<int> used, std::vector<Complex> leaks,
                     int antennas)
    : layout_(std::move(layout)),
      used_(std::move(used)),
      leaks_(std::move(leaks)),
      antennas_(antennas),
      fft_(first_rows(layout_->fft_size, leaks_.size())) {}

HWY_EXPORT(pair_products);
std::vector<int> LagFinder::run(const Rows& grid, float power) {
  const int count = layout_->subcarriers, size = layout_->fft_size, taps = leaks_.size();
  const int antennas = std::min(antennas_, grid.antennas()), pairs = antennas * antennas;
  const int symbols = std::min(4, layout_->symbols);
  spectrum_.resize(size_t(size) * pairs + kLanes);
  for (int bin = 0; bin < size; ++bin) {
    const int k = (bin + count / 2) % size;
    Complex* out = &spectrum_[size_t(bin) * pairs];
    if (k < count && used_[k]) {
      HWY_DYNAMIC_DISPATCH(pair_products)(grid.slice(k, symbols, count), antennas, 1 / power, out);
    } else {
      std::fill_n(out, pairs, 0);
    }
  }
  lags_.resize(taps, pairs);
  fft_.run({spectrum_.data(), SampleFormat::cf32, pairs, size}, 0, 0, 1, lags_.view());
  multiply_add({leaks_.data() + 1, 1}, lags_.slice(0, 1), lags_.slice(1, taps - 1));
  std::vector<float> norms(taps);
  for (int lag = 0; lag < taps; ++lag)
    norms[lag] = std::sqrt(inner_product(lags_.slice(lag, 1), lags_.slice(lag, 1)).real());
  const float threshold = std::accumulate(norms.begin(), norms.end(), 0.0f) / taps;
  std::vector<int> lags = {0};
  for (int lag = 1; lag < taps; ++lag) {
    if (norms[lag] > threshold) lags.push_back(lag);
  }
  return lags;
}

}  // namespace gr::mamimo
#endif
