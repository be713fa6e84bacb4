#include "kernels/receivers/sliding/small_systems.h"

#include "kernels/core/simd.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/receivers/sliding/small_systems.cc"
#include <hwy/foreach_target.h>

#include "kernels/core/vectors-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::mamimo::HWY_NAMESPACE {

// Gauss-Jordan elimination, a row at a time.
bool try_invert(RowsOut matrix, float least_pivot) {
  const int size = matrix.count, padded = matrix.padded;
  float floors[kMaxSystem];
  for (int i = 0; i < size; ++i) floors[i] = least_pivot * std::abs(matrix[i][i]);
  for (int p = 0; p < size; ++p) {
    const float pivot = matrix[p][p];
    if (!(pivot > floors[p])) return false;
    // The vector that holds column p goes last, since every row's factor comes from it.
    const int vectors = (size + kWidth - 1) / kWidth;
    for (int v = 1; v <= vectors; ++v) {
      const int lane = (p / kWidth + v) % vectors * kWidth;
      const auto own = hn::Iota(df, lane) == all(p);
      const auto without = [&](Complexes x) HWY_ATTR {
        return Complexes{hn::IfThenZeroElse(own, x.re), hn::IfThenZeroElse(own, x.im)};
      };
      Complexes row = without(load(matrix[p] + lane, padded));
      row.re = hn::IfThenElse(own, all(1), row.re);
      row = row * all(1 / pivot);
      for (int i = 0; i < size; ++i) {
        const Complexes rest = without(load(matrix[i] + lane, padded));
        store(i == p ? row : sub_product(rest, row, all(matrix.at(i, p))), matrix[i] + lane,
              padded);
      }
    }
  }
  return true;
}

// Tiles that overhang repeat the last row, so that nothing in them needs a branch.
template <bool kHermitian>
HWY_INLINE void fill_products(RowsIn left, RowsIn right, float factor, RowsOut out) {
  for (int i = 0; i < left.count; i += kTileLeft) {
    const float* a[kTileLeft];
    int rows[kTileLeft];
    MAMIMO_UNROLL
    for (int m = 0; m < kTileLeft; ++m) a[m] = left[rows[m] = std::min(i + m, left.count - 1)];
    for (int j = 0; j < right.count && !(kHermitian && j >= i + kTileLeft); j += kTileRight) {
      const float* b[kTileRight];
      int columns[kTileRight];
      MAMIMO_UNROLL
      for (int n = 0; n < kTileRight; ++n)
        b[n] = right[columns[n] = std::min(j + n, right.count - 1)];
      HWY_ALIGN float tile[kTileLeft][kTileRight][2];
      hn::Store(inner_tile(a, b, left.padded) * all(factor), df, &tile[0][0][0]);
      MAMIMO_UNROLL
      for (int m = 0; m < kTileLeft; ++m) {
        MAMIMO_UNROLL
        for (int n = 0; n < kTileRight; ++n) {
          if (kHermitian) out.set(columns[n], rows[m], {tile[m][n][0], -tile[m][n][1]});
          out.set(rows[m], columns[n], {tile[m][n][0], tile[m][n][1]});
        }
      }
    }
  }
}

void inner_products(RowsIn left, RowsIn right, float factor, RowsOut out) {
  if (left.data == right.data) return fill_products<true>(left, right, factor, out);
  fill_products<false>(left, right, factor, out);
}

// The rows from `first` on, in the fewest tiles of about equal height.
template <int kRows, bool kConjugate>
void apply_rows(int first, const RowsIn matrix, const RowsIn in, bool add, float factor,
                const RowsOut out) {
  for (; takes_whole(out.count - first, kRows); first += kRows) {
    for (int lane = 0; lane < in.padded; lane += kWidth) {
      Complexes totals[kRows];
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) totals[i] = zeros();
      const float *re = matrix[first], *from = in[0] + lane;
      for (int j = in.count; j > 0; --j, ++re, from += in.stride) {
        const Complexes value = load_once(from, in.padded);
        const float* const im = unforeseen(re + matrix.padded);
        MAMIMO_UNROLL
        for (int i = 0; i < kRows; ++i)
          totals[i] = add_product(totals[i], value, all(re[i * matrix.stride]));
        MAMIMO_UNROLL
        for (int i = 0; i < kRows; ++i) {
          const Floats weight = all(im[i * matrix.stride]);
          totals[i] = kConjugate ? sub_j_product(in_register(totals[i]), value, weight)
                                 : add_j_product(in_register(totals[i]), value, weight);
        }
      }
      MAMIMO_UNROLL
      for (int i = 0; i < kRows; ++i) {
        float* to = out[first + i] + lane;
        store(add_product(add ? load(to, out.padded) : zeros(), totals[i], all(factor)), to,
              out.padded);
      }
    }
  }
  if constexpr (kRows > 1) {
    if (first < out.count) apply_rows<kRows - 1, kConjugate>(first, matrix, in, add, factor, out);
  }
}

void apply(RowsIn matrix, Apply how, RowsIn in, float factor, RowsOut out) {
  constexpr int kRows = kWidth >= 16 ? 8 : 6;
  if (how == Apply::conjugate) return apply_rows<kRows, true>(0, matrix, in, false, factor, out);
  apply_rows<kRows, false>(0, matrix, in, how == Apply::add, factor, out);
}

template <int kVectors>
HWY_INLINE void weigh_from(int lane, const float* const* from, int count, const Complex* weights,
                           float* to, int padded) {
  for (; lane + kVectors * kWidth <= padded; lane += kVectors * kWidth) {
    Complexes totals[kVectors];
    MAMIMO_UNROLL
    for (int v = 0; v < kVectors; ++v) totals[v] = zeros();
    for (int i = 0; i < count; ++i) {
      const Complexes weight = all(weights[i]);
      MAMIMO_UNROLL
      for (int v = 0; v < kVectors; ++v)
        totals[v] = add_product(totals[v], load_once(from[i] + lane + v * kWidth, padded), weight);
    }
    MAMIMO_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      store(totals[v], to + lane + v * kWidth, padded);
      // Where the next subcarrier of an estimate will go.
      float* const next = to + 2 * padded + lane + v * kWidth;
      __builtin_prefetch(next, 1, 2), __builtin_prefetch(next + padded, 1, 2);
    }
  }
  if constexpr (kVectors > 1) weigh_from<kVectors / 2>(lane, from, count, weights, to, padded);
}

void weigh_rows(const RowsIn* sets, int count, const Complex* weights, RowsOut out) {
  for (int row = 0; row < out.count; ++row, weights += count) {
    const float* from[kMaxRowSets];
    for (int i = 0; i < count; ++i) from[i] = sets[i][row];
    weigh_from<4>(0, from, count, weights, out[row], out.padded);
  }
}

}  // namespace gr::mamimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::mamimo {

HWY_EXPORT(try_invert);
bool try_invert(RowsOut matrix, float least_pivot) {
  return HWY_DYNAMIC_DISPATCH(try_invert)(matrix, least_pivot);
}

HWY_EXPORT(inner_products);
void inner_products(RowsIn left, RowsIn right, float factor, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(inner_products)(left, right, factor, out);
}

HWY_EXPORT(apply);
void apply(RowsIn matrix, Apply how, RowsIn in, float factor, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(apply)(matrix, how, in, factor, out);
}

HWY_EXPORT(weigh_rows);
void weigh_rows(const RowsIn* sets, int count, const Complex* weights, RowsOut out) {
  HWY_DYNAMIC_DISPATCH(weigh_rows)(sets, count, weights, out);
}

}  // namespace gr::mamimo
#endif
