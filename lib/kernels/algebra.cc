#include "kernels/algebra.h"

#include "kernels/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/algebra.cc"
#include <hwy/foreach_target.h>

#include "kernels/vectors-inl.h"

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

// Makes as many output rows at once as the registers hold, then the rest in smaller steps.
template <int kRows, bool kAdd = false, class T>
void multiply_from(int first, MatrixView<T> matrix, RowsIn in, RowsOut out) {
  for (; first + kRows <= out.count; first += kRows) {
    for (int lane = 0; lane < in.padded; lane += kWidth) {
      Complexes totals[kRows];
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i)
        totals[i] = kAdd ? load(out[first + i] + lane, out.padded) : zeros();
      const T* column = matrix.data + first * matrix.row_step;
      for (int j = 0; j < in.count; ++j, column += matrix.column_step) {
        const Complexes value = load(in[j] + lane, in.padded);
        MAMIMO_UNROLL
        for (int i = 0; i < kRows; ++i) {
          totals[i] = add_product(totals[i], value, all(column[i * matrix.row_step]));
        }
      }
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) store(totals[i], out[first + i] + lane, out.padded);
    }
  }
  if constexpr (kRows > 1) multiply_from<kRows == 10 ? 8 : kRows / 2, kAdd>(first, matrix, in, out);
}

constexpr int kRowsAtOnce = kWidth >= 16 ? 8 : 4;

// Tens divide the usual rank of a basis, and eights a vector of subcarriers.
template <class T>
void multiply_any(MatrixView<T> matrix, RowsIn in, RowsOut out) {
  if constexpr (kWidth >= 16) {
    if (out.count % 10 == 0) return multiply_from<10>(0, matrix, in, out);
  }
  multiply_from<kRowsAtOnce>(0, matrix, in, out);
}

void multiply_real(MatrixView<float> matrix, RowsIn in, RowsOut out) {
  multiply_any(matrix, in, out);
}

void multiply_complex(MatrixView<Complex> matrix, RowsIn in, RowsOut out) {
  multiply_any(matrix, in, out);
}

void multiply_add(MatrixView<Complex> matrix, RowsIn in, RowsOut out) {
  multiply_from<kRowsAtOnce, true>(0, matrix, in, out);
}

// With kInputs, the number of inputs is known when compiling.
template <int kInputs>
void mix_row(const Complex* weights, ptrdiff_t step, RowsIn in, float* to, int run,
             const float* gains) {
  const int padded = in.padded, inputs = kInputs ? kInputs : in.count;
  for (int lane = 0; lane < padded; lane += kWidth) {
    const Floats gain = gains ? hn::LoadU(df, gains + lane) : all(1);
    Complexes known[kInputs + 1];
    for (int j = 0; j < kInputs; ++j) known[j] = all(weights[j * step]) * gain;
    for (int row = 0, at = lane; row < run; ++row, at += 2 * padded) {
      Complexes total = zeros();
      for (int j = 0; j < inputs; ++j) {
        total = add_product(total, load(in[j] + at, padded),
                            kInputs ? known[j] : all(weights[j * step]) * gain);
      }
      store(total, to + at, padded);
    }
  }
}

void mix(MatrixView<Complex> matrix, RowsIn in, RowsOut out, int run, const float* gains) {
  const auto row = in.count == 1 ? mix_row<1> : in.count == 2 ? mix_row<2> : mix_row<0>;
  for (int i = 0; i < out.count; ++i)
    row(matrix.data + i * matrix.row_step, matrix.column_step, in, out[i], run, gains);
}

template <int kVectors>
void combine_from(int lane, const SparseMap& map, int first, RowsIn in, const Complex* undo,
                  RowsOut out) {
  for (; lane + kVectors * kWidth <= in.padded; lane += kVectors * kWidth) {
    for (int row = 0; row < out.count; ++row) {
      Complexes totals[kVectors];
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v) totals[v] = zeros();
      for (int j = map.starts[first + row]; j < map.starts[first + row + 1]; ++j) {
        const int place = map.places[j];
        const Complexes weight =
            all(undo ? map.weights[j] * std::conj(undo[place]) : map.weights[j]);
        MAMIMO_UNROLL
        for (int v = 0; v < kVectors; ++v) {
          totals[v] =
              add_product(totals[v], load(in[place] + lane + v * kWidth, in.padded), weight);
        }
      }
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v) store(totals[v], out[row] + lane + v * kWidth, out.padded);
    }
  }
  if constexpr (kVectors > 1) combine_from<kVectors / 2>(lane, map, first, in, undo, out);
}

void combine(const SparseMap& map, int first, RowsIn in, const Complex* undo, RowsOut out) {
  combine_from<4>(0, map, first, in, undo, out);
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
