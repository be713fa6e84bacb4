#include "kernels/core/algebra.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/core/algebra.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

void pack(const Complex* values, int antennas, RowsOut out) {
  for (int row = 0; row < out.count; ++row, values += antennas) {
    int m = 0;
    for (; m + kWidth <= antennas; m += kWidth) {
      store(load_interleaved(values + m), out[row] + m, out.padded);
    }
    for (; m < antennas; ++m) out.set(row, m, values[m]);
  }
}

void unpack(RowsIn in, int antennas, Complex* values) {
  for (int row = 0; row < in.count; ++row, values += antennas) {
    int m = 0;
    for (; m + kWidth <= antennas; m += kWidth) {
      const Complexes v = load(in[row] + m, in.padded);
      hn::StoreInterleaved2(v.re, v.im, df, reinterpret_cast<float*>(values + m));
    }
    for (; m < antennas; ++m) values[m] = in.at(row, m);
  }
}

// kRows output rows from `first` on, on kVectors vectors from `lane` on.
template <int kRows, int kVectors, bool kAdd, class T>
HWY_INLINE void multiply_tile(int first, int lane, const MatrixView<T>& matrix, const RowsIn& in,
                              const RowsOut& out) {
  const ptrdiff_t padded = in.padded, step = out.stride;
  float* const to = out[first] + lane;
  Complexes totals[kRows][kVectors];
  MAMIMO_UNROLL
  for (int n = 0; n < kRows * kVectors; ++n) {
    const int i = n / kVectors, v = n % kVectors;
    totals[i][v] = kAdd ? load(to + i * step + v * kWidth, padded) : zeros();
  }
  const T* column = matrix.data + first * matrix.row_step;
  const float* from = in[0] + lane;
  for (int j = in.count; j > 0; --j, column += matrix.column_step, from += in.stride) {
    Complexes values[kVectors];
    MAMIMO_UNROLL
    for (int v = 0; v < kVectors; ++v) values[v] = load_once(from + v * kWidth, padded);
    // One part of the weights after the other, so that each sum has time before its next product.
    MAMIMO_UNROLL
    for (int n = 0; n < kRows * int{sizeof(T) / sizeof(float)}; ++n) {
      const int i = n % kRows, part = n / kRows;
      const Floats weight = all(reinterpret_cast<const float*>(column + i * matrix.row_step)[part]);
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        Complexes& total = totals[i][v];
        total =
            part ? add_j_product(total, values[v], weight) : add_product(total, values[v], weight);
        total = in_register(total);
      }
    }
  }
  MAMIMO_UNROLL
  for (int n = 0; n < kRows * kVectors; ++n) {
    const int i = n / kVectors, v = n % kVectors;
    store(totals[i][v], to + i * step + v * kWidth, padded);
  }
}

// Makes the output rows from `first` on in the fewest tiles of about equal height. The lanes from
// `begin` to `end` are whole tiles.
template <int kRows, int kVectors, bool kAdd, class T>
void multiply_rows(int first, int begin, int end, const MatrixView<T>& matrix, const RowsIn& in,
                   const RowsOut& out) {
  for (; takes_whole(out.count - first, kRows); first += kRows) {
    for (int lane = begin; lane < end; lane += kVectors * kWidth) {
      multiply_tile<kRows, kVectors, kAdd>(first, lane, matrix, in, out);
    }
  }
  if constexpr (kRows > 1) {
    if (first < out.count)
      multiply_rows<kRows - 1, kVectors, kAdd>(first, begin, end, matrix, in, out);
  }
}

// Loads cost about as much as products, so the tiles are as square as the registers allow.
template <bool kAdd, class T>
void multiply_any(const MatrixView<T>& matrix, const RowsIn& in, const RowsOut& out) {
  int done = 0;
  if constexpr (kWidth >= 16) {
    done = in.padded / (2 * kWidth) * 2 * kWidth;
    if (done) multiply_rows<6, 2, kAdd>(0, 0, done, matrix, in, out);
  }
  if (done < in.padded)
    multiply_rows<kWidth >= 16 ? 8 : 6, 1, kAdd>(0, done, in.padded, matrix, in, out);
}

void multiply_real(const MatrixView<float>& matrix, const RowsIn& in, const RowsOut& out) {
  multiply_any<false>(matrix, in, out);
}

void multiply_complex(const MatrixView<Complex>& matrix, const RowsIn& in, const RowsOut& out) {
  multiply_any<false>(matrix, in, out);
}

void multiply_add(const MatrixView<Complex>& matrix, const RowsIn& in, const RowsOut& out) {
  multiply_any<true>(matrix, in, out);
}

// With kInputs, the number of inputs is known when compiling.
template <int kInputs, int kOutputs>
void mix_rows(const MatrixView<Complex> matrix, const RowsIn in, const RowsOut out, int run,
              const float* gains) {
  const int padded = in.padded, inputs = kInputs ? kInputs : in.count;
  for (int first = 0; first < out.count; first += kOutputs) {
    const auto weight = [&](int i, int j) HWY_ATTR {
      return all(matrix.data[(first + i) * matrix.row_step + j * matrix.column_step]);
    };
    Complexes known[kOutputs][kInputs + 1];
    for (int n = 0; n < kOutputs * kInputs; ++n)
      known[n % kOutputs][n / kOutputs] = weight(n % kOutputs, n / kOutputs);
    for (ptrdiff_t row = 0; row < run; ++row) {
      for (ptrdiff_t lane = 0, at = 2 * padded * row; lane < padded; lane += kWidth, at += kWidth) {
        Complexes totals[kOutputs];
        for (Complexes& total : totals) total = zeros();
        for (int j = 0; j < inputs; ++j) {
          const Complexes value = load_once(in[j] + at, padded);
          for (int i = 0; i < kOutputs; ++i) {
            const Complexes factor = kInputs ? known[i][j] : weight(i, j);
            totals[i] = j ? add_product(totals[i], value, factor) : value * factor;
          }
        }
        const Floats gain = gains ? hn::LoadU(df, gains + lane) : all(1);
        for (int i = 0; i < kOutputs; ++i) store(totals[i] * gain, out[first + i] + at, padded);
      }
    }
  }
}

void mix(MatrixView<Complex> matrix, RowsIn in, RowsOut out, int run, const float* gains) {
  const auto rows = in.count == 1    ? mix_rows<1, 1>
                    : in.count > 2   ? mix_rows<0, 1>
                    : out.count == 2 ? mix_rows<2, 2>
                                     : mix_rows<2, 1>;
  rows(matrix, in, out, run, gains);
}

void scale_rows(const Complex* factors, RowsIn in, RowsOut out, const float* gains) {
  for (int row = 0; row < in.count; ++row) {
    const Complexes factor = all(factors[row]);
    for (int lane = 0; lane < in.padded; lane += kWidth) {
      const Complexes value = load(in[row] + lane, in.padded) * factor;
      store(gains ? value * hn::LoadU(df, gains + lane) : value, out[row] + lane, in.padded);
    }
  }
}

void add_scaled_rows(const Complex* factors, ptrdiff_t step, RowsIn in, RowsOut out) {
  for (int row = 0; row < in.count; ++row, factors += step) {
    if (*factors == Complex()) continue;
    const Complexes factor = all(*factors);
    for (int lane = 0; lane < in.padded; lane += kWidth) {
      float* const to = out[row] + lane;
      store(add_product(load(to, in.padded), load(in[row] + lane, in.padded), factor), to,
            in.padded);
    }
  }
}

// One row, from `lane` on.
template <int kVectors>
HWY_INLINE void combine_from(int lane, const int* places, const Complex* weights, int count,
                             const RowsIn in, const Complex* undo, float* out) {
  for (; lane + kVectors * kWidth <= in.padded; lane += kVectors * kWidth) {
    Complexes totals[kVectors];
    MAMIMO_UNROLL
    for (int v = 0; v < kVectors; ++v) totals[v] = zeros();
    for (int j = 0; j < count; ++j) {
      Complexes weight = all(weights[j]);
      if (undo) weight = conj_product(all(undo[places[j]]), weight);
      const float* from = in[places[j]] + lane;
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        totals[v] = add_product(totals[v], load_once(from + v * kWidth, in.padded), weight);
      }
    }
    MAMIMO_UNROLL
    for (int v = 0; v < kVectors; ++v) store(totals[v], out + lane + v * kWidth, in.padded);
  }
  if constexpr (kVectors > 1) {
    if (lane < in.padded) combine_from<kVectors / 2>(lane, places, weights, count, in, undo, out);
  }
}

void combine(const SparseMap& map, int first, RowsIn in, const Complex* undo, RowsOut out) {
  for (int row = 0; row < out.count; ++row) {
    const int start = map.starts[first + row], count = map.starts[first + row + 1] - start;
    combine_from<4>(0, map.places.data() + start, map.weights.data() + start, count, in, undo,
                    out[row]);
  }
}

// With kLower, it leaves out the tiles above the diagonal.
template <bool kLower>
void add_tiles(RowsIn left, RowsIn right, int parts, ptrdiff_t part_step, Complex* out) {
  for (int i = 0; i < left.count; i += kTileLeft) {
    const float* a[kTileLeft];
    for (int n = 0; n < kTileLeft; ++n) a[n] = left[std::min(i + n, left.count - 1)];
    for (int j = 0; j < right.count && !(kLower && j >= i + kTileLeft); j += kTileRight) {
      const float* b[kTileRight];
      for (int n = 0; n < kTileRight; ++n) b[n] = right[std::min(j + n, right.count - 1)];
      InnerTile products;
      for (int part = 0; part < parts; ++part) products.add(a, b, left.padded, part * part_step);
      HWY_ALIGN float tile[kTileLeft][kTileRight][2];
      hn::Store(products.sums(), df, &tile[0][0][0]);
      for (int m = 0; m < kTileLeft && i + m < left.count; ++m) {
        for (int n = 0; n < kTileRight && j + n < right.count; ++n) {
          out[(i + m) * right.count + j + n] += Complex(tile[m][n][0], tile[m][n][1]);
        }
      }
    }
  }
}

void add_inner_products(RowsIn left, RowsIn right, Complex* out) {
  add_tiles<false>(left, right, 1, 0, out);
}

void gram_matrix(RowsIn rows, int parts, ptrdiff_t part_rows, Complex* out) {
  const int size = rows.count;
  std::fill_n(out, size * size, 0);
  add_tiles<true>(rows, rows, parts, part_rows * rows.stride, out);
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < i; ++j) out[j * size + i] = std::conj(out[i * size + j]);
  }
}

Complex inner_product(RowsIn left, RowsIn right) {
  // Four sums, so that no addition waits for the one before it.
  Complexes by_real = zeros(), by_imag = zeros();
  for (int row = 0; row < left.count; ++row) {
    for (int lane = 0; lane < left.padded; lane += kWidth) {
      const Complexes a = load(left[row] + lane, left.padded);
      const Complexes b = load(right[row] + lane, left.padded);
      by_real = add_product(by_real, b, a.re);
      by_imag = add_product(by_imag, b, a.im);
    }
  }
  return {sum(by_real.re + by_imag.im), sum(by_real.im - by_imag.re)};
}

PairSums pair_sums(RowsIn left, RowsIn right) {
  Complexes by_real = zeros(), by_imag = zeros(), lefts = zeros(), rights = zeros();
  for (int row = 0; row < left.count; ++row) {
    for (int lane = 0; lane < left.padded; lane += kWidth) {
      const Complexes a = load_once(left[row] + lane, left.padded);
      const Complexes b = load_once(right[row] + lane, left.padded);
      by_real = add_product(by_real, b, a.re), by_imag = add_product(by_imag, b, a.im);
      lefts = {hn::MulAdd(a.re, a.re, lefts.re), hn::MulAdd(a.im, a.im, lefts.im)};
      rights = {hn::MulAdd(b.re, b.re, rights.re), hn::MulAdd(b.im, b.im, rights.im)};
    }
  }
  return {sum(lefts.re + lefts.im + rights.re + rights.im),
          {sum(by_real.re + by_imag.im), sum(by_real.im - by_imag.re)}};
}

void add_antenna_power(RowsIn in, float* power) {
  for (int lane = 0; lane < in.padded; lane += kWidth) {
    Floats total = hn::LoadU(df, power + lane);
    for (int row = 0; row < in.count; ++row)
      total = add_norm(total, load(in[row] + lane, in.padded));
    hn::StoreU(total, df, power + lane);
  }
}

void scale_antennas(RowsIn in, const float* gains, RowsOut out) {
  for (int row = 0; row < in.count; ++row) {
    for (int lane = 0; lane < in.padded; lane += kWidth) {
      const Floats gain = hn::LoadU(df, gains + lane);
      store(load(in[row] + lane, in.padded) * gain, out[row] + lane, out.padded);
    }
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(pack);
void pack(const Complex* values, int antennas, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(pack)(values, antennas, out);
}

HWY_EXPORT(unpack);
void unpack(RowsIn in, int antennas, Complex* values) {
  HWY_DYNAMIC_DISPATCH(unpack)(in, antennas, values);
}

HWY_EXPORT(multiply_real);
void multiply(MatrixView<float> matrix, RowsIn in, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(multiply_real)(matrix, in, out);
}

HWY_EXPORT(multiply_complex);
void multiply(MatrixView<Complex> matrix, RowsIn in, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(multiply_complex)(matrix, in, out);
}

HWY_EXPORT(multiply_add);
void multiply_add(MatrixView<Complex> matrix, RowsIn in, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(multiply_add)(matrix, in, out);
}

HWY_EXPORT(mix);
void mix(MatrixView<Complex> matrix, RowsIn in, RowsOut out, int run, const float* gains) {
  HWY_DYNAMIC_DISPATCH(mix)(matrix, in, out, run, gains);
}

HWY_EXPORT(scale_rows);
void scale_rows(const Complex* factors, RowsIn in, RowsOut out, const float* gains) {
  HWY_DYNAMIC_DISPATCH(scale_rows)(factors, in, out, gains);
}

HWY_EXPORT(add_scaled_rows);
void add_scaled_rows(const Complex* factors, RowsIn in, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(add_scaled_rows)(factors, 1, in, out);
}
void add_scaled(Complex factor, RowsIn in, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(add_scaled_rows)(&factor, 0, in, out);
}

HWY_EXPORT(combine);
void combine(const SparseMap& map, int first, RowsIn in, const Complex* undo, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(combine)(map, first, in, undo, out);
}

HWY_EXPORT(add_inner_products);
void add_inner_products(RowsIn left, RowsIn right, Complex* out) {
  HWY_DYNAMIC_DISPATCH(add_inner_products)(left, right, out);
}

HWY_EXPORT(gram_matrix);
void gram_matrix(RowsIn rows, int parts, ptrdiff_t part_rows, Complex* out) {
  HWY_DYNAMIC_DISPATCH(gram_matrix)(rows, parts, part_rows, out);
}

HWY_EXPORT(inner_product);
Complex inner_product(RowsIn left, RowsIn right) {
  return HWY_DYNAMIC_DISPATCH(inner_product)(left, right);
}

HWY_EXPORT(pair_sums);
PairSums pair_sums(RowsIn left, RowsIn right) {
  return HWY_DYNAMIC_DISPATCH(pair_sums)(left, right);
}

HWY_EXPORT(add_antenna_power);
void add_antenna_power(RowsIn in, float* power) {
  HWY_DYNAMIC_DISPATCH(add_antenna_power)(in, power);
}

HWY_EXPORT(scale_antennas);
void scale_antennas(RowsIn in, const float* gains, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(scale_antennas)(in, gains, out);
}

}  // namespace gr::mamimo
#endif
