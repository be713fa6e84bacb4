#include "kernels/sync/sample_whitener.h"

#include <cmath>
#include <cstring>

#include "kernels/core/algebra.h"
#include "kernels/core/matrix.h"
#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/sync/sample_whitener.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

void form_beams(const float* weights, const Complex* in, int rows, int count, int taps,
                Complex* out) {
  for (int row = 0; row < rows; ++row, in += count, out += count) {
    for (int group = 0; group < count; group += kLanes) {
      const int size = std::min(kLanes, count - group);
      HWY_ALIGN float beams[2 * kLanes];
      for (int lane = 0; lane < size; lane += kWidth) {
        Complexes total = zeros();
        for (int i = group; i < group + size * taps; ++i) {
          total = total + load(weights + 2 * kLanes * i + lane, kLanes) * all(in[i]);
        }
        hn::StoreInterleaved2(total.re, total.im, df, beams + 2 * lane);
      }
      std::memcpy(static_cast<void*>(out + group), beams, size * sizeof(Complex));
    }
  }
}

void row_powers(RowsIn rows, float* powers) {
  for (int row = 0; row < rows.count; ++row) {
    Floats total = all(0);
    for (int lane = 0; lane < rows.padded; lane += kWidth) {
      total = add_norm(total, load(rows[row] + lane, rows.padded));
    }
    powers[row] = sum(total);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(form_beams);
HWY_EXPORT(row_powers);

void Whitener::learn(const Stretch& stretch, int64_t from, int64_t to, const Trim& trim) {
  // 512 snapshots give 32 directions their powers within 2 dB; spread out, they catch bursts.
  constexpr int kPieces = 64, kInPiece = 8, kTaken = kPieces * kInPiece;
  constexpr int kFewestPieces = 4;    // that do not overlap
  constexpr int kMostTaps = 15;       // a longer filter would smear the prefixes
  constexpr double kLeastExcess = 4;  // what one direction at three times the noise adds
  const int antennas = stretch.samples.antennas;
  taps_ = antennas > kLanes / 2 ? 1 : std::min(kMostTaps, (2 * kLanes / antennas) | 1);
  const int values = antennas * taps_, rows = kInPiece + taps_ - 1;
  const int in_group = taps_ > 1 ? values : kLanes;
  from = std::max(from, stretch.begin), to = std::min(to, stretch.end());
  active_ = false;
  if (to - from < kFewestPieces * rows) return;
  taken_.resize(rows * antennas);
  series_.resize(values, kTaken);
  for (int piece = 0; piece < kPieces; ++piece) {
    stretch.read(from + piece * (to - from - rows) / (kPieces - 1), rows, 0, antennas, trim, 0, 0,
                 SampleFormat::cf32, taken_.data());
    const RowsOut series = series_.view();
    for (int i = 0; i < values; ++i) {
      for (int n = 0; n < kInPiece; ++n) {
        series.set(i, piece * kInPiece + n, taken_[n * antennas + i]);
      }
    }
  }

  std::vector<Matrix> covariances, vectors;
  std::vector<Complex> products;
  double trace = 0, squares = 0, by_chance = 0;
  for (int group = 0; group < values; group += in_group) {
    const int size = std::min(in_group, values - group);
    products.assign(size * size, 0);
    add_inner_products(series_.slice(group, size), series_.slice(group, size), products.data());
    Matrix& covariance = covariances.emplace_back(size, size);
    for (int i = 0; i < size * size; ++i) {
      covariance.add(i % size, i / size, products[i]);
      squares += std::norm(std::complex<double>(products[i]));
    }
    for (int i = 0; i < size; ++i) trace += products[i * size + i].real();
    by_chance += 1.0 * size * size / kTaken;
  }
  // Noise alone needs no eigenvectors: the eigenvalues' squares have a mean near their mean's.
  const double mean = trace / values, excess = squares / (mean * mean) - values - by_chance;
  if (!(mean > 0 && std::isfinite(excess) && excess > kLeastExcess)) return;

  std::vector<double> powers;
  for (const Matrix& covariance : covariances) {
    for (double power : eigenvalues(covariance, &vectors.emplace_back())) powers.push_back(power);
  }
  weigh(powers, vectors, antennas);
}

void Whitener::weigh(const std::vector<double>& powers, const std::vector<Matrix>& vectors,
                     int antennas) {
  constexpr double kDead = 1e-6;  // of the strongest direction: below that, only rounding is left
  std::vector<double> heard = powers;
  std::sort(heard.begin(), heard.end());
  heard.erase(heard.begin(), std::upper_bound(heard.begin(), heard.end(), kDead * heard.back()));
  const double noise = heard[(heard.size() - 1) / 4];
  const double cap = noise * std::max(2.0, std::sqrt(std::min(antennas, kLanes)));
  active_ = heard.back() > cap;
  weights_.assign(2 * kLanes * powers.size(), 0);
  capped_.assign(antennas, false);
  const auto add = [&](int input, int lane, std::complex<double> weight) {
    weights_[2 * kLanes * input + lane] += weight.real();
    weights_[2 * kLanes * input + kLanes + lane] += weight.imag();
  };
  for (size_t beam = 0; beam < powers.size(); ++beam) {
    const double gain = std::sqrt(std::min(1.0, cap / std::max(powers[beam], noise)));
    if (taps_ == 1) {
      const Matrix& own = vectors[beam / kLanes];
      const int lane = beam % kLanes;
      capped_[beam] = powers[beam] > cap;
      for (int i = 0; i < own.rows(); ++i) {
        add(beam - lane + i, lane, gain * std::conj(own.at(i, lane)));
      }
      continue;
    }
    // Back to the antennas at the middle tap, so that the filter has no delay.
    for (int i = 0; i < vectors[0].rows(); ++i) {
      for (int m = 0; m < antennas; ++m) {
        const auto back = vectors[0].at(taps_ / 2 * antennas + m, beam);
        add(i, m, gain * back * std::conj(vectors[0].at(i, beam)));
      }
    }
  }
}

void Whitener::mute_foreign(const std::vector<double>& shares) {
  constexpr double kLeastShare = 0.25;  // of the best beam's
  const int antennas = shares.size();
  const double least = kLeastShare * *std::max_element(shares.begin(), shares.end());
  for (int beam = 0; beam < antennas && active_ && least > 0; ++beam) {
    if (!capped_[beam] || shares[beam] >= least) continue;
    const int lane = beam % kLanes, group = beam - lane;
    for (int m = group; m < std::min(antennas, group + kLanes); ++m) {
      weights_[2 * kLanes * m + lane] = weights_[2 * kLanes * m + kLanes + lane] = 0;
    }
  }
}

void Whitener::read(const Stretch& stretch, int64_t from, int rows, int first, int count,
                    const Trim& trim, Complex* out) {
  constexpr int kAtOnce = 128;
  taken_.resize((kAtOnce + taps_) * count);
  for (int done = 0; done < rows; done += kAtOnce) {
    const int now = std::min(kAtOnce, rows - done);
    stretch.read(from + done - taps_ / 2, now + taps_ - 1, first, count, trim, 0, 0,
                 SampleFormat::cf32, taken_.data());
    HWY_DYNAMIC_DISPATCH(form_beams)
    (&weights_[2 * kLanes * first], taken_.data(), now, count, taps_,
     out + ptrdiff_t{done} * count);
  }
}

void limit_rows(RowsOut rows, int band_first, int band_count, float most) {
  std::vector<float> powers(rows.count);
  HWY_DYNAMIC_DISPATCH(row_powers)(rows, powers.data());
  std::vector<float> band(powers.begin() + band_first, powers.begin() + band_first + band_count);
  // The upper quartile, since pilots may leave half of the band empty.
  const auto usual = band.begin() + 3 * (band_count - 1) / 4;
  std::nth_element(band.begin(), usual, band.end());
  for (int row = 0; row < rows.count && *usual > 0; ++row) {
    if (powers[row] <= most * *usual) continue;
    const float gain = std::sqrt(most * *usual / powers[row]);
    for (int i = 0; i < 2 * rows.padded; ++i) rows[row][i] *= gain;
  }
}

}  // namespace gr::mamimo
#endif
